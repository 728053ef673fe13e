"""Faust's consumer, which runs the group and reads for the user's agents, but not for the worker.

In a rebalance it fetches, drops and re-seeks in no fixed order, so the worker fetches its own
topics, from the offsets in its state. Here they are subscribed to, and otherwise left alone.
"""

import asyncio
import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types.tuples import TP
from mode import Service

from streamboot.errors import StreambootError
from streamboot.kafka.internals.group import Member

_IDLE_SECONDS = 5.0


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        self.reader = super()._create_worker_consumer(transport)
        self.reader._isolation_level = "read_committed"
        self._kafka = self.reader._client
        self._kafka._metadata_update = self._update_metadata
        return self.reader

    @property
    def coordinator(self) -> Any:
        return self.reader._coordinator if hasattr(self, "reader") else None

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """aiokafka would only log the failure, or not even that, and never rejoin."""
        try:
            yield
        except asyncio.CancelledError:
            self.app.fail(StreambootError("the consumer group's client has ended unasked"))
            raise
        except Exception as error:
            self.app.fail(error)
            raise

    @Service.task  # type: ignore[untyped-decorator]
    async def _watch_group(self) -> None:
        """Faust's driver skips this check, which tells that the group is lost for good."""
        with self._watched():
            while not self.should_stop:
                if self.coordinator:
                    self.coordinator.check_errors()
                await asyncio.sleep(0.5)

    async def _update_metadata(self, cluster: Any, topics: set[str]) -> bool:
        """aiokafka's own would have the broker create a missing source or changelog.

        Only the topics of the user's agents may be created. The group's leader also asks about
        those that other members read, which may have just been deleted.
        """
        requests = [MetadataRequest(list(topics) or None, allow_auto_topic_creation=False)]
        if missing := (topics & self.consumer.wanted) - self.app.own_topics - cluster.topics():
            requests.insert(0, MetadataRequest(list(missing)))
        nodes = [broker.nodeId for broker in self._kafka.cluster.brokers()]
        with self._watched():
            for node in random.sample(nodes, len(nodes)):
                with suppress(KafkaError):
                    responses = [await self._kafka.send(node, each) for each in requests]
                    cluster.update_metadata(responses[-1])
                    return True
        return False

    def expect_partitions(self, counts: Mapping[str, int]) -> None:
        known = self._kafka.cluster.partitions_for_topic
        if any(len(known(topic) or ()) != count for topic, count in counts.items()):
            self.thread_loop.call_soon_threadsafe(self._kafka.force_metadata_update)

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        with self._watched():
            await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        with self._watched():
            unread = assigned.difference(self.consumer.read(assigned))
            self.reader.pause(*(TopicPartition(*tp) for tp in unread))
            # So often it goes through all the partitions, also the paused ones, unprompted.
            pause = _IDLE_SECONDS if unread == assigned else self.reader._consumer_timeout
            self.reader._fetcher._fetcher_timeout = pause
            await super().on_partitions_assigned(assigned, generation_id)

    async def commit(self, offsets: Mapping[TP, int]) -> bool:
        """Beside an agent's offset in a monitored topic lies the worker's note, which must stay."""
        others = {tp: at for tp, at in offsets.items() if tp.topic not in self.app.own_topics}
        done = [
            await self.app.owner.commit_for_agent(*tp, offsets[tp])
            for tp in offsets.keys() - others
        ]
        return (not others or await super().commit(others)) and all(done)


class Consumer(driver.Consumer):
    agents_topics: frozenset[str] = frozenset()
    """Those of the worker's sources that the user's agents read too."""

    wanted: frozenset[str] = frozenset()
    """The topics of all agents."""

    _subscribed: set[str] | None = None

    def _new_consumer_thread(self) -> _Thread:
        self.thread = _Thread(self, loop=self.loop, beacon=self.beacon)
        return self.thread

    async def subscribe(self, topics: Iterable[str]) -> None:
        self.wanted = frozenset(topics)
        await self.app.owner.joining()
        await self.follow_sources()

    async def follow_sources(self) -> bool:
        """Subscribe to the sources that exist now. Returns whether a rebalance will follow."""
        app = self.app
        self.agents_topics = frozenset(app.sources).intersection(self.wanted)
        unused = app.own_topics - {*app.sources, *app.reading.values()}
        if changed := (topics := {*self.wanted - unused, *app.reading}) != self._subscribed:
            await super().subscribe(topics)
            self._subscribed = topics
        return changed

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self.app.owner.revoked()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        member = Member(self.thread.coordinator.member_id, generation_id)
        await super().on_partitions_assigned(assigned, generation_id)
        self.app.owner.assigned({(tp.topic, tp.partition) for tp in assigned}, member)

    def read(self, partitions: Iterable[TP]) -> list[TP]:
        """Those that Faust reads."""
        unread = self.app.own_topics - self.agents_topics
        return [tp for tp in partitions if tp.topic not in unread]

    # Faust's recovery finds nothing to do in our topics, and asks no broker about them: it would
    # crash the app if one were away.

    async def highwaters(self, *partitions: TP) -> dict[TP, int]:
        read = self.read(partitions)
        return dict.fromkeys(partitions, 0) | (await super().highwaters(*read) if read else {})

    async def earliest_offsets(self, *partitions: TP) -> dict[TP, int]:
        read = self.read(partitions)
        found = await super().earliest_offsets(*read) if read else {}
        return dict.fromkeys(partitions, 0) | found

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        await super().seek_wait({tp: partitions[tp] for tp in self.read(partitions)})

    async def seek_to_committed(self) -> Any:
        return await super().seek_to_committed() if self.read(self.assignment()) else {}

    def verify_event_path(self, now: float, tp: TP) -> None:
        if self.read([tp]):
            super().verify_event_path(now, tp)


class Transport(driver.Transport):
    Consumer = Consumer
