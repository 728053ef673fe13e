"""Events as rows whose columns are fetched on demand, and what is wrong with some of them."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Mapping
from difflib import get_close_matches
from functools import lru_cache
from itertools import repeat
from operator import is_not
from typing import Any

import numpy as np

from streamboot.ingest import cells
from streamboot.ingest.batches import Batch, Blobs, Faults, Messages, Reject
from streamboot.ingest.cells import Cells, Texts
from streamboot.ingest.paths import Field
from streamboot.ingest.quoting import Quoting
from streamboot.ingest.times import Read, TimeReader
from streamboot.jit import Flags, Floats, Ints

_MOST_NAMES = 40
_ANY_TIME = TimeReader()


@lru_cache(maxsize=256)
def _absence(wanted: str, names: tuple[str, ...]) -> Quoting:
    if wanted in names:
        return Quoting(empty := f"the field {wanted!r} is null or empty", empty)
    spelt = {name.lower(): name for name in names}
    close = [name for name in names if name.endswith(f".{wanted}")]
    close += [spelt[name] for name in get_close_matches(wanted.lower(), spelt, n=1)]
    guess = f" (did you mean {close[0]!r}?)" if close else ""
    listed = ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
    bare = f"no field {wanted!r}{guess}"
    return Quoting(f"{bare}; the record has {listed or 'no fields'}", bare)


class Table(ABC):
    """`rows` are the events' records in `batch`. `faults` holds the first that each event has."""

    def __init__(self, batch: Batch, rows: Ints) -> None:
        self.batch, self.rows = batch, rows
        self.faults: Faults = {}
        self.refused: list[Reject] = []
        """Records that could not be read at all, and so have no rows."""
        self.clock = _ANY_TIME
        """Reads the times in expressions."""
        self._cells: dict[Field, Cells] = {}
        self._moments: dict[Field, Read] = {}
        self._numbers: dict[Field, Floats] = {}
        self._absences: dict[tuple[int, Field], str] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @abstractmethod
    def _read_cells(self, field: Field) -> Cells: ...

    @abstractmethod
    def names(self, row: int) -> list[str]:
        """The fields that a record has."""

    def keep(self, kept: Flags) -> None:
        """Drop the other events."""
        if self.faults:
            places = np.cumsum(kept) - 1
            self.faults = {int(places[at]): why for at, why in self.faults.items() if kept[at]}
        self.rows, self._cells, self._moments = self.rows[kept], {}, {}
        self._numbers = {field: column[kept] for field, column in self._numbers.items()}

    def _refuse(self, faults: Faults) -> None:
        """Give up whole records."""
        if faults:
            self.refused += [self.batch.reject(row, *why) for row, why in sorted(faults.items())]
            self.keep(~np.isin(self.rows, list(faults)))

    def cells(self, field: Field) -> Cells:
        if field not in self._cells:
            topic = field.text == "$topic" and self.batch.topic
            self._cells[field] = [topic] * len(self) if topic else self._read_cells(field)
        return self._cells[field]

    def number_cells(self, field: Field) -> Cells:
        return self.cells(field)

    def time_cells(self, field: Field, reader: TimeReader) -> Cells:
        return self.cells(field)

    def cell(self, field: Field, at: int) -> Any:
        return self.cells(field)[at]

    def date_cells(self, field: Field, reader: TimeReader) -> Cells:
        """Of a field that is known to hold dates, and not counts."""
        return self.cells(field)

    def times(self, field: Field, reader: TimeReader) -> Read:
        return reader.read(self.time_cells(field, reader))

    def moments(self, field: Field) -> Read:
        """Times in the form of the monitor's own, or else in any that needs no setting."""
        if field not in self._moments:
            read = self.times(field, self.clock)
            if read.faults and not self.clock.guesses:
                zone, places = self.clock.zone, list(read.faults)
                others = [self.cell(field, at) for at in places]
                again = TimeReader(zone=zone.name if zone else None).read(others)
                read.times[places] = again.times
                read.repeated.update({places[at]: later for at, later in again.repeated.items()})
                read = read._replace(faults={places[at]: why for at, why in again.faults.items()})
            self._moments[field] = read
        return self._moments[field]

    def _read_numbers(self, field: Field) -> Floats:
        return cells.numbers(self.number_cells(field))

    def numbers(self, field: Field) -> Floats:
        if field not in self._numbers:
            self._numbers[field] = self._read_numbers(field)
        return self._numbers[field]

    def texts(self, field: Field) -> Cells:
        return cells.texts(self.cells(field))

    def distinct(self, field: Field) -> Texts:
        column = self.cells(field)
        if not (cells.uniform(column, str | None) or cells.uniform(column, int | None)):
            return Texts.of(cells.texts(column))  # 1, 1.0 and true are equal, but not as text
        distinct, codes = Texts.of(column)
        names = cells.texts(distinct)
        return Texts(names, codes) if names is distinct else Texts(names, codes).merged()

    def present(self, field: Field) -> Flags:
        column = self.cells(field)
        if is_empty(column):
            return np.zeros(len(self), np.bool_)
        return np.fromiter(map(is_not, column, repeat(None)), np.bool_, len(self))

    def absence(self, at: int, field: Field) -> str:
        """Says that an event lacks a field, and which ones its record has."""
        place = int(self.rows[at]), field
        if place not in self._absences:
            names = tuple(name[:100] for name in self.names(place[0]))
            self._absences[place] = _absence(field.text, names)
        return self._absences[place]

    def fail(self, at: int, field: Field, reason: str, detail: str) -> None:
        """Note a fault in an event's field, unless the field is not even there."""
        if at not in self.faults:
            absent = self.cell(field, at) is None
            self.faults[at] = (
                ("missing_field", self.absence(at, field))
                if absent
                else (reason, Quoting(f"{field.text} is {detail}", f"{field.text} cannot be used"))
            )

    def pardon(self, events: Flags, earlier: Container[int]) -> None:
        """Take back these events' faults, except the `earlier` ones."""
        self.faults = {
            at: why for at, why in self.faults.items() if at in earlier or not events[at]
        }

    def blame(self, field: Field, suspects: Flags) -> None:
        """Note a fault for each of these events in which the field is not a number."""
        places = np.flatnonzero(suspects & np.isnan(self.numbers(field)))
        column = self.number_cells(field) if len(places) else []
        for at in places.tolist():
            if cells.number(cell := column[at]) is None:
                self.fail(at, field, "not_a_number", f"{cells.shown(cell)}, not a number")

    def rejects(self) -> Iterator[Reject]:
        """One for each record and reason."""
        yield from self.refused
        grouped: dict[tuple[int, str], list[str]] = {}
        for at, (reason, detail) in sorted(self.faults.items()):
            grouped.setdefault((int(self.rows[at]), reason), []).append(detail)
        for (row, reason), details in grouped.items():
            yield self.batch.reject(row, reason, details[0])._replace(events=len(details))


class Numbers(Table):
    """Parts of expressions that have been computed already, in named blocks of columns."""

    def __init__(self, blocks: Mapping[str, Floats]) -> None:
        rows = np.arange(len(next(iter(blocks.values()))))
        super().__init__(Messages(Blobs.of([]), rows), rows)
        self._blocks = blocks

    @staticmethod
    def field(block: str, column: int) -> Field:
        return Field(block, ((block, column),))

    def _read_numbers(self, field: Field) -> Floats:
        block, column = field.paths[0]
        return self._blocks[str(block)][:, int(column)]

    def _read_cells(self, field: Field) -> Cells:
        return [None] * len(self)

    def names(self, row: int) -> list[str]:
        return []


def is_empty(column: Cells) -> bool:
    return not column or (column[0] is None and column == [None] * len(column))


def is_full(column: Cells) -> bool:
    return all(column) or None not in column


def first_found(columns: Iterator[Cells]) -> Cells:
    """Row by row, the first cell that is not None. Later columns are made only if needed."""
    found = next(columns)
    while not is_full(found) and (column := next(columns, None)) is not None:
        if is_empty(found):
            found = column
        elif not is_empty(column):
            found = [new if old is None else old for old, new in zip(found, column, strict=True)]
    return found
