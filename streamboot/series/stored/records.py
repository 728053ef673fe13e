"""What `state` asks of the series' buffers: their sizes, and their sections and records."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from streamboot.bootstrap.memory import MEMORY_SIZES
from streamboot.jit import Ints
from streamboot.jit.ragged import Ragged, joined
from streamboot.series.arena import FOLDED, HELD_WORDS, MISSED, PAST, ROOM, TAIL
from streamboot.series.engine import Engine
from streamboot.series.misses import ENTRY_WORDS
from streamboot.series.stored.buffers import (
    Pieces,
    buffers_of,
    fill_buffers,
    fill_whole,
    unsaved_pieces,
)
from streamboot.series.stored.version_1 import load_version_1, upgraded_heads
from streamboot.state.names import FOLDED_PANE, TAIL_PANE, WAITING, monitor_prefix, part_name
from streamboot.state.sections import FORMAT_VERSION, Sections, check_version, damaged
from streamboot.state.store import Store, Writes

_EVENTS_PER_RECORD = 4096  # keeps a record far below Kafka's size limit
_WORD_BYTES = 11  # with the arena's slack
_KINDS = {FOLDED: FOLDED_PANE, TAIL: TAIL_PANE}
_WHOLE = {"memory": PAST, "misses": MISSED}
_OF_STRETCH = {"stretch tail": TAIL, "stretch pane": FOLDED, "stretch misses": MISSED}


class SeriesRecords:
    """A busy key's closed panes are records of their own, each written once.

    All of a comparison's newest `stretch` goes in its key's head.
    """

    def __init__(self, monitor: str, engine: Engine, stretch: Engine | None, store: Store) -> None:
        self._whole = {engine: _WHOLE} | ({stretch: _OF_STRETCH} if stretch else {})
        self._prefix, self._engine, self._store = monitor_prefix(monitor), engine, store
        self._waiting = _WaitingRecords(self._prefix, engine, store)
        self._records = engine.table.declare("records", np.uint8, (engine.plan.panes,))
        self.typical_bytes = _WORD_BYTES * engine.plan.panes * engine.plan.pane_words

    @property
    def nbytes(self) -> int:
        return _WORD_BYTES * sum(int(each.state.arena.usage[HELD_WORDS]) for each in self._whole)

    def sizes(self, slots: Ints) -> Ints:
        rooms = (each.state.arena.extents[slots, :, ROOM].sum(1) for each in self._whole)
        return np.asarray(_WORD_BYTES * sum(rooms))

    def _whole_buffers(self, slots: Ints) -> Sections:
        """The small buffers that go in the heads as they are."""
        return {
            name: buffers_of(engine, slots, kind)
            for engine, kinds in self._whole.items()
            for name, kind in kinds.items()
        }

    def _pane_names(self, keys: list[str], rows: Ints, kinds: Ints, rings: Ints) -> list[bytes]:
        places = zip(rows.tolist(), kinds.tolist(), rings.tolist(), strict=True)
        return [
            part_name(self._prefix, _KINDS[kind], keys[row], ring) for row, kind, ring in places
        ]

    def _stored_panes(self, slots: Ints) -> tuple[Ints, Ints, Ints]:
        """The row, kind and ring of each pane record that these series have."""
        records = self._records.rows[slots]
        rows, kinds, rings = np.nonzero(np.stack([records >> k & 1 for k in (TAIL, FOLDED)], 1))
        return rows, kinds, rings

    def unsaved_bytes(self, slots: Ints) -> int:
        engine = self._engine
        weights, tails, pieces = unsaved_pieces(engine, slots, self._records.rows, commit=False)
        parts = (weights, tails, pieces.contents, *self._whole_buffers(slots).values())
        waiting = self._waiting.nbytes(slots)
        return int(sum(part.lengths.sum() for part in parts) + len(pieces.rows) + waiting)

    def upgraded(self, heads: list[bytes]) -> list[bytes]:
        return upgraded_heads(self._engine, heads)

    def encode(self, keys: list[str], slots: Ints) -> tuple[Sections, Writes]:
        engine, writes = self._engine, self._waiting.changes(keys, slots)
        weights, tails, pieces = unsaved_pieces(engine, slots, self._records.rows, commit=True)
        if len(pieces.rows):
            panes = joined(len(pieces.rows), [bytes([FORMAT_VERSION]), pieces.contents]).tolist()
            names = self._pane_names(keys, *pieces[:3])
            writes.update(zip(names, (p if len(p) > 1 else None for p in panes), strict=True))
        return self._whole_buffers(slots) | {"weights": weights, "tail": tails}, writes

    def decode(self, keys: list[str], slots: Ints, sections: Sections) -> Ints:
        engine, places = self._engine, self._stored_panes(slots)
        panes = self._store.get(self._pane_names(keys, *places)) if len(places[0]) else []
        if not all(panes):
            raise damaged("a stored pane is missing")
        contents = Ragged.of([pane for pane in panes if pane])
        for version in np.unique(contents.data[contents.starts]).tolist():
            check_version(version)
        contents = Ragged(contents.data, contents.starts + 1, contents.lengths - 1)
        pieces = Pieces(*places, contents)
        fill_buffers(engine, slots, sections["weights"], sections["tail"], pieces)
        if not np.isin(sections["memory"].lengths, (0, *MEMORY_SIZES)).all():
            raise damaged("a stored memory has the wrong size")
        if (sections["misses"].lengths % (8 * ENTRY_WORDS)).any():
            raise damaged("the stored counts of misses have the wrong size")
        for each, kinds in self._whole.items():
            for name, kind in kinds.items():
                fill_whole(each, slots, kind, sections[name])
        blocks = sections["version 1 block"]
        if len(old := np.flatnonzero(blocks.lengths)):
            names = [keys[row] for row in old.tolist()]
            self._records.rows[slots[old]] = load_version_1(
                engine, self._store, self._prefix, names, slots[old], blocks.select(old)
            )
        self._waiting.load(keys, slots)
        return slots[old]

    def deletions(self, keys: list[str], slots: Ints) -> Writes:
        names = self._pane_names(keys, *self._stored_panes(slots))
        return dict.fromkeys(names) | self._waiting.deletions(keys, slots)


class _WaitingRecords:
    """Of the events that wait out `grace`."""

    def __init__(self, prefix: bytes, engine: Engine, store: Store) -> None:
        self._prefix, self._engine, self._store = prefix, engine, store
        self._event = np.dtype([("stamps", "<i8", 3), ("values", "<f8", (engine.ordering.width,))])
        self._stored = engine.table.declare("stored waiting", np.int64, place="memory")

    def _names(self, key: str, events: int) -> list[bytes]:
        parts = range(-(-events // _EVENTS_PER_RECORD))
        return [part_name(self._prefix, WAITING, key, part) for part in parts]

    def nbytes(self, slots: Ints) -> int:
        return int(self._engine.state.series["waiting"][slots].sum()) * self._event.itemsize

    def deletions(self, keys: list[str], slots: Ints) -> Writes:
        stored = self._stored.rows[slots]
        rows = np.flatnonzero(stored).tolist()
        return {name: None for row in rows for name in self._names(keys[row], int(stored[row]))}

    def changes(self, keys: list[str], slots: Ints) -> Writes:
        engine, writes = self._engine, self.deletions(keys, slots)
        counts = self._stored.rows[slots] = engine.state.series["waiting"][slots]
        if not len(rows := np.flatnonzero(counts)):
            return writes
        events = np.empty(int(counts.sum()), self._event)
        events["stamps"], events["values"] = engine.ordering.waiting_events(slots)
        version, ends = bytes([FORMAT_VERSION]), counts[rows].cumsum().tolist()
        for row, count, end in zip(rows.tolist(), counts[rows].tolist(), ends, strict=True):
            for part, name in enumerate(self._names(keys[row], count)):
                some = events[end - count + part * _EVENTS_PER_RECORD : end][:_EVENTS_PER_RECORD]
                writes[name] = version + some.tobytes()
        return writes

    def load(self, keys: list[str], slots: Ints) -> None:
        engine = self._engine
        counts = self._stored.rows[slots] = engine.state.series["waiting"][slots]
        rows = np.flatnonzero(counts).tolist()
        if not (parts := [self._names(keys[row], int(counts[row])) for row in rows]):
            return
        records = iter(self._store.get([name for names in parts for name in names]))
        found = (
            self._joined(islice(records, len(names)), count)
            for names, count in zip(parts, counts[rows].tolist(), strict=True)
        )
        events = np.frombuffer(b"".join(found), self._event)
        engine.ordering.refill(slots, events["stamps"], events["values"])

    def _joined(self, records: Iterable[bytes | None], count: int) -> bytes:
        """The `count` events of one series."""
        parts = []
        for record in filter(None, records):
            check_version(record[0])
            parts.append(record[1:])
        if len(data := b"".join(parts)) == count * self._event.itemsize:
            return data
        if len(data) != count * 8 * (3 + self._engine.inputs):
            raise damaged("some events that were waiting out grace are missing")
        # Before version 4 they had passed `unique` already, and an identity of 0 says so.
        return np.pad(np.frombuffer(data, "<i8").reshape(count, -1), ((0, 0), (0, 1))).tobytes()
