"""The worker: starts and stops partitions as the group assigns them, and knows how they fare."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from itertools import chain
from typing import Any

from streamboot.errors import StreambootError
from streamboot.kafka.connection import PASSING, connected, explain, shared_client
from streamboot.kafka.files import raise_open_files_limit
from streamboot.kafka.internals.client import TopicInfo
from streamboot.kafka.internals.group import Member
from streamboot.kafka.quotas import throttling
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.routed.merging import MergingPipeline
from streamboot.pipeline.routed.sending import RoutingPipeline
from streamboot.settings import Config
from streamboot.settings.units import SECOND, duration_ns, size_bytes
from streamboot.state.budget import Budget
from streamboot.web.shapes import Firing, Peer
from streamboot.web.status import Checkpoint, PartitionStatus
from streamboot.worker.checkpoint.local_store import share_files
from streamboot.worker.internals.faust_app import BatchApp
from streamboot.worker.internals.faust_table import BatchTable
from streamboot.worker.membership import Membership
from streamboot.worker.reporting.firing import firing_in, with_firing
from streamboot.worker.reporting.notices import Notices
from streamboot.worker.reporting.recall import read_back
from streamboot.worker.tasks.fetcher import Fetcher
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import StreamTask
from streamboot.worker.topics.own import ensure_own_topics
from streamboot.worker.topics.splits import note_of
from streamboot.worker.topics.watch import Watch
from streamboot.worker.topology import Subtopology
from streamboot.worker.warmup import compile_in_background

log = logging.getLogger(__name__)

_HANDOVER_SECONDS = 5.0
_REBALANCE_SECONDS = 2.0  # by when every live member has usually joined
_WATCH_SECONDS = 2.0
_COMPLAINT_SECONDS = 30.0
_STUCK_SECONDS = 90.0
_MISSED_SESSIONS = 3


class Worker:
    """`listeners` hear of each checkpoint once it is committed."""

    def __init__(
        self, app: BatchApp, config: Config, tables: dict[Subtopology, BatchTable]
    ) -> None:
        self.app, self.config, self._tables = app, config, tables
        self.partitions: list[Partition] = []
        self.split_keys: dict[str, int] = {}
        self.assignments = 0
        self._noted_firing: dict[str, list[Firing]] = {}
        self._notices = Notices(config)
        self.listeners: list[Callable[[Checkpoint], None]] = [self._notices.on_checkpoint]
        self._topics: dict[str, TopicInfo] = {}
        self._fetchers: list[Fetcher] = []
        self._receivers: dict[tuple[str, int], Partition] = {}
        self._partition_jobs: list[asyncio.Task[None]] = []
        self._other_jobs: list[asyncio.Task[None]] = []
        self._share: set[tuple[str, int]] = set()
        self._next_start: asyncio.Task[None] | None = None
        self._assigned = False
        self._handover = asyncio.Lock()
        self._in_group_at: float | None = None

    async def prepare(self) -> None:
        kafka = self.config.kafka
        raise_open_files_limit()
        async with connected(kafka) as client:
            self._topics = await ensure_own_topics(client, kafka, list(self._tables))
        self.app.default_replicas(max(self._topics[each.origin].replicas for each in self._tables))
        await compile_in_background(self.config.monitors)
        self._membership, conf = Membership(kafka), self.app.conf
        client_id = self._membership.identify(conf.datadir, conf.broker_client_id)
        self.app.reconfigure(broker_client_id=client_id)
        self._in_group_at = time.monotonic()

    async def joining(self) -> None:
        await self._membership.replace_predecessor()

    def assigned(self, partitions: set[tuple[str, int]], member: Member) -> None:
        self._share, self._membership.member = partitions, member
        self._start_soon(self._restart())

    async def revoked(self) -> None:
        await self._halt()
        if self._share:
            self._start_soon(self._bridge())

    async def stop(self) -> None:
        await self._halt()
        if self._in_group_at is not None:
            await self._membership.close()

    async def _halt(self) -> None:
        async with self._handover:  # a rebalance and a shutdown can coincide
            self._next_start = None
            await self._stop_partitions()

    def _start_soon(self, start: Coroutine[Any, Any, None]) -> None:
        """It supersedes any that is still waiting."""
        self._next_start = self._spawn(start, lasts=False)

    async def _bridge(self) -> None:
        """A rebalance waits for a dead member for `session_timeout`. Our partitions need not."""
        await asyncio.sleep(_REBALANCE_SECONDS)
        while self._next_start is asyncio.current_task():
            if await self.is_member() and self._next_start is asyncio.current_task():
                log.info("the group is waiting for a member; going on with the same partitions")
                return await self._restart()
            await asyncio.sleep(_REBALANCE_SECONDS)
        return None

    async def _restart(self) -> None:
        async with self._handover:
            if self._next_start is asyncio.current_task():
                await self._stop_partitions()
            if self._next_start is asyncio.current_task() and not self.app.should_stop:
                self._start_partitions(self._share)

    def _start_partitions(self, partitions: set[tuple[str, int]]) -> None:
        self._assigned, kafka = True, self.config.kafka
        self.assignments += 1
        numbers = {
            s: sorted(n for topic, n in partitions if topic == s.topic) for s in self._tables
        }
        limit, count = size_bytes(kafka.cache_size, "cache_size"), sum(map(len, numbers.values()))
        budget = Budget(limit, kafka.max_exported_keys, count)
        share_files(count)
        for subtopology, table in self._tables.items():
            log.info("%s: assigned partitions %s", subtopology.topic, numbers[subtopology])
            own = [
                Partition(kafka, subtopology, table, n, budget, self) for n in numbers[subtopology]
            ]
            self.partitions += own
            self._partition_jobs += [self._spawn(partition.run()) for partition in own]
            if own:
                info = self._topics[subtopology.topic]
                fetcher = Fetcher(
                    kafka, subtopology.topic, info, own, self.app.deliver, self._runs_ahead
                )
                self._fetchers.append(fetcher)
                self._other_jobs.append(self._spawn(fetcher.run()))
        self._receivers = {
            (p.subtopology.origin, p.number): p for p in self.partitions if p.subtopology.merges
        }
        self._other_jobs.append(self._spawn(self._watch()))

    async def _stop_partitions(self) -> None:
        """Take a last checkpoint if Kafka allows one soon, and drop all state."""
        self._assigned = False
        for job in self._other_jobs:
            job.cancel()
        for partition, job in zip(self.partitions, self._partition_jobs, strict=True):
            if not partition.stop() or self.app.failure:
                job.cancel()
        unfinished, patience = {*self._partition_jobs, *self._other_jobs}, _HANDOVER_SECONDS
        while unfinished:
            _, unfinished = await asyncio.wait(unfinished, timeout=patience)
            patience = 1.0
            for job in unfinished:
                job.cancel()
        self.partitions, self._fetchers, self._receivers = [], [], {}
        self._partition_jobs, self._other_jobs, self.split_keys = [], [], {}

    def _spawn(self, work: Coroutine[Any, Any, None], *, lasts: bool = True) -> asyncio.Task[None]:
        """A job that `lasts` may end only when the partitions are stopped."""

        def on_done(job: asyncio.Task[None]) -> None:
            if not job.cancelled() and (error := job.exception()):
                self.app.add_future(self.app.crash(error))
            elif self._assigned if lasts else job.cancelled():
                self.app.fail(StreambootError(f"the job {job.get_name()} has ended unasked"))

        job = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        job.add_done_callback(on_done)
        return job

    def _runs_ahead(self, task: StreamTask) -> bool:
        """Faust assigns a repartition topic's partitions like its origin's, so one is at hand."""
        if not isinstance(routing := task.pipeline, RoutingPipeline) or not routing.routes:
            return False
        receiver = self._receivers.get((task.subtopology.topic, task.partition))
        merging = receiver.task.pipeline if receiver and receiver.task else None
        ahead = routing.runs_ahead(
            merging.input_watermarks() if isinstance(merging, MergingPipeline) else {}
        )
        for partition in self.partitions if ahead else ():
            if partition.task is task:
                partition.progress.made()  # waiting for others is not being stuck
        return ahead

    async def is_member(self) -> bool:
        return await self._membership.confirmed()

    def on_checkpoint(self, checkpoint: Checkpoint) -> None:
        for listener in self.listeners:
            listener(checkpoint)

    async def commit_offset(self, task: StreamTask) -> bool:
        if (offset := task.committed_offset) is None:
            return False
        topic, note = task.subtopology.topic, with_firing(note_of(task), firing_in(task))
        # The worker never resumes from the group's offset, but an agent of the user's does.
        theirs = topic in self.app.consumer.agents_topics
        return await self._membership.commit(
            topic, task.partition, None if theirs else offset, note
        )

    async def commit_for_agent(self, topic: str, partition: int, offset: int) -> bool:
        return await self._membership.commit(topic, partition, offset, None)

    async def _watch(self) -> None:
        kafka, complain_at = self.config.kafka, time.monotonic() + _COMPLAINT_SECONDS
        watch = Watch(kafka, list(self._tables), self._topics, self.partitions, self._notices)
        self.split_keys = watch.split_keys
        watch.firing = self._noted_firing
        async with shared_client(kafka) as client:
            while True:
                await asyncio.sleep(_WATCH_SECONDS)
                if self.app.in_group:
                    self._in_group_at = time.monotonic()
                try:
                    await watch.look(client)
                except PASSING as error:
                    if time.monotonic() < complain_at:
                        continue
                    log.warning("cannot check the app's topics (%s); trying again", explain(error))
                complain_at = time.monotonic() + _COMPLAINT_SECONDS
                self.app.expect_partitions({t: len(i.leaders) for t, i in self._topics.items()})

    def tasks(self) -> list[StreamTask]:
        return [partition.task for partition in self.partitions if partition.task]

    def monitors(self) -> Iterator[Monitor]:
        """Each monitor once for every partition that this worker holds."""
        for task in self.tasks():
            yield from task.pipeline.monitors

    def throttled_seconds(self) -> dict[str, float]:
        return throttling.seconds

    def partition_statuses(self) -> list[PartitionStatus]:
        return [partition.status() for partition in self.partitions]

    @property
    def url(self) -> str:
        return str(self.app.conf.canonical_url)

    def peers(self) -> list[Peer]:
        return [
            Peer(url, {topic: sorted(numbers) for topic, numbers in topics.items()})
            for url, topics in sorted(self.app.assignor.external_topics_metadata().items())
            if url != self.url
        ]

    def why_unready(self) -> str | None:
        stalled = [p.name for p in self.partitions if p.status().stalled]
        return self._why_not_serving() or (f"stuck on {', '.join(stalled)}" if stalled else None)

    def firing(self) -> list[Firing]:
        own = {(task.subtopology.topic, task.partition): task for task in self.tasks()}
        noted = chain.from_iterable(self._noted_firing.values())
        elsewhere = [each for each in noted if (each.topic, each.partition) not in own]
        return [*chain.from_iterable(map(firing_in, own.values())), *elsewhere]

    def read_back(self, topic: str, key: str) -> AsyncGenerator[list[bytes], None]:
        return read_back(self.config.kafka, topic, key)

    def _why_not_serving(self) -> str | None:
        if not self._assigned or not self.app.in_group:
            return "joining the group"
        waiting = [p.name for p in self.partitions if p.task is None]
        return f"recovering {', '.join(waiting)}" if waiting else None

    def why_unhealthy(self) -> str | None:
        now = time.monotonic()
        if self._in_group_at is None:
            return None  # still preparing
        if self._assigned and self.app.in_group:
            self._in_group_at = now
        timeout = duration_ns(self.config.kafka.session_timeout) / SECOND
        if now - self._in_group_at > max(_MISSED_SESSIONS * timeout, 2 * _HANDOVER_SECONDS):
            return f"outside its consumer group for {now - self._in_group_at:.0f} s"
        if throttling.lately():
            return None  # slow, but a restart would only lose work
        for partition in self.partitions:
            if now - partition.progressed_at > _STUCK_SECONDS + partition.subtopology.pace / SECOND:
                return f"{partition.name} has stopped taking checkpoints"
        for fetcher in self._fetchers:
            if self._why_not_serving():
                fetcher.heard_at = now
            elif now - fetcher.heard_at > _STUCK_SECONDS:
                return f"cannot fetch from {fetcher.topic}"
        return None
