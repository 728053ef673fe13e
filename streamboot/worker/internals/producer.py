"""Abandoning a producer."""

import asyncio
from contextlib import suppress
from typing import Any


async def stop_at_once(producer: Any) -> None:
    """`stop` waits to deliver what is queued, which takes for ever when the broker is away."""
    sender = producer._sender
    producer._closed = True
    for _ in range(3):  # its handler for the first cancellation waits for requests in flight
        if sender.sender_task is not None and not sender.sender_task.done():
            sender.sender_task.cancel()
            await asyncio.wait([sender.sender_task], timeout=0.1)
    with suppress(TimeoutError):
        await asyncio.wait_for(producer.client.close(), 1.0)
