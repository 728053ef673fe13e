"""Rows of a delimited file: as a batch, as a table of events, and as JSON messages."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain, compress

import msgspec
import numpy as np

from streamboot.ingest.batches import Batch, Faults, taken
from streamboot.ingest.cells import Cells
from streamboot.ingest.files.notation import Notation, compact_format
from streamboot.ingest.messages import nesting
from streamboot.ingest.messages.documents import whole
from streamboot.ingest.paths import Field, fold
from streamboot.ingest.tables import Table, first_found
from streamboot.ingest.times import TimeReader
from streamboot.jit import Flags, Ints


@dataclass
class Rows(Batch):
    """`cells` holds the rows end to end, `stride` apart. A row with a fault is one cell of text."""

    header: list[str]
    cells: list[str]
    stride: int
    offsets: Ints
    faults: Faults
    notation: Notation

    @cached_property
    def places(self) -> dict[str, int]:
        """A column goes by its name, and by that name folded if no other folds to the same."""
        folded = Counter(map(fold, self.header))
        exact = {name: at for at, name in enumerate(self.header)}
        return {fold(name): at for name, at in exact.items() if folded[fold(name)] == 1} | exact

    def place(self, field: Field) -> int | None:
        names = (path[0] for path in field.paths if len(path) == 1 and isinstance(path[0], str))
        return next((self.places[name] for name in names if name in self.places), None)

    def column(self, at: int) -> list[str]:
        column = list(map(str.strip, self.cells[at :: self.stride]))
        for row in self.faults:
            column[row] = ""
        return column

    def numbers(self, at: int, *, sure: bool = True) -> list[str]:
        return self.notation.numbers(self.header[at], self.column(at), self.offsets, sure=sure)

    def raw(self, row: int) -> bytes:
        start, width = row * self.stride, 1 if row in self.faults else len(self.header)
        return ",".join(self.cells[start : start + width]).encode()

    def plain(self, at: int) -> list[str]:
        """A column with its numbers and dates spelt as a JSON message would have them."""
        return self.notation.dates(self.header[at], self.numbers(at, sure=False))

    def as_json(self, verbatim: Container[int | None]) -> list[bytes]:
        """Messages whose fields read as these cells do. Some columns may be left just as typed."""
        columns = [
            self.column(at) if at in verbatim else self.plain(at) for at in range(len(self.header))
        ]
        names = sorted(self.places, key=lambda name: (name not in self.header, self.places[name]))
        rows = zip(*(columns[self.places[name]] for name in names), strict=True)
        messages = [
            msgspec.json.encode(dict(compress(zip(names, row, strict=True), row))) for row in rows
        ]
        for row in self.faults:  # they must become dead letters, even one that is a bare number
            line = self.raw(row)
            messages[row] = line if whole(line) is None else line + b","
        return messages


class RowTable(Table):
    def __init__(self, batch: Rows) -> None:
        super().__init__(batch, np.arange(len(batch)))
        self._batch = batch
        self._refuse(batch.faults)

    def _kept(self, column: list[str]) -> Cells:
        column = taken(column, self.rows)
        return column if all(column) else [cell or None for cell in column]

    def _read_cells(self, field: Field) -> Cells:
        at = self._batch.place(field)
        return self._inside(field) if at is None else self._kept(self._batch.column(at))

    def _inside(self, field: Field) -> Cells:
        """A member of JSON or of a logged line in a cell, as in the message made of the row."""
        columns = (
            reduce(nesting.step, steps, self._kept(self._batch.column(self._batch.places[name])))
            for name, *steps in filter(None, field.paths)
            if name in self._batch.places
        )
        return first_found(chain(columns, [[None] * len(self)]))

    def number_cells(self, field: Field) -> Cells:
        at = self._batch.place(field)
        return self.cells(field) if at is None else self._kept(self._batch.numbers(at))

    def blame(self, field: Field, suspects: Flags) -> None:
        if (at := (batch := self._batch).place(field)) is not None:
            for row in np.flatnonzero(suspects & np.isnan(self.numbers(field))).tolist():
                cell, line = self.cell(field, row) or "", batch.offsets[self.rows[row]]
                batch.notation.check_unit(batch.header[at], cell, line)
        super().blame(field, suspects)

    def time_cells(self, field: Field, reader: TimeReader) -> Cells:
        batch = self._batch
        if (at := batch.place(field)) is None or reader.format is not None:
            return self.cells(field)
        column = batch.plain(at)
        if reader.guesses:
            batch.notation.check_times(batch.header[at], column, batch.offsets)
        return self._kept(column)

    def date_cells(self, field: Field, reader: TimeReader) -> Cells:
        column = self.cells(field)
        return column if compact_format(column) else self.time_cells(field, reader)

    def names(self, row: int) -> list[str]:
        return self._batch.header
