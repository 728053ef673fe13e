"""Producers on shared connections."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamboot.kafka.connection import shared_client
from streamboot.kafka.internals.producer import Producer
from streamboot.settings.connection import ConnectionSettings

_POOLS = 4  # sets of connections; each has one request in flight to a broker


@asynccontextmanager
async def producing(
    settings: ConnectionSettings,
    transactional_id: str | None = None,
    *,
    pool: int = 0,
    transaction_seconds: int = 60,
) -> AsyncIterator[Producer]:
    """Entering fences the last producer with this id. Leaving abandons an open transaction."""
    async with shared_client(settings, f"produce {pool % _POOLS}") as client:
        producer = Producer(client, transactional_id)
        await producer.start(transaction_seconds)
        yield producer
