"""A comparison's steps. Each side takes them by itself, so that no return spans two cohorts."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from streamboot.bootstrap.statistics import Statistic
from streamboot.errors import SettingsError
from streamboot.jit import Ints, Structs
from streamboot.series.state import FOREVER, NEVER, SERIES
from streamboot.series.steps.base import Context, Ordered, Step
from streamboot.series.steps.chain import steps_for
from streamboot.series.transforms import TRANSFORMS
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.table import Column, Table


def check_comparable(settings: MonitorSettings, statistic: Statistic) -> None:
    """A step that holds a value until the side's next would put the sides out of order."""
    unsupported = {
        f"statistic {statistic.name}": statistic.counts or statistic.holds,
        "transform = 'increase'": settings.transform == "increase",
        "despike": settings.despike is not None,
        "against": settings.against is not None,
    }
    for what, is_set in unsupported.items():
        if is_set:
            raise SettingsError(f"compare: it does not work with {what}")
    in_sequence = (
        settings.sample or TRANSFORMS[settings.transform].takes_steps or statistic.per_time
    )
    if in_sequence and settings.compare.baseline is None:
        raise SettingsError(
            "compare baseline: name one; samples and returns are taken within a cohort, and all "
            "the key's other events may be of several"
        )


class _BySide:
    """A column with a row for each side of each series: the baseline's, then the cohort's."""

    def __init__(self, column: Column) -> None:
        self._column = column

    @property
    def rows(self) -> Structs:
        return self._column.rows.reshape(-1, *self._column.rows.shape[2:])


class _Sides:
    """What a step takes for the table."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def declare(self, name: str, dtype: Any, shape: tuple[int, ...] = ()) -> Column:
        return cast(Column, _BySide(self._table.declare(f"{name} by side", dtype, (2, *shape))))


def _groups(batch: Ordered) -> Ints:
    return np.arange(len(batch.slots)).repeat(np.diff(batch.bounds))


def _apart(batch: Ordered) -> Ordered:
    """A series for each side, whose rows are the places that its values had."""
    groups = 2 * _groups(batch) + batch.values[:, -1].astype(np.int64)
    places, slots = np.argsort(groups, kind="stable"), (2 * batch.slots[:, None] + (0, 1)).ravel()
    bounds = np.concatenate([[0], np.bincount(groups, minlength=len(slots)).cumsum()])
    values, clocks = np.ascontiguousarray(batch.values[places, :-1]), batch.clocks.repeat(2)
    return Ordered(slots, bounds, clocks, batch.times[places], values, places, batch.doubts)


def _together(sides: Ordered, batch: Ordered, *, by_time: bool) -> Ordered:
    """The rows of `sides` are places in `batch`."""
    groups, side = np.divmod(_groups(sides), 2)
    order = np.lexsort((sides.times, groups)) if by_time else np.argsort(sides.rows)
    return Ordered(
        batch.slots,
        sides.bounds[::2].copy(),
        sides.clocks.reshape(-1, 2).min(axis=1),
        sides.times[order],
        np.column_stack([sides.values, side])[order],
        np.append(batch.rows, -1)[sides.rows[order]],
        sides.doubts[order] if len(sides.doubts) else sides.doubts,
    )


def sided_steps(context: Context) -> list[Step]:
    """`steps_for`, where each value's last input is its side."""
    table, inputs = _Sides(context.table), context.inputs - 1
    if not steps_for(replace(context, inputs=inputs, table=Table(0))):
        return []
    series, carried = table.declare("series", SERIES), table.declare("carried", float, (2, inputs))
    own = replace(context, inputs=inputs, table=cast(Table, table), series=series, carried=carried)
    steps = steps_for(own)

    def step(batch: Ordered) -> Ordered:
        sides, whole = _apart(batch), context.series.rows
        new = sides.slots[series.rows["stream"][sides.slots] == 0]
        series.rows["stream"][new], series.rows["held_time"][new] = 1, NEVER
        series.rows["time"][sides.slots] = whole["time"][batch.slots].repeat(2)
        own.refusals, own.counts = [], context.counts
        for each in steps:
            sides = each(sides)
        for rows, reason, detail in own.refusals:
            context.refuse(np.append(batch.rows, -1)[rows], reason, detail)
        held = series.rows["held_time"][sides.slots].reshape(-1, 2)
        earliest = np.where(held == NEVER, FOREVER, held).min(axis=1)
        whole["held_time"][batch.slots] = np.where(earliest == FOREVER, NEVER, earliest)
        return _together(sides, batch, by_time=context.settings.sample is not None)

    return [step]
