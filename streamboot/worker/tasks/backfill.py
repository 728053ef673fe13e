"""Monitors that read a partition's past, while the others go on with its present.

Each has an offset of its own, which is stored with its state. It is never given a record that the
others have not had, and joins them at the moment when it has reached exactly their offset.
One whose settings have changed is rebuilt: it loses its state, and then reads the past.

In a rolling change a rebuilt monitor's partition may move to a worker that still has the replaced
settings. There the monitor is *held*: it is left as it is, to catch up with a later owner. Only if
all the workers have those settings again is the change being undone.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from streamboot.errors import StateError
from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import LASTING, PASSING, explain, shared_client
from streamboot.kafka.decoding import Decoding
from streamboot.kafka.following import offset_at
from streamboot.kafka.internals.client import EARLIEST, Client, Slice
from streamboot.kafka.records import read_lots, read_records
from streamboot.kafka.topics import known_topic
from streamboot.pipeline.messages import Output
from streamboot.routing.markers import ignoring_other_meanings
from streamboot.settings import MonitorSettings
from streamboot.settings.starts import starting_point
from streamboot.state.manifest import ChangedSettings, meaning_of, stored_keys
from streamboot.state.store import Store
from streamboot.worker.checkpoint.local_store import LocalStore
from streamboot.worker.checkpoint.position import Position
from streamboot.worker.checkpoint.roster import Roster, drop_monitor

if TYPE_CHECKING:
    from streamboot.worker.tasks.task import StreamTask

log = logging.getLogger(__name__)

_PAUSE_SECONDS, _RETRY_SECONDS, _COMPLAINT_SECONDS = 0.02, 1.0, 15.0
# Of a repartition topic: in a rolling restart, origins route a new monitor before all receive it.
_ROUTED_PAST = "1h"

Place = tuple[int, str, int]
"""A partition's leader, topic and number."""


async def first_offset(client: Client, place: Place, start: str) -> int:
    """Where a `start_from` or a `backfill` points. If no record is that new, it is the end."""
    return await offset_at(client, place, starting_point(start, "start", time.time_ns()))


def _meanings(monitor: MonitorSettings) -> list[int]:
    """It may have turned to repartitioning since one was stored."""
    return [meaning_of(replace(monitor, repartition=each)) for each in (False, True)]


def why_rebuilt(store: Store, monitor: MonitorSettings) -> str | None:
    """Raises StateError for changed settings that the monitor cannot be rebuilt for."""
    try:
        stored_keys(store, monitor)
    except ChangedSettings as error:
        if monitor.backfill is None:
            raise
        return error.change
    # A partition with no keys has no manifest, but its past may have some under the new settings.
    before = Roster.of(store).meanings.get(monitor.name)
    changed = monitor.backfill is not None and before not in (None, *_meanings(monitor))
    return "its settings have changed" if changed else None


class Backfills:
    """Those of one task."""

    def __init__(
        self,
        task: "StreamTask",
        store: LocalStore,
        workers_differ: Callable[[], Awaitable[bool]] | None,
    ) -> None:
        self._kafka, self._task, self._store = task.subtopology.kafka, task, store
        self._workers_differ, self.monitors = workers_differ, task.subtopology.monitors
        """Those that run, which are all but the held ones."""
        self._offsets: dict[str, int] = {}
        self._job: asyncio.Task[None] | None = None

    async def open(
        self, client: Client, place: Place, position: Position, new: bool, output: Output
    ) -> Position:
        """Returns the position, in which no monitor that will catch up counts as removed."""
        task, offsets, store = self._task, self._offsets, self._store
        before = Roster.of(store)
        held = await self._held(before)
        self.monitors = tuple(each for each in self.monitors if each.name not in held)
        self._running = frozenset(each.name for each in self.monitors)
        rebuilt = {m.name: why for m in self.monitors if (why := why_rebuilt(store, m))}
        for name, why in rebuilt.items():
            log.warning("%s: rebuilding monitor %r, as %s", task.name, name, why)
            drop_monitor(store, name, output)
            if task.subtopology.merges:
                store.put(ignoring_other_meanings(name))
        self._saved = saved = Roster.of(store)
        self._meanings = saved.meanings | {each.name: meaning_of(each) for each in self.monitors}
        self._replaced = saved.replaced | {n: m for n, m in before.meanings.items() if n in rebuilt}
        known = (saved.running | store.monitors()) - rebuilt.keys()
        offsets |= {n: position.removed.get(n, position.offset) for n in held} | saved.backfills
        for monitor in self.monitors:
            name, left_at = monitor.name, position.removed.get(monitor.name)
            if new or not monitor.backfill or name in offsets:
                continue
            if name not in known:
                start = _ROUTED_PAST if task.subtopology.merges else monitor.backfill
                offsets[name] = await first_offset(client, place, start)
            elif left_at is not None and await client.offset(*place, EARLIEST) <= left_at:
                offsets[name] = left_at
        returning = self._running & offsets.keys()
        for name in sorted(returning):
            if offsets[name] >= position.offset:
                del offsets[name]
            elif not task.subtopology.merges:
                log.info("%s: monitor %r backfills from offset %d", task.name, name, offsets[name])
        staying = {*returning, *rebuilt, *held}
        removed = {name: at for name, at in position.removed.items() if name not in staying}
        return replace(position, removed=removed)

    async def _held(self, roster: Roster) -> list[str]:
        own = {each.name: _meanings(each) for each in self.monitors if each.name in roster.replaced}
        outdated = [
            name
            for name, meanings in own.items()
            if roster.replaced[name] in meanings and roster.meanings[name] not in meanings
        ]
        if not (outdated and self._workers_differ and await self._workers_differ()):
            return []
        for name in outdated:
            log.warning(
                "%s: monitor %r has been rebuilt with other settings, so it waits for a worker "
                "that has those, or until all workers have the same",
                *(self._task.name, name),
            )
        return outdated

    def start(self) -> None:
        self._task.pipeline.backfilling = self._running & self._offsets.keys()
        if self._task.pipeline.backfilling:
            self._job = asyncio.create_task(self._run())
            self._job.add_done_callback(self._on_end)

    def _on_end(self, job: asyncio.Task[None]) -> None:
        if self._task.live and self._task.pipeline.backfilling:
            self._task.fail(ConnectionError("its backfill has ended unasked"))

    def stop(self) -> None:
        if self._job:
            self._job.cancel()

    def save_roster(self) -> None:
        roster = Roster(self._running, dict(self._offsets), self._meanings, self._replaced)
        if roster != self._saved:
            roster.save(self._store)
            self._saved = roster

    def save(self) -> int:
        """Returns how many offsets the monitor furthest back has yet to read."""
        self.save_roster()
        return self._task.offset - self._stretch()[1] if self._task.pipeline.backfilling else 0

    async def _run(self) -> None:
        task, complained_at = self._task, -_COMPLAINT_SECONDS
        decoding = Decoding(self._kafka, task.subtopology.monitors, topic=task.subtopology.topic)
        while task.live and task.pipeline.backfilling:
            try:
                async with shared_client(self._kafka, "backfill") as client:
                    await self._read(client, decoding)
            except LASTING as error:
                task.fail(error)
            except PASSING as error:
                if time.monotonic() - complained_at > _COMPLAINT_SECONDS:
                    complained_at = time.monotonic()
                    log.warning("%s: cannot backfill (%s); trying again", task.name, explain(error))
                await asyncio.sleep(_RETRY_SECONDS)
            except Exception as error:
                task.fail(error)

    async def _read(self, client: Client, decoding: Decoding) -> None:
        task, topic = self._task, self._task.subtopology.topic
        place = (await known_topic(client, topic)).leaders[task.partition], topic, task.partition
        while task.live and task.pipeline.backfilling:
            _, start, _ = self._stretch()
            try:
                fetched = await client.fetch_one(*place, start)
            except OffsetOutOfRangeError:
                earliest = await client.offset(*place, EARLIEST)
                async with task.scheduler.turn():
                    self._skip_to(start, earliest)
            else:
                await self._apply(fetched, decoding)

    def _stretch(self) -> tuple[set[str], int, int]:
        """The monitors furthest back, their offset, and the next offset of any other."""
        offsets = {name: self._offsets[name] for name in self._task.pipeline.backfilling}
        start, end, *_ = *sorted(set(offsets.values())), self._task.offset
        return {name for name, offset in offsets.items() if offset == start}, start, end

    async def _apply(self, fetched: Slice, decoding: Decoding) -> None:
        task = self._task
        for lot in read_lots(fetched, self._stretch()[1], task.name, task.throttle.max_records):
            await asyncio.sleep(0)  # the present's turn
            while task.live and (task.throttle.full or task.pipeline.past_runs_ahead):
                await asyncio.sleep(_PAUSE_SECONDS)
            if not task.live:
                return
            (monitors, start, end), records = self._stretch(), lot.records
            if count := int(records.offsets.searchsorted(end)):
                if count < len(records):
                    records, _ = read_records(fetched, start, task.name, count)
                if not task.subtopology.merges:
                    records = await decoding.decode(records)
            async with task.scheduler.turn():  # so the others are not in the middle of a batch
                if count and task.live:
                    self._apply_past(monitors, records)
                if not task.live:
                    return
                self._reach(monitors, min(lot.following, end))
            if lot.following >= end:
                return

    def _apply_past(self, monitors: set[str], records: Messages) -> None:
        task, records.topic = self._task, self._task.subtopology.topic
        try:
            with task.throttle.applying(records):
                task.pipeline.apply_past(monitors, records, time.time_ns())
        except Exception as error:  # even one that would pass: the state may be half updated
            task.fail(error)

    def _skip_to(self, start: int, earliest: int) -> None:
        task, (monitors, _, end) = self._task, self._stretch()
        if earliest <= start:
            raise StateError(f"{task.name} was truncated before offset {start}, during a backfill")
        log.warning(
            "%s: offsets %d to %d were deleted before the backfill of %s read them",
            *(task.name, start, min(earliest, end) - 1, ", ".join(map(repr, sorted(monitors)))),
        )
        self._reach(monitors, min(earliest, end))

    def _reach(self, monitors: set[str], offset: int) -> None:
        task = self._task
        self._offsets |= dict.fromkeys(monitors, offset)
        if offset == task.offset:
            task.pipeline.backfilling -= monitors
            for name in sorted(monitors):
                del self._offsets[name]
                log.info("%s: monitor %r has caught up, at offset %d", task.name, name, offset)
