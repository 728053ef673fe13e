"""A series' reference: the earlier panes that the change rule ranks each new one among, and what
they tell of how the panes depend on each other. A `state` is a row of the rule's array.
"""

import math

import numpy as np
from scipy.special import ndtri

from streamboot.jit import Singles, Struct, compiled

GUARD = 16  # the newest panes are no part of the reference, as a change may have begun in them
_MEMORY = 512  # panes behind the autocorrelation
_MOST_CORRELATED = 0.95
_SMOOTH = 0.9  # what the slow mean of the scores keeps at each pane
_FAR = 2.0  # times the reference's range
_SWINGS = 7.0  # standard deviations of the slow mean
_DRIFT = 0.015  # gain of a slower mean still, which takes a daily cycle out of that one
_CAUTION = 7  # a power, set by simulation: the swings go on growing past those that are measured
_SCORES = ndtri(np.linspace(0, 1, 4097).clip(1e-4, 1 - 1e-4))

MOST_PANES = 256 + GUARD


@compiled
def normal_score(reference: Singles, value: float) -> float:
    """The normal score of a value's mid-rank."""
    halves = 1
    for each in reference:
        halves += (each < value) + (each <= value)
    return float(_SCORES[round(halves / (2 * len(reference) + 2) * (len(_SCORES) - 1))])


@compiled
def median(values: Singles) -> float:
    """By counting: it is seldom needed, and a sort takes seconds to compile."""
    lower, upper = -math.inf, math.inf
    for value in values:
        below = above = 0
        for each in values:
            below += each < value
            above += each > value
        if 2 * below < len(values):
            lower = max(lower, value)
        if 2 * above < len(values):
            upper = min(upper, value)
    return (lower + upper) / 2


@compiled
def is_far(reference: Singles, value: float) -> bool:
    """Whether a value is further out than dependence could carry it, in ratio if positive."""
    lowest, highest = math.inf, -math.inf
    for each in reference:
        lowest, highest = min(lowest, each), max(highest, each)
    if min(lowest, value) > 0:
        lowest, highest, value = math.log(lowest), math.log(highest), math.log(value)
    return max(value - highest, lowest - value) > _FAR * (highest - lowest)


@compiled
def _youth(state: Struct) -> float:
    """About the standard error of a young series' r, which falls to 0 as it ages."""
    return math.sqrt(max(1 / max(state["scored"], 1.0) - 1 / _MEMORY, 0.0))


@compiled
def _correlation(state: Struct) -> float:
    r = state["products"] / state["squares"] if state["squares"] else 0.0
    return float(min(max(r, 0.0), _MOST_CORRELATED))


@compiled
def discount(state: Struct) -> float:
    r = _correlation(state)
    # A short series understates r, and the more so the higher it is.
    r = min(r + (1.1 + 2.5 * r) * _youth(state) * math.sqrt(1 - r * r), _MOST_CORRELATED)
    return (1 - r) / (1 + r)


@compiled
def _slow_share(state: Struct) -> float:
    """The variance of the scores' slow mean over their own, at the most."""
    share = state["slow_squares"] / state["squares"] if state["squares"] else 0.0
    return float(share * (1 + 8 * _youth(state)))


@compiled
def long_memory(state: Struct) -> float:
    """By what factor to raise H, for the slow swings that r does not explain."""
    r = _SMOOTH * _correlation(state)
    explained = (1 - _SMOOTH) / (1 + _SMOOTH) * (1 + r) / (1 - r)
    return max(_slow_share(state) / explained, 1.0) ** _CAUTION


@compiled
def stands_out(state: Struct, level: float, usual: float) -> bool:
    """Whether a level is well beyond the reference's slow swings, in ratio if all is positive."""
    reference, in_ratio, squares = state["panes"][: state["reference"]], level > 0, 0.0
    for each in reference:
        in_ratio &= each > 0
    for each in reference:
        squares += (math.log(each / usual) if in_ratio else each - usual) ** 2
    gap = math.log(level / usual) if in_ratio else level - usual
    return bool(gap**2 > _SWINGS**2 * _slow_share(state) * squares / len(reference))


@compiled
def drop_oldest(state: Struct, count: int) -> None:
    panes = state["panes"]
    state["count"] -= count
    state["reference"] = max(state["reference"] - count, 0)
    for at in range(state["count"]):
        panes[at] = panes[at + count]


@compiled
def _guard(state: Struct) -> float:
    """Discounted evidence takes longer to gather, and the reference must not take it in first."""
    return float(max(min(6 / discount(state), state["count"] / 3), GUARD))


@compiled
def extend_reference(state: Struct) -> None:
    """Admit the panes that have waited out the guard, and learn r from them."""
    panes, keep = state["panes"], 1 - 1 / _MEMORY
    while state["reference"] < state["count"] - _guard(state):
        score = normal_score(panes[: state["reference"]], panes[state["reference"]])
        state["products"] = keep * state["products"] + score * state["score"]
        state["squares"] = keep * state["squares"] + (score**2 + state["score"] ** 2) / 2
        state["slow"] = _SMOOTH * state["slow"] + (1 - _SMOOTH) * (score - state["drift"])
        state["drift"] += _DRIFT * (score - state["drift"])
        state["slow_squares"] = keep * state["slow_squares"] + state["slow"] ** 2
        state["scored"], state["score"] = keep * state["scored"] + 1, score
        state["reference"] += 1
