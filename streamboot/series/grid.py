"""Where panes and sample buckets begin and end, by the wall clock of a time zone.

A step of over an hour follows the clock through its changes, so a day may have 23 or 25 hours. A
shorter one keeps its length, so the hour that is repeated has panes of its own.
"""

from functools import cache

import numpy as np

from streamboot.jit import Ints, compiled
from streamboot.settings import zones
from streamboot.settings.units import MONTH, Alignment

_HOUR = 3600 * 10**9
_MONDAY_TO_EPOCH = 72 * _HOUR
_FARTHEST = 9 * 10**18  # past this lie only the marks for never and for ever
_START, _OFFSET, _LAST_WALL = range(3)
_FROM_THE_EPOCH = Alignment()
_MONTHS = np.arange("1717-01", "2231-01", dtype="M8[M]")


@cache
def zone_table(name: str | None, alignment: Alignment = _FROM_THE_EPOCH) -> Ints:
    """A row for each period with one offset. UTC has none, if panes count from the epoch."""
    if name is None and alignment == _FROM_THE_EPOCH:
        return np.empty((0, 3), np.int64)
    zone = zones.zone(name or "UTC")
    changes = zone.changes
    offsets = zone.offsets + alignment.weeks * _MONDAY_TO_EPOCH - alignment.opening
    if alignment.months:  # the clock leaps at the end of a short month, as it does in spring
        firsts = _MONTHS.astype("M8[ns]").astype(np.int64)
        openings = zone.readings(firsts + alignment.opening)[0]
        changes = np.union1d(changes, openings[1:])
        periods = np.append(-_FARTHEST, changes)
        leaps = (_MONTHS.astype(np.int64) * MONTH - firsts)[
            openings[1:].searchsorted(periods, "right")
        ]
        offsets = offsets[zone.changes.searchsorted(periods, "right")] + leaps
    starts, ends = np.append(-_FARTHEST, changes), np.append(changes, _FARTHEST)
    return np.column_stack([starts, offsets, ends - 1 + offsets])


@compiled
def pane_at(zone: Ints, step: int, time: int) -> int:
    if len(zone) and abs(time) < _FARTHEST:
        if step <= _HOUR:
            return int((time + zone[-1, _OFFSET]) // step)
        period = np.searchsorted(zone[:, _START], time + 1) - 1
        wall = time + zone[period, _OFFSET]
        # After the clock goes back, a pane that has begun goes on.
        time = max(wall, zone[period - 1, _LAST_WALL]) if period else wall
    return time // step


@compiled
def pane_start(zone: Ints, step: int, pane: int) -> int:
    """The first time of a pane, which is also the end of the one before."""
    wall = pane * step
    if not (len(zone) and abs(wall) < _FARTHEST - 24 * _HOUR):
        return wall
    if step <= _HOUR:
        return int(wall - zone[-1, _OFFSET])
    period = np.searchsorted(zone[:, _LAST_WALL], wall)
    return int(max(wall - zone[period, _OFFSET], zone[period, _START]))


@compiled
def _each(zone: Ints, step: int, values: Ints, are_times: bool) -> None:
    for at, value in enumerate(values):
        values[at] = pane_at(zone, step, value) if are_times else pane_start(zone, step, value)


def panes_at(zone: Ints, step: int, times: Ints) -> Ints:
    if not len(zone):
        return times // step
    _each(zone, step, panes := np.array(times, np.int64), True)
    return panes


def pane_starts(zone: Ints, step: int, panes: Ints) -> Ints:
    if not len(zone):
        return panes * step
    _each(zone, step, times := np.array(panes, np.int64), False)
    return times
