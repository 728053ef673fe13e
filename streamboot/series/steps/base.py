"""What a step is: ordered values in and ordered values out, for many series at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Ints, Octets, Struct, compiled
from streamboot.series.state import FOREVER, Plan
from streamboot.settings.series import SeriesSettings
from streamboot.state.table import Column, Table

NO_DOUBTS = np.empty(0, np.uint8)
_LEAST_PATIENCE, _LONGEST_GAP = 60 * 10**9, 10**17


class Ordered(NamedTuple):
    """Values grouped by series: those of `slots[i]` lie from `bounds[i]` to `bounds[i + 1]`."""

    slots: Ints
    bounds: Ints
    clocks: Ints  # by series: its time after these values. A step that holds one back lowers it.
    times: Ints
    values: Floats
    rows: Ints  # where in the batch each came from, or -1 if from an earlier batch
    doubts: Octets  # one of REASONS for each value, or empty

    def room(self, more: int = 0, columns: int = 0) -> "Ordered":
        """For a kernel to fill, with so many values and columns more than this has."""
        size, width = len(self.times) + more, self.values.shape[1] + columns
        times, rows = np.empty(size, np.int64), np.empty(size, np.int64)
        doubts = np.zeros(size, np.uint8) if len(self.doubts) else NO_DOUBTS
        bounds, values = np.zeros(len(self.bounds), np.int64), np.empty((size, width))
        return Ordered(self.slots, bounds, self.clocks, times, values, rows, doubts)

    def with_doubts(self) -> "Ordered":
        return (
            self if len(self.doubts) else self._replace(doubts=np.zeros(len(self.times), np.uint8))
        )

    def filled(self) -> "Ordered":
        slots, bounds, clocks, times, values, rows, doubts = self
        end = bounds[-1]
        return Ordered(slots, bounds, clocks, times[:end], values[:end], rows[:end], doubts[:end])

    def select(self, kept: Flags) -> "Ordered":
        slots, bounds, clocks, times, values, rows, doubts = self
        bounds = np.concatenate([[0], np.cumsum(kept)])[bounds]
        doubts = doubts[kept] if len(doubts) else doubts
        return Ordered(slots, bounds, clocks, times[kept], values[kept], rows[kept], doubts)


Step = Callable[[Ordered], Ordered]
"""Its results may not depend on how the values were batched."""


class Refusal(NamedTuple):
    """Events that were turned away. The row is -1 for one that came in an earlier batch."""

    rows: Ints
    reason: str
    detail: str


@dataclass
class Counts:
    """Of events that were used, though perhaps not as the user expects."""

    passed_over: int = 0  # by `sample`
    out_of_order: int = 0  # where the order matters
    lag: int = 0  # how far behind the furthest of those was


class Parts(Protocol):
    """Columns that make the inputs, once those that are `left_out` have been filled in."""

    width: int
    left_out: float

    def evaluate(self, parts: Floats) -> tuple[Floats, Flags]:
        """The inputs, and which events to keep."""


@dataclass
class Context:
    """What the steps of one engine share. Each declares any further state to `table`."""

    settings: SeriesSettings
    statistic: Statistic
    plan: Plan
    inputs: int
    zone: Ints
    table: Table
    series: Column
    carried: Column  # PREVIOUS and HELD, of each input
    held: Parts | None = None  # with `hold`: what events have in the place of the inputs
    ending: bool = False  # the batch's series end with it, so nothing may be held back
    end_of_input: int = FOREVER  # the event time after which nothing has been watched
    refusals: list[Refusal] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)

    @property
    def window_length(self) -> float:
        """In nanoseconds or values; 0 for `all`. A decay window is mostly new after this."""
        return float(self.plan.step * self.plan.panes or 3 * self.plan.half_life)

    @property
    def transformed(self) -> int:
        """How many of the inputs a transform applies to: all but a weight."""
        return self.inputs - ("weight" in self.statistic.inputs)

    def refuse(self, rows: Ints, reason: str, detail: str) -> None:
        if len(rows):
            self.refusals.append(Refusal(rows, reason, detail))

    def note_disorder(self, count: int, lag: int) -> None:
        self.counts.out_of_order += count
        self.counts.lag = max(self.counts.lag, lag)


@compiled
def put(out: Ordered, at: int, time: int, row: int, values: Floats) -> int:
    """Write a value. Returns the place of the next."""
    out.times[at], out.rows[at] = time, row
    for i in range(len(values)):
        out.values[at, i] = values[i]
    return at + 1


@compiled
def wake(series: Struct, time: int) -> None:
    """Have the steps run when the series' clock reaches this time, even if no event comes."""
    series["due"] = min(series["due"], time) if series["due"] else time


@compiled
def patience(time: int, gap: float) -> int:
    """Until when a suspect value, which came after such a gap, waits for the next to judge it."""
    return time + max(5 * int(min(gap, _LONGEST_GAP)), _LEAST_PATIENCE)
