"""Reading the past back from the app's topics, when it is first asked for after an assignment."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Hashable, Iterable
from contextlib import aclosing, suppress
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamboot.errors import StreambootError
from streamboot.jit import Structs
from streamboot.pipeline.messages import Alert, Group
from streamboot.pipeline.summaries import Summary
from streamboot.pipeline.wording import sentence, subject_of
from streamboot.series import traits_of
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND, parse_window
from streamboot.web.history import MOST_ALERTS, MOST_LOGGED, MOST_POINTS, History, Trace
from streamboot.web.incidents import group_rows
from streamboot.web.points import charted, points_of_messages, seconds, thinned
from streamboot.web.queries import Query, integer
from streamboot.web.shapes import GroupRow
from streamboot.web.status import Published, WorkerStatus

log = logging.getLogger(__name__)

_PATIENCE_MS = 2000
_RETRY_SECONDS = 60.0
_MOST_WAITING, _MOST_KEPT = 8, 64  # readings
_PUBLISHED_WITHIN = 300.0  # seconds
_MOST_OF_PERIOD = 20_000  # windows, before they are thinned


class _Reading(NamedTuple):
    found: Any = None
    assignment: int = -1  # the worker's, when it began
    ended: float = 0.0


class Recaller:
    """It reads one thing at a time, so that readers of the page take little from the worker."""

    def __init__(self, worker: WorkerStatus) -> None:
        self._worker, self._lock = worker, asyncio.Lock()
        self._readings: dict[Hashable, _Reading] = {}  # the one last asked for is last
        self._jobs: dict[Hashable, tuple[asyncio.Task[None], float]] = {}
        self._failures: dict[Hashable, tuple[str, float]] = {}

    async def get(
        self, query: Query, read: Callable[..., Awaitable[Any]], *of: Any, age: float = math.inf
    ) -> tuple[Any, str | None]:
        """What `read(worker, *of)` found, or None; and why, if the past is not there yet.

        This waits only a moment, and the reading goes on for a later call. It is done again after
        an assignment, or when it is `age` seconds old.
        """
        now, wait = time.monotonic(), integer(query, "wait_ms", _PATIENCE_MS, 0, _PATIENCE_MS) / 1e3
        what = read, *of
        last = self._readings[what] = self._readings.pop(what, _Reading())
        if len(self._readings) > _MOST_KEPT:
            del self._readings[next(iter(self._readings))]
        due = last.assignment != self._worker.assignments or now - last.ended > age
        able = now >= self._failures.get(read, ("", now))[1] and len(self._jobs) < _MOST_WAITING
        if due and able and what not in self._jobs:
            self._jobs[what] = asyncio.create_task(self._run(read, *of)), now
        if what in self._jobs:
            job, began = self._jobs[what]
            await asyncio.wait([job], timeout=max(began + wait - now, 0))
        found, assignment, _ = self._readings.get(what, last)
        if failure := self._failures.get(read):
            why = f"The past cannot be read back from Kafka, so some may be missing: {failure[0]}."
        else:
            why = "The past is still being read back from Kafka."
        return found, None if assignment == self._worker.assignments else why

    async def _run(self, read: Callable[..., Awaitable[Any]], *of: Any) -> None:
        what = read, *of
        try:
            async with self._lock, asyncio.timeout(_RETRY_SECONDS):
                assignment = self._worker.assignments
                found = await read(self._worker, *of)
            self._readings[what] = _Reading(found, assignment, time.monotonic())
            self._failures.pop(read, None)
        except (StreambootError, TimeoutError) as error:
            self._readings[what] = _Reading(self._readings.get(what, _Reading()).found)
            why = str(error) or "it does not answer"
            self._failures[read] = why, time.monotonic() + _RETRY_SECONDS
            log.warning("the page shows only the history that this process has seen: %s", why)
        finally:
            del self._jobs[what]


async def _decoded(
    messages: Iterable[Published], kind: type[Any], *monitors: MonitorSettings
) -> list[tuple[Published, Any]]:
    """Those that are of these monitors."""
    subjects = {each.name: subject_of(each) for each in monitors}

    def decode() -> list[tuple[Published, Any]]:
        found, decoder = [], msgspec.json.Decoder(kind)
        for message in messages:
            with suppress(msgspec.DecodeError):  # not ours
                if (each := decoder.decode(message.value)).monitor in subjects:
                    if isinstance(each, Alert) and not each.text:  # an earlier release wrote it
                        each.text = sentence(each, subjects[each.monitor])
                    found.append((message, each))
        return found

    return await asyncio.to_thread(decode)


async def read_log(worker: WorkerStatus, history: History) -> None:
    """Put the app's last alerts before the worker's own."""
    messages: list[Published] = []
    async for lot in worker.read_back(worker.config.kafka.alerts, None):
        # A partition's own order holds, whatever the clocks of its writers said.
        times = accumulate((each.at for each in lot.messages), max)
        messages += map(Published, times, (each.value for each in lot.messages))
    messages = sorted(messages, key=lambda each: each.at)[-MOST_LOGGED:]
    history.prepend_log(await _decoded(messages, Alert, *worker.config.monitors))


async def read_groups(worker: WorkerStatus) -> list[GroupRow]:
    """The app's largest groups of late."""
    rows = []
    async for lot in worker.read_back(worker.config.kafka.groups, None):
        decoded = await _decoded(lot.messages, Group, *worker.config.monitors)
        rows += group_rows(each for _, each in decoded)
    rows.sort(key=lambda row: (row.end is None, row.largest.peak, row.largest.start))
    return rows[-MOST_LOGGED:]


def _end(summary: Summary) -> float:
    return seconds(summary.window_end or summary.time)


async def read_period(
    worker: WorkerStatus, settings: MonitorSettings, key: str, since: float, until: float
) -> tuple[Structs, int]:
    """A key's points between two event times, and how many they were before they were thinned.

    A live window is published soon after its end. One of a backlog may be anywhere later.
    """
    windowed, found = parse_window(settings.window).step > 0, dict[float, Summary]()
    for before in (int((until + _PUBLISHED_WITHIN) * SECOND), None):
        async with aclosing(worker.read_back(worker.config.kafka.summaries, key, before)) as lots:
            async for lot in lots:
                decoded = await _decoded(lot.messages, Summary, settings)
                ends = {_end(each): each for _, each in decoded if each.final or not windowed}
                found |= {end: ends[end] for end in ends if since <= end <= until}
                if min(ends, default=np.inf) < since or len(found) > _MOST_OF_PERIOD:
                    break
        if found:
            break
    points = charted(settings, points_of_messages([found[end] for end in sorted(found)]))
    return points[thinned(points, MOST_POINTS)], len(points)


def _out_of_order(earlier: Summary, later: Summary) -> bool:
    """As are summaries that a crash repeated without transactions, or one of a former life."""
    if earlier.total_n > later.total_n or _end(earlier) > _end(later):
        return True
    if later.window_start and later.n == later.total_n:
        return seconds(earlier.window_start) < seconds(later.window_start) >= _end(earlier)
    return False


async def _life(
    worker: WorkerStatus, settings: MonitorSettings, key: str
) -> tuple[list[Summary], int, bool]:
    """A key's summaries since its state was last reset or it last expired, newest first; the Unix
    nanosecond before which its messages are of a former life; and whether its start was reached.

    A life begins with a summary whose window holds all the values so far. A histogram's counts do
    not show that, but its `total_n` falls while time goes on.
    """
    windowed, timely = parse_window(settings.window).step > 0, traits_of(settings).counts_silence
    found: list[Summary] = []
    later, later_at, from_start = None, 0, True
    async with aclosing(worker.read_back(worker.config.kafka.summaries, key)) as lots:
        async for messages, from_start in lots:  # noqa: B007
            for message, each in reversed(await _decoded(messages, Summary, settings)):
                if later and _out_of_order(each, later):
                    if later.n == later.total_n or _end(each) < _end(later):
                        return found, (message.at + later_at) // 2, True
                    continue
                later, later_at = each, message.at
                if each.final or not windowed:
                    if found and not timely and each.total_n == found[-1].total_n:
                        found.pop()  # it was of a window that only drained
                    found.append(each)
            if len(found) > MOST_POINTS:
                break
    return found, 0, from_start or bool(windowed and later and later.n == later.total_n)


async def read_trace(
    worker: WorkerStatus, settings: MonitorSettings, key: str, trace: Trace
) -> None:
    """Put a key's past before what its trace has."""
    summaries, born, whole = await _life(worker, settings, key)
    trace.prepend(points_of_messages(summaries[::-1]))
    trace.cut_short = not whole
    alerts: list[Alert] = []
    async with aclosing(worker.read_back(worker.config.kafka.alerts, key)) as lots:
        async for lot in lots:
            alive = (each for each in lot.messages if each.at >= born)
            alerts[:0] = [each for _, each in await _decoded(alive, Alert, settings)]
            if len(alerts) >= MOST_ALERTS:
                break
    trace.prepend_alerts(alerts)
