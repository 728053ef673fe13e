"""The worker: starts and stops partitions as the group assigns them, and knows how they fare."""

import asyncio
import logging
import signal
import threading
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from streamboot.errors import StreambootError
from streamboot.kafka.connection import PASSING, connected, explain, shared_client
from streamboot.kafka.files import raise_open_files_limit
from streamboot.kafka.internals.group import Group, Member
from streamboot.kafka.quotas import throttling
from streamboot.kafka.topics import TopicGone
from streamboot.pipeline.messages import Group as AlertGroup
from streamboot.pipeline.monitor import Monitor
from streamboot.settings import Config
from streamboot.settings.units import size_bytes
from streamboot.state.budget import Budget
from streamboot.web.shapes import Firing, Peer
from streamboot.web.status import Checkpoint, PartitionStatus, Past
from streamboot.worker.checkpoint.local_store import Scratch, share_files
from streamboot.worker.checkpoint.reset import resolve_unread
from streamboot.worker.health import Health
from streamboot.worker.internals.faust_app import BatchApp
from streamboot.worker.internals.faust_table import BatchTable
from streamboot.worker.membership import Membership
from streamboot.worker.reload import with_new_alerts
from streamboot.worker.reporting.firing import firing_in, with_firing
from streamboot.worker.reporting.groups import Grouping
from streamboot.worker.reporting.notices import Notices
from streamboot.worker.reporting.peers import addresses, peers_of
from streamboot.worker.reporting.recall import read_back
from streamboot.worker.tasks.fetcher import Fetcher
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import StreamTask
from streamboot.worker.tasks.throttle import Beats, Scheduler, Turns
from streamboot.worker.topics.origins import Origins, watermarks_note
from streamboot.worker.topics.sources import Sources
from streamboot.worker.topics.splits import note_of
from streamboot.worker.topics.watch import Watch
from streamboot.worker.topology import MERGED
from streamboot.worker.warmup import compile_in_background

log = logging.getLogger(__name__)

_HANDOVER_SECONDS = 5.0
_REBALANCE_SECONDS = 2.0  # by when every live member has usually joined
_WATCH_SECONDS = 2.0
_COMPLAINT_SECONDS = 30.0


class Worker:
    """`listeners` hear of each checkpoint once it is committed."""

    def __init__(self, app: BatchApp, sources: Sources, tables: dict[str, BatchTable]) -> None:
        self.app, self.sources, self._tables = app, sources, tables
        self.config = config = sources.config
        self.load_config: Callable[[], Config] | None = None
        self.partitions: list[Partition] = []
        self.split_keys: dict[str, int] = {}
        self.assignments, self.scheduler, self.turns = 0, Scheduler(), Turns()
        self.beats = Beats()
        self._noted_firing: dict[str, list[Firing]] = {}
        self._notices, self._grouping = Notices(config), Grouping(self, {}, leads=False)
        self.listeners: list[Callable[[Checkpoint], None]] = [self._notices.on_checkpoint]
        self._gone: TopicGone | None = None  # a source that a job has found to be so
        self._fetchers: list[Fetcher] = []
        self._partition_jobs: list[asyncio.Task[None]] = []
        self._other_jobs: list[asyncio.Task[None]] = []
        self._share: set[tuple[str, int]] = set()
        self._next_start: asyncio.Task[None] | None = None
        self._assigned = False
        self._handover = asyncio.Lock()
        self._health = Health(config.kafka)

    async def prepare(self) -> None:
        """Before the app connects."""
        kafka = self.config.kafka
        raise_open_files_limit()
        if self.load_config and threading.current_thread() is threading.main_thread():
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._reload)
        async with connected(kafka) as client:
            await self.sources.start(client)
        self._announce_sources()
        self.app.default_replicas(max(self.sources.topics[t].replicas for t in self.app.reading))
        await compile_in_background(self.config.monitors)
        self._membership, conf = Membership(self.config), self.app.conf
        client_id = self._membership.identify(conf.datadir, conf.broker_client_id)
        self.app.reconfigure(broker_client_id=client_id)
        self._health.in_group_at = time.monotonic()

    async def joining(self) -> None:
        """Before the app joins its group."""
        await self._membership.replace_predecessor()
        await self._membership.check_company()

    def assigned(self, partitions: set[tuple[str, int]], member: Member) -> None:
        self._share, self._membership.member = partitions, member
        self._start_soon(self._restart())

    async def revoked(self) -> None:
        await self._halt()
        if self._share:
            self._start_soon(self._bridge())

    async def stop(self) -> None:
        await self._halt()
        if self._health.in_group_at is not None:
            await self._membership.close()

    async def _halt(self) -> None:
        async with self._handover:  # a rebalance and a shutdown can coincide
            self._next_start = None
            await self._stop_partitions()

    def _start_soon(self, start: Coroutine[Any, Any, None]) -> None:
        """It supersedes any that is still waiting."""
        self._next_start = self._spawn(start, lasts=False)

    async def _bridge(self) -> None:
        """Keep our partitions running while a rebalance waits for a dead member."""
        await asyncio.sleep(_REBALANCE_SECONDS)
        while self._next_start is asyncio.current_task():
            if await self.is_member() and self._next_start is asyncio.current_task():
                log.info("the group is waiting for a member; going on with the same partitions")
                return await self._restart()
            await asyncio.sleep(_REBALANCE_SECONDS)
        return None

    async def _restart(self) -> None:
        await self._membership.check_company()
        async with self._handover:
            if self._next_start is asyncio.current_task():
                await self._stop_partitions()
            if self._next_start is asyncio.current_task() and not self.app.should_stop:
                self._start_partitions(self._share)

    def _start_partitions(self, partitions: set[tuple[str, int]]) -> None:
        self._assigned, self._gone, kafka = True, None, self.config.kafka
        sources, topology = self.sources, self.sources.topology
        self.assignments += 1
        numbers = {s: sorted(n for topic, n in partitions if topic == s.topic) for s in topology}
        limit, count = size_bytes(kafka.cache_size, "cache_size"), sum(map(len, numbers.values()))
        budget = Budget(limit, kafka.max_exported_keys, count)
        share_files(count)
        own: dict[str, list[Partition]] = {}
        for each in topology:
            # A topic that may come and go keeps only its position, which needs no Faust table.
            topic, folder = each.topic, self.app.conf.datadir / "positions"
            table = self._tables.get(topic, Scratch(folder / topic))
            log.info("%s: assigned partitions %s", topic, numbers[each])
            own[topic] = [Partition(kafka, each, table, n, budget, self) for n in numbers[each]]
        self.partitions = [*chain.from_iterable(own.values())]
        self._partition_jobs = [self._spawn(partition.run()) for partition in self.partitions]
        origins, deliver = Origins(kafka, topology, self.partitions), self.app.deliver
        for topic in filter(own.get, own):
            info, survey = sources.topics[topic], sources.surveys.get(topic)
            self._fetchers.append(
                Fetcher(kafka, topic, info, own[topic], deliver, origins.runs_ahead, survey)
            )
        watch = Watch(kafka, topology, sources.topics, self.partitions, self._notices)
        self.split_keys, watch.firing = watch.split_keys, self._noted_firing
        self._grouping = Grouping(self, sources.partitions, leads=self.app.is_leader())
        jobs = [*(each.run() for each in self._fetchers), origins.run(), self._grouping.run()]
        jobs += [self._watch(watch, sources.identities), self._membership.keep_showing()]
        if self.app.is_leader():
            jobs.append(self._resolve_unread())
        self._other_jobs = list(map(self._spawn, jobs))

    async def _resolve_unread(self) -> None:
        """A topic whose last monitor has left the config has no task to resolve its alerts."""
        kafka, members = self.config.kafka, self.app.assignor.external_topics_metadata().values()
        missing = (
            name for each in self.sources.missing for name in (each, kafka.repartition(each))
        )
        wanted = {*self.app.reading, *missing, *chain.from_iterable(members)}
        with suppress(*PASSING):
            async with shared_client(kafka, "unread") as client:
                for topic in {*await Group(client, kafka.app_id).committed_topics()} - wanted:
                    await resolve_unread(client, kafka, topic)
        await asyncio.Event().wait()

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
        if self.partitions:
            await self._membership.flush(last=True)
        self.partitions, self._fetchers = [], []
        self._partition_jobs, self._other_jobs, self.split_keys = [], [], {}

    def _spawn(self, work: Coroutine[Any, Any, None], *, lasts: bool = True) -> asyncio.Task[None]:
        """A job that `lasts` may end only when the partitions are stopped."""

        def on_done(job: asyncio.Task[None]) -> None:
            if not job.cancelled() and (error := job.exception()):
                if isinstance(error, TopicGone) and self.sources.is_source(error.topic):
                    self._gone = error  # the next look at the sources decides
                else:
                    self.app.add_future(self.app.crash(error))
            elif self._assigned if lasts else job.cancelled():
                self.app.fail(StreambootError(f"the job {job.get_name()} has ended unasked"))

        job = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        job.add_done_callback(on_done)
        return job

    async def is_member(self) -> bool:
        return await self._membership.confirmed()

    async def others_differ(self) -> bool:
        return await self._membership.others_differ()

    def on_checkpoint(self, checkpoint: Checkpoint) -> None:
        for listener in self.listeners:
            listener(checkpoint)

    def show_offset(self, task: StreamTask) -> None:
        merged = task.subtopology.origin == MERGED
        note = watermarks_note(task.pipeline.input_watermarks()) if merged else note_of(task)
        topic, note = task.subtopology.topic, with_firing(note, firing_in(task))
        # The worker never resumes from the group's offset, but an agent of the user's does.
        theirs = topic in self.app.consumer.agents_topics
        offset = None if theirs else task.committed_offset
        self._membership.show(topic, task.partition, offset, note)

    async def commit_for_agent(self, topic: str, partition: int, offset: int) -> bool:
        return bool(await self._membership.commit(topic, {partition: (offset, None)}))

    async def _watch(self, watch: Watch, identities: list[object]) -> None:
        """`identities` are those of the topics that the partitions were started on."""
        complain_at, sources = time.monotonic() + _COMPLAINT_SECONDS, self.sources
        async with shared_client(self.config.kafka) as client:
            while True:
                await asyncio.sleep(_WATCH_SECONDS)
                if self.app.in_group:
                    self._health.in_group_at = time.monotonic()
                try:
                    gone = self._gone
                    await sources.look(client)
                    self._announce_sources()
                    if await self.app.consumer.follow_sources() or sources.identities != identities:
                        self._start_soon(self._restart())
                    elif gone:
                        raise StreambootError(str(gone))
                    else:
                        await watch.look(client)
                except TopicGone as error:
                    if not self.sources.is_source(error.topic):
                        raise
                except PASSING as error:
                    if time.monotonic() < complain_at:
                        continue
                    log.warning("cannot check the app's topics (%s); trying again", explain(error))
                complain_at = time.monotonic() + _COMPLAINT_SECONDS
                self.app.expect_partitions(sources.partitions)

    def _announce_sources(self) -> None:
        self.app.read(self.sources.changelogs, self.config.kafka.repartition(MERGED))

    def _reload(self) -> None:
        """The partitions take a checkpoint and open again. The group does not rebalance."""
        if self.load_config and (config := with_new_alerts(self.config, self.load_config)):
            self.config = config
            self.sources.reconfigure(config)
            if self._assigned:
                self._start_soon(self._restart())

    def missing_topics(self) -> dict[str, str]:
        return self.sources.missing

    def tasks(self) -> list[StreamTask]:
        return [partition.task for partition in self.partitions if partition.task]

    def monitors(self) -> Iterator[Monitor]:
        """Each monitor once for every partition that this worker holds."""
        for task in self.tasks():
            yield from task.pipeline.monitors

    def lacking_reference(self) -> set[str]:
        return {c.name for task in self.tasks() for c in task.pipeline.chains if c.lacks_reference}

    def throttled_seconds(self) -> dict[str, float]:
        return throttling.seconds

    def partition_statuses(self) -> list[PartitionStatus]:
        return [partition.status() for partition in self.partitions]

    @property
    def url(self) -> str:
        return str(self.app.conf.canonical_url)

    @property
    def page(self) -> str:
        return addresses(self.url)[0]

    def peers(self) -> list[Peer]:
        group = self.app.assignor
        return peers_of(group.member, group.external_topics_metadata(), self.sources.partitions)

    def firing(self) -> list[Firing]:
        own = {(task.subtopology.topic, task.partition): task for task in self.tasks()}
        noted = chain.from_iterable(self._noted_firing.values())
        elsewhere = [each for each in noted if (each.topic, each.partition) not in own]
        return [*chain.from_iterable(map(firing_in, own.values())), *elsewhere]

    def groups(self) -> list[AlertGroup]:
        return self._grouping.open

    def read_back(
        self, topic: str, key: str | None, before: int | None = None
    ) -> AsyncGenerator[Past, None]:
        return read_back(self.config.kafka, topic, key, before)

    def why_unready(self) -> str | None:
        return self._health.why_unready(self._is_serving, self.partitions)

    def why_unhealthy(self) -> str | None:
        return self._health.why_unhealthy(self._is_serving, self.partitions, self._fetchers)

    @property
    def _is_serving(self) -> bool:
        return self._assigned and self.app.in_group
