"""All the monitors of one partition or file. `run` and `replay` differ only in what drives this."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence

from streamboot.ingest.batches import Batch
from streamboot.ingest.messages.sharing import Sharing
from streamboot.jit import Ints
from streamboot.pipeline.backlog import Backlog
from streamboot.pipeline.chain import Chain
from streamboot.pipeline.handover import Arrivals
from streamboot.pipeline.intake import Intake, Tally
from streamboot.pipeline.keying import CheckedIntake, Keying, KeysSplit
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.outlet import Outlet, run_ahead
from streamboot.pipeline.summaries import Source
from streamboot.routing.merging import Sources
from streamboot.routing.records import records_in
from streamboot.routing.sending import Route
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns
from streamboot.state.budget import Budget
from streamboot.state.store import Store


def _exhaust(steps: Iterator[None]) -> None:
    for _ in steps:
        pass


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
        routes: Sequence[Route] = (),
        sources: Sources | None = None,
        keyings: Mapping[str, Keying] = {},
        partition: int = 0,
    ) -> None:
        """`stamped` says that records carry their own timestamps, as Kafka's do.

        A monitor with `routes` runs elsewhere. With `sources`, this is such a place, and the
        records are those of a repartition topic. `keyings` are of the topic's monitors that run
        on its own partitions for only as long as their keys are not split.
        """
        self.output, sharing = Output(), Sharing()
        self._merges, self._events_per_record = sources is not None, 1000
        self.outlets = [Outlet(route, store, self.output, sharing) for route in routes]
        self._keyings, elsewhere = keyings, {route.monitor.name for route in routes}
        monitors = [each for each in monitors if each.name not in elsewhere]
        self.intakes = [
            CheckedIntake(keyings[each.name], partition, self.output, sharing)
            if each.name in keyings
            else Intake(each, self.output, sharing)
            for each in monitors
        ]
        self.monitors = [
            Monitor(
                each, store, self.output, budget, has_time=stamped or each.has_times, trace=trace
            )
            for each in monitors
        ]
        self.chains = [
            Chain(intake, monitor, store, budget.share, sources)
            for intake, monitor in zip(self.intakes, self.monitors, strict=True)
        ]
        self._arrivals = {c.name: Arrivals(c, store, self.output) for c in self.chains if c.merger}
        self._store, self._readers = store, [*self.intakes, *(o.intake for o in self.outlets)]
        for intake in self._readers:
            intake.restore(store)
        self.backlog = Backlog()
        self.backfilling = frozenset[str]()
        """Monitors that are given the partition's past, and not yet its present."""
        self.past_runs_ahead = False

    def recover(self) -> Iterator[None]:
        """Bring the stored series up to the last checkpoint, in steps. This must come first."""
        for monitor in self.monitors:
            for _ in monitor.recover():
                yield

    def apply(self, batch: Batch, now: int, source: Source | None = None) -> None:
        _exhaust(self.applying(batch, now, source))

    def applying(self, batch: Batch, now: int, source: Source | None) -> Iterator[None]:
        """`apply`, a monitor at each step. Nothing may be saved before the last."""
        self.locate(source)
        batch.topic = source.topic if source else batch.topic
        return self._apply(batch, now, self.backlog.written(batch, now), self.backfilling)

    def apply_past(self, monitors: Collection[str], batch: Batch, now: int) -> None:
        """Give some backfilling monitors an old batch, which the others have already had."""
        others = {each.name for each in self._parts}.difference(monitors)
        _exhaust(self._apply(batch, now, Backlog().written(batch, now), others))

    def _apply(
        self, batch: Batch, now: int, written: Ints | None, skipped: Collection[str]
    ) -> Iterator[None]:
        if not self._merges:
            for part in self._parts:
                if part.name not in skipped:
                    part.apply(batch, now, written)
                    yield
            return
        records = list(records_in(batch))
        for name in self._keyings.keys() & {record.monitor for _, record in records}:
            self._keyings[name].has_begun = True
            raise KeysSplit
        ordinary = [each for each in records if not each[1].handover]
        events = sum(len(record.serials) for _, record in records) // 8
        self._events_per_record = 1 + events // (len(batch) or 1)
        for chain in self.chains:
            if chain.name not in skipped:
                if len(ordinary) < len(records):
                    self._arrivals[chain.name].receive(records)
                chain.receive(ordinary, now, None if written is None else int(written.max()))
                yield

    @property
    def _parts(self) -> list[Chain | Outlet]:
        return [*self.chains, *self.outlets]

    def input_watermarks(self) -> dict[str, int]:
        """By monitor, the event time that every origin has reached."""
        return {chain.name: chain.input_watermark for chain in self.chains}

    def runs_ahead(self, input_watermarks: Mapping[str, int]) -> bool:
        """Whether to stop reading for now, given a receiver's `input_watermarks`."""
        past = [each for each in self.outlets if each.name in self.backfilling]
        self.past_runs_ahead = run_ahead(past, input_watermarks)
        return run_ahead([each for each in self.outlets if each not in past], input_watermarks)

    @property
    def max_records(self) -> int:
        """The most records to apply at once, so that their writes stay small beside the budget."""
        most = min((monitor.cache.max_records for monitor in self.monitors), default=sys.maxsize)
        return 1 + most // self._events_per_record if self._merges else most

    @property
    def overflows(self) -> bool:
        return any(monitor.cache.overflows for monitor in self.monitors)

    @property
    def unsaved_bytes(self) -> int:
        """About the most that `save` would put into the store."""
        return sum(chain.unsaved_bytes for chain in self.chains)

    def locate(self, source: Source | None) -> None:
        """Name the last record applied, for the summaries to come."""
        for chain in self.chains:
            chain.locate(source)

    def set_behind(self, behind: bool) -> None:
        """Say whether a backlog is being read, which needs few provisional summaries."""
        for monitor in self.monitors:
            monitor.behind = behind or monitor.settings.name in self.backfilling

    def tick(self, now: int, quiet_until: int | None, *, flush: bool = False) -> None:
        """Let wall time pass, and give the provisional summaries that are due (all, if `flush`)."""
        _exhaust(self.ticking(now, quiet_until, flush=flush))

    def ticking(
        self, now: int, quiet_until: int | None, *, flush: bool, heard_since: int | None = None
    ) -> Iterator[None]:
        """`tick`, a monitor at each step.

        `heard_since` is when the last outage ended. The producers have a backlog then too, which
        the topic does not show yet, so each monitor waits for its `idle_after`.
        """

        def quiet(intake: Intake) -> int | None:
            if quiet_until is None or heard_since is None:
                return quiet_until
            waited = quiet_until - heard_since >= duration_ns(intake.settings.idle_after)
            return quiet_until if waited else None

        for outlet in self.outlets:
            if outlet.name not in self.backfilling:
                outlet.tick(now, quiet(outlet.intake), catching_up=self.backlog.catching_up)
        for chain in self.chains:
            present = chain.name not in self.backfilling
            until = quiet(chain.intake) if present else None
            chain.tick(now, until, live=present and self.backlog.live, flush=flush)
            yield

    def save(self, *, everything: bool = False) -> None:
        """Store all that a recovery needs. With `everything`, leave no journal to replay."""
        for chain in self.chains:
            chain.save(everything=everything)
        for intake in self._readers:
            intake.save(self._store)

    def finish(self) -> Iterator[Output]:
        """End of input: close every window."""
        for outlet in self.outlets:
            outlet.finish()
            yield self.output.take()
        for chain in self.chains:
            for _ in chain.finish():
                yield self.output.take()

    def take_tallies(self) -> dict[str, Tally]:
        """Counts by monitor since the last call."""
        tallies: dict[str, Tally] = {}
        for part in self._parts:
            tallies.setdefault(part.name, Tally()).add(part.take_tally())
        return tallies

    def close(self) -> None:
        for monitor in self.monitors:
            monitor.cache.close()
