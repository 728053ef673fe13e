"""Bounds that hold at every look at a growing window at once.

The normal quantile is replaced by the mixture boundary of Waudby-Smith, Arbour, Sinha, Kennedy and
Ramdas, "Time-uniform central limit theory and asymptotic confidence sequences". For the level
1 − α and a window of n values, it is

    z(n) = √(2 (1 + 1 / (n r)) · log(√(n r + 1) / α))      r = (−2 log α + log(1 − 2 log α)) / n₀

which is lowest near n₀. Unlike theirs, it is then taken to Student's quantile of the same tail.
"""

import math

import numpy as np
from scipy.special import ndtri

from streamboot.bootstrap.student import student_table
from streamboot.jit import Floats, Ints

_TIGHTEST_AT = 2000.0  # n₀
_MOST_ADDED = 4.0  # to z; the few looks that this concerns miss next to never
_STEPS, _HIGHEST = 32, 8.0  # tables for each unit of z, and the last z whose level is below 1


def normal_quantiles(level: float, sizes: Floats, *, sequential: bool) -> Floats:
    """How many standard errors the bounds of windows of these sizes lie from their estimates."""
    alpha = 1.0 - level
    fixed = -float(ndtri(alpha / 2))
    if not sequential:
        return np.full(len(sizes), fixed)
    rate = (math.log(1.0 - 2.0 * math.log(alpha)) - 2.0 * math.log(alpha)) / _TIGHTEST_AT
    grown = rate * np.fmax(sizes, 1.0)
    boundary = np.sqrt(2.0 * (1.0 + 1.0 / grown) * np.log(np.sqrt(grown + 1.0) / alpha))
    return np.asarray(np.minimum(boundary, fixed + _MOST_ADDED))


def student_tables(level: float, sizes: Floats, *, sequential: bool) -> tuple[Floats, Ints]:
    """Rows of `student_table`, and which of them each window takes."""
    if not sequential:
        return student_table(level)[None], np.zeros(len(sizes), np.int64)
    wanted = np.minimum(normal_quantiles(level, sizes, sequential=True), _HIGHEST)
    steps, which = np.unique(np.ceil(wanted * _STEPS), return_inverse=True)
    levels = (math.erf(step / _STEPS / math.sqrt(2.0)) for step in steps.tolist())
    return np.array([*map(student_table, levels)]), which
