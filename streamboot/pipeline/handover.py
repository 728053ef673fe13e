"""Moving a monitor's keys to their owners, when it begins to be repartitioned.

1. Before it reads on, each source partition sends its stored series through the repartition topic,
   and forgets them in the same checkpoints.
2. A receiver applies no event before it has heard from every source partition, so none comes early.
3. A key that comes from one partition carries on as if nothing had happened.
4. A key that comes from several was split. Its parts publish their open windows as `partial` and
   resolve their alerts, and it starts afresh. But a part that has nearly all of the key's values
   carries on, so that a few stray records do not cost a key what it has learnt.
"""

import sys
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import msgspec
import numpy as np

from streamboot.ingest.batches import Events
from streamboot.ingest.keys import without_cohort
from streamboot.jit import Flags, Ints
from streamboot.pipeline.chain import Chain
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.routing.markers import Gate
from streamboot.routing.records import RepartitionRecord
from streamboot.routing.sending import Route, Sent, hashes_of
from streamboot.series import FOREVER, NEVER
from streamboot.settings.units import parse_window
from streamboot.state.budget import Budget
from streamboot.state.manifest import meaning_of, read_manifest, write_manifest
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import COHORTS, HANDOVER, MANIFEST, monitor_prefix
from streamboot.state.store import MemoryStore, Store

_PIECE_BYTES, _NEARLY_ALL = 400_000, 0.99
_LATE = b"late"
_PIECE, _CUT, _LOST = b"p", b"c", b"l"  # the last counts the values in a key's parts that ended


class _Lot(msgspec.Struct, array_like=True):
    """Some keys for one receiver. It travels in pieces, each after its number and their count."""

    keys: list[str]
    series: dict[bytes, bytes]  # their records, and the manifest that explains them
    cohorts: dict[bytes, bytes]


def hand_over(route: Route, store: Store, budget: Budget, output: Output) -> Iterator[None]:
    """Step 1, if the partition has kept keys itself. Take a checkpoint at each pause."""
    settings, prefix = route.monitor, monitor_prefix(route.monitor.name)
    if not (manifest := read_manifest(store, settings)).keys or manifest.repartitions:
        return
    monitor = Monitor(msgspec.structs.replace(settings, repartition=False), store, output, budget)
    try:
        for _ in monitor.recover():
            pass
        for slots in monitor.cache.everything():
            monitor.save(everything=True)
            keys, (header,) = monitor.cache.keys[slots], store.get([prefix + MANIFEST])
            groups = np.array(list(map(without_cohort, keys)), object) if settings.measure else keys
            owners = route.owners(hashes_of(groups.tolist()))
            for owner in np.unique(owners).tolist():
                own = owners == owner
                names = [prefix + COHORTS + each.encode() for each in {*groups[own]}]
                cohorts = {n: r for n, r in zip(names, store.get(names), strict=True) if r}
                store.put(dict.fromkeys(cohorts))
                monitor.labels.forget(keys[own])  # their next events bring them again
                series = monitor.cache.export(slots[own]) | {prefix + MANIFEST: header or b""}
                lot = _Lot(keys[own].tolist(), series, cohorts)
                output.repartitioned += _pieces(route, owner, msgspec.msgpack.encode(lot))
            monitor.save(everything=True)
            if not monitor.cache.key_count:
                write_manifest(store, settings, 1)
            yield
    finally:
        monitor.cache.close()


def start_late(route: Route) -> Iterator[Sent]:
    """For a monitor that is added to a running app. In a rolling restart the partitions take it
    up one by one, and until the last has, its windows lack events.
    """
    return (_sent(route, owner, _LATE) for owner in range(route.receivers))


def _pieces(route: Route, owner: int, lot: bytes) -> Iterator[Sent]:
    starts = range(0, len(lot), _PIECE_BYTES)
    for number, start in enumerate(starts):
        piece = number, len(starts), lot[start : start + _PIECE_BYTES]
        yield _sent(route, owner, msgspec.msgpack.encode(piece))


def _sent(route: Route, owner: int, handover: bytes) -> Sent:
    record = RepartitionRecord(route.monitor.name, route.origin.partition)
    record.meaning, record.handover = meaning_of(route.monitor), handover
    return Sent(route.topic, owner, record.encoded())


def _measures(monitor: Monitor, keys: list[str]) -> Ints:
    """Three rows: each key's size, newest event time and last update. Zeros if it is not there."""
    found = np.zeros((3, len(keys)), np.int64)
    for slots in monitor.cache.assign_slots(keys, most=0):
        newest, _, seen_at = monitor.series.clocks(own := slots[slots >= 0])
        found[:, slots >= 0] = 1 + monitor.series.totals(own), newest, seen_at
    return found


def _slots(monitor: Monitor, keys: list[str], chosen: Flags) -> Iterator[Ints]:
    for slots in monitor.cache.assign_slots(list(compress(keys, chosen.tolist())), most=0):
        if len(slots := slots[slots >= 0]):
            yield slots


class Arrivals:
    """Steps 2 to 4, for one monitor on one partition of a repartition topic."""

    def __init__(self, chain: Chain, store: Store, output: Output) -> None:
        self._chain, self._monitor, self._store, self._output = chain, chain.monitor, store, output
        self._prefix = monitor_prefix(chain.name) + HANDOVER
        self._gate = Gate(chain.monitor.settings, store)
        self._cut = NEVER  # the event time up to which keys that start here may lack events
        self._raise_cut(*self._get([_CUT], NEVER))
        if chain.input_watermark != NEVER:  # every partition has handed over
            store.put({name: None for name, _ in store.scan(self._prefix + _LOST)})

    def _get(self, names: list[bytes], default: Any) -> list[Any]:
        records = self._store.get([self._prefix + name for name in names])
        return [unpacked(record) if record else default for record in records]

    def _put(self, name: bytes, value: object) -> None:
        self._store.put({self._prefix + name: packed(value)})

    def _raise_cut(self, time: int) -> None:
        if time > self._cut:
            self._cut, window = time, parse_window(self._monitor.settings.window)
            self._put(_CUT, time)
            self._monitor.before_events = self._cut_new if window.timed and window.step else None

    def _cut_new(self, _: Events, slots: Ints) -> None:
        new = (slots >= 0) & (self._monitor.series.clocks(slots)[0] == NEVER)
        self._monitor.reporter.cuts.rows[slots[new]] = self._cut

    def receive(self, records: Sequence[tuple[int, RepartitionRecord]]) -> None:
        """Before the chain is given the events among them."""
        assert self._chain.merger
        newest = self._chain.merger.reached.newest
        for _, record in (each for each in records if self._gate.admits(*each)):
            if record.handover == _LATE:
                self._raise_cut(newest)
            elif record.handover:
                self._take_piece(record.origin, *msgspec.msgpack.decode(record.handover))
            newest = max(newest, record.progress)

    def _take_piece(self, origin: int, number: int, count: int, piece: bytes) -> None:
        names = [_PIECE + origin.to_bytes(4) + each.to_bytes(4) for each in range(count)]
        self._put(names[number], piece)
        if number == count - 1:
            self._adopt(msgspec.msgpack.decode(b"".join(self._get(names, b"")), type=_Lot))
            self._store.put({self._prefix + name: None for name in names})

    def _adopt(self, lot: _Lot) -> None:
        host, keys, luggage = self._monitor, lot.keys, MemoryStore()
        luggage.put({**lot.series})
        guest = Monitor(host.settings, luggage, self._output, Budget(sys.maxsize))
        guest.reporter.locate(host.reporter.source)
        ours, theirs = _measures(host, keys), _measures(guest, keys)
        theirs[:, (ours == theirs).all(axis=0)] = 0  # sent again, as without transactions
        names = [_LOST + key.encode() for key in keys]
        total = ours[0] + theirs[0] + self._get(names, 0)
        left = total.copy()
        for monitor, (sizes, newest, _) in ((host, ours), (guest, theirs)):
            ends = (sizes > 0) & (sizes < _NEARLY_ALL * total)
            left -= sizes * ~ends
            self._raise_cut(int(newest[ends].max(initial=NEVER)))
            for slots in _slots(monitor, keys, ends):
                monitor.reporter.cuts.rows[slots] = FOREVER
                self._chain.intake.refuse(monitor.retire(slots))
        for slots in _slots(guest, keys, theirs[0] > 0):
            staying = guest.cache.keys[slots].tolist()
            host.cache.adopt(staying, guest.cache.export(slots), guest.cache.saver.codec)
        for slots in _slots(host, keys, left > 0):
            host.reporter.cuts.rows[slots] = self._cut
            host.table.must_save(slots)
        for row in np.flatnonzero(left).tolist():
            self._put(names[row], int(left[row]))
        self._store.put({**lot.cohorts})
