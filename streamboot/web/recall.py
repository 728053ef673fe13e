"""Filling in a key's history from the app's topics, the first time that it is asked for."""

import asyncio
import logging
import time
from contextlib import aclosing, suppress
from typing import Any

import msgspec

from streamboot.alerts.rules import thresholds_of
from streamboot.errors import StreambootError
from streamboot.pipeline.messages import Alert
from streamboot.pipeline.summaries import BaselinedSummary
from streamboot.settings import MonitorSettings
from streamboot.web.history import MOST_ALERTS, MOST_POINTS, Trace
from streamboot.web.status import WorkerStatus

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 2.0
_RETRY_SECONDS = 60.0
_MOST_WAITING = 8


class _BaselinedAlert(Alert, gc=False):
    summary: BaselinedSummary


def _decoded(values: list[bytes], kind: type[Any]) -> list[Any]:
    found, decoder = [], msgspec.json.Decoder(kind)
    for value in values:
        with suppress(msgspec.DecodeError):  # not ours
            found.append(decoder.decode(value))
    return found


class Recaller:
    """It reads for one key at a time, so that readers of the page take little from the worker."""

    def __init__(self, worker: WorkerStatus) -> None:
        self._worker, self._lock = worker, asyncio.Lock()
        self._jobs: dict[Trace, asyncio.Task[None]] = {}
        self._failed_at = -_RETRY_SECONDS

    async def fill(self, settings: MonitorSettings, key: str, trace: Trace) -> None:
        """Wait a moment for it. What takes longer is there for a later request."""
        due = trace.recalled_in != self._worker.assignments and trace not in self._jobs
        able = time.monotonic() - self._failed_at > _RETRY_SECONDS
        if due and able and len(self._jobs) < _MOST_WAITING:
            self._jobs[trace] = asyncio.create_task(self._recall(settings, key, trace))
        if job := self._jobs.get(trace):
            await asyncio.wait([job], timeout=_PATIENCE_SECONDS)

    async def _recall(self, settings: MonitorSettings, key: str, trace: Trace) -> None:
        try:
            async with self._lock, asyncio.timeout(_RETRY_SECONDS):
                assignment = self._worker.assignments
                trace.prepend_alerts(await self._alerts(settings, key))
                trace.prepend(await self._summaries(settings, key, windowed=trace.windowed))
                trace.recalled_in = assignment
        except (StreambootError, TimeoutError) as error:
            self._failed_at = time.monotonic()
            log.warning("the page shows only the history that this process has seen: %s", error)
        finally:
            del self._jobs[trace]

    async def _alerts(self, settings: MonitorSettings, key: str) -> list[Alert]:
        kind = _BaselinedAlert if "width_ratio_above" in thresholds_of(settings) else Alert
        found: list[Alert] = []
        async with aclosing(self._worker.read_back(self._worker.config.kafka.alerts, key)) as lots:
            async for lot in lots:
                found[:0] = [each for each in _decoded(lot, kind) if each.monitor == settings.name]
                if len(found) >= MOST_ALERTS:
                    break
        return found

    async def _summaries(
        self, settings: MonitorSettings, key: str, *, windowed: bool
    ) -> list[BaselinedSummary]:
        """Those that make a chart's points. A count of values that runs backwards is of an earlier
        life of the key, and one that stands still is of a window that only drains.
        """
        found: list[BaselinedSummary] = []
        topic = self._worker.config.kafka.summaries
        async with aclosing(self._worker.read_back(topic, key)) as lots:
            async for lot in lots:
                for each in reversed(await asyncio.to_thread(_decoded, lot, BaselinedSummary)):
                    if each.monitor != settings.name or (windowed and not each.final):
                        continue
                    if not found or each.total_n < found[-1].total_n:
                        found.append(each)
                    elif each.total_n == found[-1].total_n:
                        found[-1] = each
                if len(found) > MOST_POINTS:
                    break
        return found[:MOST_POINTS][::-1]
