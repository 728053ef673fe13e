"""The columns of a Parquet file, a part of a row group at a time."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streamboot.errors import StreambootError
from streamboot.ingest import limits
from streamboot.ingest.batches import Frame
from streamboot.ingest.cells import Cells
from streamboot.ingest.files.arrow_cells import cells_of, sizes
from streamboot.ingest.files.blocks import BLOCK_BYTES
from streamboot.ingest.paths import Path

_DECODED_BYTES = 8 << 20  # at a time
_MOST_ROWS = 1 << 15
_VALUE_BYTES = 8


def _chunks(group: Any) -> list[Any]:
    return [group.column(at) for at in range(group.num_columns)]


def _rows_at_a_time(group: Any, number: int) -> int:
    """Refuses a row group that could not be read in bounded memory, before any of it is read."""
    # A run of equal items in a list takes no room in the file, but must be decoded whole.
    size = sum(
        chunk.total_uncompressed_size + _VALUE_BYTES * max(chunk.num_values - group.num_rows, 0)
        for chunk in _chunks(group)
    )
    if size > limits.ROW_GROUP_BYTES:
        raise StreambootError(
            f"row group {number} unpacks to {size >> 20} MiB, past the limit of "
            f"{limits.ROW_GROUP_BYTES >> 20} MiB; write the file with smaller row groups"
        )
    row = size // max(group.num_rows, 1) + _VALUE_BYTES * max(group.num_columns, 1)
    if row > 2 * limits.MESSAGE_BYTES:  # a column's statistics and dictionary may repeat a value
        raise StreambootError(
            f"the rows of row group {number} are past the limit of {limits.MESSAGE_BYTES} bytes"
        )
    return int(np.clip(_DECODED_BYTES // row, 1, _MOST_ROWS))


def _check_growth(groups: list[Any], packed: int) -> None:
    size = _VALUE_BYTES * sum(chunk.num_values for group in groups for chunk in _chunks(group))
    if size > max(limits.UNPACKED_BYTES, limits.EXPANSION * packed):
        raise StreambootError(
            f"the file unpacks to {size >> 20} MiB, past the limit of {limits.EXPANSION} times its "
            "size; if it is sound, convert it to CSV"
        )


def _dictionaries(group: Any) -> list[str]:
    """Columns to leave encoded, since a long text that many rows share could fill the memory."""
    return [
        chunk.path_in_schema
        for chunk in _chunks(group)
        if chunk.physical_type == "BYTE_ARRAY"
        and chunk.has_dictionary_page
        and not any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    ]


def _columns(rows: Any, place: Path = ()) -> Iterator[tuple[Path, Callable[[], Cells]]]:
    for name, column in zip(rows.type.names, rows.flatten(), strict=True):
        yield (*place, name), partial(cells_of, column)
        if pa.types.is_struct(column.type):
            yield from _columns(column, (*place, name))


def _frames(rows: Any, first: int) -> Iterator[Frame]:
    lengths = sizes(rows)
    if lengths.max() > limits.MESSAGE_BYTES:
        raise StreambootError(
            f"row {first + lengths.argmax()} is past the limit of {limits.MESSAGE_BYTES} bytes"
        )
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // BLOCK_BYTES)) + 1
    for start, end in pairwise([0, *cuts.tolist(), len(rows)]):
        yield Frame(dict(_columns(rows[start:end])), first + np.arange(start, end))


def _in_utc(field: Any, is_int96: Iterator[bool]) -> Any:
    """Spark's INT96 times are in UTC, which Arrow does not say. Takes a flag for each leaf."""
    kind = getattr(field.type, "storage_type", field.type)
    parts = [_in_utc(kind.field(at), is_int96) for at in range(kind.num_fields)]
    if not parts:
        return field.with_type(pa.timestamp(kind.unit, "UTC")) if next(is_int96) else field
    if pa.types.is_map(kind):
        return field.with_type(pa.map_(*parts[0].type))
    return field.with_type(pa.struct(parts) if pa.types.is_struct(kind) else pa.large_list(*parts))


def _batches(file: Any, metadata: Any, at: int, count: int) -> Iterator[Any]:
    """Of one row group. An INT96 time has more range than 64 bits of nanoseconds can hold."""
    group = metadata.row_group(at)

    def read(unit: str, columns: list[str] | None = None) -> Any:
        reader = pq.ParquetFile(
            file,
            metadata=metadata,
            read_dictionary=_dictionaries(group),
            buffer_size=1 << 16,
            pre_buffer=False,
            coerce_int96_timestamp_unit=unit,
        )
        return reader.iter_batches(count, row_groups=[at], columns=columns, use_threads=False)

    wide = [chunk.path_in_schema for chunk in _chunks(group) if chunk.physical_type == "INT96"]
    wrapped = read("ns", wide) if wide else None
    for batch in read("us"):
        if wide:
            leaves = (chunk.physical_type == "INT96" for chunk in _chunks(group))
            batch = batch.cast(pa.schema(_in_utc(field, leaves) for field in batch.schema))
        fine = next(wrapped) if wrapped else None
        for name in set(wide) & set(batch.schema.names):
            column = _to_the_nanosecond(batch[name], fine[name])  # type: ignore[index]
            batch = batch.set_column(batch.schema.get_field_index(name), name, column)
        yield batch


def _to_the_nanosecond(micros: Any, nanos: Any) -> Any:
    """As text. Counts of nanoseconds wrap round, but still show what microseconds leave over."""
    rest = pc.subtract(nanos.cast(pa.int64()), pc.multiply(micros.cast(pa.int64()), 1000))
    texts = micros.cast(pa.timestamp("us")).cast(pa.string())
    digits = pc.utf8_lpad(rest.cast(pa.string()), 3, "0")
    return pc.binary_join_element_wise(texts, digits, "Z", "")


def parquet_batches(file: Any) -> Iterator[Frame]:
    """Rows are numbered from 1."""
    try:
        metadata, row = pq.read_metadata(file), 1
        if metadata.num_columns > limits.COLUMNS:
            raise StreambootError(f"the table is past the limit of {limits.COLUMNS} columns")
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        counts = [_rows_at_a_time(group, at + 1) for at, group in enumerate(groups)]
        _check_growth(groups, file.seek(0, os.SEEK_END))
        for at, count in enumerate(counts):
            for batch in _batches(file, metadata, at, count):
                if len(batch):
                    yield from _frames(batch.to_struct_array(), row)
                row += len(batch)
    except (pa.ArrowException, OSError) as error:
        raise StreambootError(f"cannot read the Parquet file: {error}") from None
