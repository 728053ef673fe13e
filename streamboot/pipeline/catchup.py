"""A monitor's alerts while it reads old records, and when it has caught up.

Alerts that old records cause are marked historical, and page nobody. Once the monitor is live, the
incidents among them that are still going on are published again, as news.
"""

import numpy as np

from streamboot.alerts.stage import Alerter
from streamboot.jit import Flags, Ints
from streamboot.pipeline.reporter import Reporter
from streamboot.series import KeyedSeries
from streamboot.settings.units import SECOND, Window
from streamboot.state.table import Rows, Table

_PACE = 30 * SECOND


class Catchup:
    def __init__(
        self, window: Window, table: Table, series: KeyedSeries, alerter: Alerter, to: Reporter
    ) -> None:
        self._window, self._table, self._series = window, table, series
        self._alerter, self._reporter = alerter, to
        self.judges_open_windows = bool(alerter.rules) and not window.step
        self.is_under_way, self._live_at = False, 0

    def note_reading(self, old_records: bool) -> None:
        if old_records != self.is_under_way and self.judges_open_windows:
            # Hours of history pass in a second, so an open window is judged by event time.
            pace = max(self._window.half_life // 4 * self._window.timed, _PACE)
            self._series.report_every(pace * old_records, timed=True)
        self.is_under_way = old_records

    def covers(self, slots: Ints) -> Flags:
        """Which keys' alerts would be historical now."""
        return self._series.read_stale(slots) | self.is_under_way

    def note_written(self, slots: Ints, written: Ints, now: int) -> None:
        """By event. These times decide whether an alert is historical, and no journal has them."""
        self._series.note_written(slots, written, now)
        slots = np.flatnonzero(np.bincount(slots))
        self._table.must_save(slots[self._alerter.untold(self._table.rows(slots))])

    def ongoing(self, rows: Rows) -> Flags:
        """Which keys are alive, and have an alert that has only been published as historical.

        A key that has come back from a silence must first be judged on its new values.
        """
        series, window, untold = self._series, self._window, self._alerter.untold(rows)
        if not (self._live_at and untold.any()):
            return np.zeros_like(untold)
        alive = self._live_at - series.written_at(rows) <= series.stale_after
        if window.timed or not window.step:
            unjudged = series.watermarks(rows) - self._alerter.read_at(rows)
            alive &= unjudged <= series.stale_after + window.step
        return np.asarray(alive & untold)

    def end(self, now: int) -> None:
        """The monitor is live, so publish the incidents that are still going on."""
        self._live_at = now
        self.note_reading(False)
        if len(slots := np.flatnonzero(self._alerter.untold(lambda column: column.rows))):
            slots = slots[self.ongoing(self._table.rows(slots))]
            self._reporter.publish(self._alerter.announce(slots), slots)
