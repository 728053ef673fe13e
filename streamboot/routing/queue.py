"""The events that wait for other partitions, or for the records that they will be joined with.

They lie in *lots*, each sorted by when its events are due. A stored lot is seldom rewritten: an
index says how much of each is left, so a long wait costs a checkpoint nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Flags, Ints
from streamboot.routing.stage import Flow, Place, Relayed
from streamboot.series import FOREVER, NEVER
from streamboot.state.messages import packed, unpacked
from streamboot.state.sections import damaged
from streamboot.state.store import Store, Writes

# The columns of a lot. An event goes on once the clock is past DUE. KEY is among its lot's names.
DUE, TIME, KEY, WRITTEN, OFFSET, ORIGIN, VALUES = range(7)
_FORMAT_2 = [0, 1, 3, 4, 5, 5, 2]  # it had one value, after the time, and -1 in a last column

_RECORD_BYTES = 400_000  # far below Kafka's size limit


@dataclass
class _Lot:
    names: list[str]
    rows: Ints  # event, column
    arrived: int  # wall time of the earliest
    number: int | None = None  # of its record

    def part(self, rows: slice | Flags) -> "_Lot":
        return _Lot(self.names, self.rows[rows], self.arrived)


def _behind(rows: Ints) -> int:
    return int((rows[:, DUE] - rows[:, TIME]).max())


def _merged(lots: Sequence[_Lot], ranks: Ints | None = None) -> _Lot:
    """In order of when they are due, then of their origins' `ranks`, and then of arrival."""
    rows = np.concatenate([lot.rows for lot in lots])
    keys = Keys.joined([Keys(lot.names, lot.rows[:, KEY]).select(slice(None)) for lot in lots])
    rows[:, KEY] = keys.codes
    order = np.lexsort([rows[:, DUE]] if ranks is None else [ranks[rows[:, ORIGIN]], rows[:, DUE]])
    return _Lot(keys.names, rows.take(order, axis=0), min(lot.arrived for lot in lots))


class Queue:
    def __init__(self, name: bytes, store: Store, places: Sequence[Place]) -> None:
        self._name, self._store, self._places = name, store, places
        self._lots: list[_Lot] = []
        (record,) = store.get([name])  # how many events are left of each lot
        self._stored: dict[int, int] = unpacked(record) if record else {}
        records = store.get(list(map(self._lot_name, self._stored)))
        for (number, left), record in zip(self._stored.items(), records, strict=True):
            if not record:
                raise damaged("some events that were waiting for other partitions are missing")
            names, data, arrived, *width = unpacked(record)
            rows = np.frombuffer(data, np.int64).reshape(-1, *width or [6])[-left:]
            self._lots.append(_Lot(names, rows if width else rows[:, _FORMAT_2], arrived, number))
        self._last_arrival = min((lot.arrived for lot in self._lots), default=0)
        self.behind = max((_behind(lot.rows) for lot in self._lots), default=0)
        """The most by which an event's time has been before when it was due."""

    def _lot_name(self, number: int) -> bytes:
        return self._name + number.to_bytes(8)

    def __len__(self) -> int:
        return sum(len(lot.rows) for lot in self._lots)

    @property
    def first_due(self) -> int:
        return min((int(lot.rows[0, DUE]) for lot in self._lots), default=FOREVER)

    def due_at(self, time: int) -> int:
        return sum(int((lot.rows[:, DUE] == time).sum()) for lot in self._lots)

    def oldest_arrival(self, *, due_by: int) -> int:
        lots = (lot for lot in self._lots if int(lot.rows[0, DUE]) <= due_by)
        return min((lot.arrived for lot in lots), default=FOREVER)

    def add(self, flow: Flow) -> None:
        events, source, self._last_arrival = flow.events, flow.source, flow.arrived
        if not len(dues := events.times if flow.dues is None else flow.dues):
            return
        rows = np.empty((len(dues), VALUES + events.values.shape[1]), np.int64)
        rows[:, DUE], rows[:, TIME], rows[:, KEY] = dues, events.times, events.keys.codes
        rows[:, WRITTEN] = flow.arrived if flow.written is None else flow.written[events.rows]
        rows[:, OFFSET] = source.offsets[events.rows]
        rows[:, ORIGIN] = source.origins[events.rows] if isinstance(source, Relayed) else -1
        rows[:, VALUES:] = events.values.view(np.int64)
        order, self.behind = np.argsort(dues, kind="stable"), max(self.behind, _behind(rows))
        self._lots.append(_Lot(events.keys.names, rows.take(order, axis=0), flow.arrived))

    def clock_to_free(self, *, arrived_before: int) -> int:
        """The clock at which every event that has waited since then would be due."""
        old = (lot for lot in self._lots if lot.arrived < arrived_before)
        return max((int(lot.rows[-1, DUE]) + 1 for lot in old), default=NEVER)

    def clock_to_shrink(self, most: int) -> int:
        """NEVER, or if more than `most` wait, a clock that would leave fewer."""
        if (count := len(self)) <= most:
            return NEVER
        dues, leaving = np.concatenate([lot.rows[:, DUE] for lot in self._lots]), count - most
        leaving += most // 8  # more than needed, which spreads the cost of the search
        return int(np.partition(dues, leaving - 1)[leaving - 1]) + 1

    def take(self, clock: int, fast: Mapping[str, int], *, ties_by_origin: bool) -> Flow | None:
        """Remove the events that are due before `clock`, or before their `fast` key's own."""
        taken = []
        for lot in self._lots:
            if int(lot.rows[0, DUE]) < clock:
                count = int(lot.rows[:, DUE].searchsorted(clock))
                taken.append(lot.part(slice(count)))
                lot.rows = lot.rows[count:]
            if fast and not fast.keys().isdisjoint(lot.names):
                clocks = np.array([fast.get(name, NEVER) for name in lot.names])
                if (early := lot.rows[:, DUE] < clocks[lot.rows[:, KEY]]).any():
                    taken.append(lot.part(early))
                    lot.rows, lot.number = lot.rows[~early], None
        if not taken:
            return None
        self._lots = [lot for lot in self._lots if len(lot.rows)]
        lot = _merged(taken, self._ranks() if ties_by_origin else None)
        dues, times, codes, written, offsets, origins = np.ascontiguousarray(lot.rows[:, :VALUES].T)
        values = np.ascontiguousarray(lot.rows[:, VALUES:]).view(np.float64)
        events = Events(Keys(lot.names, codes), times, values, np.arange(len(times)))
        source = Relayed(events, offsets, origins, self._places)
        return Flow(events, source, self._last_arrival, written, dues=dues)

    def _ranks(self) -> Ints:
        """Of the origins by name, since their numbers depend on which was heard of first."""
        names = [(each.topic, each.partition) for each in self._places]
        return np.argsort(sorted(range(len(names)), key=names.__getitem__))

    @property
    def unsaved_bytes(self) -> int:
        return sum(lot.rows.nbytes for lot in self._lots if lot.number is None)

    def save(self) -> None:
        writes, number = Writes(), max(self._stored, default=0)
        runs = groupby(self._lots, key=lambda lot: lot.number is None)
        self._lots = []
        for unsaved, lots in runs:
            if not unsaved:
                self._lots += lots
                continue
            whole = _merged(list(lots))
            width = whole.rows.shape[1]
            most = 1 + _RECORD_BYTES // (8 * width + 5 + 4 * max(map(len, whole.names)))
            for start in range(0, len(whole.rows), most):
                lot, number = _merged([whole.part(slice(start, start + most))]), number + 1
                record = packed((lot.names, lot.rows.tobytes(), lot.arrived, width))
                writes[self._lot_name(number)], lot.number = record, number
                self._lots.append(lot)
        left = {lot.number or 0: len(lot.rows) for lot in self._lots}
        if left != self._stored:
            writes |= dict.fromkeys(map(self._lot_name, self._stored.keys() - left.keys()))
            self._store.put(writes | {self._name: packed(left)})
            self._stored = left
