"""The life of a key's shift from its usual level: it opens, and then ends or is accepted.

Nothing is learnt from a shift but the season's profile. One on a side that `direction` leaves out
is followed in silence, so that the way back from it is no change.
"""

import math

import numpy as np

from streamboot.alerts.rule import BETWEEN, CLEAR, HOLDS
from streamboot.alerts.rules.change.evidence import Test, is_small, reference, step_score
from streamboot.alerts.rules.change.usual import MIDDLE, UP, scaled, unscaled
from streamboot.alerts.season import FEW_SEASONS
from streamboot.jit import Struct, Structs, compiled

NONE, TOLD, SILENT, RETURN = range(4)

SHIFT = np.dtype(
    [
        ("kind", "<i4"),  # RETURN is the way back from an accepted shift
        ("side", "<i4"),
        ("age", "<i8"),  # in steps
        ("since", "<i8"),
        ("since_slot", "<i8"),
        ("calm", "<f8"),  # steps for which it has looked over
        ("reached", "<f8"),  # its size, on the scale
        ("level", "<f8"),  # these three are means of late
        ("seasonal", "<f8"),
        ("away", "<f8"),  # from the expected, on the scale
        ("accepted", "<f8"),  # `away` of the last shift that was accepted
        ("recall", "<i8"),  # steps for which undoing that is a RETURN
    ]
)

_CALM, _UNSURE_CALM = 3.0, 8.0  # steps
_MEMORY = 20
_FADING = 0.99


@compiled
def _gaps(usual: Struct, stretch: Struct, side: int, place: float) -> tuple[float, float, float]:
    """How far beyond a place a stretch's estimate is, and its near and far bounds."""
    lower, upper = scaled(usual, stretch["lower"]) - place, scaled(usual, stretch["upper"]) - place
    estimate = scaled(usual, stretch["estimate"]) - place
    return (estimate, lower, upper) if side == UP else (-estimate, -upper, -lower)


@compiled
def follow(
    test: Test,
    shift: Struct,
    usual: Struct,
    past: Struct,
    stretches: Structs,
    window: int,
    z: float,
    verdict: Struct,
) -> int:
    """The signal of a step in an open shift. It is over when the stretch `window` stays back."""
    side, signal, surest = shift["side"], HOLDS, -math.inf
    for at in range(window + 1):
        stretch, place = stretches[at], reference(usual, past, at, side)
        gap, near, far = _gaps(usual, stretch, side, place)
        if math.isnan(gap):
            continue
        if near > surest or surest == -math.inf:
            surest, verdict["to_level"] = near, stretch["estimate"]
            verdict["size"], verdict["sure_size"] = (
                math.exp(min(gap, 700.0)),
                math.exp(min(near, 700.0)),
            )
        back = is_small(test, stretch["estimate"], unscaled(usual, place), side)
        if past["count"] > FEW_SEASONS:
            back |= (stretch["estimate"] - past["typical"][at, side]) * (1 - 2 * side) <= 0.0
        if gap < shift["reached"] / 2.0:
            back |= step_score(test, usual, past, stretch, at, side, z) < 0.5
        # A stretch that is longer than the shift may look back for that reason alone.
        if back and test.lengths[at] <= shift["age"] and (at == window or far < shift["reached"]):
            signal = BETWEEN
        if at == window:
            gain = 1.0 if far < shift["reached"] else _CALM / _UNSURE_CALM
            newest = is_small(test, stretches[0]["estimate"], unscaled(usual, place), side)
            calm = back and (newest or test.lengths[at] <= shift["age"])
            shift["calm"] = shift["calm"] + gain if calm else 0.0
            shift["reached"] = max(_FADING * shift["reached"], gap)
    shift["age"] += 1
    return CLEAR if shift["calm"] >= _CALM else signal


@compiled
def measure(
    test: Test, shift: Struct, usual: Struct, past: Struct, stretches: Structs, place: float
) -> None:
    """Follow the new level, by the longest stretch that holds nothing else."""
    at = test.base
    while at and test.lengths[at] >= shift["age"]:
        at -= 1
    estimate, gain = stretches[at]["estimate"], 1.0 / min(max(shift["age"] - 1, 1), _MEMORY)
    if math.isnan(estimate):
        return
    seasonal = past["mean"][MIDDLE] if past["count"] else unscaled(usual, place)
    shift["level"] += gain * (estimate - shift["level"])
    shift["seasonal"] += gain * (seasonal - shift["seasonal"])
    shift["away"] += gain * (scaled(usual, estimate) - place - shift["away"])
