"""Measuring a cohort, its baseline, and the dependence of the gap between them.

What the two share, such as load, cancels in the influence series of that gap. Its calibrated
inflation τ is therefore all that the sides' intervals need to allow for.
"""

from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.calibration import SPREAD, measure_spreads
from streamboot.bootstrap.intervals import gradients_at, measure
from streamboot.bootstrap.moments import COUNT, IID_KERNEL, POWERS
from streamboot.bootstrap.quantiles import Target, measure_tails, read_sketches
from streamboot.bootstrap.sides import (
    MEAN_BASIS,
    as_mean,
    beyond_reach,
    covariances,
    influences,
    split,
)
from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Structs

_ROUNDING = 1e-10  # of one side, in what is left when it is subtracted from both
_BAND = 0.8  # of a quantile's tail, over which the slope of the sketch is taken
_WIDE_KERNEL = POWERS.index(1 / 4)


class Sides(NamedTuple):
    """By side and window. For a quantile, the moments are of the share of values beyond it."""

    estimate: Floats
    n: Floats
    size: Floats
    dominated: Flags
    sketches: Floats
    variance: Floats  # of one value's influence
    skewness: Floats  # of that influence
    inflation: Floats  # by the dependence that this side has and the other does not share
    trials: Floats  # that each value of a proportion is the share of


def _inflations(spreads: Structs) -> Floats:
    return np.asarray(np.nan_to_num(spreads["calibrated"] / spreads["marginal"] * spreads["size"]))


def _skewness_of(shares: Floats) -> Floats:
    return np.nan_to_num(
        (1.0 - 2.0 * shares) / np.sqrt(shares * (1.0 - shares)), posinf=0, neginf=0
    )


def sketch_bounds(
    statistic: Statistic, sketches: Floats, counts: Floats, sizes: Floats, reaches: Floats | float
) -> Floats:
    """The estimates, and bounds at so many standard errors down and up, by side and window."""
    spreads = np.zeros(sizes.size, SPREAD)
    spreads["n"], spreads["size"] = counts.ravel(), np.maximum(sizes.ravel(), 1.0)
    rows = np.ascontiguousarray(sketches).reshape(sizes.size, -1)
    reaches = (reaches + np.zeros((2, *sizes.shape))).reshape(2, -1)
    return read_sketches(Target.of(statistic), rows, spreads, reaches).reshape(3, *sizes.shape)


def of_sketches(statistic: Statistic, sketches: Floats, counts: Floats, sizes: Floats) -> Sides:
    """A quantile's sides, as if their values were independent."""
    share, ones = statistic.quantile, np.ones_like(sizes)
    estimates = sketch_bounds(statistic, sketches, counts, sizes, 0.0)[0]
    variances = np.where(sketches[:, :, 0] > 1, share * (1.0 - share), 0.0)
    skewness = _skewness_of(ones - share)
    return Sides(estimates, counts, sizes, ones == 0, sketches, variances, skewness, ones, ones)


def _quantile_sides(
    statistic: Statistic, moments: Floats, sketches: Floats
) -> tuple[Sides, Structs, Floats]:
    """The gradients take each side's share of exceedances to the units of its values."""
    share, shape = statistic.quantile, moments.shape[:2]
    spreads, gradients = measure_tails(statistic, moments.reshape(-1, moments.shape[2]))
    spreads = spreads.reshape(shape)
    sides = of_sketches(statistic, sketches, moments[:, :, COUNT], np.nan_to_num(spreads["size"]))
    reach = _BAND * min(share, 1.0 - share) / np.sqrt(share * (1.0 - share) / sides.size)
    _, lower, upper = sketch_bounds(statistic, sketches, sides.n, sides.size, reach)
    # Ties can leave a sketch flat there, and it may hold too few values to have a slope.
    errors = (upper - lower) / (2.0 * reach)
    errors = np.where((errors > 0.0).all(axis=0), errors, np.abs(sides.estimate) + _ROUNDING)
    factors = np.nan_to_num(errors / np.sqrt(spreads["marginal"] / sides.size), posinf=0.0)
    return sides, spreads, gradients.reshape(*shape, -1) * factors[:, :, None]


def _smooth_sides(statistic: Statistic, moments: Floats) -> tuple[Sides, Structs, Floats]:
    shape, both = moments.shape[:2], moments.reshape(-1, moments.shape[2])
    spreads = measure(statistic, both, np.empty((len(both), statistic.basis.size, 0)))
    spreads = spreads.reshape(shape)
    estimates, sizes = spreads["estimate"], np.nan_to_num(spreads["size"])
    estimates[np.abs(estimates) < _ROUNDING * np.abs(estimates[::-1])] = 0.0
    squares = spreads["marginal"] * sizes
    variances = np.where(squares > _ROUNDING * np.nan_to_num(squares[::-1]), squares, 0.0)
    variances /= np.maximum(sizes - 1.0, 1.0)
    skewness = np.where(variances > 0.0, spreads["lopsided"] * np.sqrt(sizes), 0.0)
    if statistic.scale == "logit":
        estimates[estimates > 1.0 - _ROUNDING] = 1.0
        # Values from 0 to 1 have no more than these, though one of much weight may suggest it.
        variances = np.fmin(variances, estimates * (1.0 - estimates) * sizes / (sizes - 1.0))
        most = np.maximum(estimates, 1.0 - estimates) / np.sqrt(variances)
        skewness = np.fmax(np.fmin(skewness, most), -most)
    dominated, none = spreads["dominated"] & (variances > 0.0), np.empty((*shape, 0))
    counts, trials = moments[:, :, COUNT], np.ones(shape)
    if statistic.scale == "logit" and "weight" in statistic.inputs:  # the mean of the weights
        trials = moments[:, :, 2] + moments[:, :, 5] / moments[:, :, 3]
    sides = Sides(estimates, counts, sizes, dominated, none, variances, skewness, sizes, trials)
    return sides, spreads, gradients_at(statistic, both).reshape(*shape, -1)


def _unshared(windows: Floats, errors: Floats, inflations: Floats) -> Floats:
    """Each side's inflation, less the part that its covariance with the other side explains."""
    shared = covariances(windows, *errors)[:, _WIDE_KERNEL]
    own = np.array([covariances(windows, each, each) for each in errors])
    part = np.nan_to_num(1.0 - shared / (own[:, :, _WIDE_KERNEL] - own[:, :, IID_KERNEL]), nan=1.0)
    # Squared, as the covariance is noisy where all of it is shared.
    return np.asarray(1.0 + np.maximum(inflations - 1.0, 0.0) * np.clip(part, 0.0, 1.0) ** 2)


@np.errstate(all="ignore")
def measure_contrast(
    statistic: Statistic, windows: Floats, sketches: Floats, *, ratio: bool
) -> tuple[Sides, Structs]:
    """The sides of windows, and the SPREAD of the gap between them.

    A quantile's `sketches` are by side and window.
    """
    moments = split(windows, statistic.basis)
    sides, spreads, gradients = (
        _quantile_sides(statistic, moments, sketches)
        if statistic.quantile
        else _smooth_sides(statistic, moments)
    )
    errors = influences(moments, statistic.basis, gradients)
    errors[~(sides.variance > 0.0) | ~np.isfinite(errors).all(axis=2)] = 0.0
    if ratio:  # the error of c / b is that of c − (c / b) b, over b
        factors = sides.estimate[0] / sides.estimate[1]
        errors[1] *= np.where(np.isfinite(factors) & (factors != 0.0), factors, 1.0)[:, None]
    gap, sizes = np.zeros(len(windows), SPREAD), np.maximum(sides.size, 1.0)
    series = as_mean(windows, errors[0] - errors[1], moments, sizes)
    measure_spreads(series, MEAN_BASIS, sizes.min(axis=0)[:, None], np.empty((len(gap), 2, 0)), gap)
    gap["calibrated"] *= beyond_reach(series)
    gap["estimate"] = sides.estimate[0] - sides.estimate[1]
    return sides._replace(inflation=_unshared(windows, errors, _inflations(spreads))), gap
