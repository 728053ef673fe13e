"""What the bootstrap needs to know of a block of events, in a fixed number of floats.

Write f_t for the features of event t and K_st = Corr(V_s, V_t) = ρ_{s+1} ⋯ ρ_t. A block keeps

    g = Corr(U before the block, U at its end)      h = Σ_t Corr(U before the block, U_t) f_t
    C = Σ_st K_st f_s f_tᵀ                        a = Σ_t Corr(U_t, U at its end) f_t

which fix the joint normal law of a chain's weight and its sum Σ U_t f_t, so no random number is
drawn per event. Calibration wants the same sums under wider and narrower kernels, K^k for each k
in POWERS; each power is one *bandwidth*.

A block's *moments* are a flat vector: count, reference point, Σ f, third moments, then g, h, a
and C at each bandwidth. Symmetric arrays keep their upper triangle only, in row order.
"""

import math
from typing import Any

import numpy as np

from streamboot.bootstrap.basis import Basis, features
from streamboot.bootstrap.weights import persistence
from streamboot.jit import Floats, compiled, inlined
from streamboot.jit.borrowing import scratch, shaped
from streamboot.jit.vectors import WIDTH, Vector, row, set_row, vector_of
from streamboot.settings.paper import PAPER_BETA

POWERS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, math.inf)
BANDWIDTHS = WIDTH  # one vector holds a sum at all of them
PAPER_KERNEL = POWERS.index(1.0)
IID_KERNEL = POWERS.index(math.inf)

COUNT = 0
_MOST_FEATURES_WITH_THIRDS = 4  # third moments grow with the cube of the number of features
_TERMS, _SMALL = 14, 1 / 16  # so many terms of a binomial series are exact for so small an x


def _root(values: Any, exponent: float) -> Any:
    """values ** exponent, for an exponent from 0 to 1, with the same bits on every CPU.

    The last bit of `pow` depends on the CPU. That of a square root or a product does not.

    >>> float(_root(81.0, 0.75))
    27.0
    """
    factor = np.asarray(values, np.longdouble)
    result = np.ones_like(factor)
    while exponent:
        factor, (bit, exponent) = np.sqrt(factor), divmod(2 * exponent, 1)
        result = result * factor if bit else result
    return result


# ρ^POWERS[0] in a window of each size. A tail's moments are worked out again for every summary.
_WIDEST = _root(1.0 - 1.0 / _root(np.arange(8192).clip(1), PAPER_BETA), POWERS[0]).astype(float)


@compiled
def third_features(basis: Basis) -> int:
    """How many leading features have third moments: all, or in a large basis only the constant."""
    return basis.size if basis.size <= _MOST_FEATURES_WITH_THIRDS * basis.sides else 1


@compiled
def _third_count(basis: Basis) -> int:
    size = third_features(basis)
    return size * (size + 1) * (size + 2) // 6


@compiled
def moments_length(basis: Basis) -> int:
    """The number of floats in a block's moments."""
    size = basis.size
    rows = 1 + 2 * size + size * (size + 1) // 2
    return 1 + basis.inputs + size + _third_count(basis) + rows * BANDWIDTHS


@compiled
def reference_of(moments: Floats, basis: Basis) -> Floats:
    return moments[1 : 1 + basis.inputs]


@compiled
def sums_of(moments: Floats, basis: Basis) -> Floats:
    """Σ f. The first entry is the block's total weight: its count, unless the window decays."""
    return moments[1 + basis.inputs : 1 + basis.inputs + basis.size]


@compiled
def thirds_of(moments: Floats, basis: Basis) -> Floats:
    """Σ f_i f_j f_k for i ≤ j ≤ k < `third_features`."""
    start = 1 + basis.inputs + basis.size
    return moments[start : start + _third_count(basis)]


@compiled
def kernel_sums(moments: Floats, basis: Basis) -> tuple[Floats, Floats, Floats, Floats]:
    """Views of g, h, a and C, with the bandwidth as the last index."""
    size, start = basis.size, 1 + basis.inputs + basis.size + _third_count(basis)
    rows = shaped(moments[start:], (1 + 2 * size + size * (size + 1) // 2, BANDWIDTHS))
    return rows[0], rows[1 : 1 + size], rows[1 + size : 1 + 2 * size], rows[1 + 2 * size :]


@compiled
def pair(i: int, j: int, size: int) -> int:
    """Where entry (i, j) of a symmetric matrix is kept."""
    low, high = min(i, j), max(i, j)
    return low * (2 * size - low - 1) // 2 + high


@compiled
def begin(moments: Floats, basis: Basis, reference: Floats) -> None:
    """Make `moments` those of an empty block, around a reference point."""
    moments[:] = 0.0
    for i in range(basis.inputs):
        moments[1 + i] = reference[i]
    kernel_sums(moments, basis)[0][:] = 1.0


@compiled
def _binomial(x: Floats, exponent: float, factor: float) -> None:
    """Replace each small x by factor · (1 + x)^exponent, some twenty times faster than `pow`."""
    terms = scratch((_TERMS,))
    terms[0] = factor
    for k in range(1, _TERMS):
        terms[k] = terms[k - 1] * (exponent - k + 1) / k
    for t in range(len(x)):
        total = 0.0
        for k in range(_TERMS - 1, -1, -1):
            total = total * x[t] + terms[k]
        x[t] = total


@compiled
def _widest_persistences(sizes: Floats, beta: float, found: Floats) -> None:
    """Write ρ^POWERS[0] for each event. In loops of their own, the slow operations overlap."""
    tabled = beta == PAPER_BETA
    for t in range(len(sizes)):
        tabled = tabled and sizes[t] < len(_WIDEST) and sizes[t] == int(sizes[t])
        if not tabled:
            break
        found[t] = _WIDEST[int(sizes[t])]
    if tabled:
        return
    # In a large window, t^−β is small and one block's sizes are close together.
    first, far = sizes[0] if len(sizes) else 1.0, 0
    for t in range(len(sizes)):
        found[t] = (sizes[t] - first) / first
        far += not abs(found[t]) <= _SMALL
    if not far and first**-beta <= _SMALL:
        _binomial(found, -beta, -(first**-beta))
        _binomial(found, POWERS[0], 1.0)
        return
    for t in range(len(sizes)):
        found[t] = persistence(sizes[t], beta)
    for t in range(len(sizes)):
        found[t] = math.sqrt(math.sqrt(math.sqrt(math.sqrt(found[t]))))


@compiled
def _powers(sixteenth: float) -> Vector:
    """ρ to each of POWERS."""
    eighth = sixteenth * sixteenth
    quarter = eighth * eighth
    half = quarter * quarter
    rho = half * half
    square = rho * rho
    return vector_of((sixteenth, eighth, quarter, half, rho, square, square * square, 0.0))


@inlined
def _add_events(sums: Floats, size: int, cubed: int, events: tuple[Floats, Floats, Floats]) -> None:
    """`sums` are a block's moments from Σ f on. `events` are features, weights and ρ^POWERS[0]."""
    f, weights, widest = events
    rows = sums[size + cubed * (cubed + 1) * (cubed + 2) // 6 :]
    h, a, c = 1, 1 + size, 1 + 2 * size
    for t in range(len(f)):
        rho, w = _powers(widest[t]), weights[t]
        reach = row(rows, 0) * rho
        set_row(rows, 0, reach)
        for i in range(size):
            fi = f[t, i] * w
            sums[i] += fi
            set_row(rows, h + i, row(rows, h + i) + reach * fi)
            set_row(rows, a + i, rho * row(rows, a + i) + fi)
        entry, third = c, size
        for i in range(size):
            for j in range(i, size):
                fi, fj = f[t, i] * w, f[t, j] * w
                cross = (row(rows, a + i) - fi) * fj + row(rows, a + j) * fi
                set_row(rows, entry, row(rows, entry) + cross)
                entry += 1
                for m in range(j, cubed):
                    sums[third] += fi * fj * (f[t, m] * w)
                    third += 1


@inlined
def _add_in_registers(sums: Floats, size: int, events: tuple[Floats, Floats, Floats]) -> None:
    """Given a constant `size`, the compiler unrolls the loops. That is three times faster."""
    rows = 1 + 2 * size + size * (size + 1) // 2
    count = size + size * (size + 1) * (size + 2) // 6 + rows * BANDWIDTHS
    own = scratch((count,))
    for at in range(count):
        own[at] = sums[at]
    _add_events(own, size, size, events)
    for at in range(count):
        sums[at] = own[at]


@compiled
def extend(
    moments: Floats, basis: Basis, values: Floats, weights: Floats, sizes: Floats, beta: float
) -> None:
    """Add events to a block, given each one's decay weight and the window's size on its arrival."""
    f, widest = scratch((len(values), basis.size)), scratch((len(values),))
    features(basis, values, reference_of(moments, basis), f)
    _widest_persistences(sizes[: len(values)], beta, widest)
    sums, events = moments[1 + basis.inputs :], (f, weights, widest)
    moments[COUNT] += len(values)
    if basis.size == 2:
        _add_in_registers(sums, 2, events)
    elif basis.size == 3:
        _add_in_registers(sums, 3, events)
    elif basis.size == 4:
        _add_in_registers(sums, 4, events)
    else:
        _add_events(sums, basis.size, third_features(basis), events)


@compiled
def fade(moments: Floats, basis: Basis, factor: float) -> None:
    """Multiply the weight of every event in a block."""
    _, h, a, c = kernel_sums(moments, basis)
    sums, thirds = sums_of(moments, basis), thirds_of(moments, basis)
    for i in range(basis.size):
        sums[i] *= factor
        set_row(h, i, row(h, i) * factor)
        set_row(a, i, row(a, i) * factor)
    for entry in range(len(c)):
        set_row(c, entry, row(c, entry) * (factor * factor))
    for entry in range(len(thirds)):
        thirds[entry] *= factor * factor * factor
