"""`unique`: the identities of each series' recent events, which take room only as they come.

A series' *ring* is the place of its next identity, then the identities, then the times at which
the ring's two halves began. It is cut short, as if the rest were zeros, until it is half full.
"""

import numpy as np

from streamboot.jit import Floats, Ints, compiled, inlined
from streamboot.jit.ragged import Ragged
from streamboot.series.arena import HELD_WORDS, ROOM, SIZE, START, Arena, reserve
from streamboot.state.sections import Sections, damaged
from streamboot.state.store import Writes
from streamboot.state.table import Table

RECENT_EVENTS = 1000
_HALF = RECENT_EVENTS // 2
_HALF_AGO, _REACH, _WHOLE = range(1 + RECENT_EVENTS, 4 + RECENT_EVENTS)
_WORD_BYTES = 11  # with the arena's slack

NO_RINGS = Arena(np.empty(0), np.empty((0, 1, 3), np.int64), np.zeros(3, np.int64))


@inlined
def _ring(rings: Arena, slot: int) -> Floats:
    start = rings.extents[slot, 0, START]
    return rings.words[start : start + rings.extents[slot, 0, SIZE]]


@compiled
def repeats(rings: Arena, slot: int, identity: float, time: int, remember: bool) -> bool:
    """It counts, since a loop that never stops early runs on vectors. 0 is known to be new."""
    if not identity:
        return False
    ring = _ring(rings, slot)
    found, place, known = 0, int(ring[0]), ring[1:_HALF_AGO]
    for at in range(len(known)):
        found += known[at] == identity
    if remember and not found:
        known[place], ring[0] = identity, (place + 1) % RECENT_EVENTS
        if place % _HALF == 0 and known[1]:
            ring[_REACH] = ring[_HALF_AGO]
            ring[_HALF_AGO] = time
    return found > 0


@compiled
def is_out_of_reach(rings: Arena, slot: int, time: int) -> bool:
    """Whether the identities of events as old as this may have been forgotten."""
    ring = _ring(rings, slot)
    return bool(len(ring) == _WHOLE and 0.0 != ring[_REACH] > time)


@compiled
def _lengthen(rings: Arena, slots: Ints, more: Ints) -> None:
    for row, slot in enumerate(slots):
        end = reserve(rings, slot, 0, more[row])
        rings.words[end : end + more[row]] = 0.0
        rings.extents[slot, 0, SIZE] += more[row]


class Identities:
    """One of a table's `buffers`. A ring is stored in its key's head."""

    def __init__(self, table: Table) -> None:
        self._extents = table.declare("recent events", np.int64, (1, 3), "buffer")
        self._arena = Arena(np.empty(0), self._extents.rows, np.zeros(3, np.int64))
        table.buffers.append(self)
        table.before_clearing.append(self._release)

    @property
    def _rings(self) -> Arena:
        return self._arena._replace(extents=self._extents.rows)

    def _release(self, slots: Ints) -> None:
        self._rings.release(slots)
        self._arena = self._rings.trimmed()

    def _at_least(self, slots: Ints, sizes: Ints) -> Arena:
        sizes, now = np.where(sizes > _HALF, _WHOLE, sizes), self._extents.rows[slots, 0, SIZE]
        short = sizes > now
        self._arena = self._rings.with_room(2 * int(sizes[short].sum()))
        _lengthen(self._arena, slots[short], (sizes - now)[short])
        return self._arena

    def with_room(self, slots: Ints, events: Ints) -> Arena:
        """The rings, in which each of some series can remember so many more events."""
        extents, used = self._extents.rows[slots, 0], np.zeros(len(slots), np.int64)
        begun = extents[:, SIZE] > 0
        used[begun] = self._arena.words[extents[begun, START]]
        return self._at_least(slots, 2 + used + events)

    @property
    def nbytes(self) -> int:
        return _WORD_BYTES * int(self._arena.usage[HELD_WORDS])

    def sizes(self, slots: Ints) -> Ints:
        return np.asarray(_WORD_BYTES * self._extents.rows[slots, 0, ROOM])

    def unsaved_bytes(self, slots: Ints) -> int:
        return 8 * int(self._extents.rows[slots, 0, SIZE].sum())

    def upgraded(self, heads: list[bytes]) -> list[bytes]:
        return heads

    def encode(self, keys: list[str], slots: Ints) -> tuple[Sections, Writes]:
        extents = 8 * self._extents.rows[slots, 0]
        rings = Ragged(self._arena.words.view(np.uint8), extents[:, START], extents[:, SIZE])
        return {self._extents.name: rings}, {}

    def decode(self, keys: list[str], slots: Ints, sections: Sections) -> Ints:
        section = sections[self._extents.name]
        if (section.lengths > 8 * _WHOLE).any():
            raise damaged("a key has too many stored identities")
        rings = self._at_least(slots, -(-section.lengths // 8))
        section.copy_to(rings.words.view(np.uint8), 8 * rings.extents[slots, 0, START])
        return slots[:0]

    def deletions(self, keys: list[str], slots: Ints) -> Writes:
        return {}
