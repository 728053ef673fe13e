"""Taking a worker's checkpoints a few at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_AT_ONCE, _TURN_SECONDS = 6, 0.05


class Turns:
    """Begun all together, every transaction would stay open until the last partition had done its
    work, and no summary could be read before then. A checkpoint that waits for the brokers gives up
    its turn and carries on.
    """

    def __init__(self) -> None:
        self._free = asyncio.Semaphore(_AT_ONCE)

    @asynccontextmanager
    async def taken(self) -> AsyncIterator[None]:
        await self._free.acquire()
        loop = asyncio.get_running_loop()
        (over := loop.create_future()).add_done_callback(lambda _: self._free.release())
        timer = loop.call_later(_TURN_SECONDS, over.cancel)
        try:
            yield
        finally:
            timer.cancel()
            over.cancel()
