"""A cohort against its baseline: the interval for their ratio or difference.

Each side gets the interval that suits its statistic, as if it had n / τ independent values, where τ
is the inflation of the gap between the sides. `mover` then joins the two. A side that is small
cannot measure its own tail or bursts, so there it is taken to be like the other.

This goes beyond the paper and rests on simulation; README.md in this folder has the formulas.
"""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

from streamboot.bootstrap import mover, reasons
from streamboot.bootstrap.counts import share_bounds
from streamboot.bootstrap.intervals import (
    DEGENERATE,
    INTERVAL,
    OK,
    UNRELIABLE,
    WARMING_UP,
    Recipe,
    Remember,
)
from streamboot.bootstrap.memory import RECALL, own_inflation, steadied
from streamboot.bootstrap.scales import LOGIT, SCALES, stepped_far
from streamboot.bootstrap.sides import Sides, measure_contrast, sketch_bounds
from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Structs, compiled
from streamboot.settings.series import SeriesSettings

SIDE_FIELDS = ("cohort_estimate", "cohort_n", "baseline_estimate", "baseline_n")
COMPARISON = np.dtype(
    [
        *INTERVAL.descr,
        *zip(SIDE_FIELDS, ("<f8", "<i8") * 2, strict=True),
        ("finding", "<i8"),  # one of FINDINGS
        ("stretch_estimate", "<f8"),  # of the stretch that the finding is about, if it is
    ]
)
"""The INTERVAL of the ratio or difference, whose `n` counts both sides."""

# A side has seen a tail, or bursts, once it has about this many values for each unit of γ², the
# squared skewness. For rare errors 1 / γ² is their rate. The first is Cochran's rule.
_FOR_TAIL, _FOR_BURSTS = 25.0, 3.0
# A side of few values, or a window of few errors, cannot show a dependence as long as itself.
_FEW_VALUES, _FEW_ERRORS, _MOST_ALLOWED = 80.0, 8.0, 4.0
FEWEST_RELIABLE, _HARMLESS_INFLATION = 10.0, 2.0  # effective values on the smaller side


@compiled
def _smooth_bounds(
    scale: int, estimates: Floats, errors: Floats, reaches: Floats, out: Floats
) -> None:
    """`errors` and `reaches` are down and up. A share gets the exact bounds of a count."""
    for way in range(2):
        for row in range(len(estimates)):
            estimate, error, reach = estimates[row], errors[way, row], reaches[way, row]
            if scale == LOGIT:
                out[way, row] = share_bounds(estimate, error**-2.0, reach)[way]
            else:
                out[way, row] = stepped_far(scale, estimate, (2 * way - 1) * reach * error)


def _unseen(sizes: Floats, needed: Floats) -> Floats:
    """From 1 for a side far smaller than is needed, to 0 for one far larger."""
    return np.asarray(np.nan_to_num(1.0 / (1.0 + (sizes / needed) ** 2)))


def _side_bounds(
    statistic: Statistic, sides: Sides, inflation: Floats, z: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Lower and upper, by side and window."""
    size, variance, scale = sides.size, sides.variance, SCALES[statistic.scale].kind
    if scale == LOGIT:  # over that of trials with the same share, which is 1 if it has none
        binomial = sides.estimate * (1.0 - sides.estimate) / sides.trials
        variance = np.where(variance > 0.0, variance / binomial, 1.0)
    theirs, their_skewness = sides.inflation[::-1], sides.skewness[::-1]
    unseen = _unseen(size, _FOR_BURSTS * their_skewness**2 * theirs)
    far = inflation + unseen * np.maximum(theirs - inflation, 0.0)
    unseen = _unseen(size, _FOR_TAIL * their_skewness**2)
    far *= variance + unseen * np.maximum(variance[::-1] - variance, 0.0)
    ways = np.array([-1.0, 1.0])[:, None, None]
    near, far = inflation * variance, np.where(ways * their_skewness > 0.0, far, 0.0)
    if statistic.quantile:
        reaches = t * np.sqrt(np.maximum(near, far) / np.where(variance > 0.0, variance, 1.0))
        _, lower, upper = sketch_bounds(statistic, sides.sketches, sides.n, size, reaches)
        return lower, upper
    if scale != LOGIT:  # the Cornish-Fisher term, on the side of its own long tail
        skewness = np.clip(ways * sides.skewness * np.sqrt(inflation / size), 0.0, 1.0)
        near = near * (1.0 + skewness * (2.0 * z * z + 1.0) / (6.0 * z)) ** 2
    errors = np.sqrt(np.maximum(near, far) / size / sides.trials).reshape(2, -1)
    out = np.empty_like(errors)
    _smooth_bounds(scale, sides.estimate.ravel(), errors, np.tile(t, (2, 2)), out)
    lower, upper = out.reshape(2, *size.shape)
    return np.minimum(lower, sides.estimate), np.maximum(upper, sides.estimate)


def _above_zero(estimates: Floats, lower: Floats) -> Floats:
    """Values that are never negative vary less when they are lower, so their mean is surer below.

    This takes the same step on the scale of cube roots, as Wilson and Hilferty do.
    """
    return np.asarray(estimates * np.fmax((2.0 + lower / estimates) / 3.0, 0.0) ** 3)


@np.errstate(all="ignore")
def bound(
    recipe: Recipe, sides: Sides, inflation: Floats, dof: Floats, z: Floats, nonnegative: Flags
) -> tuple[mover.Bounded, Flags]:
    """The measure at the normal quantile z, and whether both sides have both their bounds."""
    t = -stdtrit(np.minimum(dof, np.maximum(sides.n.min(axis=0) - 1.0, 1.0)), ndtr(-z))
    lower, upper = _side_bounds(recipe.statistic, sides, inflation, z, t)
    if recipe.statistic.averages and recipe.statistic.scale != "logit":
        lower = np.where(nonnegative, _above_zero(sides.estimate, lower), lower)
    cohort, baseline = map(mover.Bounded, sides.estimate, lower, upper)
    join = mover.ratio if recipe.measure == "ratio" else mover.difference
    return join(cohort, baseline), np.isfinite((upper - lower).sum(axis=0))


def _allowing_for_few(sides: Sides, inflation: Floats) -> Floats:
    size, smaller = sides.size.sum(axis=0), sides.size.min(axis=0)
    skewness = (sides.skewness**2 * sides.size).sum(axis=0) / size
    # One burst that hits both sides cancels by itself, so less than 1 must rest on many.
    least = _unseen(smaller, _FOR_TAIL * skewness)
    factor = np.fmin(1.0 + _FEW_VALUES / smaller + _FEW_ERRORS * skewness / size, _MOST_ALLOWED)
    return np.asarray(np.maximum(inflation, least) * factor)


@compiled
def _inflations(gaps: Structs, recalls: Structs, own: Floats, recalled: Floats) -> None:
    """Set τ and its degrees of freedom, without and with the earlier windows."""
    for row in range(len(gaps)):
        recall, inflation, dof = recalls[row], own_inflation(gaps[row]), gaps[row]["dof"]
        own[0, row], own[1, row] = (inflation, dof) if inflation else (1.0, math.inf)
        recalled[0, row], recalled[1, row] = own[0, row], own[1, row]
        if inflation:
            recalled[0, row], recalled[1, row] = steadied(recall, inflation, dof)
        if recall["inflation"] > recalled[0, row]:
            recalled[0, row], recalled[1, row] = recall["inflation"], recall["dof"]


def inflations_of(recipe: Recipe, gaps: Structs, recalls: Structs | None = None) -> Floats:
    """Without and with the earlier windows: τ and its degrees of freedom, by window."""
    found = np.empty((2, 2, len(gaps)))
    _inflations(gaps, np.zeros(len(gaps), RECALL) if recalls is None else recalls, *found)
    if not recipe.calibrated:
        found[:, 0] = np.nan_to_num(gaps["plain"] / gaps["marginal"] * gaps["size"], nan=1)
        found[:, 1] = np.inf
    found[:, 0] = np.maximum(found[:, 0], recipe.statistic.least_inflation)
    return found


def is_dependent(sides: Sides, gaps: Structs, inflation: Floats) -> Flags:
    """Whether the gap stays dependent for longer than its window can measure."""
    most = np.maximum(sides.size.min(axis=0) / FEWEST_RELIABLE, _HARMLESS_INFLATION)
    return np.asarray((inflation > most) | gaps["unreliable"])


def _judge(out: Structs, recipe: Recipe, sides: Sides, whole: Flags, dependent: Flags) -> None:
    """Give each window its status, and blank the bounds that mean nothing."""
    varies = (sides.variance > 0.0) | (recipe.statistic.scale == "logit")
    few, unbounded = (sides.n < recipe.min_n).any(axis=0), np.isnan(out["lower"])
    flat = ~varies.any(axis=0)
    if recipe.measure == "ratio":  # also of zeros
        out["estimate"][flat & (sides.estimate[0] == sides.estimate[1])] = 1.0
    flat |= np.isnan(out["estimate"])
    out["doubt"] = np.select(
        [sides.dominated.any(axis=0), ~whole, unbounded & np.isnan(out["upper"]), dependent],
        [reasons.DOMINATED, reasons.TAIL, reasons.UNDEFINED, reasons.DEPENDENT],
    )
    out["status"] = np.select(
        [few, flat, out["doubt"] > 0], [WARMING_UP, DEGENERATE, UNRELIABLE], OK
    )
    for name in ("lower", "upper", "std_error", "effective_n", "own_width"):
        out[name][few | flat] = np.nan


@np.errstate(all="ignore")
def comparisons(
    recipe: Recipe,
    windows: Floats,
    sketches: Floats,
    nonnegative: Flags,
    remember: Remember | None = None,
) -> Structs:
    """Summarise windows of two-sided series. `nonnegative` are those with no value below zero."""
    sides, gaps = measure_contrast(
        recipe.statistic, windows, sketches, ratio=recipe.measure == "ratio"
    )
    out, smaller = np.zeros(len(windows), COMPARISON), sides.size.min(axis=0)
    z = recipe.reaches(smaller)
    gaps["marginal"][smaller < recipe.min_n] = 0.0  # so that the memory learns nothing from it
    recalls = remember(gaps, gaps["calibrated"].copy()) if remember else None
    own, recalled = inflations_of(recipe, gaps, recalls)
    found, whole = bound(recipe, sides, _allowing_for_few(sides, own[0]), own[1], z, nonnegative)
    out["own_width"] = found.upper - found.lower
    if (recalled != own).any():
        inflation = _allowing_for_few(sides, recalled[0])
        found, whole = bound(recipe, sides, inflation, recalled[1], z, nonnegative)
    out["estimate"], out["lower"], out["upper"] = found
    out["std_error"] = (found.upper - found.lower) / (2.0 * z)
    out["n"], out["size"] = windows[:, 0], sides.size.sum(axis=0)
    out["effective_n"] = out["size"] / recalled[0]
    out["cohort_estimate"], out["baseline_estimate"] = sides.estimate
    out["cohort_n"], out["baseline_n"] = sides.n
    _judge(out, recipe, sides, whole, is_dependent(sides, gaps, recalled[0]))
    return out


def result_type(settings: SeriesSettings) -> np.dtype[np.void]:
    return COMPARISON if settings.measure else INTERVAL
