"""What a monitor's keys show, whether they are in memory or not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamboot.alerts.stage import Alerter
from streamboot.jit import Flags, Ints, Structs
from streamboot.jit.ragged import Ragged
from streamboot.pipeline.reporter import Reporter
from streamboot.series import MARK, KeyedSeries
from streamboot.state.table import Rows, Table


class View(NamedTuple):
    """A copy of what a monitor's keys show, safe to read on another thread."""

    keys: list[str]
    intervals: Structs  # of INTERVAL
    marks: Structs  # of MARK
    firing: Flags  # by key and each of `rules_of`
    stale: Flags
    learning: Ints  # steps to close before every rule judges the key


class Readings:
    """The gauges of at least `most` keys that left memory: firing ones, then the last seen."""

    def __init__(
        self, table: Table, series: KeyedSeries, alerter: Alerter, reporter: Reporter, most: int
    ) -> None:
        self._table, self._series, self._alerter, self._reporter = table, series, alerter, reporter
        self._most, self._cold = most, dict[str, bytes]()
        self._kind = np.dtype(
            [
                *(("interval", reporter.intervals.rows.dtype), ("mark", MARK)),
                *(
                    ("firing", "?", (len(alerter.rules),)),
                    ("written_at", "<i8"),
                    ("learning", "<i8"),
                ),
            ]
        )

    @property
    def cold_count(self) -> int:
        return len(self._cold)

    def _read(self, rows: Rows) -> Structs:
        marks = rows(self._reporter.marks)
        found = np.empty(len(marks), self._kind)
        found["mark"], found["interval"] = marks, rows(self._reporter.intervals)
        found["firing"], found["learning"] = (
            self._alerter.firing(rows),
            self._alerter.learning(rows),
        )
        found["written_at"] = self._series.written_at(rows)
        return found

    def _cold_readings(self) -> tuple[list[str], Structs]:
        return list(self._cold), np.frombuffer(b"".join(self._cold.values()), self._kind)

    def keep(self, keys: list[str], rows: Rows) -> None:
        """Note what some keys outside memory show."""
        if not self._most:
            return
        self._cold.update(zip(keys, Ragged.of_rows(self._read(rows)).tolist(), strict=True))
        if len(self._cold) > 2 * self._most:
            keys, found = self._cold_readings()
            order = np.lexsort((-found["written_at"], ~found["firing"].any(axis=1)))
            kept = (keys[row] for row in np.sort(order[: self._most]).tolist())
            self._cold = {key: self._cold[key] for key in kept}

    def drop(self, keys: Iterable[str]) -> None:
        for key in keys if self._cold else ():
            self._cold.pop(key, None)

    def view(self, now: int) -> View:
        table, (cold_keys, cold) = self._table, self._cold_readings()
        slots = np.flatnonzero(self._reporter.marks.rows["total"])
        shown = np.flatnonzero(cold["mark"]["total"])
        keys = table.keys.rows[slots].tolist() + [cold_keys[row] for row in shown]
        view = self._view(keys, [self._read(table.rows(slots)), cold.take(shown)], now)
        view.marks["slot"] = np.concatenate([slots, np.full(len(shown), table.capacity)])
        return view

    def view_of(self, keys: list[str], rows: Rows, now: int) -> View:
        """Of some stored keys."""
        shown = np.flatnonzero((found := self._read(rows))["mark"]["total"])
        return self._view([keys[row] for row in shown], [found.take(shown)], now)

    def _view(self, keys: list[str], parts: list[Structs], now: int) -> View:
        intervals, marks, firing, written_at, learning = (
            np.concatenate([part[name] for part in parts]) for name in self._kind.names or ()
        )
        stale = written_at < now - self._series.stale_after
        return View(keys, intervals, marks, firing, stale, learning)

    def firing_keys(self) -> list[str]:
        if not self._alerter.rules:
            return []
        cold_keys, cold = self._cold_readings()
        here = self._alerter.firing(lambda column: column.rows).any(axis=1)
        rows = np.flatnonzero(cold["firing"].any(axis=1))
        return [*self._table.keys.rows[here], *(cold_keys[row] for row in rows)]
