"""A series' buffers as stored pieces: what goes in its head, and what in records of their own.

A closed pane never changes, so a large one is a record of its own, and is written once.
"""

from typing import NamedTuple

import numpy as np

from streamboot.jit import Ints, Octets, compiled
from streamboot.jit.borrowing import borrowed
from streamboot.jit.ragged import Ragged
from streamboot.series.arena import FOLDED, SIZE, START, TAIL
from streamboot.series.engine import Engine
from streamboot.series.state import Plan, State
from streamboot.series.tail import ENTRY_HEADER, RING, SAVED, entry_end
from streamboot.state.sections import damaged

_MOST_IN_HEAD = 96  # words of tail; a record of its own costs more than rewriting so few
_ROW, _KIND, _RING, _START, _LENGTH = range(5)


class Pieces(NamedTuple):
    """Pane records, each of a series given by its row. One of length 0 is to be deleted."""

    rows: Ints
    kinds: Ints  # TAIL or FOLDED
    rings: Ints
    contents: Ragged


@compiled
def _changes(
    plan: Plan, state: State, slots: Ints, records: Octets, commit: bool
) -> tuple[Ints, Ints]:
    """The start and length of each head's weights and tail, and the records that change.

    Those are in bytes. `records` has a bit for each kind of record that a pane has in the store.
    """
    words, extents, all_series = borrowed((state.arena.words, state.arena.extents, state.series))
    most = 0
    for slot in slots:
        most += extents[slot, TAIL, SIZE] // ENTRY_HEADER
        most += extents[slot, FOLDED, SIZE] // plan.pane_words
        for ring in range(plan.panes):
            most += (records[slot, ring] & 1) + (records[slot, ring] >> 1)
    heads, found, count = np.empty((2, 2, len(slots)), np.int64), np.empty((most, 5), np.int64), 0
    wanted = np.empty(plan.panes, np.uint8)
    for row, slot in enumerate(slots):
        wanted[:] = 0
        for kind in (FOLDED, TAIL):
            at, size = extents[slot, kind, START], extents[slot, kind, SIZE]
            end, at = at + size, at + (plan.weight_words if kind == FOLDED else 0)
            while at < end:
                after = at + plan.pane_words if kind == FOLDED else entry_end(plan, words, at)
                if kind == TAIL and not words[at + SAVED]:
                    is_open = after == end and all_series[slot]["open"] > 0
                    if is_open or size <= _MOST_IN_HEAD:
                        break
                ring = int(words[at + RING])
                wanted[ring] |= 1 << kind
                if not words[at + SAVED]:
                    words[at + SAVED] = commit
                    found[count, _ROW], found[count, _KIND], found[count, _RING] = row, kind, ring
                    found[count, _START], found[count, _LENGTH] = 8 * at, 8 * (after - at)
                    count += 1
                at = after
            if kind == FOLDED:
                at, end = end - size, end - size + min(size, plan.weight_words)
            heads[kind, 0, row], heads[kind, 1, row] = 8 * at, 8 * (end - at)
        for ring in range(plan.panes):
            if records[slot, ring] == wanted[ring]:
                continue
            for kind in (FOLDED, TAIL):
                if (records[slot, ring] & ~wanted[ring]) >> kind & 1:
                    found[count, _ROW], found[count, _KIND], found[count, _RING] = row, kind, ring
                    found[count, _START] = found[count, _LENGTH] = 0
                    count += 1
            if commit:
                records[slot, ring] = wanted[ring]
    return heads, found[:count]


def unsaved_pieces(
    engine: Engine, slots: Ints, records: Octets, *, commit: bool
) -> tuple[Ragged, Ragged, Pieces]:
    """The heads' chain weights and tails, and the pane records to change, as views of the arena.

    With `commit`, the series and `records` note that all this is stored.
    """
    heads, found = _changes(engine.plan, engine.state, slots, records, commit)
    data, (rows, kinds, rings, starts, lengths) = engine.state.arena.words.view(np.uint8), found.T
    pieces = Pieces(rows, kinds, rings, Ragged(data, starts, lengths))
    return Ragged(data, *heads[FOLDED]), Ragged(data, *heads[TAIL]), pieces


def fill_buffers(
    engine: Engine, slots: Ints, weights: Ragged, tails: Ragged, pieces: Pieces
) -> None:
    """The inverse of `unsaved_pieces`, given every pane record of freshly reset series."""
    plan, series = engine.plan, engine.state.series
    ages = (pieces.rings - series["pane"][slots[pieces.rows]] - 1) % plan.panes
    order = np.lexsort((ages, pieces.rows))
    for kind, inline in ((FOLDED, weights), (TAIL, tails)):
        own = order[pieces.kinds[order] == kind]
        rows, contents = pieces.rows[own], pieces.contents.select(own)
        apart = np.bincount(rows, contents.lengths, len(slots)).astype(np.int64)
        sizes = apart + inline.lengths
        if kind == FOLDED:
            sound = (contents.lengths == 8 * plan.pane_words).all()
            sound &= (inline.lengths == 8 * plan.weight_words * (apart > 0)).all()
        else:
            headers = sizes - 8 * plan.width * series["tail"][slots]
            sound = ((headers >= 0) & (headers % (8 * ENTRY_HEADER) == 0)).all()
        if not sound:
            raise damaged("a stored pane has the wrong size")
        engine.make_room(int(sizes.sum()) // 8)
        arena = engine.state.arena
        places, target = 8 * arena.allocate(slots, kind, sizes // 8), arena.words.view(np.uint8)
        # The weights come before the folded panes, and the head's part of the tail after the rest.
        inline.copy_to(target, places + (apart if kind == TAIL else 0))
        places += 0 if kind == TAIL else inline.lengths
        before = np.cumsum(contents.lengths) - contents.lengths - (np.cumsum(apart) - apart)[rows]
        contents.copy_to(target, places[rows] + before)


def buffers_of(engine: Engine, slots: Ints, kind: int) -> Ragged:
    """Whole, as views of the arena."""
    words, extents = engine.state.arena.words, engine.state.arena.extents[:, kind]
    return Ragged(words.view(np.uint8), 8 * extents[:, START][slots], 8 * extents[:, SIZE][slots])


def fill_whole(engine: Engine, slots: Ints, kind: int, buffers: Ragged) -> None:
    """The inverse of `buffers_of`."""
    if (sizes := buffers.lengths // 8).any():
        engine.make_room(int(sizes.sum()))
        arena = engine.state.arena
        buffers.copy_to(arena.words.view(np.uint8), 8 * arena.allocate(slots, kind, sizes))
