"""Reading a key's recent summaries and alerts back from their topics, when its page is opened.

The topics are the record, so history outlives a restart and a move, and no more is written for it.
"""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing

import numpy as np

from streamboot.ingest.batches import Blobs
from streamboot.kafka.connection import connected
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client, Slice
from streamboot.kafka.packing import partitions_of
from streamboot.kafka.records import read_lots
from streamboot.kafka.topics import known_topic, require
from streamboot.settings.kafka import KafkaSettings

_FIRST_STRIDE, _LONGEST_STRIDE = 2_000, 64_000  # offsets
_MOST_OFFSETS = 2_000_000
_MOST_SECONDS = 5.0


def _values_of(fetched: Slice, key: bytes, start: int, end: int) -> tuple[list[bytes], int]:
    """Those of a key's records between two offsets, and the offset to fetch next."""
    found, wanted = [], np.frombuffer(key, np.uint8)
    for records, start, _ in read_lots(fetched, start, "a results topic"):  # noqa: B020
        if (keys := records.keys) is not None:
            rows = np.flatnonzero((keys.lengths == len(key)) & (records.offsets < end))
            data = np.frombuffer(keys.data, np.uint8)
            for at in reversed(range(len(wanted))):  # keys tend to differ at their ends
                rows = rows[data[keys.starts[rows] + at] == wanted[at]]
            found += [records.values[row] or b"" for row in rows.tolist()]
        if start >= end:
            break
    return found, start


async def _between(
    client: Client, place: tuple[int, str, int], key: bytes, start: int, end: int
) -> list[bytes]:
    found: list[bytes] = []
    while start < end:
        fetched = await client.fetch_one(*place, start)
        values, following = await asyncio.to_thread(_values_of, fetched, key, start, end)
        if following == start:
            break
        found, start = found + values, following
    return found


async def _backwards(client: Client, topic: str, key: bytes) -> AsyncGenerator[list[bytes], None]:
    await require(client, topic, "Read")
    leaders, deadline = (await known_topic(client, topic)).leaders, time.monotonic() + _MOST_SECONDS
    partition = int(partitions_of(Blobs.of([key]), len(leaders))[0])
    place, stride = (leaders[partition], topic, partition), _FIRST_STRIDE
    end = await client.offset(*place, LATEST)
    first = max(await client.offset(*place, EARLIEST), end - _MOST_OFFSETS)
    while end > first and time.monotonic() < deadline:
        start = max(end - stride, first)
        yield await _between(client, place, key, start, end)
        end, stride = start, min(2 * stride, _LONGEST_STRIDE)


async def read_back(
    kafka: KafkaSettings, topic: str, key: str
) -> AsyncGenerator[list[bytes], None]:
    """A key's messages in lots, the newest lot first, for as far as is cheap to go."""
    async with (
        connected(kafka) as client,
        aclosing(_backwards(client, topic, key.encode())) as lots,
    ):
        async for lot in lots:
            yield lot
