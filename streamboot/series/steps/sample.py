"""`sample`: one value for each time bucket, as `aggregate` says."""

import numpy as np

from streamboot.jit import Floats, Ints, Structs, compiled
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.state import HELD, NEVER
from streamboot.series.steps.base import Context, Ordered, Step
from streamboot.settings.units import duration_ns

_AGGREGATES = ("last", "sum", "mean")
_LAST, _SUM, _MEAN = range(3)


@compiled
def _average_in(held: Floats, count: Floats, values: Floats, weighted: bool) -> None:
    """A weight, which is the last input, weights the mean and is added up."""
    weight = values[-1] if weighted else 1.0
    count[0] += weight
    for i in range(len(held) - weighted):
        held[i] += (values[i] - held[i]) * (weight / count[0] if count[0] else 1.0)
    if weighted:
        held[-1] = count[0]


@compiled
def _sample(
    all_series: Structs,
    carried: Floats,
    counts: Floats,
    zone: Ints,
    how: tuple[int, int, bool],
    batch: Ordered,
    out: Ordered,
) -> int:
    """A bucket's value has the time of its last event. Returns how many were passed over."""
    (bucket, aggregate, weighted), times, values = how, batch.times, batch.values
    kept = passed_over = 0
    for group, slot in enumerate(batch.slots):
        series, held, end = all_series[slot], carried[slot, HELD], batch.bounds[group + 1]
        held_time, held_row, bucket_end = series["held_time"], -1, NEVER
        for at in range(batch.bounds[group], end + 1):
            # One step past the last event, the clock closes the bucket.
            time = times[at] if at < end else batch.clocks[group]
            if bucket_end <= held_time != NEVER:
                bucket_end = pane_start(zone, bucket, pane_at(zone, bucket, held_time) + 1)
            if held_time != NEVER and time >= bucket_end:
                out.times[kept], out.rows[kept] = held_time, held_row
                for i in range(len(held)):
                    out.values[kept, i] = held[i]
                held_time, bucket_end, kept = NEVER, NEVER, kept + 1
            if at == end:
                break
            opens = held_time == NEVER
            if opens or (aggregate == _LAST and time >= held_time):
                for i in range(len(held)):
                    held[i] = values[at, i]
            if aggregate == _LAST:
                passed_over += not opens
            elif aggregate == _MEAN:
                counts[slot, 0] *= not opens
                _average_in(held, counts[slot], values[at], weighted)
            elif not opens:
                for i in range(len(held)):
                    held[i] += values[at, i]
            if time >= held_time:
                held_time, held_row = time, batch.rows[at]
        series["held_time"], out.bounds[group + 1] = held_time, kept
        if held_time != NEVER:
            out.clocks[group] = held_time
    return passed_over


def sampling(context: Context) -> Step | None:
    settings = context.settings
    if settings.sample is None:
        return None
    aggregate = _AGGREGATES.index(settings.aggregate)
    how = duration_ns(settings.sample), aggregate, "weight" in context.statistic.inputs
    counts = context.table.declare("bucket", np.float64, (1,)) if aggregate == _MEAN else None

    def sample(batch: Ordered) -> Ordered:
        out, state = batch.room(len(batch.slots)), (context.series.rows, context.carried.rows)
        sizes = counts.rows if counts else np.empty((0, 1))
        context.counts.passed_over += _sample(*state, sizes, context.zone, how, batch, out)
        return out.filled()

    return sample
