"""The hour after a source topic gains partitions, in which they tell each other of their keys.

Each partition writes its claims to its own changelog, with its checkpoints, and each worker reads
all the changelog's partitions. Nothing else is sent, so growth needs no further topic or grant.
"""

import logging
import time
from collections import defaultdict

import msgspec
import numpy as np

from streamboot.errors import printable
from streamboot.ingest.batches import Messages
from streamboot.kafka.internals.client import Client, TopicInfo
from streamboot.kafka.records import read_lots
from streamboot.pipeline.pipeline import Pipeline
from streamboot.series import FOREVER
from streamboot.state.sections import FORMAT_VERSION
from streamboot.state.store import Store
from streamboot.worker.checkpoint.position import POSITION_KEY, Growth, Position
from streamboot.worker.checkpoint.restore import last_position
from streamboot.worker.topics.moves import Claim, Moves

log = logging.getLogger(__name__)

_CLAIM_PREFIX = b"\0claim\0"
_FETCHES_A_ROUND = 20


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
        by_leader = defaultdict(list)
        for partition in self._caught_up.keys() & info.leaders.keys():
            if partition not in self._offsets:
                position = await last_position(client, self._changelog, info, partition)
                if not (position and position.growth and position.partitions >= self.count):
                    continue  # it has yet to notice
                self._offsets[partition] = position.growth.since
            by_leader[info.leaders[partition]].append(partition)
        for node, partitions in by_leader.items():
            for _ in range(_FETCHES_A_ROUND):
                if not await self._fetch(client, node, partitions):
                    break

    async def _fetch(self, client: Client, node: int, partitions: list[int]) -> bool:
        """Whether there is more to read."""
        offsets, more = {each: self._offsets[each] for each in partitions}, False
        slices = await client.fetch(node, self._changelog, offsets, wait_ms=0)
        for partition, part in slices.items():
            name = f"{self._changelog}[{partition}]"
            if part.error:
                raise part.error(name)
            for records, following, _ in read_lots(part, offsets[partition], name):
                self._take(partition, records)
                self._offsets[partition] = following
            more |= self._offsets[partition] < part.stable_end
        return more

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
            claim = msgspec.msgpack.decode(record[1:], type=Claim)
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
                record = bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(claim)
                self._store.put({_CLAIM_PREFIX + name: record})
        if growth.settled:
            for moves in self._moves:
                moves.close()
            self._store.put({name: None for name, _ in self._store.scan(_CLAIM_PREFIX)})
        return growth
