"""The metabolites that can be fitted: the bundled ones and a user's own."""

import functools
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from alignment.nmr.spins import SpinSystem
from alignment.readers.source import open_source
from sweeps.io import decode_text
from sweeps.plugin import InputError, explain, suggest

MAX_STATES = 4096  # of one spin system; the time to diagonalise it grows with about their cube
MAX_METABOLITES = 300
MAX_WINDOW = 0.5  # ppm; the tables of the fit grow with it
MAX_DRIFTS = 4
REFERENCES = ("DSS", "TSP")
PAPER_TARGETS = (
    *("alanine", "asparagine", "aspartate", "citrate", "cysteine", "fumarate", "glutamate"),
    *("glutamine", "glycine", "histidine", "isoleucine", "lactate", "leucine", "malate"),
    *("methionine", "myo-inositol", "phenylalanine", "proline", "pyruvate", "serine"),
    *("succinate", "threonine", "tryptophan", "tyrosine", "valine"),
)
_FILE_BYTES = 1_000_000
_BARE_NAME = re.compile(r"""(?m)^[ \t]*\[ *(?=[^\]\n]*[^\W\d])([^\[\]"'\\.\n]{1,100}?) *\]""")
_Move = Annotated[float, Field(ge=-MAX_WINDOW, le=MAX_WINDOW)]
_SHARES_TOLERANCE = 0.011  # lets three shares of 0.33 pass


class Form(BaseModel):
    """One form of a compound, as its table in a library file gives it. Sites count from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    shifts: tuple[Annotated[float, Field(ge=-5, le=20)], ...] = Field(min_length=1, max_length=100)
    protons: tuple[Annotated[int, Field(ge=1, le=36)], ...] = ()
    couplings: tuple[tuple[int, int, Annotated[float, Field(ge=-50, le=50)]], ...] = ()
    windows: tuple[Annotated[float, Field(ge=0, le=MAX_WINDOW)], ...] = ()
    drifts: tuple[tuple[_Move, ...], ...] = Field((), max_length=MAX_DRIFTS)
    slack: float = Field(0.0, ge=0, le=MAX_WINDOW)
    share: float = Field(1.0, gt=0, le=1)
    source: str = ""

    @model_validator(mode="after")
    def _describes_a_spin_system(self) -> Self:
        sites = len(self.shifts)
        for key in ("protons", "windows"):
            if (count := len(getattr(self, key))) not in (0, sites):
                raise ValueError(f"{key} has {count} values but shifts has {sites}")
        for drift in self.drifts:
            if len(drift) != sites:
                raise ValueError(f"a row of drifts has {len(drift)} values but shifts has {sites}")
        if self.slack and not self.drifts:
            raise ValueError("slack is the room about drifts; without them, give windows")
        pairs = [frozenset(coupling[:2]) for coupling in self.couplings]
        for pair, coupling in zip(pairs, self.couplings, strict=True):
            if len(pair) < 2 or not 1 <= min(pair) <= max(pair) <= sites:
                raise ValueError(f"{list(coupling)} must couple two of the sites 1 to {sites}")
            if pairs.count(pair) > 1:
                raise ValueError(f"sites {min(pair)} and {max(pair)} are coupled twice")
        states = max(system.states for _, system in self.system.connected())
        if states > MAX_STATES:
            raise ValueError(
                f"its coupled sites have {states:,} states and the limit is {MAX_STATES:,}; "
                "join equivalent protons into one site, or leave out a weak coupling"
            )
        return self

    @property
    def system(self) -> SpinSystem:
        couplings = tuple((first - 1, second - 1, hertz) for first, second, hertz in self.couplings)
        return SpinSystem(self.shifts, self.protons or (1,) * len(self.shifts), couplings)


@dataclass(frozen=True)
class Metabolite:
    """A compound with one concentration, shared among its forms (anomers, say)."""

    name: str
    forms: tuple[Form, ...]
    aliases: tuple[str, ...] = ()


class Library:
    """Metabolites by name. Those in `path` are added, and replace bundled ones of their name."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._metabolites = {_key(metabolite.name): metabolite for metabolite in _bundled()}
        if path is not None:
            with open_source(path) as source:
                text = decode_text(source.content(_FILE_BYTES), source.label)
            aliases = self._aliases()
            for own in _parse(text, source.label):
                key = aliases.get(_key(own.name), _key(own.name))
                old = self._metabolites.get(key, own)
                names = (*own.aliases, old.name, *old.aliases)
                self._metabolites[key] = Metabolite(own.name, own.forms, names)

    def _aliases(self) -> dict[str, str]:
        return {
            _key(name): key
            for key, metabolite in self._metabolites.items()
            for name in (metabolite.name, *metabolite.aliases)
        } | {key: key for key in self._metabolites}

    def __getitem__(self, name: str) -> Metabolite:
        key = self._aliases().get(_key(name))
        if key is None:
            hint = suggest(name, [metabolite.name for metabolite in self._metabolites.values()])
            raise InputError(
                f'unknown metabolite "{name[:60]}" (a library file can add it); {hint}'
            )
        return self._metabolites[key]

    def select(self, names: Iterable[str]) -> list[Metabolite]:
        """The named metabolites, once each. "paper" and "all" stand for those sets."""
        chosen: list[Metabolite] = []
        for name in names:
            if _key(name) == "all":
                chosen += [m for m in self._metabolites.values() if m.name not in REFERENCES]
            else:
                chosen += [self[n] for n in (PAPER_TARGETS if _key(name) == "paper" else [name])]
        return list(dict.fromkeys(chosen))


def _key(name: str) -> str:
    """A name as people vary it: "L-Glutamic acid" is "glutamate"."""
    word = re.sub(r"^(l|d|dl)-", "", name.strip().casefold())
    return re.sub(r"icacid$", "ate", re.sub(r"[\s_-]+", "", word))


@functools.cache
def _bundled() -> list[Metabolite]:
    file = resources.files("alignment.nmr") / "metabolites.toml"
    return _parse(file.read_text("utf-8"), file.name)


def _parse(text: str, label: str) -> list[Metabolite]:
    # TOML wants quotes around a name with spaces, commas or accents, and chemists' names have them.
    text = _BARE_NAME.sub(r'["\1"]', re.sub(r"\r\n?", "\n", text.replace("\xa0", " ")))
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{label}: not valid TOML: {error}") from None
    if not 1 <= len(tables) <= MAX_METABOLITES:
        raise InputError(
            f"{label}: holds {len(tables)} metabolites; give 1 to {MAX_METABOLITES}, "
            "each as a [name] table with its shifts"
        )
    return [_metabolite(name, table, f"{label}: [{name[:60]}]") for name, table in tables.items()]


def _metabolite(name: str, table: Any, place: str) -> Metabolite:
    if not isinstance(table, dict) or _key(name) in ("", "all", "paper"):
        raise InputError(f"{place}: start each metabolite with its own name in square brackets")
    table = _lower_keys(table)
    aliases = table.pop("aliases", [])
    if not isinstance(aliases, list) or not all(isinstance(alias, str) for alias in aliases):
        raise InputError(f"{place}: aliases must be a list of names")
    tables = table["forms"] if set(table) == {"forms"} else [table]
    if not isinstance(tables, list) or not all(isinstance(form, dict) for form in tables):
        raise InputError(f"{place}: each form must be a [[name.forms]] table")
    forms = tuple(_form(_lower_keys(form), place) for form in tables)
    if abs((total := sum(form.share for form in forms)) - 1) > _SHARES_TOLERANCE:
        raise InputError(f"{place}: the shares of its forms add up to {total:g}, not 1")
    return Metabolite(name, forms, tuple(aliases))


def _lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}


def _form(table: dict[str, Any], place: str) -> Form:
    for key in sorted(table.keys() - Form.model_fields.keys()):
        raise InputError(f'{place}: unknown key "{key[:60]}"; {suggest(key, Form.model_fields)}')
    for key in ("shifts", "protons", "windows"):
        if isinstance(table.get(key), int | float):
            table[key] = [table[key]]
    drifts = table.get("drifts")
    if isinstance(drifts, list) and drifts and not isinstance(drifts[0], list):
        table["drifts"] = [drifts]
    try:
        return Form.model_validate(table)
    except ValidationError as error:
        field, cause = explain(error, Form)
        if field == "couplings":
            cause += "; write couplings = [[site, site, Hz], ...]"
        joint = ", " if cause.startswith("item ") else ": "
        raise InputError(f"{place}: {joint.join(filter(None, [field, cause]))}") from None
