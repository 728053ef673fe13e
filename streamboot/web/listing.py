"""Searching and sorting a view. It runs beside the event loop, so no step holds the GIL long."""

import heapq
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from streamboot.bootstrap.intervals import UNRELIABLE
from streamboot.ingest.keys import label_names, labels
from streamboot.pipeline.messages import iso_time
from streamboot.web.points import key_rows, seconds, window_points
from streamboot.web.shapes import KeyPage, KeyRow
from streamboot.web.views import MonitorView


def _urgency(view: MonitorView) -> Any:
    unreliable = view.intervals["status"] == UNRELIABLE
    return np.select([view.alerting, view.stale, unreliable], [0, 3, 1], 2)


def _widths(view: MonitorView) -> Any:
    return view.intervals["upper"] - view.intervals["lower"]


SORTS: dict[str, Callable[[MonitorView], Any]] = {
    "status": _urgency,
    "key": lambda view: np.zeros(len(view.keys)),
    "estimate": lambda view: view.intervals["estimate"],
    "width": _widths,
    "n": lambda view: view.intervals["n"],
    "time": lambda view: view.marks["time"] // 1000 / 1e6,  # as finely as a row tells it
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
    """Terms such as `host=a` must each equal a part of the key; the rest must be in its text."""
    names, wanted = [name.casefold() for name in label_names(view.settings)], {}
    if names:
        starts = rf"(?:^|\s+)({'|'.join(map(re.escape, names))})="
        search, *terms = (piece.strip() for piece in re.split(starts, search))
        wanted = dict(zip(terms[::2], terms[1::2], strict=True))
    return [
        row
        for row, key in enumerate(view.keys)
        if search in key.casefold()
        and (not wanted or wanted.items() <= labels(names, key.casefold()).items())
    ]


def list_keys(view: MonitorView, search: str, sort: str, wanted: int) -> KeyPage:
    """`sort` is one of SORTS, after a minus for falling order. What is undefined comes last."""
    keys, falling = view.keys, sort.startswith("-")
    rows = np.arange(len(keys))
    if search := search.strip():
        rows = np.array(_matching(view, search.casefold()), np.int64)
    total = len(rows)
    values = SORTS[sort.removeprefix("-")](view)[rows] * (-1.0 if falling else 1.0)
    values[np.isnan(values)] = np.inf
    if total > wanted:
        near = values <= np.partition(values, wanted - 1)[wanted - 1]
        rows, values = rows[near], values[near]
    entries = zip(values.tolist(), (keys[row] for row in rows.tolist()), rows.tolist(), strict=True)
    first = (heapq.nlargest if sort == "-key" else heapq.nsmallest)(wanted, entries)
    return KeyPage(total, rows_of(view, [row for *_, row in first]))


def _value_of(row: KeyRow, column: str) -> float:
    """As SORTS has it."""
    if column == "status":
        return 0 if row.firing else 3 if row.stale else 1 if row.status == "unreliable" else 2
    value = seconds(row.time) if column == "time" else getattr(row, column)
    return np.nan if value is None else float(value)


def merged(pages: Sequence[KeyPage], sort: str, offset: int, limit: int) -> KeyPage:
    """A page of the whole app, from each worker's first `offset + limit` rows."""
    column, falling = sort.removeprefix("-"), sort.startswith("-")

    def place(row: KeyRow) -> tuple[float, str]:
        value = 0.0 if column == "key" else _value_of(row, column) * (-1 if falling else 1)
        return np.inf if np.isnan(value) else value, row.key

    rows = heapq.merge(*(page.keys for page in pages), key=place, reverse=sort == "-key")
    return KeyPage(sum(page.total for page in pages), list(islice(rows, offset, offset + limit)))
