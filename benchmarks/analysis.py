"""A summary of a million rows beside reading them with PyArrow, and the 10,240-row report."""

import resource
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import results_schema
import sweeps
from benchmarks.harness import Row, best_seconds, duration
from results_schema.rows import RESULTS
from sweeps.running.plan import Plan
from sweeps.running.sweep import record_of
from sweeps.study.study import as_study

COMMAND = Path(sys.executable).with_name("evosweep")
GENES = 15
SUMMARIES = {
    "default groups": {},
    "`--by scheme,selection --where ...`": {
        "by": "scheme,selection",
        "where": "generations >= 600 and constrained == true",
    },
}


def valdes_ga() -> dict:
    return tomllib.loads(sweeps.studies()["valdes-ga"])


def store_a_million(folder: str) -> None:
    """The grid of valdes-ga with 391 seeds, and random numbers for results."""
    study = as_study(valdes_ga() | {"seeds": 391})
    plan, random = Plan.of(study), np.random.default_rng(0)
    table = plan.table()
    with results_schema.Store.open(folder) as store:
        store.begin(table, record_of(study, plan))
        for batch in table.to_batches(50_000):
            rows = batch.num_rows
            genes = pa.FixedSizeListArray.from_arrays(random.random(rows * GENES), GENES)
            columns = {name: batch[name] for name in ("run_id", "trajectory_id", "generations")}
            columns |= {
                "status": pa.repeat("ok", rows),
                "best_fitness": random.lognormal(5, 1, rows),
                "best_genome": genes.cast(pa.list_(pa.float64())),
                "evaluations": random.integers(1000, 100_000, rows),
                "seconds": random.random(rows),
            }
            arrays = [columns.get(field.name, pa.nulls(rows, field.type)) for field in RESULTS]
            store.append(pa.record_batch(arrays, RESULTS))
        store.publish()


def command_cost(*arguments: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes, if this process has had no other child."""
    subprocess.run([COMMAND, *arguments], check=True, stdout=subprocess.DEVNULL)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime, used.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        apart(store_a_million, folder)
        seconds, megabytes = apart(command_cost, "summary", folder)
        rows = int(sweeps.summary(folder)["n"].sum())
        reading = best_seconds(lambda: pq.read_table(f"{folder}/runs.parquet"))
        for case, options in SUMMARIES.items():
            ours = best_seconds(lambda options=options: sweeps.summary(folder, **options))
            peer = f"PyArrow reads them in {duration(reading)}"
            title = f"Summary of {rows:,} synthetic rows, {case}"
            yield Row(title, duration(ours), peer, ours / reading, at_most=3)
        cost = f"{duration(seconds)}; {megabytes:.0f} MB"
        yield Row(
            "`evosweep summary` of them: peak memory", cost, "2 GB", megabytes / 2000, at_most=1
        )

    study = valdes_ga()  # the same rows at a fifth of the generations, to be made quickly
    study["algorithm"][0]["generations"] = [40, 80, 120, 160, 200]
    with tempfile.TemporaryDirectory() as folder:
        rows = len(sweeps.run(study, folder, in_process=True, quiet=True))
        seconds, _ = apart(command_cost, "report", folder)
        cost = f"{duration(seconds)}; {Path(folder, 'report.html').stat().st_size / 1e6:.2f} MB"
        yield Row(f"`evosweep report` of {rows:,} rows", cost, "15 s", seconds / 15, at_most=1)
