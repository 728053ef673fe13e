"""The record that ends every checkpoint: how far into which source the state reaches."""

import zlib

import msgspec
from aiokafka.errors import OffsetOutOfRangeError

from streamboot.ingest.batches import Messages
from streamboot.kafka.internals.client import Client, TopicInfo
from streamboot.kafka.records import read_records
from streamboot.kafka.topics import TopicGone
from streamboot.settings.units import SECOND
from streamboot.state.sections import FORMAT_VERSION, check_version

POSITION_KEY = b"\0position"

_SETTLING = 3600 * SECOND
_WAY_ON = "start afresh with `streamboot reset` or a new app_id"


class Growth(msgspec.Struct, frozen=True):
    """The last time that the source gained partitions. Times are of the wall clock."""

    noticed_at: int
    since: int  # the changelog offset from which this partition has claimed keys
    caught_up_at: int = 0  # it has claimed all that came before

    @property
    def settles_at(self) -> int:
        return self.noticed_at + _SETTLING

    @property
    def settled(self) -> bool:
        return self.caught_up_at >= self.settles_at


class Landmark(msgspec.Struct, frozen=True, array_like=True):
    """A record by which a partition is known again, where topics have no ids."""

    offset: int
    checksum: int  # of its timestamp and value

    @classmethod
    def of(cls, records: Messages) -> "Landmark":
        """The last of these."""
        assert records.timestamps is not None
        content = b"%d %b" % (records.timestamps[-1], records.values[-1] or b"")
        return cls(int(records.offsets[-1]), zlib.crc32(content))

    async def check(self, client: Client, node: int, topic: str, partition: int) -> None:
        """Retention or compaction may have removed it, but neither puts another in its place."""
        try:
            fetched = await client.fetch_one(node, topic, partition, self.offset, most_bytes=1)
        except OffsetOutOfRangeError:
            return
        records, _ = read_records(fetched, self.offset, f"{topic}[{partition}]", 1)
        if self.offset in records.offsets and Landmark.of(records) != self:
            raise TopicGone(
                topic,
                f"topic {topic!r} was created again or truncated, as offset {self.offset} of "
                f"partition {partition} is not the record that was read; {_WAY_ON}",
            )


class Position(msgspec.Struct, frozen=True, omit_defaults=True):
    topic_id: str
    partitions: int
    offset: int  # of the next record to apply
    removed: dict[str, int] = {}  # the offset at which each monitor with state left the config
    at: int | None = None  # without transactions, the only changelog offset where this counts
    epoch: int = -1  # of the leader that wrote the last record applied
    initial_partitions: int = msgspec.field(default=0, name="homes")  # if there are more now
    growth: Growth | None = None
    whole_from: int = 0  # the changelog's records before this offset are not needed
    lineage: str = ""  # tells the changelog from an earlier one, where topics have no ids
    routed: dict[str, bool] | None = None  # whether each monitor is; None before version 4
    landmark: Landmark | None = None

    def encoded(self) -> bytes:
        return bytes([FORMAT_VERSION]) + msgspec.json.encode(self)

    @classmethod
    def decode(cls, record: bytes) -> "Position":
        check_version(record[0])
        return msgspec.json.decode(record[1:], type=cls)


def ends_checkpoint(record: bytes | None, offset: int) -> bool:
    """Whether a position record, found at this changelog offset, makes its checkpoint count.

    Without transactions nobody is fenced. But a record lands where its writer expected only if no
    other writer has added to the changelog since the checkpoint that it builds on.
    """
    return record is not None and Position.decode(record).at in (None, offset)


def check_same_topic(topic: str, topic_id: str, partitions: int, now: TopicInfo) -> None:
    """Offsets mean something on one topic only. It may gain partitions, but never loses any."""
    if topic_id and now.id and topic_id != now.id:
        raise TopicGone(topic, f"topic {topic!r} was deleted and created again; {_WAY_ON}")
    if len(now.leaders) < partitions:
        if topic_id and now.id:
            raise ConnectionError(f"a broker does not know all {partitions} partitions of {topic}")
        raise TopicGone(
            topic,
            f"topic {topic!r} went from {partitions} to {len(now.leaders)} partitions, so it was "
            f"created again; {_WAY_ON}",
        )
