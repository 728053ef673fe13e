"""One spell of owning a partition: it keeps the state in step with an offset of the source.

1. `open` fences the last owner, has an `Opening` restore the state, and applies the journal.
2. `apply` gives the pipeline each batch that the fetcher delivers, in order.
3. `checkpoint` lets wall time pass, and commits the changed state, the offset and the results.
4. `close` drops whatever is not committed.

Steps 2 and 3 repeat, each in a turn of the scheduler, so a checkpoint never sees half of a batch.
A task never repairs itself. On any doubt it is closed, and a new one starts from the changelog.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamboot.errors import StateError
from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import shared_client
from streamboot.kafka.quotas import unless_stalled
from streamboot.pipeline.keying import KeysSplit
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.summaries import Source
from streamboot.routing.sending import NEWS_PACE
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.web.status import Checkpoint
from streamboot.worker.checkpoint.ledger import Ledger
from streamboot.worker.checkpoint.local_store import LocalStore
from streamboot.worker.checkpoint.position import Landmark
from streamboot.worker.checkpoint.publisher import Publisher
from streamboot.worker.tasks.backfill import Backfills
from streamboot.worker.tasks.contact import Contact
from streamboot.worker.tasks.opening import Opening, lose
from streamboot.worker.tasks.throttle import Scheduler, Throttle
from streamboot.worker.topics.growth import Settling
from streamboot.worker.topology import Subtopology

STALL_SECONDS = 60.0  # a broker aborts a transaction after as long
_MOST_QUEUED = 2
_LONGEST_REST = 30 * SECOND  # well within the health probe's patience


class Fetched(NamedTuple):
    """What the agent receives: all the committed records of offsets `start` to `end`."""

    task: "StreamTask"
    records: Messages
    start: int
    end: int
    asked_at: int
    topic_end: int
    epoch: int  # of the leader that wrote them
    landmark: Landmark | None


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
        workers_differ: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        self.subtopology, self.partition = subtopology, partition
        self.name = f"{subtopology.topic}[{partition}]"
        self._kafka, self._store, self.scheduler = kafka, store, scheduler
        publisher = Publisher(kafka, subtopology.topic, partition, subtopology.origin, page)
        self._ledger = Ledger(store, publisher, scheduler)
        self._backfills = Backfills(self, store, workers_differ)
        self._pace, self._backlog_pace = subtopology.pace, subtopology.backlog_pace
        self.live, self.doing = False, "starting its producer"
        self.failure: Exception | None = None
        self.wake = asyncio.Event()
        """Set when a checkpoint must not wait for its time."""
        self.contact = Contact()
        self.topic_end: int | None = None
        self.settling: Settling | None = None
        self.queued = self.heard_at = self._saved_at = 0
        self.published = 0  # messages, in the last checkpoint
        self.backfill_left: int | None = None  # as of the last checkpoint

    async def open(self, budget: Budget, on_progress: Callable[[], None]) -> None:
        subtopology, self._budget = self.subtopology, budget
        await self._ledger.fence()
        self.doing = "restoring its state"
        async with shared_client(self._kafka) as client:
            opening = Opening(client, subtopology, self.partition, self._ledger, on_progress)
            position, self.pipeline = await opening.run(budget, self._backfills)
        self.throttle = Throttle(self.pipeline, self._store, budget, self.wake.set)
        await opening.go_through(self.pipeline.recover())
        self._opened, self.restored, self._fresh = position, opening.restored, opening.is_first
        self.partitions, self.growth = position.partitions, position.growth
        self.offset = self.fetch_offset = position.offset
        self._epoch = self.fetch_epoch = position.epoch
        self.landmark = position.landmark
        keeps_keys = subtopology.stateful_monitors and not subtopology.merges
        if self.growth and not self.growth.settled and keeps_keys:
            self.settling = Settling(self.name, self.partition, self.pipeline, self._store)
        self._saved_at, self.live, self.doing = time.time_ns(), True, "taking a checkpoint"
        self._backfills.start()

    async def close(self) -> None:
        self.fail(self.failure or ConnectionError("it was closed"))
        self._backfills.stop()
        if hasattr(self, "pipeline"):
            self.pipeline.close()
            del self.pipeline, self.throttle
        self.settling = None
        await self._ledger.close()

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
        self._epoch, self.landmark = fetched.epoch, fetched.landmark or self.landmark
        self.heard(fetched.asked_at, fetched.topic_end)

    async def _go_through(self, steps: Iterator[None]) -> None:
        """Within a turn of the scheduler. The task may fail or be closed during a rest."""
        for _ in steps:
            await self.scheduler.rest()
            if self.failure:
                raise self.failure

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
        self.contact.note_distance(at_end=offset >= topic_end)
        self.pipeline.set_behind(self.contact.behind)

    @property
    def may_skip_checkpoint(self) -> bool:
        """On a backlog, a key that is saved now would soon be saved again. And with no records to
        read, either end of a repartition has news only at the pace at which origins are heard of.
        An origin that has said that it is idle has none.
        """
        now, pipeline = time.time_ns(), self.pipeline
        waited = now - self._saved_at
        if self.contact.behind:
            return waited < self._backlog_pace - self._pace
        if self.published or pipeline.backfilling or self.offset != self.committed_offset:
            return False
        if pipeline.monitors and not self.subtopology.merges:
            return False
        rests_until = min((each.sender.rests_until for each in pipeline.outlets), default=0)
        rests = now < min(rests_until, self._saved_at + _LONGEST_REST)
        return rests or waited < NEWS_PACE - self._pace // 2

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
            position = replace(
                self._opened,
                offset=self.offset,
                epoch=self._epoch,
                growth=self.growth,
                landmark=self.landmark,
            )
            size = self._store.pending_bytes
            output, writes = pipeline.output.take(), self._store.seal()
            self.throttle.start_again()
            self.wake.clear()
        self.published = len(output)
        if not writes and not output and position == self._ledger.position:
            self.backfill_left = backfill_left
            return None
        tallies = pipeline.take_tallies()
        with self._budget.sending(size):
            async with unless_stalled(STALL_SECONDS, "produce", "other"):
                await self._ledger.commit(writes, position, output)
        self.backfill_left = backfill_left
        return Checkpoint(
            self.subtopology.origin, self.partition, output, tallies, time.monotonic() - began
        )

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
        for outlet in self.pipeline.outlets:
            outlet.sender.read_to = self.offset
        now, since = time.time_ns(), self.contact.since
        yield from self.pipeline.ticking(now, quiet_until, flush=last, heard_since=since)

    @property
    def committed_offset(self) -> int | None:
        return position.offset if (position := self._ledger.position) else None
