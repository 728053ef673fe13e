"""From a window's moments and chains to an estimate, its interval and a status."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from streamboot.arrays import Floats, Structs
from streamboot.bootstrap.calibration import spreads
from streamboot.bootstrap.moments import COUNT
from streamboot.bootstrap.scales import SCALES, Scale
from streamboot.bootstrap.statistics import Statistic

STATUSES = ("warming_up", "ok", "degenerate", "unreliable")
WARMING_UP, OK, DEGENERATE, UNRELIABLE = range(4)

INTERVAL = np.dtype(
    [
        ("n", "<i8"),
        ("status", "<i8"),
        ("estimate", "<f8"),
        ("lower", "<f8"),
        ("upper", "<f8"),
        ("std_error", "<f8"),
        ("effective_n", "<f8"),
        ("size", "<f8"),
    ]
)
"""One window's result. What is undefined is NaN."""

_FEWEST_EFFECTIVE = 3.0  # a decayed window can hold many events and next to no weight


@dataclass(frozen=True)
class Recipe:
    """How windows become intervals."""

    statistic: Statistic
    calibrated: bool
    level: float
    min_n: int


def _split(runs: Floats, statistic: Statistic) -> tuple[Floats, Floats]:
    """The windows' reference points and feature sums, with the feature as first index."""
    inputs, size = statistic.basis.inputs, statistic.basis.size
    return runs.T[1 : 1 + inputs], runs.T[1 + inputs : 1 + inputs + size]


def _differenced(statistic: Statistic, runs: Floats, means: Floats, reference: Floats) -> Floats:
    """The gradient by central differences, each step a sliver of its feature's own spread."""
    gradient = np.empty_like(means)
    for j in range(len(means)):
        unit = np.zeros((len(runs), len(means) + 1))
        unit[:, 1 + j] = 1.0
        spread = np.sqrt(spreads(runs, statistic.basis, unit)["marginal"])
        step = np.zeros_like(means)
        step[j] = np.maximum(1e-6 * spread, 1e-12 * np.abs(reference[j]))
        step[j] = (reference[j] + step[j]) - reference[j]  # a step that rounding leaves whole
        rise = statistic.value(means + step, reference) - statistic.value(means - step, reference)
        gradient[j] = np.where(spread > 0.0, rise / (2.0 * step[j]), 0.0)
    return gradient


def _influences(statistic: Statistic, runs: Floats, means: Floats, reference: Floats) -> Floats:
    """For each window, the u with u · f_t = ∇φ · (f_t − mean of f)."""
    influences = np.empty((len(runs), len(means) + 1))
    if statistic.gradient is None:
        influences.T[1:] = _differenced(statistic, runs, means, reference)
    else:
        for j, partial in enumerate(statistic.gradient(means, reference)):
            influences[:, 1 + j] = partial
    influences[:, 0] = -np.einsum("wj,jw->w", influences[:, 1:], means)
    return influences


def replicates(statistic: Statistic, runs: Floats, chains: Floats) -> Floats:
    """The paper's replicates φ(Σ V f / Σ V), one row a window and one column a chain."""
    reference, sums = _split(runs, statistic)
    scale = SCALES[statistic.scale]
    weighted = sums[:, :, None] + chains.transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        values = statistic.value(weighted[1:] / weighted[0], reference[:, :, None])
    return np.asarray(np.clip(values, scale.lowest, scale.highest))


def _percentiles(out: Structs, draws: Floats, level: float) -> None:
    defined = np.isfinite(draws)
    tails = [0.5 - level / 2, 0.5 + level / 2]
    whole = defined.all(axis=1)
    out["lower"], out["upper"] = np.quantile(draws, tails, axis=1)
    out["std_error"] = draws.std(axis=1, ddof=1)
    # Weights can be negative, which leaves some replicates of a small window undefined.
    for row in np.flatnonzero(~whole & (defined.sum(axis=1) > 1)):
        kept = draws[row, defined[row]]
        out["lower"][row], out["upper"][row] = np.quantile(kept, tails)
        out["std_error"][row] = kept.std(ddof=1)


def _bounds(out: Structs, scale: Scale, variance: Floats, below: Floats, above: Floats) -> None:
    """Reach so many standard errors below and above the estimate, on the statistic's scale."""
    out["std_error"] = error = np.sqrt(variance)
    estimate = out["estimate"]
    centre, step = scale.forward(estimate), error * scale.slope(estimate)
    # The way to the scale and back rounds, which could leave the estimate outside.
    np.minimum(scale.inverse(centre - below * step), estimate, out=out["lower"])
    np.maximum(scale.inverse(centre + above * step), estimate, out=out["upper"])


def _reaches(dof: Floats, skewness: Floats, tail: float) -> tuple[Floats, Floats]:
    """Student's quantile, with the Cornish-Fisher term added on the side of the long tail.

    The other side is not shortened to match: one outlier would then pull it past the truth.
    """
    quantile, z = stdtrit(dof, tail), max(float(ndtri(tail)), 1e-16)
    extra = quantile * skewness * ((2.0 * z * z + 1.0) / (6.0 * z))
    return np.maximum(quantile - extra, quantile), np.maximum(quantile + extra, quantile)


def intervals(recipe: Recipe, runs: Floats, chains: Floats) -> Structs:
    """Summarise windows. `chains` is (window, feature, chain), with no chains for `exact`."""
    statistic, count = recipe.statistic, chains.shape[2]
    reference, sums = _split(runs, statistic)
    scale, tail = SCALES[statistic.scale], 0.5 + recipe.level / 2
    out = np.empty(len(runs), INTERVAL)
    with np.errstate(all="ignore"):
        means = sums[1:] / sums[0]
        estimate = statistic.value(means, reference)
        defined = np.isfinite(estimate)
        out["estimate"] = np.where(defined, estimate, np.nan).clip(scale.lowest, scale.highest)
        influences = _influences(statistic, runs, means, reference)
        spread = spreads(runs, statistic.basis, influences)
        variance, dof = spread["calibrated"], spread["dof"]
        if recipe.calibrated:
            if count:
                linear = np.matmul(influences[:, None, :], chains)[:, 0]
                drawn = np.einsum("wb,wb->w", linear, linear) / (count * sums[0] ** 2)
                variance, dof = variance * drawn / spread["plain"], 1.0 / (1.0 / dof + 1.0 / count)
            skewness = spread["skewness"] * (not scale.removes_skew)
            _bounds(out, scale, variance, *_reaches(dof, skewness, tail))
        elif count:
            _percentiles(out, replicates(statistic, runs, chains), recipe.level)
        else:
            _bounds(out, scale, spread["plain"], ndtri(tail), ndtri(tail))
        out["effective_n"] = spread["marginal"] / spread["calibrated"]
        measured = defined & (spread["marginal"] > 0.0) & np.isfinite(out["upper"] - out["lower"])
    out["n"], out["size"] = runs[:, COUNT], spread["size"]
    few = spread["size"] < np.minimum(out["n"] - 0.5, _FEWEST_EFFECTIVE)
    warming = (out["n"] < recipe.min_n) | few
    out["status"] = np.where(spread["unreliable"], UNRELIABLE, OK)
    if (blank := warming | ~measured).any():
        out["status"][blank] = np.where(warming[blank], WARMING_UP, DEGENERATE)
        for name in ("lower", "upper", "std_error", "effective_n"):
            out[name][blank] = np.nan
    return out
