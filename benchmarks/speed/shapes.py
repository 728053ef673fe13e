"""Topics shaped like real ones, each with the monitors that one would run on it."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks.speed import formats
from benchmarks.speed.workload import Workload

_TICKS = {"key": "symbol", "time": "time", "window": "sliding:5m/30s"}
_VOLATILITY = {**_TICKS, "value": "price", "transform": "log_return", "statistic": "stddev"}
_INSIDE = {name: f"data.{_VOLATILITY[name]}" for name in ("key", "time", "value")}
_DESK = (  # a volatility, a VWAP and a spread
    {**_VOLATILITY, "sample": "100ms"},
    {
        **_TICKS,
        "value": "price",
        "weight": "size",
        "statistic": "weighted_mean",
        "window": "tumbling:1m",
    },
    {**_TICKS, "value": "20000 * (ask - bid) / (ask + bid)", "sample": "100ms"},
)


class Shape(NamedTuple):
    about: str
    workload: Workload
    monitors: tuple[dict[str, Any], ...] = (_VOLATILITY,)
    live: bool = False  # sent at its own pace to a running worker; otherwise a backlog
    restarts: bool = False  # whether to time a recovery with no disk

    def sized(self, size: float) -> "Shape":
        """With more or fewer events. Keys stay as many, as long as each has three events."""
        events = round(self.workload.events * size)
        keys = min(self.workload.keys, events // 3)
        return self._replace(workload=replace(self.workload, events=events, keys=keys))

    def config(self, topic: str) -> str:
        return "".join(
            "[[monitor]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items())
            for settings in ({**monitor, "topic": topic} for monitor in self.monitors)
        )


_BUSY = Workload(3_000_000)
_MARKET = Workload(3_000_000, keys=12_000, rate=5000, skewed=True)
_LIVE = replace(_MARKET, events=300_000)

SHAPES = {
    "flat": Shape("1,000 busy keys", _BUSY),
    "unkeyed": Shape("the same with no Kafka keys", replace(_BUSY, keyed=False)),
    "skewed": Shape("12,000 skewed symbols", _MARKET),
    "skewed-live": Shape("the same, live at 5,000 events a second", _LIVE, live=True),
    "market": Shape("`skewed` with three monitors", _MARKET, _DESK, restarts=True),
    "market-live": Shape("the same, live at 5,000 events a second", _LIVE, _DESK, live=True),
    "devices": Shape("100,000 quiet keys", Workload(1_000_000, 100_000, 2000), restarts=True),
    "million": Shape("1,000,000 quiet keys", Workload(3_000_000, 10**6, 8000), restarts=True),
    "nested": Shape(
        "`flat` in a wrapper, with a filter",
        replace(_BUSY, format=formats.NESTED),
        ({**_VOLATILITY, **_INSIDE, "where": "data.type == 'trade'"},),
    ),
    "arrays": Shape(
        "`flat` in arrays of two trades, each array counted as one event",
        replace(_BUSY, format=formats.ARRAY),
        ({**_VOLATILITY, "each": "data"},),
    ),
    "wide": Shape(
        "`flat` with 200 monitors",
        Workload(100_000),
        tuple({**_VOLATILITY, "name": f"monitor_{number}"} for number in range(200)),
    ),
    "iso": Shape("`flat` with ISO 8601 times", replace(_BUSY, format=formats.ISO)),
    "grace": Shape("`flat` with 2 s of grace", _BUSY, ({**_VOLATILITY, "grace": "2s"},)),
    "tiny-batches": Shape("`flat` in batches of two", Workload(600_000, batch=2)),
    "avro": Shape("`flat` in Avro", replace(_BUSY, format=formats.AVRO)),
    "protobuf": Shape("`flat` in Protobuf", replace(_BUSY, format=formats.PROTOBUF)),
}
