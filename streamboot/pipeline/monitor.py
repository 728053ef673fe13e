"""One monitor on one partition or file. It calls its stages in turn, which share one `Table`.

For a batch of events, `update`:

1. With `compare`, `Cohorts` copies each event to the comparisons that it belongs to.
2. `KeyCache` gives each key a slot, and loads it from the store if it has left memory.
3. `Feeder` applies the events to the `KeyedSeries`, and keeps them for the journal.
4. Each window that closes goes to the `Reporter`, which has the `Alerter` judge it and writes its
   summary and alerts to the output.

As wall time passes, `tick` closes the windows of silent keys and summarises open ones. `save`
stores what `recover` needs, and `finish` ends the input. `Catchup` looks after alerts on a backlog,
and `Readings` after what the keys' gauges show.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamboot.alerts.rules import find_rule, thresholds_of
from streamboot.alerts.stage import Alerter
from streamboot.ingest.batches import Events
from streamboot.ingest.expressions.held import Held
from streamboot.jit import Flags, Ints
from streamboot.pipeline.advice.hints import TOO_MANY_KEYS, why_too_many_keys
from streamboot.pipeline.catchup import Catchup
from streamboot.pipeline.feeding import Feeder
from streamboot.pipeline.labels import Labels
from streamboot.pipeline.messages import Output
from streamboot.pipeline.reporter import Reporter
from streamboot.pipeline.views import Readings, View
from streamboot.routing.cohorts import Cohorts
from streamboot.series import FOREVER, PER_TICK, Clocks, KeyedSeries, Refusal
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, parse_window
from streamboot.state.budget import Budget
from streamboot.state.cache import KeyCache
from streamboot.state.manifest import read_manifest
from streamboot.state.saving import Saver
from streamboot.state.store import Store
from streamboot.state.table import Rows, Table

_FIRST_SLOTS = 16
_TRACE_EVENTS = 10
_BACKLOG_PACE = 10 * SECOND  # of provisional summaries, which the next batch outdates anyway


class Monitor:
    """With `trace`, a window that never closes is also summarised as event time passes."""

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
        self.settings, self._window = settings, parse_window(settings.window)
        self.behind = False
        """Whether a backlog is being read, so that more events are sure to follow."""
        self.before_events: Callable[[Events, Ints], None] | None = None
        self._quiet_until, self._emitted_at = 0, -1
        manifest = read_manifest(store, settings)
        self.table = table = Table(_FIRST_SLOTS)
        recent = any(find_rule(name).needs_recent for name in thresholds_of(settings))
        held = Held(settings) if settings.hold else None
        self.series = series = KeyedSeries(
            settings, table, store, lambda windows: self.reporter(windows), recent=recent, held=held
        )
        self._alerter = alerter = Alerter(
            settings,
            table,
            lambda slots: self.catchup.covers(slots),
            counts_silence=series.counts_silence,
            manifest=manifest,
        )
        self.labels = Labels(settings, store)
        self.reporter = Reporter(
            settings, table, alerter, output, has_time=has_time, labels=self.labels
        )
        self.catchup: Catchup = Catchup(self._window, table, series, alerter, self.reporter)
        self._readings = Readings(table, series, alerter, self.reporter, budget.exported_keys)
        self.view, self.firing_keys = self._readings.view, self._readings.firing_keys
        self._saver = Saver(settings, table, store, manifest)
        self.typical_bytes = series.typical_bytes
        self.cache = KeyCache(table, store, self._saver, budget, self)
        self._feeder = Feeder(series, table, self._saver, self.cache)
        self.recover = self._feeder.recover
        self.cohorts = Cohorts(settings, store) if settings.measure else None
        if trace and not self._window.step:
            series.report_every(
                settings.summary_pace if has_time else _TRACE_EVENTS, timed=has_time
            )

    def arrived(self, keys: list[str], new: Ints) -> None:
        self._readings.drop(keys)
        self.series.start(new)

    def leaving(self, slots: Ints) -> None:
        """A live key's summary is due within the second anyway. On a backlog it can wait."""
        if not self.behind:
            self.series.report(slots)
        self.series.note_end(slots)
        self._readings.keep(self.table.keys.rows[slots].tolist(), self.table.rows(slots))

    def update(
        self, events: Events, now: int, input_watermark: int = FOREVER, written: Ints | None = None
    ) -> list[Refusal]:
        """Apply screened events. Rows in the result index `events`.

        `written` is the wall time at which each was written, if that was long ago.
        """
        clocks = Clocks(now, input_watermark, self._quiet_until)
        if not (self.cohorts and events.keys):
            return self._update(events, clocks, written)
        routed = self.cohorts.route(events, now)
        written = None if written is None else written[routed.rows]
        return routed.refusals(self._update(routed.events, clocks, written))

    def _update(self, events: Events, clocks: Clocks, written: Ints | None) -> list[Refusal]:
        refusals: list[Refusal] = []
        names, most = events.keys.names, self.settings.max_keys
        crowded = np.ones(len(names), np.bool_)
        for slots in self.cache.assign_slots(names, most=most) if names else ():
            crowded &= slots < 0
            if self.before_events:
                self.before_events(events, slots)
            refused, admitted = self._feeder.feed(events, slots, clocks)
            refusals += refused
            if written is not None:
                owners = slots[events.keys.codes[admitted]]
                self.catchup.note_written(owners, written[admitted], clocks.now)
        if crowded.any():
            rows = np.flatnonzero(crowded[events.keys.codes] & ~events.rejected)
            refusals.append(Refusal(rows, TOO_MANY_KEYS, why_too_many_keys(self.settings)))
        return refusals

    def tick(self, now: int, quiet_until: int | None, *, live: bool, flush: bool) -> list[Refusal]:
        """Let wall time pass, and give the provisional summaries that are due (all, if `flush`).

        `quiet_until` is a wall time up to which every event is known to have been applied; with
        None, as on a backlog, silence means nothing. `live` says that no old record is to come.
        """
        self._sweep(quiet_until)
        refusals = [] if quiet_until is None else self._pass_silence(quiet_until)
        # What history has left unjudged is judged now, so that only what still holds is told.
        if self._is_time_to_emit(now) or flush or (live and self.catchup.is_under_way):
            self._emitted_at = now
            self.series.report()
            if quiet_until:
                self.series.report_falling(quiet_until)
        if live:
            self.catchup.end(now)
        self.cache.fit()
        return refusals

    def _is_time_to_emit(self, now: int) -> bool:
        pace = self.settings.summary_pace
        if self.behind and self._emitted_at < 0:
            self._emitted_at = now - pace
        may_wait = self.behind and not self.catchup.judges_open_windows
        waits = may_wait and now - self._emitted_at < _BACKLOG_PACE
        return now // pace != self._emitted_at // pace and not waits

    def _pass_silence(self, quiet_until: int) -> list[Refusal]:
        """Close the windows of silent keys, and expire them."""
        self._quiet_until = quiet_until
        moved, refusals, expired = self.series.pass_silence(quiet_until)
        if refusals:  # no journal has what time alone has done, so they would be refused again
            self.table.must_save(moved)
        return refusals + (self.retire(expired) if len(expired) else [])

    def retire(self, slots: Ints) -> list[Refusal]:
        """Close the windows of some keys, resolve their alerts, and forget them."""
        refusals = self.series.close(slots)
        self.reporter.publish(self._alerter.expire(slots), slots)
        if self.cohorts:
            self.cohorts.forget(self.cache.keys[slots].tolist())
        self.labels.forget(self.cache.keys[slots])
        self.cache.forget(slots)
        return refusals

    def _sweep(self, quiet_until: int | None) -> None:
        """Load stored keys: all of them if they fit, and otherwise those with something due."""

        def is_due(keys: list[str], rows: Rows) -> Flags:
            self._readings.keep(keys, rows)
            return self.series.is_due(rows, quiet_until) | self.catchup.ongoing(rows)

        if self.cache.has_cold_keys and not self.cache.overflows:
            self.cache.sweep(PER_TICK, None)
        elif self.cache.has_cold_keys and not self.behind:
            # Keys whose windows could not all close now would be pushed out again unserved.
            self.cache.sweep(max(PER_TICK // self._window.panes, 1), is_due)

    def finish(self) -> Iterable[list[Refusal]]:
        """End of input: close every open window, some keys at each step."""
        for slots in self.cache.everything():
            yield from self.series.finish(slots)
            self.cache.forget(slots)

    @property
    def unsaved_bytes(self) -> int:
        return self._saver.unsaved_bytes + (self.cohorts.unsaved_bytes if self.cohorts else 0)

    def save(self, *, everything: bool = False) -> None:
        self._saver.save(everything=everything)
        if self.cohorts:
            self.cohorts.save()

    def views(self, now: int) -> Iterator[View]:
        """Of every key once: `view`, and then the keys on disk. Batches may come in between."""
        view, is_whole = self.view(now), not self.unseen_count
        yield view
        for keys, rows in () if is_whole else self.cache.stored(set(view.keys)):
            yield self._readings.view_of(keys, rows, now)

    @property
    def unseen_count(self) -> int:
        """Keys of which nothing at all is in memory."""
        return self.cache.key_count - len(self.cache) - self._readings.cold_count
