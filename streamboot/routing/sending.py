"""The sending side of a repartition: a source partition's events, regrouped by key."""

import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamboot.ingest.batches import Events
from streamboot.ingest.keys import without_cohort
from streamboot.ingest.labels import Sighting
from streamboot.jit import Flags, Ints
from streamboot.routing.against import is_reference
from streamboot.routing.clock import Clock
from streamboot.routing.progress import Progress
from streamboot.routing.records import INDEX_BITS, RepartitionRecord
from streamboot.routing.stage import OWN, Flow
from streamboot.series import FOREVER, NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.manifest import meaning_of
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import VOUCHED, monitor_prefix
from streamboot.state.store import Store

_RECORD_BYTES = 400_000
_SIGHTINGS_A_RECORD = 128
NEWS_PACE = 2 * SECOND  # at which receivers hear how far an origin has read
_REPEAT_PACE = 5 * SECOND  # for each receiver
_PROMPTER = 10  # than `idle_after`, a partition is idle if a mistake only makes stragglers
MOST_AHEAD = 500_000  # events that one origin may make the receivers hold back


class Origin(NamedTuple):
    """A source partition. It names its topic only for a monitor that has several."""

    partition: int
    partitions: int
    topic: str = ""
    topic_id: str = ""


class Route(NamedTuple):
    """One side of one monitor, from a source partition to a repartition topic."""

    monitor: MonitorSettings
    origin: Origin
    topic: str
    receivers: int
    keyed: int = 0  # if only the first so many receivers own keys, as after a topic has grown
    side: str = OWN
    most_ahead: int = MOST_AHEAD

    def owners(self, hashes: Ints) -> Ints:
        return hashes % (self.keyed or self.receivers)


class Sent(NamedTuple):
    topic: str
    partition: int
    record: bytes


def hashes_of(names: list[str]) -> Ints:
    return np.fromiter(map(zlib.crc32, map(str.encode, names)), np.int64, len(names))


class Sender:
    def __init__(self, route: Route, store: Store) -> None:
        self.route, settings, origin = route, route.monitor, route.origin
        self._blank = RepartitionRecord(
            settings.name,
            origin.partition,
            meaning=meaning_of(settings),
            rebuilds=settings.backfill is not None,
            partitions=origin.partitions,
            side=route.side,
            topic=origin.topic,
            topic_id=origin.topic_id,
        )
        self._store = store
        self._name = monitor_prefix(settings.name) + VOUCHED + route.side.encode()
        (stored,) = store.get([self._name])
        vouched, topic_id, *clock = unpacked(stored) if stored else (NEVER, None)
        if topic_id != origin.topic_id:
            vouched, clock = NEVER, []
        # A monitor waits for its own stragglers. A joined topic's must be waited for here.
        learnt = settings.grace == "auto"
        clock = Clock(*clock, learns=learnt and route.side != OWN)
        self._progress = Progress(settings.fixed_grace, vouched, clock)
        self._idle_after = duration_ns(settings.idle_after)
        if learnt and not settings.join and settings.against is None:
            self._idle_after //= _PROMPTER
        self._ahead = deque[tuple[int, int]]()  # by batch: its median time, and its events
        self._events_ahead = self._announced_at = self._active_at = 0
        self._said: object = None
        self.read_to = -1
        """The partition's next offset, which whoever reads it keeps up to date."""
        self.rests_until = 0
        """Before this wall time `tick` has nothing to say, unless the partition grows."""
        self.fast_keys: dict[str, int] = {}
        """Those of the last batch, with the nanoseconds by which each is ahead of the others."""

    @property
    def progress(self) -> int:
        return self._progress.reached

    def send(self, flow: Flow, sightings: Sequence[Sighting] = ()) -> list[Sent]:
        events, route, progress = flow.events, self.route, self._progress
        if not events.keys:
            return []
        middle = len(events.keys) // 2  # one wild timestamp must not hold the origin up
        self._ahead.append((int(np.partition(events.times, middle)[middle]), len(events.keys)))
        self._events_ahead += len(events.keys)
        self._active_at = flow.arrived
        names = events.keys.names
        if route.monitor.measure and route.side == OWN:  # a key's cohorts stay together
            names = list(map(without_cohort, names))
        hashes = hashes_of(names)
        allowances, true_time = progress.allowances(events, hashes), progress.true_time
        dues = progress.observe(events, hashes, flow.arrived)
        # Otherwise a restart before the partition is quiet would leave its last events waiting.
        state = progress.vouched, route.origin.topic_id, progress.clock.encoded()
        self._store.put({self._name: packed(state)})
        leads = progress.leads(hashes)
        self.fast_keys = {names[at]: int(leads[at]) for at in np.flatnonzero(leads).tolist()}
        places = np.arange(len(events.rows)) - np.searchsorted(events.rows, events.rows)
        serials = flow.source.offsets[events.rows] << INDEX_BITS | places
        owners = route.owners(hashes)
        targets, everywhere = owners[events.keys.codes], is_reference(events, route.monitor)
        sent = [*self._labels(sightings, flow, owners)] if sightings else []
        straggles = route.side == OWN and (dues != events.times).any()
        for target in range(route.receivers) if everywhere.any() else np.unique(owners).tolist():
            for rows in self._records(events, (targets == target) | everywhere):
                record = self._record(flow, rows, serials)
                if straggles:
                    record.dues = dues[rows].tobytes()
                if allowances[rows].any():
                    record.lead = true_time, allowances[rows].tobytes()
                sent.append(Sent(route.topic, target, record.encoded()))
        # Keeps the receivers' wait short while a backlog is routed.
        return sent + self._announce(self.progress, catching_up=flow.written is not None)

    def _labels(self, sightings: Sequence[Sighting], flow: Flow, owners: Ints) -> Iterator[Sent]:
        owner_of = dict(zip(flow.events.keys.names, owners.tolist(), strict=True))
        blank = msgspec.structs.replace(self._blank, catching_up=flow.written is not None)
        by_owner: dict[int, list[Sighting]] = {}
        for each in (each for each in sightings if each.key in owner_of):
            by_owner.setdefault(owner_of[each.key], []).append(each)
        for owner, own in by_owner.items():
            for start in range(0, len(own), _SIGHTINGS_A_RECORD):
                blank.sightings = own[start : start + _SIGHTINGS_A_RECORD]
                yield Sent(self.route.topic, owner, blank.encoded())

    def _records(self, events: Events, chosen: Flags) -> list[Ints]:
        """The rows of each record, which is far below Kafka's size limit."""
        each = 53 + 8 * events.values.shape[1] + 4 * max(map(len, events.keys.names))
        rows, most = np.flatnonzero(chosen), 1 + _RECORD_BYTES // each
        return np.array_split(rows, -(-len(rows) // most))

    def _record(self, flow: Flow, rows: Ints, serials: Ints) -> RepartitionRecord:
        events, keys = flow.events, flow.events.keys.select(rows)
        record = msgspec.structs.replace(
            self._blank,
            serials=serials[rows].tobytes(),
            times=events.times[rows].tobytes(),
            values=events.values.take(rows, axis=0).tobytes(),
        )
        if record.topic:
            record.keys, record.codes = keys.names, keys.codes.astype("<i4").tobytes()
        else:  # as workers that are not yet upgraded read it
            record.keys = list(keys)
        if flow.written is not None:
            record.written, record.catching_up = flow.written[events.rows[rows]].tobytes(), True
        return record

    def runs_ahead(self, input_watermark: int) -> bool:
        """Whether the receivers hold back too many of this origin's events."""
        while self._ahead and self._ahead[0][0] <= input_watermark:
            self._events_ahead -= self._ahead.popleft()[1]
        return self._events_ahead > self.route.most_ahead

    def tick(self, now: int, quiet_until: int | None, *, catching_up: bool = False) -> list[Sent]:
        """While there is nothing to send, say how far the partition has been read.

        Once is enough, as a receiver can see for itself that the partition has not grown. The word
        is repeated for one that has lost it, but so seldom that the traffic is linear in their
        number.
        """
        self._active_at, before = self._active_at or now, self.progress
        self._progress.tick(now)
        idle = (quiet_until or NEVER) - self._active_at > self._idle_after
        news = {"idle": idle, "catching_up": catching_up, "read_to": self.read_to}
        is_repeat = (self.progress, news) == self._said
        pace = _REPEAT_PACE * self.route.receivers if is_repeat else NEWS_PACE
        rests = is_repeat and idle and not catching_up and self._progress.has_settled
        self.rests_until = self._announced_at + pace if rests else 0
        if self.progress == before and (quiet_until is None or now - self._announced_at < pace):
            return []
        self._announced_at, self._said = now, (self.progress, news)
        return self._announce(self.progress, quiet_until=quiet_until, **news)

    def finish(self) -> list[Sent]:
        """End of input."""
        return self._announce(FOREVER)

    def _announce(self, progress: int, **news: int | None) -> list[Sent]:
        record = msgspec.structs.replace(self._blank, progress=progress, **news).encoded()
        return [Sent(self.route.topic, target, record) for target in range(self.route.receivers)]
