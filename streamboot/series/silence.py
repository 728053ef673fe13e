"""What becomes of a series that stops receiving events."""

from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Ints, Struct, Structs, compiled
from streamboot.jit.borrowing import borrowed
from streamboot.series.engine import Engine, horizon_of
from streamboot.series.grid import pane_at
from streamboot.series.state import FOREVER, NEVER, Plan
from streamboot.series.windows import has_news
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns, parse_window
from streamboot.state.table import Rows

_USUAL_IDLE = MonitorSettings(statistic="rate").idle_after
_STALL = 60 * SECOND  # that a producer may take

BACKLOG = np.dtype([("written_at", "<i8"), ("read_at", "<i8")])
"""Of a series' last record that was read from history. A later record outdates it."""


def written_at(series: Structs, backlog: Structs) -> Ints:
    """The wall time at which the last record of each series was written."""
    seen_at = series["seen_at"]
    return np.where(backlog["read_at"] == seen_at, backlog["written_at"], seen_at)


@compiled
def _holds_events(series: Struct) -> bool:
    return bool(series["waiting"] > 0 or series["held_time"] != NEVER)


@compiled
def _run_on(
    plan: Plan, zone: Ints, bucket: int, idle_from: int, all_series: Structs, watermarks: Ints
) -> None:
    """Move each watermark on by the time from its series' last event to `idle_from`."""
    zone, all_series = borrowed((zone, all_series))
    for row in range(len(all_series)):
        series, own, watermarks[row] = all_series[row], watermarks[row], NEVER
        if not series["stream"] or series["seen_at"] >= idle_from:
            continue
        horizon = horizon_of(plan, zone, bucket, max(series["newest"], series["time"]))
        if plan.linger and plan.timed and plan.step:
            horizon = max(horizon, series["newest"] + plan.linger)
        clock = min(own + idle_from - series["seen_at"], max(horizon, series["due"] or horizon))
        matters = _holds_events(series) or (series["due"] != 0 and series["due"] <= clock)
        if plan.timed and plan.step and pane_at(zone, plan.step, clock) > series["pane"]:
            matters = matters or has_news(plan, zone, series)
        if matters and clock > series["watermark"]:
            watermarks[row] = clock


@compiled
def _expired(all_series: Structs, seen_before: int, once_empty: bool) -> Flags:
    found = np.zeros(len(all_series), np.bool_)
    for row in range(len(all_series)):
        series = all_series[row]
        if series["stream"] and series["seen_at"] < seen_before:
            found[row] = not (once_empty and (_holds_events(series) or series["weight"] != 0))
    return found


def _is_misled(settings: MonitorSettings, plan: Plan, statistic: Statistic) -> bool:
    """By a stall: silence is a value to it, or it would alert on a window that is cut short."""
    watches_width = any(each.width_above or each.width_ratio_above for each in settings.alerts)
    return bool(plan.linger or statistic.holds or (watches_width and plan.timed and plan.step))


class Silence(NamedTuple):
    """How long, by the wall clock, until a series' clock runs on, its gauges go, and it goes."""

    idle: int
    stale: int
    expiry: int

    @classmethod
    def of(cls, settings: MonitorSettings, plan: Plan, statistic: Statistic) -> "Silence":
        idle, window = duration_ns(settings.idle_after), parse_window(settings.window)
        chosen = settings.grace, settings.idle_after, settings.stale_after
        if chosen == ("auto", _USUAL_IDLE, None) and _is_misled(settings, plan, statistic):
            idle += _STALL
        stale = duration_ns(settings.stale_after or "15m")
        if settings.stale_after is None and window.timed and window.step:
            stale = idle + settings.fixed_grace + window.length + window.step
        if settings.stale_after is None and plan.linger:
            stale = idle + settings.fixed_grace + plan.linger
        never = settings.expire_after == "never"
        return cls(idle, stale, FOREVER if never else duration_ns(settings.expire_after))

    def watermarks(self, engine: Engine, rows: Rows, quiet_until: int) -> Ints:
        """Where silence has taken each watermark, or NEVER where that changes nothing.

        Event time runs on from the series' clock at the pace of the wall clock, so a feed that is
        delayed, or years old, closes its windows just as a live one does.
        """
        ordering, idle_from = engine.ordering, quiet_until - self.idle
        found, series = ordering.watermarks(rows), rows(engine.series)
        _run_on(engine.plan, engine.state.zone, ordering.bucket, idle_from, series, found)
        return found

    def falling(self, engine: Engine, rows: Rows, quiet_until: int) -> tuple[Ints, Ints]:
        """The slots of rates that fall with no window to close, and how long each has been idle."""
        plan, series = engine.plan, rows(engine.series)
        overdue = quiet_until - series["seen_at"] - self.idle - engine.ordering.graces(rows)
        slots = np.flatnonzero((series["total"] > 0) & (overdue > 0) & (overdue <= plan.linger))
        return slots, overdue[slots]

    def expired(self, engine: Engine, series: Structs, quiet_until: int) -> Flags:
        """Which series to forget. An open time window is cut short only if values hold for ever."""
        closes = bool(engine.plan.timed and engine.plan.step and not engine.statistic.holds)
        return _expired(series, quiet_until - self.expiry, closes)
