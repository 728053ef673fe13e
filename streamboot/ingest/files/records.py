"""A file's batches, taken apart and put together again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamboot.ingest.batches import Batch, Blobs, Messages
from streamboot.ingest.files.rows import Rows


def as_columns(batch: Batch, start: int = 0, stop: int | None = None) -> list[list[Any]]:
    """The records' line numbers, and then the messages, or else a table's faults and its cells."""
    lines = batch.offsets[start:stop].tolist()
    stop = start + len(lines)
    if isinstance(batch, Messages):
        return [lines, batch.values.part(start, stop).tolist()]
    assert isinstance(batch, Rows)
    stride, faults = batch.stride, list(map(batch.faults.get, range(start, stop)))
    places = range(start * stride, start * stride + len(batch.header))
    return [lines, faults, *(batch.cells[at : stop * stride : stride] for at in places)]


def as_batch(model: Batch, columns: Sequence[Sequence[Any]]) -> Batch:
    """`model` is any batch of the same file."""
    lines, records, *table = columns
    if not isinstance(model, Rows):
        return Messages(Blobs.of(records), np.array(lines))
    faults = {row: tuple(fault) for row, fault in enumerate(records) if fault}
    cells = [""] * (len(lines) * len(table))
    for at, column in enumerate(table):
        cells[at :: len(table)] = column
    return replace(model, cells=cells, stride=len(table), offsets=np.array(lines), faults=faults)


def excerpt(batch: Batch, start: int, stop: int) -> Batch:
    return as_batch(batch, as_columns(batch, start, stop))


def size_of(batch: Batch) -> int:
    if isinstance(batch, Rows):
        return sum(map(len, batch.cells)) + len(batch.cells)
    assert isinstance(batch, Messages)
    return len(batch.values.data)
