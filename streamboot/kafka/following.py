"""Reading whole topics as they grow, outside any consumer group."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator
from typing import NamedTuple, TypeAlias

from aiokafka.errors import OffsetOutOfRangeError

from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import LASTING, PASSING
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client
from streamboot.kafka.records import read_lots
from streamboot.kafka.topics import existing_topic

_IDLE_SECONDS, _RETRY_SECONDS = 0.1, 1.0


class Recent(NamedTuple):
    """The last so many records of each partition."""

    records: int


Start: TypeAlias = Recent | str | int
"""Or else a `starting_point`."""


async def offset_at(client: Client, place: tuple[int, str, int], point: Start) -> int:
    """Where it lies in a leader's topic and partition. If no record is that new, it is the end."""
    if point == "earliest":
        return await client.offset(*place, EARLIEST)
    end = await client.offset(*place, LATEST)  # first, so that no record falls between the answers
    if isinstance(point, Recent):
        return max(await client.offset(*place, EARLIEST), end - point.records)
    found = -1 if isinstance(point, str) else await client.offset(*place, point)
    return end if found < 0 else found


async def _read(
    client: Client,
    topic: str,
    offsets: dict[int, int],
    start: Start,
    into: list[tuple[str, Messages]],
) -> None:
    by_leader = defaultdict(list)
    for partition, node in (await existing_topic(client, topic)).leaders.items():
        if partition not in offsets:
            offsets[partition] = await offset_at(client, (node, topic, partition), start)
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
    client: Client,
    topics: list[str],
    start: Start,
    offsets: dict[str, dict[int, int]] | None = None,
) -> AsyncGenerator[list[tuple[str, Messages]], None]:
    """Committed records, from the `Recent` ones or a `starting_point` on; none at the end.

    `offsets` are the next of each partition: they override `start`, and are kept up to date.
    """
    offsets = offsets or {topic: {} for topic in topics}
    while True:
        found: list[tuple[str, Messages]] = []
        try:
            for topic in topics:
                await _read(client, topic, offsets[topic], start, found)
        except LASTING:
            raise
        except PASSING:
            await asyncio.sleep(_RETRY_SECONDS)
            if not found:
                continue
        yield found
        await asyncio.sleep(0 if found else _IDLE_SECONDS)
