"""Parquet files. The fields of a struct are columns of their own, named with a dot."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from prognoser.logs.source import LogFile, Source, as_text, until_damage

# pandas saves an index that has no name under this one.
UNNAMED_INDEX = "__index_level_0__"
BATCH_ROWS = 8192


def read(file: LogFile) -> Source:
    with parquet.ParquetFile(file.path) as stored:
        names = [_name(field) for field in _flattened(stored.schema_arrow.empty_table()).schema]

    def rows() -> Iterator[tuple[object, ...]]:
        with parquet.ParquetFile(file.path, page_checksum_verification=True) as stored:
            for batch in stored.iter_batches(BATCH_ROWS, use_threads=False):
                yield from zip(*map(_values, _flattened(pa.table(batch)).columns), strict=True)

    return Source(lambda: as_text(chain([names], until_damage(rows(), file.notes))))


def _flattened(table: Any) -> Any:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _name(field: Any) -> str:
    name = "time" if field.name == UNNAMED_INDEX and pa.types.is_temporal(field.type) else field.name
    # A duration is stored as a count, and its type has the unit.
    return f"{name} ({field.type.unit})" if pa.types.is_duration(field.type) else name


def _values(column: Any) -> list[object]:
    kind = column.type
    if pa.types.is_duration(kind):
        column = column.cast(pa.int64())
    elif pa.types.is_temporal(kind):
        # A time with a zone is stored in UTC, where summer time makes no jump.
        column = (column.cast(pa.timestamp(kind.unit)) if pa.types.is_timestamp(kind) else column).cast(pa.string())
    elif pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # By way of text, a 32-bit 16.54 does not become 16.540000915.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        column = pa.nulls(len(column))
    return list(column.to_pylist())
