"""The options of `align`, checked once for the command and for Python."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, ValidationError

from sweeps.plugin import InputError, Parameters, explain

METHODS = ("auto", "polynomial", "ep", "cow", "supervised", "blank")
_USERS = {
    "max_shift": ("auto", "polynomial", "cow", "supervised", "blank"),
    "degree": ("polynomial", "ep", "blank"),
    "measure": ("polynomial", "ep"),
    "sections": ("ep", "blank"),
    "population_size": ("ep",),
    "generations": ("ep",),
    "repeats": ("ep",),
    "marker_mz": ("ep",),
    "saturation": ("ep",),
    "keep": ("ep",),
    "segment": ("cow",),
    "slack": ("cow",),
    "landmarks": ("supervised",),
    "window": ("supervised",),
    "blank": ("blank",),
    "exact": ("ep", "blank"),
}
USUAL_SHIFT = 0.3  # of the run: the largest shift sought by default; more admits more chance pairs
_THESIS_EFFORT = 500  # individuals, and generations: the best in Schwartz's first experiment


class Settings(Parameters):
    """None leaves the choice to the method."""

    method: Literal["auto", "polynomial", "ep", "cow", "supervised", "blank", "all"] = "auto"
    read_as: Literal["samples", "wavelengths", "peaks"] | None = None
    seed: int = Field(0, ge=0, lt=2**62)
    max_shift: float | None = Field(None, gt=0, lt=1e100)
    mz_tolerance: float | None = Field(None, gt=0, le=100)
    degree: int | None = Field(None, ge=1, le=5)
    measure: Literal["rmse", "correlation", "wcc"] | None = None
    sections: int | None = Field(None, ge=1, le=100)
    population_size: int = Field(_THESIS_EFFORT, ge=1, le=100_000)
    generations: int = Field(_THESIS_EFFORT, ge=0, le=1_000_000)
    repeats: int | None = Field(None, ge=1, le=1000)
    marker_mz: float | None = Field(None, gt=0)
    saturation: float | None = None
    keep: Literal["unsaturated", "saturated"] = "unsaturated"
    segment: int | None = Field(None, ge=3)
    slack: int | None = Field(None, ge=1)
    landmarks: Any = None
    window: float | None = Field(None, gt=0)
    blank: Any = None
    exact: bool = False

    @classmethod
    def checked(cls, **options: Any) -> Settings:
        """Raises InputError for a bad value, or for an option that the method would ignore."""
        given = {k: v for k, v in options.items() if v is not None and v is not False}
        # A blank or landmarks name their method.
        implied = [_USERS[name][0] for name in ("blank", "landmarks") if name in given]
        given.setdefault("method", "all" if len(implied) > 1 else [*implied, "auto"][0])
        try:
            settings = cls(**given)
        except ValidationError as error:
            key, cause = explain(error, cls)
            raise InputError(f"{_flag(str(key))} {given[str(key)]}: {cause}") from None
        for name, users in _USERS.items():
            if name in given and settings.method not in (*users, "all"):
                raise InputError(
                    f"{_flag(name)} has no effect on --method {settings.method}; "
                    f"it belongs to {', '.join(users)}"
                )
        if settings.blank is None and settings.method == "blank":
            raise InputError("the blank method needs a blank run: give --blank FILE")
        if "keep" in given and settings.saturation is None:
            raise InputError("--keep needs --saturation")
        return settings

    @property
    def methods(self) -> list[str]:
        if self.method != "all":
            return [self.method]
        return [name for name in METHODS if name != "blank" or self.blank is not None]

    def shift_limit(self, span: float) -> float:
        """The largest shift to look for in a run that lasts `span`."""
        return min(self.max_shift or USUAL_SHIFT * span, span)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
