"""Columns of byte strings, cut and joined with no Python object for each string."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamboot.jit import Ints, Octets, Structs, compiled, shortcut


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


@compiled
def _copy(
    target: Octets, places: Ints, prefix: Octets, data: Octets, starts: Ints, lengths: Ints
) -> None:
    for row in range(len(places)):
        # Unsigned, so that there is no test for a negative index to keep the loops scalar.
        place, start, length = np.uint64(places[row]), np.uint64(starts[row]), lengths[row]
        for at in range(len(prefix)):
            target[place + np.uint64(at)] = prefix[at]
        place += np.uint64(len(prefix))
        for at in range(length):
            target[place + np.uint64(at)] = data[start + np.uint64(at)]
        places[row] += len(prefix) + length


@shortcut(_copy)
def _copy_by_slices(
    target: Octets, places: Ints, prefix: Octets, data: Octets, starts: Ints, lengths: Ints
) -> None:
    into, head = target.data, prefix.tobytes()
    for place, start, length in np.column_stack([places, starts, lengths]).tolist():
        into[place : place + len(head) + length] = head + data.data[start : start + max(length, 0)]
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
