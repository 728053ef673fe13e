"""Searching and sorting a view. It runs beside the event loop, so no step holds the GIL long."""

import heapq
import re
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from streamboot.bootstrap.intervals import UNRELIABLE
from streamboot.bootstrap.verdicts import FAIL, verdicts_of
from streamboot.ingest.keys import label_names, labels
from streamboot.jit import Ints
from streamboot.pipeline.messages import iso_time
from streamboot.web.points import key_rows, window_points
from streamboot.web.shapes import KeyRow
from streamboot.web.views import MonitorView


class Ranking(msgspec.Struct):
    """One worker's first rows, each with the value that it is sorted by, and how many match."""

    rows: list[tuple[float | None, KeyRow]]
    total: int


def _urgency(view: MonitorView) -> Any:
    """Stale keys come last, unless they alert."""
    unreliable, fails = view.intervals["status"] == UNRELIABLE, np.zeros(len(view.keys), np.bool_)
    if view.settings.measure:
        fails = verdicts_of(view.intervals, view.settings.compare) == FAIL
    return np.select([view.alerting, view.stale, fails, unreliable], [0, 4, 1, 2], 3)


SORTS: dict[str, Callable[[MonitorView], Any]] = {
    "status": _urgency,
    "key": lambda view: np.zeros(len(view.keys)),
    "estimate": lambda view: view.intervals["estimate"],
    "width": lambda view: view.intervals["upper"] - view.intervals["lower"],
    "n": lambda view: view.intervals["n"],
    "time": lambda view: view.marks["time"],
}


def rows_of(view: MonitorView, rows: list[int]) -> list[KeyRow]:
    marks = view.marks[rows]
    return key_rows(
        view.settings,
        [view.keys[row] for row in rows],
        window_points(view.settings, marks, view.intervals[rows]),
        view.firing[rows],
        time=list(map(iso_time, marks["time"].tolist())),
        stale=view.stale[rows].tolist(),
        learning=view.learning[rows].tolist(),
    )


def find_key(view: MonitorView, key: str) -> KeyRow | None:
    try:
        return rows_of(view, [view.keys.index(key)])[0]
    except ValueError:
        return None


def _matching(view: MonitorView, search: str) -> list[int]:
    """Terms such as `host=a` must each equal a part of the key; the rest must be in its text.

    A report, which has no server, does the same in `sources.js`. Both languages agree on capitals.
    """
    names, wanted = [name.upper() for name in label_names(view.settings)], {}
    if names:
        starts = rf"(?:^|\s+)({'|'.join(map(re.escape, names))})="
        search, *terms = (piece.strip() for piece in re.split(starts, search))
        wanted = dict(zip(terms[::2], terms[1::2], strict=True))
    return [
        row
        for row, key in enumerate(view.keys)
        if search in key.upper()
        and (not wanted or wanted.items() <= labels(names, key.upper()).items())
    ]


def _first(values: Any, keys: Sequence[str], rows: Ints, sort: str, wanted: int) -> list[int]:
    """Of the `rows`, which have these `values`. What is undefined comes last."""
    values = values * (-1.0 if sort.startswith("-") else 1.0)
    values[~np.isfinite(values)] = np.inf
    if len(rows) > wanted:
        near = values <= np.partition(values, wanted - 1)[wanted - 1]
        rows, values = rows[near], values[near]
    entries = zip(values.tolist(), (keys[row] for row in rows.tolist()), rows.tolist(), strict=True)
    first = (heapq.nlargest if sort == "-key" else heapq.nsmallest)(wanted, entries)
    return [row for *_, row in first]


def ranking(view: MonitorView, search: str, sort: str, wanted: int) -> Ranking:
    """`sort` is one of SORTS, after a minus for falling order."""
    rows = np.arange(len(view.keys))
    if search := search.strip():
        rows = np.array(_matching(view, search.upper()), np.int64)
    values = SORTS[sort.removeprefix("-")](view)
    first = _first(values[rows], view.keys, rows, sort, wanted)
    return Ranking(list(zip(values[first].tolist(), rows_of(view, first), strict=True)), len(rows))


def page_of(rankings: Sequence[Ranking], sort: str, offset: int, limit: int) -> list[KeyRow]:
    """A page of the whole app, from each worker's first `offset + limit` rows."""
    entries = [entry for each in rankings for entry in each.rows]
    values, keys = np.array([value for value, _ in entries], float), [r.key for _, r in entries]
    first = _first(values, keys, np.arange(len(keys)), sort, offset + limit)
    return [entries[at][1] for at in first[offset:]]
