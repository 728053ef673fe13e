"""The events in JSON messages: one a message, or one for each element of an array."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from streamboot.ingest import cells, limits
from streamboot.ingest.batches import Blobs, Faults, Frame, Messages, renumbered, taken
from streamboot.ingest.cells import Cells, Texts
from streamboot.ingest.messages import nesting
from streamboot.ingest.messages.documents import PAYLOAD, SCHEMA, TOMBSTONE, Documents, whole
from streamboot.ingest.messages.envelopes import plain_payload
from streamboot.ingest.messages.sharing import Sharing
from streamboot.ingest.paths import Field, Path, spell
from streamboot.ingest.tables import Table, first_found, is_empty, is_full
from streamboot.ingest.times import Read, TimeReader
from streamboot.jit import Flags, Floats, Ints

_MOST_LISTED = 200
_Column = TypeVar("_Column")


def within(field: Field, place: Path) -> Iterator[Path]:
    """A field's paths from the element at `place`, where `data.p` is the `p` of one in `data`."""
    for path in field.paths:
        yield path
        if place and path[: len(place)] == place:
            yield path[len(place) :]


def _names(node: Any, path: Path = ()) -> Iterator[str]:
    node = nesting.opened(node) if path else nesting.parsed(node)
    if isinstance(node, dict) and len(path) < 6:
        if not path and SCHEMA in node and PAYLOAD in node:
            node = node[PAYLOAD] if isinstance(node[PAYLOAD], dict) else {}
        for name, member in node.items():
            yield from _names(member, (*path, name))
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        yield from _names(node[0], (*path, 0) if path else ())
    elif path or node is not None:
        yield spell(path or ((0,) if isinstance(node, list) else ()))


class JsonReader:
    """Makes tables that can give these fields. `each` names an array of events."""

    def __init__(
        self, fields: Sequence[Field], each: Field | None, sharing: Sharing | None = None
    ) -> None:
        self.each, self.sharing = each, sharing or Sharing()
        self.route = each.steps if each else ()
        # An array is the message itself, and not a list of them, if fields name its positions.
        leading = [self.route] if each else [path for field in fields for path in field.paths]
        self.splits = not any(path and isinstance(path[0], int) for path in leading)
        places = [self.route[:length] for length in range(len(self.route) + 1)]
        paths = [(*place, *path) for place in places for f in fields for path in within(f, place)]
        paths.append(self.route)
        paths += [(PAYLOAD, *path) for path in paths]
        self._own = Documents(paths, self.route)
        self.sharing.want(paths, self.route)

    def decode(self, batch: Messages) -> tuple[Cells, Faults]:
        """A fault in a field that only other monitors read is none to this one."""
        shared, values = self.sharing.documents(self.route), batch.values
        documents, faults = self.sharing.once(batch, shared, lambda: shared.decode(values))
        if not (rows := list(faults)):
            return documents, {}
        again, own = self._own.decode(Blobs.of([values[row] for row in rows]))
        documents = documents.copy()
        for row, document in zip(rows, again, strict=True):
            documents[row] = document
        return documents, {rows[at]: why for at, why in own.items()}


class _Scope:
    """For each event, the thing around it that lies at `place`.

    Events may share one, so a column is found for the things, and then spread over the events.
    """

    def __init__(
        self, place: Path, stored: Mapping[Path, Callable[[], Cells]], rows: Ints, owners: Ints
    ) -> None:
        """The things are these `rows` of what is `stored`. `owners` says which each event has."""
        self.place, self._stored, self._rows, self._owners = place, stored, rows, owners
        self._reached: dict[Path, Cells] = {}

    @classmethod
    def of(cls, place: Path, nodes: Cells, owners: Ints | None = None) -> "_Scope":
        rows = np.arange(len(nodes))
        return cls(place, {(): lambda: nodes}, rows, rows if owners is None else owners)

    def select(self, events: Flags | Ints) -> "_Scope":
        used, owners = renumbered(self._owners[events], len(self._rows))
        return _Scope(self.place, self._stored, self._rows[used], owners)

    def cells(self, path: Path = ()) -> Cells:
        return taken(self._reach(path), self._owners)

    def envelopes(self) -> Iterator["_Scope"]:
        """The payloads, if any message is one of Kafka Connect's."""
        if not is_empty(schemas := self._reach((SCHEMA,))):
            pairs = zip(schemas, self._reach((PAYLOAD,)), strict=True)
            payloads = [None if schema is None else payload for schema, payload in pairs]
            yield _Scope.of((PAYLOAD,), payloads, self._owners)

    def _reach(self, path: Path) -> Cells:
        if path not in self._reached:
            if path in self._stored:
                found = taken(self._stored[path](), self._rows)
            elif not is_empty(found := self._reach(path[:-1])):
                found = nesting.step(found, path[-1])
            is_payload = path == (PAYLOAD,) and not self.place
            if is_payload and not is_empty(schemas := self._reach((SCHEMA,))):
                found = list(map(plain_payload, schemas, found))
            self._reached[path] = found
        return self._reached[path]


class JsonTable(Table):
    batch: Messages

    def __init__(self, reader: JsonReader, batch: Messages) -> None:
        super().__init__(batch, np.arange(len(batch)))
        self._reader, self._has_all = reader, True
        self._scopes: list[_Scope]  # innermost first
        if isinstance(batch, Frame):
            columns: dict[Path, Any] = {(): lambda: [None] * len(batch), **batch.columns}
            self._scopes = [_Scope((), columns, self.rows, self.rows)]
        else:
            documents, self.faults = reader.decode(batch)
            self._scopes = [_Scope.of((), documents)]
            faults = self.faults | {**batch.undecodable}
            self._refuse({row: why for row, why in faults.items() if why != TOMBSTONE})
            if reader.splits and batch.values.initials.count(b"{") < len(batch):
                self._spread()
        if reader.each:
            self._enter(reader.each, reader.route)

    def _outwards(self, *, rooted: bool) -> Iterator[_Scope]:
        """Envelopes come last, so that messages which have all their fields are not searched."""
        yield from self._scopes[-1:] if rooted else self._scopes
        yield from self._scopes[-1].envelopes()

    def _enter(self, each: Field, route: Path) -> None:
        """Go down to the events, spreading out every array on the way that is not indexed."""
        for length, step in enumerate(route, 1):
            outer = self._outwards(rooted=True) if length == 1 else self._scopes[:1]
            nodes = first_found(scope.cells((step,)) for scope in outer)
            self._scopes.insert(0, _Scope.of(route[:length], nesting.all_parsed(nodes)))
            if length == len(route) or isinstance(route[length], str):
                self._spread()
        if not is_full(nodes := self._scopes[0].cells()):
            for at in (at for at, node in enumerate(nodes) if node is None):
                self.faults.setdefault(at, ("missing_field", self.absence(at, each)))

    def _spread(self) -> None:
        """Where the innermost scope is an array, make an event of each element."""
        inner, *outer = self._scopes
        if list not in (kinds := set(map(type, nodes := inner.cells()))):
            return
        if len(kinds) > 1:
            nodes = [node if type(node) is list else (node,) for node in nodes]
        sizes = np.fromiter(map(len, nodes), np.int64, len(nodes))
        if len(long := np.flatnonzero(np.bincount(self.rows, sizes) > limits.EVENTS_PER_MESSAGE)):
            detail = f"the message has more than {limits.EVENTS_PER_MESSAGE} events"
            self._refuse(dict.fromkeys(long.tolist(), ("too_large", detail)))
            self._spread()
            return
        owners = np.arange(len(nodes)).repeat(sizes)
        elements = _Scope.of(inner.place, list(chain.from_iterable(nodes)))
        self._scopes = [elements, *(scope.select(owners) for scope in outer)]
        self.faults = {int(owners.searchsorted(at)): why for at, why in self.faults.items()}
        self.rows = self.rows[owners]

    def keep(self, kept: Flags) -> None:
        super().keep(kept)
        self._scopes, self._has_all = [scope.select(kept) for scope in self._scopes], False

    def _candidates(self, field: Field) -> Iterator[Cells]:
        for scope in self._outwards(rooted=field.rooted):
            for path in within(field, scope.place):
                column = scope.cells(path)
                if not path:  # a bare value
                    column = [c if isinstance(c, str | int | float) else None for c in column]
                yield column
        if field.header:
            found = self.batch.header(field.header).tolist()
            texts = {data: None if data is None else cells.bytes_text(data) for data in set(found)}
            yield [texts[found[row]] for row in self.rows.tolist()]

    def _read_cells(self, field: Field) -> Cells:
        return first_found(self._candidates(field))

    def _shared(self, read: Callable[[], _Column], *task: Hashable) -> _Column:
        """With the other monitors' tables, as long as this has dropped no event."""
        if not self._has_all:
            return read()
        task += self._reader.route, self._reader.splits
        return self._reader.sharing.once(self.batch, task, read)

    def distinct(self, field: Field) -> Texts:
        return self._shared(partial(super().distinct, field), "texts", field)

    def _read_numbers(self, field: Field) -> Floats:
        return self._shared(partial(super()._read_numbers, field), "numbers", field)

    def times(self, field: Field, reader: TimeReader) -> Read:
        read = self._shared(partial(super().times, field, reader), reader.settings, field)
        return Read(read.times.copy(), read.faults, read.repeated.copy())

    def names(self, row: int) -> list[str]:
        return list(islice(_names(whole(self.batch.values[row])), _MOST_LISTED))
