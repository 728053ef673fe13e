"""The messages of a repartition topic.

Each source partition, an *origin*, sends records of compact events to the partition that owns
their key. Every record also says how far its origin has got, so that a receiver can hold events
back until all origins have passed them: a backlog read unevenly makes nothing late.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from streamboot.errors import StateError
from streamboot.ingest.batches import Batch
from streamboot.ingest.labels import Sighting
from streamboot.series import NEVER
from streamboot.state.sections import FORMAT_VERSION, check_version

_VERSION = 1  # the oldest that has this layout, so that workers not yet upgraded read it
INDEX_BITS = 20  # an event's serial is its record's offset, then its place in the record


class RepartitionRecord(msgspec.Struct, array_like=True):
    """One message of the repartition topic, in MessagePack after a version byte."""

    monitor: str
    origin: int  # the source partition's number
    keys: list[str] = []
    serials: bytes = b""
    times: bytes = b""
    values: bytes = b""
    progress: int = NEVER  # none of the origin's later events is due before this
    quiet_until: int | None = None  # wall time at which the origin had nothing left to read
    idle: bool = False
    written: bytes = b""  # when each event's record was written, if that was long ago
    catching_up: bool = False
    meaning: int = 0  # a checksum of the settings under which the values were made
    rebuilds: bool = False  # whether the monitor starts afresh when those change
    partitions: int = 0  # of the origin's topic
    # For keys with fast clocks: a true time, and by how much each event may go before the others.
    lead: tuple[int, bytes] | None = None
    # The rest are set only for a monitor of several topics.
    side: str = ""
    topic: str = ""
    topic_id: str = ""
    codes: bytes = b""  # each event's place in `keys`, which then lists a key just once
    handover: bytes = b""  # in place of events: state that the origin had kept itself
    dues: bytes = b""  # when each event is due, if any is a straggler
    sightings: list[Sighting] = []  # in place of events: the labels of those that follow
    read_to: int = -1  # the offset in the origin's topic before which all has been sent

    def encoded(self) -> bytes:
        # An old worker would skip a handover, and apply the NaN of a rejected event.
        is_new = self.handover or (not self.side and np.isnan(np.frombuffer(self.values)).any())
        return bytes([FORMAT_VERSION if is_new else _VERSION]) + msgspec.msgpack.encode(self)


def records_in(batch: Batch) -> Iterator[tuple[int, RepartitionRecord]]:
    """Each with its offset."""
    for row in range(len(batch)):
        if encoded := batch.raw(row):
            try:
                record = msgspec.msgpack.decode(encoded[1:], type=RepartitionRecord)
            except msgspec.DecodeError:
                raise StateError(
                    f"offset {batch.offsets[row]} of the repartition topic was not written by this "
                    "version of streamboot; upgrade it, or start afresh with `streamboot reset`"
                ) from None
            check_version(encoded[0])
            yield int(batch.offsets[row]), record
