"""For the tables that kernels read, which must have the same bits on every CPU."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def root(values: ArrayLike, exponent: float) -> NDArray[Any]:
    """values ** exponent, for an exponent from 0 to 1, in extended precision.

    The last bit of `pow` depends on the CPU. That of a square root or a product does not.

    >>> root([81.0], 0.75).astype(float).tolist()
    [27.0]
    """
    factor = np.asarray(values, np.longdouble)
    result = np.ones_like(factor)
    while exponent:
        factor, (bit, exponent) = np.sqrt(factor), divmod(2 * exponent, 1)
        result = result * factor if bit else result
    return result
