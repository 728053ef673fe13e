"""From a monitor's `WindowResults` and `Alerts` to its messages, and to what its gauges show."""

import math

import numpy as np

from streamboot.alerts.incidents import CAUSES, RESOLVES
from streamboot.alerts.stage import Alerter, Alerts
from streamboot.bootstrap.comparison import result_type
from streamboot.bootstrap.intervals import OK, UNRELIABLE
from streamboot.bootstrap.reasons import SPLIT
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.labels import Labels
from streamboot.pipeline.messages import Alert, Output
from streamboot.pipeline.summaries import MESSAGE_VERSION, Heading, Source, SummaryColumns
from streamboot.pipeline.wording import link, sentence, subject_of
from streamboot.series import MARK, Calendar, WindowResults
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.table import Table


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class Reporter:
    def __init__(
        self,
        settings: MonitorSettings,
        table: Table,
        alerter: Alerter,
        output: Output,
        *,
        has_time: bool,
        labels: Labels | None = None,
    ) -> None:
        self._table, self._alerter, self._output = table, alerter, output
        self._labels, self._subject = labels if settings.labels else None, subject_of(settings)
        self.marks, self.intervals = (
            table.declare("mark", MARK),
            table.declare("interval", result_type(settings)),
        )
        """Of the window that each key's gauges show."""
        self.cuts = table.declare("cut", np.int64)
        """For a key that has been in several partitions, the event time up to which it may lack
        events here, or FOREVER if it has gone on elsewhere.
        """
        self._calendar, self._finals_only = Calendar.of(settings), settings.emit_every == "never"
        self._heading = Heading(settings, self._calendar, has_time, None)
        self.source: Source | None = None

    def locate(self, source: Source | None) -> None:
        """Name the last record applied, for the summaries to come."""
        place = (source.topic, source.partition) if source else None
        self._heading, self.source = self._heading._replace(place=place), source

    def __call__(self, windows: WindowResults) -> None:
        keys, marks, found = windows[:3]
        slots, final = marks["slot"], marks["final"] > 0
        if (lacking := self._lacking(marks)).any():
            found["doubt"][lacking & (found["status"] != UNRELIABLE)] = SPLIT
            found["status"][lacking & (found["status"] == OK)] = UNRELIABLE
        self._show(marks, found)
        judged = self._alerter.judge(windows, ~lacking)
        summaries = self._columns(keys, marks, found, judged.usual, judged.hearings)
        if judged.alerts:
            self._publish(judged.alerts, summaries)
        self._table.must_save(slots[final])
        if self._finals_only:
            summaries = summaries.select(final)
        if self._heading.settings.measure:  # a window without the cohort is an empty one
            summaries = summaries.select(summaries.intervals["cohort_n"] > 0)
        if len(summaries.keys):
            self._output.summaries.add(summaries)

    def _show(self, marks: Structs, found: Structs) -> None:
        """A tumbling window's interval starts wide each time, so gauges hold the last whole one."""
        window = self._calendar.window
        if window.step and window.panes == 1:
            shown = (marks["final"] > 0) | (self.marks.rows["final"][marks["slot"]] == 0)
            marks, found = marks.compress(shown), found.compress(shown)
        self.marks.rows.put(marks["slot"], marks)
        self.intervals.rows.put(marks["slot"], found)

    def _columns(
        self,
        keys: Structs,
        marks: Structs,
        found: Structs,
        usual: dict[str, Floats],
        hearings: Ints,
    ) -> SummaryColumns:
        none = np.full(len(marks), np.nan)
        offsets = np.full(len(marks), self.source.offset if self.source else 0)
        width, level = usual.get("width_ratio_above", none), usual.get("change", none)
        partial, labels = self._partial(marks), np.empty(len(marks), object)
        if self._labels:
            last_moments = self._calendar.ends(marks) - self._calendar.has_edges
            labels[:] = self._labels.at(keys.tolist(), last_moments.tolist())
        columns = keys, marks, found, width, level, offsets, partial, labels, hearings
        return SummaryColumns(self._heading, *columns)

    def _lacking(self, marks: Structs) -> Flags:
        """Which windows reach back to when their key had events in another partition."""
        window, cuts = self._calendar.window, self.cuts.rows[marks["slot"]]
        if not cuts.any():
            return np.zeros(len(marks), np.bool_)
        starts = self._calendar.starts(marks) if window.timed and window.step else marks["time"]
        return np.asarray((cuts != 0) & (starts <= cuts))

    def _partial(self, marks: Structs) -> Flags:
        """Also those that are sound, but began afresh when their key moved."""
        window, moved = self._calendar.window, self.cuts.rows[marks["slot"]] != 0
        if window.step:
            moved &= (not window.timed) & (marks["pane"] < window.panes)
        return np.asarray(moved | self._lacking(marks))

    def publish(self, alerts: Alerts | None, slots: Ints) -> None:
        """Alerts that no new window raised, with the summaries that their keys' gauges show."""
        if alerts:
            marks, keys = self.marks.rows[slots], self._table.keys.rows[slots]
            marks["slot"], usual = slots, self._alerter.usual(slots)
            found, unheard = self.intervals.rows[slots], np.empty((len(slots), 0), np.int64)
            self._publish(alerts, self._columns(keys, marks, found, usual, unheard))

    def _publish(self, alerts: Alerts, summaries: SummaryColumns) -> None:
        rows, rules, changes, verdicts, historical = alerts
        for at, summary in enumerate(summaries.select(rows).decoded()):
            (rule, threshold, table), verdict = rules[at], verdicts[at]
            levels = (_finite(float(f"{verdict[name]:.7g}")) for name in ("from_level", "to_level"))
            alert = Alert(
                MESSAGE_VERSION,
                summary.monitor,
                summary.key,
                rule,
                "firing" if changes[at] < RESOLVES else "resolved",
                CAUSES[changes[at]],
                threshold,
                _finite(float(verdict["value"])),
                summary.window_end or summary.time,
                summary,
                bool(historical[at]),
                (None, "up", "down")[verdict["direction"]],
                next(levels),
                next(levels),
                table.name,
                table.severity,
            )
            alert.text, alert.url = sentence(alert, self._subject), link(alert)
            self._output.alerts.append(alert)
