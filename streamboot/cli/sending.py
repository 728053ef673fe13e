"""Sending files and the simulated market to a topic."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import msgspec

from streamboot.cli import market
from streamboot.cli.inputs import open_input
from streamboot.errors import StreambootError
from streamboot.ingest import paths
from streamboot.ingest.batches import Batch, Rows
from streamboot.ingest.extract import TableReader
from streamboot.ingest.files import read_batches
from streamboot.settings.connection import ConnectionSettings
from streamboot.worker.connection import client_options, connected
from streamboot.worker.internals.producer import stop_at_once
from streamboot.worker.publisher import Record, key_hash, new_producer, send_records
from streamboot.worker.topics import ensure_topic

Lots: TypeAlias = AsyncIterator[list[Record]]

MARKET_RATE = 1000.0
_LOT_SECONDS = 0.05
_UNPACED_LOT = 20_000


async def _paced(records: Iterator[Record], rate: float | None) -> Lots:
    size = max(int(rate * _LOT_SECONDS), 1) if rate else _UNPACED_LOT
    start, sent = time.monotonic(), 0
    while lot := list(islice(records, size)):
        sent += len(lot)
        await asyncio.sleep(start + sent / rate - time.monotonic() if rate else 0)
        yield lot


async def market_lots(rate: float | None = None) -> Lots:
    rate = rate or MARKET_RATE
    ticks = market.ticks(time.time(), rate)
    async for lot in _paced(((name.encode(), tick, ()) for name, tick in ticks), rate):
        yield lot


def _values(batch: Batch) -> list[bytes | None]:
    if isinstance(batch, Rows):
        return [
            msgspec.json.encode(dict(zip(batch.header, row, strict=False))) for row in batch.cells
        ]
    return [batch.raw(row) for row in range(len(batch))]


def _file_records(path: str, key: str | None, columns: Sequence[str] | None) -> Iterator[Record]:
    reader, keyed = TableReader([paths.field(key)]) if key else None, False
    with open_input(path) as file:
        for batch in read_batches(file, columns):
            keys: dict[int, bytes] = {}
            if reader and key:
                table = reader.read(batch)
                named = zip(table.rows.tolist(), table.texts(paths.field(key)), strict=True)
                keys = {row: name.encode() for row, name in named if name is not None}
                if not (keyed := keyed or bool(keys)):
                    raise StreambootError(
                        f"none of the first {len(batch)} records has a field {key!r}"
                    )
            yield from ((keys.get(row), value, ()) for row, value in enumerate(_values(batch)))


def file_lots(
    path: str, key: str | None, columns: Sequence[str] | None, rate: float | None
) -> Lots:
    return _paced(_file_records(path, key, columns), rate)


class Sender:
    def __init__(
        self, connection: ConnectionSettings, topic: str, partitions: int | None = None
    ) -> None:
        self._connection, self._topic, self._partitions = connection, topic, partitions
        self.sent = 0

    async def send(self, lots: Lots) -> None:
        lot = await anext(lots, None)  # a file that cannot be read must leave no topic behind
        async with connected(self._connection) as client:
            info = await ensure_topic(
                client, self._connection, self._topic, self._partitions or -1, -1
            )
            producer = new_producer(client_options(self._connection))
            try:
                await producer.start()
                while lot is not None:
                    by_partition = defaultdict(list)
                    for record in lot:
                        key = record[0]
                        by_partition[
                            0 if key is None else key_hash(key) % len(info.leaders)
                        ].append(record)
                    await asyncio.gather(
                        *(
                            send_records(producer, self._topic, *each)
                            for each in by_partition.items()
                        )
                    )
                    self.sent += len(lot)
                    lot = await anext(lots, None)
            finally:
                await stop_at_once(producer)
