"""Reading a series' whole window into a snapshot."""

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import COUNT
from streamboot.bootstrap.sketch import PANE_ROWS, PANE_WORDS, merged, store
from streamboot.jit import Floats, Ints, compiled, inlined
from streamboot.jit.borrowing import scratch
from streamboot.series import misses
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, move
from streamboot.series.exceedances import (
    measure_tail,
    pane_sketch,
    side_size,
    tail_sketch,
    thin,
    weighed,
)
from streamboot.series.panes import Snapshots, cross_tail, join, join_moments
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import RING, VALUES, Tail, add_up, entry_end, measure, unpack
from streamboot.series.tree import cover

OPEN, CLOSED, ENDED, HIDDEN = range(4)
"""Why a snapshot is taken. ENDED is an open window at its series' end."""


@inlined
def _newest(plan: Plan, basis: Basis, state: State, slot: int, panes: int) -> tuple[Ints, Tail]:
    """Of so many newest panes: the places of the folded ones, and the others' values."""
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents[slot]
    pane = end = extents[FOLDED, START] + extents[FOLDED, SIZE]
    while pane - plan.pane_words >= end - extents[FOLDED, SIZE] + plan.weight_words:
        if (series["pane"] - int(words[pane - plan.pane_words + RING])) % plan.panes >= panes:
            break
        pane -= plan.pane_words
    entry, count = extents[TAIL, START], series["tail"]
    while count and (series["pane"] - int(words[entry + RING])) % plan.panes >= panes:
        entry, count = entry_end(plan, words, entry), count - int(words[entry + VALUES])
    return np.arange(pane, end, plan.pane_words), unpack(plan, basis, words, entry, 0, count)


@compiled
def _sketch_recent(
    plan: Plan, basis: Basis, words: Floats, panes: Ints, tail: Tail, out: Floats
) -> None:
    for side in range(basis.sides):
        rows, own = tail_sketch(basis, tail, side), out[side * (1 + PANE_WORDS) :]
        own[COUNT] = len(tail[0])
        for pane in panes:
            rows = merged(pane_sketch(plan, basis, words, pane, side), rows)
            own[COUNT] += words[pane + PANE_HEADER + COUNT]
        if basis.sides > 1:
            own[COUNT] = side_size(basis, words, panes, tail, side)
        store(thin(plan, rows, max(own[COUNT], 1.0), PANE_ROWS), own[1:])


@compiled
def snapshot(
    plan: Plan,
    basis: Basis,
    state: State,
    thresholds: Floats | None,
    slot: int,
    occasion: int,
    out: Snapshots,
    taken: Ints,
) -> None:
    """Add a window to `out`. `taken` counts its marks and its rows of moments.

    numba drops the branches that the type of `thresholds` rules out.
    """
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents
    row, entry, folded = taken[0], extents[slot, TAIL, START], extents[slot, FOLDED, SIZE]
    mark, measured = out.marks[row], False
    note, final = out.notes[row], occasion in (CLOSED, ENDED)
    # The windows that a series remembers do not overlap.
    remembered = occasion == HIDDEN or (
        occasion == CLOSED and (series["pane"] + 1) % plan.panes == 0
    )
    mark["slot"], mark["final"], mark["pane"] = slot, final, series["pane"]
    mark["total"], mark["time"] = series["total"], series["time"]
    if not (folded or plan.quantile) and 0 < series["tail"] < plan.min_n:
        add_up(plan, basis, words, entry, series["tail"], out.totals[row])
    else:
        block, crossed = scratch((plan.moments,)), scratch((1 + basis.size, plan.chains))
        panes = cover(plan, basis, state, thresholds, slot, FOLDED)
        runs = cover(plan, basis, state, thresholds, slot, TAIL)
        if len(runs):
            join_moments(plan, basis, words, runs, block[:0], block)
        if thresholds is not None:
            why, sketch = (remembered, occasion == CLOSED), out.sketches[taken[1]]
            quantile = measure_tail(plan, basis, state, slot, (panes, runs), why, block, sketch)
        elif series["tail"] and not len(runs):
            measure(plan, basis, unpack(plan, basis, words, entry, 0, series["tail"]), block)
        if series["tail"]:
            cross_tail(plan, basis, state, slot, block, crossed)
        else:
            block = block[:0]
        moments = out.moments[taken[1]]
        join(plan, basis, words, panes, block, crossed, moments, out.chains[taken[1]])
        move(moments, 0, out.totals[row], 0, out.totals.shape[1])
        if thresholds is not None:
            out.totals[row, 1] = quantile
        measured = moments[COUNT] >= plan.min_n
    for at in range(len(out.stretches) * final):
        newest, tail = _newest(plan, basis, state, slot, out.stretches[at])
        if thresholds is not None:
            _sketch_recent(plan, basis, words, newest, weighed(basis, tail), out.recent[row, at])
        else:
            block = scratch((plan.moments if len(tail[0]) else 0,))
            if len(block):
                measure(plan, basis, tail, block)
            join_moments(plan, basis, words, newest, block, out.recent[row, at])
    note["hidden"], note["remembered"] = occasion == HIDDEN, remembered
    note["nonnegative"] = series["nonnegative"] >= out.totals[row, COUNT]
    note["doubt"], out.measured[row] = series["doubt"], measured
    misses.add_up(plan, state, slot, out.totals[row, COUNT], mark, note)
    taken[0] += 1
    taken[1] += measured
