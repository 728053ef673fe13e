"""Compiling the kernels ahead of need, by running made-up events through monitors."""

import asyncio
import os
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, get_args

import numpy as np

from streamboot import OnlineBootstrap, rolling_intervals
from streamboot.bootstrap.statistics import BUILT_IN, find_statistic
from streamboot.errors import SettingsError
from streamboot.ingest import iso
from streamboot.ingest.batches import Blobs, Messages
from streamboot.jit.tiers import compiling_ahead
from streamboot.kafka.internals.client import Slice
from streamboot.kafka.packing import Records, encode_headers, pack, partitions_of
from streamboot.kafka.records import read_records
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.clock import Clock
from streamboot.settings import AlertSettings, CompareSettings, MonitorSettings
from streamboot.settings.fields import build, settings_of
from streamboot.settings.series import SeriesSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

_VALUES = np.array([0.1, 0.5, 0.2, 0.9, 0.4, 0.7, 0.3, 0.8])
_MESSAGES = [b'{"k":"a","v":%.1f,"c":%d,"a":[{}]}' % (v, at % 2) for at, v in enumerate(_VALUES)]
_REPORT = b'{"name":"v","tags":{"k":"a","c":%d},"fields":{"1":%d,"+Inf":%d,"sum":1},"timestamp":%d}'
_REPORTS = [_REPORT % (at % 2, at, 2 * at, 1 + at) for at in range(len(_MESSAGES))]
_WIDTH = {"width_ratio_above": 2}
_ADAPTIVE = {"change": 0.2, **_WIDTH}
_COMPARE: dict[str, Any] = {"by": "c", "baseline": "1"}
_SMALL: dict[str, Any] = {"replicates": 4, "min_n": 2}  # no kernel depends on these


def compile_kernels(monitors: Sequence[MonitorSettings] | None = None) -> None:
    """Those that these monitors use, or all. It takes a moment if the machine code is stored."""
    with compiling_ahead(wait=os.environ.get("STREAMBOOT_JIT") != "background"):
        if monitors is None:
            call_every_kernel()
            return
        for settings in dict.fromkeys(map(_stand_in, monitors)):
            _run_monitor(settings)
        _run_kafka()


def call_every_kernel() -> None:
    """With every built-in statistic, and every setting of a series or an alert, one at a time."""
    for name in (*BUILT_IN, "median"):
        inputs = [each for each in find_statistic(name).inputs if each != "value"]
        columns: dict[str, Any] = {"time": np.arange(len(_VALUES))} | dict.fromkeys(inputs, _VALUES)
        rolling_intervals(_VALUES, "4s", name, **columns, **_SMALL)
        (bootstrap := OnlineBootstrap(name, **_SMALL)).update(_VALUES, **columns)
        bootstrap.summary()
        with suppress(ValueError):  # a quantile has none
            bootstrap.draws()
        alert = _WIDTH if find_statistic(name).period else _ADAPTIVE  # an angle takes no `change`
        _run_monitor(_monitor(statistic=name, alert=alert, **dict.fromkeys(inputs, "v")))
    for variation in _variations():
        with suppress(SettingsError):  # not every value suits every setting
            _run_monitor(_monitor(**variation))
    _run_kafka()
    iso.of_texts(["2024-03-05T10:00:00Z"])


def _monitor(**settings: Any) -> MonitorSettings:
    usual = {"key": "k", "value": "v", "window": "sliding:4s/2s", **_SMALL}
    return build(MonitorSettings, usual | settings)


def _variations() -> Iterator[dict[str, Any]]:
    yield from ({"window": each} for each in ("all", "decay:4s", "tumbling:2"))
    for statistic in ("mean", "median"):
        yield {"statistic": statistic, "compare": _COMPARE, "alert": _ADAPTIVE | {"above": 1}}
    yield {"each": "a"}
    histogram = {"histogram": "v", "time_unit": "s", "value": None}
    yield histogram | {"statistic": "median", "alert": _ADAPTIVE}
    yield {"statistic": "slope", "other": "v", "transform": "diff"}
    yield {"time_zone": "Europe/Paris", "window": "tumbling:1d"}
    for setting in settings_of(SeriesSettings):
        for value in _values_for(setting.type, setting.default):
            yield {setting.name: value}
    for setting in settings_of(AlertSettings):
        for value in _values_for(setting.type, setting.default):
            yield {"alert": _ADAPTIVE | {setting.name: value}}


def _values_for(kind: Any, default: Any) -> list[Any]:
    """Each choice that a setting has, or what might turn on one that is off."""
    choices = [each for each in get_args(kind) if isinstance(each, str)]
    return choices or ([2, 32, "2s", "1d"] if default in (None, "0s") else [])


def _stand_in(monitor: MonitorSettings) -> MonitorSettings:
    """A monitor that needs the same kernels, takes `_MESSAGES`, and runs no code of a user's."""
    statistic = find_statistic(monitor.statistic)
    same = {each.name: getattr(monitor, each.name) for each in settings_of(SeriesSettings)}
    if statistic.features and statistic is not BUILT_IN.get(statistic.name):
        statistic, same["statistic"] = BUILT_IN["mean"], "mean"
    same |= {"grace": "1s" if monitor.repartition or monitor.fixed_grace else "0s"}
    same |= dict.fromkeys(("value", *statistic.inputs), "v") | _SMALL
    same |= {"compare": CompareSettings(**_COMPARE)} if monitor.measure else {}
    same |= {"each": "a"} if monitor.each else {}
    if monitor.histogram:
        same |= {"histogram": "v", "time_unit": "s", "value": monitor.value and "c == 1"}
    alerts = tuple(each for each in monitor.alerts if not each.rules)
    return MonitorSettings(**same, key="k", alert=alerts or AlertSettings())


def _run_monitor(settings: MonitorSettings) -> None:
    offsets, store = np.arange(len(_MESSAGES)), MemoryStore()
    records = Blobs.of(_REPORTS if settings.histogram else _MESSAGES)
    for turn in range(2):  # the second time round, the series is loaded
        times = (1 + turn * len(offsets) + offsets) * SECOND
        pipeline = Pipeline([settings], store, Budget(1 << 20))
        pipeline.apply(Messages(records, offsets, times), 0)
        pipeline.tick(0, None)
        pipeline.save(everything=True)
        list(pipeline.output.summary_records())
    list(pipeline.finish())


def _run_kafka() -> None:
    Clock().follow(np.zeros(1, np.int64), np.ones(1, np.bool_))
    keys = Blobs.of([b"k"])
    records = Records(keys, keys, Blobs.of([encode_headers({})]))
    (batch,) = pack("", partitions_of(keys, 1), records, "none")
    messages, _ = read_records(Slice(None, batch.framed(0, 0, 0, False), [], 0, 0), 0, "")
    messages.header("")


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
