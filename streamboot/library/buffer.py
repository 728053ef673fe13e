"""Single values, which wait here until something could tell that they are not yet applied.

A call of the engine has a fixed cost of tens of microseconds. Its results do not depend on how
values are batched, so a valid value that cannot close a window need not pay that.
"""

import math
from typing import Any

import numpy as np

from streamboot.jit import Floats, Ints
from streamboot.library.times import one_time
from streamboot.series.engine import Engine
from streamboot.series.ordering import MOST_WAITING
from streamboot.series.screening import LARGEST, input_faults
from streamboot.series.state import FOREVER, NEVER

SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})

_MOST = 4096
_LIMITS = np.array([-LARGEST, 0.0, math.ulp(0.0), 1.0, LARGEST])  # where a domain may end


def _valid_range(engine: Engine, column: int) -> tuple[float, float]:
    """The range around 1 in which an input passes every check, as the checks themselves say."""
    probes = np.ones((len(_LIMITS), len(engine.statistic.inputs)))
    probes[:, column] = _LIMITS
    failed = np.zeros(len(_LIMITS), np.bool_)
    for fault in input_faults(engine.plan, engine.statistic, probes):
        failed |= fault.failed
    below = _LIMITS[failed & (_LIMITS < 1.0)].max(initial=-math.inf)
    return float(_LIMITS[below < _LIMITS][0]), 1.0 if failed[-1] else LARGEST


class Buffer:
    """Once `room` is negative, the last value may close a window, and all must be applied."""

    __slots__ = (
        *("_closing", "_engine", "_highest", "_lowest", "_needs_time", "_second", "_second_range"),
        *("_seconds", "_time_zone", "_times", "room", "values"),
    )

    def __init__(
        self, engine: Engine, time_zone: str | None, *, needs_time: bool, vector: bool
    ) -> None:
        self._engine, self._time_zone, self._needs_time = engine, time_zone, needs_time
        inputs = engine.statistic.inputs
        self._second = inputs[1] if len(inputs) > 1 else None
        self._second_range = _valid_range(engine, len(inputs) - 1)
        self._lowest, self._highest = _valid_range(engine, 0)
        # A user's features may raise, which they must do in the call that brings the value.
        if vector or engine.statistic.features is not None:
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
        engine = self._engine
        plan, series = engine.plan, engine.state.series[0]
        waiting = int(series["waiting"])
        self.room = min(_MOST, MOST_WAITING - waiting)
        if plan.step and plan.timed:
            end = int(engine.pane_starts(engine.state.series["pane"] + 1)[0])
            # A sample bucket can keep a pane open past the watermark, and a straggler then ends it.
            self._closing = end + plan.grace if series["watermark"] < end else end
        elif plan.step:
            held = waiting + int(series["held_time"] != NEVER)
            self.room = min(self.room, plan.step - int(series["total"]) % plan.step - held - 1)
