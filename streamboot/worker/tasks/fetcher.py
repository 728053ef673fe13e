"""Fetching a topic's assigned partitions, each from the offset that its state has reached."""

import asyncio
import logging
import math
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Sequence
from weakref import WeakKeyDictionary

from aiokafka.errors import OffsetOutOfRangeError

from streamboot.errors import StateError, StreambootError
from streamboot.kafka.connection import LASTING, PASSING, explain, shared_client
from streamboot.kafka.decoding import Decoding
from streamboot.kafka.internals.client import EARLIEST, LATEST, TopicInfo
from streamboot.kafka.records import Lot, OversizedBatch, read_lots
from streamboot.kafka.topics import known_topic
from streamboot.settings.kafka import KafkaSettings
from streamboot.worker.checkpoint.position import Landmark, check_same_topic
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import Fetched, StreamTask
from streamboot.worker.topics.survey import Survey

log = logging.getLogger(__name__)

# A batch has a fixed cost, so records are left to gather until just before the next checkpoint.
_GATHER_BYTES, _MOST_GATHER_MS, _APPLY_MS = 1 << 20, 1000, 60
_BRIEF_MS = 50  # while another partition may soon want the connection
_METADATA_SECONDS, _POOLS = 0.5, 4
_LEAST_PAUSE, _MOST_PAUSE = 0.002, 0.1
_RETRY_SECONDS = 0.5
_COMPLAINT_SECONDS = 15.0
_UNSEEN_SECONDS = 5.0  # in which a topic could be made again and filled


class Fetcher:
    def __init__(
        self,
        kafka: KafkaSettings,
        topic: str,
        info: TopicInfo,
        partitions: Sequence[Partition],
        deliver: Callable[[str, Fetched], None],
        runs_ahead: Callable[[StreamTask], bool],
        survey: Survey | None = None,
    ) -> None:
        self._runs_ahead, self._survey = runs_ahead, survey
        self._kafka, self.topic, self._partitions, self._deliver = kafka, topic, partitions, deliver
        self._info = info
        self._described_at = self._complained_at = -math.inf
        self._decoding = Decoding(kafka, partitions[0].subtopology.monitors, topic=topic)
        self._busy: set[StreamTask] = set()
        self._unread: dict[StreamTask, tuple[Iterator[Lot], int, int]] = {}
        self._seen_at = WeakKeyDictionary[StreamTask, float]()
        self.heard_at = time.monotonic()

    async def run(self) -> None:
        """Keep one fetch in flight to each broker that leads a partition with room.

        A fetch holds its connection while it waits. Brief requests share theirs with other topics.
        """
        fetches, pool = dict[int, asyncio.Task[None]](), hash(self.topic) % _POOLS
        async with (
            shared_client(self._kafka, f"fetch {self.topic}") as self._reader,
            shared_client(self._kafka, f"describe {pool}") as self._client,
        ):
            try:
                await self._keep_fetching(fetches)
            finally:
                for fetch in fetches.values():
                    fetch.cancel()

    async def _keep_fetching(self, fetches: dict[int, asyncio.Task[None]]) -> None:
        pause = _LEAST_PAUSE
        while not await self._attempt(self._check_topic(0)):
            pass
        while True:
            for task in self._unread.keys() - self._busy:
                pause = _LEAST_PAUSE if task.wants_more else pause
                await self._attempt(self._hand_over(task))
            for node, tasks in self._wanted().items():
                if node not in fetches:
                    self._busy.update(tasks)
                    fetches[node] = asyncio.create_task(self._round(node, tasks))
                    pause = _LEAST_PAUSE
            pause = min(pause * 1.5, _MOST_PAUSE)
            if fetches:
                # A partition that is left out gives no sign when it has room again.
                timeout = None if len(self._busy) == len(self._partitions) else pause
                await asyncio.wait(
                    fetches.values(), timeout=timeout, return_when=asyncio.FIRST_COMPLETED
                )
            else:
                await asyncio.sleep(pause)
            for node in [node for node, fetch in fetches.items() if fetch.done()]:
                fetches.pop(node).result()

    def _wanted(self) -> dict[int, list[StreamTask]]:
        by_leader = defaultdict(list)
        for partition in self._partitions:
            task = partition.task
            if not task or not task.wants_more or task in self._busy or task in self._unread:
                continue
            if self._runs_ahead(task):
                self.heard_at = time.monotonic()  # waiting for others is not being stuck
            else:
                by_leader[self._info.leaders.get(partition.number, -1)].append(task)
        return by_leader

    async def _attempt(self, step: Awaitable[None]) -> bool:
        try:
            await step
        except LASTING as error:
            raise StreambootError(f"cannot read {self.topic!r}: {explain(error)}") from None
        except PASSING as error:
            if time.monotonic() - self._complained_at > _COMPLAINT_SECONDS:
                self._complained_at = time.monotonic()
                log.warning("cannot read %s (%s); trying again", self.topic, explain(error))
            self._described_at = -math.inf
            self._seen_at.clear()
            await asyncio.sleep(_RETRY_SECONDS)
            return False
        return True

    async def _round(self, node: int, tasks: list[StreamTask]) -> None:
        try:
            await self._attempt(self._fetch(node, tasks))
        finally:
            self._busy.difference_update(tasks)

    async def _check_topic(self, every: float) -> None:
        if time.monotonic() - self._described_at >= every:
            info = await known_topic(self._client, self.topic)
            check_same_topic(self.topic, self._info.id, len(self._info.leaders), info)
            self._info, self._described_at = info, time.monotonic()
        for partition in self._partitions:
            # What it reads from here on may depend on records in the new partitions.
            if (task := partition.task) and task.partitions < len(self._info.leaders):
                task.fail(ConnectionError("the topic has gained partitions"))

    def _patience(self, node: int, tasks: list[StreamTask]) -> dict[str, int]:
        """How long the broker may wait, and for how many bytes."""
        if any(task.fetch_offset < (task.topic_end or 0) for task in tasks):
            return {}  # there are records, however long they take to read
        led = sum(self._info.leaders.get(each.number) == node for each in self._partitions)
        if len(tasks) < led or any(task.topic_end is None for task in tasks):
            return {"wait_ms": _BRIEF_MS, "enough": _GATHER_BYTES}
        pace = max(tasks[0].subtopology.pace // 10**6, 10)
        early = min(_APPLY_MS, pace // 4)
        left = pace + 5 - (time.time_ns() // 10**6 + early + 5) % pace  # never next to nothing
        return {"wait_ms": min(left, _MOST_GATHER_MS), "enough": _GATHER_BYTES}

    async def _fetch(self, node: int, tasks: list[StreamTask]) -> None:
        if self._described_at == -math.inf:  # after an error
            await self._check_topic(0)
        random.shuffle(tasks)  # a full response favours the first partitions named
        offsets, asked_at = {each.partition: each.fetch_offset for each in tasks}, time.time_ns()
        self._reader.connections.brokers = self._client.connections.brokers
        slices = await self._reader.fetch(node, self.topic, offsets, **self._patience(node, tasks))
        # It may have been replaced, or have grown. Routed events must not pass a new partition's.
        await self._check_topic(0 if tasks[0].subtopology.routed else _METADATA_SECONDS)
        errors = []
        for task in tasks:
            if not (part := slices.get(task.partition)) or not task.live:
                continue
            if not part.error:
                await self._check_landmark(node, task)
                task.contact.hear(asked_at, part.end)
            if part.error is OffsetOutOfRangeError:
                await self._out_of_range(node, task)
            elif part.error:
                errors.append(part.error(task.name))
            elif part.data:
                lots = read_lots(part, task.fetch_offset, task.name, task.throttle.max_records)
                self._unread[task], task.topic_end = (
                    (lots, asked_at, part.stable_end),
                    part.stable_end,
                )
                await self._hand_over(task)
            else:
                task.heard(asked_at, part.stable_end)
        if errors:
            raise errors[0]
        self.heard_at = time.monotonic()

    async def _hand_over(self, task: StreamTask) -> None:
        """As much of what was fetched as the task has room for. After an error, none is kept."""
        unread = lots, asked_at, topic_end = self._unread.pop(task)
        while task.wants_more:
            try:
                if (lot := next(lots, None)) is None:
                    return
            except OversizedBatch as batch:
                if not task.queued:  # or else it is fetched again
                    task.skip(batch.following, str(batch))
                return
            await self._check_epoch(task, lot.epoch)
            records, start, end = lot.records, task.fetch_offset, lot.following
            landmark = Landmark.of(records) if len(records) and not self._info.id else None
            if not task.subtopology.merges:
                records = await self._decoding.decode(records)
            if self._survey and len(records):
                await self._survey.look(self._client, self._info)
            task.fetch_offset, task.queued = end, task.queued + 1
            fetched = Fetched(task, records, start, end, asked_at, topic_end, lot.epoch, landmark)
            self._deliver(self.topic, fetched)
            self.heard_at = time.monotonic()
        if task.live:
            self._unread[task] = unread

    async def _check_landmark(self, node: int, task: StreamTask) -> None:
        """After any break in reading it, the partition may be another of the same name."""
        if task.landmark:
            if time.monotonic() - self._seen_at.get(task, -math.inf) > _UNSEEN_SECONDS:
                await task.landmark.check(self._reader, node, self.topic, task.partition)
            self._seen_at[task] = time.monotonic()

    async def _check_epoch(self, task: StreamTask, epoch: int) -> None:
        """A new leader may lack records that were read, and have written others in their place."""
        if task.fetch_epoch not in (epoch, -1):
            place = (self._info.leaders[task.partition], self.topic, task.partition)
            end = await self._client.epoch_end(*place, task.fetch_epoch)
            if end is not None and end < task.fetch_offset:
                raise StateError(
                    f"{task.name} was truncated to offset {end} and has grown again, but its state "
                    f"had reached offset {task.fetch_offset}; start afresh with `streamboot reset`"
                )
        task.fetch_epoch = epoch

    async def _out_of_range(self, node: int, task: StreamTask) -> None:
        await self._check_topic(0)
        place = (node, self.topic, task.partition)
        first, end = (
            await self._client.offset(*place, EARLIEST),
            await self._client.offset(*place, LATEST, stable=False),
        )
        if not task.queued and not first <= task.fetch_offset <= end:
            task.skip_to(first)
