"""The block update: carry every chain across a whole block of events with one draw.

A chain is its weight U and its sums S = Σ U_t f_t. Given the data and the U before a block, the U
after it and the block's S are jointly normal, with

    mean (g U, h U)      covariance [[1 − g², (a − g h)ᵀ], [a − g h, C − h hᵀ]]

so the chains have the distribution that the paper's Algorithm 1 gives them, at a cost of O(m + B)
for m events and B chains. We keep sums rather than the paper's running ratio, whose denominator
can be zero.
"""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import PAPER_KERNEL, kernel_sums, pair
from streamboot.bootstrap.normals import normals
from streamboot.jit import Floats, Singles, compiled
from streamboot.jit.borrowing import scratch, shaped

_ROUNDING = 1e-13


@compiled
def _innovation_root(moments: Floats, basis: Basis, slope: Floats, root: Floats) -> None:
    """Write the mean's coefficients and a Cholesky factor of the (maybe singular) covariance."""
    g, h, a, c = kernel_sums(moments, basis)
    size = basis.size + 1
    slope[0], root[0, 0] = g[PAPER_KERNEL], 1.0
    for i in range(1, size):
        slope[i], root[i, 0] = h[i - 1, PAPER_KERNEL], a[i - 1, PAPER_KERNEL]
        for j in range(1, i + 1):
            root[i, j] = c[pair(i - 1, j - 1, basis.size), PAPER_KERNEL]
    for j in range(size):
        floor = _ROUNDING * abs(root[j, j])
        for i in range(j, size):
            root[i, j] -= slope[i] * slope[j]
            for p in range(j):
                root[i, j] -= root[i, p] * root[j, p]
        scale = 1.0 / math.sqrt(root[j, j]) if root[j, j] > floor else 0.0
        for i in range(j, size):
            root[i, j] *= scale


@compiled
def cross(moments: Floats, basis: Basis, stream: np.uint64, position: int, chains: Floats) -> None:
    """Draw each chain's passage through a block. Row 0 is its U, and the others become its S."""
    size, count = chains.shape
    slope, root, noise = scratch((size,)), scratch((size, size)), scratch((size, count))
    _innovation_root(moments, basis, slope, root)
    normals(stream, position, shaped(noise, (size * count,)))
    for i in range(size - 1, -1, -1):  # the U before the block is needed until the last
        factor, first = slope[i], root[i, 0]
        if i:
            for b in range(count):
                chains[i, b] = factor * chains[0, b] + first * noise[0, b]
        else:
            for b in range(count):
                chains[0, b] = factor * chains[0, b] + first * noise[0, b]
        for j in range(1, i + 1):
            factor = root[i, j]
            for b in range(count):
                chains[i, b] += factor * noise[j, b]


@compiled
def add_sums(total: Floats, part: Floats | Singles, shift: Floats) -> None:
    """total += shift · part, for every chain."""
    for i in range(len(total)):
        for p in range(i + 1):
            factor = shift[i, p]
            if factor != 0.0:
                for b in range(total.shape[1]):
                    total[i, b] += factor * part[p, b]


@compiled
def _spread(moments: Floats, basis: Basis, feature: int) -> float:
    c = kernel_sums(moments, basis)[3]
    return math.sqrt(max(c[pair(feature, feature, basis.size), PAPER_KERNEL], 0.0))


@compiled
def pack(packed: Singles, sums: Floats, moments: Floats, basis: Basis) -> None:
    """Keep a block's chain sums in units of their standard deviation.

    Single precision then holds data of any magnitude, and fading the block leaves them unchanged.
    """
    for i in range(basis.size):
        spread = _spread(moments, basis, i)
        scale = 1.0 / spread if spread > 0.0 else 0.0
        for b in range(sums.shape[1]):
            packed[i, b] = scale * sums[i, b]


@compiled
def add_packed(
    total: Floats, packed: Singles, shift: Floats, moments: Floats, basis: Basis
) -> None:
    """`add_sums` for sums kept by `pack`. It spoils `shift`."""
    for p in range(basis.size if total.shape[1] else 0):
        spread = _spread(moments, basis, p)
        for i in range(p, basis.size):
            shift[i, p] *= spread
    add_sums(total, packed, shift)
