"""The messages of a repartition topic.

Each source partition, an *origin*, sends parcels of compact events to the partition that owns
their key. Every parcel also says how far its origin has got, so that a receiver can hold events
back until all origins have passed them: a backlog read unevenly makes nothing late.
"""

from collections.abc import Iterator

import msgspec

from streamboot.errors import StateError
from streamboot.ingest.batches import Batch
from streamboot.pipeline.encoding import FORMAT_VERSION, check_version
from streamboot.pipeline.state import NEVER

INDEX_BITS = 20  # an event's serial is its record's offset, then its place in the record


class Parcel(msgspec.Struct, array_like=True):
    """One message of the repartition topic, in MessagePack after a version byte."""

    monitor: str
    origin: int
    keys: list[str] = []
    serials: bytes = b""
    times: bytes = b""
    values: bytes = b""
    progress: int = NEVER  # the origin's newest event time
    quiet_until: int | None = None  # wall time at which the origin had nothing left to read
    idle: bool = False

    def encoded(self) -> bytes:
        return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(self)


def parcels_in(batch: Batch) -> Iterator[Parcel]:
    for row in range(len(batch)):
        if record := batch.raw(row):
            try:
                parcel = msgspec.msgpack.decode(record[1:], type=Parcel)
            except msgspec.DecodeError:
                raise StateError(
                    f"offset {batch.offsets[row]} of the repartition topic was not written by this "
                    "version of streamboot; upgrade it, or start afresh with `streamboot reset`"
                ) from None
            check_version(record[0])
            yield parcel
