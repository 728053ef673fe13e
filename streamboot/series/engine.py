"""Many series, by slot. It knows nothing of keys or storage; the library runs it with one slot."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Ints, Structs, pinned
from streamboot.series import waiting
from streamboot.series.arena import BUFFERS, Arena
from streamboot.series.exceedances import THRESHOLD_WORDS
from streamboot.series.grid import pane_starts, panes_at, zone_table
from streamboot.series.ordering import Ordered, admit_all, group, order, passes_through
from streamboot.series.panes import Snapshots
from streamboot.series.screening import LARGEST, magnitude_faults, result_faults
from streamboot.series.state import FOREVER, NEVER, SERIES, Pace, Plan, State
from streamboot.series.windows import APPLY, REPORT_FINAL, REPORT_OPEN, advance
from streamboot.state.table import Table

Sink = Callable[[Snapshots], None]
"""Takes snapshots, whose memory is reused as soon as it returns."""

# A lone series is often read after few values. A quantile's state has a type of its own.
_ADVANCE_LONE = {has_quantile: pinned(advance) for has_quantile in (False, True)}


class Refusal(NamedTuple):
    """Events that were turned away. The row is -1 for one that came in an earlier batch."""

    rows: Ints
    reason: str
    detail: str


class Engine:
    """All that a series has is in its columns of the table, and in the arena and the pool.

    Final snapshots also have the newest panes, taken together as `stretches` says.
    """

    def __init__(
        self,
        plan: Plan,
        statistic: Statistic,
        inputs: int,
        table: Table,
        time_zone: str | None = None,
        stretches: tuple[int, ...] = (),
    ) -> None:
        self.plan, self.statistic, self.inputs, self.table = plan, statistic, inputs, table
        self.series = table.declare("series", SERIES)
        self._carried = table.declare("carried", np.float64, (2, inputs))  # PREVIOUS, HELD
        self._extents = table.declare("extents", np.int64, (BUFFERS, 3), "memory")
        self._roots = table.declare("roots", np.int64, place="memory")
        self._tally = table.declare("tally", np.int64, place="memory")
        if plan.quantile:
            self._thresholds = table.declare("thresholds", np.float64, (THRESHOLD_WORDS,))
        arena = Arena(np.empty(0), self._extents.rows, np.zeros(3, np.int64))
        self.state = State(self.series.rows, arena, zone_table(time_zone), None)
        self.pool = waiting.Pool.empty(self._roots.rows, inputs)
        self._follow_table()
        table.after_growing.append(self._follow_table)
        table.before_clearing.append(self._release)
        self.pace, self._stretches = Pace(), np.array(stretches, np.int64)
        self.end_of_input = FOREVER
        """The event time after which a rate's windows have watched nothing."""
        self._disorder = np.zeros(2, np.int64)
        self._nothing = np.empty(0, np.int64), np.empty((0, inputs))
        self._one_snapshot = Snapshots.allocate(plan, statistic.basis, self._stretches, 1)
        self._blank = np.zeros(1, SERIES)
        for name in ("newest", "watermark", "held_time", "time"):
            self._blank[name] = NEVER
        self._blank["pane"] = NEVER // plan.step if plan.timed and plan.step else 0

    def _follow_table(self) -> None:
        self.state = self.state._replace(
            series=self.series.rows,
            arena=self.state.arena._replace(extents=self._extents.rows),
            thresholds=self._thresholds.rows if self.plan.quantile else None,
        )
        self.pool = self.pool._replace(roots=self._roots.rows)

    def make_room(self, words: int) -> None:
        self.state = self.state._replace(arena=self.state.arena.with_room(words))

    def _release(self, slots: Ints) -> None:
        if self.pool.used:
            waiting.discard(self.pool, slots)
        self.state.arena.release(slots)

    def start(self, slots: Ints, streams: ArrayLike) -> None:
        """Make cleared slots hold empty series, each with its stream of random draws."""
        self.state.series[slots] = self._blank
        self.state.series["stream"][slots] = np.array(streams, np.uint64)

    def update(
        self,
        slots: Ints,
        times: Ints,
        values: Floats,
        sink: Sink,
        now: int = 0,
        input_watermark: int = FOREVER,
    ) -> list[Refusal]:
        """Apply screened events, one slot each, and pass the windows that close to `sink`."""
        if len(self.state.series) > 1 or not len(slots):
            distinct, bounds, rows = group(slots, self._tally.rows)
            batch = Ordered(distinct, bounds, times, values, rows)
            return self._apply(batch, sink, now, input_watermark)
        times, values = np.ascontiguousarray(times, np.int64), np.ascontiguousarray(values, float)
        batch = Ordered(slots[:1], np.array((0, len(slots))), times, values, np.arange(len(slots)))
        if not passes_through(self.plan) or input_watermark != FOREVER or self.pool.used:
            return self._apply(batch, sink, now, input_watermark)
        admit_all(self.state.series, times, now)
        refusals: list[Refusal] = []
        self._advance(self._usable(batch, refusals), APPLY, sink)
        return refusals

    def advance_clocks(self, slots: Ints, watermarks: Ints | int, sink: Sink) -> list[Refusal]:
        """Let time pass for distinct slots, with no new events."""
        current = self.state.series["watermark"]
        current[slots] = np.maximum(current[slots], watermarks)
        return self._apply(self._no_values(slots), sink, 0, FOREVER)

    def take_disorder(self) -> tuple[int, int]:
        """The events that took a step out of order since the last call, and their largest lag."""
        (count, lag), self._disorder[:] = self._disorder.tolist(), 0
        return count, lag

    def _no_values(self, slots: Ints) -> Ordered:
        none, values = self._nothing
        return Ordered(slots, np.zeros(len(slots) + 1, np.int64), none, values, none)

    def panes_at(self, times: Ints) -> Ints:
        """The numbers of the panes that hold these times, for a window that goes by time."""
        return panes_at(self.state.zone, self.plan.step, times)

    def pane_starts(self, panes: Ints) -> Ints:
        return pane_starts(self.state.zone, self.plan.step, panes)

    def horizons(self, series: Structs) -> Ints:
        """The watermark at which nothing of a series is waiting, held or in an open time window."""
        plan, zone = self.plan, self.state.zone
        horizon = newest = series["newest"]
        if plan.sample:
            horizon = pane_starts(zone, plan.sample, panes_at(zone, plan.sample, newest) + 1)
        if plan.timed and plan.step:
            horizon = np.maximum(horizon, self.pane_starts(self.panes_at(newest) + plan.panes))
        return np.asarray(horizon)

    def closings(self, slots: Ints, watermarks: Ints) -> Ints:
        """About how many windows each series would close on its way to a watermark; at least 1."""
        plan = self.plan
        if not (plan.timed and plan.step):
            return np.ones(len(slots), np.int64)
        passed = self.panes_at(watermarks) - self.state.series["pane"][slots]
        return np.asarray(np.clip(passed, 1, plan.panes + plan.linger // plan.step))

    def finish(self, slots: Ints, sink: Sink) -> list[Refusal]:
        """End series: release what waits, and give every open window its final snapshot."""
        horizons = self.horizons(self.state.series[slots])
        if self.plan.linger and self.end_of_input != FOREVER:
            horizons = np.maximum(horizons, self.end_of_input)
        refusals = self.advance_clocks(slots, horizons, sink)
        series, step = self.state.series[slots], self.plan.step
        unfinished: Flags = series["weight"] > 0
        if step:
            unfinished &= series["total"] % step > 0
        self.snapshot(slots[unfinished], sink, final=True)
        return refusals

    def snapshot(self, slots: Ints, sink: Sink, *, final: bool = False) -> None:
        """Pass the open windows of some slots to `sink`, changing nothing."""
        self._advance(self._no_values(slots), REPORT_FINAL if final else REPORT_OPEN, sink)

    def _advance(self, batch: Ordered, action: int, sink: Sink) -> None:
        plan, basis, done, at = self.plan, self.statistic.basis, 0, 0
        most = len(batch.slots) * (plan.panes if action == APPLY else 1) + len(batch.times)
        allocate = partial(Snapshots.allocate, plan, basis, self._stretches, most)
        # One series seldom gives a second snapshot, so room for more is made only after a first.
        out = allocate() if len(batch.slots) > 1 else self._one_snapshot
        kernel = advance if len(self.state.series) > 1 else _ADVANCE_LONE[plan.quantile > 0]
        while done < len(batch.slots):
            taken = np.zeros(2, np.int64)
            done, at, words = kernel(
                plan, self.pace, basis, self.state, batch, action, done, at, out, taken
            )
            if words:
                self.make_room(words)
            if taken[0]:
                sink(out.first(*taken.tolist()))
                if out is self._one_snapshot and done < len(batch.slots):
                    out = allocate()

    def _apply(self, batch: Ordered, sink: Sink, now: int, input_watermark: int) -> list[Refusal]:
        plan, state = self.plan, self.state
        if plan.grace or input_watermark != FOREVER or self.pool.used:
            self.pool = self.pool.with_room(len(batch.rows))
        carried = self._carried.rows
        ordered, late = order(
            plan,
            state.zone,
            state.series,
            carried,
            self.pool,
            batch,
            input_watermark,
            now,
            self._disorder,
        )
        refusals = []
        if plan.timed or plan.sample:
            detail = "its window or sample bucket has closed; `grace` makes them wait"
            refusals += [Refusal(np.flatnonzero(late), "late", detail)] if late.any() else []
        self._advance(self._usable(ordered, refusals), APPLY, sink)
        return refusals

    def _usable(self, ordered: Ordered, refusals: list[Refusal]) -> Ordered:
        """Compute a custom statistic's features, and drop what they or the transform spoilt."""
        values, features = ordered.values, self.statistic.features
        faults = list(result_faults(self.statistic, values)) if self.plan.transform else []
        if features is not None and len(values):
            values = np.ascontiguousarray(features(values), float)
            faults += magnitude_faults(values, LARGEST**2)
            ordered = ordered._replace(values=values)
        if not faults:
            return ordered
        kept = np.ones(len(values), np.bool_)
        for failed, reason, detail in faults:
            refusals.append(
                Refusal(ordered.rows[failed & kept], reason, f"once transformed, {detail}")
            )
            kept &= ~failed
        bounds = np.concatenate([[0], np.cumsum(kept)])[ordered.bounds]
        return Ordered(ordered.slots, bounds, ordered.times[kept], values[kept], ordered.rows[kept])
