"""The variance of a window's estimate, corrected for what the plain bootstrap misses.

This goes beyond the paper and rests on simulation; docs/method.md has the reasoning.
"""

import numpy as np

from streamboot.arrays import Floats, Structs, compiled
from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import IID_LANE, LANES, PAPER_LANE, lanes_of, pair, sums_of

SPREAD = np.dtype(
    [
        ("marginal", "f8"),  # variance of one value of the influence series; 0 if it has none
        ("plain", "f8"),  # the bootstrap variance of the estimate, with infinitely many chains
        ("calibrated", "f8"),
        ("dof", "f8"),  # degrees of freedom of `calibrated`
        ("size", "f8"),  # (Σw)² / Σw², which is the count unless the window decays
        ("unreliable", "?"),
    ],
    align=True,
)

_ROUNDING = 1e-12
_MOST_AUTOCORRELATION = 0.97
_UNRELIABLE_ABOVE = 0.6


@compiled
def _quadratic_forms(run: Floats, basis: Basis, influence: Floats) -> Floats:
    """Q_k = Σ_st y_s y_t K_st^k for each lane, where y = influence · f; zeros if y is constant."""
    c = lanes_of(run, basis)[3]
    forms = np.zeros(LANES)
    magnitude = 0.0
    for i in range(basis.size):
        for j in range(basis.size):
            factor, entry = influence[i] * influence[j], pair(i, j, basis.size)
            magnitude += abs(factor * c[entry, IID_LANE])
            for k in range(LANES):
                forms[k] += factor * c[entry, k]
    if not forms[IID_LANE] > _ROUNDING * magnitude:
        forms[:] = 0.0
    return forms


@compiled
def spreads(runs: Floats, basis: Basis, influences: Floats) -> Structs:
    """Measure each window, given the coefficients of its centred influence series."""
    out = np.zeros(len(runs), SPREAD)
    for row in range(len(runs)):
        run, spread = runs[row], out[row]
        forms = _quadratic_forms(run, basis, influences[row])
        mass = lanes_of(run, basis)[3][0]
        total = sums_of(run, basis)[0] ** 2
        size = total / mass[IID_LANE]
        spread["size"] = size
        spread["marginal"] = forms[IID_LANE] / mass[IID_LANE]
        spread["plain"] = forms[PAPER_LANE] / total

        decays = (mass - mass[IID_LANE]) / (mass + mass[IID_LANE])
        unbiased = forms / (total - mass)
        ratio = unbiased[PAPER_LANE + 2] / unbiased[IID_LANE]
        r = (ratio - 1.0) / (ratio + 1.0) / decays[PAPER_LANE + 2]
        r = min(max(r, 0.0), _MOST_AUTOCORRELATION)
        recoloured = unbiased * (1 + r) / (1 - r) * (1 - r * decays) / (1 + r * decays)
        q1, q2 = recoloured[PAPER_LANE], recoloured[PAPER_LANE + 1]
        c1, c2, c4 = mass[PAPER_LANE], mass[PAPER_LANE + 1], mass[PAPER_LANE + 2]
        c3 = 2.0 / (1.0 / c2 + 1.0 / c4)
        spread["calibrated"] = max(2.0 * q1 - q2, 0.5 * q1)
        spread["dof"] = (total - c1) / (4.0 * c2 - 4.0 * c3 + c4)
        ceiling = spread["marginal"] * c1 * (1.0 - c1 / total)
        spread["unreliable"] = forms[PAPER_LANE] > _UNRELIABLE_ABOVE * ceiling
    return out
