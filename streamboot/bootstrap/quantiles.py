"""A quantile's interval: that of a share of the values, read back through the window's sketch.

The share below the true quantile p has variance τ p (1 − p) / n, where τ is the inflation of the
series 1{x > quantile}. To measure τ, each value enters the window's moments as its
*exceedances* g: how many of two thresholds it is above, an earlier estimate of the quantile and one
of the median. Both indicators are linear in g and its square.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.calibration import spreads_of, too_dependent
from streamboot.bootstrap.intervals import INTERVAL, Recipe, Remember, judge_window
from streamboot.bootstrap.memory import RECALL, own_inflation, steadied
from streamboot.bootstrap.shortfall import shortfall_bounds, shortfall_of
from streamboot.bootstrap.sketch import AT, load, quantile_of
from streamboot.bootstrap.statistics import Statistic
from streamboot.bootstrap.student import student
from streamboot.jit import Floats, Ints, Struct, Structs, compiled

_MOST_WEIGHT = 3.0  # in memory, over p (1 − p): far more exceedances say little of the tail
_DEPTH = 0.2
_YOUNG = 6  # windows remembered
_FEWEST_IN_TAIL = 4.0  # effective values; about where the far bound becomes null


class Target(NamedTuple):
    """What is read from a sketch, in the form that kernels take."""

    share: float
    beyond: bool
    weighted: bool

    @classmethod
    def of(cls, statistic: Statistic) -> "Target":
        return cls(statistic.quantile, statistic.beyond, "weight" in statistic.inputs)


@compiled
def estimate_of(rows: Floats, target: Target, count: float) -> float:
    share = target.share
    return shortfall_of(rows, share) if target.beyond else quantile_of(rows, share, count)


@compiled
def _count(rows: Floats, target: Target, spread: Struct) -> float:
    """How many values to read a sketch as. With weights, the lightest value counts as one."""
    if not target.weighted:
        return float(spread["size"])
    count = float(spread["n"])
    for row in range(len(rows)):
        count = max(count, 1.0 / rows[row, AT]) if rows[row, AT] else count
    return count


@compiled
def _locate(target: Target, sketches: Floats, spreads: Structs) -> Floats:
    """Set the estimates and the weights in memory, and return the estimates' rough variances."""
    share = target.share
    variances, marginal = np.empty(len(spreads)), share * (1.0 - share)
    for row in range(len(spreads)):
        spread, rows = spreads[row], load(sketches[row], 1.0)
        size = spread["size"]
        spread["estimate"] = estimate_of(rows, target, _count(rows, target, spread))
        step = 2.0 * math.sqrt(max(own_inflation(spread), 1.0) * marginal / size)
        span = quantile_of(rows, share + step, size) - quantile_of(rows, share - step, size)
        if target.beyond:
            lower, upper = shortfall_bounds(rows, share, size, step * math.sqrt(size / marginal))
            span = max(span, upper - lower)
        variances[row] = (span / 4.0) ** 2
        factor = min(_MOST_WEIGHT * marginal / spread["marginal"], 1.0)
        spread["marginal"] *= factor
        spread["calibrated"] *= factor
        spread["plain"] *= factor
    return variances


@compiled
def _bounds(
    rows: Floats, target: Target, count: float, size: float, reach: float, depth: float
) -> tuple[float, float]:
    """A bound that would lie beyond the values is NaN: the extreme value is no stand-in for it.

    A shortfall reaches `depth` times as far.
    """
    share = target.share
    step, edge = reach * math.sqrt(share * (1.0 - share) / size), 0.5 / size
    lower = quantile_of(rows, share - step, count) if share - step >= edge else math.nan
    upper = quantile_of(rows, share + step, count) if share + step <= 1.0 - edge else math.nan
    if target.beyond and not math.isnan(upper if share > 0.5 else lower):
        low, high = shortfall_bounds(rows, share, size, reach * depth)
        return (low, high) if low < high else (lower, upper)
    return lower, upper


@compiled
def _doubtful(share: float, spread: Struct, middle: Struct, recall: Struct) -> bool:
    """The median's series sees what the tail's can miss: a level that falls, or a long memory."""
    size, central = spread["size"], own_inflation(middle)
    if middle["unreliable"] or not central:
        return True
    if recall["adrift"] or too_dependent(recall["inflation"], size):
        return True
    tail = size * min(share, 1.0 - share)
    return bool(recall["windows"] < _YOUNG and tail < _FEWEST_IN_TAIL * central)


@compiled
def _conclude(
    target: Target,
    sketches: Floats,
    spreads: Structs,
    middles: Structs,
    recalls: Structs,
    tables: tuple[Floats, Ints],
    calibrated: bool,
    min_n: int,
    out: Structs,
) -> None:
    for row in range(len(out)):
        found, spread, recall = out[row], spreads[row], recalls[row]
        rows, size, table = load(sketches[row], 1.0), spread["size"], tables[0][tables[1][row]]
        pooled = min(recall["inflation"], size)
        inflation, dof = own_inflation(spread), spread["dof"]
        if not inflation:  # no value passed the threshold
            inflation, dof = pooled or max(own_inflation(middles[row]), 1.0), math.inf
        elif not calibrated:
            inflation, dof = spread["plain"] / spread["marginal"] * size, math.inf
        count = _count(rows, target, spread)
        lower, upper = _bounds(
            rows, target, count, size, student(table, dof) * math.sqrt(inflation), 1.0
        )
        found["own_width"] = upper - lower
        if pooled and dof < math.inf:
            inflation, dof = steadied(recall, inflation, dof)
        reach = student(table, dof) * math.sqrt(inflation)
        if pooled:
            reach = max(reach, student(table, recall["dof"]) * math.sqrt(pooled))
            inflation = max(inflation, pooled)
        # Where the spread clusters and the level does not, a long spell in the tail is also deep.
        depth = max(inflation / max(own_inflation(middles[row]), 1.0), 1.0) ** _DEPTH
        wander = math.sqrt(1.0 + float(recall["wander"]))
        lower, upper = _bounds(rows, target, count, size, reach * wander, depth)
        found["estimate"], found["lower"], found["upper"] = spread["estimate"], lower, upper
        found["std_error"] = (upper - lower) / (2.0 * reach) * math.sqrt(inflation)
        found["effective_n"] = size / inflation
        if math.isnan(upper - lower) or _doubtful(target.share, spread, middles[row], recall):
            spread["unreliable"] = True
        judge_window(found, spread, min_n, len(rows) > 1)


def _indicator_spreads(basis: Basis, windows: Floats, upper: bool) -> tuple[Structs, Floats]:
    """With the gradients: of 1{g = 2} = (g² − g) / 2, or else of 1{g > 0} = (3g − g²) / 2."""
    gradients, references = np.zeros((len(windows), basis.size - 1)), windows[:, 1]
    gradients[:, 0] = references - 0.5 if upper else 1.5 - references
    gradients[:, -1] = 0.5 if upper else -0.5
    return spreads_of(windows, basis, gradients), gradients


@np.errstate(all="ignore")
def _resize(spreads: Structs, windows: Floats, upper: bool) -> None:
    """Where weights go with the values, give each window the size that its share's variance shows.

    A tail that was sampled in full is then better known than its weight suggests.
    """
    _, reference, _, weight, offsets, _, squares = windows[:, :7].T
    mean = reference + offsets / weight
    square = squares / weight + 2.0 * reference * mean - reference**2
    above = (square - mean if upper else 3.0 * mean - square) / 2.0
    factors = spreads["marginal"] / (above * (1.0 - above))
    factors[~(np.isfinite(factors) & (factors > 0.0))] = 1.0
    spreads["size"] /= factors
    spreads["marginal"] /= factors


def measure_tails(statistic: Statistic, windows: Floats) -> tuple[Structs, Floats]:
    """The SPREAD of each window's share of values beyond the quantile, and its gradient."""
    upper = statistic.quantile > 0.5
    spreads, gradients = _indicator_spreads(statistic.basis, windows, upper)
    if "weight" in statistic.inputs:
        _resize(spreads, windows, upper)
    return spreads, gradients


@compiled
def read_sketches(target: Target, sketches: Floats, spreads: Structs, reaches: Floats) -> Floats:
    """Three rows: the estimates, and bounds at so many standard errors down and up."""
    out = np.empty((3, len(spreads)))
    for row in range(len(spreads)):
        rows, size = load(sketches[row], 1.0), spreads[row]["size"]
        count = _count(rows, target, spreads[row])
        out[0, row] = estimate_of(rows, target, count)
        for way in range(2):
            out[1 + way, row] = _bounds(rows, target, count, size, reaches[way, row], 1.0)[way]
    return out


def quantile_intervals(
    recipe: Recipe, windows: Floats, sketches: Floats, remember: Remember | None = None
) -> Structs:
    """Summarise windows, from the moments of their exceedances and their stored sketches."""
    target, out = Target.of(recipe.statistic), np.empty(len(windows), INTERVAL)
    spreads = measure_tails(recipe.statistic, windows)[0]
    middles = _indicator_spreads(recipe.statistic.basis, windows, target.share <= 0.5)[0]
    variances = _locate(target, sketches, spreads)
    recalls = remember(spreads, variances) if remember else np.zeros(len(out), RECALL)
    tables = recipe.tables(spreads["size"])
    _conclude(
        target, sketches, spreads, middles, recalls, tables, recipe.calibrated, recipe.min_n, out
    )
    return out
