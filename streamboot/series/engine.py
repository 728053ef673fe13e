"""Takes batches of events through many series, by slot. The library runs it with one slot.

1. `Ordering` groups a batch by series, puts each one's events in time order, and holds back those
   that must wait. Stragglers and rejected events also come out as *misses*.
2. The steps turn ordered events into values: `despike`, `sample`, the transform and so on.
3. `advance` adds the values and misses to their panes, and takes a snapshot of each window that
   closes on the way.
4. The snapshots go to a sink, which makes intervals of them.

Silence and the end of the input take the same path, with a batch that has no events. The engine
knows nothing of keys or storage.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Ints, Structs, compiled, pinned
from streamboot.series.arena import TREE, Arena
from streamboot.series.desk import Layout, leave_desk, take_desk
from streamboot.series.exceedances import THRESHOLD_WORDS
from streamboot.series.grid import pane_at, pane_start, pane_starts, panes_at, zone_table
from streamboot.series.histograms.rounds import Rounds
from streamboot.series.misses import NO_MISSES, placed_after_steps
from streamboot.series.ordering import NO_CLOCKS, Clocks, Ordering, admit_all, group
from streamboot.series.panes import Snapshots
from streamboot.series.sided import sided_steps
from streamboot.series.state import FOREVER, NEVER, OF_EVENTS, SERIES, Pace, Plan, State, basis_for
from streamboot.series.steps.base import NO_DOUBTS, Context, Counts, Ordered, Parts, Refusal
from streamboot.series.steps.chain import steps_for
from streamboot.series.windows import APPLY, REPORT_FINAL, REPORT_OPEN, advance
from streamboot.settings.series import SeriesSettings
from streamboot.state.table import Table, plain

Sink = Callable[[Snapshots], None]
"""Takes snapshots, whose memory is reused as soon as it returns."""

_ADVANCE = {has_quantile: pinned(advance) for has_quantile in (False, True)}
"""A quantile's state has a type of its own."""


@compiled
def horizon_of(plan: Plan, zone: Ints, bucket: int, newest: int) -> int:
    """The watermark at which no value up to this time is held or in an open time window."""
    horizon = pane_start(zone, bucket, pane_at(zone, bucket, newest) + 1) if bucket else newest
    if plan.timed and plan.step:
        last_pane = pane_at(zone, plan.step, newest) + plan.panes
        horizon = max(horizon, pane_start(zone, plan.step, last_pane))
    return horizon


@compiled
def _to_horizons(plan: Plan, zone: Ints, bucket: int, times: Ints) -> None:
    for at, time in enumerate(times):
        times[at] = horizon_of(plan, zone, bucket, time)


class Engine:
    """All that a series has is in its columns of the table, and in the arena and the pool.

    Final snapshots also have the newest panes, taken together as `stretches` says.
    """

    def __init__(
        self,
        settings: SeriesSettings,
        plan: Plan,
        statistic: Statistic,
        inputs: int,
        table: Table,
        stretches: tuple[int, ...] = (),
        held: Parts | None = None,
    ) -> None:
        self.plan, self.statistic, self.table = plan, statistic, table
        self.basis = basis_for(settings, statistic)
        self.inputs = inputs = inputs + self.basis.sides - 1
        self.series = table.declare("series", SERIES)
        first_of_values = len(table.columns)
        carried = table.declare("carried", np.float64, (2, inputs))  # PREVIOUS, HELD
        buffers = TREE + 2 * plan.has_trees
        self._extents = table.declare("extents", np.int64, (buffers, 3), "memory")
        self._tally = table.declare("tally", np.int64, place="memory")
        if plan.quantile:
            self._thresholds = table.declare(
                "thresholds", np.float64, (self.basis.sides * THRESHOLD_WORDS,)
            )
        arena = Arena(np.empty(0), self._extents.rows, np.zeros(3, np.int64))
        zone = zone_table(settings.time_zone, settings.alignment)
        self.state = State(self.series.rows, arena, zone, None)
        self._context = Context(
            settings, statistic, plan, inputs, zone, table, self.series, carried, held
        )
        self._steps = (sided_steps if settings.measure else steps_for)(self._context)
        self.rounds = Rounds(self._context) if getattr(settings, "histogram", None) else None
        self._steps[:0] = [self.rounds] if self.rounds else []
        self._of_values = table.columns[first_of_values:]
        self.ordering = Ordering(self._context)
        self._passes_through = not (self._steps or self.ordering.matters)
        self._follow_table()
        table.after_growing.append(self._follow_table)
        table.before_clearing.append(self._release)
        self.pace, self._layout = Pace(), Layout.of(plan, self.basis, stretches)
        self.end_of_input = FOREVER
        """The event time after which windows have watched nothing."""
        self._nothing = np.empty(0, np.int64), np.empty((0, self.ordering.columns))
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

    def make_room(self, words: int) -> None:
        self.state = self.state._replace(arena=self.state.arena.with_room(words))

    def _release(self, slots: Ints) -> None:
        self.ordering.discard(slots)
        self.state.arena.release(slots)
        self.state = self.state._replace(arena=self.state.arena.trimmed())

    def empty(self, slots: Ints) -> None:
        """Forget what some series' windows hold. Their clocks and steps go on."""
        self.state.arena.release(slots)
        for name in ("weight", "weight_squares", "tail", "open"):
            self.state.series[name][slots] = 0
        if self.plan.quantile:
            self.state.thresholds[slots] = 0.0

    def start(self, slots: Ints, streams: ArrayLike) -> None:
        """Make cleared slots hold empty series, each with its stream of random draws."""
        plain(self.state.series)[slots] = plain(self._blank)
        self.state.series["stream"][slots] = np.array(streams, np.uint64)

    def _start_again(self, slots: Ints) -> None:
        """Forget the one value that each has had, but not its events."""
        self.state.arena.release(slots)
        for column in self._of_values:
            column.rows[slots] = np.zeros((), column.rows.dtype)
        for name in set(SERIES.names or ()).difference(OF_EVENTS):
            self.state.series[name][slots] = self._blank[name]

    def update(
        self, slots: Ints, times: Ints, values: Floats, sink: Sink, clocks: Clocks = NO_CLOCKS
    ) -> list[Refusal]:
        """Apply screened events, one slot each, and pass the windows that close to `sink`.

        An event whose first value is NaN was rejected, and only counts against its window.
        """
        if len(self.state.series) > 1 or not len(slots):
            distinct, bounds, rows = group(slots, self._tally.rows)
            batch = Ordered(distinct, bounds, distinct, times, values, rows, NO_DOUBTS)
            return self._apply(batch, sink, clocks)
        times, values = np.ascontiguousarray(times, np.int64), np.ascontiguousarray(values, float)
        slot, bounds, rows = slots[:1], np.array((0, len(slots))), np.arange(len(slots))
        batch = Ordered(slot, bounds, slot, times, values, rows, NO_DOUBTS)
        if not self._passes_through or clocks is not NO_CLOCKS:
            return self._apply(batch, sink, clocks)
        admit_all(self.state.series, times)
        self._advance(batch, APPLY, sink)
        return []

    def advance_clocks(
        self, slots: Ints, watermarks: Ints | int, sink: Sink, *, ending: bool = False
    ) -> list[Refusal]:
        """Let time pass for distinct slots, with no new events."""
        current = self.state.series["watermark"]
        current[slots] = np.maximum(current[slots], watermarks)
        return self._apply(self._no_values(slots), sink, NO_CLOCKS, ending=ending)

    def take_counts(self) -> Counts:
        """Since the last call."""
        counts, self._context.counts = self._context.counts, Counts()
        return counts

    def _no_values(self, slots: Ints) -> Ordered:
        none, values = self._nothing
        return Ordered(
            slots, np.zeros(len(slots) + 1, np.int64), slots, none, values, none, NO_DOUBTS
        )

    def panes_at(self, times: Ints) -> Ints:
        """The numbers of the panes that hold these times, for a window that goes by time."""
        return panes_at(self.state.zone, self.plan.step, times)

    def pane_starts(self, panes: Ints) -> Ints:
        return pane_starts(self.state.zone, self.plan.step, panes)

    def closings(self, slots: Ints, watermarks: Ints) -> Ints:
        """About how many windows each series would close on its way to a watermark; at least 1."""
        plan = self.plan
        if not (plan.timed and plan.step):
            return np.ones(len(slots), np.int64)
        passed = self.panes_at(watermarks) - self.state.series["pane"][slots]
        return np.asarray(np.clip(passed, 1, plan.panes + plan.linger // plan.step))

    def finish(self, slots: Ints, sink: Sink) -> list[Refusal]:
        """End series: release what waits, and give every open window its final snapshot."""
        end = NEVER if self.end_of_input == FOREVER else self.end_of_input
        goes_on = self.statistic.holds or self.rounds  # to give values after its last event
        newest = np.maximum(self.state.series["newest"][slots], end if goes_on else NEVER)
        horizons = np.maximum(newest, self.state.series["time"][slots])
        _to_horizons(self.plan, self.state.zone, self.ordering.bucket, horizons)
        if self.plan.linger:
            horizons = np.maximum(horizons, end)
        refusals = self.advance_clocks(slots, horizons, sink, ending=True)
        series, step = self.state.series.take(slots), self.plan.step
        unfinished: Flags = series["weight"] > 0
        if step:
            unfinished &= series["total"] % step > 0
        self.snapshot(slots[unfinished], sink, final=True)
        return refusals

    def snapshot(self, slots: Ints, sink: Sink, *, final: bool = False) -> None:
        """Pass the open windows of some slots to `sink`, changing nothing."""
        self._advance(self._no_values(slots), REPORT_FINAL if final else REPORT_OPEN, sink)

    def _advance(
        self, batch: Ordered, action: int, sink: Sink, misses: Structs = NO_MISSES
    ) -> None:
        plan, basis, place = self.plan, self.basis, (0, 0, 0)
        most = len(batch.slots) * (plan.panes if action == APPLY else 1) + len(batch.times)
        out = (desk := take_desk()).snapshots(self._layout, most)
        kernel, batch = _ADVANCE[plan.quantile > 0], Ordered._make(map(np.ascontiguousarray, batch))
        taken = np.zeros(2, np.int64)
        while place[0] < len(batch.slots):
            place, words = kernel(
                plan, self.pace, basis, self.state, batch, misses, action, place, out, taken
            )
            count, whole = taken.tolist()
            if words:
                self.make_room(words)
            elif count:
                sink(out.first(count, whole))
                taken.fill(0)
        leave_desk(desk)

    def _apply(
        self, batch: Ordered, sink: Sink, clocks: Clocks, *, ending: bool = False
    ) -> list[Refusal]:
        context = self._context
        context.ending, context.end_of_input, context.refusals = ending, self.end_of_input, []
        batch, misses, restarted = self.ordering(batch, clocks)
        if len(restarted):
            self._start_again(restarted)
        refusals, rows, context.refusals = context.refusals, batch.rows, []
        if len(misses):  # so that the values can be traced through the steps
            batch = batch._replace(rows=np.arange(len(rows)))
        for step in self._steps:
            batch = step(batch)
        if len(misses):
            misses["place"] = placed_after_steps(self.plan, misses, batch)
            context.refusals = [
                r._replace(rows=np.append(rows, -1)[r.rows]) for r in context.refusals
            ]
        refusals += context.refusals
        self._advance(batch, APPLY, sink, misses)
        return refusals
