"""What each key's `labels` were, by event time.

They go round the stages in which events wait, and so arrive early. A summary looks up those of its
own time, so it does not depend on how the events were batched.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import TypeAlias

from streamboot.ingest.labels import Sighting
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import LABELS, monitor_prefix
from streamboot.state.store import Store

_MOST_CACHED = 20_000  # keys
_MOST_CHANGES = 16  # of a label, that are kept from earlier batches
_TIME = itemgetter(0)

_Changes: TypeAlias = dict[str, list[tuple[int, str]]]
"""By label, each value after the time from which it held."""


class Labels:
    def __init__(self, settings: MonitorSettings, store: Store) -> None:
        self._store, self._prefix = store, monitor_prefix(settings.name) + LABELS
        self._is_used, self._cache = bool(settings.labels), dict[str, _Changes]()

    def _load(self, keys: Iterable[str]) -> None:
        if len(self._cache) > _MOST_CACHED:
            self._cache.clear()
        missing = list(set(keys).difference(self._cache))
        records = self._store.get([self._prefix + key.encode() for key in missing])
        for key, record in zip(missing, records, strict=True):
            self._cache[key] = unpacked(record, _Changes) if record else {}

    def note(self, sightings: Sequence[Sighting]) -> None:
        if not (sightings and self._is_used):
            return
        self._load(each.key for each in sightings)
        changed = set[tuple[str, str]]()
        for key, name, time, value in sightings:
            changes = self._cache[key].setdefault(name, [])
            if (key, name) not in changed:
                del changes[:-_MOST_CHANGES]
            at = bisect(changes, time, key=_TIME)
            if not at or changes[at - 1][1] != value:
                changes.insert(at, (time, value))
                changed.add((key, name))
        for key in {key for key, _ in changed}:
            newest = {name: each[-_MOST_CHANGES:] for name, each in self._cache[key].items()}
            self._store.put({self._prefix + key.encode(): packed(newest)})

    def at(self, keys: Sequence[str], times: Iterable[int]) -> list[dict[str, str]]:
        """Before its first known value, a label has that one."""
        self._load(keys)
        return [
            {
                name: changes[max(bisect(changes, time, key=_TIME) - 1, 0)][1]
                for name, changes in self._cache[key].items()
            }
            for key, time in zip(keys, times, strict=False)
        ]

    def forget(self, keys: Iterable[str]) -> None:
        for key in keys if self._is_used else ():
            self._cache.pop(key, None)
            self._store.put({self._prefix + key.encode(): None})
