"""Columns of records into compressed batches, partitioned as by Java's client."""

import struct
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import google_crc32c
import numpy as np

from streamboot.ingest.batches import Blobs
from streamboot.jit import Ints, Octets, compiled
from streamboot.jit.ragged import copy_bytes
from streamboot.kafka.codecs import CODECS, COMPRESSORS
from streamboot.kafka.parsing import CHECKED_FROM, HEADER_BYTES, LENGTH_END, TRANSACTIONAL

BATCH_BYTES = 900_000  # before compression, which a broker may undo; it takes 1 MB by default

_FRAMING_BYTES = 24  # the most that a record needs beside its key, value and headers
_NO_HEADERS = b"\0"
_UNCHECKED, _CHECKED = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
_MURMUR, _MURMUR_SEED, _WORD = 0x5BD1E995, 0x9747B28C, 0xFFFFFFFF


class Records(NamedTuple):
    keys: Blobs
    values: Blobs
    headers: Blobs | None = None  # each from `encode_headers`


class Packed(NamedTuple):
    """A record batch but for its header, which names the producer."""

    topic: str
    partition: int
    records: int
    codec: int
    body: bytes

    def framed(self, producer: int, epoch: int, sequence: int, transactional: bool) -> bytes:
        flags, now = self.codec | TRANSACTIONAL * transactional, time.time_ns() // 10**6
        fields = (flags, self.records - 1, now, now, producer, epoch, sequence, self.records)
        checked = _CHECKED.pack(*fields) + self.body
        crc = google_crc32c.value(checked)
        return _UNCHECKED.pack(0, CHECKED_FROM + len(checked) - LENGTH_END, -1, 2, crc) + checked

    @property
    def size(self) -> int:
        return HEADER_BYTES + len(self.body)


@compiled
def _murmur2(data: Octets, starts: Ints, lengths: Ints, hashes: Ints) -> None:
    for row in range(len(starts)):
        size = max(lengths[row], 0)
        mixed = _MURMUR_SEED ^ size
        for at in range(0, size, 4):
            word = 0
            for place in range(min(size - at, 4)):
                word |= int(data[starts[row] + at + place]) << 8 * place
            if size - at >= 4:
                word = word * _MURMUR & _WORD
                mixed = (mixed * _MURMUR ^ (word ^ word >> 24) * _MURMUR) & _WORD
            else:
                mixed = (mixed ^ word) * _MURMUR & _WORD
        mixed = (mixed ^ mixed >> 13) * _MURMUR & _WORD
        hashes[row] = (mixed ^ mixed >> 15) & 0x7FFFFFFF


@compiled
def _put_varint(into: Octets, at: int, value: int) -> int:
    value = value << 1 ^ value >> 63
    while value >= 0x80:
        into[at] = value & 0x7F | 0x80
        at, value = at + 1, value >> 7
    into[at] = value
    return at + 1


@compiled
def _varint_bytes(value: int) -> int:
    size = 1
    while value >= 1 << 7 * size - 1:
        size += 1
    return size


@compiled
def _write(keys: Octets, values: Octets, headers: Octets, spans: Ints, into: Octets) -> int:
    """`spans` has a row for each record: the starts and lengths of its three parts."""
    at = 0
    for row in range(len(spans)):
        key, value, extra = spans[row, 1], spans[row, 3], spans[row, 5]
        size = 2 + _varint_bytes(row) + _varint_bytes(key) + _varint_bytes(value)
        at = _put_varint(into, at, size + max(key, 0) + max(value, 0) + extra)
        into[at] = into[at + 1] = 0  # no attributes, and the batch's own time
        at = _put_varint(into, at + 2, row)
        at = copy_bytes(keys, spans[row, 0], key, into, _put_varint(into, at, key))
        at = copy_bytes(values, spans[row, 2], value, into, _put_varint(into, at, value))
        at = copy_bytes(headers, spans[row, 4], extra, into, at)
    return at


def _varint(value: int) -> bytes:
    octets = np.empty(10, np.uint8)
    return octets[: _put_varint(octets, 0, value)].tobytes()


def encode_headers(headers: Mapping[str, bytes]) -> bytes:
    parts = (part for name, value in headers.items() for part in (name.encode(), value))
    return _varint(len(headers)) + b"".join(_varint(len(part)) + part for part in parts)


def partitions_of(keys: Blobs, count: int, keyless: int = 0) -> Ints:
    """Other clients find each key where they expect it."""
    hashes = np.empty(len(keys), np.int64)
    _murmur2(np.frombuffer(keys.data, np.uint8), keys.starts, keys.lengths, hashes)
    return np.where(keys.lengths < 0, keyless, hashes) % count


def pack(topic: str, partitions: Ints | int, records: Records, codec: str) -> Iterator[Packed]:
    """Batches that keep the order of each partition's records."""
    keys, values, headers = records
    spans = np.empty((len(keys), 6), np.int64)
    spans[:, 0], spans[:, 1] = keys.starts, keys.lengths
    spans[:, 2], spans[:, 3] = values.starts, values.lengths
    spans[:, 4], spans[:, 5] = (headers.starts, headers.lengths) if headers else (0, 1)
    sources = (keys.data, values.data, headers.data if headers else _NO_HEADERS)
    key_data, value_data, header_data = (np.frombuffer(each, np.uint8) for each in sources)
    if isinstance(partitions, int):
        counts = {partitions: len(spans)}
    else:
        spans = spans[np.argsort(partitions.astype(np.int32), kind="stable")]
        counts = dict(enumerate(np.bincount(partitions).tolist()))
    reach = np.zeros(len(spans) + 1, np.int64)
    np.cumsum(spans[:, 1] + spans[:, 3] + spans[:, 5] + _FRAMING_BYTES, out=reach[1:])
    start = last = 0
    for partition, count in counts.items():
        last += count
        while start < last:
            fitting = int(reach.searchsorted(reach[start] + BATCH_BYTES, "right")) - 1
            end = min(max(fitting, start + 1), last)
            plain = np.empty(reach[end] - reach[start], np.uint8)
            plain = plain[: _write(key_data, value_data, header_data, spans[start:end], plain)]
            number, body = CODECS[codec], COMPRESSORS[codec](plain)
            if number and len(body) >= len(plain):
                number, body = CODECS["none"], plain.tobytes()
            yield Packed(topic, partition, end - start, number, body)
            start = end
