"""One monitor on one partition or file: keyed events in, summaries and alerts out."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Flags, Ints, Structs
from streamboot.pipeline.advice.hints import why_late
from streamboot.pipeline.backlog import note_written
from streamboot.pipeline.messages import Output
from streamboot.pipeline.reporter import Reporter
from streamboot.pipeline.views import View, firing_keys, view_of
from streamboot.series.engine import Engine, Refusal
from streamboot.series.plans import plan_for
from streamboot.series.rates import after_silence
from streamboot.series.silence import Silence
from streamboot.series.state import FOREVER, NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.cache import SeriesCache
from streamboot.state.journal import Stamp
from streamboot.state.store import Store

_FIRST_SLOTS = 16
_FEWEST_RECORDS, _MOST_RECORDS = 500, 50_000
_PER_TICK = 20_000  # stored keys looked at, and windows closed; the rest wait for the next tick
_TRACE_EVENTS = 10
_HISTORY_PACE = 30 * SECOND


class Monitor:
    """With `trace`, a window that never closes is also summarised as event time passes, which
    stands in for `emit` where there is no wall clock.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        store: Store,
        output: Output,
        budget: Budget,
        *,
        has_time: bool = True,
        trace: bool = False,
    ) -> None:
        self.settings = settings
        self.behind = False
        """Whether a backlog is being read, so that more events are sure to follow."""
        self._live_at = 0
        self.before_events: Callable[[Events, Ints], None] | None = None
        statistic, plan = plan_for(settings)
        if trace and not plan.step:
            pace = settings.summary_pace if has_time else _TRACE_EVENTS
            plan = plan._replace(trace=pace, trace_timed=has_time)
        self.engine = Engine(
            plan, statistic, len(statistic.inputs), _FIRST_SLOTS, settings.time_zone
        )
        self.cache = SeriesCache(settings, self.engine, store, budget, self._before_eviction)
        self._saver, self._silence = self.cache.saver, Silence.of(settings, plan)
        self._quiet_until, self._newest = 0, NEVER
        self.reporter = Reporter(
            settings, self.engine, output, self._saver.must_save, has_time=has_time
        )

    @property
    def catching_up(self) -> bool:
        """Whether what is being judged is history."""
        return self.reporter.judge.catching_up

    @catching_up.setter
    def catching_up(self, value: bool) -> None:
        judge, plan = self.reporter.judge, self.engine.plan
        if value != judge.catching_up and self.reporter.judges_open_windows:
            # Hours of history pass in a second, so an open window is judged by event time.
            pace = max(plan.half_life // 4 if plan.timed else 0, _HISTORY_PACE) * value
            self.engine.plan = plan._replace(trace=pace, trace_timed=True)
        judge.catching_up = value

    def recover(self) -> Iterable[list[Refusal]]:
        """Apply the journal's events to the series that lack them, a batch at each step.

        Unless settings have changed this publishes nothing, as a series that did was saved.
        """
        for stamp, events in self._saver.journal.stored():
            for slots in self.cache.assign_slots(events.keys.names, create=False):
                slots[self.engine.arrays["serial"][slots] >= stamp.serial] = -1
                refusals = self._apply(events, slots, stamp)
                yield [each._replace(rows=np.full(len(each.rows), -1)) for each in refusals]

    def update(
        self, events: Events, now: int, input_watermark: int = FOREVER, written: Ints | None = None
    ) -> list[Refusal]:
        """Apply screened events. Rows in the result index `events`.

        `written` is the wall time at which each was written, if that was long ago.
        """
        refusals: list[Refusal] = []
        for slots in self.cache.assign_slots(events.keys.names) if events.keys else ():
            if self.before_events:
                self.before_events(events, slots)
            stamp = self._saver.journal.stamp(now, input_watermark)
            series = self.engine.state.series
            before = np.array([series[name][slots] for name in ("newest", "watermark", "seen_at")])
            found = self._apply(events, slots, stamp)
            refusals += chain.from_iterable(why_late(each, events, before, now) for each in found)
            owners, times, values = slots[events.keys.codes], events.times, events.values
            admitted = owners >= 0
            for refusal in found:
                admitted[refusal.rows[refusal.rows >= 0]] &= refusal.reason != "late"
            if written is not None:
                note_written(
                    self.engine.arrays["backlog"], owners[admitted], written[admitted], now
                )
                # The journal does not hold these times, on which an incident's telling depends.
                self._saver.must_save(slots[(slots >= 0) & (self._untold[slots] != 0)])
            if not admitted.all():
                owners, times, values = owners[admitted], times[admitted], values[admitted]
            self._saver.record(stamp, owners, times, values)
        return refusals

    def _apply(self, events: Events, slots: Ints, stamp: Stamp) -> list[Refusal]:
        """Apply the events of those keys that have a slot."""
        owners, times, values, rows = slots[events.keys.codes], events.times, events.values, None
        if len(distinct := slots[slots >= 0]) < len(slots):
            rows = np.flatnonzero(owners >= 0)
            owners, times, values = owners[rows], times[rows], values[rows]
        self._saver.applied(stamp, distinct)
        if self.engine.plan.linger:
            self._newest = int(times.max(initial=self._newest))
        refusals = self.engine.update(owners, times, values, self.reporter, *stamp[1:])
        if rows is not None:
            refusals = [r._replace(rows=np.append(rows, -1)[r.rows]) for r in refusals]
        return self._saved_after(refusals, distinct)

    def _saved_after(self, refusals: list[Refusal], slots: Ints) -> list[Refusal]:
        """A late event changes nothing. Any other refusal would come again in a recovery."""
        if any(refusal.reason != "late" for refusal in refusals):
            self._saver.must_save(slots)
        return refusals

    @property
    def max_records(self) -> int:
        """Once keys overflow the cache, each event may push one out into the next checkpoint."""
        if not self.cache.overflows:
            return _MOST_RECORDS
        return min(max(len(self.cache) // 4, _FEWEST_RECORDS), _MOST_RECORDS)

    def emit(self) -> None:
        """Give provisional summaries of the keys that have changed."""
        series = self.engine.state.series
        self._emit(np.flatnonzero(series["reported"] != series["total"]))
        if (plan := self.engine.plan).linger and not (plan.timed and plan.step):
            slots, silences = self._silence.falling(self.engine, self._quiet_until)
            self.engine.snapshot(slots, after_silence(self.reporter, slots, silences))
            self._saver.changed(slots)

    def _before_eviction(self, slots: Ints) -> None:
        """A live key's summary is due within the second anyway. On a backlog it can wait."""
        if not self.behind:
            series = self.engine.state.series
            self._emit(slots[series["reported"][slots] != series["total"][slots]])

    def _emit(self, slots: Ints) -> None:
        series = self.engine.state.series
        if len(slots):
            self.engine.snapshot(slots, self.reporter)
            series["reported"][slots] = series["total"][slots]
            self._saver.changed(slots)

    def tick(self, quiet_until: int | None) -> list[Refusal]:
        """Close the windows of silent keys, and expire them.

        `quiet_until` is a wall time up to which every event is known to have been applied; with
        None, as on a backlog, silence means nothing.
        """
        self._sweep(quiet_until)
        self._quiet_until = quiet_until or 0
        if quiet_until is None:
            return []
        engine, silence = self.engine, self._silence
        slots = np.flatnonzero(silence.concerns(engine, engine.state.series, quiet_until))
        if not len(slots := slots[engine.arrays["last_use"][slots] > 0]):
            return []
        watermarks = silence.watermarks(engine, engine.state.series.take(slots), quiet_until)
        due = np.flatnonzero(watermarks != NEVER)
        closings = engine.closings(slots[due], watermarks[due])
        due = due[np.cumsum(closings) - closings < _PER_TICK]
        refusals = self._advance_clocks(slots[due], watermarks[due])
        expired = slots[silence.expired(engine, engine.state.series.take(slots), quiet_until)]
        if len(expired := expired[:_PER_TICK]):
            refusals += self.retire(expired)
        return refusals

    @property
    def _untold(self) -> Ints:
        return np.asarray(self.engine.arrays["alert"]["untold"])

    def announce(self, now: int) -> None:
        """Having caught up, tell of the incidents that began in history and are still going on."""
        judge, self._live_at, self.catching_up = self.reporter.judge, now, False
        if judge.active and len(slots := np.flatnonzero(self._untold)):
            rows = {n: self.engine.arrays[n].take(slots) for n in ("series", "backlog", "alert")}
            self.reporter.announce(slots[judge.ongoing(rows, now)])

    def retire(self, slots: Ints) -> list[Refusal]:
        """Close the windows of some series, resolve their alerts, and forget them."""
        refusals = self.engine.finish(slots, self.reporter)
        self.reporter.resolve_all(slots)
        self.cache.forget(slots)
        return refusals

    def _sweep(self, quiet_until: int | None) -> None:
        """Load stored keys: all of them if they fit, and otherwise those with something due."""
        cache, engine, silence = self.cache, self.engine, self._silence
        if cache.has_cold_keys and not cache.overflows:
            cache.sweep(_PER_TICK, None)
        elif cache.has_cold_keys and not self.behind:

            def is_due(stored: Mapping[str, Structs]) -> Flags:
                series = stored["series"]
                due = series["reported"] != series["total"]  # it left memory during a backlog
                if self._live_at:
                    due |= self.reporter.judge.ongoing(stored, self._live_at)
                if quiet_until is not None:
                    due |= silence.watermarks(engine, series, quiet_until) != NEVER
                    due |= silence.expired(engine, series, quiet_until)
                return np.asarray(due)

            # Keys whose windows could not all close now would be pushed out again unserved.
            cache.sweep(max(_PER_TICK // engine.plan.panes, 1), is_due)

    def release(self, input_watermark: int) -> list[Refusal]:
        """Apply the waiting events that a higher input watermark lets through."""
        if input_watermark == NEVER:
            return []
        series, slots = self.engine.state.series, self.cache.live()
        watermarks = np.minimum(series["newest"][slots], input_watermark) - self.engine.plan.grace
        moved = watermarks > series["watermark"][slots]
        return self._advance_clocks(slots[moved], watermarks[moved])

    def _advance_clocks(self, slots: Ints, watermarks: Ints) -> list[Refusal]:
        if not len(slots):
            return []
        self._saver.changed(slots)
        return self._saved_after(
            self.engine.advance_clocks(slots, watermarks, self.reporter), slots
        )

    def finish(self) -> Iterable[list[Refusal]]:
        """End of input: close every open window, some keys at each step."""
        for slots in self.cache.everything():
            self._newest = int(self.engine.state.series["newest"][slots].max(initial=self._newest))
            self.engine.end_of_input = self._newest
            for start in range(0, len(slots), _PER_TICK):
                yield self.engine.finish(slots[start : start + _PER_TICK], self.reporter)
            self.cache.forget(slots)

    @property
    def unsaved_bytes(self) -> int:
        return self._saver.unsaved_bytes

    def save(self, *, everything: bool = False) -> None:
        self._saver.save(everything=everything)

    def view(self, now: int) -> View:
        return view_of(self.cache, self.engine.arrays, now - self._silence.stale)

    def firing_keys(self) -> list[str]:
        return firing_keys(self.cache, self.engine.arrays) if self.reporter.judge.active else []
