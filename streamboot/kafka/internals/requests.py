"""The requests that aiokafka lacks: Metadata with topic ids, and OffsetForLeaderEpoch."""

from functools import lru_cache
from io import BytesIO
from typing import Any

from aiokafka.protocol import types
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4, MetadataRequest_v5
from aiokafka.protocol.types import Array, Boolean, CompactArray, Int16, Int32, Int64, Schema


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)


_TEXT, _NODES, _TAGS = types.CompactString("utf-8"), CompactArray(Int32), types.TaggedFields
_BROKERS = CompactArray(
    ("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), ("tags", _TAGS)
)
_PARTITIONS = CompactArray(
    ("error_code", Int16),
    ("partition", Int32),
    ("leader", Int32),
    ("leader_epoch", Int32),
    ("replicas", _NODES),
    ("isr", _NODES),
    ("offline_replicas", _NODES),
    ("tags", _TAGS),
)
_TOPICS = CompactArray(
    ("error_code", Int16),
    ("topic", _TEXT),
    ("topic_id", _Uuid),
    ("is_internal", Boolean),
    ("partitions", _PARTITIONS),
    ("authorized_operations", Int32),
    ("tags", _TAGS),
)


class _ResponseWithIds(Response):
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
    )

    @classmethod
    def decode(cls, data: BytesIO) -> Any:
        return _description(data.read())


@lru_cache(maxsize=1024)
def _description(data: bytes) -> _ResponseWithIds:
    """Each topic is described every second or two, nearly always as it was the last time."""
    return _ResponseWithIds(*_ResponseWithIds.SCHEMA.decode(BytesIO(data)))


class _RequestWithIds(RequestStruct):
    API_KEY, API_VERSION = 3, 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _ResponseWithIds
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("name", _TEXT), ("tags", _TAGS))),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        ("tags", _TAGS),
    )


class DescribeRequest(Request[MetadataRequest_v4 | MetadataRequest_v5 | _RequestWithIds]):
    """Never creates a topic by accident. With `operations` it asks what the client may do.

    aiokafka stops at version 5. Ids, which tell a recreated topic from the old one, need 10.
    """

    API_KEY = 3

    def __init__(self, topic: str, *, create: bool = False, operations: bool = False) -> None:
        self._topic, self._create, self._operations = topic, create, operations

    def build(self, version: Any) -> Any:
        if version is not _RequestWithIds:
            return version([self._topic], self._create)
        return version([(bytes(16), self._topic, {})], self._create, False, self._operations, {})


_NAME = ("topic", types.String("utf-8"))
_ANSWER = Array(("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end", Int64))
_QUESTION = Array(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32))


class _EpochResponse(Response):
    API_KEY, API_VERSION = 23, 3
    SCHEMA = Schema(("throttle_time_ms", Int32), ("topics", Array(_NAME, ("partitions", _ANSWER))))


class _EpochRequest(RequestStruct):
    API_KEY, API_VERSION = 23, 3
    RESPONSE_TYPE = _EpochResponse
    SCHEMA = Schema(("replica_id", Int32), ("topics", Array(_NAME, ("partitions", _QUESTION))))


class EpochEndRequest(Request[_EpochRequest]):
    API_KEY = 23

    def __init__(self, topic: str, partition: int, epoch: int) -> None:
        self._topics = [(topic, [(partition, -1, epoch)])]

    def build(self, version: Any) -> Any:
        return version(-1, self._topics)
