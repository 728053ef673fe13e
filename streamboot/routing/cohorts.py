"""`compare`: each cohort's events, and copies of its baseline's, under the comparison's key."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from streamboot.ingest.batches import Events, Keys
from streamboot.ingest.keys import escaped, without_cohort
from streamboot.jit import Ints
from streamboot.series import COHORT, FOREVER, Refusal, copies_of
from streamboot.settings.compare import MOST_COHORTS
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import COHORTS, SEEN, monitor_prefix
from streamboot.state.store import Store

_MOST_CACHED, _RECORD_BYTES = 20_000, 150  # keys, and about what one of them stores
_MOST_SEEN = 200  # keys that are stored by name, so that a restart does not take them for typos

Roster = dict[str, tuple[int, int, int]]
"""A key's live comparisons: the cohort's newest time, events missed, and wall time last seen."""


class Routed(NamedTuple):
    """`rows` are those of the events that came in, for each of `events`."""

    events: Events
    rows: Ints
    crowded: Refusal

    def refusals(self, of_copies: list[Refusal]) -> list[Refusal]:
        """Of the events that came in. One that any comparison has taken is not refused."""
        found = [self.crowded] if len(self.crowded.rows) else []
        left = np.bincount(self.rows) if of_copies else self.rows
        for refusal in of_copies:
            rows, copies = np.unique(self.rows[refusal.rows[refusal.rows >= 0]], return_counts=True)
            left[rows] -= copies
            rows = np.concatenate([rows[left[rows] == 0], refusal.rows[refusal.rows < 0]])
            found.append(refusal._replace(rows=rows))
        return found


class Cohorts:
    """Events come with the cohort as their key's last part, and gain their side as an input."""

    def __init__(self, settings: MonitorSettings, store: Store) -> None:
        self._store, self._prefix = store, monitor_prefix(settings.name) + COHORTS
        baseline, never = settings.compare.baseline, settings.expire_after == "never"
        self._baseline = None if baseline is None else f"|{escaped(str(baseline))}"
        self._patience, self._identities = settings.patience, int(settings.unique is not None)
        self._expiry = FOREVER if never else duration_ns(settings.expire_after)
        self._rosters: dict[str, Roster] = {}
        self._unsaved: set[str] = set()
        self._seen_name = monitor_prefix(settings.name) + SEEN
        (record,) = store.get([self._seen_name])
        self._seen = set[str](unpacked(record) if record else ())
        self._why_crowded = (
            f"its key already has {MOST_COHORTS} cohorts, which is the most; is "
            f"{settings.compare.by} a field with few values, such as a release?"
        )

    def _load(self, keys: Iterable[str]) -> None:
        if len(self._rosters) > _MOST_CACHED:
            self.save()
            self._rosters = {}
        missing = [key for key in keys if key not in self._rosters]
        records = self._store.get([self._prefix + key.encode() for key in missing])
        for key, record in zip(missing, records, strict=True):
            self._rosters[key] = msgspec.msgpack.decode(record, type=Roster) if record else {}

    def route(self, events: Events, now: int) -> Routed:
        keys, rosters = list(map(without_cohort, events.keys.names)), list[Roster]()
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self._load(numbers)
        found = {
            name: (numbers[key], 0, 0, 0) for name, key in zip(events.keys.names, keys, strict=True)
        }
        for key, number in numbers.items():
            rosters.append(self._rosters[key])
            self._rosters[key] = {}
            for name, (newest, missed, seen_at) in rosters[-1].items():
                if now - seen_at <= self._expiry or name in found:
                    found[name] = number, 1, newest, missed
        names, cohorts, baselines = list(found), np.array([*found.values()], COHORT), None
        if self._baseline is not None:
            baselines = np.zeros(len(names), np.bool_)
            pairs = zip(names, keys, strict=False)
            baselines[: len(keys)] = [name == key + self._baseline for name, key in pairs]
        copies, crowded = copies_of(
            cohorts, baselines, self._patience, events.keys.codes, events.times
        )
        keys_by_number = list(numbers)
        for code, (number, live, newest, missed) in enumerate(cohorts.tolist()):
            name, key = names[code], keys_by_number[number]
            if live:
                seen_at = now if code < len(keys) else rosters[number][name][2]
                self._rosters[key][name] = newest, missed, seen_at
            if live or rosters[number]:
                self._unsaved.add(key)
        routed = Events(
            Keys(names, copies.cohorts).select(slice(None)),
            events.times[copies.rows],
            copies.values(events.values, events.values.shape[1] - self._identities),
            events.rows[copies.rows],
        )
        return Routed(routed, copies.rows, Refusal(crowded, "too_many_cohorts", self._why_crowded))

    @property
    def seen(self) -> list[str]:
        """Keys that have had events, if only of the baseline: the first, and those of late."""
        return [*self._seen, *self._rosters]

    def forget(self, names: list[str]) -> None:
        """Comparisons that have ended."""
        keys = list(map(without_cohort, names))
        self._load(set(keys))
        for name, key in zip(names, keys, strict=True):
            if self._rosters[key].pop(name, None):
                self._unsaved.add(key)

    @property
    def unsaved_bytes(self) -> int:
        return len(self._unsaved) * _RECORD_BYTES

    def save(self) -> None:
        self._store.put(
            {
                self._prefix + key.encode(): msgspec.msgpack.encode(roster) if roster else None
                for key in self._unsaved
                for roster in [self._rosters[key]]
            }
        )
        self._unsaved = set()
        if (room := _MOST_SEEN - len(self._seen)) and (new := self._rosters.keys() - self._seen):
            self._seen.update(sorted(new)[:room])
            self._store.put({self._seen_name: packed(sorted(self._seen))})
