"""Synthetic plans and results, whose right tables can be written down."""

import hashlib

import numpy as np
import pyarrow as pa

from results_schema import Result, Store, results_batch


def key(*parts):
    return hashlib.md5(repr(parts).encode()).hexdigest()


def plan_of(cells):
    """A cell is a seed and a budget in evaluations."""
    return pa.table(
        {
            "run_id": [key(*cell) for cell in cells],
            "trajectory_id": [key(seed) for seed, _ in cells],
            "problem": pa.array(["p"] * len(cells)).dictionary_encode(),
            "seed": [seed for seed, _ in cells],
            "evaluations": [budget for _, budget in cells],
        }
    )


def fitness(seed, evaluations):
    return seed + 1 / evaluations


def ok(seed, budget, *, traced=True, genes=2, measures=None):
    """Four evaluations make a generation; the trace has a sample at every tenth."""
    grid = np.arange(10, budget + 1, 10)
    trace = (grid // 4, grid, fitness(seed, grid)) if traced else None
    genome = np.random.default_rng([seed, budget]).random(genes)
    outcome = fitness(seed, budget), genome, budget // 4, budget, 0.5, measures, trace
    return Result(key(seed, budget), key(seed), "ok", None, *outcome)


def failed(seed, budget, error="boom", status="failed"):
    return Result(key(seed, budget), key(seed), status, error, *[None] * 7)


def cells_of(seeds, budget=25):
    return [(seed, budget) for seed in seeds]


def sweep(location, cells, *, publish=True, genes=2):
    """Do as a driver does; returns the cells that had to be made, and the store's notes."""
    plan = plan_of(cells)
    with Store.open(location) as store:
        store.begin(plan, {"name": "made up"})
        due = sorted(c for c, new in zip(cells, store.missing(plan["run_id"]), strict=True) if new)
        longest = dict(due)
        rows = [ok(seed, n, traced=n == longest[seed], genes=genes) for seed, n in due]
        store.append(results_batch(rows[::-1]))
        if publish:
            store.publish()
    return due, store.notes


def part_files(directory):
    return sorted((directory / "store" / "parts").iterdir())


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}
