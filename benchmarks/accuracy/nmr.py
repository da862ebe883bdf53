"""The accuracy figures of docs/nmr.md.

python -m benchmarks.accuracy.nmr [synthetic] [distances] [real] [urine]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import alignment
import sweeps
from alignment.nmr.library import Library
from alignment.nmr.problem import NmrProfile
from alignment.nmr.synthetic import mixture
from benchmarks.harness import SHARED_DATA

NMR = SHARED_DATA / "nmr"
JUDGED = "valine isoleucine leucine threonine phenylalanine tyrosine lysine methionine glycine"
# The defaults were chosen on other seeds, but for the floor of the q-values.
CONDITIONS = {
    "700 MHz": (range(100, 106), {}),
    "400 MHz": (range(110, 113), {"frequency": 400.13}),
    "600 MHz, TSP, offset 0.02 ppm, 2.5 Hz lines": (
        range(120, 123),
        {"frequency": 600.13, "reference": "TSP", "offset": 0.02, "width": 2.5},
    ),
    "700 MHz, 10 × the noise, 75 unknowns": (range(130, 133), {"noise": 0.2, "unknowns": 75}),
}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def found(spectrum: object, **options: object) -> pd.DataFrame:
    return alignment.profile(spectrum, **options).concentrations.set_index("metabolite")


def identified(table: pd.DataFrame) -> dict[str, float]:
    return table[table.identified].concentration.round(3).to_dict()


def invented(seed: int, count: int = 40) -> str:
    """A library of compounds that do not exist: random chains of CH, CH2 and CH3, some with a ring.

    The product's decoys move the multiplets of real compounds; these share nothing with them.
    An odd seed draws each shift near one of the library's, where a real spectrum is most crowded.
    """
    rng, tables = np.random.default_rng(seed), []
    known = [s for m in Library().select(["all"]) for f in m.forms for s in f.shifts if s < 4.3]
    for number in range(count):
        sites = int(rng.integers(1, 5))
        shifts, protons = list(rng.uniform(0.9, 4.3, sites)), list(rng.integers(1, 4, sites))
        if seed % 2:
            shifts = list(rng.normal(rng.choice(known, sites), 0.08))
        pairs = [(site, site + 1) for site in range(1, sites) if rng.random() < 0.7]
        if rng.random() < 0.25:
            shifts, protons = [*shifts, *rng.uniform(6.7, 8.3, 2)], [*protons, 2, 2]
            pairs.append((sites + 1, sites + 2))
        couplings = [[*pair, round(rng.uniform(4, 9), 1)] for pair in pairs]
        tables.append(
            f"[invented-{number}]\nshifts = {np.round(shifts, 3).tolist()}\n"
            f"protons = {np.array(protons).tolist()}\ncouplings = {couplings}\n"
        )
    return "".join(tables)


def synthetic(others: tuple[str, ...] = ("paper", "tp")) -> None:
    row(
        "Mixtures",
        "auto: median",
        "90th percentile",
        "within 2 uncertainties",
        "false of identified",
        "found of detectable",
        *others,
    )
    for label, (seeds, options) in CONDITIONS.items():
        errors: dict[str, list[float]] = {method: [] for method in ("auto", *others)}
        covered, false, detected = [], [], []
        for seed in seeds:
            spectrum, known = mixture(seed, **options)
            truth = pd.Series(known)
            for method, collected in errors.items():
                table = found(
                    spectrum, method=method, targets="all" if method == "auto" else "paper"
                )
                error = (table.concentration[truth.index] - truth).abs()
                collected += list(error / truth)
                if method == "auto":
                    named = table.identified[truth.index]
                    covered += list((error <= 2 * table.uncertainty[truth.index])[named])
                    false += list(~table.index[table.identified].isin(truth.index))
                    detected += list(named[truth > table.detection_limit[truth.index]])
        auto, *rest = (f"{np.median(values):.1%}" for values in errors.values())
        tail = f"{np.quantile(errors['auto'], 0.9):.1%}"
        row(
            f"{len(seeds)} at {label}",
            auto,
            tail,
            f"{np.mean(covered):.0%}",
            f"{sum(false)} of {len(false)}",
            f"{sum(detected)} of {len(detected)}",
            *rest,
        )


def distances() -> None:
    """The runs of the bundled study schleif-etp."""
    row("Mixture", "TP", "ETP, functional", "ETP, Euclidean")
    ga = sweeps.GA(population_size=900, generations=200, mutation_rate=0.1)
    for number in range(6):
        common = {"mixture": number, "offset": 0.0, "screen": True, "wide_windows": False}
        plain = NmrProfile(**common, window=0).load()
        cells = [f"{plain.measures(plain.lower)['median_relative_error']:.1%}"]
        for distance in ("functional", "euclidean"):
            search = NmrProfile(**common, distance=distance).load()
            genomes = [sweeps.minimize(search, ga, seed=seed).best_genome for seed in range(5)]
            errors = [search.measures(genome)["median_relative_error"] for genome in genomes]
            cells.append(f"{np.mean(errors):.1%} ± {np.std(errors, ddof=1):.1%}")
        row(number, *cells)


def scaled_errors(label: str, table: pd.DataFrame, truth: pd.Series) -> None:
    """Errors after one common scale factor, the median ratio among those found."""
    ratios = table.concentration[truth.index] / truth
    if not (ratios > 0).any():
        row(label, "no scale factor", f"none of the {len(truth)} is found")
        return
    errors = ratios / ratios[ratios > 0].median() - 1
    each = ", ".join(f"{name} {error:+.0%}" for name, error in errors.items())
    row(label, f"{errors.abs().median():.1%}", each)


def real() -> None:
    formulation = pd.read_csv(NMR / "dmem" / "truth.csv", index_col=0).iloc[:, 0]
    judged = formulation[[*JUDGED.split(), "glucose"]]
    for path, method in (("1", "auto"), ("1/fid", "auto"), ("1", "paper"), ("1", "tp")):
        table = found(NMR / "dmem" / path, method=method)
        scaled_errors(f"dmem/{path}, {method}", table, judged)
        if method == "auto":
            others = table[table.identified].drop(formulation.index, errors="ignore")
            row("identified, not in the formulation", "", others.concentration.round(3).to_dict())
    for folder in sorted((NMR / "pure").iterdir()):
        first, second = found(folder).concentration.nlargest(2).items()
        row(folder.name, first[0], f"next: {second[0]} at {second[1] / first[1]:.2%}")
    chenomx = pd.read_csv(NMR / "cell_extract" / "chenomx.csv", index_col=0)["chenomx_mM"]
    chenomx = chenomx.rename({"Trimethylamine N-oxide": "tmao"}).rename(str.lower)
    names = {m.name.lower(): m.name for m in Library().select(["all"])}
    shared = chenomx[chenomx.index.isin(names)].rename(names)
    scaled_errors(f"cell_extract, {len(shared)} shared", found(NMR / "cell_extract"), shared)
    table = found(NMR / "bioreactor_day3", reference_concentration=1.833)
    row("bioreactor_day3", "caffeine, 2.146 mM", identified(table))
    for folder in (NMR / "leucine_900", NMR / "five_mix", *sorted((NMR / "pure_500").iterdir())):
        table = found(folder)
        row(folder.name, identified(table), f"largest: {table.concentration.max():.3g}")
    nominal = pd.read_csv(NMR / "eight_mix" / "truth.csv", index_col=[0, 1])["nominal_mM"]
    for sample in (1, 5):
        truth, folder = nominal[sample], NMR / "eight_mix" / str(sample)
        table = found(folder)
        row(f"eight_mix/{sample}", "", identified(table))
        table = found(folder, targets=list(truth.index), window=0.4)
        scaled_errors(f"eight_mix/{sample}, its eight targets, window 0.4", table, truth)


def urine(samples: tuple[str, ...] = ("007", "008", "051")) -> None:
    """Urine 051 and these seeds were not used in choosing the defaults."""
    row("Urine", "invented, identified", "real, identified", "creatinine, citrate and hippurate")
    with tempfile.TemporaryDirectory() as scratch:
        library = Path(scratch, "invented.toml")
        for sample in samples:
            tables = []
            for seed in range(100, 102):
                library.write_text(invented(seed))
                tables.append(found(NMR / "urine" / sample, library=library).identified)
            named = pd.concat(tables)
            false = named[named.index.str.startswith("invented")]
            expected = named[["creatinine", "citrate", "hippurate"]]
            real = (named.sum() - false.sum()) / len(tables)
            row(sample, f"{false.sum()} of {len(false)}", f"{real:.1f}", expected.all())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (synthetic, distances, real, urine)}
    for name in sys.argv[1:] or studies:
        studies[name]()
