"""Joining consecutive blocks into one, exactly."""

import math

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import BANDWIDTHS, COUNT, pair, sums_of, third_features
from streamboot.jit import Floats, compiled, inlined
from streamboot.jit.borrowing import scratch
from streamboot.jit.vectors import row, set_row


@compiled
def pull_centre(centre: Floats, weight: float, moments: Floats, basis: Basis) -> float:
    """Move `centre`, the mean of blocks of total `weight`, to take in one more. Returns the total.

    For an exponential basis the mean is log-mean-exp. Around it, every feature is small.
    """
    sums = sums_of(moments, basis)
    total = weight + sums[0]
    if sums[0] == 0.0:
        return weight
    for i in range(basis.inputs):
        offset = sums[1 + i] / sums[0]
        mean = moments[1 + i] + (math.log1p(offset) if basis.exponential else offset)
        if weight == 0.0:
            centre[i] = mean
        elif basis.exponential:
            top = max(centre[i], mean)
            mass = weight * math.exp(centre[i] - top) + sums[0] * math.exp(mean - top)
            centre[i] = top + math.log(mass / total)
        elif weight > sums[0]:  # step from the heavier side: the lighter may be far away
            centre[i] += (mean - centre[i]) * (sums[0] / total)
        else:
            centre[i] = mean + (centre[i] - mean) * (weight / total)
    return float(total)


@inlined
def _add_shifted_thirds(total: Floats, part: Floats, shift: Floats, size: int) -> None:
    dense = scratch((size, size, size))
    entry = 0
    for i in range(size):
        for j in range(i, size):
            for m in range(j, size):
                dense[i, j, m] = dense[i, m, j] = dense[j, i, m] = part[entry]
                dense[j, m, i] = dense[m, i, j] = dense[m, j, i] = part[entry]
                entry += 1
    entry = 0
    for i in range(size):
        for j in range(i, size):
            for m in range(j, size):
                for p in range(i + 1):
                    for q in range(j + 1):
                        factor = shift[i, p] * shift[j, q]
                        if factor != 0.0:
                            for r in range(m + 1):
                                total[entry] += factor * shift[m, r] * dense[p, q, r]
                entry += 1


@inlined
def _add_block(sums: Floats, part: Floats, shift: Floats, size: int, cubed: int) -> None:
    """`sums` and `part` are two blocks' moments from Σ f on."""
    first, h, a, c = size + cubed * (cubed + 1) * (cubed + 2) // 6, 1, 1 + size, 1 + 2 * size
    rows, theirs = sums[first:], part[first:]
    next_h, next_a = scratch((size, BANDWIDTHS)), scratch((size, BANDWIDTHS))
    for i in range(size):
        sums[i] += shift[i, 0] * part[0]
        own_h, own_a = row(theirs, h) * shift[i, 0], row(theirs, a) * shift[i, 0]
        for p in range(1, i + 1):
            sums[i] += shift[i, p] * part[p]
            own_h = own_h + row(theirs, h + p) * shift[i, p]
            own_a = own_a + row(theirs, a + p) * shift[i, p]
        set_row(next_h, i, own_h)
        set_row(next_a, i, own_a)
    for i in range(size):
        for j in range(i, size):
            entry = c + pair(i, j, size)
            across = row(rows, a + i) * row(next_h, j) + row(next_h, i) * row(rows, a + j)
            joined = row(rows, entry) + across
            for p in range(i + 1):
                for q in range(j + 1):
                    factor = shift[i, p] * shift[j, q]
                    if factor != 0.0:
                        joined = joined + row(theirs, c + pair(p, q, size)) * factor
            set_row(rows, entry, joined)
    for i in range(size):
        set_row(rows, h + i, row(rows, h + i) + row(rows, 0) * row(next_h, i))
        set_row(rows, a + i, row(theirs, 0) * row(rows, a + i) + row(next_a, i))
    set_row(rows, 0, row(rows, 0) * row(theirs, 0))
    _add_shifted_thirds(sums[size:], part[size:], shift, cubed)


@compiled
def append(total: Floats, part: Floats, shift: Floats, basis: Basis) -> None:
    """Extend `total` by the block that follows it, whose features `shift` maps to the total's."""
    total[COUNT] += part[COUNT]
    sums, theirs = total[1 + basis.inputs :], part[1 + basis.inputs :]
    if basis.size == 2:  # given a constant size, the compiler unrolls the loops
        _add_block(sums, theirs, shift, 2, 2)
    else:
        _add_block(sums, theirs, shift, basis.size, third_features(basis))
