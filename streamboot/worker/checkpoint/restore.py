"""Bringing a partition's RocksDB up to the last whole checkpoint in its changelog."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from functools import partial

import numpy as np
from aiokafka.errors import KafkaError

from streamboot.ingest.batches import Messages
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client, TopicInfo
from streamboot.kafka.records import read_lots
from streamboot.kafka.topics import TOMBSTONE_SECONDS, known_topic, topic_exists
from streamboot.worker.checkpoint.local_store import LocalStore, Sync
from streamboot.worker.checkpoint.position import POSITION_KEY, Position, ends_checkpoint

log = logging.getLogger(__name__)

_LEADER_SECONDS = 10.0

_REPORT_SECONDS = 5.0


async def read_range(
    client: Client, node: int, topic: str, partition: int, start: int, end: int
) -> AsyncIterator[tuple[Messages, int]]:
    """Committed records from `start` until `end` is passed, each lot with the offset after it."""
    while start < end:
        fetched = await client.fetch_one(node, topic, partition, start)
        for lot in read_lots(fetched, start, f"{topic}[{partition}]"):
            start = lot.following
            yield lot.records, start


async def _last_checkpoint(
    read: Callable[[int, int], AsyncIterator[tuple[Messages, int]]], start: int, end: int
) -> tuple[int, bytes | None]:
    """The offset after the last position record that counts, and that record."""
    reach = 8
    while end > start:
        low, found = max(start, end - reach), None
        async for records, _ in read(low, end):
            assert records.keys is not None
            for row in np.flatnonzero(records.keys.lengths == len(POSITION_KEY)).tolist():
                at, record = int(records.offsets[row]), records.raw(row)
                # A fetch may reach past `end`.
                if records.keys[row] == POSITION_KEY and at < end and ends_checkpoint(record, at):
                    found = at + 1, record
        if found is not None:
            return found
        end, reach = low, reach * 8
    return start, None


async def last_position(
    client: Client, changelog: str, info: TopicInfo, partition: int
) -> Position | None:
    """Of a partition that may have another owner."""
    place = (info.leaders[partition], changelog, partition)
    first, end = await client.offset(*place, EARLIEST), await client.offset(*place, LATEST)
    _, record = await _last_checkpoint(partial(read_range, client, *place), first, end)
    return Position.decode(record) if record else None


async def last_positions(client: Client, changelog: str) -> list[Position]:
    """Of all the partitions that have one. It waits for the leaders of a topic that another worker
    has only just made.
    """
    if not await topic_exists(client, changelog):
        return []
    deadline = time.monotonic() + _LEADER_SECONDS
    while True:
        info = await known_topic(client, changelog)
        try:
            found = [await last_position(client, changelog, info, n) for n in sorted(info.leaders)]
            return [position for position in found if position]
        except KafkaError as error:
            if not error.retriable or time.monotonic() > deadline:
                raise
        await asyncio.sleep(0.1)


class Restorer:
    """Run it after fencing. If another writer adds to the changelog even so, `store` stays true,
    and the next checkpoint fails.
    """

    end: int
    """Where the changelog ended."""
    whole_from: int
    """The offset from which it holds all the state that there still is."""
    truncated = needs_rewriting = False
    """Whether it has lost records, and whether the local copy has them."""
    count = 0
    """Of the records read."""

    def __init__(
        self,
        client: Client,
        topic: str,
        info: TopicInfo,
        partition: int,
        on_progress: Callable[[], None],
    ) -> None:
        self._client, self._id, self._on_progress = client, info.id, on_progress
        self._place = (info.leaders[partition], topic, partition)
        self._name = f"{topic}[{partition}]"

    async def restore(self, store: LocalStore, on_loss: Callable[[str], None]) -> None:
        """`on_loss` may raise, before anything is restored."""
        first = await self._client.offset(*self._place, EARLIEST)
        end = self.end = await self._client.offset(*self._place, LATEST, stable=False)
        whole, record = await _last_checkpoint(self._read, first, end)
        last = Position.decode(record) if record else Position("", 0, 0)
        self.whole_from, sync = max(first, last.whole_from), store.sync
        # Compaction never moves a partition's first offset. Retention does.
        self.truncated = first > last.whole_from
        if sync and self._can_continue(sync, first, end) and self._same_lineage(store, last):
            self.needs_rewriting, whole = self.truncated, max(whole, sync.offset)
        else:
            if self.truncated:
                on_loss(
                    f"offsets {last.whole_from} to {first - 1} of {self._name} were deleted, with "
                    "any state that only they held (a changelog needs cleanup.policy=compact)"
                )
            if any(store.scan(b"")):  # opening a database is slow, and a new one has nothing
                store.wipe()
                store.open()
            sync = Sync(self._id, first, time.time())
        torn, reported = set[bytes](), time.monotonic()
        async for records, following in self._read(sync.offset, end):
            assert records.keys is not None
            keys, kept = records.keys.tolist(), int(records.offsets.searchsorted(whole))
            sync.offset = min(following, whole)
            pairs = zip(keys[:kept], records.values.tolist(), strict=False)
            store.write(((key, value) for key, value in pairs if key), sync)
            torn.update(filter(None, keys[kept:]))
            self.count += len(records)
            if time.monotonic() - reported > _REPORT_SECONDS:
                reported = time.monotonic()
                log.info("restoring %s: at offset %d of %d", self._name, following, end)
        store.write((), Sync(self._id, whole, time.time()))
        torn.discard(POSITION_KEY)
        # Without transactions a crash can leave half a checkpoint. The next one overwrites it.
        store.put(dict(zip(torn, store.get(list(torn)), strict=True)))

    def _same_lineage(self, store: LocalStore, last: Position) -> bool:
        if self._id:
            return True
        (own,) = store.get([POSITION_KEY])
        return bool(own and last.lineage and Position.decode(own).lineage == last.lineage)

    def _can_continue(self, sync: Sync, first: int, end: int) -> bool:
        # Compaction drops tombstones in time, and a copy that missed one would revive its key.
        # The margin allows for the transaction markers that follow the last record.
        recent = time.time() - sync.at < TOMBSTONE_SECONDS / 2 or end - sync.offset <= 1
        return sync.changelog_id == self._id and first <= sync.offset <= end and recent

    async def _read(self, start: int, end: int) -> AsyncIterator[tuple[Messages, int]]:
        async for records, following in read_range(self._client, *self._place, start, end):
            if following > start:
                start = following
                self._on_progress()
            yield records, following
            await asyncio.sleep(0)
