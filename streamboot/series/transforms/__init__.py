"""Transforms by name. A new one needs its step, and an entry here and in the settings."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamboot.jit import Flags, Floats
from streamboot.series.steps.base import Context, Step
from streamboot.series.transforms.arithmetic import applying, comparing, log, log_return, relative
from streamboot.series.transforms.increase import counting


class Domain(NamedTuple):
    excludes: Callable[[Floats], Flags]
    needs: str


class Transform(NamedTuple):
    """`step` makes the step that applies it to a series' values, and leaves a weight alone."""

    step: Callable[[Context], Step | None]
    domain: Domain | None = None
    takes_steps: bool = False  # from one value to the next; its first result is dropped, as is NaN
    gives_returns: bool = False  # so its values are prices


_POSITIVE = Domain(lambda values: values <= 0.0, "above zero")
_NOT_NEGATIVE = Domain(lambda values: values < 0.0, "of at least zero")
_NOT_ZERO = Domain(lambda values: values == 0.0, "other than zero")
_Returns = partial(Transform, takes_steps=True, gives_returns=True)

TRANSFORMS = {
    "none": Transform(lambda context: None),
    "diff": Transform(partial(comparing, np.subtract), takes_steps=True),
    "return": _Returns(partial(comparing, relative), _NOT_ZERO),
    "log_return": _Returns(partial(comparing, log_return), _POSITIVE),
    "log": Transform(partial(applying, log), _POSITIVE),
    "abs": Transform(partial(applying, np.abs)),
    "square": Transform(partial(applying, np.square)),
    "increase": Transform(counting, _NOT_NEGATIVE, takes_steps=True),
}
