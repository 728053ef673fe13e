"""Recent summaries and alerts of a bounded number of keys, to draw charts from."""

import math
from array import array
from collections import OrderedDict, deque
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import count, pairwise, repeat
from typing import Any

import numpy as np

from streamboot.bootstrap.intervals import STATUSES
from streamboot.jit import Floats, Ints
from streamboot.pipeline.messages import Alert, Output, iso_time
from streamboot.pipeline.summaries import Summary, SummaryColumns
from streamboot.settings import MonitorSettings
from streamboot.settings.units import parse_window
from streamboot.web.shapes import nullable

MOST_POINTS = 600
MOST_ALERTS = 200
_MOST_WATCHED = 50

_TIME, _TOTAL, _N, _STATUS, _OPEN, _ESTIMATE, _LOWER, _UPPER, _BASELINE, _COLUMNS = range(10)
_CODES = {status: code for code, status in enumerate(STATUSES)}


def _point(summary: Summary) -> list[float | None]:
    time = summary.window_end or summary.time
    return [
        datetime.fromisoformat(time).timestamp() if time else None,
        summary.total_n,
        summary.n,
        _CODES[summary.status],
        False,
        summary.estimate,
        summary.lower,
        summary.upper,
        getattr(summary, "baseline_width", None),
    ]


def _points(columns: SummaryColumns) -> Floats:
    """`_point` for each of many summaries."""
    calendar, marks, found = columns.heading.calendar, columns.marks, columns.intervals
    times = calendar.ends(marks)
    return np.column_stack(
        [
            times // 1000 / 1e6 if columns.heading.has_time else np.full(len(marks), np.nan),
            marks["total"],
            found["n"],
            found["status"],
            (marks["final"] == 0) & (calendar.window.step > 0),
            *(found[name] for name in ("estimate", "lower", "upper")),
            columns.baselines,
        ]
    )


def _identity(alert: Alert) -> tuple[object, ...]:
    return alert.name, alert.rule, alert.state, alert.time, alert.historical, alert.summary.total_n


class Trace:
    """One key's chart: a point for each summary that the rules judge, then the open window.

    It keeps the last `MOST_POINTS`. If `whole`, it keeps that many or fewer over all its life
    instead: each is then the widest of `stride` summaries, so that no surge drops out of sight.
    """

    def __init__(self, *, windowed: bool, whole: bool) -> None:
        self.windowed, self._whole = windowed, whole
        self._points = array("d")
        self.added, self._closed_total = 0, 0.0
        self.stride, self.heard = 1, True
        self.recalled_in = -1  # the worker's assignment in which its past was read back
        self.latest: Summary | None = None  # if `whole`
        self.alerts: deque[Alert] = deque(maxlen=MOST_ALERTS)

    def add(self, rows: Floats) -> bool:
        """Add points, of which only the last may be open. False if none was new."""
        if self.windowed and rows[0, _TOTAL] == self._closed_total:
            rows = rows[1:]  # a sliding window that is only draining
        if not len(rows):
            return False
        points = self._points
        if points and points[_OPEN - _COLUMNS]:
            del points[-_COLUMNS:]
        if len(rows) > (is_open := int(rows[-1, _OPEN])):
            self._closed_total = rows[-1 - is_open, _TOTAL]
        if self._whole:
            for row in rows.tolist():
                if self._make_room(row[_UPPER] - row[_LOWER]):
                    points.extend(row)
            return True
        points.frombytes(rows[-MOST_POINTS:].tobytes())
        if len(points) > (MOST_POINTS + 60) * _COLUMNS:  # in lots: each deletion moves the rest
            del points[: -MOST_POINTS * _COLUMNS]
        return True

    def prepend(self, summaries: Sequence[Summary]) -> None:
        """Take these as the past, and keep only the points that come after them."""
        if summaries:
            past = np.array(list(map(_point, summaries)), np.float64)
            own = np.array(self._points).reshape(-1, _COLUMNS)
            later = (own[:, _TOTAL] > past[-1, _TOTAL]) | (own[:, _TIME] > past[-1, _TIME])
            later &= own[:, _TOTAL] != past[-1, _TOTAL]
            self._points, self._closed_total = array("d"), 0.0
            self.add(np.concatenate([past, own[later]]))

    def prepend_alerts(self, past: Sequence[Alert]) -> None:
        known = set(map(_identity, past))
        own = [alert for alert in self.alerts if _identity(alert) not in known]
        first = past[0].summary.total_n if past else math.inf
        earlier = [alert for alert in own if alert.summary.total_n < first]
        self.alerts = deque([*earlier, *past, *own[len(earlier) :]], MOST_ALERTS)

    def _make_room(self, width: float) -> bool:
        """False if the next point falls within the last one's stride, and is no wider."""
        points, within = self._points, self.added % self.stride
        self.added += 1
        if within:
            if points[_UPPER - _COLUMNS] - points[_LOWER - _COLUMNS] > (width if width > 0 else 0):
                return False
            del points[-_COLUMNS:]
        elif len(points) == MOST_POINTS * _COLUMNS:
            pairs = np.array(points).reshape(-1, 2, _COLUMNS)
            wider = np.nan_to_num(pairs[..., _UPPER] - pairs[..., _LOWER]).argmax(axis=1)
            points[:] = array("d", pairs[np.arange(len(pairs)), wider].tobytes())
            self.stride *= 2
        return True

    def columns(self) -> dict[str, list[Any]]:
        table = np.array(self._points).reshape(-1, _COLUMNS)[-MOST_POINTS:].T
        microseconds = nullable(np.round(table[_TIME] * 1e6))
        return {
            "time": [None if at is None else iso_time(int(at) * 1000) for at in microseconds],
            "total_n": table[_TOTAL].astype(int).tolist(),
            "n": table[_N].astype(int).tolist(),
            "status": [STATUSES[int(code)] for code in table[_STATUS]],
            "open": (table[_OPEN] > 0).tolist(),
            "estimate": nullable(table[_ESTIMATE]),
            "lower": nullable(table[_LOWER]),
            "upper": nullable(table[_UPPER]),
            "baseline_width": nullable(table[_BASELINE]),
        }


class _Traces(OrderedDict[str, Trace]):
    """One monitor's, with the first to be dropped first."""

    def __init__(self, settings: MonitorSettings, most: int, *, whole: bool) -> None:
        super().__init__()
        self.windowed, self.most, self._whole = parse_window(settings.window).step > 0, most, whole
        self.watched: deque[str] = deque(maxlen=min(_MOST_WATCHED, most - 1))

    def claim(self, key: str) -> Trace:
        if key not in self:
            if len(self) >= self.most:
                del self[next(other for other in self if other not in self.watched)]
            self[key] = Trace(windowed=self.windowed, whole=self._whole)
        self.move_to_end(key)
        return self[key]


class History:
    """Traces of up to `most_keys` keys of each monitor.

    The first keys to report get them. After that a key gets one when it alerts or is watched, in
    place of the key that has gone longest without either.
    """

    def __init__(
        self, monitors: Sequence[MonitorSettings], most_keys: int, *, whole: bool = False
    ) -> None:
        self._traces = {each.name: _Traces(each, most_keys, whole=whole) for each in monitors}
        self._whole = whole
        self.alerts: deque[Alert] = deque(maxlen=MOST_ALERTS)

    def of(self, monitor: str) -> Mapping[str, Trace]:
        return self._traces[monitor]

    def watch(self, monitor: str, key: str) -> Trace:
        traces = self._traces[monitor]
        if key not in traces.watched:
            traces.watched.append(key)
        return traces.claim(key)

    def record(self, output: Output) -> None:
        """A summary costs one look-up, and no Python object."""
        self.alerts.extend(output.alerts)
        for alert in output.alerts:
            self._traces[alert.monitor].claim(alert.key).alerts.append(alert)
        for columns in output.summaries.columns():
            traces, keys = self._traces[columns.heading.settings.name], columns.keys.tolist()
            for key in dict.fromkeys(keys) if len(traces) < traces.most else ():
                if key not in traces and len(traces) < traces.most:
                    traces.claim(key)
            numbers = dict(zip(traces, count()))
            owners = np.fromiter(map(numbers.get, keys, repeat(-1)), np.int64, len(keys))
            if self._whole and traces.windowed:
                owners[columns.marks["final"] == 0] = -1
            self._extend(list(traces.values()), owners, columns)

    def _extend(self, traces: list[Trace], owners: Ints, columns: SummaryColumns) -> None:
        """`owners` has each summary's place in `traces`, or -1."""
        rows = np.flatnonzero(owners >= 0)
        if not len(rows := rows[owners[rows].argsort(kind="stable")]):
            return
        points, last = _points(columns.select(rows)), np.diff(owners[rows], append=-1) != 0
        wanted = last | (points[:, _OPEN] == 0)
        rows, points = rows[wanted], points[wanted]
        new = np.diff(owners[rows], prepend=-1) != 0
        new |= np.diff(points[:, _TOTAL], prepend=-1) != 0
        rows, points = rows[new], points[new]
        ends = np.flatnonzero(np.diff(owners[rows], append=-1))
        latest = columns.select(rows[ends]).decoded() if self._whole else [None] * len(ends)
        bounds = pairwise([0, *(ends + 1).tolist()])
        for owner, (start, end), summary in zip(owners[rows[ends]], bounds, latest, strict=True):
            traces[owner].heard = True
            if traces[owner].add(points[start:end]):
                traces[owner].latest = summary

    def drop_silent(self) -> None:
        """Make way for new keys, by dropping those with no summary since the last call.

        Expired keys, and keys that have moved to another worker, go this way.
        """
        for traces in self._traces.values():
            if len(traces) >= traces.most:
                for key in [key for key, trace in traces.items() if not trace.heard]:
                    del traces[key]
            for trace in traces.values():
                trace.heard = False
