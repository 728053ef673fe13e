"""The hour after a source topic gains partitions, in which they tell each other of their keys.

This is for monitors that cannot turn to repartitioning. Nobody here knows the producers'
partitioner. So a partition *claims* each key that is new to it, and of two partitions that hold a
key, the one with the later event keeps it. The other publishes what it has, and forgets the key.
Windows that the two share are `partial` on both.

Each partition writes its claims to its own changelog, with its checkpoints, and each worker reads
all the changelog's partitions. Nothing else is sent, so growth needs no further topic or grant.
"""

import logging
import time
from collections.abc import Iterator
from itertools import compress

import msgspec
import numpy as np

from streamboot.errors import printable
from streamboot.ingest.batches import Events, Messages
from streamboot.jit import Ints
from streamboot.kafka.internals.client import LATEST, Client, TopicInfo
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.pipeline import Pipeline
from streamboot.series import FOREVER, NEVER
from streamboot.settings.units import SECOND
from streamboot.state.messages import packed, unpacked
from streamboot.state.store import Store
from streamboot.worker.checkpoint.position import POSITION_KEY, Growth, Position
from streamboot.worker.checkpoint.restore import last_position, read_range

log = logging.getLogger(__name__)

_CLAIM_PREFIX = b"\0claim\0"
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
        for slots in cache.assign_slots(list(self._rivals), most=0) if self._rivals else ():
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
        for key, at in self._claims.items():
            claim.keys.append(key)
            claim.times.append(at)
            if (size := size + len(key) + 4) > _CLAIM_CHARACTERS:
                yield claim
                claim, size = Claim(self.name, self._partition, [], []), 0
        self._claims = {}
        if claim.keys:
            yield claim

    def hear(self, claim: Claim) -> None:
        if claim.monitor == self.name and claim.partition != self._partition:
            lower = claim.partition < self._partition  # a tie goes to the higher partition
            for key, at in zip(claim.keys, claim.times, strict=True):
                self._rivals[key] = max(self._rivals.get(key, NEVER), at - lower)

    def settle(self, caught_up_at: int) -> list[str]:
        """Answer the claims heard, given a wall time up to which every event has been applied.

        Returns the keys that were given up.
        """
        monitor, rivals, gone = self._monitor, self._rivals, list[str]()
        keys, times, self._rivals = list(rivals), np.array(list(rivals.values()), np.int64), {}
        for slots in monitor.cache.assign_slots(keys, most=0) if keys else ():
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


class Bulletin:
    """What all the partitions of a topic have written since it came to have `count` of them."""

    def __init__(self, changelog: str, count: int) -> None:
        self.count, self._changelog = count, changelog
        self.claims: list[bytes] = []
        self._offsets: dict[int, int] = {}
        self._caught_up = dict.fromkeys(range(count), 0)

    @property
    def caught_up_at(self) -> int:
        """A wall time by which every key that had moved is among the claims."""
        return min(self._caught_up.values())

    async def read(self, client: Client, info: TopicInfo) -> None:
        for partition in self._caught_up.keys() & info.leaders.keys():
            if partition not in self._offsets:
                position = await last_position(client, self._changelog, info, partition)
                if not (position and position.growth and position.partitions >= self.count):
                    continue  # it has yet to notice
                self._offsets[partition] = position.growth.since
            place = info.leaders[partition], self._changelog, partition
            start, end = self._offsets[partition], await client.offset(*place, LATEST)
            async for records, following in read_range(client, *place, start, end):
                self._take(partition, records)
                self._offsets[partition] = following

    def _take(self, partition: int, records: Messages) -> None:
        keys = records.keys
        assert keys is not None
        for row in np.flatnonzero(np.frombuffer(keys.data, np.uint8)[keys.starts] == 0).tolist():
            key, value = keys[row] or b"", records.values[row]
            if value and key.startswith(_CLAIM_PREFIX):
                self.claims.append(value)
            elif value and key == POSITION_KEY and (growth := Position.decode(value).growth):
                self._caught_up[partition] = FOREVER if growth.settled else growth.caught_up_at


class Settling:
    """One task's part in it."""

    def __init__(self, name: str, partition: int, pipeline: Pipeline, store: Store) -> None:
        self.bulletin: Bulletin | None = None
        self._name, self._store, self._heard = name, store, 0
        pairs = zip(pipeline.monitors, pipeline.intakes, strict=True)
        self._moves = [Moves(monitor, intake, partition) for monitor, intake in pairs]
        self._judged_until = 0

    def judge(self, caught_up_at: int) -> None:
        """Answer the others' claims. A backlog may hold later events, so they wait for its end."""
        if self.bulletin is None or not caught_up_at:
            return
        for record in self.bulletin.claims[self._heard :]:
            claim = unpacked(record, Claim)
            for moves in self._moves:
                moves.hear(claim)
        self._heard = len(self.bulletin.claims)
        self._judged_until = self.bulletin.caught_up_at
        for moves in self._moves:
            if gone := moves.settle(caught_up_at):
                log.warning(
                    "%s: %d keys of monitor %s, such as '%s', have moved to other partitions and "
                    "start afresh there; the windows that this cuts are marked partial",
                    *(self._name, len(gone), moves.name, printable(gone[0])),
                )

    def quiet_until(self, own: int | None) -> int | None:
        """A key is not silent if it may be on its way in another partition."""
        return min(own, self._judged_until) if own and self._judged_until else None

    def save(self, growth: Growth, caught_up_at: int) -> Growth:
        growth = msgspec.structs.replace(growth, caught_up_at=caught_up_at)
        for moves in self._moves:
            for number, claim in enumerate(moves.take_claims()):
                name = f"{moves.name}\0{time.time_ns()}\0{number}".encode()
                self._store.put({_CLAIM_PREFIX + name: packed(claim)})
        if growth.settled:
            for moves in self._moves:
                moves.close()
            self._store.put({name: None for name, _ in self._store.scan(_CLAIM_PREFIX)})
        return growth
