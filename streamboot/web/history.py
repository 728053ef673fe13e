"""The recent past of a worker's keys, for the page.

A worker keeps the last points and alerts of a few keys as it publishes them. The app's topics have
the rest, which `recall` reads back when somebody asks for it.
"""

import time
from collections import OrderedDict, deque
from collections.abc import Sequence
from itertools import count, repeat

import numpy as np

from streamboot.jit import Ints, Structs
from streamboot.pipeline.messages import Alert, Output, encode
from streamboot.pipeline.summaries import Summaries, SummaryColumns
from streamboot.settings import MonitorSettings
from streamboot.web.points import POINT, charted, points_of
from streamboot.web.status import Published

MOST_POINTS, MOST_ALERTS = 600, 200  # of a key
MOST_LOGGED = 2000  # alerts of the whole app

_SPARE_POINTS = 60  # points are deleted in lots, as each deletion moves the rest
_MOST_WATCHED = 50
_CROWD = 1000  # keys without a trace, in one lot of summaries
_MOST_UNSORTED, _LOT_WEIGHT = 30_000, 20  # summaries, and as how many more each lot of them counts


def _identity(alert: Alert) -> tuple[object, ...]:
    return alert.rule, alert.name, alert.state, alert.time, alert.historical, alert.summary.total_n


class Trace:
    """One key's chart and alerts."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings, self._points = settings, bytearray()
        self.alerts: deque[Alert] = deque(maxlen=MOST_ALERTS)
        self.cut_short = False  # whether its past was read back only in part

    def add(self, points: Structs) -> None:
        self._points += points.tobytes()
        if len(self._points) > (MOST_POINTS + _SPARE_POINTS) * POINT.itemsize:
            self._points = bytearray(self.points().tobytes())

    def points(self) -> Structs:
        """One more than MOST_POINTS if there were more."""
        points = np.frombuffer(bytes(self._points), POINT)
        return charted(self._settings, points)[-MOST_POINTS - 1 :]

    def prepend(self, past: Structs) -> None:
        """Keep only those of its own points that come after these."""
        if len(past):
            own, self._points = self.points(), bytearray()
            later = (own["total_n"] > past["total_n"][-1]) | (own["time"] > past["time"][-1])
            self.add(np.concatenate([past, own[later]]))

    def prepend_alerts(self, past: Sequence[Alert]) -> None:
        known = set(map(_identity, past))
        own = [alert for alert in self.alerts if _identity(alert) not in known]
        first = past[0].summary.total_n if past else np.inf
        earlier = [alert for alert in own if alert.summary.total_n < first]
        self.alerts = deque([*earlier, *past, *own[len(earlier) :]], MOST_ALERTS)


class _Traces(OrderedDict[str, Trace]):
    """One monitor's, with the first to be dropped first."""

    def __init__(self, settings: MonitorSettings, most: int) -> None:
        super().__init__()
        self._settings, self._most, self._is_crowded = settings, most, False
        self.watched: deque[str] = deque(maxlen=min(_MOST_WATCHED, most - 1))

    def claim(self, key: str) -> Trace:
        if key not in self:
            if len(self) >= self._most:
                del self[next(other for other in self if other not in self.watched)]
            self[key] = Trace(self._settings)
        self.move_to_end(key)
        return self[key]

    def traced(self, keys: Structs) -> Ints:
        """The rows of those keys that have a trace, or get one as there is room."""
        if self._is_crowded and not self:
            return np.empty(0, np.int64)
        listed = keys.tolist()
        new = [] if self._is_crowded else [k for k in dict.fromkeys(listed) if k not in self]
        if len(new) > _CROWD:
            self._is_crowded = True
            for key in [k for k in self if not (self[k].alerts or k in self.watched)]:
                del self[key]
        else:
            for key in new[: self._most - len(self)]:
                self.claim(key)
        return np.flatnonzero(np.fromiter(map(self.__contains__, listed), np.bool_))

    def extend(self, columns: SummaryColumns) -> None:
        numbers, traces = dict(zip(self, count())), list(self.values())
        owners = np.fromiter(map(numbers.get, columns.keys.tolist(), repeat(-1)), np.int64)
        rows = np.flatnonzero(owners >= 0)
        rows = rows[owners[rows].argsort(kind="stable")]
        if columns.heading.calendar.window.step:  # a key's next summary replaces an open one
            is_last = np.diff(owners[rows], append=-1) != 0
            rows = rows[is_last | (columns.marks["final"][rows] > 0)]
        points = points_of(columns.select(rows))
        starts = np.flatnonzero(np.diff(owners[rows], prepend=-1))
        for owner, own in zip(owners[rows[starts]], np.split(points, starts[1:]), strict=False):
            traces[owner].add(own)


class History:
    """The last alerts, and the traces of up to `most_keys` keys of each monitor.

    A key gets a trace when it alerts or is watched, in place of the key that has gone longest
    without either. So do the first keys to report, unless they are a few among a crowd.
    """

    def __init__(self, monitors: Sequence[MonitorSettings], most_keys: int) -> None:
        self._traces = {each.name: _Traces(each, most_keys) for each in monitors}
        self._unsorted, self._weight = Summaries(), 0
        self.log: deque[tuple[Published, Alert]] = deque(maxlen=MOST_LOGGED)  # oldest first

    def record(self, output: Output) -> None:
        """Summaries wait until somebody looks or there are many, as each sorting has a cost."""
        now = time.time_ns()
        self.log += ((Published(now, encode(each)), each) for each in output.alerts[-MOST_LOGGED:])
        for alert in output.alerts:
            self._traces[alert.monitor].claim(alert.key).alerts.append(alert)
        for columns in output.summaries.columns():
            if len(rows := self._traces[columns.heading.settings.name].traced(columns.keys)):
                of_any_partition = columns.heading._replace(place=None)
                self._unsorted.add(columns.select(rows)._replace(heading=of_any_partition))
                self._weight += len(rows) + _LOT_WEIGHT
            if self._weight > _MOST_UNSORTED:
                self._sort()

    def _sort(self) -> None:
        unsorted, self._unsorted, self._weight = self._unsorted, Summaries(), 0
        for columns in unsorted.columns():
            self._traces[columns.heading.settings.name].extend(columns)

    def traces(self) -> dict[tuple[str, str], Trace]:
        """By monitor and key."""
        self._sort()
        return {(name, key): some[key] for name, some in self._traces.items() for key in some}

    def watch(self, monitor: str, key: str) -> Trace:
        traces = self._traces[monitor]
        if key not in traces.watched:
            traces.watched.append(key)
        trace = traces.claim(key)
        self._sort()
        return trace

    def prepend_log(self, past: list[tuple[Published, Alert]]) -> None:
        known = {message.value for message, _ in past}
        own = [entry for entry in self.log if entry[0].value not in known]
        self.log = deque(sorted(past + own, key=lambda entry: entry[0].at), MOST_LOGGED)
