"""The options of every Kafka client, and plain words for the ways a connection fails."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import errors

from streamboot.errors import StreambootError
from streamboot.settings.connection import ConnectionSettings
from streamboot.worker.internals.client import Client

_CONNECT_SECONDS = 6.0

PASSING = (errors.KafkaError, TimeoutError, ConnectionError)
"""Worth trying again, unless among LASTING."""
LASTING = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
)


def client_options(settings: ConnectionSettings) -> dict[str, Any]:
    """Keyword arguments for any aiokafka client."""
    return {"bootstrap_servers": settings.servers, "client_id": "streamboot"}


def faust_options(settings: ConnectionSettings) -> dict[str, Any]:
    """The same for the Faust app."""
    return {"broker": [f"kafka://{server}" for server in settings.servers]}


def explain(error: BaseException) -> str:
    """A Kafka error as the end of a sentence."""
    if isinstance(error, errors.TransactionalIdAuthorizationFailed):
        return "the cluster forbids transactions; grant them, or set transactions = false"
    name, text = type(error).__name__, str(error)
    return text if name in text else f"{name} {text}".strip()


async def connect(settings: ConnectionSettings) -> Client:
    client = Client(**client_options(settings))
    try:
        await asyncio.wait_for(client.start(), _CONNECT_SECONDS)
    except (*PASSING, OSError):
        await client.close()
        raise StreambootError(
            f"cannot reach a Kafka broker at {', '.join(settings.servers)}; check `brokers`"
        ) from None
    return client


@asynccontextmanager
async def connected(settings: ConnectionSettings) -> AsyncIterator[Client]:
    """A client for a short job, in which any Kafka error is the end of it."""
    client = await connect(settings)
    try:
        yield client
    except PASSING as error:
        if isinstance(error, BrokenPipeError):  # standard output, not Kafka
            raise
        raise StreambootError(f"Kafka: {explain(error)}") from None
    finally:
        await client.close()
