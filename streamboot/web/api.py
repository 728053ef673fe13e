"""The read-only JSON API under the live page. docs/metrics.md is its reference."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamboot.errors import suggestion
from streamboot.pipeline.messages import Alert
from streamboot.web.history import History
from streamboot.web.listing import SORTS, find_key, list_keys
from streamboot.web.queries import Query, Refused, choice, integer
from streamboot.web.recall import Recaller
from streamboot.web.shapes import (
    KeyPage,
    MonitorInfo,
    PartitionInfo,
    Series,
    WorkerInfo,
)
from streamboot.web.status import Checkpoint, WorkerStatus
from streamboot.web.views import MonitorView, ViewCollector

_MOST_TRACED_KEYS = 200
_SILENT_SECONDS = 900.0
_MOST_ROWS, _LAST_OFFSET = 1000, 10_000


def _monitor_info(view: MonitorView) -> MonitorInfo:
    return MonitorInfo.of(
        view.settings,
        keys=len(view.keys) + view.on_disk,
        firing=int(np.count_nonzero(view.alerting)),
        left_out=view.on_disk,
    )


class Api:
    def __init__(self, worker: WorkerStatus, collector: ViewCollector) -> None:
        self._worker, self._collector = worker, collector
        self._history = History(worker.config.monitors, _MOST_TRACED_KEYS)
        self._recaller = Recaller(worker)
        self._tidied_at = time.monotonic()
        self._thread = ThreadPoolExecutor(1, "api")  # one, so that many readers queue up
        worker.listeners.append(self._on_checkpoint)

    def _on_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._history.record(checkpoint.output)
        if time.monotonic() - self._tidied_at > _SILENT_SECONDS:
            self._tidied_at = time.monotonic()
            self._history.drop_silent()

    async def _view(self, query: Query) -> MonitorView:
        monitor_views = await self._collector.take()
        return monitor_views[choice(query, "monitor", monitor_views, 404)]

    async def worker(self, query: Query) -> WorkerInfo:
        monitor_views, worker = (await self._collector.take()).values(), self._worker
        monitors = await asyncio.wrap_future(
            self._thread.submit(lambda: [_monitor_info(view) for view in monitor_views])
        )
        return WorkerInfo(
            worker.config.kafka.app_id,
            worker.url,
            worker.why_unready(),
            monitors,
            [
                PartitionInfo(p.topic, p.number, p.lag, p.catching_up)
                for p in worker.partition_statuses()
            ],
            worker.peers(),
            worker.firing(),
        )

    async def keys(self, query: Query) -> KeyPage:
        search, sort = query.get("search", ""), query.get("sort", "status")
        if sort.removeprefix("-") not in SORTS:
            raise Refused(400, f"unknown sort {sort!r}; {suggestion(sort, SORTS)}")
        offset = integer(query, "offset", 0, 0, _LAST_OFFSET)
        limit = integer(query, "limit", 100, 1, _MOST_ROWS)
        view = await self._view(query)
        return await asyncio.wrap_future(
            self._thread.submit(list_keys, view, search, sort, offset, limit)
        )

    async def series(self, query: Query) -> Series:
        if (key := query.get("key")) is None:
            raise Refused(400, "name a key, as in ?key=BTCUSDT")
        view = await self._view(query)
        current = await asyncio.wrap_future(self._thread.submit(find_key, view, key))
        if current is None:
            raise Refused(404, f"this worker has no key {key!r}")
        trace = self._history.watch(view.settings.name, key)
        await self._recaller.fill(view.settings, key, trace)
        return Series(current, trace.columns(), list(trace.alerts))

    async def alerts(self, query: Query) -> list[Alert]:
        return list(self._history.alerts)
