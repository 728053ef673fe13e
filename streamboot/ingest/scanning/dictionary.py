"""Dictionary encoding: a number for each row, and each distinct text once."""

import secrets

import numpy as np

from streamboot.ingest.scanning.memory import high_product, octet, prefix
from streamboot.ingest.scanning.structure import Spans
from streamboot.ingest.scanning.tokens import same_bytes
from streamboot.jit import Ints, Octets, compiled

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SEED = secrets.randbits(63)  # no feed can be made to collide; the codes do not depend on it


@compiled
def _encode(data: Octets, spans: Spans, seed: int, table: Spans, codes: Ints, firsts: Ints) -> int:
    """`table` is a hash table of a code plus one, with the hash. Returns the number of codes."""
    base, mask, count = np.int64(data.ctypes.data), len(table) - 1, 0
    for row in range(len(spans)):
        at, length = base + spans[row, 0], max(spans[row, 1] - spans[row, 0], 0)
        mixed = np.uint64(seed ^ length)
        for done in range(0, length, 8):
            mixed ^= np.uint64(prefix(at + done, length - done))
            mixed = mixed * _MIXER ^ high_product(mixed, _MIXER)
        place, mark = np.int64(mixed) & mask, np.int32(mixed >> np.uint64(32))
        while table[place, 0]:
            if table[place, 1] == mark:
                first = firsts[table[place, 0] - 1]
                alike = max(spans[first, 1] - spans[first, 0], 0) == length
                if alike and same_bytes(at, base + spans[first, 0], length):
                    break
            place = place + 1 & mask
        if not table[place, 0]:
            firsts[count] = row
            count += 1
            table[place, 0], table[place, 1] = count, mark
        codes[row] = table[place, 0] - 1
    return count


@compiled
def _gather(data: Octets, spans: Spans, rows: Ints, marks: Octets) -> Octets:
    size = 0
    for row in rows:
        size += max(spans[row, 1] - spans[row, 0], 0) + len(marks)
    base, text, size = np.int64(data.ctypes.data), np.empty(size, np.uint8), 0
    for row in rows:
        length = max(spans[row, 1] - spans[row, 0], 0)
        source = base + spans[row, 0]
        for at in range(length):
            text[np.uint64(size + at)] = octet(source + at)
        size += length
        for at in range(len(marks) - 1 if length else 0, len(marks)):
            text[size] = marks[at]
            size += 1
    return text[:size]


def encode(data: Octets, spans: Spans) -> tuple[Ints, Ints]:
    """Each row's code, and the first row of each code. Codes count up in order of appearance."""
    codes, firsts = np.empty(len(spans), np.int64), np.empty(len(spans), np.int64)
    table = np.zeros((2 << len(spans).bit_length(), 2), np.int32)
    return codes, firsts[: _encode(data, spans, _SEED, table, codes, firsts)]


def gather(data: Octets, spans: Spans, rows: Ints, empty: bytes, separator: bytes) -> bytes:
    """The texts of these rows, joined by a byte. `empty` stands in for a row that has none."""
    marks = np.frombuffer(empty + separator, np.uint8)
    return _gather(data, spans, rows, marks)[:-1].tobytes()
