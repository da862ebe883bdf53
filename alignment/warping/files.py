"""The files that `align` writes."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from alignment.outputs import output_directory, write_outputs
from alignment.warping.figure import draw
from alignment.warping.result import Alignment
from alignment.warping.runs import Run

_TABLES = ("aligned", "warps")


def prepare(out: str | os.PathLike[str], methods: list[str], inputs: Iterable[object]) -> Path:
    """Make the directory before the work starts, and see that no input would be replaced."""
    suffixes = ["", *(f"-{method}" for method in methods if len(methods) > 1)]
    names = [f"{table}{suffix}.csv" for table in _TABLES for suffix in suffixes]
    paths = [path for path in inputs if isinstance(path, str | os.PathLike)]
    return output_directory(out, names=[*names, "quality.csv", "alignment.png"], inputs=paths)


def write(result: Alignment, runs: list[Run], directory: Path) -> None:
    results = {"": result} | {f"-{method}": one for method, one in result.methods.items()}
    tables = {
        f"{table}{suffix}.csv": getattr(one, table)
        for suffix, one in results.items()
        for table in _TABLES
    }
    others = {"quality.csv": result.quality, "alignment.png": draw(result, runs)}
    write_outputs(directory, tables | others)
