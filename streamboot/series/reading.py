"""Reading a series' whole window into a snapshot."""

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import COUNT
from streamboot.bootstrap.sketch import PANE_ROWS, PANE_WORDS, merged, store
from streamboot.jit import Floats, Ints, compiled, inlined
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, move
from streamboot.series.exceedances import (
    measure_tail,
    pane_sketch,
    share_of,
    tail_sketch,
    thin,
    weighed_tail,
)
from streamboot.series.panes import Snapshots, cross_tail, join
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import RING, VALUES, add_up, entry_end, measure

OPEN, CLOSED, ENDED, HIDDEN = range(4)
"""Why a snapshot is taken. ENDED is an open window at its series' end."""


@inlined
def _newest(plan: Plan, state: State, slot: int, panes: int) -> tuple[int, int, int]:
    """Where so many newest panes begin among the folded ones and in the tail, and its values."""
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents[slot]
    pane = end = extents[FOLDED, START] + extents[FOLDED, SIZE]
    while pane - plan.pane_words >= end - extents[FOLDED, SIZE] + plan.weight_words:
        if (series["pane"] - int(words[pane - plan.pane_words + RING])) % plan.panes >= panes:
            break
        pane -= plan.pane_words
    entry, count = extents[TAIL, START], series["tail"]
    while count and (series["pane"] - int(words[entry + RING])) % plan.panes >= panes:
        entry, count = entry_end(plan, words, entry), count - int(words[entry + VALUES])
    return pane, entry, count


@compiled
def _sketch_recent(
    plan: Plan, basis: Basis, words: Floats, places: tuple[int, int, int, int], out: Floats
) -> None:
    first, end, entry, count = places
    tail = weighed_tail(plan, basis, words, entry, count)
    for side in range(basis.sides):
        rows, own = tail_sketch(basis, tail, side), out[side * (1 + PANE_WORDS) :]
        own[COUNT] = count
        for pane in range(first, end, plan.pane_words):
            rows = merged(pane_sketch(plan, basis, words, pane, side), rows)
            own[COUNT] += words[pane + PANE_HEADER + COUNT]
        own[COUNT] *= share_of(plan, basis, words, (first, end), tail, side)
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
        block, crossed = np.zeros(plan.moments), np.empty((0, 0))
        sketch, quantile = out.sketches[taken[1]], 0.0
        if thresholds is not None:
            quantile = measure_tail(plan, basis, state, slot, remembered, block, sketch)
        elif series["tail"]:
            measure(plan, basis, words, entry, series["tail"], block)
        if series["tail"]:
            crossed = cross_tail(plan, basis, state, slot, block)
        start, moments = extents[slot, FOLDED, START], out.moments[taken[1]]
        panes = (start + plan.weight_words, start + folded)
        join(plan, basis, words, panes, block, crossed, moments, out.chains[taken[1]])
        move(moments, 0, out.totals[row], 0, out.totals.shape[1])
        if plan.quantile:
            out.totals[row, 1] = quantile
        measured = moments[COUNT] >= plan.min_n
    for at in range(len(out.stretches) * final):
        first, entry, count = _newest(plan, state, slot, out.stretches[at])
        end, recent = extents[slot, FOLDED, START] + folded, out.recent[row, at]
        if thresholds is not None:
            _sketch_recent(plan, basis, words, (first, end, entry, count), recent)
        else:
            block, no_chains = np.zeros(plan.moments), np.empty((1 + basis.size, 0))
            if count:
                measure(plan, basis, words, entry, count, block)
            join(plan, basis, words, (first, end), block, no_chains, recent, no_chains[1:])
    note["hidden"], note["remembered"] = occasion == HIDDEN, remembered
    note["nonnegative"] = series["nonnegative"] >= out.totals[row, COUNT]
    note["doubt"], out.measured[row] = series["doubt"], measured
    taken[0] += 1
    taken[1] += measured
