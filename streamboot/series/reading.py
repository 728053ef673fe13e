"""Reading a series' whole window into a snapshot."""

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import COUNT
from streamboot.jit import Floats, Ints, compiled, inlined
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, move
from streamboot.series.exceedances import grade_tail, open_pane_quantile
from streamboot.series.panes import Snapshots, cross_tail, join
from streamboot.series.state import Plan, State
from streamboot.series.tail import ENTRY_HEADER, RING, add_up, measure

OPEN, CLOSED, ENDED, HIDDEN = range(4)
"""Why a snapshot is taken. ENDED is an open window at its series' end."""


@inlined
def _add_up_newest(plan: Plan, basis: Basis, state: State, slot: int, totals: Floats) -> None:
    """The totals of the open pane, which may be folded, in the tail, or partly each."""
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents[slot]
    end, count = extents[FOLDED, START] + extents[FOLDED, SIZE], series["open"]
    pane = end - plan.pane_words
    entry = extents[TAIL, START] + extents[TAIL, SIZE] - count * plan.width - ENTRY_HEADER
    if extents[FOLDED, SIZE] and words[pane + RING] == series["pane"] % plan.panes:
        block, moments = np.zeros(plan.moments), np.empty(plan.moments)
        if count:
            measure(plan, basis, words, entry, count, block)
        unused = np.zeros((1 + basis.size, plan.chains))
        join(plan, basis, words, (pane, end), block, unused, moments, np.empty_like(unused[1:]))
        move(moments, 0, totals, 0, len(totals))
    elif count:
        add_up(plan, basis, words, entry, count, totals)
    else:
        totals[:] = 0.0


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
    # Lessons come from windows that do not overlap.
    lesson = occasion == HIDDEN or (occasion == CLOSED and (series["pane"] + 1) % plan.panes == 0)
    mark["slot"], mark["final"], mark["pane"] = slot, final, series["pane"]
    mark["total"], mark["time"] = series["total"], series["time"]
    if not (folded or plan.quantile) and 0 < series["tail"] < plan.min_n:
        add_up(plan, basis, words, entry, series["tail"], out.totals[row])
    else:
        block, crossed = np.zeros(plan.moments), np.empty((0, 0))
        sketch, quantile = out.sketches[taken[1]], 0.0
        if thresholds is not None:
            quantile = grade_tail(plan, basis, state, slot, lesson, block, sketch)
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
    if final and plan.newest_pane:
        if thresholds is not None:
            out.newest[row, 1] = open_pane_quantile(plan, basis, state, slot)
        else:
            _add_up_newest(plan, basis, state, slot, out.newest[row])
    note["hidden"], note["lesson"] = occasion == HIDDEN, lesson
    note["nonnegative"] = series["nonnegative"] >= out.totals[row, COUNT]
    out.measured[row] = measured
    taken[0] += 1
    taken[1] += measured
