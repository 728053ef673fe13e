"""Which keys are judged. A group's labels explain it only if the quiet keys lack them."""

import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, repeat

import msgspec
import numpy as np

from streamboot.ingest.keys import label_names, labels
from streamboot.ingest.labels import names_in
from streamboot.pipeline.groups.causes import Population
from streamboot.pipeline.monitor import Monitor
from streamboot.series import FOREVER
from streamboot.settings.monitor import MonitorSettings

_LEAST_ROW_BYTES = 5


def names_of(settings: MonitorSettings) -> tuple[str, ...]:
    """Of all that a summary's `labels` can hold."""
    return tuple(dict.fromkeys([*names_in(settings.labels), *label_names(settings)]))


def values_of(names: Sequence[str], found: dict[str, str]) -> tuple[str, ...]:
    return tuple([found.get(name, "") for name in names])


def checksum(key: str) -> int:
    return zlib.crc32(key.encode())


class Census(msgspec.Struct):
    """One monitor's live keys on one partition."""

    names: tuple[str, ...]
    rows: list[tuple[tuple[str, ...], bool, int]]  # values, whether `change` has learnt them, keys
    firing: list[int] | None  # the `checksum` of each key that fires, if all are known


class Count:
    """Takes a `Census`. To fit, it gives up the labels with the most values, and never a count."""

    def __init__(self, monitor: Monitor, most_bytes: int) -> None:
        self._monitor, self._most_bytes = monitor, most_bytes
        self._names, self._counts = (
            names_of(monitor.settings),
            Counter[tuple[tuple[str, ...], bool]](),
        )
        self._firing: list[int] | None = []

    def steps(self, now: int) -> Iterator[None]:
        """Go through all the keys, of which most may be on disk."""
        monitor, part_names = self._monitor, label_names(self._monitor.settings)
        for view in monitor.views(now):
            keys = list(compress(view.keys, (live := ~view.stale).tolist()))
            found = [labels(part_names, key) if part_names else {} for key in keys]
            if monitor.settings.labels:
                found = list(map(dict.__or__, monitor.labels.at(keys, repeat(FOREVER)), found))
            values = (values_of(self._names, each) for each in found)
            self._counts.update(zip(values, (view.learning[live] <= 0).tolist(), strict=True))
            while self._names and _LEAST_ROW_BYTES * len(self._counts) > self._most_bytes:
                self._drop_widest()
            if self._firing is not None:
                rows = np.flatnonzero(view.firing.any(axis=1)).tolist()
                self._firing += (checksum(view.keys[row]) for row in rows)
                self._firing = self._firing if 10 * len(self._firing) < self._most_bytes else None
            yield

    def _drop_widest(self) -> None:
        widths = [len({row[at] for row, _ in self._counts}) for at in range(len(self._names))]
        at, counts = widths.index(max(widths)), self._counts
        self._names, self._counts = self._names[:at] + self._names[at + 1 :], Counter()
        for (row, learnt), count in counts.items():
            self._counts[row[:at] + row[at + 1 :], learnt] += count

    def census(self) -> Census:
        while True:
            rows = sorted((*row, count) for row, count in self._counts.items())
            census = Census(self._names, rows, self._firing and sorted(self._firing))
            if not self._names or len(msgspec.msgpack.encode(census)) <= self._most_bytes:
                return census
            self._drop_widest()


def population_of(censuses: Iterable[Census], *, learnt_only: bool) -> Population:
    """By the labels that all the partitions tell of."""
    censuses = [each for each in censuses if each.rows]
    names = censuses[0].names if censuses else ()
    names = tuple(name for name in names if all(name in each.names for each in censuses))
    counts = Counter[tuple[str, ...]]()
    for census in censuses:
        places = list(map(census.names.index, names))
        for values, has_learnt, count in census.rows:
            if has_learnt or not learnt_only:
                counts[tuple([values[at] for at in places])] += count
    return Population(names, counts)
