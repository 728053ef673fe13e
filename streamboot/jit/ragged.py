"""Columns of byte strings, cut and joined with no Python object for each string."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from streamboot.jit import Ints, Octets, Structs, compiled, instruction, shortcut


class Ragged(NamedTuple):
    """String i is `lengths[i]` bytes of `data`, from `starts[i]`."""

    data: Octets
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> "Ragged":
        lengths = np.fromiter(map(len, strings), np.int64, len(strings))
        return cls(_octets(b"".join(strings)), np.cumsum(lengths) - lengths, lengths)

    @classmethod
    def of_lines(cls, text: bytes) -> "Ragged":
        """Each line of the text, without the newline that must end it."""
        data = _octets(text)
        (ends,) = (data == 10).nonzero()
        starts = np.zeros(len(ends), np.int64)
        starts[1:] = ends[:-1] + 1
        return cls(data, starts, ends - starts)

    @classmethod
    def of_rows(cls, array: Structs) -> "Ragged":
        """The bytes of each row of an array."""
        data, count = np.ascontiguousarray(array).reshape(-1).view(np.uint8), len(array)
        width = len(data) // max(count, 1)
        return cls(data, np.arange(count) * width, np.full(count, width))

    def select(self, rows: Structs) -> "Ragged":
        return Ragged(self.data, self.starts[rows], self.lengths[rows])

    def tolist(self) -> list[bytes]:
        data, ends = self.data.tobytes(), self.starts + self.lengths
        return [data[a:b] for a, b in zip(self.starts.tolist(), ends.tolist(), strict=True)]

    def copy_to(self, target: Octets, places: Ints, prefix: bytes = b"") -> None:
        """Write the prefix and each string at its place, and move the places past them."""
        starts, lengths = np.ascontiguousarray(self.starts), np.ascontiguousarray(self.lengths)
        _copy(target, places, _octets(prefix), self.data, starts, lengths)


def _octets(text: bytes) -> Octets:
    """Writable, as numba would compile a kernel again for a read-only array."""
    return np.frombuffer(bytearray(text), np.uint8)


def _memcpy(_: Any, source: Any, start: Any, size: Any, target: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def address(kind: Any, array: Any, index: Any) -> Any:
            assert kind.dtype == types.uint8 and kind.layout == "C"
            return builder.gep(context.make_array(kind)(context, builder, array).data, [index])

        into, out_of = address(target, *given[3:]), address(source, *given[:2])
        cgutils.raw_memcpy(builder, into, out_of, given[2], 1)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp), build


@instruction(_memcpy)
def _copy_unchecked(source: Octets, start: int, size: int, target: Octets, at: int) -> None:
    target[at : at + size] = source[start : start + size]


@compiled
def copy_bytes(source: Octets, start: int, size: int, target: Octets, at: int) -> int:
    """Returns the place after the copy. On short strings a loop takes twice as long as this."""
    if size <= 0:
        return at
    for step in (0, size - 1):  # so that NUMBA_BOUNDSCHECK sees both ends
        target[np.uint64(at + step)] = source[np.uint64(start + step)]
    _copy_unchecked(source, start, size, target, at)
    return at + size


@compiled
def _copy(
    target: Octets, places: Ints, prefix: Octets, data: Octets, starts: Ints, lengths: Ints
) -> None:
    for row in range(len(places)):
        place = copy_bytes(prefix, 0, len(prefix), target, places[row])
        places[row] = copy_bytes(data, starts[row], lengths[row], target, place)


@shortcut(_copy)
def _copy_by_slices(
    target: Octets, places: Ints, prefix: Octets, data: Octets, starts: Ints, lengths: Ints
) -> None:
    into, head = target.data, prefix.tobytes()
    for place, start, length in np.column_stack([places, starts, lengths]).tolist():
        into[place : place + len(head) + length] = head + data.data[start : start + length]
    places += len(head) + lengths


def joined(count: int, parts: Sequence[Ragged | bytes]) -> Ragged:
    """For each of `count` rows, its parts end to end. Plain bytes are the same in every row."""
    lengths = np.full(count, sum(len(part) for part in parts if isinstance(part, bytes)), np.int64)
    for part in parts:
        if not isinstance(part, bytes):
            lengths += part.lengths
    starts, data = np.cumsum(lengths) - lengths, np.empty(lengths.sum(), np.uint8)
    places, prefix, nothing = starts.copy(), b"", np.zeros(count, np.int64)
    for part in (*parts, Ragged(data, nothing, nothing)):
        if isinstance(part, bytes):
            prefix += part
        else:
            part.copy_to(data, places, prefix)
            prefix = b""
    return Ragged(data, starts, lengths)
