"""The recent records of every key on one side of a join, for looking up as of a time.

In memory they lie in a few *runs*, each sorted by key and time and at most half the size of the one
before. So a batch costs time in proportion to its own size, however many keys or records there
are. In the store they lie in the order of their arrival, and a checkpoint adds only the new ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamboot.ingest.batches import Keys
from streamboot.jit import Flags, Floats, Ints
from streamboot.series import NEVER
from streamboot.settings.units import SECOND
from streamboot.state.messages import packed, unpacked
from streamboot.state.sections import damaged
from streamboot.state.store import Store, Writes

_BYTES_FOR_EACH = 256  # of a partition's memory, for one record kept and one event that waits
_FEWEST_KEPT = 100_000
_RECORD_BYTES = 400_000  # far below Kafka's size limit
_SMALL_PART = 512  # records: a last part with fewer is rewritten, and not followed by another
_LOW_BITS, _HIGH_BITS = 52, 12
_STALE, _FEWEST_PAUSES, _PAUSES = 5, 8, 32  # see `History.stale`


def limit_for(memory: int) -> int:
    """How many records a partition keeps of a join, and how many events may wait."""
    return max(memory // _BYTES_FOR_EACH, _FEWEST_KEPT)


class Records(NamedTuple):
    keys: Keys
    times: Ints
    values: Floats  # record, column

    def part(self, rows: slice) -> "Records":
        return Records(self.keys.select(rows), self.times[rows], self.values[rows])


def _joined(parts: Sequence[Records]) -> Records:
    keys, times, values = zip(*parts, strict=True)
    return Records(Keys.joined(keys), np.concatenate(times), np.concatenate(values))


def _order_of(keys: Ints, times: Ints) -> NDArray[np.complex128]:
    """A key's number and a time, exactly, as one number. NumPy sorts complex ones by both parts."""
    order = np.empty(len(keys), np.complex128)
    order.real = (keys << _HIGH_BITS) + (times >> _LOW_BITS) + (1 << _HIGH_BITS - 1)
    order.imag = times & (1 << _LOW_BITS) - 1
    return order


def _keys_and_times(order: NDArray[np.complex128]) -> tuple[Ints, Ints]:
    keys, high = np.divmod(order.real.astype(np.int64), 1 << _HIGH_BITS)
    return keys, (high - (1 << _HIGH_BITS - 1) << _LOW_BITS) + order.imag.astype(np.int64)


def _by_key(keys: Ints) -> Ints:
    """A quick and stable order, which is nearly that of keys and times: 16 bits sort by radix."""
    return np.argsort(keys.astype(np.uint16), kind="stable")


class _Run(NamedTuple):
    order: NDArray[np.complex128]
    values: Floats


def _sorted(*runs: _Run) -> _Run:
    """Records with one key and time stay in the order of their arrival."""
    order, values = map(np.concatenate, zip(*runs, strict=True))
    rows = np.argsort(order, kind="stable")
    return _Run(order[rows], values.take(rows, axis=0))


class _Index(msgspec.Struct, array_like=True, frozen=True):
    first: int = 0  # format 2 alone: it held one key, and numbered its values from the first ever
    end: int = 0
    parts: int = 0
    known_from: int = NEVER


class Match(NamedTuple):
    """For each event. The times and values mean nothing where none was found."""

    found: Flags
    times: Ints
    values: Floats


def _last_of_keys(keys: Ints, times: Ints, most: int) -> Ints:
    """Among sorted records, those that `stale` reads: of the newest keys, if over `most`."""
    ends = np.diff(keys, append=-1) != 0
    rows = np.flatnonzero(ends | (np.diff(times // SECOND, append=0) != 0))
    lasts = np.flatnonzero(ends[rows])
    own_last = lasts[lasts.searchsorted(np.arange(len(rows)))]
    read = np.flatnonzero(own_last - np.arange(len(rows)) <= _PAUSES)
    newest_first = np.lexsort((read, times[rows[own_last[read]]]))[::-1]
    return np.asarray(rows[read[newest_first[:most]]])


class History:
    """Past `most` records it keeps the `fewest` newest, those still needed, and the last few of
    each key, up to `most` of those.
    """

    def __init__(self, name: bytes, store: Store, width: int, fewest: int, most: int) -> None:
        self._name, self._store, self._width = name, store, width
        self._fewest, self._most = fewest, most
        self._numbers: dict[str, int] = {}
        self._runs: list[_Run] = []
        self.newest, self._kept, (record,) = NEVER, 0, store.get([name])
        self._index: _Index = unpacked(record, _Index) if record else _Index()
        self.known_from = self._index.known_from
        """Before this time, a key's record may have been forgotten."""
        self._unsaved: list[Records] = []
        self._parts = self._index.parts  # that will stay as they are
        self._obsolete = range(0)
        for number in range(self._parts):
            keys, codes, times, values = unpacked(self._read(number))
            columns = np.frombuffer(codes, "<i4").astype(np.int64), np.frombuffer(times, np.int64)
            values = np.frombuffer(values).reshape(-1, width)
            self._insert(Records(Keys(keys, columns[0]), columns[1], values))
        self._open: Records | None = None  # the last part, if it is small
        if self._index.end:
            self._convert_format_2()

    def _read(self, number: int) -> bytes:
        if not (record := self._store.get([self._name + number.to_bytes(8)])[0]):
            raise damaged("some records that were kept for a join are missing")
        return record

    def _convert_format_2(self) -> None:
        self._obsolete = range(self._index.first, self._index.end, 512)
        parts = (np.frombuffer(self._read(n)[1:], np.int64) for n in self._obsolete)
        times, bits = np.hstack([part.reshape(2, -1) for part in parts])
        self.add(Records(Keys([""], np.zeros_like(times)), times, bits.view(np.float64)[:, None]))
        self.known_from = int(times[0]) if self._index.first else NEVER

    def __len__(self) -> int:
        return sum(len(run.order) for run in self._runs)

    def add(self, records: Records) -> None:
        """If a key has several records with one time, the last to arrive is the match."""
        if len(records.times):
            self._insert(records)
            self._unsaved.append(records)

    def _insert(self, records: Records) -> None:
        numbers, runs = self._numbers, self._runs
        known = np.array([numbers.setdefault(name, len(numbers)) for name in records.keys.names])
        rows = _by_key(keys := known[records.keys.codes])
        order = _order_of(keys[rows], records.times[rows])
        runs.append(_sorted(_Run(order, records.values.take(rows, axis=0))))
        while len(runs) > 1 and len(runs[-2].order) < 2 * len(runs[-1].order):
            runs[-2:] = [_sorted(*runs[-2:])]
        self.newest = max(self.newest, int(records.times.max()))

    def last_at(self, keys: Keys, times: Ints) -> Match:
        """Each key's last record at or before each time."""
        numbers = np.array([self._numbers.get(name, -1) for name in keys.names])[keys.codes]
        wanted, best = _order_of(numbers, times), _order_of(numbers - 1, times)
        turns = _by_key(numbers)  # searches that go one way stay in the cache
        ascending, values = wanted[turns], np.full((len(times), self._width), np.nan)
        for run in self._runs:
            rows = np.empty_like(turns)
            rows[turns] = run.order.searchsorted(ascending, "right") - 1
            better = np.flatnonzero((rows >= 0) & (run.order[rows] >= best))
            best[better], values[better] = run.order[rows[better]], run.values[rows[better]]
        owners, found_times = _keys_and_times(best)
        return Match(owners == numbers, found_times, values)

    def stale(self, keys: Keys, times: Ints, match: Match) -> Flags:
        """Which matches are five times as old as their key's longest recent pause.

        Its records are taken one to a second, so that a burst does not count as a habit. A key
        that has written only a few times, as in a table of customers, is never stale.
        """
        stale = np.zeros(len(times), np.bool_)
        rows = np.flatnonzero(match.found & (match.times < times - _STALE * SECOND))
        last, short = match.times[rows], (times[rows] - match.times[rows]) // _STALE
        for pauses in range(_PAUSES):
            if not len(rows):
                break
            found, earlier, _ = self.last_at(keys.select(rows), last // SECOND * SECOND - 1)
            stale[rows[~found]] = pauses >= _FEWEST_PAUSES
            busy = found & (earlier > last - short)
            rows, last, short = rows[busy], earlier[busy], short[busy]
        stale[rows] = True
        return stale

    def trim(self, needed_from: int, within: int | None) -> None:
        """No event that waits will look before `needed_from`, or further back than `within`."""
        if len(self) <= max(self._most, self._kept * 3 // 2):
            return
        self._runs = [whole := _sorted(*self._runs)]
        keys, times = _keys_and_times(whole.order)
        spare = len(times) - self._fewest - 1
        horizon = max(min(int(np.partition(times, spare)[spare]), needed_from), self.known_from)
        kept = times > horizon
        recent = times >= (NEVER if within is None else max(horizon - within, NEVER))
        old = np.flatnonzero(~kept & recent)
        kept[old[_last_of_keys(keys[old], times[old], self._most)]] = True
        self._kept = int(kept.sum())
        if self._kept > len(kept) * 7 // 8:  # too little gain for storing the rest again
            self._kept = len(kept)
            return
        left = Keys(list(self._numbers), keys).select(kept)
        self._numbers = dict(zip(left.names, range(len(left.names)), strict=True))
        records = Records(left, times[kept], whole.values[kept])
        self._runs = [_Run(_order_of(left.codes, records.times), records.values)]
        self._unsaved, self._open, self._parts, self.known_from = [records], None, 0, horizon

    @property
    def unsaved_bytes(self) -> int:
        return (12 + 8 * self._width) * sum(len(each.times) for each in self._unsaved)

    def save(self) -> None:
        if not self._unsaved:
            return
        if self._open is not None:
            self._unsaved, self._parts = [self._open, *self._unsaved], self._parts - 1
        records, self._unsaved = _joined(self._unsaved), []
        gone = (*self._obsolete, *range(self._parts, self._index.parts))
        writes = Writes.fromkeys(self._name + number.to_bytes(8) for number in gone)
        longest = max(map(len, records.keys.names), default=0)
        most = 1 + _RECORD_BYTES // (17 + 8 * self._width + 4 * longest)
        self._open = None
        for start in range(0, len(records.times), most):
            keys, times, values = part = records.part(slice(start, start + most))
            columns = (each.tobytes() for each in (keys.codes.astype("<i4"), times, values))
            record = packed((keys.names, *columns))
            writes[self._name + self._parts.to_bytes(8)], self._parts = record, self._parts + 1
            self._open = _joined([part]) if len(times) < _SMALL_PART else None
        self._index, self._obsolete = _Index(0, 0, self._parts, self.known_from), range(0)
        self._store.put(writes | {self._name: packed(self._index)})
