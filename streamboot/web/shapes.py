"""What the JSON API answers, and a report embeds. Field names are a promise to clients."""

from typing import Any, Self

import msgspec
import numpy as np

from streamboot.alerts.rules import thresholds_of
from streamboot.jit import Floats
from streamboot.pipeline.messages import Alert
from streamboot.settings import MonitorSettings


def nullable(values: Floats) -> list[float | None]:
    undefined = ~np.isfinite(values)
    return list(
        (np.where(undefined, np.array(None), values) if undefined.any() else values).tolist()
    )


class MonitorInfo(msgspec.Struct):
    name: str
    topic: str | None
    statistic: str
    value: str
    transform: str
    window: str
    level: float
    thresholds: dict[str, float]
    keys: int
    keys_firing: int
    keys_left_out: int
    min_n: int

    @classmethod
    def of(cls, settings: MonitorSettings, *, keys: int, firing: int, left_out: int) -> Self:
        return cls(
            settings.name,
            settings.topic,
            settings.statistic,
            settings.value or "events",
            settings.transform,
            settings.window,
            settings.level,
            thresholds_of(settings),
            keys,
            firing,
            left_out,
            settings.min_n,
        )


class KeyRow(msgspec.Struct):
    key: str
    status: str
    stale: bool
    firing: list[str]
    estimate: float | None
    lower: float | None
    upper: float | None
    width: float | None
    n: int
    effective_n: float | None
    time: str | None
    labels: dict[str, str]  # the parts of a key of several fields
    learning: int = 0


class KeyPage(msgspec.Struct):
    total: int
    keys: list[KeyRow]


class Series(msgspec.Struct):
    current: KeyRow
    history: dict[str, list[Any]]
    alerts: list[Alert]


class PartitionInfo(msgspec.Struct):
    topic: str
    partition: int
    lag: int | None
    catching_up: bool


class Peer(msgspec.Struct):
    url: str
    partitions: dict[str, list[int]]


class Firing(msgspec.Struct):
    """The keys that fire for one monitor on one partition. `keys` names some or all of them."""

    monitor: str
    topic: str
    partition: int
    count: int
    keys: list[str]


class WorkerInfo(msgspec.Struct):
    app_id: str
    url: str
    not_ready: str | None
    monitors: list[MonitorInfo]
    partitions: list[PartitionInfo]
    peers: list[Peer]
    firing: list[Firing]
