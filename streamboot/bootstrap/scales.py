"""Scales on which an interval is symmetric, chosen so that its bounds stay in range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from streamboot.arrays import Floats


class Scale(NamedTuple):
    """An increasing map from (lowest, highest) onto the real line, its inverse and its slope."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    lowest: float
    highest: float
    removes_skew: bool = (
        False  # a proportion's skewness follows from its value, as the logit's does
    )


SCALES = {
    "linear": Scale(np.asarray, np.asarray, np.ones_like, -math.inf, math.inf),
    "log": Scale(np.log, np.exp, np.reciprocal, 0.0, math.inf),
    "logit": Scale(logit, expit, lambda p: 1.0 / (p * (1.0 - p)), 0.0, 1.0, True),
    "fisher": Scale(np.arctanh, np.tanh, lambda r: 1.0 / (1.0 - r * r), -1.0, 1.0),
}
