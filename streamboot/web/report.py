"""The live page's charts for a whole file, as one page that stands alone."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from streamboot.bootstrap.verdicts import FAIL
from streamboot.errors import StreambootError
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.advice.unjudged import Unjudged
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Group, Output, encode
from streamboot.series import traits_of
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND, parse_window
from streamboot.web.document import document
from streamboot.web.events import EventLog
from streamboot.web.incidents import Incidents, during, find_peaks, group_rows, newest_first
from streamboot.web.listing import Standing, index_of
from streamboot.web.points import POINT, chart_of, charted, key_rows, points_of, thinned
from streamboot.web.releases import Verdict
from streamboot.web.shapes import Incident, IncidentPage, MonitorInfo, Rule

# For each monitor. Where there are points to spare, more keys are charted.
MOST_LISTED, MOST_CHARTED, POINTS = 5000, 200, 40_000
FEWEST_POINTS, MOST_POINTS = 600, 10_000  # of a key that has as many
MOST_INCIDENTS = 20_000

_NEARLY_WHOLE = 0.1  # of a step: no file's last event is at the very end of its window
_EXTREMES = 5  # so many at each extreme are charted, however many keys have alerted
_ROW = np.dtype([("series", "<i8"), ("point", POINT)])


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreambootError(
            f"cannot keep the report's windows in {tempfile.gettempdir()}: {error.strerror}; "
            "TMPDIR may name another folder"
        ) from None


class _Spool:
    """All points, kept on disk until it is known which keys to chart. Add them, `seal` it, and
    then read. Series are numbered over all monitors.
    """

    def __init__(self) -> None:
        with _on_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        next_number = count().__next__
        self.numbers = defaultdict[str, dict[str, int]](lambda: defaultdict(next_number))

    def add(self, monitor: str, keys: list[str], points: Structs) -> None:
        rows = np.empty(len(keys), _ROW)
        rows["series"], rows["point"] = list(map(self.numbers[monitor].__getitem__, keys)), points
        with _on_disk():
            self._file.write(rows.data)

    def seal(self) -> Floats:
        """Returns, for each way in which a series may stand out, the most that each ever does."""
        with _on_disk(), self._file:
            self._file.flush()
            rows = np.memmap(self._file, _ROW, "r") if self._file.tell() else np.empty(0, _ROW)
        self._rows, series, points = np.asarray(rows), np.array(rows["series"]), rows["point"]
        self._order = series.argsort(kind="stable")
        self._starts = np.append(0, np.bincount(series).cumsum())
        estimate, lower, upper = (points[name] for name in ("estimate", "lower", "upper"))
        ways = estimate, -estimate, lower, -upper, upper - lower, points["total_n"]
        peaks = np.full((len(ways), len(self._starts) - 1), -np.inf)
        for peak, values in zip(peaks, ways, strict=True):
            np.fmax.at(peak, series, values)
        return peaks

    def of(self, series: int) -> Structs:
        rows = self._order[slice(*self._starts[series : series + 2])]
        return np.array(self._rows.take(rows)["point"])


def _most_notable_first(peaks: Floats, alerted: Flags) -> Ints:
    ranks = (-peaks).argsort(axis=1, kind="stable").argsort(axis=1)
    best = np.where(np.isfinite(peaks), ranks, len(alerted)).min(axis=0)
    return np.lexsort((best, ~alerted, best >= _EXTREMES))


def _chart(points: Structs, incidents: Sequence[Incident], most: int) -> dict[str, Any]:
    rows = thinned(points, most, during(points, incidents))
    note = (
        f"The chart and the table have {len(rows):,} of {len(points):,} summaries: all that alert, "
        "and the median and extremes of each stretch. replay's own output is whole."
    )
    return {"history": chart_of(points, rows), "note": note if len(rows) < len(points) else None}


def _headline(settings: MonitorSettings, points: Structs) -> Structs:
    """For `all` and for a comparison, the last whole window is the answer.

    Otherwise it is that of the median estimate, where each weighs as much as its new values, or
    for a rate its time. The page does the same for the range in view.
    """
    whole: Structs = points[points["open"] == 0]
    if not len(whole) or settings.window == "all" or settings.measure:
        return (whole if len(whole) else points).take([-1])
    weights = 1 if traits_of(settings).counts_silence else np.diff(whole["total_n"], prepend=0)
    order = whole["estimate"].argsort(kind="stable")
    below = np.where(np.isnan(whole["estimate"]), 0, weights)[order].cumsum()
    return whole.take([order[below.searchsorted(below[-1] / 2)]])


class Report:
    def __init__(self, title: str, monitors: Sequence[MonitorSettings]) -> None:
        self._title, self._monitors = title, monitors
        self._spool, self._incidents, self._events = _Spool(), Incidents(), EventLog()
        self._input_end = dict.fromkeys((each.name for each in monitors), -np.inf)

    def note(self, output: Output) -> None:
        self._incidents.add(output.alerts)
        self._events.record(output.rejects, {})
        for columns in output.summaries.columns():
            name, points = columns.heading.settings.name, points_of(columns)
            closed = points["open"] == 0
            self._spool.add(name, columns.keys[closed].tolist(), points[closed])
            self._input_end[name] = max(self._input_end[name], columns.marks["time"].max() / SECOND)

    def _points(self, settings: MonitorSettings, series: int) -> Structs:
        """A window that the end of the input cut short is marked as open."""
        window, points = parse_window(settings.window), charted(settings, self._spool.of(series))
        if window.step and window.timed:
            unseen = points["time"] - self._input_end[settings.name]
            points["open"] = unseen > _NEARLY_WHOLE * window.step / SECOND
        elif window.step:
            points["open"] = points["total_n"] % window.step != 0
        first_open = np.flatnonzero(points["open"])[:1]
        return points[: first_open[0] + 1] if len(first_open) else points

    def _part(
        self,
        settings: MonitorSettings,
        peaks: Floats,
        incidents: Iterable[Incident],
        unjudged: Unjudged,
    ) -> dict[str, Any]:
        """A monitor's rows, and the charts of the first of them."""
        numbers, fired = self._spool.numbers[settings.name], defaultdict[str, list[Incident]](list)
        for each in incidents:
            fired[each.key].append(each)
        keys, alerted = list(numbers), np.array([key in fired for key in numbers], np.bool_)
        order = _most_notable_first(peaks[:, list(numbers.values())], alerted)
        keys, rules = [keys[at] for at in order[:MOST_LISTED]], Rule.all_of(settings)
        most = min(max(POINTS // max(len(keys), 1), FEWEST_POINTS), MOST_POINTS)
        headlines, firing = np.empty(len(keys), POINT), np.empty((len(keys), len(rules)), np.bool_)
        charts, spare = list[dict[str, Any]](), POINTS
        for at, key in enumerate(keys):
            find_peaks(fired[key], points := self._points(settings, numbers[key]))
            ongoing = {(each.rule, each.name) for each in fired[key] if each.end_n is None}
            firing[at] = [(rule.rule, rule.name) in ongoing for rule in rules]
            headlines[at : at + 1] = _headline(settings, points)
            if len(charts) < MOST_CHARTED or spare > 0:
                charts.append(_chart(points, fired[key], most))
                spare -= len(charts[-1]["history"]["n"])
        rows = key_rows(settings, keys, headlines, firing, unjudged=map(unjudged.of_key, keys))
        fires, fails = np.asarray(firing.any(axis=1)), headlines["verdict"] == FAIL
        alerted = alerted[order[:MOST_LISTED]]
        standing = Standing(headlines, headlines["time"], fires, fails, alerted=alerted)
        return {"keys": rows, "charts": charts, **index_of(settings, keys, standing)}

    def html(
        self,
        tallies: Mapping[str, Tally],
        unjudged: Mapping[str, Unjudged],
        groups: Iterable[Group],
        releases: Mapping[str, Verdict],
    ) -> str:
        """Call it once, after the last `note`. The first two arguments go by monitor."""
        self._events.record((), tallies)
        incidents = newest_first(self._incidents.resolved + self._incidents.unresolved)
        peaks, monitors, parts = self._spool.seal(), [], []
        for settings in self._monitors:
            name, keys = settings.name, len(self._spool.numbers[settings.name])
            own = [each for each in incidents if each.monitor == name]
            parts.append(self._part(settings, peaks, own, unjudged[name]))
            info = MonitorInfo.of(
                settings,
                events=self._events.counts(name),
                unjudged=[f"The {each}." for each in unjudged[name].accounts()],
                keys=keys,
                keys_firing=len({each.key for each in own if each.end_n is None}),
                keys_left_out=keys - len(parts[-1]["keys"]),
            )
            monitors.append(info)
        gravest = sorted(incidents, key=lambda each: -(each.peak_ratio or 0))[:MOST_INCIDENTS]
        note = f"These are the worst of {len(incidents):,} incidents; replay --alerts prints all."
        listed = IncidentPage(
            newest_first(gravest),
            note if len(incidents) > MOST_INCIDENTS else None,
            groups=sorted(group_rows(groups), key=lambda row: -row.largest.peak)[:MOST_INCIDENTS],
        )
        data = {"title": self._title, "monitors": monitors, "parts": parts, "incidents": listed}
        shown = {row.key for part in parts for row in part["keys"]}
        data["releases"] = [(key, each) for key, each in releases.items() if key in shown]
        return document(encode(data))[0]
