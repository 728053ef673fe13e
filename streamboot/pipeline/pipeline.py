"""All the monitors of one partition or file. `run` and `replay` differ only in what drives this."""

import sys
from collections.abc import Collection, Iterator, Sequence

from streamboot.ingest.batches import Batch
from streamboot.ingest.scanning.scanner import Scanner
from streamboot.jit import Ints
from streamboot.pipeline.backlog import Backlog
from streamboot.pipeline.intake import Intake, Tally
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.routed.pairing import PairingMonitor
from streamboot.pipeline.summaries import Source
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import Store

_BACKLOG_PACE = 10 * SECOND  # of provisional summaries, which the next batch outdates anyway


def monitor_for(
    settings: MonitorSettings, store: Store, output: Output, budget: Budget, **options: bool
) -> Monitor:
    kind = Monitor if settings.against is None else PairingMonitor
    return kind(settings, store, output, budget, **options)


class Pipeline:
    """Results collect in `output`. Times are wall-clock nanoseconds."""

    def __init__(
        self,
        monitors: Sequence[MonitorSettings],
        store: Store,
        budget: Budget,
        *,
        stamped: bool = True,
        trace: bool = False,
    ) -> None:
        """`stamped` says that records carry their own timestamps, as Kafka's do."""
        self.output = Output()
        self.scanner = Scanner()
        self.intakes = [Intake(settings, self.output, self.scanner) for settings in monitors]
        self._budget = budget
        self.monitors = [
            monitor_for(
                each, store, self.output, budget, has_time=stamped or bool(each.time), trace=trace
            )
            for each in monitors
        ]
        self._emitted = [-1] * len(monitors)
        self.backlog = Backlog()
        self.backfilling = frozenset[str]()
        """Monitors that are given the partition's past, and not yet its present."""
        self.past_runs_ahead = False

    def recover(self) -> Iterator[None]:
        """Bring the stored series up to the last checkpoint, in steps. This must come first."""
        for intake, monitor in zip(self.intakes, self.monitors, strict=True):
            for refusals in monitor.recover():
                intake.refuse(refusals)
                yield

    def apply(self, batch: Batch, now: int, source: Source | None = None) -> None:
        self.locate(source)
        self._apply(batch, now, self.backlog.written(batch, now), self.backfilling)

    def apply_past(self, monitors: Collection[str], batch: Batch, now: int) -> None:
        """Give some of those that are `backfilling` a batch that the others have had."""
        others = {intake.settings.name for intake in self.all_intakes()}.difference(monitors)
        self._apply(batch, now, Backlog().written(batch, now), others)

    def _apply(
        self, batch: Batch, now: int, written: Ints | None, skipped: Collection[str]
    ) -> None:
        for intake, monitor in zip(self.intakes, self.monitors, strict=True):
            if monitor.settings.name in skipped:
                continue
            events, monitor.catching_up = intake.events(batch, now), written is not None
            each = None if written is None else written[events.rows]
            intake.refuse(monitor.update(events, now, written=each), (batch, events))

    @property
    def max_records(self) -> int:
        """The most records to apply at once, so that their writes stay small beside the budget."""
        return min((monitor.max_records for monitor in self.monitors), default=sys.maxsize)

    @property
    def overflows(self) -> bool:
        return any(monitor.cache.overflows for monitor in self.monitors)

    @property
    def unsaved_bytes(self) -> int:
        """About the most that `save` would put into the store."""
        return sum(monitor.unsaved_bytes for monitor in self.monitors)

    def locate(self, source: Source | None) -> None:
        """Name the last record applied, for the summaries to come."""
        for monitor in self.monitors:
            monitor.reporter.locate(source)

    def set_behind(self, behind: bool) -> None:
        """Say whether a backlog is being read, which needs few provisional summaries."""
        for monitor in self.monitors:
            monitor.behind = behind or monitor.settings.name in self.backfilling

    def tick(self, now: int, quiet_until: int | None, *, flush: bool = False) -> None:
        """Let wall time pass, and give the provisional summaries that are due (all, if `flush`)."""
        for at, (intake, monitor) in enumerate(zip(self.intakes, self.monitors, strict=True)):
            present = monitor.settings.name not in self.backfilling
            intake.refuse(monitor.tick(self.quiet_until(at, quiet_until) if present else None))
            if monitor.behind and self._emitted[at] < 0:
                self._emitted[at] = now - monitor.settings.summary_pace
            pace, last = monitor.settings.summary_pace, self._emitted[at]
            waits = monitor.behind and not monitor.judges_open_windows
            waits &= now - last < _BACKLOG_PACE
            live = present and self.backlog.live and not self.awaits_history(at)
            # What history has left unjudged is judged now, so that only what still holds is told.
            if (
                flush
                or (live and monitor.catching_up)
                or (now // pace != last // pace and not waits)
            ):
                self._emitted[at] = now
                monitor.emit()
            if live:
                monitor.announce(now)
            self._budget.enforce()

    def awaits_history(self, at: int) -> bool:
        """Whether monitor number `at` has old events to come, beside those of the partition."""
        return False

    def quiet_until(self, at: int, own: int | None) -> int | None:
        """Up to when monitor number `at` has seen all its events, given that of the partition."""
        return own

    def save(self, *, everything: bool = False) -> None:
        """Store all that a recovery needs. With `everything`, it will have nothing to apply."""
        for monitor in self.monitors:
            monitor.save(everything=everything)

    def finish(self) -> Iterator[Output]:
        """End of input: close every window."""
        for intake, monitor in zip(self.intakes, self.monitors, strict=True):
            for refusals in monitor.finish():
                intake.refuse(refusals)
                yield self.output.take()

    def all_intakes(self) -> list[Intake]:
        return self.intakes

    def take_tallies(self) -> dict[str, Tally]:
        """Counts by monitor since the last call."""
        tallies = {}
        for intake in self.all_intakes():
            # An event that waited can be refused after it was counted; counters must not fall.
            debt = min(intake.tally.used, 0)
            intake.tally.used -= debt
            tallies[intake.settings.name], intake.tally = intake.tally, Tally(used=debt)
        for monitor in self.monitors:
            tally = tallies[monitor.settings.name]
            tally.out_of_order, tally.lag = monitor.series.take_disorder()
            if isinstance(monitor, PairingMonitor):
                tally.unpaired = monitor.take_unpaired()
                tally.lacks_reference = tally.unpaired > 0 and monitor.lacks_reference
        return tallies

    def close(self) -> None:
        for monitor in self.monitors:
            monitor.cache.close()
