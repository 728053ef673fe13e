"""`repartition`: regrouping a topic's events by series, and merging them again in time order.

Each source partition, an *origin*, sends parcels of compact events to the partition that owns
their key. Every parcel also says how far its origin has got, so that a receiver can hold events
back until all origins have passed them: a backlog read unevenly makes nothing late.
"""

import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from streamboot.arrays import Ints
from streamboot.errors import StateError
from streamboot.ingest.batches import Batch, Events, Reject
from streamboot.pipeline.encoding import FORMAT_VERSION, check_version, monitor_prefix
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.manifest import stored_keys, write_manifest
from streamboot.pipeline.messages import Output, Source, encode
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.state import NEVER
from streamboot.pipeline.store import Store, Writes
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns

_INDEX_BITS = 20  # an event's serial is its record's offset, then its place in the record
_PARCEL_BYTES = 400_000
_HEARTBEAT = 2 * SECOND
_MOST_AHEAD = 500_000  # events that one origin may make the receivers hold back


class Parcel(msgspec.Struct, array_like=True):
    """One message of the repartition topic, in MessagePack after a version byte."""

    monitor: str
    origin: int
    keys: list[str] = []
    serials: bytes = b""
    times: bytes = b""
    values: bytes = b""
    progress: int = NEVER  # the origin's newest event time
    quiet_until: int | None = None  # wall time at which the origin had nothing left to read
    idle: bool = False

    def encoded(self) -> bytes:
        return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(self)


class Router:
    """The sending side, for one monitor on one origin."""

    def __init__(
        self, settings: MonitorSettings, store: Store, output: Output, origin: int, count: int
    ) -> None:
        self.name, self._origin, self._count = settings.name, origin, count
        self._store, self._output = store, output
        # Changed settings must be refused here too, before events of a new meaning are sent.
        self._has_manifest = stored_keys(store, settings) > 0
        self._ahead = deque[tuple[int, int]]()  # by batch: its median time, and its events
        self._events_ahead = 0
        self.intake = Intake(settings, output)
        self._idle_after = duration_ns(settings.idle_after)
        self.progress = NEVER
        self._announced_at = self._active_at = 0

    def apply(self, batch: Batch, now: int) -> None:
        events = self.intake.events(batch, now)
        self.intake.tally.used -= len(events.keys)  # the receiver counts them
        if not events.keys:
            return
        if not self._has_manifest:
            write_manifest(self._store, self.intake.settings, 1)
            self._has_manifest = True
        middle = len(events.keys) // 2  # one wild timestamp must not hold the origin up
        self._ahead.append((int(np.partition(events.times, middle)[middle]), len(events.keys)))
        self._events_ahead += len(events.keys)
        self.progress, self._active_at = max(self.progress, int(events.times.max())), now
        places = np.arange(len(events.rows)) - np.searchsorted(events.rows, events.rows)
        serials = batch.offsets[events.rows] << _INDEX_BITS | places
        homes = {key: zlib.crc32(key.encode()) % self._count for key in set(events.keys)}
        targets = np.fromiter(map(homes.__getitem__, events.keys), np.int64)
        most = 1 + _PARCEL_BYTES // (40 + 4 * max(map(len, homes)))
        for target in set(homes.values()):
            rows = np.flatnonzero(targets == target)
            for some in np.array_split(rows, -(-len(rows) // most)):
                keys = [events.keys[row] for row in some.tolist()]
                columns = (
                    column[some].tobytes() for column in (serials, events.times, events.values)
                )
                parcel = Parcel(self.name, self._origin, keys, *columns)  # type: ignore[arg-type]
                self._output.parcels.append((target, parcel.encoded()))
        # Keeps the receivers' wait short while a backlog is routed.
        self._announce(None, idle=False)

    def runs_ahead(self, ceiling: int) -> bool:
        """Whether the receivers hold back too many of this origin's events."""
        while self._ahead and self._ahead[0][0] <= ceiling:
            self._events_ahead -= self._ahead.popleft()[1]
        return self._events_ahead > _MOST_AHEAD

    def tick(self, now: int, quiet_until: int | None) -> None:
        """While there is nothing to send, say so: silence alone could be a dead worker."""
        self._active_at = self._active_at or now
        if quiet_until is not None and now - self._announced_at >= _HEARTBEAT:
            self._announce(quiet_until, idle=quiet_until - self._active_at > self._idle_after)
            self._announced_at = now

    def _announce(self, quiet_until: int | None, *, idle: bool) -> None:
        parcel = Parcel(
            self.name, self._origin, progress=self.progress, quiet_until=quiet_until, idle=idle
        )
        self._output.parcels += [(target, parcel.encoded()) for target in range(self._count)]


class _Origin(msgspec.Struct, array_like=True):
    serial: int = -1  # of the last event applied
    progress: int = NEVER
    promised: int = NEVER  # the progress it is granted if it is still idle at its next word
    quiet_until: int | None = None


def _reset_key(monitor: str) -> bytes:
    """Outside the monitor's own prefix, as it outlives the monitor's state."""
    return b"\0reset\0" + monitor.encode()


def _encoded(origins: list[_Origin]) -> bytes:
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(origins)


def ignoring_parcels(monitor: str, offsets: Sequence[int]) -> Writes:
    """State that makes a receiver drop all that each origin routed before its offset."""
    origins = [_Origin((offset << _INDEX_BITS) - 1) for offset in offsets]
    return {_reset_key(monitor): _encoded(origins)}


@dataclass
class _Delivered(Batch):
    """Routed events, standing in for the records that they came from."""

    events: Events
    offsets: Ints
    origins: Ints

    def raw(self, row: int) -> bytes:
        keys, times, values, _ = self.events
        return encode({"key": keys[row], "time": int(times[row]), "values": values[row].tolist()})

    def reject(self, row: int, reason: str, detail: str) -> Reject:
        return super().reject(row, reason, detail)._replace(partition=int(self.origins[row]))


class MergingPipeline(Pipeline):
    """The receiving side: a pipeline whose records are parcels."""

    def __init__(
        self, monitors: Sequence[MonitorSettings], store: Store, memory: int, count: int
    ) -> None:
        super().__init__(monitors, store, memory)
        self._store, self._events_per_parcel = store, 1000
        self._names = [monitor_prefix(settings.name) + b"o" for settings in monitors]
        self._stored = store.get(self._names)
        self._origins = []
        resets = store.get([_reset_key(settings.name) for settings in monitors])
        for own, reset in zip(self._stored, resets, strict=True):
            if (record := own or reset) is None:
                self._origins.append([_Origin() for _ in range(count)])
            else:
                check_version(record[0])
                self._origins.append(msgspec.msgpack.decode(record[1:], type=list[_Origin]))

    def apply(self, batch: Batch, now: int, source: Source | None = None) -> None:
        self.locate(source)
        parcels = list(_parcels(batch))
        self._events_per_parcel = 1 + sum(len(each.keys) for each in parcels) // (len(batch) or 1)
        for intake, monitor, origins in zip(
            self.intakes, self.monitors, self._origins, strict=True
        ):
            own = [parcel for parcel in parcels if parcel.monitor == monitor.settings.name]
            # The ceiling from before these parcels: a later one would pass over the earlier ones.
            ceiling = min(origin.progress for origin in origins)
            if delivered := _fresh_events(own, origins):
                intake.tally.used += len(delivered)
                refusals = monitor.update(delivered.events, now, ceiling)
                intake.refuse(refusals, (delivered, delivered.events))
            for parcel in own:
                _hear(origins, parcel)
            intake.refuse(monitor.release(min(origin.progress for origin in origins)))

    @property
    def appetite(self) -> int:
        return 1 + super().appetite // self._events_per_parcel

    def ceilings(self) -> dict[str, int]:
        """By monitor, the event time that every origin has reached."""
        return {
            monitor.settings.name: min(origin.progress for origin in origins)
            for monitor, origins in zip(self.monitors, self._origins, strict=True)
        }

    def quiet_until(self, at: int, own: int | None) -> int | None:
        marks = [own, *(origin.quiet_until for origin in self._origins[at])]
        return None if None in marks else min(filter(None, marks))

    def save(self) -> None:
        super().save()
        for at, origins in enumerate(self._origins):
            record = _encoded(origins)
            if record != self._stored[at]:
                self._stored[at] = record
                self._store.put({self._names[at]: record})


def _parcels(batch: Batch) -> Iterator[Parcel]:
    for row in range(len(batch)):
        if record := batch.raw(row):
            try:
                parcel = msgspec.msgpack.decode(record[1:], type=Parcel)
            except msgspec.DecodeError:
                raise StateError(
                    f"offset {batch.offsets[row]} of the repartition topic was not written by this "
                    "version of streamboot; upgrade it, or start afresh with `streamboot reset`"
                ) from None
            check_version(record[0])
            yield parcel


def _hear(origins: list[_Origin], parcel: Parcel) -> None:
    origin = origins[parcel.origin]
    origin.progress = max(
        origin.progress, parcel.progress, origin.promised if parcel.idle else NEVER
    )
    origin.promised = max(each.progress for each in origins)
    origin.quiet_until = parcel.quiet_until or origin.quiet_until


def _fresh_events(parcels: list[Parcel], origins: list[_Origin]) -> _Delivered | None:
    """The parcels' events, less those that an origin sent again after a restart."""
    keys: list[str] = []
    columns = []
    for parcel in parcels:
        serials, origin = np.frombuffer(parcel.serials, np.int64), origins[parcel.origin]
        start = int(np.searchsorted(serials, origin.serial, side="right"))
        if start < len(serials):
            origin.serial = int(serials[-1])
            keys += parcel.keys[start:]
            times = np.frombuffer(parcel.times, np.int64)
            values = np.frombuffer(parcel.values).reshape(len(serials), -1)
            whose = np.full(len(serials), parcel.origin)
            columns.append([column[start:] for column in (times, values, serials, whose)])
    if not keys:
        return None
    times, values, serials, whose = map(np.concatenate, zip(*columns, strict=True))
    return _Delivered(
        Events(keys, times, values, np.arange(len(keys))), serials >> _INDEX_BITS, whose
    )


class RoutingPipeline(Pipeline):
    """A source partition's pipeline, which applies some monitors itself and routes the others."""

    def __init__(
        self,
        monitors: Sequence[MonitorSettings],
        store: Store,
        memory: int,
        origin: int,
        count: int,
    ) -> None:
        super().__init__([each for each in monitors if not each.repartition], store, memory)
        routed = (each for each in monitors if each.repartition)
        self._routers = [Router(each, store, self.output, origin, count) for each in routed]
        self.routes = bool(self._routers)

    def runs_ahead(self, ceilings: Mapping[str, int]) -> bool:
        """Whether to stop reading for now, given a receiver's `ceilings`."""
        ahead = [each.runs_ahead(ceilings.get(each.name, NEVER)) for each in self._routers]
        # Origins that each lead in one monitor and trail in another must not wait for each other.
        awaited = (each.progress <= ceilings.get(each.name, NEVER) for each in self._routers)
        return any(ahead) and not any(awaited)

    def apply(self, batch: Batch, now: int, source: Source | None = None) -> None:
        super().apply(batch, now, source)
        for router in self._routers:
            router.apply(batch, now)

    def tick(self, now: int, quiet_until: int | None, *, flush: bool = False) -> None:
        super().tick(now, quiet_until, flush=flush)
        for router in self._routers:
            router.tick(now, quiet_until)

    def all_intakes(self) -> list[Intake]:
        return [*self.intakes, *(router.intake for router in self._routers)]
