"""A key's shift from its usual level: it opens, and then ends or is accepted.

During a shift, only the season's profile is learnt. A shift that alerts is TOLD. One in a direction
that is not watched is SILENT: it is tracked so that the return from it does not alert.
"""

import math

import numpy as np

from streamboot.alerts.rule import BETWEEN, CLEAR, HOLDS
from streamboot.alerts.rules.change.evidence import breach, changes, is_small, score, step_wander
from streamboot.alerts.rules.change.usual import MIDDLE, UP, Settings, scaled, unscaled
from streamboot.jit import Struct, Structs, compiled, inlined

NONE, TOLD, SILENT, RETURN = range(4)

SHIFT = np.dtype(
    [
        ("kind", "<i4"),  # RETURN is the way back from an accepted shift
        ("side", "<i4"),
        ("age", "<i8"),  # in steps
        ("since", "<i8"),
        ("since_slot", "<i8"),  # or −1 until its first step is followed
        ("calm", "<f8"),  # steps in a row in which the level has seemed back to usual
        ("reached", "<f8"),  # its size, on the scale
        ("level", "<f8"),  # this and the next two are decaying means
        ("seasonal", "<f8"),
        ("away", "<f8"),  # from the expected, on the scale
        ("accepted", "<f8"),  # `away` of the last shift that was accepted
        ("recall", "<i8"),  # steps for which undoing that is a RETURN
    ]
)

_CALM, _UNSURE_CALM, _STEEP_CALM, _MEMORY = 3.0, 8.0, 10.0, 20  # steps
_ACCEPTED_AFTER, _RETURN_TAKES, _RECALL = 120, 20, 1000
_FADING = 0.99


@compiled
def _kind(rule: Settings, shift: Struct, usual: Struct, place: float, expected: float) -> int:
    """Of a shift that has reached a place."""
    side = shift["side"]
    undoes = shift["recall"] > 0 and shift["accepted"] * (1 - 2 * side) < 0.0
    if undoes and changes(rule, usual, place, expected - shift["accepted"], side) < 1.0:
        return RETURN
    return TOLD if rule.sides[side] else SILENT


@inlined
def watch(
    rule: Settings, shift: Struct, usual: Struct, outlook: Struct, placed: Structs, z: float
) -> tuple[bool, bool]:
    """Open a shift if the stretches show one.

    Returns whether one may be beginning, and whether one that was told has changed sides.
    """
    doubt = turned = False
    for side in range(2):
        if shift["kind"] != NONE and side == shift["side"]:
            continue
        at, drifted, doubted = breach(rule, usual, outlook, placed, side, z)
        doubt |= doubted
        if at >= 0 and shift["kind"] == TOLD:  # one step on the other side does not end it
            turned = (
                changes(rule, usual, placed[rule.window]["estimate"], outlook["centre"], side) >= 1
            )
        elif at >= 0:
            if drifted:  # today's level has followed the drift, so reset it to the season's
                usual["level"] = usual["seasonal"][MIDDLE]
                outlook["centre"] = scaled(usual, outlook["mean"][MIDDLE])
            estimate, centre = placed[at]["estimate"], outlook["centre"]
            shift["side"], shift["age"], shift["since_slot"] = side, rule.lengths[at] - 1, -1
            shift["calm"] = shift["reached"] = 0.0
            shift["level"], shift["away"] = unscaled(usual, estimate), estimate - centre
            shift["seasonal"] = outlook["mean"][MIDDLE] if outlook["seasons"] else usual["level"]
            shift["kind"] = _kind(rule, shift, usual, estimate, centre)
            break
    return doubt, turned


@inlined
def follow(
    rule: Settings,
    shift: Struct,
    usual: Struct,
    outlook: Struct,
    placed: Structs,
    z: float,
    verdict: Struct,
) -> int:
    """The signal of a step in an open shift. It is over once the window has stayed back."""
    side, centre, signal, surest = shift["side"], outlook["centre"], HOLDS, -math.inf
    sign, shift["age"] = 1 - 2 * side, shift["age"] + 1
    for at in range(len(placed)):
        stretch, estimate = placed[at], placed[at]["estimate"]
        gap, near = (
            sign * (estimate - centre),
            sign * ((stretch["lower"] if side == UP else stretch["upper"]) - centre),
        )
        far = sign * ((stretch["upper"] if side == UP else stretch["lower"]) - centre)
        if math.isnan(gap):
            continue
        if near > surest or not at:
            surest, verdict["to_level"] = near, unscaled(usual, estimate)
            verdict["sure_size"] = math.exp(
                min(sign * (centre - outlook["step"][at, side]) + near, 700.0)
            )
        if near > 0.0 or near == surest:
            verdict["size"] = np.fmax(verdict["size"], math.exp(min(gap, 700.0)))
        if at > rule.window or rule.lengths[at] > shift["age"]:  # it predates the shift
            continue
        size = changes(rule, usual, estimate, centre, side)
        back = is_small(rule, usual, estimate, centre, side)
        back |= size < 1.0 and gap < shift["reached"] / 3.0
        if gap < shift["reached"] / 2.0:
            test = centre, step_wander(rule, usual, outlook, at), z
            back |= score(rule, usual, stretch, at, side, test) < 0.5
        if outlook["seasons"]:  # being back at the season's median always counts
            back |= sign * (estimate - scaled(usual, outlook["mean"][MIDDLE])) <= 0.0
        if back and (at == rule.window or far < shift["reached"]):
            signal = BETWEEN
        if at == rule.window:
            gain = 1.0 if far < shift["reached"] else _CALM / _UNSURE_CALM
            gain = _CALM / _STEEP_CALM if outlook["steep"] else gain
            shift["calm"] = shift["calm"] + gain if back else 0.0
            shift["reached"] = max(_FADING * shift["reached"], gap)
    shift["reached"] = max(shift["reached"], surest)
    return CLEAR if shift["calm"] >= _CALM else signal


@inlined
def measure(rule: Settings, shift: Struct, usual: Struct, outlook: Struct, placed: Structs) -> None:
    """Follow the new level, by the longest stretch that holds nothing else."""
    at, centre = rule.base, outlook["centre"]
    while at and rule.lengths[at] >= shift["age"]:
        at -= 1
    estimate, gain = placed[at]["estimate"], 1.0 / min(max(shift["age"] - 1, 1), _MEMORY)
    if not math.isnan(estimate):
        seasonal = outlook["mean"][MIDDLE] if outlook["seasons"] else usual["level"]
        shift["level"] += gain * (unscaled(usual, estimate) - shift["level"])
        shift["seasonal"] += gain * (seasonal - shift["seasonal"])
        shift["away"] += gain * (estimate - centre - shift["away"])
    if shift["kind"] == RETURN and shift["age"] > rule.lengths[rule.window]:
        shift["kind"] = _kind(rule, shift, usual, centre + shift["away"], centre)


@inlined
def has_lasted(rule: Settings, shift: Struct, time: int) -> bool:
    if shift["kind"] == RETURN:
        return bool(shift["age"] >= _RETURN_TAKES)
    if rule.accept_after and shift["kind"] == TOLD:
        return bool(time - shift["since"] >= rule.accept_after)
    return bool(shift["age"] >= _ACCEPTED_AFTER)


@inlined
def accept(rule: Settings, shift: Struct, usual: Struct, outlook: Struct) -> bool:
    """Make the new level usual. Returns whether the season moves with it.

    A silent shift is only today's level: the season tells the way back from a change by itself.
    """
    usual["level"], usual["today"] = shift["level"], float(_MEMORY)
    usual["seasonal"][:] = math.nan
    if shift["kind"] == SILENT and outlook["seasons"]:
        return False
    returned = shift["kind"] == RETURN
    shift["accepted"] = shift["away"] + (shift["accepted"] if returned else 0.0)
    spent = returned and abs(shift["accepted"]) < math.log1p(rule.change)
    shift["recall"] = 0 if spent else _RECALL
    if outlook["seasons"] and rule.step and not spent:
        shift["recall"] = max(_RECALL, rule.season.kept * rule.season.length // rule.step)
    return bool(outlook["seasons"])
