"""The first step of a histogram's series: from the buckets of reports to a value for each round.

A round ends when one of its series reports again, and with its pane. So it has each pod and route
once, and the differences between those are not taken for noise.

When reports stop, a rate gets rounds of nothing, at the pace at which they came.
"""

import math
from array import array
from collections.abc import Iterator
from itertools import pairwise
from typing import TypeAlias

import msgspec
import numpy as np

from streamboot import reports as report
from streamboot.bootstrap.buckets import BUCKET_WORDS, COUNT, weighed
from streamboot.bootstrap.statistics import find_statistic
from streamboot.jit import Floats, Ints
from streamboot.reports import DELTA, SUM
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.histograms.increments import Counts, Last, by_bucket, increments
from streamboot.series.state import FOREVER, NEVER
from streamboot.series.steps.base import NO_DOUBTS, Context, Ordered, patience
from streamboot.settings.units import SECOND, duration_ns

_PATIENCE = 120 * SECOND  # of a round, for its next report
_SHORTEST_MEMORY, _ENDLESS_MEMORY = duration_ns("15m"), duration_ns("1d")  # of a silent series
_STALE = duration_ns("5m")  # after which Prometheus takes a cumulative series for gone
_BLOCKS = 128  # about as many as a long window's rounds are joined into
_HALF_LIVES = 16  # after which a block has faded away

Source: TypeAlias = tuple[float, float, float]
"""A series: its labels' hash, since when it counts, and its side of a comparison."""
_SINCE, _SIDE = 1, 2
Round: TypeAlias = tuple[int, tuple[float, ...]]
"""Its time and its values."""


class Block(msgspec.Struct, array_like=True, gc=False):
    """The buckets of one side in consecutive rounds of a pane."""

    side: int
    pane: int
    time: int
    rounds: int
    observations: float
    words: bytes
    weight: float = 1.0  # of each count in them, at its time


class KeyState(msgspec.Struct, array_like=True):
    began: int  # the time of its first report
    clock: int = NEVER  # no round may be older than this
    until: int = 0  # when the open round ends at the latest; 0 if there is none
    open: dict[Source, dict[int, Counts]] = {}  # its reports, by time
    last: dict[Source, Last] = {}
    fresh: list[Block] = []  # rounds that the engine's windows may not have reached
    blocks: list[Block] = []
    spacing: int = 0  # of its series' reports
    next_zero: int = FOREVER  # the first and last time at which a rate is 0, if no report comes
    last_zero: int = NEVER


def buckets_of(windows: list[list[Block]], half_life: int) -> tuple[Floats, Ints, Floats]:
    """Their rows end to end, and the blocks' bounds and weights as at each window's last."""
    words = [block.words for blocks in windows for block in blocks]
    sizes = np.fromiter(map(len, words), np.int64, len(words)) // (8 * BUCKET_WORDS)
    rows = np.frombuffer(bytearray().join(words)).reshape(-1, BUCKET_WORDS)
    weights = np.array([block.weight for blocks in windows for block in blocks])
    if half_life:
        ages = np.array([blocks[-1].time - block.time for blocks in windows for block in blocks])
        weights *= 0.5 ** np.minimum(ages / half_life, 500.0)
    return rows, np.append(0, sizes.cumsum()), weights


def _joined(first: Block, second: Block, half_life: int) -> Block:
    """It weighs as much as the two, and is worth as many values."""
    rows, bounds, weights = buckets_of([[first, second]], half_life)
    counts = weighed(rows, bounds, weights)[0][:, COUNT]
    edges, codes = np.unique(rows[:, :COUNT], axis=0, return_inverse=True)
    return msgspec.structs.replace(
        second,
        rounds=first.rounds + second.rounds,
        observations=first.observations + second.observations,
        words=np.column_stack([edges, np.bincount(codes.ravel(), counts)]).tobytes(),
        weight=float(weights[-1] * rows[-1, COUNT] / counts[-1]),
    )


def _fewer(blocks: list[Block], half_life: int) -> list[Block]:
    """Join neighbours in a pane, so that the blocks stay about equally long."""
    most, kept = math.ceil(sum(block.rounds for block in blocks) / _BLOCKS), list[Block]()
    for block in sorted(blocks, key=lambda block: block.side):
        last = kept[-1] if kept else None
        if last and (last.side, last.pane) == (block.side, block.pane) and last.rounds < most:
            kept[-1] = _joined(last, block, half_life)
        else:
            kept.append(block)
    return sorted(kept, key=lambda block: block.time)


class Rounds:
    """A `Step`. It gives a rate each round's count, and other statistics its mean and count."""

    def __init__(self, context: Context) -> None:
        settings, self._context, self._plan = context.settings, context, context.plan
        self.states = context.table.declare("histogram", object, place="memory")
        self.sizes = context.table.declare("histogram bytes", np.int64, place="memory")
        self.quantile = find_statistic(settings.statistic).quantile
        self._is_rate = context.statistic.counts
        self._falls = self._is_rate and not settings.max_gap
        self._sides = (1, 0) if settings.measure else (0,)
        usual = max(int(context.window_length) or _ENDLESS_MEMORY, _SHORTEST_MEMORY)
        self._memory = duration_ns(settings.max_gap) if settings.max_gap else usual
        self._made: list[Block] = []  # for each of the last batch's rounds
        self._pane_start, self._last_pane = NEVER, (0, NEVER if self._plan.step else FOREVER)

    def _pane(self, time: int) -> tuple[int, int]:
        """The number and the end of the pane that holds a time. Most keys are in the same one."""
        if not self._pane_start <= time < self._last_pane[1]:
            zone, step = self._context.zone, self._plan.step
            pane = int(pane_at(zone, step, time))
            self._pane_start = int(pane_start(zone, step, pane))
            self._last_pane = pane, int(pane_start(zone, step, pane + 1))
        return self._last_pane

    def blocks(self, state: KeyState, pane: int = FOREVER, time: int = FOREVER) -> list[Block]:
        """As of a window's newest pane and time. They are joined at fixed places in the series."""
        plan = self._plan
        while state.fresh and state.fresh[0].pane <= pane and state.fresh[0].time <= time:
            block = state.fresh.pop(0)
            if state.blocks and state.blocks[-1].pane != block.pane:
                state.blocks = [old for old in state.blocks if old.pane > block.pane - plan.panes]
            if block.weight:
                state.blocks.append(block)
            if len(state.blocks) > (2 * _BLOCKS + plan.panes) * len(self._sides):
                oldest = block.time - _HALF_LIVES * plan.half_life if plan.half_life else NEVER
                state.blocks = _fewer([b for b in state.blocks if b.time > oldest], plan.half_life)
        return state.blocks

    def weigh(self, weights: Floats) -> None:
        """Give the last batch's rounds a comparison's weights. One that has 0 is left out."""
        for block, weight in zip(self._made, weights.tolist(), strict=True):
            block.weight = weight

    def _increments(self, state: KeyState, side: int) -> Iterator[Counts]:
        """Of a side's reports in the open round, where they are whole and known."""
        needed = {math.inf} if self.quantile or self._is_rate else {SUM, math.inf}
        for source, reports in state.open.items():
            for time, counts in sorted(reports.items()):
                if source[_SIDE] == side and counts.keys() >= needed:
                    watched_from = max(state.began, time - self._memory)
                    state.last[source], new = increments(
                        state.last.get(source), Last(time, counts), source[_SINCE], watched_from
                    )
                    if new:
                        yield new

    def _close(self, state: KeyState, out: list[Round]) -> None:
        time = state.clock
        forgotten = NEVER < state.last_zero < state.next_zero  # its silence outlasted the zeros
        if self._falls:
            self._expect_silence(state)
        for side in self._sides:
            reports = [*self._increments(state, side)]
            buckets = by_bucket(reports)
            count = sum(buckets[COUNT::BUCKET_WORDS])
            if self._is_rate:  # NaN leaves out the time of which nothing is known
                out.append((time, (count if reports and not forgotten else math.nan,)))
            elif count:
                total = sum(each.get(SUM, 0.0) for each in reports)
                out.append((time, (total / count, count, side)[: self._context.inputs]))
            if count and self.quantile:
                words = array("d", buckets).tobytes()
                self._made.append(Block(side, self._pane(time)[0], time, 1, count, words))
                state.fresh.append(self._made[-1])
        state.last = {s: last for s, last in state.last.items() if last.time >= time - self._memory}
        state.open, state.until = {}, 0

    def _expect_silence(self, state: KeyState) -> None:
        """A cumulative series may be silent for longer, since its next report makes up for that."""
        gaps = (
            max(own) - state.last[s].time
            for s, own in state.open.items()
            if own and s in state.last
        )
        state.spacing = min((gap for gap in gaps if gap > 0), default=state.spacing)
        if state.spacing:
            cumulative = any(source[_SINCE] != DELTA for source in state.open)
            first = max(patience(state.clock, state.spacing), state.clock + _STALE * cumulative)
            state.next_zero, state.last_zero = first, first + 2 * self._memory

    def _fall(self, state: KeyState, until: int, out: list[Round]) -> None:
        """Give the zeros before some time. No report may then count what happened during those."""
        while state.next_zero <= min(until - 1, state.last_zero, self._context.end_of_input):
            out.append((state.next_zero, (0.0,)))
            if self._context.window_length:  # `all` has the zeros for ever, and needs the rest too
                state.began = state.next_zero
            state.next_zero += max(state.spacing, self._memory // _BLOCKS)

    def _take(self, state: KeyState, source: Source, time: int, out: list[Round]) -> Counts:
        """A report's counts so far, in the open round, which it may be the first of."""
        reports = state.open.get(source)
        if state.until and (time >= state.until or (reports and time > max(reports))):
            # Reports of this very time may have more buckets to come, so they go to the next round.
            moved = {s: {time: own.pop(time)} for s, own in state.open.items() if time in own}
            self._close(state, out)
            state.open = moved
        if not state.until:
            self._fall(state, time, out)
        if time > state.clock or not state.until:
            state.clock = max(state.clock, time)
            state.until = min(state.clock + _PATIENCE, self._pane(state.clock)[1])
        return state.open.setdefault(source, {}).setdefault(time, {})

    def _pass_time(self, state: KeyState, clock: int, out: list[Round]) -> tuple[int, int]:
        """Returns the time up to which all rounds are out, and when the next is due, or 0."""
        if state.until and (clock >= state.until or self._context.ending):
            self._close(state, out)
        if state.until:
            return min(clock, state.clock), state.until
        self._fall(state, clock, out)
        state.clock = max(state.clock, clock)
        return clock, state.next_zero + 1 if state.next_zero <= state.last_zero else 0

    def __call__(self, batch: Ordered) -> Ordered:
        rows, bounds, out = batch.values, batch.bounds.copy(), list[Round]()
        sides = rows[:, report.COLUMNS] if len(self._sides) > 1 else np.zeros(len(rows))
        columns = rows[:, report.SERIES], rows[:, report.SINCE], sides, batch.times
        self._made.clear()
        # A run is consecutive buckets of one report.
        begins = np.zeros(len(rows) + 1, np.bool_)
        begins[batch.bounds] = True
        begins[1:-1] |= np.any([column[1:] != column[:-1] for column in columns], axis=0)
        starts = np.flatnonzero(begins)
        *labels, stamps = (column[starts[:-1]].tolist() for column in columns)
        runs = list(zip(zip(*labels, strict=True), stamps, pairwise(starts.tolist()), strict=True))
        edges, counts = rows[:, report.EDGE].tolist(), rows[:, report.COUNT].tolist()
        limits = starts.searchsorted(batch.bounds).tolist()
        clocks, dues = batch.clocks.tolist(), self._context.series.rows["due"]
        for group, slot in enumerate(batch.slots.tolist()):
            own = runs[limits[group] : limits[group + 1]]
            if state := self.states.rows[slot] or (own and KeyState(own[0][1])):
                self.blocks(state)
                for source, time, (start, stop) in own:
                    pairs = zip(edges[start:stop], counts[start:stop], strict=True)
                    self._take(state, source, time, out).update(pairs)
                batch.clocks[group], dues[slot] = self._pass_time(state, clocks[group], out)
                self.keep(slot, state)
            bounds[group + 1] = len(out)
        times = np.array([time for time, _ in out], np.int64)
        values = np.array([own for _, own in out], float).reshape(len(out), self._context.inputs)
        none = np.full(len(out), -1)
        return Ordered(batch.slots, bounds, batch.clocks, times, values, none, NO_DOUBTS)

    def keep(self, slot: int, state: KeyState) -> None:
        """Also notes about how much memory it takes, going by one report and one block."""
        last = next(iter(state.last.values()), None)
        each = 300 + 100 * len(last.counts if last else ())
        size = each * (len(state.last) + len(state.open))
        size += sum(
            len(some) * (200 + len(some[-1].words)) for some in (state.blocks, state.fresh) if some
        )
        self.states.rows[slot], self.sizes.rows[slot] = state, size
