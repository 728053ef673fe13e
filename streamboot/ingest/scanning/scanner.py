"""One pass over a batch for all the monitors that read it, and its result as a table."""

import weakref
from collections.abc import Callable, Collection, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamboot.ingest import cells
from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.cells import Cells, Texts
from streamboot.ingest.messages.documents import SCHEMA
from streamboot.ingest.messages.events import field_names
from streamboot.ingest.paths import Field, Path
from streamboot.ingest.scanning import dictionary, scalars
from streamboot.ingest.scanning.memory import padded
from streamboot.ingest.scanning.scalars import Scalars
from streamboot.ingest.scanning.structure import Spans, Tree, can_follow, find
from streamboot.ingest.tables import Table
from streamboot.ingest.times import UNREAD, Read, TimeReader
from streamboot.jit import Flags, Floats, Ints

_Result = TypeVar("_Result")
_DECODER = msgspec.json.Decoder()


def distinct_blobs(blobs: Blobs) -> tuple[Ints, Ints, bytes]:
    """Each row's code, the first row of each code, and those rows' bytes as lines."""
    spans = np.empty((len(blobs), 2), np.int32)
    spans[:, 0], spans[:, 1] = blobs.starts, blobs.starts + blobs.lengths
    codes, firsts = dictionary.encode(data := padded(blobs.data), spans)
    return codes, firsts, dictionary.gather(data, spans, firsts, b"", b"\n")


class Scan:
    """The columns of a batch, each made once. They have a place for every row, accepted or not."""

    def __init__(self, tree: Tree, values: Blobs) -> None:
        self._tree, self._data = tree, padded(values.data)
        self._spans, self._met, accepted = find(tree, self._data, values.starts, values.lengths)
        self.accepted, self.declined = accepted.nonzero()[0], (~accepted).nonzero()[0]
        self._found: dict[Field, Spans] = {}
        self._scalars: dict[Field, Scalars] = {}
        self._texts: dict[Field, Texts] = {}

    def spans(self, field: Field) -> Spans:
        """Row by row, those of the first of the field's paths that holds something."""
        if field not in self._found:
            nodes = (self._tree.numbers[path] for path in field.paths if path)
            # The root has no spans of its own, so it serves for a field that nobody has.
            found, *others = [self._spans[n] for n in nodes if self._met[n]] or [self._spans[0]]
            for other in others:
                found = np.where(found[:, 1:] > 0, found, other)
            self._found[field] = found
        return self._found[field]

    def _listed(self, field: Field, rows: Ints) -> bytes:
        return b"[%s]" % dictionary.gather(self._data, self.spans(field), rows, b"null", b",")

    def cells(self, field: Field, rows: Ints) -> Cells:
        found: Cells = _DECODER.decode(self._listed(field, rows))
        return found

    def scalars(self, field: Field) -> Scalars:
        if field not in self._scalars:
            self._scalars[field] = scalars.parse(self._data, self.spans(field))
        return self._scalars[field]

    def texts(self, field: Field) -> Texts:
        if field not in self._texts:
            codes, firsts = dictionary.encode(self._data, self.spans(field))
            spelt = _DECODER.decode(listed := self._listed(field, firsts))
            texts = Texts(cells.texts(spelt), codes)
            # 42 and "42" are one text, and so are the spellings of an accent.
            unchanged = texts.names is spelt and b"\\" not in listed
            self._texts[field] = texts if unchanged else texts.merged()
        return self._texts[field]


class Scanner:
    """Shared by the monitors of a pipeline. It keeps a batch's scan as long as the batch lives."""

    def __init__(self) -> None:
        self._wanted: dict[Path, None] = {}
        self._batch: Callable[[], Messages | None] = lambda: None
        self._results: dict[Hashable, Any] = {}

    def register(self, fields: Collection[Field]) -> bool:
        """Find these fields too, and say whether that can be done."""
        paths = [path for field in fields for path in field.paths if path]
        in_headers = any(field.header for field in fields)
        if in_headers or not all(map(can_follow, paths)):
            return False
        self._wanted |= dict.fromkeys(paths)
        self._results.clear()
        vars(self).pop("_tree", None)
        return True

    @cached_property
    def _tree(self) -> Tree:
        return Tree.of(self._wanted, declined=[(SCHEMA,)])

    def once(self, batch: Messages, task: Hashable, work: Callable[[], _Result]) -> _Result:
        """What `work` gives, which is called once for each batch and task."""
        if self._batch() is not batch:
            results = self._results = {}
            self._batch = weakref.ref(batch, lambda _: results.clear())
        if task not in self._results:
            self._results[task] = work()
        return cast(_Result, self._results[task])

    def scan(self, batch: Messages) -> Scan:
        return self.once(batch, Scan, lambda: Scan(self._tree, batch.values))


class ScannedTable(Table):
    """The messages that the scanner accepted. Cells that its kernels cannot read go to msgspec."""

    def __init__(self, batch: Messages, scan: Scan) -> None:
        super().__init__(batch, scan.accepted)
        self._scan = scan
        self._columns: dict[Field, Cells] = {}

    def keep(self, kept: Flags) -> None:
        super().keep(kept)
        self._columns = {}

    def _own(self, column: NDArray[Any]) -> NDArray[Any]:
        return column if len(column) == len(self.rows) else column[self.rows]

    def cells(self, field: Field) -> Cells:
        if field not in self._columns:
            self._columns[field] = self._scan.cells(field, self.rows)
        return self._columns[field]

    def cell(self, field: Field, at: int) -> Any:
        return self._scan.cells(field, self.rows[at : at + 1])[0]

    def _number_cells_at(self, field: Field, places: Ints) -> Cells:
        return self._scan.cells(field, self.rows[places])

    def names(self, row: int) -> list[str]:
        return field_names(self.batch.raw(row))

    def _present(self, field: Field) -> Flags:
        return self._own(self._scan.spans(field)[:, 1] > 0)

    def _distinct(self, field: Field) -> Texts:
        names, codes = self._scan.texts(field)
        return Texts(names, self._own(codes))

    def _read_numbers(self, field: Field) -> Floats:
        forms, numbers, _, seen = self._scan.scalars(field)
        numbers = self._own(numbers)
        if seen & scalars.OTHER:
            unread, numbers = np.flatnonzero(self._own(forms) == scalars.OTHER), numbers.copy()
            numbers[unread] = cells.numbers(self._number_cells_at(field, unread))
        return numbers

    def times(self, field: Field, reader: TimeReader) -> Read:
        if reader.format is not None or not len(self):
            return super().times(field, reader)
        forms, numbers, integers, seen = self._scan.scalars(field)
        if seen == scalars.INTEGER:
            times = reader.counts(self._own(integers))
        elif seen == scalars.ZONED_TIME:
            times = self._own(integers).copy()
        else:
            forms, integers = self._own(forms), self._own(integers)
            times = np.where(forms == scalars.ZONED_TIME, integers, UNREAD)
            if seen & scalars.LOCAL_TIME:
                times = np.where(forms == scalars.LOCAL_TIME, reader.local(integers), times)
            for form, counts in (scalars.INTEGER, integers), (scalars.FRACTION, self._own(numbers)):
                if (chosen := forms == form).any():
                    times[chosen] = reader.counts(counts[chosen])
        unread = (times == UNREAD).nonzero()[0]
        if not len(unread):
            return Read(times, {}, {})
        times[unread], faults, repeated = reader.read(self._scan.cells(field, self.rows[unread]))
        places = unread.tolist()
        return Read(
            times,
            {places[at]: fault for at, fault in faults.items()},
            {places[at]: later for at, later in repeated.items()},
        )

    def remainders(self, field: Field) -> Floats:
        forms, numbers, integers, _ = self._scan.scalars(field)
        whole = self._own((forms == scalars.INTEGER) & (np.abs(numbers) < 2.0**63))
        rounded = np.where(whole, self._own(numbers), 0).astype(np.int64)
        found = np.where(whole, self._own(integers) - rounded, 0.0)
        others = np.flatnonzero(~whole & (np.abs(self.numbers(field)) >= 2**53))
        found[others] = cells.remainders(self._number_cells_at(field, others))
        return found
