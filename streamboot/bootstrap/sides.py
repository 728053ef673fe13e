"""Measuring a cohort, its baseline, and the dependence of the gap between them.

They are one series, whose features are f and b f, where b is 1 for the cohort's values and 0 for
the baseline's. The cohort's own features are b f and the baseline's are f − b f, so all that the
bootstrap knows of either side is a sum of the series' moments. `windows` has a row of those each.

What the two share, such as load, cancels in the influence series of the gap. Its calibrated
inflation τ is therefore all that the sides' intervals need to allow for.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis, polynomial
from streamboot.bootstrap.calibration import SPREAD, spreads_of
from streamboot.bootstrap.intervals import gradients_at, measure
from streamboot.bootstrap.moments import (
    BANDWIDTHS,
    COUNT,
    IID_KERNEL,
    POWERS,
    moments_length,
    third_features,
)
from streamboot.bootstrap.quantiles import Target, measure_tails, read_sketches
from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, Ints, Structs

COHORT, BASELINE = range(2)
_MEAN_BASIS = polynomial(1)

_PAIRS = cache(np.triu_indices)
_LONG_SPAN, _FURTHEST = 50.0, 2.0
_ROUNDING = 1e-10  # of one side, in what is left when it is subtracted from both
_BAND = 0.8  # of a quantile's tail, over which the slope of the sketch is taken
_WIDE_KERNEL = POWERS.index(1 / 4)


@cache
def _places(size: int, order: int, *offsets: int) -> Ints:
    """Where a symmetric array of 2 `size` features keeps the block that begins at `offsets`."""
    kept = combinations_with_replacement(range(2 * size), order)
    place = {entry: at for at, entry in enumerate(kept)}
    block = np.array([*combinations_with_replacement(range(size), order)]) + offsets
    return np.array([place[tuple(sorted(entry))] for entry in block.tolist()])


def _kernel_sums(windows: Floats, size: int) -> Floats:
    """A view of C, by window, pair of features and bandwidth."""
    pairs = size * (size + 1) // 2
    return windows[:, -pairs * BANDWIDTHS :].reshape(len(windows), pairs, BANDWIDTHS)


def split(windows: Floats, basis: Basis) -> Floats:
    """The moments of each side alone, by side and window. `basis` is that of one side.

    They can be measured, but not extended. A side's count is its effective size, rounded, unless
    the cohort's values all have weight 1.
    """
    size, first = basis.size, 1 + basis.inputs
    out = np.zeros((2, len(windows), moments_length(basis)))
    out[:, :, 1:first] = windows[:, 1:first]
    sums, thirds = windows[:, first + 1 :], windows[:, first + 1 + 2 * size :]
    whole, cohort = sums[:, :size], sums[:, size : 2 * size]
    if third_features(basis) == size:
        whole = np.hstack([whole, thirds[:, _places(size, 3, 0, 0, 0)]])
        cohort = np.hstack([cohort, thirds[:, _places(size, 3, size, size, size)]])
    else:  # only Σw³ is kept, which the sides share as they do Σw
        whole = np.hstack([whole, thirds[:, :1]])
        cohort = np.hstack([cohort, thirds[:, :1] * cohort[:, :1] / whole[:, :1]])
    out[:, :, first : first + whole.shape[1]] = cohort, whole - cohort
    c = _kernel_sums(windows, 2 * size)
    ff, fb, bf, bb = (c[:, _places(size, 2, i, j)] for i in (0, size) for j in (0, size))
    for side, own in zip(out, (bb, ff - fb - bf + bb), strict=True):
        _kernel_sums(side, size)[:] = own
        present = own[:, 0, IID_KERNEL] > 1e-12 * ff[:, 0, IID_KERNEL]  # or else it is rounding
        side[:, COUNT] = np.where(present, np.rint(side[:, first] ** 2 / own[:, 0, IID_KERNEL]), 0)
        side[~present, first:] = 0.0
    counted = np.isclose(out[COHORT, :, first], bb[:, 0, IID_KERNEL], rtol=1e-9, atol=0.0)
    counted &= out[BASELINE, :, COUNT] > 0
    out[BASELINE, counted, COUNT] = (windows[:, COUNT] - out[COHORT, :, COUNT])[counted]
    return out


def _influences(sides: Floats, basis: Basis, gradients: Floats) -> Floats:
    """By side and window, the y for which the error of that side's estimate is about Σ y · f.

    `gradients` are those of each side's statistic, and f are the two-sided series' features.
    """
    first = 1 + basis.inputs
    weights, sums = sides[:, :, first : first + 1], sides[:, :, first + 1 : first + basis.size]
    centring = -(gradients * sums / weights).sum(axis=2, keepdims=True)
    cohort, baseline = np.concatenate([centring, gradients], axis=2) / weights
    return np.array([np.hstack([np.zeros_like(cohort), cohort]), np.hstack([baseline, -baseline])])


def _covariances(windows: Floats, one: Floats, other: Floats) -> Floats:
    """The bootstrap covariance of two errors Σ y · f, by window and bandwidth."""
    i, j = _PAIRS(one.shape[1])
    factors = one[:, i] * other[:, j] + one[:, j] * other[:, i] * (i != j)
    return np.asarray(np.einsum("wp,wpk->wk", factors, _kernel_sums(windows, one.shape[1])))


def _as_mean(windows: Floats, influence: Floats, sides: Floats, sizes: Floats) -> Floats:
    """Moments, for _MEAN_BASIS, of a centred series whose sum varies as Σ y · f does.

    The error of a comparison is mostly that of its smaller side. A kernel that spans a hundred
    events spans one of a 1% cohort, so the series has the length and the spans of that side.
    """
    smaller = sides[sizes.argmin(axis=0), np.arange(len(windows))]
    masses = _kernel_sums(smaller, influence.shape[1] // 2)[:, 0]
    size = sizes.min(axis=0)[:, None]
    out = np.zeros((len(windows), moments_length(_MEAN_BASIS)))
    out[:, [COUNT, 2, 4]] = size  # also Σw and Σw³
    c = _kernel_sums(out, _MEAN_BASIS.size)
    c[:, 0] = size * np.nan_to_num(masses / masses[:, IID_KERNEL, None], nan=1.0)
    c[:, 2] = _covariances(windows, influence, influence)
    return out


def _beyond_reach(series: Floats) -> Floats:
    """How many times more dependence to allow for, given the moments from `_as_mean`.

    The widest kernel spans few values of a small cohort, whose level may drift for longer. So the
    rise that it finds over a kernel a quarter as wide is taken to go on, the further the fewer.
    """
    masses, _, forms = _kernel_sums(series, _MEAN_BASIS.size)[:, :, [0, 2]].transpose(1, 0, 2)
    size = series[:, COUNT, None]
    wide, narrow = (forms / np.maximum(1.0 - masses / size**2, 1e-9)).T  # undoing the centring
    reach = np.minimum(_LONG_SPAN * size[:, 0] / masses[:, 0], _FURTHEST)
    return np.asarray(np.fmax(np.nan_to_num(wide / narrow, posinf=1.0), 1.0) ** reach)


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
    spreads = measure(statistic, both)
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
    shared = _covariances(windows, *errors)[:, _WIDE_KERNEL]
    own = np.array([_covariances(windows, each, each) for each in errors])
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
    errors = _influences(moments, statistic.basis, gradients)
    errors[~(sides.variance > 0.0) | ~np.isfinite(errors).all(axis=2)] = 0.0
    if ratio:  # the error of c / b is that of c − (c / b) b, over b
        factors = sides.estimate[0] / sides.estimate[1]
        errors[1] *= np.where(np.isfinite(factors) & (factors != 0.0), factors, 1.0)[:, None]
    sizes = np.maximum(sides.size, 1.0)
    series = _as_mean(windows, errors[0] - errors[1], moments, sizes)
    gap = spreads_of(series, _MEAN_BASIS, sizes.min(axis=0)[:, None])
    gap["calibrated"] *= _beyond_reach(series)
    gap["estimate"] = sides.estimate[0] - sides.estimate[1]
    return sides._replace(inflation=_unshared(windows, errors, _inflations(spreads))), gap
