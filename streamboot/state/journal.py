"""The events that stored series do not have yet.

Most events change a series by a few bytes, and cause nothing that must be published exactly once.
A checkpoint therefore stores those events, and not their series. Recovery applies them again.
Each batch has a serial number, and each series notes the last that it was given.
"""

import time
from collections.abc import Iterator
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import msgspec
import numpy as np

from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Floats, Ints
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import JOURNAL, monitor_prefix
from streamboot.state.sections import FORMAT_VERSION, damaged
from streamboot.state.store import Store, Writes
from streamboot.state.table import Table

_PART_BYTES = 400_000  # far below Kafka's size limit


class Stamp(NamedTuple):
    """A batch's serial number, and the clocks that it was applied with."""

    serial: int
    now: int
    input_watermark: int
    quiet_until: int = 0


class _Applied(NamedTuple):
    stamp: Stamp
    slots: Ints
    times: Ints
    values: Floats


class _Index(msgspec.Struct, array_like=True, frozen=True):
    serial: int = 0
    parts: int = 0


class _Part(msgspec.Struct, array_like=True):
    batches: list[tuple[Stamp, int]]  # each with its number of events
    keys: list[str]
    columns: list[bytes]  # of key numbers, steps in time, and values


def _shuffled(column: Ints | Floats) -> bytes:
    """The first byte of every number, then the second and so on, which compresses far better."""
    return np.ascontiguousarray(column).reshape(-1, 1).view(np.uint8).T.tobytes()


def _unshuffled(data: bytes) -> Ints:
    return np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view(np.int64).ravel()


def mend_journal(monitor: str, store: Store) -> None:
    """After the oldest records were deleted. A key that is left was saved after those parts."""
    name = monitor_prefix(monitor) + JOURNAL
    if index := store.get([name])[0]:
        count = unpacked(index, _Index).parts
        names, blank = [name + n.to_bytes(4) for n in range(count)], bytes([FORMAT_VERSION])
        store.put({each: blank for each in names if not store.get([each])[0]})
    else:  # its serials must go on from above those of the keys
        store.put({name: packed(_Index(time.time_ns() // 1000))})


class Journal:
    def __init__(self, monitor: str, table: Table, store: Store) -> None:
        self._name, self._keys, self._store = monitor_prefix(monitor) + JOURNAL, table.keys, store
        self.serials = table.declare("serial", np.int64)
        self._saved_serials = table.declare("saved serial", np.int64, place="memory")
        (record,) = store.get([self._name])
        self._index = unpacked(record, _Index) if record else _Index()
        self._serial, self._parts = self._index.serial, self._index.parts
        self._pending: list[_Applied] = []
        self._stored_bytes = self.pending_bytes = 0

    @property
    def nbytes(self) -> int:
        return self._stored_bytes + self.pending_bytes

    def _part_name(self, number: int) -> bytes:
        return self._name + number.to_bytes(4)

    def stamp(self, now: int, input_watermark: int, quiet_until: int) -> Stamp:
        self._serial += 1
        return Stamp(self._serial, now, input_watermark, quiet_until)

    def add(self, stamp: Stamp, slots: Ints, times: Ints, values: Floats) -> None:
        self._pending.append(_Applied(stamp, slots, times, values))
        self.pending_bytes += slots.nbytes + times.nbytes + values.nbytes

    def leave_out(self, slots: Ints) -> None:
        """The events so far of these slots are stored with their series, or gone with them."""
        self._saved_serials.rows[slots] = self._serial

    def discard_pending(self) -> None:
        """The caller must save every series that has changed, and then `clear`."""
        self._pending, self.pending_bytes = [], 0

    def clear(self) -> None:
        self._store.put(dict.fromkeys(map(self._part_name, range(self._parts))))
        self._parts = self._stored_bytes = 0
        self.discard_pending()

    def save(self) -> None:
        writes = Writes()
        for part in self._pending_parts():
            writes[self._part_name(self._parts)] = record = packed(part)
            self._parts, self._stored_bytes = self._parts + 1, self._stored_bytes + len(record)
        self.discard_pending()
        if (index := _Index(self._serial, self._parts)) != self._index:
            self._index, writes[self._name] = index, packed(index)
        self._store.put(writes)

    def _pending_parts(self) -> Iterator[_Part]:
        if not self._pending:
            return
        stamps, *columns = zip(*self._pending, strict=True)
        slots, times, values = map(np.concatenate, columns)
        batches = np.arange(len(stamps)).repeat(list(map(len, columns[0])))
        serials = np.array([stamp.serial for stamp in stamps])[batches]
        if not len(rows := np.flatnonzero(self._saved_serials.rows[slots] < serials)):
            return
        keys = self._keys.rows
        longest = max(map(len, keys[np.flatnonzero(np.bincount(slots[rows]))].tolist()))
        most = 1 + _PART_BYTES // (16 + values[0].nbytes + 4 * longest + 40)
        for start in range(0, len(rows), most):
            some = rows[start : start + most]
            used, sizes = np.bincount(slots[some]) > 0, np.bincount(batches[some])
            distinct, codes = np.flatnonzero(used), (np.cumsum(used) - 1)[slots[some]]
            yield _Part(
                [(stamps[n], size) for n, size in enumerate(sizes.tolist()) if size],
                keys[distinct].tolist(),
                list(map(_shuffled, (codes, np.diff(times[some], prepend=0), values[some]))),
            )

    def stored(self) -> Iterator[tuple[Stamp, Events]]:
        """The stored batches, in order."""
        for stamp, pieces in groupby(self._stored_pieces(), itemgetter(0)):
            keys, *columns = zip(*(events for _, events in pieces), strict=True)
            joined = keys[0] if len(keys) == 1 else Keys.of(list(chain.from_iterable(keys)))
            yield stamp, Events(joined, *map(np.concatenate, columns))

    def _stored_pieces(self) -> Iterator[tuple[Stamp, Events]]:
        for number in range(self._parts):
            if not (record := self._store.get([self._part_name(number)])[0]):
                raise damaged("a part of the journal is missing")
            if len(record) == 1:
                continue
            self._stored_bytes += len(record)
            part = unpacked(record, _Part)
            codes, steps, bits = map(_unshuffled, part.columns)
            keys, times = Keys(part.keys, codes), np.cumsum(steps)
            values = bits.view(np.float64).reshape(len(codes), -1)
            bounds = pairwise(np.cumsum([0, *(count for _, count in part.batches)]))
            for (stamp, _), (start, end) in zip(part.batches, bounds, strict=True):
                rows = np.arange(start, end)
                yield stamp, Events(keys.select(rows), times[rows], values[rows], rows)
