"""Searching and sorting keys, for the API and for a report.

It runs beside the event loop, so no step holds the GIL long.
"""

import heapq
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamboot.bootstrap.intervals import UNRELIABLE
from streamboot.bootstrap.verdicts import FAIL, verdicts_of
from streamboot.ingest.keys import label_names, labels
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.messages import iso_time
from streamboot.settings import MonitorSettings
from streamboot.web.points import key_rows, window_points
from streamboot.web.shapes import KeyRow
from streamboot.web.views import MonitorView


class Ranking(msgspec.Struct):
    """One worker's first rows, each with the value that it is sorted by, and how many match."""

    rows: list[tuple[float | None, KeyRow]]
    total: int


class Standing(NamedTuple):
    """What keys are sorted by. `results` are intervals, or a chart's points."""

    results: Structs
    times: Ints | Floats
    firing: Flags
    failing: Flags
    stale: Flags | bool = False
    alerted: Flags | bool = False  # at some time in a report

    @classmethod
    def of(cls, view: MonitorView) -> "Standing":
        failing = np.zeros(len(view.keys), np.bool_)
        if view.settings.measure:
            failing = verdicts_of(view.intervals, view.settings.compare) == FAIL
        return cls(view.intervals, view.marks["time"], view.alerting, failing, view.stale)

    def urgency(self) -> Any:
        """Stale keys come last, unless they alert."""
        unreliable = self.results["status"] == UNRELIABLE
        states = [self.firing, self.stale, self.alerted, self.failing, unreliable]
        return np.select(states, [0, 5, 1, 2, 3], 4)


SORTS: dict[str, Callable[[Standing], Any]] = {
    "status": Standing.urgency,
    "key": lambda keys: np.zeros(len(keys.results)),
    "estimate": lambda keys: keys.results["estimate"],
    "width": lambda keys: keys.results["upper"] - keys.results["lower"],
    "n": lambda keys: keys.results["n"],
    "time": lambda keys: keys.times,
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


def _term_breaks(names: Sequence[str]) -> str:
    """Where a search in capitals parts into terms. JavaScript reads this pattern alike."""
    starts = "|".join(re.escape(name.upper()) for name in names)
    return rf"\s+(?=(?:{starts})=)" if names else "(?!)"


def _terms(names: Sequence[str], key: str) -> list[str]:
    return [f"{name}={part}".upper() for name, part in labels(names, key).items()]


def _matching(view: MonitorView, search: str) -> list[int]:
    """Each term must be in the key's text, or else name a part of it, as `host=a` does."""
    names, keys = label_names(view.settings), view.keys
    rows = list(range(len(keys)))
    for term in re.split(_term_breaks(names), search.upper()):
        rows = [
            row
            for row in rows
            if term in keys[row].upper() or ("=" in term and term in _terms(names, keys[row]))
        ]
    return rows


def _first(values: Any, keys: Sequence[Any], rows: Ints, sort: str, wanted: int) -> list[int]:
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
        rows = np.array(_matching(view, search), np.int64)
    values = SORTS[sort.removeprefix("-")](Standing.of(view))
    first = _first(values[rows], view.keys, rows, sort, wanted)
    return Ranking(list(zip(values[first].tolist(), rows_of(view, first), strict=True)), len(rows))


def index_of(settings: MonitorSettings, keys: list[str], standing: Standing) -> dict[str, Any]:
    """For a report, which has no server: every order of its rows, and what finds each.

    Equals stay in the order given.
    """
    names, rows = label_names(settings), np.arange(len(keys))
    orders = {}
    for name, read in SORTS.items():
        ties = keys if name == "key" else range(len(keys))
        for sort in name, f"-{name}":
            orders[sort] = _first(read(standing), ties, rows, sort, len(keys))
    found_by = [(key.upper(), _terms(names, key)) for key in keys]
    return {"orders": orders, "term_breaks": _term_breaks(names), "found_by": found_by}


def page_of(rankings: Sequence[Ranking], sort: str, offset: int, limit: int) -> list[KeyRow]:
    """A page of the whole app, from each worker's first `offset + limit` rows."""
    entries = [entry for each in rankings for entry in each.rows]
    values, keys = np.array([value for value, _ in entries], float), [r.key for _, r in entries]
    first = _first(values, keys, np.arange(len(keys)), sort, offset + limit)
    return [entries[at][1] for at in first[offset:]]
