"""Single values, which wait here until something could tell that they are not yet applied.

A call of the engine has a fixed cost of tens of microseconds. Its results do not depend on how
values are batched, so a valid value that cannot close a window need not pay that.
"""

import math
from typing import Any

import numpy as np

from streamboot.jit import Floats, Ints
from streamboot.library.times import one_time
from streamboot.series import FOREVER, LARGEST, LoneSeries

SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})

_MOST = 4096
_LIMITS = np.array([-LARGEST, 0.0, math.ulp(0.0), 1.0, LARGEST])  # where a domain may end


def _valid_range(series: LoneSeries, column: int) -> tuple[float, float]:
    """The range around 1 in which an input passes every check, as the checks themselves say."""
    probes = np.ones((len(_LIMITS), len(series.statistic.inputs)))
    probes[:, column] = _LIMITS
    failed = np.zeros(len(_LIMITS), np.bool_)
    for fault in series.faults(probes):
        failed |= fault.failed
    below = _LIMITS[failed & (_LIMITS < 1.0)].max(initial=-math.inf)
    return float(_LIMITS[below < _LIMITS][0]), 1.0 if failed[-1] else LARGEST


class Buffer:
    """Once `room` is negative, the last value may close a window, and all must be applied."""

    __slots__ = (
        *("_closing", "_series", "_highest", "_lowest", "_needs_time", "_second", "_second_range"),
        *("_seconds", "_time_zone", "_times", "room", "values"),
    )

    def __init__(self, series: LoneSeries, *, vector: bool) -> None:
        self._series, self._time_zone = series, series.settings.time_zone
        self._needs_time = series.needs_time
        inputs = series.statistic.inputs
        self._second = inputs[1] if len(inputs) > 1 else None
        self._second_range = _valid_range(series, len(inputs) - 1)
        self._lowest, self._highest = _valid_range(series, 0)
        if bits := series.settings.counter_bits:
            self._highest = 2.0**bits
            self._second_range = self._second_range[0], self._highest
        # A user's features may raise, which they must do in the call that brings the value.
        if vector or series.statistic.features is not None:
            self._lowest = math.inf
        self.values: list[float] = []
        self._seconds: list[float] = []
        self._times: list[int] = []
        self.room, self._closing = 0, FOREVER

    def add(self, value: float, weight: Any, other: Any, time: Any) -> bool:
        """False, with nothing added, unless the event is plainly valid."""
        if not self._lowest <= value <= self._highest:
            return False
        if time is None:
            if self._needs_time:
                return False
            time = 0
        elif (time := one_time(time, self._time_zone)) is None:
            return False
        if self._second is None:
            if weight is not None or other is not None:
                return False
        else:
            second, unused = (weight, other) if self._second == "weight" else (other, weight)
            if unused is not None or type(second) not in SCALARS:
                return False
            if not self._second_range[0] <= (second := float(second)) <= self._second_range[1]:
                return False
            self._seconds.append(second)
        self.values.append(value)
        self._times.append(time)
        self.room = self.room - 1 if time < self._closing else -1
        return True

    def take(self) -> tuple[Floats, Ints]:
        """Empty the buffer. Returns a row of inputs and a time for each event."""
        count = len(self.values)
        columns = np.empty((count, 2 if self._second else 1))
        columns[:, 0] = self.values
        if self._second:
            columns[:, 1] = self._seconds
        times = np.fromiter(self._times, np.int64, count)
        self.values, self._seconds, self._times, self.room = [], [], [], 0
        return columns, times

    def look_ahead(self) -> None:
        """Find how many events can follow, and up to what time, with no window closing."""
        room, self._closing = self._series.headroom()
        self.room = min(room, _MOST)
