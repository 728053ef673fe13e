"""Statistics per unit of time: ratios of two means, of which the second is elapsed time.

Their basis has two inputs, the value (or its square) and the time that its step spans.
"""

from typing import Any

import numpy as np

from streamboot.jit import Floats


def ratio(m: Floats, r: Floats) -> Any:
    return (r[0] + m[0]) / (r[1] + m[1])


def ratio_gradient(m: Floats, r: Floats) -> Any:
    elapsed = r[1] + m[1]
    return 1.0 / elapsed, -ratio(m, r) / elapsed


def root_of_ratio(m: Floats, r: Floats) -> Any:
    return np.sqrt(np.maximum(ratio(m, r), 0.0))


def root_of_ratio_gradient(m: Floats, r: Floats) -> Any:
    twice = 2.0 * root_of_ratio(m, r)
    return tuple(partial / twice for partial in ratio_gradient(m, r))


def squared_and_elapsed(values: Floats) -> Floats:
    return np.column_stack([values[:, 0] ** 2, values[:, 1]])
