"""Intervals for a percentile of the buckets that `Rounds` keeps. The engine says which windows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap import reasons
from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.buckets import inner_bounds, outer_edges, pool, quantile, shares_below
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
    """The blocks of one side of some windows, end to end."""

    buckets: Floats
    starts: Ints  # of each block among the buckets, and the end of the last
    panes: Ints  # of each block
    firsts: Ints  # each window's first block, and the end of the last


@compiled
def _buckets(windows: _Windows, first: int, end: int) -> Floats:
    return windows.buckets[windows.starts[first] : windows.starts[end]]


@compiled
def _add_up(windows: _Windows, share: float, basis: Basis, beta: float, moments: Floats) -> None:
    """The moments of each window's shares below its own quantile."""
    for row in range(len(moments)):
        first, end = windows.firsts[row], windows.firsts[row + 1]
        buckets = _buckets(windows, first, end)
        pooled, bounds = pool(buckets), windows.starts[first : end + 1] - windows.starts[first]
        values, ones = shares_below(pooled, share, buckets, bounds), np.ones(end - first)
        begin(moments[row], basis, np.array((share, pooled.total / len(values))))
        extend(moments[row], basis, values, ones, ones.cumsum(), beta)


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
def _read_all_back(windows: _Windows, share: float, reaches: Floats, found: Structs) -> None:
    for row in range(len(found)):
        buckets = _buckets(windows, windows.firsts[row], windows.firsts[row + 1])
        _read_back(buckets, share, reaches[row], found[row])


@compiled
def _stretches(
    windows: _Windows, share: float, rows: Ints, oldest: Ints, inflations: Floats, out: Structs
) -> None:
    """A RECENT for each stretch of some windows, which begins with its `oldest` pane."""
    for at, row in enumerate(rows):
        first = end = windows.firsts[row + 1]
        for stretch in range(out.shape[1]):
            while first > windows.firsts[row] and windows.panes[first - 1] >= oldest[at, stretch]:
                first -= 1
            if first < end:
                found, pooled = out[at, stretch], pool(_buckets(windows, first, end))
                found["n"], found["estimate"] = pooled.total, quantile(pooled, share)
                size = max(pooled.total / inflations[at], 1.0)
                found["lower"], found["upper"] = inner_bounds(pooled, share, size, SURE)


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
        self._measure, self._recipe = (
            recipe.measure,
            replace(recipe, statistic=_SHARE, measure=None),
        )
        self._sides = (1, 0) if recipe.measure else (0,)
        shape = len(self._sides), 2
        self._usual = engine.table.declare("usual inflation by side", np.float64, shape)
        self.coarse: tuple[str, float, float] | None = None
        """A key whose interval the buckets have made wide, and its bounds."""

    def _blocks(self, marks: Structs) -> dict[int, list[list[Block]]]:
        """By side and window."""
        plan, found = self._engine.plan, {side: list[list[Block]]() for side in self._sides}
        for slot, pane, time in marks[["slot", "pane", "time"]].tolist():
            state, gone = self._rounds.states.rows[slot], pane - plan.panes
            kept = self._rounds.blocks(state, pane, FOREVER if plan.step else time) if state else []
            for side, own in found.items():
                own.append([block for block in kept if block.pane > gone and block.side == side])
        return found

    def _of_side(
        self, windows: Snapshots, own: list[list[Block]], side: int
    ) -> tuple[Structs, Structs]:
        """Each window's INTERVAL, and a RECENT for each of its stretches."""
        basis, plan, recipe = _SHARE.basis, self._engine.plan, self._recipe
        out = np.zeros(len(own), INTERVAL)
        for name in ("estimate", "lower", "upper", "std_error", "effective_n", "own_width"):
            out[name] = np.nan
        recent = np.full((len(own), len(windows.stretches)), _NO_STRETCH)
        measured, own = np.array([*map(bool, own)]), [*filter(None, own)]
        if not own:
            return out, recent
        panes = np.array([block.pane for blocks in own for block in blocks])
        firsts = np.cumsum([0, *map(len, own)])
        some = _Windows(*buckets_of(own, plan.half_life), panes, firsts)
        moments, past = np.empty((len(own), moments_length(basis))), None
        _add_up(some, self._share, basis, plan.beta, moments)
        if plan.remembers:
            shown = windows._replace(measured=measured, moments=moments)
            past = memory_of(self._engine, shown, recipe.min_n, side, len(self._sides))
        found = intervals(recipe, moments, np.empty((len(own), basis.size, 0)), past)
        _read_all_back(some, self._share, recipe.reaches(found["size"]), found)
        found["n"] = np.rint(found["size"])
        if plan.half_life:  # its buckets have faded
            found["n"] = [round(sum(block.observations for block in blocks)) for blocks in own]
        out[measured], marks = found, windows.marks[measured]
        finals = np.flatnonzero(marks["final"])
        widths = found["upper"] - found["lower"]
        for row in finals[(widths > _COARSE * found["own_width"])[finals]][-1:]:
            key = self._engine.table.keys.rows[marks["slot"][row]]
            self.coarse = key, found["lower"][row], found["upper"][row]
        if recent.size:  # as `RecentPanes` does, with the dependence of the key's earlier windows
            inflations = follow_usual(
                self._usual.rows.reshape(-1, 2),
                marks["slot"][finals] * len(self._sides) + side,
                np.maximum(found["size"] / found["effective_n"], 1.0)[finals],
                _MEMORY * plan.panes,
            )
            oldest = marks["pane"][finals, None] + 1 - windows.stretches
            stretches = recent[rows := np.flatnonzero(measured)[finals]]
            _stretches(some, self._share, finals, oldest, inflations, stretches)
            recent[rows] = stretches
        return out, recent

    @np.errstate(all="ignore")
    def __call__(self, windows: Snapshots) -> tuple[Structs, Structs]:
        """For each snapshot, its INTERVAL or COMPARISON, and a RECENT for each stretch."""
        blocks = self._blocks(windows.marks)
        sides = (self._of_side(windows, blocks[side], side) for side in self._sides)
        found, recent = zip(*sides, strict=True)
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
