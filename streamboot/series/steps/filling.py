"""`hold`: a field that a message leaves out is filled in with the key's last value."""

import numpy as np

from streamboot.series.screening import input_faults, without
from streamboot.series.steps.base import Context, Ordered, Step

_LAST = np.dtype([("value", "<f8"), ("known", "<i8")])


def filling(context: Context) -> Step | None:
    """It takes an event's parts, and gives the statistic's inputs."""
    if (held := context.held) is None:
        return None
    column = context.table.declare("held fields", _LAST, (held.width,))

    def fill(batch: Ordered) -> Ordered:
        last, starts = column.rows[batch.slots], batch.bounds[:-1]
        # Each series' events follow a row of its last parts, which are NaN until it has had them.
        before = np.where(last["known"], last["value"], np.nan)
        parts = np.insert(batch.values, starts, before, axis=0)
        newest = np.where(parts == held.left_out, 0, np.arange(len(parts))[:, None])
        parts = np.take_along_axis(parts, np.maximum.accumulate(newest), axis=0)
        inserted = np.arange(len(starts))
        column.rows["value"][batch.slots] = parts[batch.bounds[1:] + inserted]
        column.rows["known"][batch.slots] = 1
        parts = np.delete(parts, starts + inserted, axis=0)

        values, passes = held.evaluate(parts)
        lacking = np.isnan(parts).any(axis=1) & (np.isnan(values).any(axis=1) | ~passes)
        detail = "it leaves out a field that its key has not had yet"
        context.refuse(batch.rows[lacking], "missing_field", detail)
        batch = batch._replace(values=values).select(passes & ~lacking)
        faults = input_faults(context.settings, context.statistic, batch.values)
        return without(context, batch, faults, "")

    return fill
