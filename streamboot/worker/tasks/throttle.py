"""Keeping a worker's memory bounded, and its event loop free for probes and connections.

- The `Scheduler` lets one task compute at a time, with rests.
- `Beats` says when checkpoints are due.
- `Turns` lets only a few checkpoints be under way.
- Each task's `Throttle` sizes its batches by a `Stride`, and stops them at its `Limits`.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from typing import NamedTuple

from streamboot.ingest.batches import Messages
from streamboot.kafka.quotas import allowance
from streamboot.pipeline.pipeline import Pipeline
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.worker.checkpoint.local_store import LocalStore

# A probe takes several turns of the event loop, and must not wait for a computation at each.
_BUSY_SECONDS, _REST_SECONDS = 0.1, 0.002
_RETRY_SECONDS = 0.01
_AT_ONCE, _TURN_SECONDS, _MANY_MESSAGES = 6, 0.05, 1000
_SECONDS, _SECONDS_A_MONITOR = 0.25, 0.002  # a smaller batch costs each monitor no less than that
_GROWTH, _LEAST_SHARE = 4, 100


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


class Beats:
    """On the wall clock, whose beat is also what makes provisional summaries due. All who wait at
    one pace share a timer, as a worker may have hundreds of partitions with nothing to do.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, dict[asyncio.Event, Callable[[], bool]]] = {}

    async def wait(self, wake: asyncio.Event, pace: int, is_due: Callable[[], bool]) -> None:
        """Until `wake` is set, by someone else or at a beat when it `is_due`."""
        if pace not in self._waiting:
            self._waiting[pace] = {}
            self._schedule(pace)
        (waiting := self._waiting[pace])[wake] = is_due
        try:
            await wake.wait()
        finally:
            del waiting[wake]

    def _schedule(self, pace: int) -> None:
        seconds = (pace - time.time_ns() % pace) / SECOND + 0.002
        asyncio.get_running_loop().call_later(seconds, self._beat, pace)

    def _beat(self, pace: int) -> None:
        self._schedule(pace)
        for wake, is_due in self._waiting[pace].items():
            if is_due():
                wake.set()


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
        with ExitStack() as turn:  # which is given back once, by whichever comes first
            turn.callback(free.release)
            seconds = _TURN_SECONDS * (2 if is_large else 1)
            turn.callback(asyncio.get_running_loop().call_later(seconds, turn.close).cancel)
            yield


class Stride:
    """How many records to apply at once. It starts small, as their cost varies a thousandfold."""

    def __init__(self, monitors: int) -> None:
        self._seconds, self._records = _SECONDS + monitors * _SECONDS_A_MONITOR, 0

    def within(self, most: int) -> int:
        return min(max(self._records, most // _LEAST_SHARE, 1), most)

    def note(self, records: int, cpu_seconds: float) -> None:
        """Learn from a batch. One that was small and quick says nothing against a large one."""
        fitting = int(records * min(self._seconds / max(cpu_seconds, 1e-9), _GROWTH))
        self._records = fitting if fitting < records else max(fitting, self._records)


class Limits(NamedTuple):
    """Past any of these a checkpoint is taken early, and fetching waits for it."""

    messages: int  # other than summaries
    summary_bytes: int
    state_bytes: int
    overflow_state_bytes: int  # less, as keys that overflow the cache gain little by waiting
    record_bytes: int  # of the batches that dead letters and routed events came from

    @classmethod
    def of(cls, memory: int) -> "Limits":
        """Parts of one partition's share of memory, so their sum is the same for any number."""
        whole = max(memory, 20 << 20)
        share = min(whole, 320 << 20)
        summaries = max(min(memory, share) // 4, 3 << 19)
        return cls(share // 10_000, summaries, whole // 5, share // 20, share // 5)


class Throttle:
    """How much one task may take on. A broker's quota lowers all of it."""

    def __init__(
        self, pipeline: Pipeline, store: LocalStore, budget: Budget, on_full: Callable[[], None]
    ) -> None:
        self._pipeline, self._store, self._limits = pipeline, store, Limits.of(budget.share)
        self._stride = Stride(len(pipeline.monitors) + len(pipeline.outlets))
        self._on_full = on_full
        self.start_again()

    def start_again(self) -> None:
        """A checkpoint has taken all that there was."""
        self.full, self._record_bytes = False, 0

    @contextmanager
    def applying(self, records: Messages) -> Iterator[None]:
        output, began = self._pipeline.output, time.thread_time()
        held = len(output.rejects) + len(output.repartitioned)
        yield
        self._stride.note(len(records), time.thread_time() - began)
        if len(output.rejects) + len(output.repartitioned) > held:
            self._record_bytes += len(records.values.data)
        limits, share = self._limits, allowance.share
        self.full = (
            len(output) - len(output.summaries) > share * limits.messages
            or output.summaries.nbytes > share * limits.summary_bytes
            or self._record_bytes > share * limits.record_bytes
            or self.has_much_unsaved
        )
        if self.full:
            self._on_full()

    @property
    def has_much_unsaved(self) -> bool:
        pipeline, limits = self._pipeline, self._limits
        most = limits.overflow_state_bytes if pipeline.overflows else limits.state_bytes
        return self._store.pending_bytes + pipeline.unsaved_bytes > allowance.share * most

    def max_records(self) -> int:
        most = max(int(min(self._pipeline.max_records, 1 << 20) * allowance.share), 1)
        # Such batches are small already, and smaller ones would only load each key more often.
        return most if self._pipeline.overflows else self._stride.within(most)
