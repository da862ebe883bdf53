"""`evosweep run valdes-ga` from command to Parquet, beside a DEAP loop over a process pool."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import sweeps
from benchmarks import peers
from benchmarks.evaluation import SPECTRUM, numpy_rmse
from benchmarks.harness import Row, duration
from benchmarks.release import released_python

COMMAND = Path(sys.executable).with_name("evosweep")
TURNS = 3  # for each side, in alternation, since a machine's speed drifts
RATES = list(itertools.product([0.6, 0.7, 0.8, 0.9], [0.01, 0.02, 0.04, 0.06]))


def timed(*arguments: str, cache: str, command: Path = COMMAND) -> tuple[float, int]:
    """The command's wall time, and the most memory that any one of its processes held."""
    start, largest = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen(
        [command, *arguments], env=os.environ | {"NUMBA_CACHE_DIR": cache}, **quiet
    )
    while True:
        try:
            if status := process.wait(0.5):
                raise RuntimeError(f"evosweep {' '.join(arguments)} ended with status {status}")
            return time.perf_counter() - start, largest
        except psutil.TimeoutExpired:
            for member in [process, *process.children(recursive=True)]:
                try:
                    largest = max(largest, member.memory_info().rss)
                except psutil.NoSuchProcess:
                    continue


def deap_evaluations(rates: tuple[float, float]) -> int:
    box = SPECTRUM.lower, SPECTRUM.upper
    settings = {"crossover_rate": rates[0], "mutation_rate": rates[1], "generations": 200}
    return peers.deap_ga(numpy_rmse, *box, seed=101, **settings)[1]


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        cache, out = f"{folder}/cache", f"{folder}/cold"
        cold, cold_memory = timed("run", "valdes-ga", "--out", out, cache=cache)
        old = {"cache": f"{folder}/released", "command": released_python().with_name("evosweep")}
        timed("run", "valdes-ga", "--out", f"{folder}/old", **old)
        ours, olds = [], []
        for turn in range(TURNS):
            ours.append(timed("run", "valdes-ga", "--out", f"{folder}/new{turn}", cache=cache))
            olds.append(timed("run", "valdes-ga", "--out", f"{folder}/old{turn}", **old))
        (warm, memory), (released, _) = statistics.median_low(ours), statistics.median_low(olds)
        theirs = sweeps.load(f"{folder}/old").best_fitness.median()
        finished, _ = timed("run", "valdes-ga", "--out", out, cache=cache)
        dry, _ = timed("run", "valdes-ga", "--dry-run", cache=cache)
        helped, _ = timed("--help", cache=cache)
        runs = sweeps.load(out)
    evaluations = runs.groupby("trajectory_id").evaluations.max().sum()

    start = time.perf_counter()
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        sampled = sum(pool.map(deap_evaluations, RATES))
    projected = (time.perf_counter() - start) * evaluations / sampled
    yield Row(
        f"`valdes-ga`: {len(runs):,} rows, {evaluations / 1e6:.0f} million evaluations",
        f"{duration(warm)}; largest process {memory / 1e6:.0f} MB",
        f"DEAP on a process pool: {projected / 60:.0f} min, scaled from {len(RATES)} runs",
        projected / warm,
    )
    yield Row(
        "The same beside the last release",
        f"{duration(warm)}, median RMSE {runs.best_fitness.median():.4g}",
        f"{duration(released)}, {theirs:.4g}",
        released / warm,
        at_least=1.5,
    )
    yield Row("The same with nothing compiled", f"{duration(cold)}; {cold_memory / 1e6:.0f} MB", "")
    yield Row("The same when already finished", duration(finished), "")
    yield Row("`--dry-run`; `--help`", f"{duration(dry)}; {duration(helped)}", "")
