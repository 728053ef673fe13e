"""One monitor's way through a partition: from records, through routing, to its `Monitor`."""

from collections.abc import Callable, Iterator, Sequence

from streamboot.ingest.batches import Batch
from streamboot.jit import Ints
from streamboot.pipeline.advice.hints import crowd_hint
from streamboot.pipeline.intake import Intake, Tally
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.summaries import Source
from streamboot.routing.against import Against
from streamboot.routing.history import limit_for
from streamboot.routing.interleaving import Interleaver
from streamboot.routing.joins import Joins
from streamboot.routing.merging import Merger, Sources
from streamboot.routing.records import RepartitionRecord
from streamboot.routing.stage import Flow, Outcome, Reached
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
        self._stages: list[Interleaver] = []
        made = settings, store, limit_for(memory), self.merger.origins if self.merger else ()
        if self.merger:
            self._stages.append(Joins(*made) if settings.join else Interleaver(*made))
        self._against = None if settings.against is None else Against(*made)
        self._stages += filter(None, [self._against])
        self._new_keys = self._events = 0  # since the start

    def _reached(self, stage: Interleaver) -> Reached:
        source = self._against if stage is self._against else self.merger
        assert source
        return source.reached

    @property
    def lacks_reference(self) -> bool:
        return self._against is not None and self._against.lacks_reference

    def locate(self, source: Source | None) -> None:
        self.monitor.reporter.locate(source)
        if self.merger and self._against:
            self._against.accounts = not (source and source.partition)

    def apply(self, batch: Batch, now: int, written: Ints | None) -> None:
        """Records of the source."""
        self.monitor.catchup.note_reading(written is not None)
        events = self.intake.events(batch, now)
        self.monitor.labels.note(self.intake.extractor.sightings)
        self.take([Flow(events, batch, now, written)])

    def receive(
        self, records: Sequence[tuple[int, RepartitionRecord]], now: int, sent_at: int | None
    ) -> None:
        """Records of the repartition topic, with `sent_at` if they were written long ago."""
        assert self.merger
        sent_at = sent_at or (now if self.merger.awaits_history else None)
        own = (record for _, record in records if record.monitor == self.name)
        self.monitor.labels.note([each for record in own for each in record.sightings])
        flows = self.merger.receive(records, now, sent_at)
        self.monitor.catchup.note_reading(
            bool(sent_at) or any(f.written is not None for f in flows)
        )
        self.take(flows)

    def take(self, flows: list[Flow]) -> None:
        """Screened events."""
        self._pass_on(flows, lambda stage: stage.release(self._reached(stage)))

    def _pass_on(self, flows: list[Flow], release: Callable[[Interleaver], Flow | None]) -> None:
        """Through each stage, and into the monitor."""
        for stage in self._stages:
            for flow in flows:
                stage.put(flow)
            flows = [*filter(None, [release(stage)])]
            self.intake.account(stage.outcome)
            stage.outcome = Outcome()
        for flow in flows:
            self._update(flow)

    def _update(self, flow: Flow) -> None:
        events, old = flow.events, self.monitor.catchup.is_under_way
        if self.intake.settings.join:
            events = self.intake.screened(events, flow.source)
        limit = self.merger.limit_for(flow) if self.merger else FOREVER
        written = flow.written[events.rows] if flow.written is not None and old else None
        self.intake.tally.used += events.sound
        known = self.monitor.cache.key_count
        refusals = self.monitor.update(events, flow.arrived, limit, written)
        self.intake.refuse(refusals, (flow.source, events))
        self._events += len(events.times)
        self._new_keys += self.monitor.cache.key_count - known

    def tick(self, now: int, quiet_until: int | None, *, live: bool, flush: bool) -> None:
        """`quiet_until` is a wall time up to which the partition's records have been applied."""
        if self.merger:
            self.merger.follow_sources(now, caught_up=quiet_until is not None)
            self.take([])
            quiet_until = self.merger.quiet_until(quiet_until)
        if (until := quiet_until) is not None:
            self._pass_on([], lambda stage: stage.release_overdue(self._reached(stage), until))
            waiting = (stage.waiting_since(self._reached(stage)) for stage in self._stages)
            quiet_until = min([until, *waiting])
        live &= not (self.merger and self.merger.awaits_history)
        self.intake.refuse(self.monitor.tick(now, quiet_until, live=live, flush=flush))

    @property
    def input_watermark(self) -> int:
        return self.merger.input_watermark if self.merger else FOREVER

    def finish(self) -> Iterator[None]:
        """End of input, in steps."""
        self._pass_on([], Interleaver.finish)
        yield
        for refusals in self.monitor.finish():
            self.intake.refuse(refusals)
            yield

    def take_tally(self) -> Tally:
        tally = self.intake.take_tally()
        counts = self.monitor.series.take_counts()
        tally.out_of_order, tally.lag = counts.out_of_order, counts.lag
        tally.passed_over = counts.passed_over
        tally.hints |= self.monitor.series.take_hints()
        tally.hints |= crowd_hint(self.intake.settings, self._new_keys, self._events)
        tally.lacks_reference = tally.unpaired > 0 and self.lacks_reference
        return tally

    @property
    def unsaved_bytes(self) -> int:
        return self.monitor.unsaved_bytes + sum(stage.unsaved_bytes for stage in self._stages)

    def save(self, *, everything: bool) -> None:
        self.monitor.save(everything=everything)
        for part in (self.merger, *self._stages):
            if part:
                part.save()
