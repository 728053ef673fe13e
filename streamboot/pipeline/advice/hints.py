"""Advice that `run` and `replay` both give."""

from collections.abc import Iterator

import numpy as np

from streamboot.bootstrap.intervals import WARMING_UP
from streamboot.jit import Ints
from streamboot.pipeline.summaries import Summaries, SummaryColumns
from streamboot.series import for_engine
from streamboot.settings.monitor import MonitorSettings

TOO_MANY_KEYS = "too_many_keys"

_MANY_KEYS, _NEARLY_ALL = 20_000, 0.95
_SETTLED = 2  # windows' worth of values, after which a key is no longer just starting


def _what_keys_are(settings: MonitorSettings) -> str:
    named = "`key`" if settings.key else "the Kafka key"
    return (
        f"if {named} is an id of a request or a session, set `key` to something that recurs, such "
        "as a host or a route"
    )


def why_too_many_keys(settings: MonitorSettings) -> str:
    return (
        f"it has {settings.max_keys:,} keys, which is the most; {_what_keys_are(settings)}, and "
        "otherwise raise `max_keys`"
    )


def crowd_hint(settings: MonitorSettings, new_keys: int, events: int) -> dict[str, str]:
    """By subject, if a great many events have nearly all had keys of their own."""
    if new_keys < max(_MANY_KEYS, _NEARLY_ALL * events):
        return {}
    found = f"its first {events:,} events have had {new_keys:,} different keys"
    return {"keys": f"monitor {settings.name}: {found}; {_what_keys_are(settings)}"}


def missing_reference(settings: MonitorSettings) -> str:
    return (
        f"monitor {settings.name}: the reference key {settings.against!r} has not appeared, so no "
        "event gives a value; check `against`, `key` and `where`"
    )


def _few_reports(columns: SummaryColumns, rows: Ints) -> tuple[str, str] | None:
    settings, calendar, marks = *columns.heading[:2], columns.marks[rows]
    fewest = for_engine(settings).min_n
    reporting = marks["time"] >= calendar.pane_starts(marks["pane"])
    if not len(rows := rows[reporting & (marks["total"] >= _SETTLED * fewest)]):
        return None
    return settings.name, (
        f"monitor {settings.name}: {columns.keys[rows[0]]!r} closed a window with fewer than "
        f"{fewest} rounds of reports or {settings.min_n} observations, so it stays warming_up, "
        "with no interval; lengthen `window`"
    )


def _sparse(columns: SummaryColumns) -> tuple[str, str] | None:
    settings, calendar = columns.heading[:2]
    marks, found = columns.marks, columns.intervals
    rows = np.flatnonzero((marks["final"] > 0) & (found["status"] == WARMING_UP))
    if settings.histogram and calendar.has_edges:
        return _few_reports(columns, rows)
    rows = rows[marks["total"][rows] >= _SETTLED * found["n"][rows]]
    if calendar.window.timed:  # not a window that is only draining
        rows = rows[marks["time"][rows] >= calendar.pane_starts(marks["pane"][rows])]
    else:  # nor one cut short by the key's end
        rows = rows[found["n"][rows] == calendar.window.length]
    if not len(rows := rows[found["n"][rows] < settings.min_n]):
        return None
    return settings.name, (
        f"monitor {settings.name}: {columns.keys[rows[0]]!r} closed a window with "
        f"{found['n'][rows[0]]} values, fewer than min_n = {settings.min_n}, so it stays "
        "warming_up, with no interval; lengthen `window` or lower `min_n`"
    )


def sparse_hints(summaries: Summaries) -> Iterator[tuple[str, str]]:
    """By monitor, advice on a key whose windows close with too few values to get an interval."""
    return filter(None, map(_sparse, summaries.columns()))
