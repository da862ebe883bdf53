"""The accuracy figures of docs/peaks.md.

python -m benchmarks.accuracy.peaks [real] [simulated] [small_peak] [problem]
"""

import sys

import numpy as np

import alignment
import sweeps
from alignment.peak_fitting.model import area
from alignment.peak_fitting.resolving import resolve
from alignment.peak_fitting.simulation import simulate
from alignment.peak_fitting.substitute import substitute_spectrum
from benchmarks.harness import SHARED_DATA

FIRST_SEED = 1000  # lower seeds were used in choosing the defaults
APART = {"spacing": (1.2, 2.2)}
CONDITIONS = {
    "2 to 6 peaks, spacing 0.9 to 1.8": (200, {}),
    "spacing 0.6 to 1.1": (50, {"spacing": (0.6, 1.1)}),
    "smallest peak 200 × the noise": (50, {"signal_to_noise": 200}),
    "1.5 to 3 points per σ": (50, {"points_per_sigma": (1.5, 3)}),
    "filtered noise": (50, {"filtered": 2}),
    "further noise of 5 % of the signal": (50, {"proportional": 0.05}),
    "tailing peaks, spacing 1.2 to 2.2": (50, {"tailing": 2, **APART}),
    "one tailing peak, 500 × the noise": (50, {"count": 1, "tailing": 3, "signal_to_noise": 500}),
    "40 peaks, spacing 1.2 to 8": (20, {"count": 40, "spacing": (1.2, 8)}),
    "no peak": (200, {"count": 0}),
    "no peak, filtered noise": (100, {"count": 0, "filtered": 2}),
}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def share(values: list[float], summary: object = np.mean, digits: int = 0) -> str:
    return f"{100 * summary(values):.{digits}f} %" if len(values) else ""  # type: ignore[operator]


def real() -> None:
    row("file", "peaks found with ten seeds", "RMSE", "positions", "areas")
    for file in sorted((SHARED_DATA / "peaks").glob("*.csv")):
        results = [alignment.peaks(file, seed=seed) for seed in range(10)]
        table = results[0].peaks
        areas = [f"{peak.area:.4g} ± {peak.area_error:.2g}" for peak in table.itertuples()]
        counts = [len(result.peaks) for result in results]
        row(file.stem, counts, f"{results[0].rmse:.5g}", table["position"].round(3).tolist(), areas)


def simulated() -> None:
    row("signal", "cases", "count right", "median area error", "with tails", "within 2 errors")
    for name, (cases, options) in CONDITIONS.items():
        right, plain, tailed, covered = [], [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + cases):
            truth = simulate(seed, **options)
            found = resolve(truth.x, truth.y)
            right.append(len(found.plain.peaks) == len(truth.areas))
            # Each true peak is judged by the nearest found, so a wrong count is not left out.
            for position, true_area in zip(truth.positions, truth.areas, strict=True):
                nearest = np.abs(found.plain.peaks[:, 0] - position).argmin()
                miss = abs(area(found.plain.peaks[nearest]) - true_area)
                plain.append(miss / true_area)
                tailed.append(abs(area(found.tailed.peaks[nearest]) / true_area - 1))
                covered.append(miss < 2 * found.plain.area_errors[nearest])
        errors = (share(values, np.median, 1) for values in (plain, tailed))
        row(name, cases, share(right), *errors, share(covered))


def small_peak() -> None:
    row("noise SD", "found", "found with --peaks 3")
    for noise in (5, 10, 20, 30, 45, 90):
        hits: dict[int | None, list[float]] = {None: [], 3: []}
        for seed in range(FIRST_SEED, FIRST_SEED + 50):
            signal = substitute_spectrum(noise=noise, seed=seed)
            for count, found in hits.items():
                positions = resolve(signal.axis, signal.values, count=count).plain.peaks[:, 0]
                found.append(np.any((positions > 232) & (positions < 247)))
        row(noise, *map(share, hits.values()))


def problem() -> None:
    file = SHARED_DATA / "peaks" / "lcms_faahko_mz496_two_tailing.csv"
    spec, search = {"kind": "peak_fit", "file": file, "peaks": 2}, sweeps.DE(generations=600)
    errors = [sweeps.minimize(spec, search, seed=seed).best_fitness for seed in range(30)]
    row(
        "default DE, 100 × 600, 30 seeds",
        f"median {np.median(errors):.0f}",
        f"worst {max(errors):.0f}",
    )


if __name__ == "__main__":
    studies = {study.__name__: study for study in (real, simulated, small_peak, problem)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
