"""Compiling the kernels ahead of the first batch, which would otherwise wait for them."""

import asyncio
import os
import threading
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from streamboot.bootstrap.statistics import find_statistic
from streamboot.ingest.batches import Blobs, Messages
from streamboot.jit.tiers import compiling_ahead
from streamboot.kafka.internals.client import Slice
from streamboot.kafka.packing import Records, encode_headers, pack, partitions_of
from streamboot.kafka.records import read_records
from streamboot.pipeline.pipeline import Pipeline
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

_MESSAGES = [b'{"k":"a","v":0.%d}' % digit for digit in (1, 5, 2, 9, 4)]
_EVERY_KIND = (
    MonitorSettings(value="v", grace="1s", alert=AlertSettings(above=0.0)),
    MonitorSettings(
        value="v", statistic="median", window="tumbling:1s", alert=AlertSettings(change=0.2)
    ),
)


def compile_kernels(monitors: Sequence[MonitorSettings] = _EVERY_KIND) -> None:
    """Those that these monitors use. It takes only a moment when the machine code is cached."""
    with compiling_ahead(wait=os.environ.get("STREAMBOOT_JIT") != "background"):
        for settings in dict.fromkeys(map(_stand_in, monitors)):
            _exercise(settings)
        keys = Blobs.of([b"k"])
        records = Records(keys, keys, Blobs.of([encode_headers({})]))
        (batch,) = pack("", partitions_of(keys, 1), records, "none")
        read_records(Slice(None, batch.framed(0, 0, 0, False), [], 0, 0), 0, "")


def _stand_in(monitor: MonitorSettings) -> MonitorSettings:
    """A monitor that needs the same kernels, and takes `_MESSAGES`."""
    waits = monitor.repartition or duration_ns(monitor.grace)
    statistic = find_statistic(monitor.statistic)
    if statistic.features is not None:  # a user's code is not run on made-up values
        statistic = find_statistic("mean")
    return MonitorSettings(
        key="k",
        value="v",
        weight="v" if "weight" in statistic.inputs else None,
        other="v" if "other" in statistic.inputs else None,
        statistic=statistic.name,
        window=monitor.window,
        time_zone=monitor.time_zone,
        grace="1s" if waits else "0s",
        min_n=2,
        alert=monitor.alert,
    )


def _exercise(settings: MonitorSettings) -> None:
    offsets, store = np.arange(len(_MESSAGES)), MemoryStore()
    for _ in range(2):  # the second time round, the series is loaded
        pipeline = Pipeline([settings], store, Budget(1 << 20))
        pipeline.apply(Messages(Blobs.of(_MESSAGES), offsets, (1 + offsets) * SECOND), 0)
        pipeline.tick(0, None)
        pipeline.save(everything=True)
        list(pipeline.output.summary_records())
    list(pipeline.finish())


def compile_in_background(monitors: Sequence[MonitorSettings]) -> "asyncio.Future[None]":
    """On a daemon thread, so that a signal need not wait for the compiler."""
    done: Future[None] = Future()

    def work() -> None:
        done.set_running_or_notify_cancel()
        try:
            compile_kernels(monitors)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(done)
