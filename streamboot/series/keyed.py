"""The series of one monitor's keys: the stage between events and `WindowResults`."""

from collections.abc import Callable, Iterator

import numpy as np

from streamboot.bootstrap.intervals import Recipe
from streamboot.bootstrap.normals import streams_for
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.series.engine import Engine
from streamboot.series.estimator import conclude, estimate
from streamboot.series.gate import Gate
from streamboot.series.histograms.counting import bound_shares, count_observations, hold_back
from streamboot.series.histograms.percentiles import Percentiles
from streamboot.series.histograms.records import HistogramRecords
from streamboot.series.ordering import NO_CLOCKS, Clocks
from streamboot.series.panes import Snapshots
from streamboot.series.plans import for_engine, plan_for
from streamboot.series.rates import after_silence
from streamboot.series.recent import RecentPanes
from streamboot.series.results import RECENT, Calendar, WindowResults
from streamboot.series.silence import BACKLOG, Silence, written_at
from streamboot.series.state import NEVER, Pace
from streamboot.series.steps.base import Counts, Parts, Refusal
from streamboot.series.stored.records import SeriesRecords
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.store import Store
from streamboot.state.table import Rows, Table

PER_TICK = 20_000
"""The most windows that silence closes at once, so that their summaries do not fill the memory."""


class KeyedSeries:
    """Results go to `sink`. With `recent`, final ones also tell of their newest panes."""

    def __init__(
        self,
        settings: MonitorSettings,
        table: Table,
        store: Store,
        sink: Callable[[WindowResults], None],
        *,
        recent: bool = False,
        held: Parts | None = None,
    ) -> None:
        self._settings, self._table, self._sink = settings, table, sink
        settings = for_engine(settings)
        statistic, plan = plan_for(settings)
        stretches = Calendar.of(settings).stretches if recent else ()
        made = settings, plan, statistic, len(statistic.inputs), table, stretches
        self._engine = engine = Gate(*made) if settings.measure else Engine(*made, held)
        self._recipe = Recipe.of(settings, statistic)
        self._percentiles, self._recent = None, None
        if engine.rounds and engine.rounds.quantile:
            self._percentiles = Percentiles(engine, engine.rounds, self._recipe)
        elif stretches:
            self._recent = RecentPanes(engine, self._recipe)
        self._silence = Silence.of(settings, plan, statistic)
        self._backlog = table.declare("backlog", BACKLOG)
        stretch = engine.stretch if isinstance(engine, Gate) else None
        table.buffers.append(records := SeriesRecords(settings.name, engine, stretch, store))
        if engine.rounds:
            table.buffers.append(HistogramRecords(settings.name, engine.rounds, table, store))
        self.typical_bytes, self._newest = records.typical_bytes, NEVER
        self.counts_silence = plan.linger > 0
        """As a rate does, whose window has news even with no new value."""
        self.stale_after = self._silence.stale

    def _report(self, snapshots: Snapshots) -> None:
        engine, recipe = self._engine, self._recipe
        if self._percentiles:
            found, recent = self._percentiles(snapshots)
            marks, found = conclude(engine, recipe, snapshots, found)
            recent = recent[: len(marks)]  # hidden windows never close, and so have no stretches
        else:
            marks, found = estimate(engine, recipe, snapshots)
            if engine.rounds:
                count_observations(engine, snapshots.totals[~snapshots.notes["hidden"]], found)
                if engine.statistic.domain and not recipe.measure:
                    bound_shares(recipe, found)
            none = np.empty((len(marks), 0), RECENT)
            recent = self._recent(snapshots, found) if self._recent else none
        if engine.rounds and not engine.statistic.counts:  # a rate is known from few events too
            hold_back(found, self._settings.min_n)
        if len(marks):
            self._sink(WindowResults(self._table.keys.rows[marks["slot"]], marks, found, recent))

    def start(self, slots: Ints) -> None:
        """Begin the series of new keys."""
        seed, name, keys = self._settings.seed, self._settings.name, self._table.keys.rows[slots]
        self._engine.start(slots, streams_for(seed, name, keys.tolist()))

    def count_from(self, slots: Ints, totals: Ints) -> None:
        """Shorten the first counted pane of new series, as if it already had so many values."""
        self._engine.state.series["total"][slots] = totals

    def report_every(self, every: int, *, timed: bool) -> None:
        """Also give provisional results inside a batch, by event time or count. 0 gives none."""
        self._engine.pace = Pace(every, timed)

    def update(
        self, slots: Ints, times: Ints, values: Floats, clocks: Clocks = NO_CLOCKS
    ) -> list[Refusal]:
        """Apply screened events, one slot each."""
        return self._engine.update(slots, times, values, self._report, clocks)

    def note_end(self, slots: Ints) -> None:
        """Remember how far these keys have got, since the input ends where the furthest does."""
        self._newest = max(self._newest, self._engine.ordering.last_time(slots))

    def note_written(self, slots: Ints, written: Ints, now: int) -> None:
        """Say that events which were applied `now` had been written long before."""
        self._backlog.rows["written_at"][slots] = written
        self._backlog.rows["read_at"][slots] = now

    def clocks(self, slots: Ints) -> Ints:
        """Three rows: the newest event time, the watermark, and when an event was last applied."""
        series = self._engine.state.series
        return np.array([series[name][slots] for name in ("newest", "watermark", "seen_at")])

    def totals(self, slots: Ints) -> Ints:
        """How many values each has ever had."""
        return np.asarray(self._engine.state.series["total"][slots])

    def streams(self, slots: Ints) -> Structs:
        """A hash of each one's monitor and key."""
        return np.asarray(self._engine.state.series["stream"][slots])

    def watermarks(self, rows: Rows) -> Ints:
        """As each one's own events would have it, whatever silence has done."""
        return self._engine.ordering.watermarks(rows)

    def written_at(self, rows: Rows) -> Ints:
        return written_at(rows(self._engine.series), rows(self._backlog))

    def read_stale(self, slots: Ints) -> Flags:
        """Which keys had already been silent for `stale_after` when their last record was read."""
        age = self.clocks(slots)[2] - self.written_at(self._table.rows(slots))
        return np.asarray(age > self.stale_after)

    def take_counts(self) -> Counts:
        return self._engine.take_counts()

    def take_hints(self) -> dict[str, str]:
        """Advice by subject."""
        if not (self._percentiles and (coarse := self._percentiles.coarse)):
            return {}
        (key, lower, upper), name, self._percentiles.coarse = coarse, self._settings.name, None
        return {
            "buckets": f"monitor {name}: the buckets, and not the data, make the interval of "
            f"{key!r} as wide as {lower:.3g} to {upper:.3g}; add bounds between those, or use an "
            "exponential histogram"
        }

    def report(self, slots: Ints | None = None) -> None:
        """Give provisional results for the keys that have changed: all, or among these."""
        series = self._engine.state.series
        if slots is None:
            slots = np.flatnonzero(series["reported"] != series["total"])
        else:
            slots = slots[series["reported"][slots] != series["total"][slots]]
        if len(slots):
            self._engine.snapshot(slots, self._report)
            series["reported"][slots] = series["total"][slots]
            self._table.changed(slots)

    def report_falling(self, quiet_until: int) -> None:
        """Give provisional results for silent rates that have no window to close."""
        plan = self._engine.plan
        if plan.linger and not (plan.timed and plan.step):
            rows = self._timed(lambda column: column.rows, quiet_until)
            slots, silences = self._silence.falling(self._engine, rows, quiet_until)
            self._engine.snapshot(slots, after_silence(self._report, slots, silences))
            self._table.changed(slots)

    def _timed(self, rows: Rows, quiet_until: int) -> Rows:
        """The rows, for `Silence` to judge.

        A rate that was read from history has been silent since its last record was written. That
        counts only once nothing more has come for `idle_after`, as the producer may be behind too.
        """
        if not self.counts_silence or not (backlog := rows(self._backlog))["read_at"].any():
            return rows
        series = rows(self._engine.series).copy()
        idle = quiet_until - series["seen_at"] > self._silence.idle
        series["seen_at"][idle] = written_at(series, backlog)[idle]
        return lambda column: series if column is self._engine.series else rows(column)

    def is_due(self, rows: Rows, quiet_until: int | None) -> Flags:
        """Which keys are owed a result, or would be moved on or ended by silence."""
        engine, series = self._engine, rows(self._engine.series)
        due = series["reported"] != series["total"]
        if quiet_until is not None:
            timed = self._timed(rows, quiet_until)
            due |= self._silence.watermarks(engine, timed, quiet_until) != NEVER
            due |= self._silence.expired(engine, series, quiet_until)
        return np.asarray(due)

    def pass_silence(self, quiet_until: int) -> tuple[Ints, list[Refusal], Ints]:
        """Close silent keys' windows. Returns those keys, their refusals, and keys that expire."""
        engine, silence = self._engine, self._silence
        rows = self._timed(lambda column: column.rows, quiet_until)
        watermarks, refusals = silence.watermarks(engine, rows, quiet_until), []
        if len(moved := (watermarks != NEVER).nonzero()[0]):
            closings = engine.closings(moved, watermarks[moved])
            moved = moved[closings.cumsum() - closings < PER_TICK]
            self._table.changed(moved)
            refusals = engine.advance_clocks(moved, watermarks[moved], self._report)
        (expired,) = silence.expired(engine, engine.state.series, quiet_until).nonzero()
        return moved, refusals, expired[:PER_TICK]

    def close(self, slots: Ints) -> list[Refusal]:
        """End some series, and give every open window its final result."""
        return self._engine.finish(slots, self._report)

    def finish(self, slots: Ints) -> Iterator[list[Refusal]]:
        """`close` at the end of the input, some keys at each step."""
        self.note_end(slots)
        self._engine.end_of_input = self._newest
        for start in range(0, len(slots), PER_TICK):
            yield self.close(slots[start : start + PER_TICK])
