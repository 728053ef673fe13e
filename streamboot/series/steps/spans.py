"""The time since each value's predecessor. A series' first event only starts its clock."""

import math

from streamboot.jit import Ints, Structs, compiled
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.state import Plan
from streamboot.series.steps.base import Context, Ordered, Step
from streamboot.series.transforms import TRANSFORMS
from streamboot.settings.units import duration_ns


@compiled
def _counted(plan: Plan, zone: Ints, time: int, gap: int) -> float:
    """The part of the gap before an event that a window with that event can have watched."""
    if plan.linger and plan.timed and plan.step:
        first = pane_at(zone, plan.step, time) + 1 - plan.panes
        return min(gap, time - pane_start(zone, plan.step, first))
    if plan.linger and plan.timed:
        return min(gap, plan.half_life / math.log(2))
    return gap


@compiled
def _span(
    all_series: Structs, plan: Plan, zone: Ints, max_gap: int, batch: Ordered, out: Ordered
) -> tuple[int, int]:
    """A straggler spans no time, and NaN is no value. Returns the stragglers and their lag."""
    times, values, inputs = batch.times, batch.values, batch.values.shape[1]
    kept = stragglers = lag = 0
    for group, slot in enumerate(batch.slots):
        series = all_series[slot]
        newest = series["time"]
        for at in range(batch.bounds[group], batch.bounds[group + 1]):
            time = times[at]
            if time < newest:
                stragglers, lag = stragglers + 1, max(lag, newest - time)
            newest = max(newest, time)
            if not series["has_previous"]:
                series["has_previous"] = 1
                series["first_time"] = series["previous_time"] = time
                continue
            gap = max(time - series["previous_time"], 0)
            series["previous_time"] += gap
            if 0 < max_gap < gap or math.isnan(values[at, 0]):
                continue
            out.times[kept], out.rows[kept] = time, batch.rows[at]
            for i in range(inputs):
                out.values[kept, i] = values[at, i]
            if plan.per:
                out.values[kept, inputs] = _counted(plan, zone, time, gap) / plan.per
            if len(batch.doubts):
                out.doubts[kept] = batch.doubts[at]
            kept += 1
        out.bounds[group + 1] = kept
    return stragglers, lag


def spanning(context: Context) -> Step | None:
    plan, takes_steps = context.plan, TRANSFORMS[context.settings.transform].takes_steps
    if context.statistic.holds:  # it is given the time after each value instead
        plan = plan._replace(per=0)
    if not (plan.per or takes_steps):
        return None
    max_gap = duration_ns(context.settings.max_gap or "0")

    def span(batch: Ordered) -> Ordered:
        out = batch.room(columns=plan.per > 0)
        disorder = _span(context.series.rows, plan, context.zone, max_gap, batch, out)
        if takes_steps:
            context.note_disorder(*disorder)
        return out.filled()

    return span
