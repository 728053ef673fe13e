"""Intervals for a window's newest panes, by which alert rules see a change at once.

A window that holds two levels looks very dependent, so its own interval is wide just when an
incident begins. These intervals take the dependence from the key's earlier windows instead.
"""

import math

import numpy as np

from streamboot.bootstrap.comparison import bound
from streamboot.bootstrap.counts import count_bounds, share_bounds
from streamboot.bootstrap.intervals import Recipe, measure
from streamboot.bootstrap.moments import COUNT
from streamboot.bootstrap.quantiles import Target, estimate_of
from streamboot.bootstrap.scales import LINEAR, LOG, SCALES, stepped_far
from streamboot.bootstrap.shortfall import shortfall_bounds
from streamboot.bootstrap.sides import measure_contrast, of_sketches
from streamboot.bootstrap.sketch import load, quantile_of
from streamboot.bootstrap.student import student, student_table
from streamboot.jit import Flags, Floats, Ints, Structs, compiled
from streamboot.series.engine import Engine
from streamboot.series.misses import without_stragglers
from streamboot.series.panes import Snapshots
from streamboot.series.rates import exposures_of, totals_of
from streamboot.series.results import RECENT, SURE
from streamboot.state.table import plain

_LEVEL = math.erf(SURE / math.sqrt(2.0))
_MEMORY = 3  # window lengths
_STEEPEST = math.log(2.0)  # a window counts as at most twice the usual, so an onset teaches little
_FEWEST_ALIKE = 5  # equal values that are taken for a constant


@compiled
def follow_usual(usual: Floats, slots: Ints, found: Floats, memory: int) -> Floats:
    """Give each window its key's running geometric mean of `found` so far, or else its own."""
    before = np.empty(len(slots))
    for row in range(len(slots)):
        state, known = usual[slots[row]], 0.0 < found[row] < math.inf
        before[row] = math.exp(state[0]) if state[1] or not known else found[row]
        if known:
            step = math.log(found[row]) - state[0]
            state[0] += (min(step, _STEEPEST) if state[1] else step) / (state[1] + 1.0)
            state[1] = min(state[1] + 1.0, memory)
    return before


@compiled
def _bound_quantiles(sketches: Floats, target: Target, inflations: Floats, out: Structs) -> None:
    share = target.share
    for row in range(len(out)):
        found, size = out[row], sketches[row, COUNT]
        found["n"], found["estimate"] = size, math.nan
        found["lower"], found["upper"] = -math.inf, math.inf
        if size:
            rows, effective = load(sketches[row, 1:], 1.0), max(size / inflations[row], 1.0)
            # The binomial's own quantiles, with Cornish and Fisher's term for its skew.
            reach = SURE * math.sqrt(share * (1.0 - share) / effective)
            skew = (SURE * SURE - 1.0) / 6.0 * (1.0 - 2.0 * share) / effective
            low, high = share - reach + min(skew, 0.0), share + reach + max(skew, 0.0)
            found["estimate"] = estimate_of(rows, target, size)
            if low >= 0.5 / size:
                found["lower"] = quantile_of(rows, low, size)
            if high <= 1.0 - 0.5 / size:
                found["upper"] = quantile_of(rows, high, size)
            if target.beyond and math.isfinite(found["upper"] if share > 0.5 else found["lower"]):
                found["lower"], found["upper"] = shortfall_bounds(rows, share, effective, SURE)


@compiled
def _bound(
    spreads: Structs,
    scale: int,
    is_share: bool,
    positive: Flags,
    inflations: Floats,
    table: Floats,
    out: Structs,
) -> None:
    for row in range(len(out)):
        found, spread = out[row], spreads[row]
        size, estimate, lower, upper = spread["n"], spread["estimate"], math.nan, math.nan
        effective = max(size / inflations[row], 1.0)
        if is_share:
            lower, upper = share_bounds(estimate, effective, SURE)
        elif spread["marginal"] > 0.0:
            dof = max(effective, min(size - 1.0, _FEWEST_ALIKE))
            step = student(table, dof) * math.sqrt(spread["marginal"] / effective)
            # A mean of values that are never negative is surer below than above.
            own = LOG if scale == LINEAR and positive[row] else scale
            lower, upper = stepped_far(own, estimate, -step), stepped_far(own, estimate, step)
        elif size >= _FEWEST_ALIKE:
            lower = upper = estimate
        found["n"], found["estimate"] = size, estimate
        found["lower"] = -math.inf if math.isnan(lower) else min(lower, estimate)
        found["upper"] = math.inf if math.isnan(upper) else max(upper, estimate)


@compiled
def _bound_counts(
    totals: Floats, exposures: Floats, units: Floats, positive: Flags, out: Structs
) -> None:
    """A sum whose variance is `units` times its mean is bounded as a Poisson count of units."""
    for row in range(len(out)):
        found, per = out[row], 1.0 / exposures[row] if exposures[row] > 0.0 else math.nan
        rate = totals[row] * per
        if positive[row] or not found["n"]:
            lower, upper = count_bounds(totals[row] / units[row], SURE)
            found["lower"], found["upper"] = lower * units[row] * per, upper * units[row] * per
        else:
            found["lower"] += rate - found["estimate"]
            found["upper"] += rate - found["estimate"]
        found["estimate"] = rate


def _bound_comparisons(
    recipe: Recipe, stretches: Floats, positive: Flags, inflations: Floats, out: Structs
) -> None:
    if recipe.statistic.quantile:
        both = stretches.reshape(len(out), 2, -1).swapaxes(0, 1)
        counts = np.rint(both[:, :, COUNT])
        sides = of_sketches(recipe.statistic, both[:, :, 1:], counts, counts)
    else:
        sides = measure_contrast(recipe.statistic, stretches, stretches, ratio=False)[0]
    smaller, sure = sides.n.min(axis=0), np.full(len(out), SURE)
    # A stretch that holds a change looks dependent, which must not widen its own bounds.
    sides, inflations = sides._replace(inflation=0.0 * sides.size), np.fmax(inflations, 1.0)
    found = bound(recipe, sides, inflations, sure * np.inf, sure, positive)[0]
    out["n"], out["estimate"] = sides.n.sum(axis=0) * (smaller > 0), found.estimate
    for name, edge in (("lower", -np.inf), ("upper", np.inf)):
        known = (smaller >= _FEWEST_ALIKE) & np.isfinite(getattr(found, name))
        out[name] = np.where(known, getattr(found, name), edge)


class RecentPanes:
    def __init__(self, engine: Engine, recipe: Recipe) -> None:
        self._recipe = recipe
        self._engine, self._memory = engine, _MEMORY * engine.plan.panes
        self._inflation = engine.table.declare("usual inflation", np.float64, (2,))
        if engine.plan.linger:
            self._unit = engine.table.declare("usual dispersion", np.float64, (2,))

    @np.errstate(all="ignore")
    def __call__(self, windows: Snapshots, intervals: Structs) -> Structs:
        """By window and stretch. Only final windows are filled in."""
        engine, out = self._engine, np.zeros((len(intervals), len(windows.stretches)), RECENT)
        if not len(rows := np.flatnonzero(windows.marks["final"])):
            return out
        statistic, marks, whole = engine.statistic, windows.marks.take(rows), intervals.take(rows)
        slots, count = np.ascontiguousarray(marks["slot"]), len(windows.stretches)
        weighted = statistic.quantile and "weight" in statistic.inputs  # its size is not its count
        own = np.maximum(whole["n" if weighted else "size"] / whole["effective_n"], 1.0)
        # A histogram's proportion has a trial for each observation in its rounds.
        if trials := engine.rounds and statistic.domain and not self._recipe.measure:
            binomial = whole["estimate"] * (1.0 - whole["estimate"]) / whole["n"]
            own = np.maximum(np.where(binomial, whole["std_error"] ** 2 / binomial, 1.0), 1.0)
        inflations = follow_usual(self._inflation.rows, slots, own, self._memory).repeat(count)
        moments = windows.recent[rows].reshape(len(inflations), -1)
        found = np.empty(len(moments), RECENT)
        if self._recipe.measure:
            positive = windows.notes["nonnegative"][rows].repeat(count)
            _bound_comparisons(self._recipe, moments, positive, inflations, found)
        elif statistic.quantile:
            _bound_quantiles(moments, Target.of(statistic), inflations, found)
        else:
            spreads = measure(statistic, moments)
            if trials:
                _, _, reference, weight, _, offsets = moments[:, :6].T
                spreads["n"] = np.rint(reference * weight + offsets)
            positive = (windows.notes["nonnegative"][rows] & statistic.averages).repeat(count)
            scale, table = SCALES[statistic.scale].kind, student_table(_LEVEL)
            _bound(
                spreads, scale, statistic.domain == (0.0, 1.0), positive, inflations, table, found
            )
            if engine.plan.linger:
                self._count_silence(windows, rows, whole, positive, found)
        plain(out)[rows] = plain(found).reshape(-1, count)
        return out

    def _count_silence(
        self, windows: Snapshots, rows: Ints, whole: Structs, positive: Flags, found: Structs
    ) -> None:
        engine, marks, count = self._engine, windows.marks.take(rows), len(windows.stretches)
        totals, gaps = totals_of(windows.recent[rows].reshape(len(found), -1))
        lengths = enumerate(windows.stretches.tolist())
        exposures = np.column_stack(
            [exposures_of(engine, marks, gaps[at::count], panes) for at, panes in lengths]
        )
        if engine.plan.timed:  # so that the evidence of a long silence goes on growing
            ends = np.minimum(engine.pane_starts(marks["pane"] + 1), engine.end_of_input)
            silent = found["n"][count - 1 :: count] == 0
            exposures[silent, -1] = ((ends - marks["time"]) / engine.plan.per)[silent]
        total = totals_of(windows.totals[rows])[0]
        dispersions = np.fmax((whole["std_error"] / whole["estimate"]) ** 2, 1 / whole["n"]) * total
        slots = np.ascontiguousarray(marks["slot"])
        units = follow_usual(self._unit.rows, slots, dispersions, self._memory).repeat(count)
        _bound_counts(totals, exposures.ravel(), units, positive, found)
        if (late := marks["late"]).any():
            found["lower"] = without_stragglers(found["lower"], late.repeat(count), found["n"])
