"""Alerts into groups. A worker and `replay` differ only in how they learn of the quiet keys.

1. Alerts of one rule and direction that begin at about the same time make an *episode*. So an alert
   that has fired for days does not hide a new incident.
2. While an episode grows, its keys are explained afresh. Each cause is a group, and the keys that
   have none are one more. A group keeps its id for as long as it keeps its cause or its first key.
3. A group is told of when it opens, gets another cause, triples, stops growing, and ends.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from hashlib import blake2b
from heapq import nlargest
from statistics import median, median_low
from typing import TypeAlias

import msgspec
from msgspec.structs import replace

from streamboot.pipeline import wording
from streamboot.pipeline.groups.causes import Population, Shared, causes_of
from streamboot.pipeline.groups.census import values_of
from streamboot.pipeline.messages import Alert, Group, iso_time
from streamboot.pipeline.summaries import MESSAGE_VERSION
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, parse_window
from streamboot.state.messages import packed, unpacked

_SHORTEST_STEP = 60 * SECOND
_STEPS_APART = 10  # the most by which `change` finds one cause later in one key than in another
_STEPS_TO_SETTLE = 1.5
_GROWS_MUCH, _HAS_GROWN, _IS_WORSE, _ESCALATES = 3, 1.05, 1.5, 10
_MOST_NAMED = 10
_EPISODE, _MEMBER = b"e", b"k"

Populations: TypeAlias = Callable[[str, bool], Population]
"""Given a monitor, its keys that are judged now: if True, only those that `change` has learnt."""


def time_of(alert: Alert) -> int:
    return round(datetime.fromisoformat(alert.time or "1970-01-01T00Z").timestamp() * 1e6) * 1000


class _Member(msgspec.Struct):
    key: str
    labels: dict[str, str]
    onset: int
    heard_at: int
    size: float  # larger is worse
    ratio: float | None
    text: str
    url: str
    fires: bool = True


class _Part(msgspec.Struct):
    """A group. Its keys are those that have its labels, or with none, those of no other group."""

    id: str
    shared: Shared
    of: int = 0
    peak: int = 0
    current: Group | None = None
    told: Group | None = None


def _has(labels: Mapping[str, str], shared: Shared) -> bool:
    return shared.items() <= labels.items()


class _Episode(msgspec.Struct):
    id: str
    monitor: str
    rule: str
    name: str | None
    direction: str | None
    middle: int  # the median onset
    time: int = 0  # of the newest alert
    severity: str | None = None
    threshold: float | None = None
    grew_at: int | None = None  # None once it has settled
    judged: int = 0  # keys, when it was last explained
    opened: int = 0  # groups, so far
    parts: list[_Part] = []
    members: dict[str, _Member] = {}  # also those that have resolved, while their group lasts

    def members_of(self, part: _Part) -> list[_Member]:
        if part.shared:
            return [each for each in self.members.values() if _has(each.labels, part.shared)]
        return self.outside(part, self.members.values())

    def outside(self, part: _Part, members: Iterable[_Member]) -> list[_Member]:
        """Those that no other group's cause explains."""
        others = [each.shared for each in self.parts if each.shared and each is not part]
        return [each for each in members if not any(_has(each.labels, s) for s in others)]

    def admits(self, labels: Mapping[str, str], onset: int, step: int) -> bool:
        """A straggler also belongs to a group in which most keys of its kind fire."""
        groups = (part.current for part in self.parts if part.current)
        rife = (each.shared for each in groups if each.keys > 1 and 2 * each.keys > each.of)
        return abs(onset - self.middle) <= _STEPS_APART * step or any(_has(labels, s) for s in rife)


def _first(members: Iterable[_Member]) -> _Member:
    return min(members, key=lambda each: (each.onset, each.key))


def _is_news(group: Group, told: Group | None, *, settled: bool) -> bool:
    if told is None or (group.shared, group.escalated) != (told.shared, told.escalated):
        return True
    low, high = sorted([group.ratio or 1, told.ratio or 1])
    has_grown = group.keys > _HAS_GROWN * told.keys or high > _IS_WORSE * low
    return group.keys >= _GROWS_MUCH * told.keys or (settled and has_grown)


class Grouper:
    """`now` is the wall clock in a worker, and event time in a replay."""

    def __init__(self, monitors: Iterable[MonitorSettings], populations: Populations) -> None:
        self._monitors, self._populations = {each.name: each for each in monitors}, populations
        self._episodes: dict[str, _Episode] = {}
        self._joined, self._left = set[str](), set[str]()  # episodes, since their last update
        self._messages: list[Group] = []

    @property
    def open(self) -> list[Group]:
        """As they were at the last `update`, which may be more than has been told."""
        parts = (part for episode in self._episodes.values() for part in episode.parts)
        return [part.current for part in parts if part.current]

    def _step(self, monitor: str) -> int:
        window = parse_window(each.window) if (each := self._monitors.get(monitor)) else None
        return max(window.step * window.timed if window else 0, _SHORTEST_STEP)

    def add(self, alert: Alert, now: int) -> None:
        """Each key's alerts must come in order. One that comes twice changes nothing."""
        rule, time = (alert.monitor, alert.rule, alert.name), time_of(alert)
        own = {n: e for n, e in self._episodes.items() if (e.monitor, e.rule, e.name) == rule}
        for name, episode in own.items():
            if (member := episode.members.get(alert.key)) and member.fires:
                if alert.state == "firing" and alert.direction == episode.direction:
                    return self._join(name, alert, now)
                self._leave(name, member)
                episode.time = max(episode.time, time)
        if alert.state == "resolved":
            return None
        for name, episode in sorted(own.items(), key=lambda each: -each[1].middle):
            is_near = episode.admits(alert.summary.labels or {}, time, self._step(alert.monitor))
            if is_near and episode.direction == alert.direction:
                return self._join(name, alert, now)
        name = _identity(rule, alert.direction, alert.key, time)
        self._episodes.setdefault(name, _Episode(name, *rule, alert.direction, time))
        return self._join(name, alert, now)

    def _join(self, name: str, alert: Alert, now: int) -> None:
        episode, time = self._episodes[name], time_of(alert)
        known, value = episode.members.get(alert.key), alert.value or 0.0
        episode.members[alert.key] = _Member(
            alert.key,
            known.labels if known else alert.summary.labels or {},
            known.onset if known else time,
            now,
            -value if alert.rule == "below" else abs(value) if alert.direction else value,
            wording.ratio_of(alert),
            alert.text or wording.sentence(alert, self._subject(alert.monitor)),
            alert.url,
        )
        episode.time, episode.grew_at = max(episode.time, time), now
        episode.severity, episode.threshold = alert.severity, alert.threshold
        self._joined.add(name)

    def _leave(self, name: str, member: _Member) -> None:
        episode = self._episodes[name]
        if name in self._joined or episode.grew_at is not None:  # tell of its peak before it passes
            self._explain(episode)
            self._tell(episode, settled=True)
            self._joined.discard(name)
            episode.grew_at = None
        member.fires = False
        self._left.add(name)

    def resolve_missed(self, has_ended: Callable[[str, str, int], bool]) -> None:
        """For alerts whose last message was lost. It is given the monitor, the key, and when that
        was last heard to fire.
        """
        for name, episode in self._episodes.items():
            for each in list(episode.members.values()):
                if each.fires and has_ended(episode.monitor, each.key, each.heard_at):
                    self._leave(name, each)

    def update(self, now: int) -> list[Group]:
        """The messages that are due."""
        for name, episode in list(self._episodes.items()):
            if (grew_at := episode.grew_at) is not None:
                settled = now - grew_at >= _STEPS_TO_SETTLE * self._step(episode.monitor)
                self._explain(episode)  # also with no new key, as the census may have been late
                self._tell(episode, settled=settled)
                episode.grew_at = None if settled else grew_at
            elif name in self._left:
                self._tell(episode, settled=False)
            if not episode.parts:
                del self._episodes[name]
        messages, self._messages, self._joined, self._left = self._messages, [], set(), set()
        return messages

    def _explain(self, episode: _Episode) -> None:
        members = list(episode.members.values())
        episode.middle = median_low(each.onset for each in members)
        population = self._populations(episode.monitor, episode.rule == "change")
        if episode.id not in self._joined and population.counts.total() < episode.judged:
            return  # keys drop out of a census in a restart or a reset, which explains nothing
        episode.judged = population.counts.total()
        firing = Counter(values_of(population.names, each.labels) for each in members)
        before = [(old, _first(own)) for old in episode.parts if (own := episode.members_of(old))]
        causes = causes_of(firing, population) if len(members) > 1 else []
        episode.parts = [_Part("", shared) for shared in [*causes, {}]]
        parts = [(part, own) for part in episode.parts if (own := episode.members_of(part))]
        for old, first in sorted(before, key=lambda each: each[0].shared not in causes):
            heirs = [part for part, _ in parts if old.shared and part.shared == old.shared]
            heirs += [part for part, own in parts if first in own]
            if heir := next((part for part in heirs if not part.id), None):
                heir.id, heir.peak, heir.told = old.id, old.peak, old.told
            else:
                self._end(episode, old, merged=True)
        for part, own in parts:
            if not part.id:
                part.id, episode.opened = _identity(episode.id, episode.opened), episode.opened + 1
            part.of = max(population.having(part.shared), len(own))
        episode.parts = [part for part, _ in parts]

    def _tell(self, episode: _Episode, *, settled: bool) -> None:
        for part in reversed(list(episode.parts)):
            own = episode.members_of(part)
            if any(each.fires for each in episode.outside(part, own)):
                part.current = self._described(episode, part, own)
                if _is_news(part.current, part.told, settled=settled):
                    self._messages.append(part.current)
                    part.told = part.current
                continue
            self._end(episode, part, merged=False)
            for each in episode.outside(part, own):
                del episode.members[each.key]
            episode.parts.remove(part)

    def _subject(self, monitor: str) -> str:
        """In a rolling change, other workers may run a monitor that this one lacks."""
        settings = self._monitors.get(monitor)
        return wording.subject_of(settings) if settings else f"the level of {monitor}"

    def _described(self, episode: _Episode, part: _Part, members: list[_Member]) -> Group:
        firing, start = [each for each in members if each.fires], _first(members).onset
        worst = nlargest(_MOST_NAMED, firing, key=lambda each: (each.size, each.key))
        ratios = [each.ratio for each in firing if each.ratio]
        at_first = sum(each.onset < start + _SHORTEST_STEP for each in members)
        part.peak = max(part.peak, len(firing))
        group = Group(
            *(MESSAGE_VERSION, part.id, episode.monitor, episode.rule),
            name=episode.name,
            severity=episode.severity,
            state="firing",
            start=iso_time(start),
            time=iso_time(episode.time),
            keys=len(firing),
            peak=part.peak,
            of=part.of,
            shared=part.shared,
            direction=episode.direction,
            ratio=float(f"{median(ratios):.4g}") if ratios else None,
            escalated=part.peak >= _ESCALATES * at_first,
            worst=[each.key for each in worst],
            text=worst[0].text,
            url=worst[0].url,
        )
        if len(firing) > 1:
            subject = self._subject(episode.monitor)
            group.text = wording.group_sentence(group, subject, episode.threshold)
        return group

    def _end(self, episode: _Episode, part: _Part, *, merged: bool) -> None:
        if last := part.told:
            time = iso_time(episode.time)
            group = replace(last, state="resolved", time=time, keys=0, peak=part.peak)
            group.text = wording.group_ending(group, merged=merged)
            self._messages.append(group)

    def records(self) -> Iterator[tuple[bytes, bytes]]:
        """All its state, straight after an `update`."""
        for name, episode in self._episodes.items():
            yield _EPISODE + name.encode(), packed(replace(episode, members={}))
            for key, member in episode.members.items():
                yield _MEMBER + f"{name} {key}".encode(), packed(member)

    def restore(self, records: Mapping[bytes, bytes]) -> None:
        for key, record in sorted(records.items()):  # an episode comes before its members
            name = key[1:].decode().partition(" ")[0]
            if key.startswith(_EPISODE):
                self._episodes[name] = unpacked(record, _Episode)
            elif key.startswith(_MEMBER):
                member = unpacked(record, _Member)
                self._episodes[name].members[member.key] = member


def _identity(*facts: object) -> str:
    """The same in every run, so that a message that is repeated is known for a repeat."""
    return blake2b(msgspec.json.encode(facts), digest_size=6).hexdigest()
