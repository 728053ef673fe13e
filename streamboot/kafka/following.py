"""Reading whole topics as they grow, outside any consumer group."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator

from aiokafka.errors import OffsetOutOfRangeError

from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import LASTING, PASSING
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client
from streamboot.kafka.records import read_lots
from streamboot.kafka.topics import existing_topic

_IDLE_SECONDS, _RETRY_SECONDS = 0.1, 1.0


async def _read(
    client: Client,
    topic: str,
    offsets: dict[int, int],
    recent: int | None,
    into: list[tuple[str, Messages]],
) -> None:
    by_leader = defaultdict(list)
    for partition, node in (await existing_topic(client, topic)).leaders.items():
        if partition not in offsets:
            first = await client.offset(node, topic, partition, EARLIEST)
            end = await client.offset(node, topic, partition, LATEST)
            offsets[partition] = first if recent is None else max(first, end - recent)
        by_leader[node].append(partition)
    for node, partitions in by_leader.items():
        wanted = {each: offsets[each] for each in partitions}
        for partition, part in (await client.fetch(node, topic, wanted, wait_ms=100)).items():
            if part.error is OffsetOutOfRangeError:
                offsets[partition] = await client.offset(node, topic, partition, EARLIEST)
            elif part.error:
                raise part.error(topic)
            for lot in read_lots(part, wanted[partition], f"{topic}[{partition}]"):
                into.append((topic, lot.records))
                offsets[partition] = lot.following


async def follow(
    client: Client, topics: list[str], recent: int | None
) -> AsyncIterator[list[tuple[str, Messages]]]:
    """Committed records, from the `recent` last of each partition on, or else from its first."""
    offsets: dict[str, dict[int, int]] = {topic: {} for topic in topics}
    while True:
        found: list[tuple[str, Messages]] = []
        try:
            for topic in topics:
                await _read(client, topic, offsets[topic], recent, found)
        except LASTING:
            raise
        except PASSING:
            await asyncio.sleep(_RETRY_SECONDS)
        yield found
        await asyncio.sleep(0 if found else _IDLE_SECONDS)
