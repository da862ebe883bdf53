"""`alignment.profile`: from spectra to concentrations."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pydantic import ValidationError

from alignment.nmr.findings import Findings, findings
from alignment.nmr.library import Library, Metabolite
from alignment.nmr.preparation import Prepared, prepare
from alignment.nmr.problem import NmrProfile
from alignment.nmr.reference import NEAR_PPM
from alignment.nmr.targets import DEFAULT_WINDOW, PAPER_WINDOW, Targets
from alignment.nmr.unknowns import POORLY_EXPLAINED, likely_cause
from alignment.outputs import output_directory, write_outputs
from alignment.readers import read_spectra
from alignment.readers.nmr.spectrum import Spectrum
from alignment.spreading import Placement, spread
from sweeps import GA
from sweeps.io import note
from sweeps.plugin import InputError, explain, loose, suggest

File = str | os.PathLike[str]

_TABLES = ("concentrations", "shifts", "fit", "quality", "unknowns")
_BROAD_HZ = 4.0  # a well shimmed reference is 1 to 2 Hz wide


class Method(NamedTuple):
    settings: dict[str, Any]
    algorithm: GA
    polish: bool


_AS_PUBLISHED = {"wide_windows": False, "offset": 0.0, "screen": True, "distance": "functional"}
_TABLE_2 = GA(population_size=900, generations=200, mutation_rate=0.1)
# Before a polish, the GA has only to place the strong groups.
_QUICK = GA(population_size=100, generations=120, mutation_rate=0.02, mutation_sigma=0.3)
METHODS = {
    "auto": Method({"window": DEFAULT_WINDOW}, _QUICK, polish=True),
    "paper": Method(_AS_PUBLISHED | {"window": PAPER_WINDOW}, _TABLE_2, polish=False),
    "tp": Method(_AS_PUBLISHED | {"window": 0.0}, _TABLE_2, polish=False),
}


@dataclass(frozen=True, eq=False)
class Profile:
    """The tables of `evosweep profile`, named as their files, each with a `spectrum` column.

    alignment.profile("samples/synthetic-nmr.csv", frequency=600).samples
    """

    concentrations: pd.DataFrame
    shifts: pd.DataFrame
    fit: pd.DataFrame
    quality: pd.DataFrame
    unknowns: pd.DataFrame

    @property
    def samples(self) -> pd.DataFrame:
        """A row per spectrum and a column per target: its concentration where it is identified."""
        table = self.concentrations
        values = table["concentration"].where(table["identified"]).to_numpy()
        names = table["metabolite"][: len(table) // len(self.quality)].tolist()
        wide = pd.DataFrame(values.reshape(len(self.quality), -1), columns=names)
        wide.insert(0, "spectrum", self.quality["spectrum"], allow_duplicates=True)
        return wide


class _Job(NamedTuple):
    problem: NmrProfile
    metabolites: list[Metabolite]
    fixed: dict[str, float]
    hidden: set[str]
    method: Method
    seed: int
    draw: bool


def profile(
    spectra: File | Spectrum | Iterable[File | Spectrum],
    *,
    out: File | None = None,
    reference_concentration: float | None = None,
    frequency: float | None = None,
    targets: str | Sequence[str] | None = None,
    library: File | None = None,
    fixed: Mapping[str, float] | Sequence[str] | None = None,
    method: str = "auto",
    distance: str | None = None,
    window: float | None = None,
    offset: float | None = None,
    water: tuple[float, float] | None = None,
    seed: int = 0,
    workers: int | None = None,
    address: str | None = None,
    in_process: bool = False,
) -> Profile:
    """Quantify the metabolites in 1-D proton spectra, and write tables and figures to `out`.

        result = alignment.profile("medium/1", reference_concentration=0.5)
        print(result.concentrations.query("identified"))

    `spectra` is a file, an experiment's folder or what `read_spectrum` returned, or a list of them.
    Concentrations have the unit of `reference_concentration`; without it they are multiples of
    the concentration of DSS or TSP. `targets` defaults to the whole library, to which the file
    `library` adds; `fixed` holds known concentrations. `frequency` (MHz) serves files that lack
    it. `workers`, `address` and `in_process` say where several spectra are fitted.

    - `method` is "auto", "paper" (as published) or "tp" (no correction of shifts).
    - `distance` is the GA's, "euclidean" or "functional", and `seed` that of the GA and the decoys.
    - In ppm, `window` is how far a group may move, `offset` a shift that all share (by default
      estimated), and `water` the two ends of the range that is left out.

    The result has the tables `concentrations`, `samples`, `unknowns`, `shifts`, `fit` and
    `quality`. About one in twenty of the compounds marked `identified` may be there by chance.
    Raises InputError for bad input, before any fitting.
    """
    chosen = METHODS.get(loose(method))
    if chosen is None:
        raise InputError(f'unknown method "{method[:60]}"; {suggest(method, METHODS)}')
    if chosen is METHODS["tp"] and window:
        raise InputError("method tp moves no group, so it takes no window")
    if not 0 <= seed < 2**63:
        raise InputError(f"seed must be from 0 to 2^63 - 1, not {seed}")
    given = {
        "reference_concentration": reference_concentration,
        "frequency": frequency,
        "targets": "all" if targets is None else targets,
        "library": library,
        "fixed": fixed,
        "distance": distance,
        "window": window,
        "offset": offset,
        "water": water,
    }
    settings = chosen.settings | {key: value for key, value in given.items() if value is not None}
    try:
        problem = NmrProfile.model_validate(settings)
    except ValidationError as error:
        raise InputError(
            ": ".join(filter(None, ["profile", *explain(error, NmrProfile)]))
        ) from None
    metabolites, amounts = problem.metabolites()
    asked = {metabolite.name for metabolite in Library(problem.library).select(problem.targets)}
    hidden = {metabolite.name for metabolite in metabolites} - asked - set(amounts)
    prepared = [prepare(spectrum, problem.water) for spectrum in _read(spectra, problem.frequency)]
    for spectrum in prepared:
        Targets(metabolites, spectrum)  # refuses a spectrum that shows none of them
        if abs(spectrum.correction) > NEAR_PPM:
            note(f"{spectrum.label}: taking {-spectrum.correction:.3f} ppm as the reference peak")
        if spectrum.width > _BROAD_HZ:
            note(
                f"warning: {spectrum.name}: the reference is {spectrum.width:.1f} Hz wide, so the "
                "shims are poor or it binds to protein. All concentrations depend on its area "
                "and shape"
            )
    figure_names = _figure_names(prepared)
    written = [*_TABLES, "samples"] if len(prepared) > 1 else _TABLES
    if out is not None:
        names = [*(f"{table}.csv" for table in written), *figure_names]
        output_directory(out, names=names, inputs=[spectrum.label for spectrum in prepared])

    job = _Job(problem, metabolites, amounts, hidden, chosen, seed, draw=out is not None)
    results = spread(
        _profile_one, job, prepared, Placement(workers, address, in_process), "spectra"
    )
    found, causes, pictures = zip(*results, strict=True)
    tables = ([getattr(one, name) for one in found] for name in _TABLES)
    result = Profile(*(pd.concat(parts, ignore_index=True) for parts in tables))
    for row, cause in zip(result.quality.itertuples(), causes, strict=True):
        if cause:
            note(
                f"warning: {row.spectrum}: the targets explain only {row.explained:.0%} of the "
                f"signal. {cause}"
            )
    if out is not None:
        files = {f"{name}.csv": getattr(result, name) for name in written}
        write_outputs(out, files | dict(zip(figure_names, pictures, strict=True)))
    return result


def _figure_names(spectra: list[Prepared]) -> list[str]:
    if len(spectra) == 1:
        return ["profile.png"]
    names = (re.sub(r"[^\w.-]+", "_", spectrum.name)[:50] for spectrum in spectra)
    digits = len(str(len(spectra)))
    return [f"profile-{place:0{digits}}-{name}.png" for place, name in enumerate(names, 1)]


def _profile_one(job: _Job, spectrum: Prepared) -> tuple[Findings, str, bytes]:
    """The tables, why they explain little if so, and the figure as PNG: drawing is slow too."""
    from threadpoolctl import threadpool_limits

    from alignment.nmr.figure import profile_figure
    from alignment.nmr.fitting import fit
    from sweeps.io import figure_bytes

    problem, method = job.problem, job.method
    # One thread gives the same bits on every worker, and these matrices are small.
    with threadpool_limits(1):
        search = problem.search(spectrum, job.metabolites, job.fixed)
        found = fit(
            search,
            method.algorithm,
            seed=job.seed,
            window=problem.window,
            polish=method.polish,
            free_offset=problem.offset == "auto",
        )
        unit = problem.reference_concentration
        tables = findings(search, found, hidden=job.hidden, fixed=job.fixed, unit=unit)
    cause = ""
    if method.polish and tables.quality["explained"].iloc[0] < POORLY_EXPLAINED:
        whole = "all" in map(loose, problem.targets)
        cause = likely_cause(spectrum, tables.unknowns, found.displaced, whole)
    picture = figure_bytes(profile_figure(tables), "png") if job.draw else b""
    return replace(tables, curves={}), cause, picture


def _read(
    given: File | Spectrum | Iterable[File | Spectrum], frequency: float | None
) -> list[Spectrum]:
    """Every spectrum, under a name of its own."""
    spectra = []
    for item in [given] if isinstance(given, str | os.PathLike | Spectrum) else given:
        if isinstance(item, Spectrum):
            spectra.append(replace(item, frequency=item.frequency or frequency))
        else:
            spectra += read_spectra(item, frequency=frequency)
    if not spectra:
        raise InputError("give at least one spectrum")
    # Bruker numbers its experiments, so several samples are often all called "1".
    uses = Counter(spectrum.name for spectrum in spectra)
    names = [
        f"{Path(os.path.abspath(s.label)).parent.name}/{s.name}" if uses[s.name] > 1 else s.name
        for s in spectra
    ]
    uses = Counter(names)
    return [
        replace(spectrum, name=f"{name} ({place})" if uses[name] > 1 else name)
        for place, (spectrum, name) in enumerate(zip(spectra, names, strict=True), 1)
    ]
