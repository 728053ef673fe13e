"""Sending files and the simulated market to a topic."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from aiokafka.errors import MessageSizeTooLargeError, RecordListTooLargeError

from streamboot.cli import market
from streamboot.cli.inputs import by_own_clock, read_file
from streamboot.errors import StreambootError
from streamboot.ingest import paths
from streamboot.ingest.batches import Batch, Blobs, Messages
from streamboot.ingest.extract import TableReader
from streamboot.ingest.files.reading import FileFormat
from streamboot.ingest.files.rows import Rows
from streamboot.ingest.keys import KeyReader
from streamboot.kafka.connection import connected
from streamboot.kafka.packing import Records, pack, partitions_of
from streamboot.kafka.producer import producing
from streamboot.kafka.topics import ensure_topic
from streamboot.settings.connection import ConnectionSettings

Record: TypeAlias = tuple[bytes | None, bytes | None]

MARKET_RATE = 1000.0
_LOT_SECONDS = 0.05
_UNPACED_LOT = 20_000


async def _paced(
    batches: Iterable[Iterator[Record]], rate: float | None
) -> AsyncIterator[list[Record]]:
    """A lot never waits for the next batch, which a pipe may be slow to give."""
    size = max(int(rate * _LOT_SECONDS), 1) if rate else _UNPACED_LOT
    for records in batches:
        start, sent = time.monotonic(), 0
        while lot := list(islice(records, size)):
            sent += len(lot)
            await asyncio.sleep(start + sent / rate - time.monotonic() if rate else 0)
            yield lot


def _market(rate: float) -> Iterator[Record]:
    """Its clock starts with the first tick that is asked for."""
    for name, tick in market.ticks(time.time(), rate):
        yield name.encode(), tick


class _FileRecords:
    """A file's records as messages, which read on a topic as they do in the file."""

    def __init__(self, key: str | None) -> None:
        self._key, self._keyed = KeyReader(key), False
        self._reader = TableReader(self._key.fields) if key else None
        self.largest = 0, 0
        """The size and line of the largest message so far."""

    def batches(self, path: str, format: FileFormat) -> Iterator[Iterator[Record]]:
        wanted = [paths.fold(field.text) for field in self._key.fields]
        for batch in by_own_clock(read_file(path, format, wanted)):
            values, keys = self._values(batch), self._keys(batch)
            sizes = map(len, filter(None, values))
            self.largest = max(self.largest, *zip(sizes, batch.offsets.tolist(), strict=False))
            yield ((keys.get(row), value) for row, value in enumerate(values))

    def _values(self, batch: Batch) -> Sequence[bytes | None]:
        if isinstance(batch, Rows):
            return batch.as_json(verbatim=set(map(batch.place, self._key.fields)))
        assert isinstance(batch, Messages)
        return batch.values.tolist()

    def _keys(self, batch: Batch) -> dict[int, bytes]:
        """By row. A message with many events goes by the first."""
        if not self._reader:
            return {}
        table = self._reader.read(batch)
        named = [*enumerate(zip(table.rows.tolist(), self._key.read(table), strict=True))]
        keys = {row: name.encode() for at, (row, name) in named[::-1] if at not in table.faults}
        self._keyed = self._keyed or bool(keys)
        if len(table) and not self._keyed:
            raise StreambootError(
                f"none of the first {len(batch)} records has a key: {table.faults[0][1]}"
            )
        return keys


@dataclass
class Sender:
    connection: ConnectionSettings
    topic: str
    partitions: int | None = None  # of a new topic
    rate: float | None = None  # records a second
    sent: int = 0

    async def send_market(self) -> None:
        rate = self.rate or MARKET_RATE
        await self._send(_paced([_market(rate)], rate), lambda: "Raise")

    async def send_file(self, path: str, format: FileFormat, key: str | None) -> None:
        file = _FileRecords(key)
        advice = "The largest record is {} bytes, on line {}; shorten it, or raise"
        lots = _paced(file.batches(path, format), self.rate)
        await self._send(lots, lambda: advice.format(*file.largest))

    async def _send(self, lots: AsyncIterator[list[Record]], advice: Callable[[], str]) -> None:
        lot = await anext(lots, None)  # a file that cannot be read must leave no topic behind
        connection, topic = self.connection, self.topic
        async with connected(connection) as client:
            info = await ensure_topic(client, connection, topic, self.partitions or -1, -1)
        try:
            async with producing(connection) as producer:
                while lot is not None:
                    keys, values = map(Blobs.of, zip(*lot, strict=True))
                    partitions = partitions_of(keys, len(info.leaders))
                    await producer.send(pack(topic, partitions, Records(keys, values), "none"))
                    self.sent += len(lot)
                    lot = await anext(lots, None)
        except (MessageSizeTooLargeError, RecordListTooLargeError):
            raise StreambootError(
                f"Kafka refused a batch as too large, after at least {self.sent} records. "
                f"{advice()} the topic's max.message.bytes (batches of small records need 1 MB)"
            ) from None
