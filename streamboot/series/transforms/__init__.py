"""Transforms by name. A new one defines a `Transform`, with an entry here and in the settings."""

from streamboot.series.transforms import increase, pointwise, returns
from streamboot.series.transforms.base import Transform

TRANSFORMS = {
    "none": Transform(lambda context: None),
    "diff": returns.DIFF,
    "return": returns.RETURN,
    "log_return": returns.LOG_RETURN,
    "log": pointwise.LOG,
    "abs": pointwise.ABS,
    "square": pointwise.SQUARE,
    "increase": increase.INCREASE,
}
