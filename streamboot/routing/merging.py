"""The receiving side of a repartition: every origin's events, and how far all have got."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Ints
from streamboot.routing.clock import LEAP
from streamboot.routing.markers import Gate, reset_key
from streamboot.routing.records import INDEX_BITS, RepartitionRecord
from streamboot.routing.stage import OWN, Flow, Reached, Relayed
from streamboot.series import FOREVER, NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import ORIGINS, monitor_prefix
from streamboot.state.store import Store

Sources: TypeAlias = Callable[[MonitorSettings], Mapping[tuple[str, str], int]]
"""By side and topic, the partitions that a monitor reads now. Its only topic has the empty name."""

_LAST_WORDS = 5 * SECOND  # without a record of a deleted topic, after which no more are expected
_REMEMBERED = 86_400 * SECOND  # a deleted topic's partitions
_DISCOVERY = 15 * SECOND  # in which every worker finds a new topic


class _Origin(msgspec.Struct, array_like=True):
    serial: int = -1  # of the last event applied
    progress: int = NEVER
    promised: int = NEVER  # the progress it is granted if it is still idle at its next word
    quiet_until: int | None = None
    catching_up: bool = False
    history_until: int = NEVER  # the event time that its old records reached
    reported: int = NEVER  # its progress by its own last word
    idle: bool = False
    partition: int = -1  # before format 3, its place in the list
    side: str = OWN
    topic: str = ""
    topic_id: str = ""
    gone_at: int = 0  # when its topic was found to be missing
    unmerged_until: int | None = None  # before format 4, events waited in their series instead
    read_to: int = -1  # by its last word


class Ends(NamedTuple):
    """Where the partitions of a source topic ended at a wall time."""

    topic: str
    topic_id: str
    offsets: Mapping[int, int]
    asked_at: int
    heard_since: int  # when the last outage ended


class _Front:
    """What the origins amount to. It is kept until one changes, as they may be hundreds."""

    def __init__(self, origins: list[_Origin], sides: Sequence[str]) -> None:
        self.present = [each for each in origins if not each.gone_at]
        by_side = {side: [o for o in self.present if o.side == side] for side in sides}
        progress = {side: [o.progress for o in own] for side, own in by_side.items()}
        self.times = {side: min(own, default=NEVER) for side, own in progress.items()}
        self.furthest = {each.side: NEVER for each in origins} | {
            side: max((time for time in own if time != FOREVER), default=NEVER)
            for side, own in progress.items()
        }
        self.newest, self.has_own = max(progress[OWN], default=NEVER), bool(progress[OWN])
        self.silent = frozenset(side for side, own in by_side.items() if all(o.idle for o in own))
        self.history_until = max(
            (FOREVER if o.catching_up else o.history_until for o in self.present), default=NEVER
        )
        self.unmerged_until = max((o.unmerged_until or NEVER for o in origins), default=NEVER)
        self.quiet_until: dict[str, int] = {}  # by topic
        for each in self.present:
            others = self.quiet_until.get(each.topic, FOREVER)
            self.quiet_until[each.topic] = min(others, each.quiet_until or 0)
        self.at_rest: dict[str, tuple[str, Mapping[int, int]]] = {}
        """By topic, the id and ends that, if they are heard again, change only `quiet_until`."""


class Merger:
    """One monitor on one partition of a repartition topic."""

    def __init__(self, settings: MonitorSettings, store: Store, sources: Sources) -> None:
        self._settings, self._store, self._sources = settings, store, sources
        self._name, self._gate = monitor_prefix(settings.name) + ORIGINS, Gate(settings, store)
        stored, reset = store.get([self._name, reset_key(settings.name)])
        record = stored or reset
        self.origins: list[_Origin] = unpacked(record, list[_Origin]) if record else []
        for number, origin in enumerate(self.origins):
            origin.partition = number if origin.partition < 0 else origin.partition
            if origin.unmerged_until is None:
                origin.unmerged_until = origin.progress + LEAP
        self._numbers = {(o.side, o.topic, o.partition): n for n, o in enumerate(self.origins)}
        self._unheard_since: dict[int, int] = {}  # of the origins whose topic is missing
        self._expected: Mapping[tuple[str, str], int] = {}
        self._fast, self._now, self._quiet_until = dict[str, int](), 0, 0
        self._expect()
        self._note_change()

    @cached_property
    def _front(self) -> _Front:
        return _Front(self.origins, (OWN, *self._settings.joins))

    @cached_property
    def _missing(self) -> list[int]:
        """The origins whose topic has been deleted, and that still hold events back."""
        return [
            number
            for number, o in enumerate(self.origins)
            if o.topic and not o.gone_at and o.partition >= self._expected.get((o.side, o.topic), 0)
        ]

    def _note_change(self) -> None:
        self._is_saved = False
        for name in ("_front", "_missing"):
            self.__dict__.pop(name, None)

    def _number(self, side: str, topic: str, partition: int) -> int:
        """An origin keeps its number, by which waiting events know it."""
        if (number := self._numbers.get((side, topic, partition))) is None:
            now = max((each.quiet_until or 0 for each in self.origins), default=0)
            free = (n for n, o in enumerate(self.origins) if 0 < o.gone_at < now - _REMEMBERED)
            number = next(free, len(self.origins))
            for old in self.origins[number : number + 1]:
                del self._numbers[old.side, old.topic, old.partition]
            new = _Origin(partition=partition, side=side, topic=topic, unmerged_until=NEVER)
            self.origins[number : number + 1], self._numbers[side, topic, partition] = [new], number
            self._note_change()
        return number

    def _expect(self) -> None:
        """Wait for every partition of the monitor's topics, also before it has sent anything."""
        if (sources := self._sources(self._settings)) != self._expected:
            self._expected, self._unheard_since = sources, {}
            for (side, topic), count in sources.items():
                for partition in range(count):
                    self.origins[self._number(side, topic, partition)].gone_at = 0
            self._note_change()

    def follow_sources(self, now: int, *, caught_up: bool) -> None:
        """A deleted topic holds nothing back, once all that it sent has been read."""
        self._now = now
        self._expect()
        for number in self._missing:
            if caught_up or now - self._unheard_since.setdefault(number, now) >= _LAST_WORDS:
                self.origins[number].gone_at = now
                self._note_change()

    @property
    def reached(self) -> Reached:
        front, times = self._front, dict(self._front.times)
        if not front.has_own:  # what deleted topics sent has nothing to wait for
            times[OWN] = FOREVER
        if self._settings.topic_pattern is not None:  # a topic may have begun that is not yet known
            times[OWN] = min(times[OWN], self._now - _DISCOVERY)
        return Reached(times, front.silent, front.newest, self._fast)

    @property
    def input_watermark(self) -> int:
        """What an origin must not run far ahead of. A side that is silent is not waited for."""
        times, silent = self._front.times, self._front.silent
        active = [time for side, time in times.items() if side not in silent]
        return min(active) if active else max(times.values())

    def limit_for(self, flow: Flow) -> int:
        """How far a key's watermark may go, if an older release gave it events from further on."""
        first = FOREVER if flow.dues is None else int(flow.dues.min(initial=FOREVER))
        return first if first < self._front.unmerged_until else FOREVER

    @property
    def awaits_history(self) -> bool:
        """Whether an origin is reading old records, or some of those still wait for others."""
        until = self._front.history_until
        return until == FOREVER or until > self.input_watermark

    def quiet_until(self, own: int | None) -> int | None:
        """Up to when all events are here, given that of the repartition topic's partition."""
        if not (own and (theirs := min(self._front.quiet_until.values(), default=own))):
            return None
        self._quiet_until = max(self._quiet_until, theirs)  # a new front knows less
        return min(own, self._quiet_until)

    def hear_ends(self, ends: Ends) -> None:
        """An origin whose partition ends where its last word said has been quiet since.

        After an outage the producers have a backlog that the topic does not show yet. What is
        learnt here is stored only if it moves an origin on, as it can be learnt again.
        """
        topic, topic_id, offsets, asked_at, heard_since = ends
        is_steady = asked_at - heard_since >= duration_ns(self._settings.idle_after)
        if not is_steady or topic not in self._front.quiet_until:
            return
        front, moved, rests = self._front, False, True
        if front.at_rest.get(topic) == (topic_id, offsets):
            front.quiet_until[topic] = asked_at
            return
        own = [each for each in front.present if each.topic == topic]
        for origin in own:
            if origin.topic_id != topic_id or origin.read_to != offsets.get(origin.partition):
                rests = False
                continue
            if origin.idle and origin.promised > origin.progress:
                origin.progress, moved = origin.promised, True
            rests &= origin.promised == front.furthest[origin.side]
            origin.quiet_until, origin.promised = asked_at, front.furthest[origin.side]
        front.quiet_until[topic] = min(each.quiet_until or 0 for each in own)
        if moved:
            self._note_change()
        elif rests:
            front.at_rest[topic] = topic_id, offsets

    def receive(
        self, records: Sequence[tuple[int, RepartitionRecord]], now: int, sent_at: int | None
    ) -> list[Flow]:
        """Take records with their offsets. `sent_at` is given if they belong to history."""
        own = [record for offset, record in records if self._gate.admits(offset, record)]
        for side, topic, count in sorted({(r.side, r.topic, r.partitions) for r in own}):
            for partition in range(count):
                self._number(side, topic, partition)
        numbers = [self._number(each.side, each.topic, each.origin) for each in own]
        self._fast, self._now = {}, now
        furthest = dict(self._front.furthest)
        # As it was before these records: a later one would pass over the earlier of them.
        watermark, parts = self.reached.of(OWN), dict[str, list[tuple[Keys, list[Ints]]]]()
        for number, record in zip(numbers, own, strict=True):
            origin = self.origins[number]
            if origin.topic_id != record.topic_id:  # the topic is new, or was made again
                origin.serial, origin.topic_id = -1, record.topic_id
            if record.serials and (fresh := self._fresh(number, record, sent_at or now, watermark)):
                parts.setdefault(record.side, []).append(fresh)
            self._hear(origin, record, furthest)
            self._unheard_since.pop(number, None)
        if own:
            self._note_change()
        old = sent_at is not None or any(each.written for each in own)
        return [self._flow(side, parts[side], now, old) for side in parts]

    def _fresh(
        self, number: int, record: RepartitionRecord, sent_at: int, watermark: int
    ) -> tuple[Keys, list[Ints]] | None:
        """A record's columns, less the events that its origin sent again after a restart."""
        origin, serials = self.origins[number], np.frombuffer(record.serials, np.int64)
        if (start := int(serials.searchsorted(origin.serial, "right"))) == len(serials):
            return None
        origin.serial, count = int(serials[-1]), len(serials)
        times, written = np.frombuffer(record.times, np.int64), np.full(count, sent_at)
        if record.written:
            written = np.frombuffer(record.written, np.int64)
        dues = np.frombuffer(record.dues or record.times, np.int64)
        codes = np.frombuffer(record.codes, "<i4").astype(np.int64)
        keys = Keys(record.keys, codes) if record.codes else Keys.of(record.keys)
        joins = self._settings.join or self._settings.against  # which need the others' records
        if record.lead and watermark != NEVER and not joins:
            true_time, allowances = record.lead[0], np.frombuffer(record.lead[1], np.int64)
            for row in np.unique(keys.codes, return_index=True)[1].tolist():
                if allowance := int(allowances[row]):
                    self._fast[keys[row]] = min(watermark, true_time) + allowance
        values = np.frombuffer(record.values, np.int64).reshape(count, -1)
        columns = times, values, serials >> INDEX_BITS, np.full(count, number), written, dues
        return keys.select(slice(start, None)), [column[start:] for column in columns]

    def _flow(self, side: str, parts: list[tuple[Keys, list[Ints]]], now: int, old: bool) -> Flow:
        columns = map(np.concatenate, zip(*(columns for _, columns in parts), strict=True))
        times, values, offsets, origins, written, dues = columns
        keys = Keys.joined([keys for keys, _ in parts])
        events = Events(keys, times, values.view(np.float64), np.arange(len(times)))
        source = Relayed(events, offsets, origins, self.origins)
        return Flow(events, source, now, written if old else None, side, dues)

    def _hear(self, origin: _Origin, record: RepartitionRecord, furthest: dict[str, int]) -> None:
        """It keeps `furthest` up to date, which is by side."""
        if record.progress not in (NEVER, origin.reported):
            was_ahead = record.progress < origin.progress == furthest[origin.side]
            origin.progress = origin.reported = record.progress
            origin.history_until = record.progress if record.catching_up else origin.history_until
            if was_ahead:
                furthest |= _Front(self.origins, list(furthest)).furthest
            elif record.progress != FOREVER:
                furthest[origin.side] = max(furthest[origin.side], record.progress)
        if record.quiet_until:
            # A word that repeats an old `quiet_until` says nothing of the time since.
            if record.idle and record.quiet_until != origin.quiet_until:
                origin.progress = max(origin.progress, origin.promised)
            origin.quiet_until, origin.promised = record.quiet_until, furthest[origin.side]
        origin.idle, origin.catching_up = record.idle, record.catching_up
        origin.read_to, origin.gone_at = record.read_to, 0

    def save(self) -> None:
        if not self._is_saved:
            self._store.put({self._name: packed(self.origins)})
            self._is_saved = True
