"""Searching and sorting a view. It runs beside the event loop, so no step holds the GIL long."""

import heapq
import re
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from streamboot.bootstrap.intervals import STATUSES, UNRELIABLE
from streamboot.ingest.keys import label_names, labels
from streamboot.pipeline.messages import iso_time
from streamboot.web.shapes import KeyPage, KeyRow, nullable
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
    "time": lambda view: view.marks["time"],
}


def _rows(view: MonitorView, rows: Sequence[int]) -> list[KeyRow]:
    found, names = view.intervals[rows], label_names(view.settings.key)
    rules = [each.rule for each in view.rules]
    return list(
        map(
            KeyRow,
            [view.keys[row] for row in rows],
            [STATUSES[code] for code in found["status"]],
            view.stale[rows].tolist(),
            [[*dict.fromkeys(compress(rules, on))] for on in view.firing[rows]],
            nullable(found["estimate"]),
            nullable(found["lower"]),
            nullable(found["upper"]),
            nullable(found["upper"] - found["lower"]),
            found["n"].tolist(),
            nullable(found["effective_n"]),
            map(iso_time, view.marks["time"][rows].tolist()),
            [labels(names, view.keys[row]) for row in rows],
            view.learning[rows].tolist(),
        )
    )


def find_key(view: MonitorView, key: str) -> KeyRow | None:
    try:
        return _rows(view, [view.keys.index(key)])[0]
    except ValueError:
        return None


def _matching(view: MonitorView, search: str) -> list[int]:
    """Terms such as `host=a` must each equal a part of the key; the rest must be in its text."""
    names, wanted = [name.casefold() for name in label_names(view.settings.key)], {}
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


def list_keys(view: MonitorView, search: str, sort: str, offset: int, limit: int) -> KeyPage:
    """`sort` is one of SORTS, after a minus for falling order. What is undefined comes last."""
    keys, falling, wanted = view.keys, sort.startswith("-"), offset + limit
    rows = np.arange(len(keys))
    if search:
        rows = np.array(_matching(view, search.casefold()), np.int64)
    total = len(rows)
    values = SORTS[sort.removeprefix("-")](view)[rows] * (-1.0 if falling else 1.0)
    values[np.isnan(values)] = np.inf
    if total > wanted:
        near = values <= np.partition(values, wanted - 1)[wanted - 1]
        rows, values = rows[near], values[near]
    entries = zip(values.tolist(), (keys[row] for row in rows.tolist()), rows.tolist(), strict=True)
    first = (heapq.nlargest if sort == "-key" else heapq.nsmallest)(wanted, entries)
    return KeyPage(total, _rows(view, [row for *_, row in first[offset:]]))
