"""Taking a worker's checkpoints a few at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_AT_ONCE, _TURN_SECONDS = 6, 0.05
_MANY_MESSAGES = 1000


class Turns:
    """Begun all together, every transaction would stay open until the last partition had done its
    work, and no summary could be read before then. A checkpoint that waits for the brokers gives up
    its turn and carries on. Large ones need the CPU more than the brokers, so they go one by one.
    """

    def __init__(self) -> None:
        self._small, self._large = asyncio.Semaphore(_AT_ONCE), asyncio.Semaphore(1)

    @asynccontextmanager
    async def taken(self, messages: int) -> AsyncIterator[None]:
        """For a checkpoint that is expected to publish so many."""
        is_large = messages >= _MANY_MESSAGES
        free = self._large if is_large else self._small
        await free.acquire()
        loop = asyncio.get_running_loop()
        (over := loop.create_future()).add_done_callback(lambda _: free.release())
        timer = loop.call_later(_TURN_SECONDS * (2 if is_large else 1), over.cancel)
        try:
            yield
        finally:
            timer.cancel()
            over.cancel()
