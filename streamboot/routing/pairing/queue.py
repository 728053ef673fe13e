"""The events that wait for the reference to pass them.

They lie in *lots*, each sorted by when its events are due. A stored lot is never rewritten: an
index says how much of each is left, so a long wait costs a checkpoint nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from streamboot.ingest.batches import Keys
from streamboot.jit import Flags, Ints, Structs
from streamboot.series.state import NEVER
from streamboot.state.sections import FORMAT_VERSION, check_version, damaged
from streamboot.state.store import Store, Writes

WAITING = np.dtype(
    [
        ("due", "<i8"),  # it goes on once the clock is past this
        ("time", "<i8"),
        ("value", "<f8"),
        ("key", "<i8"),  # among its lot's names
        ("written", "<i8"),  # wall time of its record
        ("row", "<i8"),  # in the batch that is being applied, or -1
    ]
)

_RECORD_BYTES = 400_000  # far below Kafka's size limit
_VERSION = bytes([FORMAT_VERSION])


@dataclass
class Lot:
    names: list[str]
    events: Structs  # of WAITING
    arrived: int  # wall time of the earliest
    number: int | None = None  # of its record

    @property
    def keys(self) -> Keys:
        return Keys(self.names, self.events["key"]).select(slice(None))

    def select(self, rows: Flags | Ints | slice) -> "Lot":
        return Lot(self.names, self.events[rows], self.arrived)


def _merged(lots: Sequence[Lot]) -> Lot:
    """In order of when they are due, and then of arrival."""
    events, names = np.concatenate([lot.events for lot in lots]), dict[str, int]()
    codes = []
    for keys in (lot.keys for lot in lots):
        numbers = [names.setdefault(name, len(names)) for name in keys.names]
        codes.append(np.array(numbers, np.int64)[keys.codes])
    events["key"] = np.concatenate(codes)
    order = np.argsort(events["due"], kind="stable")
    return Lot(list(names), events.take(order), min(lot.arrived for lot in lots))


class Queue:
    def __init__(self, name: bytes, store: Store) -> None:
        self._name, self._store = name, store
        self._lots: list[Lot] = []
        self._stored: dict[int, int] = {}  # how many events are left of each lot
        if record := store.get([name])[0]:
            check_version(record[0])
            self._stored = msgspec.msgpack.decode(record[1:], type=dict[int, int])
        records = store.get(list(map(self._lot_name, self._stored)))
        for (number, left), record in zip(self._stored.items(), records, strict=True):
            if not record:
                raise damaged("some events that were waiting for the reference are missing")
            check_version(record[0])
            names, data, arrived = msgspec.msgpack.decode(record[1:])
            self._lots.append(Lot(names, np.frombuffer(data, WAITING)[-left:], arrived, number))

    def _lot_name(self, number: int) -> bytes:
        return self._name + number.to_bytes(8)

    def __len__(self) -> int:
        return sum(len(lot.events) for lot in self._lots)

    @property
    def oldest_arrival(self) -> int | None:
        return min((lot.arrived for lot in self._lots), default=None)

    def add(self, lot: Lot) -> None:
        if len(lot.events):
            self._lots.append(_merged([lot]))

    def forget_rows(self) -> None:
        """The batch of the last lot is over."""
        if self._lots and self._lots[-1].number is None:
            self._lots[-1].events["row"] = -1

    def clock_to_free(self, *, arrived_before: int) -> int:
        """The clock at which every event that has waited since then would be due."""
        old = (lot for lot in self._lots if lot.arrived < arrived_before)
        return max((int(lot.events["due"][-1]) + 1 for lot in old), default=NEVER)

    def clock_to_shrink(self, most: int) -> int:
        """NEVER, or if more than `most` wait, a clock that would leave fewer."""
        if (count := len(self)) <= most:
            return NEVER
        dues, leaving = np.concatenate([lot.events["due"] for lot in self._lots]), count - most
        leaving += most // 8  # more than needed, which spreads the cost of the search
        return int(np.partition(dues, leaving - 1)[leaving - 1]) + 1

    def take(self, clock: int) -> Lot | None:
        """Remove the events that are due before `clock`."""
        taken = []
        for lot in self._lots:
            if lot.events["due"][0] < clock:
                count = int(lot.events["due"].searchsorted(clock))
                taken.append(lot.select(slice(count)))
                lot.events = lot.events[count:]
        self._lots = [lot for lot in self._lots if len(lot.events)]
        return _merged(taken) if taken else None

    @property
    def unsaved_bytes(self) -> int:
        return sum(lot.events.nbytes for lot in self._lots if lot.number is None)

    def save(self) -> None:
        writes, number = Writes(), max(self._stored, default=0)
        if fresh := [lot for lot in self._lots if lot.number is None]:
            del self._lots[-len(fresh) :]
            whole = _merged(fresh)
            most = 1 + _RECORD_BYTES // (WAITING.itemsize + 5 + 4 * max(map(len, whole.names)))
            for start in range(0, len(whole.events), most):
                lot, number = _merged([whole.select(slice(start, start + most))]), number + 1
                record = msgspec.msgpack.encode((lot.names, lot.events.tobytes(), lot.arrived))
                writes[self._lot_name(number)], lot.number = _VERSION + record, number
                self._lots.append(lot)
        left = {lot.number or 0: len(lot.events) for lot in self._lots}
        if left != self._stored:
            writes |= dict.fromkeys(map(self._lot_name, self._stored.keys() - left.keys()))
            self._store.put(writes | {self._name: _VERSION + msgspec.msgpack.encode(left)})
            self._stored = left
