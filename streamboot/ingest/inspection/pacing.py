"""A window, a sampling period and a grace that suit the pace of some events."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamboot.arrays import Ints
from streamboot.settings.units import SECOND, duration_ns, parse_window

_PERIODS = (
    "100ms",
    "250ms",
    "500ms",
    "1s",
    "2s",
    "5s",
    "10s",
    "30s",
    "1m",
    "5m",
    "15m",
    "1h",
    "1d",
)
_WINDOWS = [
    f"sliding:{extent}"
    for extent in (
        *("1m/10s", "5m/30s", "15m/1m", "1h/5m", "6h/30m"),
        *("1d/2h", "7d/1d", "30d/3d", "360d/30d"),
    )
]
_BY_COUNT = "sliding:1000/100"
_ENOUGH_VALUES = 250  # in a window, for its interval to be well calibrated


class Pace(NamedTuple):
    settings: dict[str, str]
    per_second: float | None  # events of a typical series
    backwards: bool = False


def _at_least(nanoseconds: float) -> str:
    return next((text for text in _PERIODS if duration_ns(text) >= nanoseconds), _PERIODS[-1])


def _usual_gap(times: Ints) -> float:
    """The mean time between distinct moments, leaving out pauses such as nights."""
    gaps = np.sort(np.diff(np.unique(times)))
    return float(gaps[: max(len(gaps) * 95 // 100, 1)].mean())


def by_count(events: int, *, complete: bool) -> dict[str, str]:
    return {"window": "all" if complete and events < 2000 else _BY_COUNT}


def pace(keys: Sequence[str], times: Ints, *, is_price: bool, complete: bool) -> Pace:
    """`complete` says that these are all the events that there will be."""
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    series = [each for some in rows.values() if np.ptp(each := times[some]) > 0]
    if not series:
        return Pace(by_count(len(keys), complete=complete), None)
    steps = np.concatenate([np.sign(np.diff(each)) for each in series])
    if (steps < 0).sum() > 4 * (steps > 0).sum():
        return Pace(by_count(len(keys), complete=complete), None, backwards=True)
    gap = float(np.median([_usual_gap(each) for each in series]))
    settings, spacing = {}, gap / float(np.median([len(s) / len(np.unique(s)) for s in series]))
    rate = SECOND / spacing
    if is_price:
        settings["sample"] = _at_least(gap * 0.7)
        spacing = max(gap, duration_ns(settings["sample"]))
    wide = (text for text in _WINDOWS if parse_window(text).length >= _ENOUGH_VALUES * spacing)
    window = parse_window(text := next(wide, _WINDOWS[-1]))
    if complete and np.ptp(times) < window.length:
        settings["window"] = "all"
    else:
        settings["window"] = text
    lateness = np.concatenate([np.maximum.accumulate(each) - each for each in series])
    if (tolerable := lateness[lateness <= window.length]).any():
        settings["grace"] = _at_least(tolerable.max())
    return Pace(settings, rate)
