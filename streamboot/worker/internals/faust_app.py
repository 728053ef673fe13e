"""A Faust app in which some topics reach their agents as whole batches.

Faust's consumer stays in charge of the group and of every other topic. It keeps the batch topics
paused: during a rebalance it fetches, drops and re-seeks in no fixed order, so the worker fetches
those itself, from the offsets in its state, and hands each batch in through `deliver`.
"""

import asyncio
from collections.abc import Callable, Coroutine, Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol

import faust
from aiokafka.errors import KafkaError
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.app import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types.tuples import TP, ConsumerMessage
from faust.web.base import BlueprintManager
from mode import Service

from streamboot.worker.internals.faust_table import BatchTable


class Owner(Protocol):
    """Whoever runs the batch topics."""

    async def prepare(self) -> None:
        """Runs before the app connects."""

    def assigned(self, partitions: set[tuple[str, int]]) -> None: ...

    async def revoked(self) -> None: ...


class _Undecoded(faust.Schema):
    def loads_key(self, app: Any, message: Any, **kwargs: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **kwargs: Any) -> Any:
        return message.value


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        return consumer

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        own = (TopicPartition(*tp) for tp in assigned if tp.topic in self.app.own_topics)
        self._ensure_consumer().pause(*own)
        await super().on_partitions_assigned(assigned, generation_id)


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    # Faust's recovery finds nothing to do in our topics, and asks no broker about them: it would
    # crash the app if one were away.

    def _others(self, partitions: Iterable[TP]) -> list[TP]:
        return [tp for tp in partitions if tp.topic not in self.app.own_topics]

    async def highwaters(self, *partitions: TP) -> dict[TP, int]:
        others = self._others(partitions)
        return dict.fromkeys(partitions, 0) | (await super().highwaters(*others) if others else {})

    async def earliest_offsets(self, *partitions: TP) -> dict[TP, int]:
        others = self._others(partitions)
        found = await super().earliest_offsets(*others) if others else {}
        return dict.fromkeys(partitions, 0) | found

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        await super().seek_wait({tp: partitions[tp] for tp in self._others(partitions)})

    async def seek_to_committed(self) -> Any:
        return await super().seek_to_committed() if self._others(self.assignment()) else {}

    def track_message(self, message: Any) -> None:
        if message.topic not in self.app.own_topics:
            super().track_message(message)

    def verify_event_path(self, now: float, tp: TP) -> None:
        if tp.topic not in self.app.own_topics:
            super().verify_event_path(now, tp)


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Preparation(Service):
    async def on_start(self) -> None:
        if url := self.app.web_url:  # `faust worker --web-port` has put its own in its place
            self.app.conf.canonical_url = url
        await self.app.owner.prepare()
        self.add_future(self._watch_group())

    async def _watch_group(self) -> None:
        """Faust's driver skips the checks that would tell it that the group is lost for good."""
        while not self.should_stop:
            await self.sleep(1.0)
            if (failure := self.app.group_failure) and not self.app.should_stop:
                await self.app.crash(failure)


class _Boot(BootStrategy):
    def server(self) -> Iterable[Any]:
        """The web server first, so that probes answer; then the owner's checks; then Kafka."""
        preparation = _Preparation(loop=self.app.loop, beacon=self.app.beacon)
        preparation.app = self.app
        web = list(self.web_server())
        return [*web, preparation, *(service for service in super().server() if service not in web)]


class BatchApp(faust.App):
    BootStrategy = _Boot
    owner: Owner
    on_routes: Callable[[Any], None]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.own_topics: set[str] = set()
        self.web_url = kwargs.get("canonical_url")
        self._replicas_given = kwargs.get("topic_replication_factor") is not None
        self._leaders_topic: str | None = None
        self._routed = False
        self._assigned_in = -1

    def batch_topic(self, name: str) -> Any:
        self.own_topics.add(name)
        self._leaders_topic = min(name, self._leaders_topic or name)
        return self.topic(name, schema=_Undecoded(), acks=False)

    def batch_table(self, name: str, changelog: str) -> BatchTable:
        self.own_topics.add(changelog)
        topic = _Changelog(self, topics=[changelog], key_type=bytes, value_type=bytes, acks=False)
        table = BatchTable(
            self,
            name=name,
            changelog_topic=topic,
            key_type=bytes,
            value_type=bytes,
            beacon=self.tables.beacon,
        )
        self.tables.add(table)
        return table

    def is_leader(self) -> bool:
        """The owner of one source partition leads, so there is no topic to create or to grant."""
        if not self.conf.topic_disable_leader:
            return bool(super().is_leader())
        return self.in_group and (self._leaders_topic, 0) in self.consumer.assignment()

    def default_replicas(self, replicas: int) -> None:
        """For the user's own tables and topics, where Faust would ask for one."""
        if not self._replicas_given and replicas > 0:
            self.conf.topic_replication_factor = replicas

    def agents_reading(self, topic: str) -> int:
        channels = (agent.channel for agent in self.agents.values())
        return sum(topic in getattr(channel, "topics", ()) for channel in channels)

    async def deliver(self, topic: str, partition: int, offset: int, batch: object) -> None:
        """Queue one event, whose value is `batch`, for the topic's agent."""
        place = (
            topic,
            partition,
            offset,
            0.0,
            0,
            None,
            None,
            batch,
            None,
            0,
            0,
            TP(topic, partition),
        )
        await self.topics.on_message(
            ConsumerMessage(*place, generation_id=self.consumer_generation_id)
        )

    async def commit_offset(self, topic: str, partition: int, offset: int, note: str) -> bool:
        """Show progress to tools that watch the group. The worker never resumes from it."""
        offsets = {TopicPartition(topic, partition): OffsetAndMetadata(offset, note)}
        with suppress(KafkaError, TimeoutError):
            await self._in_consumer_thread(self._group_consumer.commit(offsets), 1.0)
            return True
        return False

    async def is_member(self) -> bool:
        """Whether the coordinator says, now, that this worker's assignment still stands."""
        with suppress(KafkaError, TimeoutError):
            if self.in_group:
                return bool(await self._in_consumer_thread(self._coordinator._do_heartbeat(), 5.0))
        return False

    async def _in_consumer_thread(self, call: Coroutine[Any, Any, Any], seconds: float) -> Any:
        future = asyncio.run_coroutine_threadsafe(call, self.consumer._thread.thread_loop)
        async with asyncio.timeout(seconds):
            return await asyncio.wrap_future(future)

    @property
    def _group_consumer(self) -> Any:
        return self._consumer and self._consumer._thread._consumer

    @property
    def _coordinator(self) -> Any:
        return self._group_consumer and self._group_consumer._coordinator

    @property
    def in_group(self) -> bool:
        coordinator = self._coordinator
        return bool(
            coordinator and coordinator.coordinator_id is not None and coordinator.generation > 0
        )

    @property
    def group_failure(self) -> BaseException | None:
        """An error after which aiokafka stops trying to stay in the group."""
        if not (coordinator := self._coordinator):
            return None
        task = coordinator._coordination_task
        ended = task.exception() if task.done() and not task.cancelled() else None
        failure: BaseException | None = coordinator._pending_exception or ended
        return failure

    @property
    def failure(self) -> BaseException | None:
        reason: BaseException | None = self.crash_reason
        return reason

    def _create_directories(self) -> None:
        self.conf.datadir.mkdir(parents=True, exist_ok=True)  # Faust makes no parents
        super()._create_directories()

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _new_web(self) -> Any:
        web = super()._new_web()
        web.blueprints = BlueprintManager([])  # Faust's own pages expose raw tables, and take `/`
        return web

    def on_webserver_init(self, web: Any) -> None:
        if not self._routed:  # `faust worker` calls this twice
            self._routed = True
            self.on_routes(web.web_app.router)

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self.owner.revoked()
        await super()._on_partitions_revoked(revoked)

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self._assigned_in = self.rebalancing_count
        await super()._on_partitions_assigned(assigned, generation_id)

    def on_rebalance_end(self) -> None:
        """Only from here on does Faust leave the agents' queues alone."""
        super().on_rebalance_end()
        if self._assigned_in == self.rebalancing_count and not self.should_stop:
            self.owner.assigned({(tp.topic, tp.partition) for tp in self.consumer.assignment()})

    async def on_stop(self) -> None:
        await self.owner.revoked()
        await super().on_stop()


class _Changelog(faust.Topic):
    async def maybe_declare(self) -> None:
        """The worker creates it, knowing the source's partition count."""
