"""Intervals for a percentile of the buckets that `Rounds` keeps. The engine says which windows.

Each side of a comparison has its shares below its own percentile. The series is the gap between
those in each round, in which the load that they have in common cancels. Each side's part of that
series' error is then read back through its buckets.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap import reasons
from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.buckets import (
    inner_bounds,
    outer_edges,
    pool,
    quantile,
    shares_below,
    weighed,
)
from streamboot.bootstrap.comparison import COMPARISON
from streamboot.bootstrap.counts import share_bounds
from streamboot.bootstrap.intervals import (
    DEGENERATE,
    INTERVAL,
    OK,
    UNRELIABLE,
    WARMING_UP,
    Recipe,
    intervals,
)
from streamboot.bootstrap.moments import begin, extend, moments_length
from streamboot.bootstrap.statistics.means import WEIGHTED_MEAN
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.series.engine import Engine
from streamboot.series.estimator import memory_of
from streamboot.series.histograms.rounds import Block, Rounds, buckets_of
from streamboot.series.panes import Snapshots
from streamboot.series.recent import follow_usual
from streamboot.series.results import RECENT, SURE
from streamboot.series.state import FOREVER

_SHARE = replace(WEIGHTED_MEAN, scale="logit", dominance=math.inf)
_NO_STRETCH = np.array((0.0, math.nan, -math.inf, math.inf), RECENT)
_MEMORY = 3  # window lengths
_COARSE = 3.0  # times the width that the data alone would give


class _Windows(NamedTuple):
    """The blocks of some windows, end to end."""

    buckets: Floats
    starts: Ints  # of each block among the buckets, and the end of the last
    weights: Floats  # by side and block; 0 on the side that it is not of
    panes: Ints  # of each block
    times: Ints
    firsts: Ints  # each window's first block, and the end of the last


@compiled
def _buckets(windows: _Windows, side: int, first: int, end: int) -> tuple[Floats, Ints]:
    starts, weights = windows.starts[first : end + 1], windows.weights[side][first:end]
    return weighed(windows.buckets, starts, weights)


@compiled
def _shares(windows: _Windows, side: int, first: int, end: int, share: float) -> Floats:
    """For each of a side's blocks: its share below that side's quantile, and its count."""
    buckets, bounds = _buckets(windows, side, first, end)
    return shares_below(pool(buckets), share, buckets, bounds) if len(buckets) else np.empty((0, 2))


@compiled
def _gaps(windows: _Windows, first: int, end: int, share: float, sizes: Floats) -> Floats:
    """For each round, a value of weight 1. Their mean errs as the gap between the shares does.

    `sizes` gets how many values each side is worth.
    """
    times = np.unique(windows.times[first:end])
    gaps = np.ones((len(times), 2))
    gaps[:, 0] = share
    for side in range(2):
        shares = _shares(windows, side, first, end, share)
        sizes[side], sign = shares[:, 1].sum(), 1 - 2 * side
        for nth, block in enumerate(first + np.flatnonzero(windows.weights[side][first:end])):
            excess = (shares[nth, 0] - share) * shares[nth, 1] / sizes[side]
            gaps[np.searchsorted(times, windows.times[block]), 0] += sign * excess * len(times)
    return gaps


@compiled
def _add_up(windows: _Windows, share: float, basis: Basis, beta: float, moments: Floats) -> Floats:
    """Set the moments of each window's shares or gaps. Returns the sizes of compared sides."""
    sizes = np.zeros((len(moments), 2))
    for row in range(len(moments)):
        first, end = windows.firsts[row], windows.firsts[row + 1]
        if len(windows.weights) == 1:
            values = _shares(windows, 0, first, end, share)
        else:
            values = _gaps(windows, first, end, share, sizes[row])
        ones = np.ones(len(values))
        begin(moments[row], basis, np.array((share, values[:, 1].mean())))
        extend(moments[row], basis, values, ones, ones.cumsum(), beta)
    return sizes


@compiled
def _take_part(share: float, part: float, z: float, found: Struct) -> None:
    """Turn the INTERVAL of the gap into that of a side's share, which makes a part of its error."""
    error = part * (found["upper"] - found["lower"]) / (2.0 * z)
    found["std_error"] *= part
    if error > 0.0:
        found["lower"], found["upper"] = share_bounds(share, share * (1.0 - share) / error**2, z)


@compiled
def _read_back(buckets: Floats, share: float, z: float, found: Struct) -> None:
    """Turn the INTERVAL of the share below the estimate into that of the quantile."""
    pooled = pool(buckets)
    count = found["size"] = pooled.total
    found["estimate"] = quantile(pooled, share)
    if found["status"] == WARMING_UP:
        return
    low, high = share_bounds(share, count, z)  # rounds may happen to agree, but no better
    error = math.sqrt(share * (1.0 - share) / count)
    if found["status"] == DEGENERATE:
        found["status"] = OK
    else:
        low, high = min(low, found["lower"]), max(high, found["upper"])
        error = max(error, found["std_error"])
    lower, upper = outer_edges(pooled, low, high)
    found["own_width"] = quantile(pooled, high) - quantile(pooled, low)
    found["std_error"] = found["own_width"] * error / (high - low)
    found["effective_n"] = share * (1.0 - share) / error**2
    if math.isinf(upper - lower):
        found["doubt"] = reasons.BUCKETS
    # As for raw values, a bound that would lie beyond them all is unknown.
    found["lower"] = lower if lower > -math.inf and low * count >= 0.5 else math.nan
    found["upper"] = upper if upper < math.inf and (1.0 - high) * count >= 0.5 else math.nan
    if math.isnan(found["upper"] - found["lower"]):
        found["status"] = UNRELIABLE


@compiled
def _read_all_back(
    windows: _Windows, side: int, share: float, reaches: Floats, found: Structs
) -> None:
    for row in range(len(found)):
        buckets, _ = _buckets(windows, side, windows.firsts[row], windows.firsts[row + 1])
        if len(buckets):
            _read_back(buckets, share, reaches[row], found[row])


@compiled
def _stretches(
    windows: _Windows,
    side: int,
    share: float,
    rows: Ints,
    oldest: Ints,
    inflations: Floats,
    out: Structs,
) -> None:
    """A RECENT for each stretch of some windows, which begins with its `oldest` pane."""
    for at, row in enumerate(rows):
        first = end = windows.firsts[row + 1]
        for stretch in range(out.shape[1]):
            while first > windows.firsts[row] and windows.panes[first - 1] >= oldest[at, stretch]:
                first -= 1
            buckets, _ = _buckets(windows, side, first, end)
            if len(buckets):
                found, pooled = out[at, stretch], pool(buckets)
                found["n"], found["estimate"] = pooled.total, quantile(pooled, share)
                size = max(pooled.total / inflations[at], 1.0)
                found["lower"], found["upper"] = inner_bounds(pooled, share, size, SURE)


def _blank(shape: tuple[int, int]) -> Structs:
    out = np.zeros(shape, INTERVAL)
    for name in ("estimate", "lower", "upper", "std_error", "effective_n", "own_width"):
        out[name] = np.nan
    return out


def _compared(measure: str | None, cohort: Structs, baseline: Structs, dtype: np.dtype) -> Structs:
    """Each side may be anywhere in its buckets, so the bounds are those of the worst case."""
    out = np.zeros(cohort.shape, dtype)
    for name, other in (("estimate", "estimate"), ("lower", "upper"), ("upper", "lower")):
        if measure == "ratio":
            positive = (baseline[other] > 0.0) & (baseline["lower"] >= 0.0) & (cohort[name] >= 0.0)
            out[name] = np.where(positive, cohort[name] / baseline[other], np.nan)
        else:
            out[name] = cohort[name] - baseline[other]
    out["n"] = cohort["n"] + baseline["n"]
    return out


class Percentiles:
    def __init__(self, engine: Engine, rounds: Rounds, recipe: Recipe) -> None:
        self._engine, self._rounds, self._share = engine, rounds, rounds.quantile
        self._measure, self._sides = recipe.measure, engine.basis.sides
        statistic = replace(_SHARE, scale="linear") if recipe.measure else _SHARE
        self._recipe = replace(recipe, statistic=statistic, measure=None)
        self._usual = engine.table.declare("usual inflation by side", np.float64, (self._sides, 2))
        self.coarse: tuple[str, float, float] | None = None
        """A key whose interval the buckets have made wide, and its bounds."""

    def _blocks(self, marks: Structs) -> list[list[Block]]:
        """By window."""
        plan, found = self._engine.plan, []
        for slot, pane, time in marks[["slot", "pane", "time"]].tolist():
            state, gone = self._rounds.states.rows[slot], pane - plan.panes
            kept = self._rounds.blocks(state, pane, FOREVER if plan.step else time) if state else []
            found.append([block for block in kept if block.pane > gone])
        return found

    def _of_shares(self, windows: Snapshots, some: _Windows) -> tuple[Structs, Floats]:
        """By side and measured window, the INTERVAL of the share below the quantile; and z."""
        plan, recipe, basis = self._engine.plan, self._recipe, _SHARE.basis
        count, past = len(some.firsts) - 1, None
        moments = np.empty((count, moments_length(basis)))
        sizes = _add_up(some, self._share, basis, plan.beta, moments).T
        if plan.remembers:
            past = memory_of(self._engine, windows._replace(moments=moments), recipe.min_n, 0, 1)
        found = intervals(recipe, moments, np.empty((count, basis.size, 0)), past)
        found, reaches = np.tile(found, (self._sides, 1)), recipe.reaches(found["size"])
        if self._measure:
            rounds = np.add.reduceat(some.weights > 0.0, some.firsts[:-1], axis=1, dtype=np.int64)
            found["status"][rounds < recipe.min_n] = WARMING_UP
            parts = sizes**-0.5 / (sizes**-0.5).sum(axis=0)  # their bounds will be added up
            for own, own_parts in zip(found, parts, strict=True):
                for row, part, z in zip(own, own_parts, reaches, strict=True):
                    _take_part(self._share, part, z, row)
        return found, reaches

    def _measured(self, windows: Snapshots, own: list[list[Block]]) -> tuple[Structs, Structs]:
        """By side: each measured window's INTERVAL, and a RECENT for each of its stretches."""
        plan, marks = self._engine.plan, windows.marks[windows.measured]
        blocks, firsts = [*chain.from_iterable(own)], np.cumsum([0, *map(len, own)])
        sides = np.array([block.side for block in blocks]) == np.arange(self._sides)[::-1, None]
        buckets, starts, weights = buckets_of(own, plan.half_life)
        panes = np.array([block.pane for block in blocks])
        times = np.array([block.time for block in blocks])
        some = _Windows(buckets, starts, sides * weights, panes, times, firsts)
        both, reaches = self._of_shares(windows, some)
        observations = sides * [block.observations for block in blocks]
        both["n"] = np.rint(np.add.reduceat(observations, firsts[:-1], axis=1))
        recent = np.full((*both.shape, len(windows.stretches)), _NO_STRETCH)
        for side, found in enumerate(both):
            _read_all_back(some, side, self._share, reaches, found)
            finals = np.flatnonzero((marks["final"] > 0) & (found["n"] > 0))
            widths = found["upper"] - found["lower"]
            for row in finals[(widths > _COARSE * found["own_width"])[finals]][-1:]:
                key = self._engine.table.keys.rows[marks["slot"][row]]
                self.coarse = key, found["lower"][row], found["upper"][row]
            if recent.size:  # as `RecentPanes` does, with the dependence of earlier windows
                inflations = follow_usual(
                    self._usual.rows.reshape(-1, 2),
                    marks["slot"][finals] * self._sides + side,
                    np.maximum(found["size"] / found["effective_n"], 1.0)[finals],
                    _MEMORY * plan.panes,
                )
                oldest = marks["pane"][finals, None] + 1 - windows.stretches
                stretches = recent[side, finals]
                _stretches(some, side, self._share, finals, oldest, inflations, stretches)
                recent[side, finals] = stretches
        return both, recent

    @np.errstate(all="ignore")
    def __call__(self, windows: Snapshots) -> tuple[Structs, Structs]:
        """For each snapshot, its INTERVAL or COMPARISON, and a RECENT for each stretch."""
        blocks = self._blocks(windows.marks)
        found, measured = _blank((self._sides, len(blocks))), np.array([*map(bool, blocks)])
        recent = np.full((*found.shape, len(windows.stretches)), _NO_STRETCH)
        if measured.any():
            shown, own = windows._replace(measured=measured), [*filter(None, blocks)]
            found[:, measured], recent[:, measured] = self._measured(shown, own)
        if not self._measure:
            return found[0], recent[0]
        both = _compared(self._measure, recent[0], recent[1], RECENT)
        for name, edge in (("lower", -np.inf), ("upper", np.inf)):
            both[name][np.isnan(both[name])] = edge
        return self._comparison(*found), both

    def _comparison(self, cohort: Structs, baseline: Structs) -> Structs:
        out = _compared(self._measure, cohort, baseline, COMPARISON)
        out["cohort_estimate"], out["cohort_n"] = cohort["estimate"], cohort["n"]
        out["baseline_estimate"], out["baseline_n"] = baseline["estimate"], baseline["n"]
        for name in ("size", "effective_n"):
            out[name] = cohort[name] + baseline[name]
        ratio, scale = (
            (out["estimate"], baseline["estimate"]) if self._measure == "ratio" else (1, 1)
        )
        for name in ("std_error", "own_width"):
            out[name] = np.hypot(cohort[name], ratio * baseline[name]) / scale
        statuses = np.array([cohort["status"], baseline["status"]])
        doubted = (statuses == UNRELIABLE).any(axis=0) | np.isnan(out["upper"] - out["lower"])
        few = (statuses == WARMING_UP).any(axis=0)
        out["status"] = np.select([few, doubted], [WARMING_UP, UNRELIABLE], OK)
        out["doubt"] = np.maximum(cohort["doubt"], baseline["doubt"])
        return out
