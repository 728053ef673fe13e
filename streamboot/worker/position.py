"""The record that ends every checkpoint: how far into which source the state reaches."""

import msgspec

from streamboot.errors import StateError
from streamboot.pipeline.encoding import FORMAT_VERSION, check_version
from streamboot.worker.internals.client import TopicInfo

POSITION_KEY = b"\0position"


class Position(msgspec.Struct, frozen=True):
    topic_id: str
    partitions: int
    offset: int  # of the next record to apply

    def encoded(self) -> bytes:
        return bytes([FORMAT_VERSION]) + msgspec.json.encode(self)

    @classmethod
    def decode(cls, record: bytes) -> "Position":
        check_version(record[0])
        return msgspec.json.decode(record[1:], type=cls)


def check_same_topic(topic: str, topic_id: str, partitions: int, now: TopicInfo) -> None:
    """Offsets, and the partition that a key lives in, mean something on one topic only."""
    way_on = "start afresh with `streamboot reset` or a new app_id"
    if topic_id and now.id and topic_id != now.id:
        raise StateError(f"topic {topic!r} was deleted and created again; {way_on}")
    if partitions != len(now.leaders):
        raise StateError(
            f"topic {topic!r} went from {partitions} to {len(now.leaders)} partitions, which moves "
            f"keys away from their state; {way_on}"
        )
