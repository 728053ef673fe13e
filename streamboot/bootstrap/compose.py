"""Joining consecutive blocks into one, exactly."""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import (
    BANDWIDTHS,
    COUNT,
    kernel_sums,
    pair,
    sums_of,
    third_features,
    thirds_of,
)
from streamboot.jit import Floats, compiled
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


@compiled
def _add_shifted_thirds(total: Floats, part: Floats, shift: Floats, size: int) -> None:
    dense = np.empty((size, size, size))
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


@compiled
def append(total: Floats, part: Floats, shift: Floats, basis: Basis) -> None:
    """Extend `total` by the block that follows it, whose features `shift` maps to the total's."""
    size = basis.size
    g, h, a, c = kernel_sums(total, basis)
    part_g, part_h, part_a, part_c = kernel_sums(part, basis)
    sums, part_sums = sums_of(total, basis), sums_of(part, basis)
    shifted = np.zeros((2, size, BANDWIDTHS))
    next_h, next_a = shifted[0], shifted[1]
    for i in range(size):
        for p in range(i + 1):
            factor = shift[i, p]
            sums[i] += factor * part_sums[p]
            set_row(next_h, i, row(next_h, i) + row(part_h, p) * factor)
            set_row(next_a, i, row(next_a, i) + row(part_a, p) * factor)
    for i in range(size):
        for j in range(i, size):
            entry = pair(i, j, size)
            joined = row(c, entry) + (row(a, i) * row(next_h, j) + row(next_h, i) * row(a, j))
            for p in range(i + 1):
                for q in range(j + 1):
                    factor = shift[i, p] * shift[j, q]
                    if factor != 0.0:
                        joined = joined + row(part_c, pair(p, q, size)) * factor
            set_row(c, entry, joined)
    for i in range(size):
        set_row(h, i, row(h, i) + row(g, 0) * row(next_h, i))
        set_row(a, i, row(part_g, 0) * row(a, i) + row(next_a, i))
    set_row(g, 0, row(g, 0) * row(part_g, 0))
    thirds, part_thirds = thirds_of(total, basis), thirds_of(part, basis)
    _add_shifted_thirds(thirds, part_thirds, shift, third_features(basis))
    total[COUNT] += part[COUNT]
