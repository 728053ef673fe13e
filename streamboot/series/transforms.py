"""What is done to a series' values, in order, before they enter its window."""

import math

import numpy as np

from streamboot.jit import Flags, Floats, compiled
from streamboot.series.state import TRANSFORMS

_DIFF, _RETURN, _LOG_RETURN, _LOG, _ABS, _SQUARE = (
    TRANSFORMS.index(name) for name in ("diff", "return", "log_return", "log", "abs", "square")
)
_INCREASE = TRANSFORMS.index("increase")
STEPS = (_DIFF, _RETURN, _LOG_RETURN, _INCREASE)


@compiled
def needs_previous(transform: int) -> bool:
    return transform in STEPS


@compiled
def transformed(transform: int, value: float, previous: float) -> float:
    if transform == _DIFF:
        return value - previous
    if transform == _INCREASE:
        return value - previous if value >= previous else value
    if transform == _RETURN:
        return (value - previous) / previous
    if transform == _LOG_RETURN:
        change = (value - previous) / previous
        return math.log1p(change) if change > -0.5 else math.log(value) - math.log(previous)
    if transform == _LOG:
        return math.log(value)
    if transform == _ABS:
        return abs(value)
    if transform == _SQUARE:
        return value * value
    return value


def outside_domain(transform: int, values: Floats) -> Flags | None:
    """Which values a transform cannot take, or None if it takes all."""
    if transform in (_LOG, _LOG_RETURN):
        return np.asarray(values <= 0.0)
    if transform == _INCREASE:
        return np.asarray(values < 0.0)
    return np.asarray(values == 0.0) if transform == _RETURN else None
