"""The schemas of the store, and results as Arrow rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

RESULTS = pa.schema(
    {
        "run_id": pa.string(),
        "trajectory_id": pa.string(),
        "status": pa.string(),
        "error": pa.string(),
        "best_fitness": pa.float64(),
        "best_genome": pa.list_(pa.float64()),
        "generations": pa.int64(),
        "evaluations": pa.int64(),
        "seconds": pa.float64(),
        "measures": pa.map_(pa.string(), pa.float64()),
        "trace_points": pa.int32(),
        "trace_generation": pa.list_(pa.int64()),
        "trace_evaluations": pa.list_(pa.int64()),
        "trace_best_fitness": pa.list_(pa.float64()),
        "stopped_by": pa.string(),
        "solution": pa.list_(pa.float64()),
        "origin": pa.string(),
    }
)
PART = RESULTS.append(pa.field("sequence", pa.int64()))
TRACES = pa.schema(
    {
        "trajectory_id": pa.string(),
        "generation": pa.int64(),
        "evaluations": pa.int64(),
        "best_fitness": pa.float64(),
    }
)
OUTCOME_COLUMNS = RESULTS.names[2:9]
TRACE_COLUMNS = RESULTS.names[11:14]


class Result(NamedTuple):
    """One finished run. Only the longest ok row of a trajectory needs to carry its trace."""

    run_id: str
    trajectory_id: str
    status: str  # ok, failed or timeout
    error: str | None
    best_fitness: float | None
    best_genome: NDArray[np.float64] | None
    generations: int | None
    evaluations: int | None
    seconds: float | None
    measures: dict[str, float] | None
    trace: Any  # rows of generation, evaluations and best fitness, a tuple of those columns or None
    stopped_by: str | None = None
    solution: NDArray[np.float64] | None = None  # the values of the problem's variables


def results_batch(results: Sequence[Result], origin: str | None = None) -> pa.RecordBatch:
    """The results in the form that `Store.append` takes. `origin` is JSON: what made them."""
    if not results:
        return pa.RecordBatch.from_pylist([], RESULTS)
    columns = dict(zip(Result._fields, zip(*results, strict=True), strict=True))
    traces = [np.column_stack(t) if type(t) is tuple else t for t in columns.pop("trace")]
    arrays = dict(zip(TRACE_COLUMNS, _lists(traces, TRACES.types[1:]), strict=True))
    arrays["trace_points"] = [None if trace is None else len(trace) for trace in traces]
    arrays["origin"] = pa.repeat(pa.scalar(origin, pa.string()), len(results))
    for name in ("best_genome", "solution"):
        (arrays[name],) = _lists(columns[name], [pa.float64()])
    return pa.RecordBatch.from_pydict(columns | arrays, RESULTS)


def _lists(matrices: Sequence[Any], kinds: Sequence[pa.DataType]) -> list[pa.Array]:
    """An array of lists for each column of the matrices. A vector is one column."""
    present = [matrix for matrix in matrices if matrix is not None]
    if not present:
        return [pa.nulls(len(matrices), pa.list_(kind)) for kind in kinds]
    absent = np.array([matrix is None for matrix in matrices])
    lengths = np.zeros(len(matrices) + 1, np.int32)
    lengths[1:][~absent] = list(map(len, present))
    offsets, values = (
        lengths.cumsum(dtype=np.int32),
        np.concatenate(present).reshape(-1, len(kinds)),
    )
    return [
        pa.ListArray.from_arrays(offsets, pa.array(column, kind), mask=pa.array(absent))
        for column, kind in zip(values.T, kinds, strict=True)
    ]


def completed(table: pa.Table, columns: Sequence[str]) -> pa.Table:
    """Rows of an earlier format, with nulls in the columns that it lacked."""
    for name in set(columns).difference(table.column_names):
        table = table.append_column(name, pa.nulls(table.num_rows, PART.field(name).type))
    return table.select(columns)
