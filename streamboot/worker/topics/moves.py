"""Keys that move between partitions, as they do when a topic gains some.

Nobody here knows the producers' partitioner. So a partition *claims* each key that is new to it,
and of two partitions that hold a key, the one with the later event keeps it. The other publishes
what it has, and forgets the key. Windows that the two share are `partial` on both.
"""

from collections.abc import Iterator
from itertools import compress

import msgspec
import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Ints
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.monitor import Monitor
from streamboot.series import FOREVER, NEVER
from streamboot.settings.units import SECOND

_CLAIM_CHARACTERS = 150_000  # of up to four bytes each
_LINGER = 3 * SECOND  # as producers do not all learn of new partitions at once


class Claim(msgspec.Struct, array_like=True):
    """A partition has these keys, each with an event at its time."""

    monitor: str
    partition: int
    keys: list[str]
    times: list[int]


class Moves:
    """One monitor's keys on one partition. It keeps the reporter's `cuts`."""

    def __init__(self, monitor: Monitor, intake: Intake, partition: int) -> None:
        self.name, self._partition = monitor.settings.name, partition
        self._monitor, self._intake = monitor, intake
        self._claims: dict[str, int] = {}
        self._rivals: dict[str, int] = {}  # the time that an event here must pass to keep the key
        monitor.before_events = self._claim_new

    def close(self) -> None:
        """A key that was about to be given up stays."""
        self._monitor.before_events, cache = None, self._monitor.cache
        for slots in cache.assign_slots(list(self._rivals), create=False) if self._rivals else ():
            slots = slots[slots >= 0]
            self._claim(slots, self._monitor.series.clocks(slots)[0])

    def _claim_new(self, events: Events, slots: Ints) -> None:
        new = (slots >= 0) & (self._monitor.series.clocks(slots)[0] == NEVER)
        if new.any():
            first = np.full(len(slots), FOREVER)
            np.minimum.at(first, events.keys.codes, events.times)
            self._claim(slots[new], first[new])

    def _claim(self, slots: Ints, times: Ints) -> None:
        monitor = self._monitor
        monitor.reporter.cuts.rows[slots] = np.where(times == 0, 1, times)
        monitor.table.must_save(slots)
        self._claims.update(zip(monitor.cache.keys[slots].tolist(), times.tolist(), strict=True))

    def take_claims(self) -> Iterator[Claim]:
        claim, size = Claim(self.name, self._partition, [], []), 0
        for key, time in self._claims.items():
            claim.keys.append(key)
            claim.times.append(time)
            if (size := size + len(key) + 4) > _CLAIM_CHARACTERS:
                yield claim
                claim, size = Claim(self.name, self._partition, [], []), 0
        self._claims = {}
        if claim.keys:
            yield claim

    def hear(self, claim: Claim) -> None:
        if claim.monitor == self.name and claim.partition != self._partition:
            lower = claim.partition < self._partition  # a tie goes to the higher partition
            for key, time in zip(claim.keys, claim.times, strict=True):
                self._rivals[key] = max(self._rivals.get(key, NEVER), time - lower)

    def settle(self, caught_up_at: int) -> list[str]:
        """Answer the claims heard, given a wall time up to which every event has been applied.

        Returns the keys that were given up.
        """
        monitor, rivals, gone = self._monitor, self._rivals, list[str]()
        keys, times, self._rivals = list(rivals), np.array(list(rivals.values()), np.int64), {}
        for slots in monitor.cache.assign_slots(keys, create=False) if keys else ():
            rows = np.flatnonzero(slots >= 0)
            newest, _, seen_at = monitor.series.clocks(slots[rows])
            kept = newest > times[rows]
            self._claim(slots[rows[kept]], newest[kept])
            rows, silent = rows[~kept], seen_at[~kept] < caught_up_at - _LINGER
            monitor.reporter.cuts.rows[slots[rows]] = FOREVER
            monitor.table.must_save(slots[rows])
            self._rivals.update((keys[row], rivals[keys[row]]) for row in rows[~silent].tolist())
            if silent.any():
                gone += compress(monitor.cache.keys[slots[rows]].tolist(), silent.tolist())
                self._intake.refuse(monitor.retire(slots[rows[silent]]))
        return gone
