"""Sending packed batches, in requests that every service takes."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeAlias

from aiokafka import errors

from streamboot.kafka.connection import client_options
from streamboot.kafka.internals.connections import shared
from streamboot.kafka.internals.producer import BuiltBatch, SharingProducer
from streamboot.kafka.packing import Packed
from streamboot.settings.connection import ConnectionSettings

Ends: TypeAlias = dict[tuple[str, int], int]
"""By topic and partition, the offset after the last record that was sent."""

REQUEST_BYTES = 1_000_000  # Azure Event Hubs closes the connection above 1,046,528

_POOLS = 4  # sets of connections; each has one request in flight to a broker


class Producer:
    def __init__(self, inner: Any, transactional: bool) -> None:
        self._inner, self._transactional = inner, transactional
        self.begin, self.commit = inner.begin_transaction, inner.commit_transaction

    async def partition_count(self, topic: str) -> int:
        return len(await self._inner.partitions_for(topic))

    async def send(self, batches: Iterable[Packed]) -> Ends:
        """In order, and acknowledged. Only a request's worth is taken from `batches` at a time."""
        ends, request, size = Ends(), dict[tuple[str, int], Packed](), 0
        for batch in batches:
            place, needed = (batch.topic, batch.partition), batch.size + len(batch.topic) + 16
            if place in request or size + needed > REQUEST_BYTES:
                ends |= await self._send_together(request)
                request, size = {}, 0
            request[place], size = batch, size + needed
        return ends | await self._send_together(request)

    async def _send_together(self, request: dict[tuple[str, int], Packed]) -> Ends:
        acknowledgements, ends = [], Ends()
        try:
            for (topic, partition), batch in request.items():
                if partition >= await self.partition_count(topic):  # it may have been added lately
                    await self._inner.client.force_metadata_update()
                    if partition >= await self.partition_count(topic):
                        raise errors.UnknownTopicOrPartitionError(f"{topic}[{partition}]")
                frame = partial(batch.framed, transactional=self._transactional)
                built = BuiltBatch(batch.records, frame)
                acknowledgements.append(
                    await self._inner.send_batch(built, topic, partition=partition)
                )
            for (place, batch), acknowledged in zip(request.items(), acknowledgements, strict=True):
                try:
                    ends[place] = (await acknowledged).offset + batch.records
                except errors.BrokerResponseError as error:  # which does not say where
                    raise type(error)(*error.args or [batch.topic]) from None
        finally:
            for each in acknowledgements:
                if not each.cancel() and not each.cancelled():
                    each.exception()  # or asyncio logs it
        return ends


@asynccontextmanager
async def producing(
    settings: ConnectionSettings,
    transactional_id: str | None = None,
    *,
    pool: int = 0,
    transaction_seconds: int = 60,
) -> AsyncIterator[Producer]:
    """Entering fences the last producer with this id. Leaving abandons what is under way."""
    async with shared((settings, pool % _POOLS), client_options(settings)) as connections:
        inner = SharingProducer(
            connections,
            transactional_id=transactional_id,
            transaction_timeout_ms=transaction_seconds * 1000,
        )
        try:
            await inner.start()
            yield Producer(inner, transactional_id is not None)
        finally:
            await inner.stop()
