"""Advice that `run` and `replay` both give."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamboot.alerts.rules import thresholds_of
from streamboot.bootstrap.intervals import WARMING_UP
from streamboot.bootstrap.statistics import find_statistic
from streamboot.ingest.batches import Events
from streamboot.jit import Ints
from streamboot.pipeline.summaries import Summaries, SummaryColumns
from streamboot.series import Refusal
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND

_PRICE = re.compile(r"price|(?<![a-z])(p|px|bid|ask|mid|close|vwap)(?![a-z0-9])", re.IGNORECASE)
_SETTLED = 2  # windows' worth of values, after which a key is no longer just starting


def uneven_hint(settings: MonitorSettings) -> str:
    return (
        f"monitor {settings.name}: its returns span very different times, so their stddev grows as "
        "a key trades less often; statistic = 'volatility' gives it for a unit of time"
    )


def missing_reference(settings: MonitorSettings) -> str:
    return (
        f"monitor {settings.name}: the reference key {settings.against!r} has not appeared, so no "
        "event gives a value; check `against`, `key` and `where`"
    )


def unreliable_hint(settings: MonitorSettings, key: str) -> str:
    if share := find_statistic(settings.statistic).quantile:
        return (
            f"monitor {settings.name}: intervals for {key!r} are unreliable, because its level "
            f"moves or a window has too few values beyond its {settings.statistic}; give a window "
            f"{10 / min(share, 1 - share):,.0f} values, and more if they are dependent"
        )
    advice = "try a longer window, or `sample` for bursts"
    if settings.statistic == "weighted_mean" and settings.transform == "none":
        if _PRICE.search(settings.value or ""):
            advice = (
                "a VWAP itself is exact, but its band is no confidence interval: for one, monitor "
                "the prices with transform = 'log_return'"
            )
    elif settings.statistic == "rate":
        advice = "try a longer window, or for a counter set transform = 'increase'"
    elif settings.transform in ("none", "log"):
        advice = (
            "for prices set transform = 'log_return'"
            if _PRICE.search(settings.value or "")
            else "an incident does that while it begins or ends, and needs no cure; if it lasts, "
            "try a longer window, or transform = 'diff' for a level that drifts"
        )
    return (
        f"monitor {settings.name}: intervals for {key!r} are unreliable, because its values stay "
        f"dependent for longer than the window can measure; {advice}"
    )


class Sparse(NamedTuple):
    """Advice on a key whose windows close with too few values to get an interval."""

    monitor: str
    urgent: bool  # its estimate is past a threshold, and no alert will say so
    text: str


def _sparse(columns: SummaryColumns) -> Sparse | None:
    settings, calendar = columns.heading[:2]
    marks, found = columns.marks, columns.intervals
    rows = np.flatnonzero((marks["final"] > 0) & (found["status"] == WARMING_UP))
    rows = rows[marks["total"][rows] >= _SETTLED * found["n"][rows]]
    if calendar.window.timed:  # not a window that is only draining
        rows = rows[marks["time"][rows] >= calendar.pane_starts(marks["pane"][rows])]
    else:  # nor one cut short by the key's end
        rows = rows[found["n"][rows] == calendar.window.length]
    if not len(rows := rows[found["n"][rows] < settings.min_n]):
        return None
    row, past = rows[0], ""
    for rule, sign in (("above", 1), ("below", -1)):
        if (limit := thresholds_of(settings).get(rule)) is not None:
            for row in rows[sign * (found["estimate"][rows] - limit) > 0][:1]:
                past = f", although its estimate, {found['estimate'][row]:.4g}, is {rule} {limit:g}"
    text = (
        f"monitor {settings.name}: {columns.keys[row]!r} closed a window with {found['n'][row]} "
        f"values, fewer than min_n = {settings.min_n}, so it stays warming_up, with no interval "
        f"for an alert to judge{past}; lengthen `window` or lower `min_n`"
    )
    return Sparse(settings.name, bool(past), text)


def sparse_hints(summaries: Summaries) -> Iterator[Sparse]:
    return filter(None, map(_sparse, summaries.columns()))


def why_late(refusal: Refusal, events: Events, before: Ints, now: int) -> Iterator[Refusal]:
    """Tell apart the late events that were in order, which `grace` is not the cure for.

    `before` has each key's newest event time, watermark and last wall time, before the batch.
    """
    if refusal.reason != "late":
        yield refusal
        return
    rows, times = refusal.rows, events.times[refusal.rows]
    newest, watermark, seen_at = before[:, events.keys.codes[rows]]
    in_order, silences = (newest <= times) & (times < watermark), now - seen_at
    if in_order.any():
        detail = (
            f"its key had been silent for {silences[in_order].max() / SECOND:.0f} s, so the clock "
            "closed its window; set `idle_after` above the producer's longest pause"
        )
        yield Refusal(rows[in_order], "late", detail)
    if not in_order.all():
        yield refusal._replace(rows=rows[~in_order])
