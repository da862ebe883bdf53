"""Alignment speed: a warp evaluation, COW, `auto`, and a set of the thesis's size."""

import functools
from collections.abc import Iterator

import numpy as np

import alignment
from alignment.readers import Signal
from alignment.warping import measures
from alignment.warping.methods.cow import cow_borders
from alignment.warping.problem import WarpProblem
from alignment.warping.synthetic import Mixture, random_smooth_shift
from benchmarks.harness import SHARED_DATA, Row, best_seconds, duration


def measure() -> Iterator[Row]:
    yield _evaluation()
    gaschrom = alignment.read(SHARED_DATA / "chromatograms" / "gaschrom.csv")
    yield _cow(gaschrom[0].values, gaschrom[-1].values)
    pair = functools.partial(alignment.align, [gaschrom[0], gaschrom[-1]])
    misfit = 1 - pair().quality["wcc_after"].iloc[1]
    seconds = best_seconds(pair)
    ours = f"{duration(seconds)}, 1 − WCC {misfit:.4f}"
    yield Row("`auto` on a 5,000-point pair, in seconds", ours, "", seconds, at_most=1)
    yield _scaling()


def _evaluation() -> Row:
    objective = WarpProblem(genes="coefficients").load()
    time, sample = objective.sample.time, objective.sample.values[0]
    reference = objective.reference.values[0]
    # Near the answer every warp is allowed, so the kernel skips none.
    genomes = np.random.default_rng(0).normal([0.01, 1.1, 0.003], 0.01, (2000, 3))
    kernel = objective.kernel()

    def with_numpy() -> list[float]:
        return [
            np.sqrt(np.mean((np.interp(np.polyval(genome, time), time, reference) - sample) ** 2))
            for genome in genomes
        ]

    np.testing.assert_allclose(kernel.evaluate(genomes), with_numpy(), rtol=1e-9)
    ours = best_seconds(lambda: [kernel.evaluate(genomes) for _ in range(50)], 7) / 100_000
    peer = best_seconds(with_numpy, 7) / 2000
    case = "Quadratic warp and RMSE, 600 points"
    return Row(case, duration(ours), f"NumPy {duration(peer)}", peer / ours, at_least=60)


def _cow(reference: np.ndarray, sample: np.ndarray) -> Row:
    import cowarp

    points = np.arange(len(reference))
    results = {}

    def with_ours() -> None:
        theirs, ours, _ = cow_borders(reference, sample, 100, 10, len(reference))
        results["ours"] = np.interp(np.interp(points, theirs, ours), points, sample)

    def with_peer() -> None:
        results["peer"] = cowarp.warp(reference, sample, segment_length=100, slack=10)[0]

    with_ours()
    seconds = {"ours": best_seconds(with_ours, 5), "peer": best_seconds(with_peer, 2)}
    ours, peer = (
        f"{duration(seconds[who])}, r = {measures.correlation(results[who], reference):.4f}"
        for who in seconds
    )
    ratio = seconds["peer"] / seconds["ours"]
    return Row(
        "COW, 5,000 points, segment 100, slack 10", ours, f"cowarp {peer}", ratio, at_least=50
    )


def _scaling() -> Row:
    rng, time = np.random.default_rng(0), np.arange(600.0)
    mixture = Mixture.random(rng, 20, 600, 3)
    signals = []
    for number in range(410):
        values = mixture.varied(rng, 1.3, 0)(time + random_smooth_shift(rng, time, 10))
        signals.append(Signal(f"s{number}", time, values + rng.normal(0, 0.003, 600)))
    few, many = (
        best_seconds(functools.partial(alignment.align, signals[:n], in_process=True), 1) / (n - 1)
        for n in (41, 410)
    )
    case = "`auto` per synthetic sample of 600 points: 410 samples against 41"
    return Row(case, duration(many), duration(few), many / few, at_most=1.25)
