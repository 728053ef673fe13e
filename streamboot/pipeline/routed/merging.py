"""The receiving side of `repartition`: records from every origin, merged in time order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from streamboot.ingest.batches import Batch, Events, Keys, Reject
from streamboot.jit import Flags, Ints
from streamboot.pipeline.messages import encode
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.routed.pairing import is_reference
from streamboot.pipeline.summaries import Source
from streamboot.routing.records import INDEX_BITS, RepartitionRecord, records_in
from streamboot.series.state import NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.names import monitor_prefix
from streamboot.state.sections import FORMAT_VERSION, check_version
from streamboot.state.store import Store, Writes


class _Origin(msgspec.Struct, array_like=True):
    serial: int = -1  # of the last event applied
    progress: int = NEVER
    promised: int = NEVER  # the progress it is granted if it is still idle at its next word
    quiet_until: int | None = None
    catching_up: bool = False
    history_until: int = NEVER  # the newest event time among the old records that it has sent


def _reset_key(monitor: str) -> bytes:
    """Where format 1 noted a reset, as the serial that each origin had reached."""
    return b"\0reset\0" + monitor.encode()


def _start_key(monitor: str) -> bytes:
    """Outside the monitor's own prefix, as it outlives the monitor's state."""
    return b"\0start\0" + monitor.encode()


def _encoded(origins: list[_Origin]) -> bytes:
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(origins)


def ignoring_earlier_records(monitor: str, offset: int) -> Writes:
    """State that makes a receiver drop all that was routed to it before an offset of its own."""
    return {
        _start_key(monitor): bytes([FORMAT_VERSION]) + b"%d" % offset,
        _reset_key(monitor): None,
    }


@dataclass
class _Delivered(Batch):
    """Routed events, standing in for the records that they came from."""

    events: Events
    offsets: Ints
    origins: Ints
    written: Ints

    def raw(self, row: int) -> bytes:
        keys, times, values, _ = self.events
        return encode({"key": keys[row], "time": int(times[row]), "values": values[row].tolist()})

    def reject(self, row: int, reason: str, detail: str) -> Reject:
        return super().reject(row, reason, detail)._replace(partition=int(self.origins[row]))


class MergingPipeline(Pipeline):
    """A pipeline that reads a repartition topic."""

    def __init__(
        self, monitors: Sequence[MonitorSettings], store: Store, budget: Budget, count: int
    ) -> None:
        super().__init__(monitors, store, budget)
        self._store, self._events_per_record = store, 1000
        self._names = [monitor_prefix(settings.name) + b"o" for settings in monitors]
        self._partition = 0
        self._stored = store.get(self._names)
        self._origins = []
        names = [settings.name for settings in monitors]
        starts = store.get(list(map(_start_key, names)))
        self._starts = {n: int(at[1:]) if at else 0 for n, at in zip(names, starts, strict=True)}
        resets = store.get([_reset_key(settings.name) for settings in monitors])
        for own, reset in zip(self._stored, resets, strict=True):
            origins = []
            if record := own or reset:
                check_version(record[0])
                origins = msgspec.msgpack.decode(record[1:], type=list[_Origin])
            self._origins.append(origins + [_Origin() for _ in range(len(origins), count)])

    def locate(self, source: Source | None) -> None:
        super().locate(source)
        self._partition = source.partition if source else 0

    def _copies(self, events: Events, settings: MonitorSettings) -> Flags:
        """Every partition receives the reference's events, and only the first accounts for them."""
        return is_reference(events, settings) & (self._partition > 0)

    def _apply(
        self, batch: Batch, now: int, written: Ints | None, skipped: Collection[str]
    ) -> None:
        sent_at = now if written is None else int(written.max())
        records = list(records_in(batch))
        if any(record.origin >= len(self._origins[0]) for _, record in records):
            raise ConnectionError("the topic has gained partitions")
        self._events_per_record = 1 + sum(len(each.keys) for _, each in records) // (
            len(batch) or 1
        )
        for intake, monitor, origins in zip(
            self.intakes, self.monitors, self._origins, strict=True
        ):
            if (name := monitor.settings.name) in skipped:
                continue
            own = [
                each for at, each in records if each.monitor == name and at >= self._starts[name]
            ]
            # As it was before these records: a later one would pass over the earlier of them.
            input_watermark = min(origin.progress for origin in origins)
            delivered = _fresh_events(own, origins, sent_at)
            monitor.catching_up = written is not None or _awaits_history(origins)
            if delivered:
                ages = delivered.written if monitor.catching_up else None
                copies = self._copies(delivered.events, monitor.settings)
                intake.tally.used += len(delivered) - int(copies.sum())
                refusals = monitor.update(delivered.events, now, input_watermark, ages)
                counted = np.append(~copies, True)  # row -1 is of an earlier batch
                refusals = [r._replace(rows=r.rows[counted[r.rows]]) for r in refusals]
                intake.refuse(refusals, (delivered, delivered.events))
            for record in own:
                _hear(origins, record)
            intake.refuse(monitor.release(min(origin.progress for origin in origins)))

    @property
    def max_records(self) -> int:
        return 1 + super().max_records // self._events_per_record

    def input_watermarks(self) -> dict[str, int]:
        """By monitor, the event time that every origin has reached."""
        return {
            monitor.settings.name: min(origin.progress for origin in origins)
            for monitor, origins in zip(self.monitors, self._origins, strict=True)
        }

    def awaits_history(self, at: int) -> bool:
        return _awaits_history(self._origins[at])

    def quiet_until(self, at: int, own: int | None) -> int | None:
        marks = [own, *(origin.quiet_until for origin in self._origins[at])]
        return None if None in marks else min(filter(None, marks))

    def save(self, *, everything: bool = False) -> None:
        super().save(everything=everything)
        for at, origins in enumerate(self._origins):
            record = _encoded(origins)
            if record != self._stored[at]:
                self._stored[at] = record
                self._store.put({self._names[at]: record})


def _awaits_history(origins: list[_Origin]) -> bool:
    """Whether an origin is reading old records, or some of those still wait for other origins."""
    reached = min(origin.progress for origin in origins)
    return any(origin.catching_up or origin.history_until > reached for origin in origins)


def _hear(origins: list[_Origin], record: RepartitionRecord) -> None:
    origin = origins[record.origin]
    origin.progress = max(
        origin.progress, record.progress, origin.promised if record.idle else NEVER
    )
    origin.promised = max(each.progress for each in origins)
    origin.quiet_until = record.quiet_until or origin.quiet_until
    origin.catching_up = record.catching_up


def _fresh_events(
    records: list[RepartitionRecord], origins: list[_Origin], sent_at: int
) -> _Delivered | None:
    """The records' events, less those that an origin sent again after a restart."""
    keys: list[str] = []
    columns = []
    for record in records:
        serials, origin = np.frombuffer(record.serials, np.int64), origins[record.origin]
        start = int(np.searchsorted(serials, origin.serial, side="right"))
        if start < len(serials):
            origin.serial = int(serials[-1])
            keys += record.keys[start:]
            times = np.frombuffer(record.times, np.int64)
            values = np.frombuffer(record.values).reshape(len(serials), -1)
            whose = np.full(len(serials), record.origin)
            written = np.full(len(serials), sent_at)
            if record.written:
                written, origin.catching_up = np.frombuffer(record.written, np.int64), True
                origin.history_until = max(origin.history_until, int(times.max()))
            columns.append([column[start:] for column in (times, values, serials, whose, written)])
    if not keys:
        return None
    times, values, serials, whose, written = map(np.concatenate, zip(*columns, strict=True))
    return _Delivered(
        Events(Keys.of(keys), times, values, np.arange(len(keys))),
        serials >> INDEX_BITS,
        whose,
        written,
    )
