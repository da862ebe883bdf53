"""How every Parquet file in the store is written and read."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

# What Arrow raises for bytes that are not the Parquet file they were meant to be.
UNREADABLE = (OSError, pa.ArrowException, ValueError)


def write_groups(sink: Any, schema: pa.Schema, groups: Iterable[pa.Table], **options: Any) -> None:
    """Write each table as a row group, with a checksum on every page."""
    with pq.ParquetWriter(
        sink, schema, compression="zstd", write_page_checksum=True, **options
    ) as writer:
        for group in groups:
            writer.write_table(group)


def encode(schema: pa.Schema, groups: Iterable[pa.Table], **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    write_groups(sink, schema, groups, **options)
    return sink.getvalue().to_pybytes()


def reader(source: pa.NativeFile | bytes) -> pq.ParquetFile:
    file = pa.BufferReader(source) if isinstance(source, bytes) else source
    return pq.ParquetFile(file, page_checksum_verification=True)


def slices(table: pa.Table, rows: int = 1 << 16) -> Iterable[pa.Table]:
    return (table.slice(start, rows) for start in range(0, table.num_rows, rows))
