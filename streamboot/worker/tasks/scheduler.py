"""Long computations on the event loop, without keeping probes and connections waiting."""

import asyncio
import time

# A probe takes several turns of the event loop, and must not wait for a computation at each.
_BUSY_SECONDS, _REST_SECONDS = 0.1, 0.002


class Scheduler:
    """Runs one `async with` block at a time, in the order of asking, for all of a worker's tasks.

    So no checkpoint sees half of a batch, and while one block rests, the loop is free.
    """

    def __init__(self) -> None:
        self._lock, self._rested_at = asyncio.Lock(), time.monotonic()

    async def __aenter__(self) -> None:
        await self._lock.acquire()
        try:
            await self.rest()
        except BaseException:
            self._lock.release()
            raise

    async def __aexit__(self, *exception: object) -> None:
        self._lock.release()

    async def rest(self) -> None:
        """Call it between a block's steps. It pauses only if the last pause was a while ago."""
        if time.monotonic() - self._rested_at > _BUSY_SECONDS:
            await asyncio.sleep(_REST_SECONDS)
            self._rested_at = time.monotonic()
