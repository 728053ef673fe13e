"""A chart's points: what it keeps of each summary, and which it keeps of too many."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import compress, pairwise
from typing import Any

import numpy as np

from streamboot.bootstrap.comparison import SIDE_FIELDS
from streamboot.bootstrap.intervals import STATUSES, reasons_of
from streamboot.bootstrap.reasons import REASONS
from streamboot.bootstrap.verdicts import OUTCOME_WORDS, OUTCOMES, outcomes_of
from streamboot.ingest.keys import cohort_of, label_names, labels
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.messages import iso_time
from streamboot.pipeline.summaries import Compared, Summary, SummaryColumns
from streamboot.series import Calendar, traits_of
from streamboot.settings import MonitorSettings
from streamboot.web.shapes import KeyRow, Rule

_TIMES = ("time", "window_start")  # in Unix seconds; `time` is the window's end, if it has one
_COUNTS = ("total_n", "n")
_WHOLE_NUMBERS = (*_COUNTS, *SIDE_FIELDS[1::2])
_NUMBERS = ("estimate", "lower", "upper", "effective_n", "usual", "baseline_width")
_WORDS: dict[str, Sequence[str | None]] = {"status": STATUSES, "reason": REASONS}
_FIELDS = (*_TIMES, *_COUNTS, *_NUMBERS, *_WORDS)

POINT = np.dtype([(name, "<f8") for name in (*_FIELDS, *OUTCOMES, "open")])
"""What is undefined is NaN."""


def seconds(time: str | None) -> float:
    return datetime.fromisoformat(time).timestamp() if time else np.nan


def nullable(values: Floats) -> list[float | None]:
    undefined = ~np.isfinite(values)
    return list(
        (np.where(undefined, np.array(None), values) if undefined.any() else values).tolist()
    )


def window_points(settings: MonitorSettings, marks: Structs, intervals: Structs) -> Structs:
    """Without what only the alert rules know."""
    points, calendar = np.full(len(marks), np.nan, POINT), Calendar.of(settings)
    points["time"] = calendar.ends(marks) // 1000 / 1e6
    if calendar.has_edges:
        points["window_start"] = calendar.starts(marks) // 1000 / 1e6
    for name in set(_FIELDS).intersection(intervals.dtype.names or ()):
        points[name] = intervals[name]
    points["total_n"], points["reason"] = marks["total"], reasons_of(intervals)
    if settings.measure:
        for name, column in outcomes_of(intervals, settings.compare).items():
            points[name] = column
    points["open"] = (marks["final"] == 0) & (calendar.window.step > 0)
    return points


def points_of(columns: SummaryColumns) -> Structs:
    points = window_points(columns.heading.settings, columns.marks, columns.intervals)
    points["usual"], points["baseline_width"] = columns.usuals, columns.baselines
    if not columns.heading.has_time:
        points["time"] = np.nan
    return points


def points_of_messages(summaries: Sequence[Summary]) -> Structs:
    """`points_of`, for summaries that were read back."""
    points = np.zeros(len(summaries), POINT)
    points["time"] = [seconds(each.window_end or each.time) for each in summaries]
    points["window_start"] = [seconds(each.window_start) for each in summaries]
    for name in (*_COUNTS, *_NUMBERS, *_WORDS, *OUTCOMES):
        values = [getattr(s.compare if name in OUTCOMES else s, name, None) for s in summaries]
        if words := (_WORDS | OUTCOME_WORDS).get(name):
            values = [words.index(word) if word in words else word and 0 for word in values]
        points[name] = [value if isinstance(value, int | float) else np.nan for value in values]
    return points


def charted(settings: MonitorSettings, points: Structs) -> Structs:
    """Those of one key's points that its chart has: only the last may be open, and each is news.

    A sliding window that only drains is none. For a rate, time passing is news.
    """
    points = points.compress((points["open"] == 0) | (np.arange(len(points)) == len(points) - 1))
    news = np.diff(points["total_n"], prepend=-1) != 0
    if traits_of(settings).counts_silence:
        news |= np.diff(points["time"], prepend=-np.inf) != 0
    return points.compress(news)


def _gaps(points: Structs) -> Flags:
    """Which points follow a time with no data, across which no line may be drawn."""
    found, steps = np.zeros(len(points), np.bool_), np.diff(points["time"])
    if len(moving := steps[steps > 0]):
        usual = np.quantile(moving, 0.75, method="lower")
        found[1:] = steps > (20 if np.isnan(points["window_start"][0]) else 5) * usual
        found[1:] |= points["window_start"][1:] > points["time"][:-1]
    return found


def thinned(points: Structs, most: int, wanted: Iterable[slice] = ()) -> Ints:
    """The rows of all `wanted` points, and of at most `most` others.

    Each stretch keeps its highest, lowest, median and widest point, and the ends of its longest
    gap. The chart keeps its first point and its last two, of which one may be open.
    """
    if len(points) <= most:
        return np.arange(len(points))
    gap, kept = _gaps(points), np.zeros(len(points), np.bool_)
    silence = np.where(gap, np.diff(points["time"], prepend=np.nan), np.nan)
    scores = points["estimate"], -points["estimate"], points["upper"] - points["lower"], silence
    each = len(scores) + 2 if gap.any() else len(scores)
    for rows in (slice(1), slice(-2, None), *wanted):
        kept[rows] = True
    for start, end in pairwise(np.linspace(0, len(points), (most - 3) // each + 1).astype(int)):
        kept[start + np.argsort(points["estimate"][start:end])[(end - start) // 2]] = True
        for score in scores:
            if not np.isnan(score[start:end]).all():
                best = start + np.nanargmax(score[start:end])
                kept[best - (score is silence) : best + 1] = True
    return np.flatnonzero(kept)


def _iso_times(times: Floats) -> list[str | None]:
    microseconds = nullable(np.round(times * 1e6))
    return [None if at is None else iso_time(int(at) * 1000) for at in microseconds]


def _column(points: Structs, name: str) -> list[Any]:
    if name in _TIMES:
        return _iso_times(points[name])
    if not (words := (_WORDS | OUTCOME_WORDS).get(name)) and name not in _WHOLE_NUMBERS:
        return nullable(points[name])
    numbers: list[int] = np.nan_to_num(points[name]).astype(int).tolist()
    return [words[number] for number in numbers] if words else numbers


def _columns(points: Structs) -> dict[str, list[Any]]:
    names = _FIELDS if np.isnan(points["verdict"]).all() else (*_FIELDS, *OUTCOMES)
    return {name: _column(points, name) for name in names} | {"open": (points["open"] > 0).tolist()}


def chart_of(points: Structs, rows: Ints | None = None) -> dict[str, list[Any]]:
    """The points as columns, or those `rows` of them that thinning has left."""
    rows = np.arange(len(points)) if rows is None else rows
    gap = _gaps(points)[rows] & (np.diff(rows, prepend=-1) == 1)  # a lesser one was thinned out
    return _columns(points[rows]) | {"gap": gap.tolist()}


def key_rows(
    settings: MonitorSettings, keys: list[str], points: Structs, firing: Flags, **more: Any
) -> list[KeyRow]:
    """A row for each key's point. `firing` is by key and rule, and `more` has other columns."""
    rules, names, columns = Rule.all_of(settings), label_names(settings), _columns(points)
    fired = [list(compress(rules, on)) for on in firing.tolist()]
    columns["compare"] = [None] * len(keys)
    if "verdict" in columns:
        sides = (columns[name] for name in OUTCOMES)
        columns["compare"] = list(map(Compared, map(cohort_of, keys), *sides))
    columns |= {
        "key": keys,
        "labels": [labels(names, key) for key in keys],
        "width": nullable(points["upper"] - points["lower"]),
        "window_end": _iso_times(
            np.where(np.isnan(points["window_start"]), np.nan, points["time"])
        ),
        "rules_firing": fired,
        "firing": [[*dict.fromkeys(each.rule for each in some)] for some in fired],
        "stale": [False] * len(keys),
        "learning": [0] * len(keys),
        "unjudged": [None] * len(keys),
        **more,
    }
    return list(map(KeyRow, *(columns[name] for name in KeyRow.__struct_fields__)))
