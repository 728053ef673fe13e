"""The sending side of `repartition`: a source partition's events, regrouped by series."""

import zlib
from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from streamboot.ingest.batches import Batch
from streamboot.ingest.scanning.scanner import Scanner
from streamboot.jit import Ints
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.routed.pairing import is_reference
from streamboot.routing.records import INDEX_BITS, RepartitionRecord
from streamboot.series.state import NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.budget import Budget
from streamboot.state.manifest import stored_keys, write_manifest
from streamboot.state.store import Store

_RECORD_BYTES = 400_000
_HEARTBEAT = 2 * SECOND
_MOST_AHEAD = 500_000  # events that one origin may make the receivers hold back


class Router:
    """One monitor on one origin."""

    def __init__(
        self,
        settings: MonitorSettings,
        store: Store,
        output: Output,
        origin: int,
        count: int,
        initial_count: int,
        scanner: Scanner | None = None,
    ) -> None:
        self.name, self._origin, self._count = settings.name, origin, count
        self._store, self._output, self._initial_count = store, output, initial_count
        # Changed settings must be refused here too, before events of a new meaning are sent.
        self._has_manifest = stored_keys(store, settings) > 0
        self._ahead = deque[tuple[int, int]]()  # by batch: its median time, and its events
        self._events_ahead = 0
        self.intake = Intake(settings, output, scanner)
        self._idle_after = duration_ns(settings.idle_after)
        self.progress = NEVER
        self._announced_at = self._active_at = 0

    def apply(self, batch: Batch, now: int, written: Ints | None = None) -> None:
        events = self.intake.events(batch, now)
        self.intake.tally.used -= len(events.keys)
        self.intake.tally.routed += len(events.keys)
        if not events.keys:
            return
        if not self._has_manifest:
            write_manifest(self._store, self.intake.settings, 1)
            self._has_manifest = True
        middle = len(events.keys) // 2  # one wild timestamp must not hold the origin up
        self._ahead.append((int(np.partition(events.times, middle)[middle]), len(events.keys)))
        self._events_ahead += len(events.keys)
        self.progress, self._active_at = max(self.progress, int(events.times.max())), now
        places = np.arange(len(events.rows)) - np.searchsorted(events.rows, events.rows)
        serials = batch.offsets[events.rows] << INDEX_BITS | places
        by_key = [zlib.crc32(key.encode()) % self._initial_count for key in events.keys.names]
        targets = np.array(by_key)[events.keys.codes]
        most = 1 + _RECORD_BYTES // (40 + 4 * max(map(len, events.keys.names)))
        everywhere = is_reference(events, self.intake.settings)
        for target in range(self._count) if everywhere.any() else set(by_key):
            rows = np.flatnonzero((targets == target) | everywhere)
            for some in np.array_split(rows, -(-len(rows) // most)):
                keys = list(events.keys.select(some))
                columns = (
                    column[some].tobytes() for column in (serials, events.times, events.values)
                )
                record = RepartitionRecord(self.name, self._origin, keys, *columns)  # type: ignore[arg-type]
                if written is not None:
                    record.written, record.catching_up = written[events.rows[some]].tobytes(), True
                self._output.repartitioned.append((target, record.encoded()))
        # Keeps the receivers' wait short while a backlog is routed.
        self._announce(None, idle=False, catching_up=written is not None)

    def runs_ahead(self, input_watermark: int) -> bool:
        """Whether the receivers hold back too many of this origin's events."""
        while self._ahead and self._ahead[0][0] <= input_watermark:
            self._events_ahead -= self._ahead.popleft()[1]
        return self._events_ahead > _MOST_AHEAD

    def tick(self, now: int, quiet_until: int | None, *, catching_up: bool = False) -> None:
        """While there is nothing to send, say so: silence alone could be a dead worker."""
        self._active_at = self._active_at or now
        if quiet_until is not None and now - self._announced_at >= _HEARTBEAT:
            idle = quiet_until - self._active_at > self._idle_after
            self._announce(quiet_until, idle=idle, catching_up=catching_up)
            self._announced_at = now

    def _announce(self, quiet_until: int | None, *, idle: bool, catching_up: bool) -> None:
        record = RepartitionRecord(
            self.name, self._origin, progress=self.progress, quiet_until=quiet_until, idle=idle
        )
        record.catching_up = catching_up
        self._output.repartitioned += [(target, record.encoded()) for target in range(self._count)]


def _run_ahead(routers: Sequence[Router], input_watermarks: Mapping[str, int]) -> bool:
    ahead = [each.runs_ahead(input_watermarks.get(each.name, NEVER)) for each in routers]
    # Origins that each lead in one monitor and trail in another must not wait for each other.
    awaited = (each.progress <= input_watermarks.get(each.name, NEVER) for each in routers)
    return any(ahead) and not any(awaited)


class RoutingPipeline(Pipeline):
    """A source partition's pipeline, which applies some monitors itself and routes the others."""

    def __init__(
        self,
        monitors: Sequence[MonitorSettings],
        store: Store,
        budget: Budget,
        origin: int,
        count: int,
        initial_count: int | None = None,
    ) -> None:
        """Keys go to the first `initial_count` partitions, so none moves when `count` grows."""
        super().__init__([each for each in monitors if not each.repartition], store, budget)
        routed = (each for each in monitors if each.repartition)
        self._routers = [
            Router(each, store, self.output, origin, count, initial_count or count, self.scanner)
            for each in routed
        ]
        self.routes = bool(self._routers)

    def runs_ahead(self, input_watermarks: Mapping[str, int]) -> bool:
        """Whether to stop reading for now, given a receiver's `input_watermarks`."""
        past = [each for each in self._routers if each.name in self.backfilling]
        self.past_runs_ahead = _run_ahead(past, input_watermarks)
        return _run_ahead([each for each in self._routers if each not in past], input_watermarks)

    def _apply(
        self, batch: Batch, now: int, written: Ints | None, skipped: Collection[str]
    ) -> None:
        super()._apply(batch, now, written, skipped)
        for router in self._routers:
            if router.name not in skipped:
                router.apply(batch, now, written)

    def tick(self, now: int, quiet_until: int | None, *, flush: bool = False) -> None:
        super().tick(now, quiet_until, flush=flush)
        for router in self._routers:
            if router.name not in self.backfilling:
                router.tick(now, quiet_until, catching_up=self.backlog.catching_up)

    def all_intakes(self) -> list[Intake]:
        return [*self.intakes, *(router.intake for router in self._routers)]
