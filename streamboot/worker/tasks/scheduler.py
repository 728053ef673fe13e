"""Long computations on the event loop, without keeping probes and connections waiting."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

# A probe takes several turns of the event loop, and must not wait for a computation at each.
_BUSY_SECONDS, _REST_SECONDS = 0.1, 0.002
_RETRY_SECONDS = 0.01


class Scheduler:
    """Gives all of a worker's tasks one turn at a time, in the order of asking.

    So no checkpoint sees half of a batch, and while one turn rests, the loop is free.
    """

    def __init__(self) -> None:
        self._lock, self._rested_at = asyncio.Lock(), time.monotonic()

    @asynccontextmanager
    async def turn(self, ready: Callable[[], bool] = lambda: True) -> AsyncIterator[None]:
        """While it is not `ready`, others go first."""
        while True:
            async with self._lock:
                await self.rest()
                if ready():
                    yield
                    return
            await asyncio.sleep(_RETRY_SECONDS)

    async def rest(self) -> None:
        """Call it between a turn's steps. It pauses only if the last pause was a while ago."""
        if time.monotonic() - self._rested_at > _BUSY_SECONDS:
            await asyncio.sleep(_REST_SECONDS)
            self._rested_at = time.monotonic()
