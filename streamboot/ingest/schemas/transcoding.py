"""Running a schema's program on many records, with no Python object for each.

The kernel leaves a mark for each floating-point number. msgspec then spells them all in one call,
in the shortest form that reads back the same, and a second kernel puts them in place.
"""

import numpy as np

from streamboot.ingest.batches import Blobs
from streamboot.ingest.schemas import programs as op
from streamboot.ingest.schemas import spelling, to_json
from streamboot.ingest.schemas.programs import Program
from streamboot.jit import Floats, Ints, Octets, compiled

_MARK, _NEWLINE, _COMMA, _EXPONENT = b"\x01\n,e"  # JSON holds no bare control character
_LOWEST = -(2**63)
_ROOM = 64  # for any number or date
_GROWTH = 16  # a record whose JSON is more times its size, apart from names, is left to the library


@compiled
def _octet(data: Octets, at: int) -> int:
    """Signed, for arithmetic; by an unsigned index, which saves numba a test."""
    return int(np.int64(data[np.uint64(at)]))


@compiled
def _varint(data: Octets, at: int, limit: int) -> tuple[int, int]:
    """Its 64 bits and its end, which is past the limit unless it is in its shortest form."""
    value = shift = 0
    while at < limit and shift < 64:
        octet = _octet(data, at)
        at += 1
        value |= (octet & 0x7F) << shift
        if octet < 0x80:
            if (shift and not octet) or (shift == 63 and octet > 1):
                break
            return value, at
        shift += 7
    return 0, limit + 1


@compiled
def _signed(zigzag: int) -> int:
    return (zigzag >> 1 & ~_LOWEST) ^ -(zigzag & 1)


@compiled
def _run(
    steps: Ints, text: Octets, data: Octets, spans: Ints, out: Octets, reals: Floats
) -> tuple[Ints, int]:
    """Writes a line for each start and length in `spans`, which is empty if the program fails.

    Returns each line's count of marks, or -1 for a failure, and the count of `reals`.
    """
    marks, counters = np.empty(spans.shape[1], np.int64), np.zeros(op.COUNTERS, np.int64)
    bits = np.empty(1, np.int64)
    double, single = bits.view(np.float64), bits.view(np.float32)
    end = count = 0
    for row in range(len(marks)):
        at, line, first_real = spans[0, row], end, count
        limit, step, value, held, operation = at + spans[1, row], 0, 0, 0, op.FAIL
        room = min(end + _GROWTH * spans[1, row] + len(text) + _ROOM, len(out) - len(marks) - _ROOM)
        while at <= limit and 0 <= end <= room:
            operation, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
            step += 1
            if operation == op.TEXT:
                if end + b - a > room:
                    break
                for place in range(b - a):
                    out[np.uint64(end + place)] = text[np.uint64(a + place)]
                end += b - a
            elif operation <= op.ZIGZAG:
                value, at = _varint(data, at, limit)
                value = _signed(value) if operation == op.ZIGZAG else value
            elif operation == op.FIXED:
                if a > limit - at:
                    break
                value = 0
                for place in range(a):
                    value |= _octet(data, at + place) << 8 * place
                value, at = (value << 64 - 8 * a >> 64 - 8 * a if b else value), at + a
            elif operation == op.REAL or operation == op.SECONDS:
                if count == len(reals):
                    break
                bits[0] = value
                real = double[0] if a == 8 else single[0]
                reals[count] = real if operation == op.REAL else held + value / 1e9
                out[end], end, count = _MARK, end + 1, count + 1
            elif operation == op.IF_TAG:
                tag, after = _varint(data, at, limit)
                at, step = (after, step) if tag == a and after <= limit else (at, b)
            elif operation == op.IF_VALUE:
                step = step if value == a else b
            elif operation == op.JUMP:
                step = b
            elif operation == op.INTEGER:
                if value == _LOWEST:
                    break
                end = spelling.integer(out, end, value, np.int64(1))
            elif operation == op.STRING or operation == op.BASE64:
                if not 0 <= value <= limit - at or end + 6 * value > room:
                    break
                if operation == op.STRING:
                    end = spelling.string(out, end, data, at, at + value)
                else:
                    end = spelling.base64(out, end, data, at, at + value)
                at += value
            elif operation == op.CLOSE:
                end -= out[end - 1] == _COMMA
                out[end], end = a, end + 1
            elif operation == op.REQUIRE:
                if not a <= value <= b:
                    break
            elif operation == op.SET:
                value = a
            elif operation == op.HOLD:
                held = value
            elif operation == op.MULTIPLY_ADD:
                value += held * a
            elif operation == op.UNSCALED:
                if not 0 < value <= min(limit - at, 32):
                    break
                stop, value = at + value, -(_octet(data, at) >> 7)
                while at < stop and abs(value) < 1 << 55:
                    value, at = value << 8 | _octet(data, at), at + 1
                if at < stop:
                    break
            elif operation == op.DECIMAL:
                end = spelling.integer(out, end, held, np.int64(1))
                if value:
                    out[end] = _EXPONENT
                    end = spelling.integer(out, end + 1, -value, np.int64(1))
            elif operation == op.DATE:
                end = spelling.date(out, end, value)
            elif operation == op.IF_MORE:
                step = step if at < limit else b
            elif operation == op.IF_ITEM:
                if not counters[a]:  # a new block, whose size in bytes follows a negative count
                    value, at = _varint(data, at, limit)
                    if value & 1:
                        _, at = _varint(data, at, limit)
                    counters[a] = abs(_signed(value))
                    if not 0 <= counters[a] <= limit - at:
                        break
                step, counters[a] = step if counters[a] else b, max(counters[a] - 1, 0)
            elif operation == op.ENTER:
                if not 0 <= value <= limit - at:
                    break
                counters[a], limit = limit, at + value
            elif operation == op.LEAVE:
                if at < limit:
                    break
                limit = counters[a]
            elif operation == op.RESET:
                counters[a] = 0
            elif operation == op.ONCE and not counters[a]:
                counters[a] = 1
            elif operation == op.REWIND:
                at = spans[0, row]
            else:
                break
        marks[row] = count - first_real
        if operation != op.DONE or at < limit:
            marks[row], end, count = -1, line, first_real
        out[end], end = _NEWLINE, end + 1
    return marks, count


@compiled
def _fill(marked: Octets, numbers: Octets, starts: Ints, out: Octets) -> int:
    """Puts the members of the JSON array `numbers` in place of the marks. Returns the size."""
    at, number, end, one = np.uint64(0), np.uint64(1), np.uint64(0), np.uint64(1)
    last = np.uint64(len(numbers) - 1)
    for row in range(len(starts)):
        starts[row], octet = end, np.uint8(0)
        while octet != _NEWLINE:
            octet, at = marked[at], at + one
            if octet != _MARK:
                out[end], end = octet, end + one
                continue
            while number < last and numbers[number] != _COMMA:
                out[end], end, number = numbers[number], end + one, number + one
            number += one
    return int(np.int64(end))


def transcode(program: Program, data: bytes, starts: Ints, lengths: Ints) -> Blobs:
    """The JSON of each record in `data`, or null for one that is left to the library."""
    size, count = int(lengths.sum()), len(starts)
    # Pages that are never written cost nothing.
    room = min(_GROWTH * size + count * (len(program.text) + 2 * _ROOM), 256 << 20)
    marked, reals = np.empty(room + count + _ROOM, np.uint8), np.empty(size // 2 + 1)
    octets, spans = np.frombuffer(data, np.uint8), np.stack([starts, lengths])
    marks, used = _run(*program, octets, spans, marked, reals)
    numbers = np.frombuffer(to_json(reals[:used].tolist()), np.uint8)
    out, places = np.empty(len(marked) + len(numbers), np.uint8), np.empty(count, np.int64)
    end = _fill(marked, numbers, places, out)
    return Blobs(
        out[:end].tobytes(), places, np.where(marks < 0, -1, np.diff(places, append=end) - 1)
    )
