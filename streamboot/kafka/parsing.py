"""Kernels that find the batches in a fetch, and the records in those (message format 2)."""

import numpy as np

from streamboot.jit import Ints, Octets, Structs, compiled
from streamboot.jit.ragged import copy_bytes

BATCH = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("start", "end"),  # of its records' bytes
            *("base", "following"),  # its first offset, and that after its last
            "count",  # of records; none in a marker or an aborted batch
            *("time", "relative"),  # whether records add their own time to the batch's
            *("codec", "epoch", "checksum"),
        )
    ]
)
SOUND, OLD_FORMAT, BAD_CHECKSUM, BAD_OFFSETS, OVERRUN = range(5)

HEADER_BYTES, LENGTH_END, CHECKED_FROM = 61, 12, 21
TRANSACTIONAL = 0x10
_MAGIC_AT = 16
_CODEC, _APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_LATEST_MS, _LAST_OFFSET = 8 * 10**12, 1 << 62
_NEWLINE = 10


@compiled
def _integer(data: Octets, at: int, size: int) -> int:
    """Big-endian and signed."""
    value = (int(data[np.uint64(at)]) ^ 0x80) - 0x80
    for place in range(at + 1, at + size):
        value = value << 8 | int(data[np.uint64(place)])
    return value


@compiled
def _varint(data: Octets, at: int) -> tuple[int, int]:
    """The value and the place after it, which is past the data if there is none."""
    value = shift = 0
    while at < len(data) and shift < 64:
        octet = int(data[np.uint64(at)])
        at += 1
        value |= (octet & 0x7F) << shift
        if octet < 0x80:
            return (value >> 1) ^ -(value & 1), at
        shift += 7
    return -1, len(data) + 1


@compiled
def _field(data: Octets, at: int) -> tuple[int, int, int]:
    """A byte string's start, its length (-1 for null), and the place after it."""
    size, start = _varint(data, at)
    return start, max(size, -1), start + min(max(size, 0), len(data))


@compiled
def find_batches(data: Octets, aborted: Ints, batches: Structs) -> tuple[int, int]:
    """Fill `batches` with the whole ones. Returns their number, and what is wrong with the next.

    `aborted` has rows of producer and first offset, in the order of the offsets, and is used up.
    The caller verifies the checksums.
    """
    following = 0
    at = count = ended = begun = 0  # rows `ended` to `begun` are the aborted transactions now open
    while at + _MAGIC_AT < len(data):
        if data[at + _MAGIC_AT] != 2:
            return count, OLD_FORMAT
        end = at + LENGTH_END + _integer(data, at + 8, 4)
        if max(end, at + HEADER_BYTES) > len(data):
            break
        batch = batches[count]
        base, span = _integer(data, at, 8), _integer(data, at + 23, 4)
        batch["start"], batch["end"], batch["base"] = at + HEADER_BYTES, end, base
        batch["checksum"] = _integer(data, at + 17, 4) & 0xFFFFFFFF
        if end < at + HEADER_BYTES:
            return count, BAD_CHECKSUM
        if not (following <= base < _LAST_OFFSET and span >= 0):
            return count, BAD_OFFSETS
        flags, producer = _integer(data, at + 21, 2), _integer(data, at + 43, 8)
        skipped = flags & _CONTROL != 0
        while begun < len(aborted) and aborted[begun, 1] <= base + span:
            begun += 1
        for row in range(ended, begun):
            if aborted[row, 0] == producer and flags & (TRANSACTIONAL | _CONTROL):
                skipped = True
                if flags & _CONTROL:  # a producer's next marker ends its open transaction
                    aborted[row, 0] = aborted[ended, 0]
                    ended += 1
        batch["following"] = following = base + span + 1
        batch["epoch"] = _integer(data, at + 12, 4)
        batch["count"] = 0 if skipped else max(_integer(data, at + 57, 4), 0)
        batch["codec"] = flags & _CODEC if batch["count"] else 0
        batch["relative"] = 0 if flags & _APPEND_TIME else 1
        batch["time"] = _integer(data, at + (27 if batch["relative"] else 35), 8)
        at, count = end, count + 1
    return count, SOUND


@compiled
def find_records(data: Octets, batches: Structs, first: int, found: Ints) -> tuple[int, int, int]:
    """Fill the columns of `found` with the records from offset `first` on, while there is room.

    Its rows are offset, time, start and length of the key and of the value, and the record's end.
    Returns the number of records, the offset to go on from, and what is wrong.
    """
    count, last = 0, -1
    for batch in batches:
        at = batch["start"]
        for _ in range(batch["count"] if batch["following"] > first else 0):
            size, at = _varint(data, at)
            end = at + size
            time, at = _varint(data, at + 1)
            step, at = _varint(data, at)
            key_at, key_size, at = _field(data, at)
            value_at, value_size, at = _field(data, at)
            if not at <= end <= batch["end"]:
                return 0, first, OVERRUN
            offset = batch["base"] + step
            if not last < offset < batch["following"]:  # a record would be counted twice
                return 0, first, BAD_OFFSETS
            if offset >= first:
                if count == found.shape[1]:
                    return count, last + 1, SOUND
                time = batch["time"] + batch["relative"] * time
                found[0, count], found[1, count] = offset, min(max(time, 0), _LATEST_MS) * 10**6
                found[2, count], found[3, count] = key_at, key_size
                found[4, count], found[5, count], found[6, count] = value_at, value_size, end
                count += 1
            at, last = end, offset
        last = max(last, batch["following"] - 1)
    return count, max(last + 1, first), SOUND


@compiled
def find_header(data: Octets, starts: Ints, ends: Ints, name: Octets, found: Ints) -> None:
    """The start and length of each record's last header with this name; -1 where it has none."""
    for row in range(len(starts)):
        found[0, row], found[1, row] = 0, -1
        count, at = _varint(data, starts[row])
        for _ in range(count):
            name_at, name_size, at = _field(data, at)
            value_at, value_size, at = _field(data, at)
            if at > ends[row]:
                break
            same = 0
            while same < name_size == len(name) and data[name_at + same] == name[same]:
                same += 1
            if same == name_size == len(name):
                found[0, row], found[1, row] = value_at, value_size


@compiled
def join(data: Octets, starts: Ints, lengths: Ints, joined: Octets, places: Ints) -> int:
    """Copy byte strings end to end, each with a newline after it. Returns the size."""
    end = 0
    for row in range(len(starts)):
        places[row] = end
        end = copy_bytes(data, starts[row], lengths[row], joined, end) + 1
        joined[end - 1] = _NEWLINE
    return end
