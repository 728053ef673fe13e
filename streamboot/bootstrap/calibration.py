"""The variance of a window's estimate, corrected for what the plain bootstrap misses.

The bootstrap variance is a kernel estimate of the long-run variance, at one fixed bandwidth. It is
too small when the series remembers for longer than that, and noisy when the window is short. So:

1. Each pair of neighbouring bandwidths is a *rung*. Its estimate 2 Q_k − Q_2k has no first-order
   bias, and is still never negative.
2. That is corrected for centring, and for the bias that it would have on a fitted AR(1).
3. The series' memory sets the degrees of freedom to aim for, and so the two rungs to blend.

This goes beyond the paper and rests on simulation; README.md in this folder has the formulas.
"""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import (
    BANDWIDTHS,
    COUNT,
    IID_KERNEL,
    PAPER_KERNEL,
    kernel_sums,
    pair,
    sums_of,
    third_features,
    thirds_of,
)
from streamboot.jit import Floats, Struct, Structs, compiled
from streamboot.jit.borrowing import borrowed, scratch
from streamboot.jit.vectors import WIDTH, row, set_row

BANDS = 6  # of scales: from the window to its widest kernel, and on from one kernel to the next

SPREAD = np.dtype(
    [
        ("n", "i8"),
        ("estimate", "f8"),
        ("marginal", "f8"),  # variance of one value of the influence series; 0 if it has none
        ("plain", "f8"),  # the bootstrap variance of the estimate, with infinitely many chains
        ("calibrated", "f8"),
        ("noise", "f8"),  # the chains' variance over `plain`; 1 without chains
        ("dof", "f8"),  # degrees of freedom of `calibrated` times `noise`
        ("skewness", "f8"),  # of the estimate
        ("size", "f8"),  # (Σw)² / Σw², which is the count unless the window decays
        ("lopsided", "f8"),  # Σy³ / (Σy²)^1.5, which is ±1 / √k if k equal values stand out
        ("rise", "f8"),  # a wide rung over a narrow one, which is 1 for an AR(1)
        ("scales", "f8", BANDS),  # where each band ends, as a share of the window
        ("bands", "f8", BANDS),  # the variance that each would give the estimate, over `calibrated`
        ("unreliable", "?"),  # for its dependence
        ("dominated", "?"),
    ],
    align=True,
)
NO_CHAINS = np.empty((0, 0, 0))

_ROUNDING = 1e-12
_NARROWEST_RUNG = IID_KERNEL - 2
_WIDE_RUNG, _NARROW_RUNG = 1, 4
_DOF_PER_STRETCH = 1.8  # fits Satterthwaite's degrees of freedom of a rung, where they are few
_FEWEST_DOF = 5.0  # below this, Student's t costs more width than a wider kernel is worth
_LEAST_AUTOCORRELATION = -0.97

_FEWEST_RELIABLE = 10.0  # effective values
_HARMLESS_INFLATION = 5.0  # a short window has few effective values even without dependence
_FEW, _RARE = 10.0, 0.04  # the most values that are few, and the largest share of a window
_STILL_RISING = 2.5  # a kernel 4 times as wide finds this much more if memory equals its width


@compiled
def _quadratic_forms(moments: Floats, basis: Basis, influence: Floats, forms: Floats) -> None:
    """Q_k = Σ_st y_s y_t K_st^k by kernel, where y = influence · f; zeros if y is constant."""
    c = kernel_sums(moments, basis)[3]
    forms[:] = magnitude = 0.0
    for i in range(basis.size):
        for j in range(basis.size):
            entry = pair(i, j, basis.size)
            magnitude += abs(influence[i] * c[entry, IID_KERNEL] * influence[j])
            for k in range(BANDWIDTHS):
                forms[k] += influence[i] * c[entry, k] * influence[j]
    if not forms[IID_KERNEL] > _ROUNDING * magnitude:
        forms[:] = 0.0


@compiled
def _cubic_form(moments: Floats, basis: Basis, influence: Floats, unit: float) -> float:
    """Σ (y_t / unit)³, or 0 where the block keeps no third moments or they have overflowed."""
    size, thirds = third_features(basis), thirds_of(moments, basis)
    total, entry = 0.0, 0
    for i in range(size):
        for j in range(i, size):
            for m in range(j, size):
                orderings = 1.0 if i == m else 3.0 if i == j or j == m else 6.0
                term = thirds[entry] * (influence[i] / unit) * (influence[j] / unit)
                total += orderings * term * (influence[m] / unit)
                entry += 1
    return total if size == basis.size and math.isfinite(total) else 0.0


@compiled
def _uncentred(form: float, span: float, size: float, unevenness: float) -> tuple[float, float]:
    """Undo what centring takes from a kernel's form. Returns it, and its degrees of freedom.

    The window holds size / span stretches of the kernel's span, and the mean uses up one of them.
    """
    spare = max(size / span - 1.0, _ROUNDING) / unevenness
    return max(form, _ROUNDING) * (1.0 + 1.0 / spare), 1.0 + _DOF_PER_STRETCH * spare


@compiled
def _seen(r: float, span: float) -> float:
    """The inflation that a kernel of this span finds in an AR(1) series with coefficient r."""
    damped = r * (span - 1.0) / (span + 1.0)
    return (1.0 + damped) / (1.0 - damped)


@compiled
def _rung(
    k: int, forms: Floats, spans: Floats, r: float, size: float, unevenness: float
) -> tuple[float, float]:
    """Its inflation, less the bias that it has on an AR(1) series, and its degrees of freedom."""
    form, span = 2.0 * forms[k] - forms[k + 1], 2.0 * spans[k] - spans[k + 1]
    inflation, dof = _uncentred(form, span, size, unevenness)
    found = 2.0 * _seen(r, spans[k]) - _seen(r, spans[k + 1])
    return inflation * (1.0 + r) / (1.0 - r) / found, dof


@compiled
def _set_bands(spread: Struct, forms: Floats, spans: Floats, inflation: float) -> None:
    """A form over its span is the variance of the means of so many values, around the window's."""
    longer, at_longer = spread["size"], 0.0
    for k in range(BANDS):
        here, width = forms[k] / spans[k], max(1.0 / spans[k] - 1.0 / longer, _ROUNDING)
        spread["bands"][k] = max(here - at_longer, _ROUNDING) / width / inflation
        spread["scales"][k], longer, at_longer = spans[k] / spread["size"], spans[k], here


@compiled
def too_dependent(inflation: float, size: float) -> bool:
    """Whether so few effective values are left that no interval is reliable."""
    return inflation > max(size / _FEWEST_RELIABLE, _HARMLESS_INFLATION)


@compiled
def dominated(spread: Struct, dominance: float) -> bool:
    """Whether a few values make more than the share `dominance` of a window's estimate.

    The influence series' variance and skewness are read as those of a series with two levels, of
    which the far one is rare. Any three values are a good part of a very short window, so there
    they must make most of the estimate, and it must not be a small difference of large values.
    """
    size = spread["size"]
    skewness = abs(spread["lopsided"]) * math.sqrt(size)
    rare = 0.5 - 0.5 * skewness / math.sqrt(skewness**2 + 4.0)
    part = math.sqrt(spread["marginal"] * rare / (1.0 - rare))
    excess = part / abs(spread["estimate"]) / dominance
    if rare < min(_FEW / size, _RARE):
        return bool(excess > 1.0)
    return bool(rare * size < 3.0 and 1.5 < excess < 2.1 and skewness > 3.0)


@compiled
def _calibrate(spread: Struct, forms: Floats, spans: Floats, unevenness: float) -> float:
    """Set `dof`, `rise` and `unreliable`. Returns the long-run variance over the marginal one.

    `forms` and `spans` are the kernels' forms of y and of the constant 1, over the iid kernel's.
    """
    size, inflations = spread["size"], scratch((BANDWIDTHS,))
    iid = _uncentred(1.0, 1.0, size, unevenness)[0]
    for k in range(BANDWIDTHS):
        inflations[k] = _uncentred(forms[k], spans[k], size, unevenness)[0] / iid

    # The AR(1) series on which a narrow kernel would find what it finds here.
    found, span = inflations[PAPER_KERNEL + 1], max(spans[PAPER_KERNEL + 1], 1.0 + _ROUNDING)
    r = (found - 1.0) / (found + 1.0) * (span + 1.0) / (span - 1.0)
    r = max(min(r, (size - 2.0) / (size + 2.0)), _LEAST_AUTOCORRELATION)
    fitted = (1.0 + r) / (1.0 - r)

    # Slow dependence under noise escapes that fit, but shows as a slope across bandwidths.
    slope = math.log(inflations[PAPER_KERNEL - 1] / found)
    memory = max(fitted, 1.0) + 2.0 * spans[PAPER_KERNEL - 1] * slope**2
    wanted = max((size / memory) ** (2 / 3), _FEWEST_DOF)

    inflation = dof = 0.0
    for k in range(_NARROWEST_RUNG, -1, -1):
        wider, fewer = _rung(k, forms, spans, r, size, unevenness)
        wider /= iid
        if fewer < wanted < dof:
            share = (1.0 / wanted - 1.0 / dof) / (1.0 / fewer - 1.0 / dof)
            wider, fewer = inflation + share * (wider - inflation), wanted
        inflation, dof = wider, fewer
        if dof <= wanted:
            break
    spread["dof"] = min(dof, size - 1.0)
    spread["rise"] = _rung(_WIDE_RUNG, forms, spans, r, size, unevenness)[0]
    spread["rise"] /= _rung(_NARROW_RUNG, forms, spans, r, size, unevenness)[0]
    rising = inflations[0] > _STILL_RISING * max(inflations[2], 1.0)
    spread["unreliable"] = rising or too_dependent(inflation, size)
    return inflation * iid


@compiled
def _chains_form(chains: Floats, influence: Floats) -> float:
    """The mean over the chains of (Σ U_t y_t)²."""
    count = chains.shape[1]
    linear, squares = scratch((count + WIDTH,)), scratch((WIDTH,))
    linear[:] = squares[:] = 0.0
    for j in range(len(influence)):
        factor = influence[j]
        for b in range(count):
            linear[b] += factor * chains[j, b]
    for at in range(len(linear) // WIDTH):
        set_row(squares, 0, row(squares, 0) + row(linear, at) * row(linear, at))
    return float(sum(squares) / count)


@compiled
def _measure(
    windows: Floats, basis: Basis, gradients: Floats, chains: Floats, out: Structs
) -> None:
    windows, basis, gradients, chains, out = borrowed((windows, basis, gradients, chains, out))
    forms, spans, influence = scratch((BANDWIDTHS,)), scratch((BANDWIDTHS,)), scratch((basis.size,))
    count = chains.shape[2]
    for at in range(len(windows)):
        moments, spread = windows[at], out[at]
        sums, masses = sums_of(moments, basis), kernel_sums(moments, basis)[3][0]
        weight, influence[0] = sums[0], 0.0
        for j in range(1, basis.size):  # so that influence · f_t = ∇φ · (f_t − mean of f)
            influence[j] = gradients[at, j - 1]
            influence[0] -= influence[j] * (sums[j] / weight)
        _quadratic_forms(moments, basis, influence, forms)
        squares, weight_squares = forms[IID_KERNEL], masses[IID_KERNEL]
        spread["n"], spread["size"] = moments[COUNT], weight**2 / weight_squares
        spread["marginal"], spread["noise"] = squares / weight_squares, 1.0
        spread["plain"] = forms[PAPER_KERNEL] / weight**2
        if not squares > 0.0:
            continue
        if count:
            spread["noise"] = _chains_form(chains[at], influence) / forms[PAPER_KERNEL]
        for k in range(BANDWIDTHS):
            forms[k], spans[k] = forms[k] / squares, masses[k] / weight_squares
        # Σw Σw³ / (Σw²)²: 1 for equal weights, 4/3 under steady decay.
        unevenness = weight / weight_squares * thirds_of(moments, basis)[0] / weight_squares
        inflation = _calibrate(spread, forms, spans, max(unevenness, 1.0))
        spread["calibrated"] = inflation * spread["marginal"] / spread["size"]
        _set_bands(spread, forms, spans, inflation)
        spread["lopsided"] = skewness = _cubic_form(moments, basis, influence, math.sqrt(squares))
        spread["skewness"] = min(max(skewness * math.sqrt(inflation), -1.0), 1.0)
        if count:
            spread["dof"] = 1.0 / (1.0 / spread["dof"] + 1.0 / count)


def spreads_of(
    windows: Floats, basis: Basis, gradients: Floats, chains: Floats = NO_CHAINS
) -> Structs:
    """Each window's `SPREAD`, but for its estimate, given ∇φ there."""
    _measure(windows, basis, gradients, chains, out := np.zeros(len(windows), SPREAD))
    return out
