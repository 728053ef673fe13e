"""The stored form of the events that wait out `grace`."""

import numpy as np

from streamboot.jit import Ints
from streamboot.series import waiting
from streamboot.series.engine import Engine
from streamboot.state.names import WAITING, part_name
from streamboot.state.sections import FORMAT_VERSION, check_version, damaged
from streamboot.state.store import Store, Writes

_EVENTS_PER_RECORD = 4096  # keeps a record far below Kafka's size limit


class WaitingRecords:
    def __init__(self, prefix: bytes, engine: Engine, store: Store) -> None:
        self._prefix, self._engine, self._store = prefix, engine, store
        self._event = np.dtype([("stamps", "<i8", 3), ("values", "<f8", (engine.inputs,))])
        self._stored = engine.table.declare("stored waiting", np.int64, place="memory")

    def _names(self, key: str, events: int) -> list[bytes]:
        parts = range(-(-events // _EVENTS_PER_RECORD))
        return [part_name(self._prefix, WAITING, key, part) for part in parts]

    def deletions(self, keys: list[str], slots: Ints) -> Writes:
        stored = self._stored.rows[slots]
        rows = np.flatnonzero(stored).tolist()
        return {name: None for row in rows for name in self._names(keys[row], int(stored[row]))}

    def changes(self, keys: list[str], slots: Ints) -> Writes:
        engine, writes = self._engine, self.deletions(keys, slots)
        counts = self._stored.rows[slots] = engine.state.series["waiting"][slots]
        if not len(rows := np.flatnonzero(counts)):
            return writes
        nodes = waiting.members(engine.pool, slots[rows], int(counts.sum()))
        events = np.empty(len(nodes), self._event)
        events["stamps"], events["values"] = engine.pool.nodes[nodes, :3], engine.pool.values[nodes]
        start, version = 0, bytes([FORMAT_VERSION])
        for row, count in zip(rows.tolist(), counts[rows].tolist(), strict=True):
            end = start + count
            for name in self._names(keys[row], count):
                writes[name] = (
                    version + events[start : min(start + _EVENTS_PER_RECORD, end)].tobytes()
                )
                start += _EVENTS_PER_RECORD
            start = end
        return writes

    def load(self, keys: list[str], slots: Ints) -> None:
        engine = self._engine
        counts = self._stored.rows[slots] = engine.state.series["waiting"][slots]
        rows = np.flatnonzero(counts).tolist()
        if not (
            names := [name for row in rows for name in self._names(keys[row], int(counts[row]))]
        ):
            return
        records = [record for record in self._store.get(names) if record]
        for record in records:
            check_version(record[0])
        data = b"".join(record[1:] for record in records)
        if len(data) != counts.sum() * self._event.itemsize:
            raise damaged("some events that were waiting out grace are missing")
        events = np.frombuffer(data, self._event)
        engine.pool = engine.pool.with_room(len(events))
        owners = slots.repeat(counts)
        waiting.refill(engine.pool, owners, events["stamps"].copy(), events["values"].copy())
