"""For a statistic whose values hold until the next: each with the seconds for which it held.

That time is cut at the edges of panes, so a value counts in every window that it reaches.
"""

import math

import numpy as np

from streamboot.jit import Ints, Structs, compiled
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.state import FOREVER, Plan
from streamboot.series.steps.base import Context, Ordered, Step, wake
from streamboot.settings.units import duration_ns

_STATE = np.dtype([("begun", "<i8"), ("value", "<f8"), ("since", "<i8"), ("counted_until", "<i8")])
_MOST_PANES = 10_000  # that one value holds for, so that a wrong date cannot fill the memory
_LONGEST = 10**18


@compiled
def _seconds(plan: Plan, length: int) -> float:
    """In a decay window, the earlier part of a long time has faded already."""
    if plan.timed and plan.half_life:
        lifetime = plan.half_life / math.log(2)
        return -lifetime * math.expm1(-length / lifetime) / plan.per
    return length / plan.per


@compiled
def _hold(
    all_series: Structs,
    states: Structs,
    plan: Plan,
    zone: Ints,
    limits: tuple[int, bool, int],
    batch: Ordered,
    out: Ordered,
) -> tuple[int, int, int]:
    """Returns the number of pieces, and of stragglers with their worst lag.

    If `out` has no room at all, it only counts.
    """
    (longest, ending, end_of_input), writes = limits, len(out.times) > 0
    step, pieces, stragglers, lag = plan.step * plan.timed, 0, 0, 0
    for group, slot in enumerate(batch.slots):
        state, end = states[slot], batch.bounds[group + 1]
        begun, value = state["begun"], state["value"]
        since, start = state["since"], state["counted_until"]
        for at in range(batch.bounds[group], end + (step > 0)):
            # One step past the last event, the clock closes whole panes.
            time = batch.times[at] if at < end else min(batch.clocks[group], end_of_input)
            while begun and start < min(time, since + longest):
                edge = pane_start(zone, step, pane_at(zone, step, start) + 1) if step else FOREVER
                stop = min(edge, since + longest)
                if at == end and time < stop and not ending:
                    break
                stop = min(stop, time)
                if writes:
                    out.times[pieces], out.rows[pieces] = stop if stop < edge else start, -1
                    out.values[pieces, 0] = value
                    out.values[pieces, 1] = _seconds(plan, stop - start)
                start, pieces = stop, pieces + 1
            if at < end and begun and time < since:
                stragglers, lag = stragglers + 1, max(lag, since - time)
            elif at < end:
                start = max(start, time) if begun else time
                begun, value, since = 1, batch.values[at, 0], time
        if writes:
            state["begun"], state["value"] = begun, value
            state["since"], state["counted_until"] = since, start
            out.bounds[group + 1] = pieces
            if step and begun and start < since + longest:
                wake(all_series[slot], pane_start(zone, step, pane_at(zone, step, start) + 1))
    return pieces, stragglers, lag


def holding(context: Context) -> Step | None:
    if not context.statistic.holds:
        return None
    plan, states = context.plan, context.table.declare("holding", _STATE)
    longest = min(duration_ns(context.settings.max_gap or "0") or _LONGEST, _LONGEST)
    if plan.timed and plan.step:
        longest = min(longest, _MOST_PANES * plan.step)

    def hold(batch: Ordered) -> Ordered:
        limits, events = (longest, context.ending, context.end_of_input), len(batch.times)
        given = context.series.rows, states.rows, plan, context.zone, limits, batch
        pieces = _hold(*given, batch.room(-events, 1))[0]
        out = batch.room(pieces + 1 - events, 1)
        context.note_disorder(*_hold(*given, out)[1:])
        return out.filled()

    return hold
