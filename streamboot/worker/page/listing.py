"""Searching and sorting a census. It runs beside the event loop, so no step holds the GIL long."""

import heapq
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamboot.bootstrap.intervals import STATUSES, UNRELIABLE
from streamboot.pipeline.alerts import RULES
from streamboot.pipeline.messages import iso_time
from streamboot.pipeline.reporter import nullable
from streamboot.worker.census import Census
from streamboot.worker.page.shapes import KeyPage, KeyRow


def _urgency(census: Census) -> Any:
    unreliable = census.intervals["status"] == UNRELIABLE
    return np.select([census.alerting, census.stale, unreliable], [0, 3, 1], 2)


def _widths(census: Census) -> Any:
    return census.intervals["upper"] - census.intervals["lower"]


SORTS: dict[str, Callable[[Census], Any]] = {
    "status": _urgency,
    "key": lambda census: np.zeros(len(census.keys)),
    "estimate": lambda census: census.intervals["estimate"],
    "width": _widths,
    "n": lambda census: census.intervals["n"],
    "time": lambda census: census.marks["time"],
}


def _rows(census: Census, rows: Sequence[int]) -> list[KeyRow]:
    found = census.intervals[rows]
    return list(
        map(
            KeyRow,
            [census.keys[row] for row in rows],
            [STATUSES[code] for code in found["status"]],
            census.stale[rows].tolist(),
            [[RULES[rule] for rule in np.flatnonzero(on)] for on in census.firing[rows]],
            nullable(found["estimate"]),
            nullable(found["lower"]),
            nullable(found["upper"]),
            nullable(found["upper"] - found["lower"]),
            found["n"].tolist(),
            nullable(found["effective_n"]),
            map(iso_time, census.marks["time"][rows].tolist()),
        )
    )


def find_key(census: Census, key: str) -> KeyRow | None:
    try:
        return _rows(census, [census.keys.index(key)])[0]
    except ValueError:
        return None


def list_keys(census: Census, search: str, sort: str, offset: int, limit: int) -> KeyPage:
    """`sort` is one of SORTS, after a minus for falling order. What is undefined comes last."""
    keys, falling, wanted = census.keys, sort.startswith("-"), offset + limit
    rows = np.arange(len(keys))
    if needle := search.casefold():
        rows = np.array([row for row, key in enumerate(keys) if needle in key.casefold()], np.int64)
    total = len(rows)
    values = SORTS[sort.removeprefix("-")](census)[rows] * (-1.0 if falling else 1.0)
    values[np.isnan(values)] = np.inf
    if total > wanted:
        near = values <= np.partition(values, wanted - 1)[wanted - 1]
        rows, values = rows[near], values[near]
    entries = zip(values.tolist(), (keys[row] for row in rows.tolist()), rows.tolist(), strict=True)
    first = (heapq.nlargest if sort == "-key" else heapq.nsmallest)(wanted, entries)
    return KeyPage(total, _rows(census, [row for *_, row in first[offset:]]))
