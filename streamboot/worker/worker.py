"""The worker: starts and stops partitions as the group assigns them, and knows how they fare."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import suppress
from typing import Any

from streamboot.errors import SettingsError
from streamboot.pipeline.merging import MergingPipeline
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.routing import RoutingPipeline
from streamboot.settings import Config
from streamboot.settings.units import SECOND, duration_ns, size_bytes
from streamboot.worker.connection import PASSING, client_options, connected
from streamboot.worker.internals.client import Client, TopicInfo
from streamboot.worker.internals.faust_app import BatchApp
from streamboot.worker.internals.faust_table import BatchTable
from streamboot.worker.known_topics import deleted, known_topic
from streamboot.worker.notices import Notices
from streamboot.worker.partition import Partition
from streamboot.worker.session import Checkpoint, Session
from streamboot.worker.source import Source
from streamboot.worker.splits import Splits, note_of
from streamboot.worker.stages import Stage
from streamboot.worker.topics import ensure_changelog, ensure_topic, existing_topic
from streamboot.worker.warmup import compile_in_background

log = logging.getLogger(__name__)

_HANDOVER_SECONDS = 5.0
_WATCH_SECONDS = 2.0
_STUCK_SECONDS = 90.0
_MISSED_SESSIONS = 3


class Worker:
    """`listeners` hear of each checkpoint once it is committed."""

    def __init__(self, app: BatchApp, config: Config, tables: dict[Stage, BatchTable]) -> None:
        self.app, self.config, self._tables = app, config, tables
        self.partitions: list[Partition] = []
        self.split_keys: dict[str, int] = {}
        self._notices = Notices(config)
        self.listeners: list[Callable[[Checkpoint], None]] = [self._notices.on_checkpoint]
        self._topics: dict[str, TopicInfo] = {}
        self._sources: list[Source] = []
        self._receivers: dict[tuple[str, int], Partition] = {}
        self._partition_tasks: list[asyncio.Task[None]] = []
        self._other_tasks: list[asyncio.Task[None]] = []
        self._assigned = False
        self._handover = asyncio.Lock()
        self._in_group_at: float | None = None

    async def prepare(self) -> None:
        kafka = self.config.kafka
        async with connected(kafka) as client:
            for stage in self._tables:
                if self.app.agents_reading(stage.topic) > 1:
                    raise SettingsError(
                        f"another agent reads {stage.topic!r}, which arrives here in batches; "
                        "run that agent in an app of its own"
                    )
                if not stage.merges:
                    self._topics[stage.topic] = await existing_topic(client, stage.topic)
            await self._create_topics(client)
        compiling = compile_in_background()
        if not (await asyncio.wait([compiling], timeout=3))[0]:
            log.info("compiling the kernels, which takes about half a minute the first time")
        await compiling
        self._in_group_at = time.monotonic()

    async def _create_topics(self, client: Client) -> None:
        kafka = self.config.kafka
        largest = max(self._topics.values(), key=lambda info: len(info.leaders))
        replicas = kafka.replication_factor or largest.replicas
        for stage in self._tables:
            if stage.merges:
                count = len(self._topics[stage.origin].leaders)
                self._topics[stage.topic] = info = await ensure_topic(
                    client, kafka, stage.topic, count, replicas
                )
                if len(info.leaders) != count:
                    raise SettingsError(
                        f"topic {stage.topic!r} needs {count} partitions, as {stage.origin!r} has"
                    )
            await ensure_changelog(client, kafka, stage.topic, self._topics[stage.topic])
            changelog = kafka.changelog(stage.topic)
            self._topics[changelog] = await known_topic(client, changelog)
        for topic in (kafka.summaries, kafka.alerts, kafka.dead_letters):
            await ensure_topic(client, kafka, topic, len(largest.leaders), replicas)

    def assigned(self, partitions: set[tuple[str, int]]) -> None:
        if self._assigned:
            return
        self._assigned, kafka = True, self.config.kafka
        numbers = {
            s: sorted(n for topic, n in partitions if topic == s.topic) for s in self._tables
        }
        caches = sum(stage.stateful_monitors * len(own) for stage, own in numbers.items())
        share = size_bytes(kafka.cache_size, "cache_size") // max(caches, 1)
        for stage, table in self._tables.items():
            log.info("%s: assigned partitions %s", stage.topic, numbers[stage])
            memory = share * stage.stateful_monitors
            own = [Partition(kafka, stage, table, n, memory, self) for n in numbers[stage]]
            self.partitions += own
            self._partition_tasks += [self._spawn(partition.run()) for partition in own]
            if own:
                info = self._topics[stage.topic]
                source = Source(kafka, stage.topic, info, own, self.app.deliver, self._runs_ahead)
                self._sources.append(source)
                self._other_tasks.append(self._spawn(source.run()))
        self._receivers = {(p.stage.origin, p.number): p for p in self.partitions if p.stage.merges}
        self._other_tasks.append(self._spawn(self._watch()))

    async def revoked(self) -> None:
        """Take a last checkpoint if Kafka allows one soon, and drop all state."""
        async with self._handover:  # a rebalance and a shutdown can coincide
            for task in self._other_tasks:
                task.cancel()
            for partition, task in zip(self.partitions, self._partition_tasks, strict=True):
                if not partition.stop() or self.app.failure:
                    task.cancel()
            unfinished = {*self._partition_tasks, *self._other_tasks}
            patience = _HANDOVER_SECONDS
            while unfinished:  # aiokafka swallows a cancellation now and then
                _, unfinished = await asyncio.wait(unfinished, timeout=patience)
                patience = 1.0
                for task in unfinished:
                    task.cancel()
            self.partitions, self._sources, self._receivers = [], [], {}
            self._partition_tasks, self._other_tasks = [], []
            self._assigned, self.split_keys = False, {}

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def on_done(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.app.add_future(self.app.crash(error))

        task = asyncio.create_task(work)
        task.add_done_callback(on_done)
        return task

    def _runs_ahead(self, session: Session) -> bool:
        """Faust assigns a repartition topic's partitions like its origin's, so one is at hand."""
        if not isinstance(routing := session.pipeline, RoutingPipeline) or not routing.routes:
            return False
        receiver = self._receivers.get((session.stage.topic, session.partition))
        merging = receiver.session.pipeline if receiver and receiver.session else None
        return routing.runs_ahead(
            merging.ceilings() if isinstance(merging, MergingPipeline) else {}
        )

    async def is_member(self) -> bool:
        return await self.app.is_member()

    def on_checkpoint(self, checkpoint: Checkpoint) -> None:
        for listener in self.listeners:
            listener(checkpoint)

    async def commit_offset(self, session: Session) -> bool:
        if (offset := session.committed_offset) is None:
            return False
        place = (session.stage.topic, session.partition)
        return await self.app.commit_offset(*place, offset, note_of(session))

    async def _watch(self) -> None:
        """Look out for what no fetch or send would show."""
        client, connected = Client(**client_options(self.config.kafka)), False
        splits = {s: Splits() for s in self._tables if s.stateful_monitors and not s.merges}
        try:
            while True:
                await asyncio.sleep(_WATCH_SECONDS)
                if self.app.in_group:
                    self._in_group_at = time.monotonic()
                with suppress(*PASSING):
                    if not connected:
                        await client.start()
                        connected = True
                    await self._check_own_topics(client)
                    for stage, known in splits.items():
                        await self._check_for_splits(client, stage, known)
        finally:
            await client.close()

    async def _check_own_topics(self, client: Client) -> None:
        """A producer waits for a deleted topic for ever, and carries on in one made anew."""
        kafka = self.config.kafka
        changelogs = [kafka.changelog(stage.topic) for stage in self._tables]
        for topic in (*changelogs, kafka.summaries, kafka.alerts, kafka.dead_letters):
            info = await known_topic(client, topic)
            if info.id != self._topics.get(topic, info).id:
                raise deleted(topic)

    async def _check_for_splits(self, client: Client, stage: Stage, splits: Splits) -> None:
        own = [partition for partition in self.partitions if partition.stage == stage]
        numbers, notes = list(self._topics[stage.topic].leaders), {}
        if 0 < len(own) < len(numbers):
            commits = await client.commits(self.config.kafka.app_id, stage.topic, numbers)
            notes = {partition: commit.note for partition, commit in commits.items()}
        sessions = [partition.session for partition in own if partition.session]
        for monitor, keys in splits.find(sessions, notes).items():
            self.split_keys[monitor] = len(keys)
            self._notices.on_split(monitor, stage.topic, keys)

    def sessions(self) -> list[Session]:
        return [partition.session for partition in self.partitions if partition.session]

    def monitors(self) -> Iterator[Monitor]:
        """Each monitor once for every partition that this worker holds."""
        for session in self.sessions():
            yield from session.pipeline.monitors

    def why_unready(self) -> str | None:
        if not self._assigned or not self.app.in_group:
            return "joining the group"
        waiting = [f"{p.stage.topic}[{p.number}]" for p in self.partitions if p.session is None]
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
        for partition in self.partitions:
            if now - partition.progressed_at > _STUCK_SECONDS + partition.stage.pace / SECOND:
                return f"{partition.stage.topic}[{partition.number}] has stopped taking checkpoints"
        for source in self._sources:
            if self.why_unready():
                source.heard_at = now
            elif now - source.heard_at > _STUCK_SECONDS:
                return f"cannot fetch from {source.topic}"
        return None
