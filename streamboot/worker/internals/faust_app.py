"""A Faust app in which some topics reach their agents as whole batches, which its owner fetches."""

import asyncio
import warnings
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import faust
from faust.app import BootStrategy
from faust.exceptions import AlreadyConfiguredWarning
from faust.web.base import BlueprintManager
from mode import Service

from streamboot.errors import StreambootError
from streamboot.worker.internals.faust_assignor import Assignor
from streamboot.worker.internals.faust_consumer import Transport
from streamboot.worker.internals.faust_table import BatchTable

if TYPE_CHECKING:
    from streamboot.worker.worker import Worker

Follower = Callable[[asyncio.Event], Awaitable[None]]
"""Keeps a table up to date for good. Agents start once it has set the event."""


class _Batches(faust.Channel):
    """For one agent. A rebalance neither holds up its batches nor drops any, as it would events."""

    @cached_property
    def queue(self) -> Any:
        return self.app.FlowControlQueue(0, clear_on_resume=False)

    def clone(self, **options: Any) -> Self:
        return self


class _Changelog(faust.Topic):
    async def maybe_declare(self) -> None:
        """The worker creates it, knowing the source's partition count."""


class _Preparation(Service):
    async def on_start(self) -> None:
        if url := self.app.web_url:  # `faust worker --web-port` has put its own in its place
            self.app.reconfigure(canonical_url=url)
        await self.app.owner.prepare()
        for follow in self.app.followers:
            self.add_future(self._keep(follow, loaded := asyncio.Event()))
            await self.wait(loaded)

    async def _keep(self, follow: Follower, loaded: asyncio.Event) -> None:
        try:
            await follow(loaded)
        except asyncio.CancelledError:
            self.app.fail(StreambootError("a table's reader has ended unasked"))
            raise


class _Boot(BootStrategy):
    def server(self) -> Iterable[Any]:
        """The web server first, so that probes answer; then the owner's checks; then Kafka."""
        preparation = _Preparation(loop=self.app.loop, beacon=self.app.beacon)
        preparation.app = self.app
        web = list(self.web_server())
        return [*web, preparation, *(service for service in super().server() if service not in web)]


class BatchApp(faust.App):
    BootStrategy = _Boot
    owner: "Worker"
    on_routes: Callable[[Any], None]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **{"PartitionAssignor": Assignor, **kwargs})
        self.own_topics: set[str] = set()
        self.sources: dict[str, _Batches] = {}
        self.followers: list[Follower] = []
        self.reading: dict[str, str] = {}
        """The sources that exist now, each with its changelog."""
        self.web_url = kwargs.get("canonical_url")
        self._replicas_given = kwargs.get("topic_replication_factor") is not None
        self._routed = False

    def batch_topic(self, name: str) -> Any:
        """The channel on which `deliver` puts the topic's batches."""
        self.own_topics.add(name)
        return self.sources.setdefault(name, _Batches(self, is_iterator=True))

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

    def read(self, changelogs: dict[str, str], agents_topic: str) -> None:
        """Have the group share out these sources. Those with no agent go to that of another."""
        for topic in changelogs.keys() - self.sources.keys():
            self.own_topics.add(topic)
            self.sources[topic] = self.sources[agents_topic]
        self.reading = changelogs

    def deliver(self, topic: str, batch: object) -> None:
        self.sources[topic].queue.put_nowait(batch)

    def is_leader(self) -> bool:
        """The owner of one source partition leads, so there is no topic to create or to grant."""
        if not self.conf.topic_disable_leader:
            return bool(super().is_leader())
        return self.in_group and (min(self.reading), 0) in self.consumer.assignment()

    def reconfigure(self, **settings: Any) -> None:
        """Before the app connects."""
        with warnings.catch_warnings(action="ignore", category=AlreadyConfiguredWarning):
            for name, value in settings.items():
                setattr(self.conf, name, value)

    def default_replicas(self, replicas: int) -> None:
        """For the user's own tables and topics, where Faust would ask for one."""
        if not self._replicas_given and replicas > 0:
            self.reconfigure(topic_replication_factor=replicas)

    def expect_partitions(self, counts: Mapping[str, int]) -> None:
        """The leader rebalances once its metadata shows them, which may otherwise take minutes."""
        self.consumer.thread.expect_partitions(counts)

    @property
    def in_group(self) -> bool:
        coordinator = self.consumer.thread.coordinator
        return bool(
            coordinator and coordinator.coordinator_id is not None and coordinator.generation > 0
        )

    @property
    def failure(self) -> BaseException | None:
        reason: BaseException | None = self.crash_reason
        return reason

    def fail(self, error: BaseException) -> None:
        """End the app, from any thread, unless it is ending already."""
        if not self.should_stop:
            self.loop.call_soon_threadsafe(lambda: self.add_future(self.crash(error)))

    @cached_property
    def transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self)

    def _new_web(self) -> Any:
        web = super()._new_web()
        web.blueprints = BlueprintManager([])  # Faust's own pages expose raw tables, and take `/`
        return web

    def on_webserver_init(self, web: Any) -> None:
        if not self._routed:  # `faust worker` calls this twice
            self._routed = True
            self.on_routes(web.web_app.router)

    async def on_first_start(self) -> None:
        self.conf.datadir.mkdir(parents=True, exist_ok=True)  # Faust makes no parents
        await super().on_first_start()

    async def on_stop(self) -> None:
        await self.owner.stop()
        await super().on_stop()
