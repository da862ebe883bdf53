"""The `nmr_profile` problem: shift correction for targeted profiling."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from alignment.nmr.library import MAX_WINDOW, REFERENCES, Form, Library, Metabolite
from alignment.nmr.targets import PAPER_WINDOW
from alignment.readers.nmr.spectrum import FREQUENCIES
from sweeps.plugin import DataFile, InputError, Problem

if TYPE_CHECKING:
    from alignment.nmr.objective import ShiftSearch
    from alignment.nmr.preparation import Prepared

_MAX_OFFSET = 0.5  # ppm; more is a wrong reference, not an offset
# Every estimated offset depends on all bundled compounds. So that correcting one does not change
# the problems that never asked for it, the estimate keeps that entry as version 1 had it.
_FIRST_CAFFEINE = Metabolite(
    "caffeine", (Form(shifts=(3.8786, 7.8756, 3.397, 3.2296), protons=(3, 1, 3, 3)),)
)
_PAPER_WATER = (4.5, 5.9)  # ppm: the range that the paper blanks
_CLEAR_OF_REFERENCE = 0.2  # ppm; the reference's line and satellites must stay in the fit


class NmrProfile(Problem):
    """One shift per group of protons, scored by the non-negative fit that the shifts allow.

    sweeps.minimize({"kind": "nmr_profile", "mixture": 3}, sweeps.GA(generations=100))
    """

    kind = "nmr_profile"

    file: DataFile | None = Field(
        None, description="A 1-D proton spectrum. Without one, a synthetic mixture is fitted."
    )
    mixture: int = Field(
        0, ge=0, lt=2**63, description="The seed of the synthetic mixture of the paper's targets."
    )
    frequency: float | None = Field(
        None,
        ge=FREQUENCIES[0],
        le=FREQUENCIES[1],
        description="MHz, for a file that does not state it. 700.153 for a synthetic mixture.",
    )
    targets: tuple[str, ...] = Field(
        ("paper",),
        min_length=1,
        description="Metabolites by name; `paper` is the paper's 25, `all` the whole library.",
    )
    library: DataFile | None = Field(None, description="A file of further metabolites.")
    distance: Literal["euclidean", "functional"] = Field(
        "euclidean", description="How the fit is compared with the spectrum."
    )
    window: float = Field(
        PAPER_WINDOW,
        ge=0,
        le=MAX_WINDOW,
        description="How far a group may move, in ppm. 0 is plain TP.",
    )
    wide_windows: bool = Field(
        True, description="Whether groups that follow pH get the library's wider windows."
    )
    offset: Literal["auto"] | float = Field(
        "auto", description="A shift in ppm that all groups share; `auto` estimates it."
    )
    screen: bool = Field(
        False, description="Fit only targets with 30 % of their peaks among the spectrum's."
    )
    water: tuple[float, float] = Field(_PAPER_WATER, description="The range left out, in ppm.")
    fixed: tuple[str, ...] = Field((), description='Known concentrations, as `["alanine=0.5"]`.')
    reference_concentration: float = Field(
        1.0, gt=0, description="Of DSS or TSP. It gives `fixed` its unit."
    )

    @field_validator("targets", "fixed", mode="before")
    @classmethod
    def _as_words(cls, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [f"{name}={amount}" for name, amount in value.items()]
        if isinstance(value, str):
            return [word.strip() for word in value.replace(";", ",").split(",") if word.strip()]
        return value

    @field_validator("offset")
    @classmethod
    def _is_small(cls, offset: str | float) -> str | float:
        if not isinstance(offset, str) and abs(offset) > _MAX_OFFSET:
            raise ValueError(f"must be within ±{_MAX_OFFSET} ppm, not {offset:g}")
        return offset

    @field_validator("water")
    @classmethod
    def _spares_the_reference(cls, water: tuple[float, float]) -> tuple[float, float]:
        if min(water) < _CLEAR_OF_REFERENCE:
            raise ValueError(f"must lie above {_CLEAR_OF_REFERENCE} ppm, clear of the reference")
        return min(water), max(water)

    @property
    def version(self) -> int:  # type: ignore[override]
        """2 where a correction makes this another problem than in the first release, else 1.

        Those are the bundled caffeine as a target, and a file that is now phased otherwise.
        """
        from alignment.nmr.preparation import phase_was_corrected
        from alignment.readers import read_spectrum

        if Library()["caffeine"] in self.metabolites()[0]:
            return 2
        if self.file is None:
            return 1
        return 1 + phase_was_corrected(read_spectrum(self.file, frequency=self.frequency))

    def inapplicable(self) -> set[str]:
        applies = {
            "mixture": self.file is None,
            "wide_windows": self.window > 0,
            "reference_concentration": bool(self.fixed),
        }
        return {name for name, does in applies.items() if not does}

    def load(self) -> ShiftSearch:
        from alignment.nmr import synthetic
        from alignment.nmr.preparation import prepare
        from alignment.readers import read_spectrum

        if self.file is not None:
            spectrum, truth = read_spectrum(self.file, frequency=self.frequency), None
        else:
            frequency = self.frequency or synthetic.PAPER_FREQUENCY
            spectrum, truth = synthetic.mixture(self.mixture, frequency=frequency)
        return self.search(prepare(spectrum, self.water), *self.metabolites(), truth)

    def metabolites(self) -> tuple[list[Metabolite], dict[str, float]]:
        """The targets, and the fixed amounts as multiples of the reference's concentration."""
        library, fixed = Library(self.library), {}
        for entry in self.fixed:
            name, _, text = entry.rpartition("=")
            try:
                amount = float(text) / self.reference_concentration
            except ValueError:
                amount = math.nan
            if not (name and 0 <= amount < 1e9):
                raise InputError(
                    f'fixed: write a name and a concentration, as "alanine=0.5", not "{entry[:60]}"'
                )
            if library[name].name in REFERENCES:
                raise InputError(f"fixed: give {name} as the reference concentration instead")
            fixed[library[name].name] = amount
        # DSS has three small multiplets besides its singlet; without DSS they are fitted as zero.
        return library.select([*self.targets, *fixed, "DSS"]), fixed

    def search(
        self,
        spectrum: Prepared,
        metabolites: list[Metabolite],
        fixed: Mapping[str, float],
        truth: Mapping[str, float] | None = None,
    ) -> ShiftSearch:
        """The objective for a spectrum that has been read already."""
        from alignment.nmr.identification import screened_out
        from alignment.nmr.objective import ShiftSearch
        from alignment.nmr.offset import global_offset
        from alignment.nmr.targets import Targets

        targets = Targets(metabolites, spectrum)
        offset = self.offset
        if offset == "auto":
            # A few targets alone could match the peaks of compounds that were not asked for.
            others = [m for m in Library().select(["all"]) if m.name not in targets.names]
            others = [_FIRST_CAFFEINE if m.name == "caffeine" else m for m in others]
            offset = global_offset(Targets([*metabolites, *others], spectrum))
        windows = np.full(len(targets.ppm), self.window)
        if self.wide_windows and self.window:
            windows = np.maximum(windows, targets.own_window)
        amounts = np.array([fixed.get(name, np.nan) for name in targets.names])
        if self.screen:
            amounts[np.isnan(amounts) & screened_out(targets, offset)] = 0.0
        known = None if truth is None else np.array([truth.get(n, 0.0) for n in targets.names])
        functional = self.distance == "functional"
        return ShiftSearch(
            targets,
            offset=offset,
            windows=windows,
            fixed=amounts,
            functional=functional,
            truth=known,
        )
