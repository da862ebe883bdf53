"""The base of every parameter model: the one place for names, types, defaults and limits."""

import functools
import glob
import os
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from sweeps.errors import suggest

_LIMITS = {
    "greater_than": "must be greater than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
}


class DottedThousands(float):
    """A number written like 12.000: twelve, or twelve thousand where a count is meant."""

    def error(self) -> ValueError:
        return ValueError(f"{self:.3f} is ambiguous; write {self:g} or {self * 1000:.0f}")


def locate(path: Path, directory: Path) -> Path:
    """Find a file named in a study, which may have been written on Windows."""
    spellings = [directory / Path(text).expanduser() for text in _spellings(str(path))]
    for spelling in spellings:
        if os.path.exists(spelling):
            return spelling.absolute()
    missing = spellings[-1]
    neighbours = glob.glob("*", root_dir=missing.parent)
    hint = suggest(missing.name, neighbours)
    raise ValueError(
        f"no such file: {missing!s:.300}" + (f"; {hint}" if hint.startswith("did") else "")
    )


def _spellings(text: str) -> list[str]:
    return [text, text.replace("\\", "/")]


def study_directory(info: ValidationInfo) -> Path:
    """The directory that relative paths start from."""
    return Path((info.context or {}).get("directory", "."))


DataFile = Annotated[Path, AfterValidator(lambda path, info: locate(path, study_directory(info)))]
"""A file or folder, relative to the study file. Its bytes, not its name, enter the run id."""

Vector = float | tuple[float, ...]
"""One number, or one per gene. A list given for any tuple field is a value, never an axis."""


def alternatives(annotation: Any) -> Iterator[Any]:
    """The members of a union, without `Annotated` wrappers."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(typing.get_args(annotation)[0])
    elif origin in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


class Parameters(BaseModel):
    """Immutable settings. Give each field a default and a `Field(description=...)`.

    class Settings(Parameters):
        width: float = Field(1.0, gt=0, description="Of a peak, in seconds.")
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        arbitrary_types_allowed=True,
    )

    kind: ClassVar[str]
    """The name that a study file uses."""
    version: ClassVar[int] = 1
    """Enters every run id: raise it when the same settings would give other results."""

    def inapplicable(self) -> set[str]:
        """Fields with no effect under these settings: null in the results, and not in the id."""
        return set()

    def effective(self) -> dict[str, Any]:
        """Every parameter by name, with None where it does not apply."""
        return {**self.__dict__, **dict.fromkeys(self.inapplicable())}

    def id_values(self) -> dict[str, Any]:
        """The values that enter run ids."""
        return self.effective()

    def column_values(self) -> dict[str, Any]:
        """The values that the results show."""
        return self.effective()

    @classmethod
    def axis_of(cls, name: str, value: Any) -> Any:
        """The values that a block sweeps, for a field with rules of its own; otherwise None."""
        return None

    def method_version(self) -> int:
        """The `version` of the method that these settings choose."""
        return self.version

    @classmethod
    @functools.cache
    def types_of(cls, name: str) -> tuple[Any, ...]:
        """The types that a field accepts."""
        return tuple(alternatives(cls.model_fields[name].annotation))

    @classmethod
    @functools.cache
    def choices_of(cls, name: str) -> tuple[str, ...]:
        """The words that a field accepts, if it has a fixed set of them."""
        literals = [kind for kind in cls.types_of(name) if typing.get_origin(kind) is Literal]
        return tuple(word for kind in literals for word in kind.__args__ if isinstance(word, str))

    @classmethod
    @functools.cache
    def takes_a_list(cls, name: str) -> bool:
        """Whether a list given for this field is one value rather than an axis."""
        return any(
            (typing.get_origin(kind) or kind) in (tuple, list) for kind in cls.types_of(name)
        )

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        name = typing.cast(str, info.field_name)
        if isinstance(value, str):
            return {loose(word): word for word in cls.choices_of(name)}.get(loose(value), value)
        if isinstance(value, DottedThousands) and float not in cls.types_of(name):
            raise value.error()
        if isinstance(value, bool) and not {bool, Any}.intersection(cls.types_of(name)):
            raise ValueError("true or false makes no sense here")
        return value.tolist() if hasattr(value, "tolist") else value


def loose(word: str) -> str:
    """`word` without the differences that people make by accident.

    loose(" Steady-State")  # "steady_state"
    """
    return word.strip().lower().replace("-", "_").replace(" ", "_")


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[str | None, str]:
    """The field at fault, if it is one, and the cause in words for whoever wrote the value.

        except pydantic.ValidationError as error:
            key, cause = explain(error, Settings)  # "width", "must be greater than 0, not -1"

    `error` is what making a `model` raised. Only its first fault is explained.
    """
    detail = error.errors()[0]
    key = str(detail["loc"][0]) if detail["loc"] else None
    kind, value = detail["type"], detail["input"]
    items = "".join(f"item {at + 1}: " for at in detail["loc"][1:2] if isinstance(at, int))
    if kind == "value_error":
        return key, f"{items}{detail['ctx']['error']}"
    if kind == "missing":
        needs = f", and {model.kind} needs it" if hasattr(model, "kind") else ""
        return key, f"{items}is missing" + ("" if items else needs)
    if kind == "extra_forbidden":
        return key, f"there is no such key; {suggest(str(key), model.model_fields)}"
    choices = model.choices_of(key) if key and issubclass(model, Parameters) else ()
    if choices and isinstance(value, str):
        if (hint := suggest(value, choices)).startswith("did"):
            return key, f"{value!r:.80} is not a choice; {hint}"
        return key, f"must be {' or '.join(map(repr, choices))}, not {value!r:.80}"
    if kind in _LIMITS:
        rule = _LIMITS[kind].format_map({k: f"{v:g}" for k, v in detail["ctx"].items()})
    else:
        rule = detail["msg"].partition(", ")[0].replace("Input should", "must")
    return key, f"{items}{rule.replace('tuple', 'list')}, not {value!r:.80}"
