"""One monitor's way through a partition: from records, through routing, to its `Monitor`."""

from collections.abc import Iterator, Sequence

from streamboot.ingest.batches import Batch
from streamboot.jit import Ints
from streamboot.pipeline.intake import Intake, Tally
from streamboot.pipeline.monitor import Monitor
from streamboot.routing.against import Against
from streamboot.routing.history import limit_for
from streamboot.routing.joins import Joins
from streamboot.routing.merging import Merger, Sources
from streamboot.routing.records import RepartitionRecord
from streamboot.routing.stage import OWN, Flow, Outcome, Reached, Stage
from streamboot.series import FOREVER
from streamboot.state.store import Store


class Chain:
    """With `sources` its events come through a repartition topic, and otherwise from `intake`."""

    def __init__(
        self, intake: Intake, monitor: Monitor, store: Store, memory: int, sources: Sources | None
    ) -> None:
        self.intake, self.monitor, settings = intake, monitor, intake.settings
        self.name = settings.name
        self.merger = Merger(settings, store, sources) if sources else None
        self.stage: Stage | None = None
        if settings.join or settings.against is not None:
            kind = Joins if settings.join else Against
            places = self.merger.origins if self.merger else ()
            self.stage = kind(settings, store, limit_for(memory), places)

    @property
    def _reached(self) -> Reached:
        return self.merger.reached if self.merger else Reached()

    @property
    def lacks_reference(self) -> bool:
        return isinstance(self.stage, Against) and self.stage.lacks_reference

    def locate(self, partition: int) -> None:
        if self.merger and isinstance(self.stage, Against):
            self.stage.accounts = partition == 0

    def apply(self, batch: Batch, now: int, written: Ints | None) -> None:
        """Records of the source."""
        self.monitor.catching_up = written is not None
        self.take([Flow(self.intake.events(batch, now), batch, now, written)])

    def receive(
        self, records: Sequence[tuple[int, RepartitionRecord]], now: int, sent_at: int | None
    ) -> None:
        """Records of the repartition topic, with `sent_at` if they were written long ago."""
        assert self.merger
        sent_at = sent_at or (now if self.merger.awaits_history else None)
        flows = self.merger.receive(records, now, sent_at)
        self.monitor.catching_up = bool(sent_at) or any(f.written is not None for f in flows)
        self.take(flows)

    def take(self, flows: list[Flow]) -> None:
        """Screened events."""
        for flow in flows:
            (self.stage.put if self.stage else self._update)(flow)
        if self.stage:
            self._pass_on(self.stage.release(self._reached))
        elif self.merger:
            self.intake.refuse(self.monitor.release(self._reached.of(OWN)))

    def _pass_on(self, flow: Flow | None) -> None:
        """What has left the stage, which is in time order."""
        assert self.stage
        self.intake.account(self.stage.outcome)
        self.stage.outcome = Outcome()
        if flow is not None and self.intake.settings.join:
            flow = flow._replace(events=self.intake.screened(flow.events, flow.source))
        if flow is not None:
            self._update(flow)

    def _update(self, flow: Flow) -> None:
        events, old = flow.events, self.monitor.catching_up
        written = flow.written[events.rows] if flow.written is not None and old else None
        self.intake.tally.used += len(events.keys)
        refusals = self.monitor.update(events, flow.arrived, flow.watermark, written)
        self.intake.refuse(refusals, (flow.source, events))

    def tick(self, now: int, quiet_until: int | None) -> None:
        """`quiet_until` is a wall time up to which the partition's records have been applied."""
        if self.merger:
            before = self._reached
            self.merger.follow_sources(now, caught_up=quiet_until is not None)
            if self._reached != before:
                self.take([])
            quiet_until = self.merger.quiet_until(quiet_until)
        if self.stage and quiet_until is not None:
            self._pass_on(self.stage.release_overdue(self._reached, quiet_until))
            quiet_until = min(quiet_until, self.stage.waiting_since(self._reached))
        self.intake.refuse(self.monitor.tick(quiet_until))

    @property
    def awaits_history(self) -> bool:
        """Whether old events are still to come, beside those of the partition."""
        return self.merger is not None and self.merger.awaits_history

    @property
    def input_watermark(self) -> int:
        return self.merger.input_watermark if self.merger else FOREVER

    def finish(self) -> Iterator[None]:
        """End of input, in steps."""
        if self.stage:
            self._pass_on(self.stage.finish())
            yield
        for refusals in self.monitor.finish():
            self.intake.refuse(refusals)
            yield

    def take_tally(self) -> Tally:
        tally = self.intake.take_tally()
        counts = self.monitor.series.take_counts()
        tally.out_of_order, tally.lag = counts.out_of_order, counts.lag
        tally.passed_over = counts.passed_over
        tally.lacks_reference = tally.unpaired > 0 and self.lacks_reference
        return tally

    @property
    def unsaved_bytes(self) -> int:
        return self.monitor.unsaved_bytes + (self.stage.unsaved_bytes if self.stage else 0)

    def save(self, *, everything: bool) -> None:
        self.monitor.save(everything=everything)
        for part in (self.merger, self.stage):
            if part:
                part.save()
