"""The stored form of series. docs/state-format.md is its specification.

A quiet key is one small record, its head. A busy key's closed panes are records of their own, so
that saving it rewrites only what has changed.
"""

import numpy as np

from streamboot.jit import Flags, Ints, Structs
from streamboot.jit.ragged import Ragged, joined
from streamboot.series.arena import FOLDED, TAIL
from streamboot.series.engine import Engine
from streamboot.series.stored.buffers import (
    Pieces,
    fill_buffers,
    fill_memories,
    memories,
    unsaved_pieces,
)
from streamboot.series.stored.grace import WaitingRecords
from streamboot.series.stored.version_1 import load_version_1, upgraded_heads
from streamboot.state.names import HEAD, PANE, monitor_prefix, part_name
from streamboot.state.sections import (
    FORMAT_VERSION,
    Section,
    check_version,
    damaged,
    join_sections,
    nonzero_rows,
    rows_like,
    split_sections,
)
from streamboot.state.store import Store, Writes


class Codec:
    """Moves one monitor's series between an engine's slots and a store."""

    def __init__(self, monitor: str, engine: Engine, store: Store) -> None:
        self._prefix, self._engine, self._store = monitor_prefix(monitor), engine, store
        self._waiting = WaitingRecords(self._prefix, engine, store)
        self.head_prefix = self._prefix + HEAD
        engine.arrays.add("records", np.uint8, (engine.plan.panes,), Section.RECORDS)

    def _head_names(self, keys: list[str]) -> list[bytes]:
        prefix = self.head_prefix
        return [prefix + key.encode() for key in keys]

    def _pane_names(self, keys: list[str], rows: Ints, kinds: Ints, rings: Ints) -> list[bytes]:
        places = zip(rows.tolist(), kinds.tolist(), rings.tolist(), strict=True)
        return [part_name(self._prefix, PANE[kind], keys[row], ring) for row, kind, ring in places]

    def _stored_panes(self, slots: Ints) -> tuple[Ints, Ints, Ints]:
        """The row, kind and ring of each pane record that these series have."""
        records = self._engine.arrays["records"][slots]
        rows, kinds, rings = np.nonzero(np.stack([records >> k & 1 for k in (TAIL, FOLDED)], 1))
        return rows, kinds, rings

    def peek(self, heads: list[bytes]) -> dict[str, Structs]:
        """The fixed fields of stored heads, by the names of their arrays."""
        return self._fields(split_sections(upgraded_heads(self._engine, heads)))

    def _fields(self, sections: dict[Section, Ragged]) -> dict[str, Structs]:
        arrays = self._engine.arrays
        return {n: rows_like(arrays[n], sections[tag]) for tag, n in arrays.sections.items()}

    def size(self, slots: Ints) -> int:
        """At most how many bytes `save` would write, leaving out events that wait for `grace`."""
        arrays = self._engine.arrays
        weights, tails, pieces = unsaved_pieces(
            self._engine, slots, arrays["records"], commit=False
        )
        parts = (weights, tails, pieces.contents, memories(self._engine, slots))
        varying = sum(part.lengths.sum() for part in parts)
        return int(len(slots) * self.head_bytes + varying + len(pieces.rows))

    @property
    def head_bytes(self) -> int:
        """Of a head's fixed fields, if none is left out."""
        arrays = self._engine.arrays
        return 16 + sum(5 + arrays[name][:1].nbytes for name in arrays.sections.values())

    def save(self, keys: list[str], slots: Ints) -> None:
        """Store what has changed of these series."""
        arrays = self._engine.arrays
        weights, tails, pieces = unsaved_pieces(self._engine, slots, arrays["records"], commit=True)
        sections = {
            tag: nonzero_rows(arrays[n].take(slots, 0)) for tag, n in arrays.sections.items()
        }
        sections[Section.MEMORY] = memories(self._engine, slots)
        heads = join_sections(
            len(slots), sections | {Section.WEIGHTS: weights, Section.TAIL: tails}
        )
        writes = Writes(zip(self._head_names(keys), heads, strict=True))
        if len(pieces.rows):
            panes = joined(len(pieces.rows), [bytes([FORMAT_VERSION]), pieces.contents]).tolist()
            names = self._pane_names(keys, *pieces[:3])
            writes.update(zip(names, (p if len(p) > 1 else None for p in panes), strict=True))
        self._store.put(writes | self._waiting.changes(keys, slots))

    def load(self, keys: list[str], slots: Ints) -> tuple[Flags, Ints]:
        """Fill freshly reset slots. Returns which of the keys were stored, and the slots of those
        that were converted from an earlier format.
        """
        engine, stored = self._engine, self._store.get(self._head_names(keys))
        found = np.array([head is not None for head in stored], np.bool_)
        if not found.any():
            return found, slots[:0]
        keys, slots = [keys[row] for row in np.flatnonzero(found).tolist()], slots[found]
        sections = split_sections(upgraded_heads(engine, [h for h in stored if h is not None]))
        for name, rows in self._fields(sections).items():
            engine.arrays[name][slots] = rows
        places = self._stored_panes(slots)
        panes = self._store.get(self._pane_names(keys, *places)) if len(places[0]) else []
        if not all(panes):
            raise damaged("a stored pane is missing")
        contents = Ragged.of([pane for pane in panes if pane])
        for version in np.unique(contents.data[contents.starts]).tolist():
            check_version(version)
        contents = Ragged(contents.data, contents.starts + 1, contents.lengths - 1)
        weights, tails = sections[Section.WEIGHTS], sections[Section.TAIL]
        fill_buffers(engine, slots, weights, tails, Pieces(*places, contents))
        fill_memories(engine, slots, sections[Section.MEMORY])
        blocks = sections[Section.VERSION_1_BLOCK]
        if len(old := np.flatnonzero(blocks.lengths)):
            names = [keys[row] for row in old.tolist()]
            load_version_1(engine, self._store, self._prefix, names, slots[old], blocks.select(old))
        self._waiting.load(keys, slots)
        return found, slots[old]

    def delete(self, keys: list[str], slots: Ints) -> None:
        names = self._head_names(keys) + self._pane_names(keys, *self._stored_panes(slots))
        self._store.put(dict.fromkeys(names) | self._waiting.deletions(keys, slots))
