"""Requests below aiokafka's consumer: the caller names every offset, and gets raw bytes."""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from streamboot.kafka.internals.codes import check, error_for
from streamboot.kafka.internals.connections import Connections
from streamboot.kafka.internals.requests import DescribeRequest, EpochEndRequest

EARLIEST, LATEST = -2, -1

_READ_COMMITTED = 1
_PARTITION_BYTES = 2 << 20
_RESPONSE_BYTES, _LEAST_RESPONSE_BYTES = 16 << 20, 16 << 10
# Before Kafka 3.8 a read from tiered storage is cancelled when the fetch's wait is over.
_PATIENT_MS = 10_000
_OPERATIONS = {"Read": 3, "Write": 4, "Describe": 8}


class TopicInfo(NamedTuple):
    id: str  # empty before Kafka 2.8
    leaders: dict[int, int]  # by partition; -1 during an election
    replicas: int


class Slice(NamedTuple):
    """One partition's part of a fetch."""

    error: type[errors.KafkaError] | None
    data: bytes
    aborted: list[tuple[int, int]]  # producer id, first offset
    stable_end: int  # where a read_committed reader has to stop
    end: int


def only(entries: list[Any], subject: str) -> Any:
    """The one entry that a reply should have."""
    if not entries:
        raise errors.KafkaError(f"the broker's reply left out {subject!r}")
    return entries[0]


class Client:
    def __init__(self, connections: Connections) -> None:
        self.connections = connections

    @property
    def has_admin_api(self) -> bool:
        """The embedded broker has none, and creates a topic when it is first mentioned."""
        return self.connections.controller is not None

    async def _metadata(self, request: Any) -> Any:
        response = await self.connections.send_to_any(request)
        self.connections.learn(response)
        return response

    async def topic_names(self) -> list[str]:
        """Of all the topics that this client may see."""
        return [each[1] for each in (await self._metadata(MetadataRequest())).topics]

    async def denied_operations(self, topic: str) -> set[str]:
        """Of Read and Write, those that the cluster says it would refuse."""
        response = await self._metadata(DescribeRequest(topic, operations=True))
        granted = only(response.topics, topic)[5] if response.API_VERSION >= 10 else 0
        denied = {name for name, bit in _OPERATIONS.items() if not granted >> bit & 1}
        return set() if "Describe" in denied else denied  # as it has described it, it will not say

    async def describe(self, topic: str, *, create: bool = False) -> TopicInfo | None:
        """None if there is no such topic."""
        response = await self._metadata(DescribeRequest(topic, create=create))
        found = only(response.topics, topic)
        if found[0] == errors.UnknownTopicOrPartitionError.errno:
            return None
        check(found[0], topic)
        with_ids = response.API_VERSION >= 10
        if not (partitions := found[4 if with_ids else 3]):
            raise errors.LeaderNotAvailableError(topic)  # it is being created
        leaders = {partition[1]: partition[2] for partition in partitions}
        identity = found[2].hex() if with_ids and any(found[2]) else ""
        return TopicInfo(identity, leaders, len(partitions[0][4 if with_ids else 3]))

    async def offset(
        self, node: int, topic: str, partition: int, which: int, *, stable: bool = True
    ) -> int:
        """The EARLIEST or LATEST offset; the latter short of open transactions if `stable`."""
        request = OffsetRequest(-1, int(stable), [(topic, [(partition, which)])])
        response = await self.connections.send(node, request)
        _, code, _, offset = only(only(response.topics, topic)[1], topic)[:4]
        check(code, topic)
        return int(offset)

    async def ends(self, topic: str, leaders: Mapping[int, int]) -> dict[int, int]:
        """Each partition's high watermark, with one request for each broker."""
        found = {}
        for node in set(leaders.values()):
            wanted = [(number, LATEST) for number, leader in leaders.items() if leader == node]
            response = await self.connections.send(node, OffsetRequest(-1, 0, [(topic, wanted)]))
            for number, code, _, offset, *_ in only(response.topics, topic)[1]:
                check(code, topic)
                found[number] = offset
        return found

    async def epoch_end(self, node: int, topic: str, partition: int, epoch: int) -> int | None:
        """Where the records that a leader wrote end in the log, if the broker can say."""
        try:
            request = EpochEndRequest(topic, partition, epoch)
            response = await self.connections.send(node, request)
        except (errors.IncompatibleBrokerVersion, NotImplementedError):
            return None
        code, _, _, end = only(only(response.topics, topic)[1], topic)
        check(code, topic)
        return int(end) if end >= 0 else None

    async def fetch(
        self,
        node: int,
        topic: str,
        offsets: Mapping[int, int],
        *,
        wait_ms: int = _PATIENT_MS,
        enough: int = 1,
        most_bytes: int = _PARTITION_BYTES,
    ) -> dict[int, Slice]:
        """Committed records from each partition's offset on, once `enough` bytes are there.

        The first batch comes whole, even if it has more than a partition's `most_bytes`.
        A partition is missing if the broker left it out, as it does all when it throttles.
        """
        connections, room = self.connections, self.connections.fetch_bytes or _RESPONSE_BYTES
        wanted = [(partition, offset, most_bytes) for partition, offset in offsets.items()]
        request = FetchRequest(wait_ms, min(enough, room), room, _READ_COMMITTED, [(topic, wanted)])
        response = await connections.send(node, request)
        check(getattr(response, "error_code", 0), topic)
        aborted_at = -3 if response.API_VERSION >= 11 else -2
        slices = {
            part[0]: Slice(
                error_for(part[1]), part[-1] or b"", part[aborted_at] or [], part[3], part[2]
            )
            for _, parts in response.topics
            for part in parts
        }
        # A broker drops a whole reply that would pass the quota, so a large one may never come.
        if response.throttle_time_ms and not slices:
            room = max(min(room, _PARTITION_BYTES * len(wanted)) // 2, _LEAST_RESPONSE_BYTES)
        elif any(each.data for each in slices.values()):
            room = min(room + room // 4, _RESPONSE_BYTES)
        connections.fetch_bytes = room
        return slices

    async def fetch_one(
        self, node: int, topic: str, partition: int, offset: int, most_bytes: int = _PARTITION_BYTES
    ) -> Slice:
        """For records that are known to be there. It waits out a quota."""
        offsets = {partition: offset}
        while not (found := await self.fetch(node, topic, offsets, most_bytes=most_bytes)):
            await asyncio.sleep(0.01)
        if error := found[partition].error:
            raise error(f"{topic}[{partition}]")
        return found[partition]

    async def coordinator(self, name: str, *, of_transaction: bool = False) -> int:
        """The broker in charge of a group, or of a transactional id."""
        request = FindCoordinatorRequest(name, int(of_transaction))
        response = await self.connections.send_to_any(request)
        check(response.error_code, name)
        self.connections.brokers[response.coordinator_id] = response.host, response.port
        return int(response.coordinator_id)
