"""Scales on which an interval is symmetric, chosen so that its bounds stay in range."""

import math
from typing import NamedTuple

from streamboot.jit import compiled

LINEAR, LOG, LOGIT, FISHER = range(4)


class Scale(NamedTuple):
    """An increasing map from (lowest, highest) onto the real line."""

    kind: int
    lowest: float
    highest: float


SCALES = {
    "linear": Scale(LINEAR, -math.inf, math.inf),
    "log": Scale(LOG, 0.0, math.inf),
    "logit": Scale(LOGIT, 0.0, 1.0),
    "fisher": Scale(FISHER, -1.0, 1.0),
}


@compiled
def stepped(kind: int, start: float, step: float) -> float:
    """Take a step on a scale, as long as `step` is at `start`. NaN from the end of the range."""
    if kind == LINEAR:
        return start + step
    if kind == LOG:
        return start * math.exp(step / start) if start > 0.0 else math.nan
    share = start if kind == LOGIT else 0.5 + 0.5 * start  # Fisher's z is half this share's logit
    if not 0.0 < share < 1.0:
        return math.nan
    if kind == LOGIT:
        return share / (share + (1.0 - share) * math.exp(-step / (share * (1.0 - share))))
    return math.tanh(math.atanh(start) + step / (1.0 - start * start))


@compiled
def stepped_far(kind: int, start: float, step: float) -> float:
    """`stepped` for a step that may dwarf `start`, which the log and logit would blow up.

    A share gets Wilson's score bound, and a step up the log scale is at most doubled.
    """
    if kind == LOGIT:
        prior = step * step / (start * (1.0 - start))  # z² over the effective size
        half = math.copysign(math.sqrt(step * step + 0.25 * prior * prior), step)
        return min(max((start + 0.5 * prior + half) / (1.0 + prior), 0.0), 1.0)
    end = stepped(kind, start, step)
    return min(end, start + 2.0 * step) if kind == LOG and step > 0.0 else end
