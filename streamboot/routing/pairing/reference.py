"""The recent values of the reference key, in time order."""

import msgspec
import numpy as np

from streamboot.jit import Floats, Ints
from streamboot.series.state import NEVER
from streamboot.state.sections import FORMAT_VERSION, check_version, damaged
from streamboot.state.store import Store, Writes

_PART = 512  # values in a record; a checkpoint rewrites the last


class _Index(msgspec.Struct, array_like=True, frozen=True):
    """Values are numbered from the first that ever came."""

    first: int = 0
    end: int = 0


class Reference:
    """At least `kept` values behind the clock stay, for keys that run behind the reference."""

    def __init__(self, name: bytes, store: Store, kept: int) -> None:
        self._name, self._store, self._kept = name, store, kept
        self._stored = _Index()
        if record := store.get([name])[0]:
            check_version(record[0])
            self._stored = msgspec.msgpack.decode(record[1:], type=_Index)
        self._first, self._unsaved_from = self._stored.first, self._stored.end
        self._count = self._stored.end - self._first
        parts = []
        for part in store.get(list(self._part_names(self._first, self._stored.end))):
            if not part:
                raise damaged("some values of the reference are missing")
            check_version(part[0])
            parts.append(np.frombuffer(part, np.int64, offset=1).reshape(2, -1))
        self._columns = np.hstack([np.empty((2, 0), np.int64), *parts])  # times, and values' bits

    def __len__(self) -> int:
        return self._count

    @property
    def times(self) -> Ints:
        return self._columns[0, : self._count]

    @property
    def values(self) -> Floats:
        return self._columns[1, : self._count].view(np.float64)

    @property
    def newest(self) -> int:
        return int(self.times[-1]) if self._count else NEVER

    @property
    def known_from(self) -> int:
        """Before this time its value has been forgotten."""
        return int(self.times[0]) if self._first else NEVER

    def add(self, times: Ints, values: Floats) -> None:
        """Of values with one time, the last to arrive stands."""
        if not len(times):
            return
        start, end = int(self.times.searchsorted(times.min(), "right")), self._count + len(times)
        if end > self._columns.shape[1]:
            self._columns = np.pad(self._columns[:, : self._count], ((0, 0), (0, end)))
        self._columns[:, self._count : end] = times, values.view(np.int64)
        moved = self._columns[:, start:end]
        moved[:] = moved[:, np.argsort(moved[0], kind="stable")]
        self._count, self._unsaved_from = end, min(self._unsaved_from, self._first + start)

    def rows_at(self, times: Ints) -> Ints:
        """The row of the last value at or before each time, or -1."""
        return self.times.searchsorted(times, "right") - 1

    def trim(self, clock: int) -> None:
        spare = max(int(self.times.searchsorted(clock)) - self._kept, 0) // _PART * _PART
        self._columns = self._columns[:, spare:]
        self._first, self._count = self._first + spare, self._count - spare

    def _part_names(self, start: int, end: int) -> dict[bytes, int]:
        """The records that hold the values with these numbers, each with its first."""
        firsts = range(start // _PART * _PART, end, _PART) if start < end else ()
        return {self._name + first.to_bytes(8): first for first in firsts}

    @property
    def unsaved_bytes(self) -> int:
        return 16 * min(self._first + self._count - self._unsaved_from, self._count)

    def save(self) -> None:
        index, stored = _Index(self._first, self._first + self._count), self._stored
        if index == stored:
            return
        version, columns = bytes([FORMAT_VERSION]), self._columns[:, : self._count]
        writes = Writes.fromkeys(self._part_names(stored.first, min(index.first, stored.end)))
        for name, first in self._part_names(
            max(self._unsaved_from, index.first), index.end
        ).items():
            writes[name] = version + columns[:, first - index.first :][:, :_PART].tobytes()
        self._store.put(writes | {self._name: version + msgspec.msgpack.encode(index)})
        self._stored, self._unsaved_from = index, index.end
