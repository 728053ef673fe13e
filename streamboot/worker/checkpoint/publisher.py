"""Sending a partition's checkpoint: its state and its results, in one transaction."""

from collections.abc import Iterator
from contextlib import AsyncExitStack
from itertools import chain
from typing import TypeVar

import msgspec
import numpy as np
from aiokafka.errors import ProducerFenced, UnsupportedForMessageFormatError

from streamboot.ingest.batches import Blobs, Reject
from streamboot.kafka.internals.codes import UnsupportedCompressionType
from streamboot.kafka.packing import (
    BATCH_BYTES,
    Packed,
    Records,
    encode_headers,
    pack,
    partitions_of,
)
from streamboot.kafka.producer import producing
from streamboot.kafka.quotas import allowance
from streamboot.pipeline.messages import Alert, Output, encode
from streamboot.routing.sending import Sent
from streamboot.settings.kafka import KafkaSettings
from streamboot.state.store import Writes
from streamboot.worker.checkpoint.position import POSITION_KEY, Position

_T = TypeVar("_T")

_CHUNK = 2048  # records that are encoded at a time
_LONGEST_KEY, _LONGEST_DETAIL = 10_000, 2_000

_gzip_only: set[KafkaSettings] = set()
"""The apps whose brokers have refused the default codec of state, as Azure Event Hubs does."""


class Publisher:
    """A source partition's producer. Its id is fixed, so starting it fences the last owner."""

    def __init__(
        self, kafka: KafkaSettings, topic: str, partition: int, origin: str, page: str = ""
    ) -> None:
        """`origin` is the user's topic, which `topic` is unless it repartitions it. `page` is the
        address that alerts link to.
        """
        self._page = page or kafka.web_url or ""
        self._kafka, self._origin = kafka, origin
        self.place = self._changelog, self._partition = kafka.changelog(topic), partition
        self._codec = "gzip" if kafka in _gzip_only else kafka.state_codec
        self._started, self._timeout = AsyncExitStack(), allowance.seconds

    async def start(self) -> None:
        identity = f"{self._changelog}-{self._partition}" if self._kafka.transactions else None
        self._producer = await self._started.enter_async_context(
            producing(
                self._kafka, identity, pool=self._partition, transaction_seconds=self._timeout
            )
        )

    async def stop(self) -> None:
        await self._started.aclose()

    async def publish(self, writes: Writes, position: Position, output: Output, after: int) -> int:
        """`after` is where the changelog was last seen to end. Returns its new end."""
        async with allowance.turn(self._timeout):
            try:
                return await self._publish(writes, position, output, after)
            except (UnsupportedCompressionType, UnsupportedForMessageFormatError):
                if self._kafka.compression != "auto" or self._codec == "gzip":
                    raise
                _gzip_only.add(self._kafka)
                raise ConnectionError(
                    f"the brokers refuse {self._codec}, so gzip is used"
                ) from None

    async def _publish(self, writes: Writes, position: Position, output: Output, after: int) -> int:
        kafka, producer, own = self._kafka, self._producer, self.place
        expected = after + len(writes) + 1
        position = msgspec.structs.replace(
            position, at=None if kafka.transactions else expected - 1
        )
        changes, results = self._changes(writes, position), await self._results(output)
        if not kafka.transactions:
            await producer.send(results)  # first, so that a crash repeats results and loses none
            if (await producer.send(changes))[own] != expected:
                raise ProducerFenced
            return expected
        end = (await producer.send(chain(changes, results)))[own]
        if end < expected:
            raise ConnectionError(f"{self._changelog} has lost records")
        await producer.commit()
        return end

    def _changes(self, writes: Writes, position: Position) -> Iterator[Packed]:
        keys, values = [*writes, POSITION_KEY], [*writes.values(), position.encoded()]
        for some_keys, some_values in zip(_chunks(keys), _chunks(values), strict=True):
            records = Records(Blobs.of(some_keys), Blobs.of(some_values))
            yield from pack(self._changelog, self._partition, records, self._codec)

    async def _results(self, output: Output) -> Iterator[Packed]:
        """Each is encoded only when its turn comes, so that they are never all in memory."""
        kafka, batches = self._kafka, list[Iterator[Packed]]()
        summaries = (Records(*columns) for columns in output.summary_records())
        for topic, wanted, chunks in (
            (kafka.summaries, output.summaries, summaries),
            (kafka.alerts, output.alerts, map(self._alerts, _chunks(output.alerts))),
            (kafka.dead_letters, output.rejects, map(self._letters, _chunks(output.rejects))),
        ):
            if len(wanted):
                count = await self._producer.partition_count(topic)
                batches.append(self._spread(topic, count, chunks))
        return chain(*batches, self._routed(output.repartitioned))

    def _spread(self, topic: str, count: int, chunks: Iterator[Records]) -> Iterator[Packed]:
        for records in chunks:
            partitions = partitions_of(records.keys, count, keyless=self._partition)
            yield from pack(topic, partitions, records, self._kafka.results_codec)

    def _routed(self, routed: list[Sent]) -> Iterator[Packed]:
        for topic in {each.topic for each in routed}:
            own = (each for each in routed if each.topic == topic)
            _, partitions, values = zip(*own, strict=True)
            records = Records(Blobs.of([None] * len(values)), Blobs.of(values))
            yield from pack(topic, np.array(partitions), records, self._codec)

    def _alerts(self, alerts: list[Alert]) -> Records:
        keys = Blobs.of([alert.key.encode() for alert in alerts])
        for alert in alerts:  # in place, so that the worker's API shows what was published
            alert.url = self._page + alert.url
        return Records(keys, Blobs.of(list(map(encode, alerts))))

    def _letters(self, rejects: list[tuple[str, Reject]]) -> Records:
        keys, values, headers = zip(*(self._dead_letter(*each) for each in rejects), strict=True)
        return Records(Blobs.of(keys), Blobs.of(values), Blobs.of(headers))

    def _dead_letter(self, monitor: str, reject: Reject) -> tuple[bytes | None, ...]:
        headers = {
            "reason": reject.reason,
            "detail": reject.detail[:_LONGEST_DETAIL],
            "monitor": monitor,
            "topic": reject.topic or self._origin,
            "partition": self._partition if reject.partition is None else reject.partition,
            "offset": "" if reject.offset is None else reject.offset,
        }
        key, value = (
            reject.key and reject.key[:_LONGEST_KEY],
            reject.value and reject.value[:BATCH_BYTES],
        )
        if (key, value) != (reject.key, reject.value):
            headers["truncated"] = "true"  # a record too large would block every checkpoint
        texts = {name: str(text).encode(errors="replace") for name, text in headers.items()}
        return key, value, encode_headers(texts)


def _chunks(items: list[_T]) -> Iterator[list[_T]]:
    return (items[start : start + _CHUNK] for start in range(0, len(items), _CHUNK))
