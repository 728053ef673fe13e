"""Grouping the alerts of all workers.

Every worker writes a census of each of its partitions to one compacted topic. The leader follows
that topic and the alerts. It commits the groups' messages, their state and its place in the alerts
in one transaction, under a fixed id that fences the last leader.

Groups are an extra. If the app may not have them, or they fail, the worker goes on without.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AsyncExitStack, aclosing, suppress
from itertools import chain
from typing import TYPE_CHECKING

import msgspec
from aiokafka.errors import ProducerFenced

from streamboot.alerts.rules import thresholds_of
from streamboot.ingest.batches import Blobs, Messages
from streamboot.kafka.connection import LASTING, PASSING, explain, shared_client
from streamboot.kafka.following import follow
from streamboot.kafka.internals.client import LATEST, Client
from streamboot.kafka.internals.producer import Producer
from streamboot.kafka.packing import Records, pack, partitions_of
from streamboot.kafka.producer import producing
from streamboot.kafka.topics import ensure_topic, existing_topic, require
from streamboot.pipeline.groups.causes import Population
from streamboot.pipeline.groups.census import Census, Count, checksum, population_of
from streamboot.pipeline.groups.grouper import Grouper
from streamboot.pipeline.messages import Alert, Group, encode
from streamboot.settings import Config
from streamboot.settings.units import SECOND
from streamboot.state.messages import packed, unpacked
from streamboot.state.store import Writes
from streamboot.worker.checkpoint.local_store import LocalDamage

if TYPE_CHECKING:
    from streamboot.worker.tasks.task import StreamTask
    from streamboot.worker.worker import Worker

log = logging.getLogger(__name__)

_PAUSE_SECONDS, _RETRY_SECONDS, _REFUSED_SECONDS = 0.5, 2.0, 60.0
_CENSUS_PACE, _CENSUS_REPEAT = 3 * SECOND, 300 * SECOND
_CENSUS_BYTES = 500_000
_REST_AFTER_CENSUS, _REST_AFTER_GROUPING = 100, 10  # times as long as they took
_FIRST_LOOK_BACK = 600 * SECOND
_CLOCKS_APART = 60 * SECOND
_CENSUS, _OFFSETS = b"c", b"o"
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(16 << 20)}


class _Report(msgspec.Struct):
    """What a partition tells of its monitors that have rules."""

    at: int
    monitors: dict[str, Census]

    def is_news(self, last: "_Report | None") -> bool:
        return not last or last.monitors != self.monitors or self.at - last.at > _CENSUS_REPEAT


def _name(topic: str, partition: int) -> bytes:
    return _CENSUS + f"{topic} {partition}".encode()


def _records(writes: Mapping[bytes, bytes | None]) -> Records:
    return Records(Blobs.of(list(writes)), Blobs.of(list(writes.values())))


async def _report_of(task: "StreamTask") -> tuple[_Report | None, float]:
    """With the seconds of work that it took. There is none if the task ends meanwhile."""
    monitors = task.pipeline.monitors if task.live else []
    ruled = [each for each in monitors if thresholds_of(each.settings)]
    counts = {each.settings.name: Count(each, _CENSUS_BYTES // len(ruled)) for each in ruled}
    now, busy = time.time_ns(), 0.0
    steps = chain.from_iterable(each.steps(now) for each in counts.values())
    while True:
        async with task.scheduler.turn():
            if not task.live:
                return None, busy
            began = time.monotonic()
            try:
                next(steps)
            except StopIteration:
                report = _Report(now, {name: each.census() for name, each in counts.items()})
                return report, busy + time.monotonic() - began
            except LocalDamage as damage:
                task.fail(damage)
            busy += time.monotonic() - began


class _Leader:
    """`places` names the census of each partition that the app reads."""

    def __init__(self, config: Config, places: set[bytes], producer: Producer) -> None:
        self._config, self._places, self._producer = config, places, producer
        self._reports: dict[bytes, _Report] = {}
        self._stored: dict[bytes, bytes] = {}
        self._offsets: dict[int, int] = {}
        self._grouper = Grouper(config.monitors, self._population)

    def _censuses(self, monitor: str) -> list[Census]:
        return [
            each.monitors[monitor] for each in self._reports.values() if monitor in each.monitors
        ]

    def _population(self, monitor: str, learnt_only: bool) -> Population:
        return population_of(self._censuses(monitor), learnt_only=learnt_only)

    def _read(self, lots: Iterable[tuple[str, Messages]], *, restoring: bool) -> None:
        for _, records in lots:
            assert records.keys is not None
            for key, value in zip(records.keys.tolist(), records.values.tolist(), strict=True):
                if key in self._places and value:
                    self._reports[key] = unpacked(value, _Report)
                elif restoring and key and not key.startswith(_CENSUS):
                    self._stored.pop(key, None)
                    self._stored |= {key: value} if value else {}

    def _add(self, lots: Iterable[tuple[str, Messages]], now: int) -> None:
        """History pages nobody. Another app that shares the topic groups its own monitors."""
        ours = {each.name for each in self._config.monitors}
        ours.update(name for each in self._reports.values() for name in each.monitors)
        for value in (value for _, records in lots for value in records.values.tolist()):
            with suppress(msgspec.DecodeError):
                alert = msgspec.json.decode(value or b"", type=Alert)
                if alert.state == "resolved" or (alert.monitor in ours and not alert.historical):
                    self._grouper.add(alert, now)

    def _resolve_missed(self) -> None:
        """A message can be lost to retention, or with a topic. The censuses still tell."""
        if self._reports.keys() != self._places:
            return
        taken_at = min(each.at for each in self._reports.values()) - _CLOCKS_APART
        firing, unknown = set[tuple[str, int]](), set[str]()
        for name, census in (item for r in self._reports.values() for item in r.monitors.items()):
            firing.update((name, each) for each in census.firing or ())
            unknown |= {name} if census.firing is None else set()
        self._grouper.resolve_missed(
            lambda monitor, key, heard_at: (
                heard_at < taken_at
                and monitor not in unknown
                and (monitor, checksum(key)) not in firing
            )
        )

    async def _commit(self, messages: list[Group]) -> None:
        kafka, producer = self._config.kafka, self._producer
        state = {**dict(self._grouper.records()), _OFFSETS: packed(self._offsets)}
        # In an order that leaves no member without its episode, should it be cut short.
        writes = Writes({k: v for k, v in state.items() if self._stored.get(k) != v})
        writes |= dict.fromkeys(sorted(self._stored.keys() - state.keys(), reverse=True))
        if messages:
            keys = Blobs.of([each.id.encode() for each in messages])
            partitions = partitions_of(keys, await producer.partition_count(kafka.groups))
            records = Records(keys, Blobs.of(list(map(encode, messages))))
            await producer.send(pack(kafka.groups, partitions, records, kafka.results_codec))
        if writes:
            await producer.send(pack(kafka.groups_state, 0, _records(writes), kafka.results_codec))
        await producer.commit()
        self._stored = state

    async def run(self, client: Client, show: Callable[[list[Group]], None]) -> None:
        kafka, read = self._config.kafka, dict[int, int]()
        topic, start = kafka.groups_state, time.time_ns() - _FIRST_LOOK_BACK
        node = (await existing_topic(client, topic)).leaders[0]
        end = await client.offset(node, topic, 0, LATEST, stable=False)
        async with (
            aclosing(follow(client, [topic], "earliest", {topic: read})) as changes,
            aclosing(
                follow(client, [kafka.alerts], start, {kafka.alerts: self._offsets})
            ) as alerts,
        ):
            while read.get(0, 0) < end:
                self._read(await anext(changes), restoring=True)
            self._grouper.restore(self._stored)
            if record := self._stored.get(_OFFSETS):
                self._offsets.update(unpacked(record))
            updated_at = 0
            while True:
                news = await anext(alerts)
                self._read(counts := await anext(changes), restoring=False)
                now = rested_at = time.time_ns()
                if news or counts or now - updated_at > _CENSUS_PACE:
                    self._add(news, updated_at := now)
                    if not news:
                        self._resolve_missed()
                    messages, rested_at = self._grouper.update(now), time.time_ns()
                    await self._commit(messages)
                    show(self._grouper.open)
                busy = (rested_at - now) / SECOND
                await asyncio.sleep(max(_PAUSE_SECONDS * (not news), busy * _REST_AFTER_GROUPING))


class Grouping:
    """One worker's part in it, for one assignment. Only the leader has `open` groups."""

    def __init__(self, host: "Worker", partitions: Mapping[str, int], *, leads: bool) -> None:
        self._host, self._kafka, self._leads = host, host.config.kafka, leads
        self._places = {
            _name(topic, n) for topic, count in partitions.items() for n in range(count)
        }
        self.open: list[Group] = []

    async def run(self) -> None:
        refusal = ""
        while True:
            pause = _RETRY_SECONDS
            try:
                await self._serve()
            except* Exception as errors:
                error = errors.exceptions[0]
                why = explain(error) if isinstance(error, PASSING) else str(error)
                if isinstance(error, ProducerFenced):
                    self.open = []
                elif isinstance(error, PASSING) and not isinstance(error, LASTING):
                    log.info("grouping alerts: %s; trying again", why)
                else:
                    self.open, pause = [], _REFUSED_SECONDS
                    if why != refusal:
                        log.warning("alerts are published, but not grouped: %s", refusal := why)
            await asyncio.sleep(pause)

    async def _serve(self) -> None:
        kafka = self._kafka
        async with shared_client(kafka, "groups") as client, AsyncExitStack() as stack:
            # With no rule left, the groups of the last ones must still end.
            if not any(map(thresholds_of, self._host.config.monitors)):
                with suppress(*LASTING):
                    if not await client.describe(kafka.groups_state):
                        await asyncio.Event().wait()
            await require(client, kafka.alerts, "Read")
            replicas = (
                kafka.replication_factor or (await existing_topic(client, kafka.alerts)).replicas
            )
            await ensure_topic(client, kafka, kafka.groups, 1, replicas)
            await ensure_topic(client, kafka, kafka.groups_state, 1, replicas, _COMPACTED)
            await require(client, kafka.groups_state, "Read")
            # A worker that has lost its place unawares would fence the rightful leader.
            if self._leads and not await self._host.is_member():
                return
            identity = f"{kafka.groups_state}-0" if kafka.transactions else None
            async with asyncio.TaskGroup() as jobs:
                jobs.create_task(self._take_censuses())
                if self._leads:
                    producer = await stack.enter_async_context(producing(kafka, identity))
                    leader = _Leader(self._host.config, self._places, producer)
                    await leader.run(client, lambda groups: setattr(self, "open", groups))

    async def _take_censuses(self) -> None:
        kafka, sent = self._kafka, dict[bytes, _Report]()
        async with producing(kafka) as producer:
            while True:
                busy = 0.0
                for task in self._host.tasks():
                    name = _name(task.subtopology.topic, task.partition)
                    report, seconds = await _report_of(task)
                    busy += seconds
                    if report and report.is_news(sent.get(name)):
                        sent[name], records = report, _records({name: packed(report)})
                        await producer.send(
                            pack(kafka.groups_state, 0, records, kafka.results_codec)
                        )
                await asyncio.sleep(max(_CENSUS_PACE / SECOND, busy * _REST_AFTER_CENSUS))
