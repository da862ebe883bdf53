"""Part files: immutable runs of results, each named with its own checksum."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from results_schema import layout, parquet
from results_schema.folder import Folder
from results_schema.keys import keys_of
from results_schema.rows import PART, completed

FULL_BYTES = 16 << 20  # a part of this size is never merged, so a reader can count on it staying
_MERGE_AT = 12  # a fast sweep fills a part before it has so many, and rewrites each row once
_GROUP_BYTES = 4 << 20
_GROUP_ROWS = 4096  # a damaged page costs its row group
_NAME = re.compile(r"(\d{9,})-([0-9a-f]{8})\.parquet")
_KEY_COLUMNS = ["run_id", "status", "trace_points", "sequence"]
_ENCODING = {
    "use_dictionary": ["status", "error", "sequence", "stopped_by", "origin"],
    "write_statistics": False,
    "column_encoding": {
        "trace_generation.list.element": "DELTA_BINARY_PACKED",
        "trace_evaluations.list.element": "DELTA_BINARY_PACKED",
    },
}

# What is held in memory of each row. `points` is the length of its trace, or -1.
KEY = np.dtype([("id", "u8", 2), ("sequence", "u4"), ("points", "i2"), ("status", "i1")])
OK, FAILED, TIMEOUT = range(3)


@dataclass(eq=False)
class Part:
    folder: Folder
    place: str  # its subfolder
    name: str
    size: int
    keys: NDArray[np.void]
    data: bytes | None  # kept while the part is small enough to be merged away

    @classmethod
    def of(
        cls,
        folder: Folder,
        name: str,
        data: bytes,
        place: str = layout.PARTS,
        *,
        stored: bool = True,
    ) -> "Part":
        table = parquet.reader(data).read(_KEY_COLUMNS, use_threads=False)
        keys = np.empty(table.num_rows, KEY)
        keys["id"], keys["sequence"] = keys_of(table["run_id"]), table["sequence"].to_numpy()
        keys["points"] = table["trace_points"].fill_null(-1).to_numpy()
        statuses = pc.index_in(table["status"], pa.array(["ok", "failed", "timeout"]))
        keys["status"] = statuses.fill_null(FAILED).to_numpy()
        stays = stored and len(data) >= FULL_BYTES
        return cls(folder, place, name, len(data), keys, None if stays else data)

    @contextlib.contextmanager
    def opened(self) -> Iterator[pq.ParquetFile]:
        path = f"{self.place}/{self.name}"
        with self.folder.open(path) if self.data is None else pa.BufferReader(self.data) as file:
            yield parquet.reader(file)


def list_parts(folder: Folder, place: str = layout.PARTS) -> dict[str, int]:
    """Each part's size, by name."""
    return {name: size for name, size in folder.sizes(place).items() if _NAME.fullmatch(name)}


def sequence_of(name: str) -> int:
    return int(name.partition("-")[0])


def is_intact(name: str, data: bytes) -> bool:
    return name.endswith(f"-{layout.checksum([data])}.parquet")


def encode_part(tables: Iterable[pa.Table]) -> bytes:
    return parquet.encode(PART, _row_groups(tables), **_ENCODING)


def write_part(folder: Folder, sequence: int, data: bytes, place: str) -> Part:
    name = f"{sequence:09d}-{layout.checksum([data])}.parquet"
    folder.write(f"{place}/{name}", data)
    return Part.of(folder, name, data, place)


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting: list[pa.Table] = []
    rows = size = 0
    for table in tables:
        step = min(_GROUP_ROWS, max(1, table.num_rows * _GROUP_BYTES // max(table.nbytes, 1)))
        for piece in parquet.slices(table, step):
            waiting.append(piece)
            rows, size = rows + piece.num_rows, size + piece.nbytes
            if rows >= _GROUP_ROWS or size >= _GROUP_BYTES:
                yield pa.concat_tables(waiting)
                waiting, rows, size = [], 0, 0
    if waiting:
        yield pa.concat_tables(waiting)


def salvage(data: bytes) -> pa.Table:
    """The rows of a damaged part whose pages still match their checksums."""
    groups = [PART.empty_table()]
    with contextlib.suppress(*parquet.UNREADABLE):
        file = parquet.reader(data)
        for index in range(file.num_row_groups):
            with contextlib.suppress(*parquet.UNREADABLE):
                group = completed(file.read_row_group(index), PART.names).cast(PART)
                group.validate(full=True)
                if not any(group[key].null_count for key in ("run_id", "status", "sequence")):
                    groups.append(group)
    rows = pa.concat_tables(groups)
    # A row whose trace was lost with a longer row must be made again too.
    traced = rows["trajectory_id"].filter(pc.is_valid(rows["trace_points"]))
    return rows.filter(
        pc.or_(pc.not_equal(rows["status"], "ok"), pc.is_in(rows["trajectory_id"], traced))
    )


def due_for_merging(parts: Sequence[Part], *, closing: bool = False) -> list[Part]:
    """The small parts to merge now, if any.

    A part is merged only with at least as many bytes of smaller ones, so a row is rewritten a
    bounded number of times however long the sweep.
    """
    small = sorted((part for part in parts if part.size < FULL_BYTES), key=lambda part: part.size)
    totals = np.cumsum([part.size for part in small])
    if len(small) < 2:
        return []
    if closing or totals[-1] >= 1.25 * FULL_BYTES:
        return small[: max(2, int(np.searchsorted(totals, 2 * FULL_BYTES)))]
    for count in range(len(small), _MERGE_AT - 1, -1):
        if small[count - 1].size <= totals[count - 2]:
            return small[:count]
    return []
