"""One spell of owning a partition: it keeps the state in step with an offset of the source.

1. `open` fences the last owner, restores the state, and finds the offset that it has reached.
   It resolves the alerts of monitors that have gone, and hands over keys that are repartitioned.
2. `apply` gives the pipeline each batch that the fetcher delivers, in order.
3. `checkpoint` lets wall time pass, and commits the changed state, the offset and the results.
4. `close` drops whatever is not committed.

Steps 2 and 3 repeat, each in a turn of the scheduler, so a checkpoint never sees half of a batch.
A task never repairs itself. On any doubt it is closed, and a new one starts from the changelog.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import msgspec

from streamboot.errors import StateError
from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import shared_client
from streamboot.pipeline.handover import hand_over, start_late
from streamboot.pipeline.keying import KeysSplit
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.resolving import resolve_alerts
from streamboot.pipeline.summaries import Source
from streamboot.routing.sending import Origin, Route
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import Writes
from streamboot.web.status import Checkpoint
from streamboot.worker.checkpoint.local_store import LocalStore, Sync
from streamboot.worker.checkpoint.position import POSITION_KEY, Position
from streamboot.worker.checkpoint.publisher import Publisher
from streamboot.worker.tasks.backfill import Backfills
from streamboot.worker.tasks.contact import Contact
from streamboot.worker.tasks.opening import Opening, lose
from streamboot.worker.tasks.throttle import Scheduler, Throttle
from streamboot.worker.topics.growth import Settling
from streamboot.worker.topology import Subtopology

_MOST_QUEUED = 2
_BEHIND_AFTER = 2 * SECOND  # without reaching the partition's end


class Fetched(NamedTuple):
    """What the agent receives: all the committed records of offsets `start` to `end`."""

    task: "StreamTask"
    records: Messages
    start: int
    end: int
    asked_at: int
    topic_end: int
    epoch: int  # of the leader that wrote them


class StreamTask:
    pipeline: Pipeline
    throttle: Throttle
    restored: int  # changelog records read on opening
    offset: int
    """Of the next record to apply. `fetch_offset` runs ahead by the batches that are queued."""

    def __init__(
        self,
        kafka: KafkaSettings,
        subtopology: Subtopology,
        partition: int,
        store: LocalStore,
        scheduler: Scheduler,
        page: str = "",
    ) -> None:
        self.subtopology, self.partition = subtopology, partition
        self.name = f"{subtopology.topic}[{partition}]"
        self._kafka, self._store, self.scheduler = kafka, store, scheduler
        self._publisher = Publisher(kafka, subtopology.topic, partition, subtopology.origin, page)
        self.live = False
        self.doing = "opening RocksDB"
        self.settling: Settling | None = None
        self.queued = 0
        self.published = 0  # messages, in the last checkpoint
        self.topic_end: int | None = None
        self.failure: Exception | None = None
        self.wake = asyncio.Event()
        self._committed: Position | None = None
        self.heard_at = self._at_end_at = self._saved_at = 0
        self.contact, self.behind = Contact(), False
        self._backfills = Backfills(kafka, self, store)
        self.backfill_left: int | None = None  # as of the last checkpoint

    async def open(self, budget: Budget, on_progress: Callable[[], None]) -> None:
        kafka, subtopology, self._budget = self._kafka, self.subtopology, budget
        async with self.scheduler.turn():
            self._store.open()
        self.doing = "starting its producer"
        await self._publisher.start()
        self.doing = "restoring its state"
        async with shared_client(kafka) as client:
            opening = Opening(client, kafka, subtopology, self.partition)
            await opening.check_topics()
            restorer = await opening.restore(self._store, self._publisher, on_progress)
            self.restored = restorer.count
            if record := self._store.get([POSITION_KEY])[0]:
                self._committed = msgspec.structs.replace(Position.decode(record), at=None)
            position = await opening.position(self._committed, restorer.end)
            opening.check_routing(position, self._store)
            leader, output = opening.source.leaders[self.partition], Output()
            position = await self._backfills.open(client, leader, position, record is None, output)
        self._changelog_id, self._changelog_end = opening.changes.id, restorer.end
        self.partitions, self.growth = position.partitions, position.growth
        origin = Origin(self.partition, self.partitions, subtopology.topic, opening.source.id)
        initial = position.initial_partitions or self.partitions
        self._opened = msgspec.structs.replace(
            position,
            topic_id=opening.source.id,
            removed=opening.removed_monitors(position, self._store.monitors()),
            whole_from=restorer.whole_from,
            routed={each.name: each.repartition is True for each in subtopology.monitors},
        )
        await self._take_up_changes(
            subtopology.routes(budget, origin, initial), output, on_progress
        )
        self.pipeline = subtopology.pipeline(self._store, budget, origin, initial)
        self.throttle = Throttle(self.pipeline, self._store, budget)
        self.offset = self.fetch_offset = position.offset
        self._epoch = self.fetch_epoch = position.epoch
        self.pipeline.locate(Source(subtopology.topic, self.partition, self.offset - 1))
        for _ in self.pipeline.recover():
            on_progress()
            await asyncio.sleep(0)
        self._saved_at = time.time_ns()
        keeps_keys = subtopology.stateful_monitors and not subtopology.merges
        if self.growth and not self.growth.settled and keeps_keys:
            self.settling = Settling(self.name, self.partition, self.pipeline, self._store)
        self._fresh, self.live, self.doing = record is None, True, "taking a checkpoint"
        self._backfills.start()

    async def _take_up_changes(
        self, routes: list[Route], output: Output, on_progress: Callable[[], None]
    ) -> None:
        """Commit what is owed for monitors that have gone, come, or turned to repartitioning."""
        if (before := self._committed) is None:
            # A second task must begin where this one does, and "latest" would have moved on.
            self._backfills.save_roster()
            await self._commit(self._store.seal(), self._opened, output.take())
            return
        self.doing = "taking up changed monitors"
        for name in self._opened.removed:
            resolve_alerts(self._store, name, output)
        position = msgspec.structs.replace(before, routed=self._opened.routed)
        for route in routes:
            is_added = before.routed is not None and route.monitor.name not in before.routed
            if is_added and not route.monitor.backfill:
                output.repartitioned += start_late(route)
        if output:
            await self._commit(self._store.seal(), position, output.take())
        for route in routes:
            for _ in hand_over(route, self._store, self._budget, output):
                await self._commit(self._store.seal(), position, output.take())
                on_progress()

    async def close(self) -> None:
        self.fail(self.failure or ConnectionError("it was closed"))
        self._backfills.stop()
        if hasattr(self, "pipeline"):
            self.pipeline.close()
            del self.pipeline, self.throttle
        self.settling = None
        self._store.close()
        await self._publisher.stop()

    @property
    def wants_more(self) -> bool:
        return self.live and self.queued < _MOST_QUEUED and not self.throttle.full

    def _has_room(self) -> bool:
        """One batch can change all of a partition's state. Not every partition may hold a copy."""
        return not (self.live and self._budget.sends_much)

    async def apply(self, fetched: Fetched) -> None:
        try:
            async with self.scheduler.turn(self._has_room):
                if self.live:
                    await self._apply(fetched)
        except Exception as error:  # the state may be half updated, so it must not be saved
            self.fail(error)
        except BaseException:
            self.fail(ConnectionError("a batch was cut short"))
            raise
        finally:
            self.queued -= 1

    async def _apply(self, fetched: Fetched) -> None:
        if fetched.start != self.offset:
            raise ConnectionError(f"a batch went missing before offset {fetched.start}")
        records = fetched.records
        self._note_distance(fetched.end, fetched.topic_end)
        if len(records):
            source = Source(self.subtopology.topic, self.partition, int(records.offsets[-1]))
            with self.throttle.applying(records):
                await self._go_through(self.pipeline.applying(records, time.time_ns(), source))
        self.offset, self._fresh = fetched.end, self._fresh and not len(records)
        self._epoch = fetched.epoch
        self.heard(fetched.asked_at, fetched.topic_end)
        if self.throttle.full:
            self.wake.set()

    async def _go_through(self, steps: Iterator[None]) -> None:
        """Within a turn of the scheduler. The task may fail or be closed during a rest."""
        for _ in steps:
            await self.scheduler.rest()
            if self.failure:
                raise self.failure

    def apply_past(self, monitors: Collection[str], records: Messages) -> None:
        records.topic = self.subtopology.topic
        try:
            with self.throttle.applying(records):
                self.pipeline.apply_past(monitors, records, time.time_ns())
        except Exception as error:
            self.fail(error)
            return
        if self.throttle.full:
            self.wake.set()

    def fail(self, error: Exception) -> None:
        self.failure, self.live = error, False
        self.wake.set()

    def heard(self, asked_at: int, topic_end: int) -> None:
        """Note where the committed records end, as a broker reported when asked at `asked_at`."""
        self.heard_at, self.topic_end = asked_at, topic_end
        self._note_distance(self.offset, topic_end)
        if self.offset >= topic_end:
            self.pipeline.backlog.caught_up(asked_at)
        self.contact.reach(self.offset)

    def _note_distance(self, offset: int, topic_end: int) -> None:
        if offset >= topic_end:
            self._at_end_at = time.time_ns()
        self.behind = time.time_ns() - self._at_end_at > _BEHIND_AFTER
        self.pipeline.set_behind(self.behind)

    @property
    def may_skip_checkpoint(self) -> bool:
        """On a backlog, a key that is saved now would soon be saved again."""
        waited = time.time_ns() - self._saved_at
        return self.behind and waited < self.subtopology.backlog_pace - self.subtopology.pace

    def skip_to(self, earliest: int) -> None:
        """The next record is no longer in the topic."""
        if earliest <= self.offset:
            raise StateError(
                f"{self.name} ends before offset {self.offset}, which its state has reached: the "
                "topic was truncated or replaced; start afresh with `streamboot reset`"
            )
        loss = f"offsets {self.offset} to {earliest - 1} of {self.name} were deleted unread"
        self.skip(earliest, None if self._fresh else loss)

    def skip(self, offset: int, loss: str | None) -> None:
        """Go on from a later offset, if the settings allow that loss. No batch may be queued."""
        if loss:
            lose(self._kafka, loss)
        self.offset = self.fetch_offset = offset
        self._epoch = self.fetch_epoch = -1

    async def checkpoint(self, *, last: bool = False) -> Checkpoint | None:
        """Publish all that has changed. Batches are applied meanwhile, towards the next one."""
        began, pipeline = time.monotonic(), self.pipeline
        async with self.scheduler.turn(self._has_room):
            await self._go_through(self._ticking(last))
            # Journalling would leave the series unsaved, and so the task full, for ever.
            pipeline.save(everything=last or self.throttle.has_much_unsaved)
            backfill_left, self._saved_at = self._backfills.save(), time.time_ns()
            position = msgspec.structs.replace(
                self._opened, offset=self.offset, epoch=self._epoch, growth=self.growth
            )
            size = self._store.pending_bytes
            output, writes = pipeline.output.take(), self._store.seal()
            self.throttle.record_bytes = 0
            self.wake.clear()
        self.published = len(output)
        if not writes and not output and position == self._committed:
            self.backfill_left = backfill_left
            return None
        tallies = pipeline.take_tallies()
        with self._budget.sending(size):
            await self._commit(writes, position, output)
        self.backfill_left = backfill_left
        return Checkpoint(
            self.subtopology.origin, self.partition, output, tallies, time.monotonic() - began
        )

    async def _commit(self, writes: Writes, position: Position, output: Output) -> None:
        end = await self._publisher.publish(writes, position, output, self._changelog_end)
        writes[POSITION_KEY] = position.encoded()
        async with self.scheduler.turn():
            for _ in self._store.committing(Sync(self._changelog_id, end, time.time())):
                await self.scheduler.rest()
        self._committed, self._changelog_end = position, end

    def _ticking(self, last: bool) -> Iterator[None]:
        yield  # a batch may have failed while this waited for the scheduler
        if self.subtopology.is_outdated:  # its windows may lack what another partition has seen
            raise KeysSplit
        complete_until = self.contact.complete_until
        quiet_until = complete_until or None
        if self.settling and self.growth:
            self.settling.judge(complete_until)
            quiet_until = self.settling.quiet_until(quiet_until)
            self.growth = self.settling.save(self.growth, complete_until)
            self.settling = None if self.growth.settled else self.settling
        now, since = time.time_ns(), self.contact.since
        yield from self.pipeline.ticking(now, quiet_until, flush=last, heard_since=since)

    @property
    def committed_offset(self) -> int | None:
        return None if self._committed is None else self._committed.offset
