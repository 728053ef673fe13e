"""From a rule's verdicts to the messages of an incident: firing, escalated and resolved."""

import math
from typing import Literal, TypeAlias

import numpy as np

from streamboot.alerts.rule import ACCEPTED, BETWEEN, CLEAR, HOLDS, UNKNOWN, VERDICT
from streamboot.jit import Floats, Ints, Struct, Structs, compiled

QUIET, PENDING, FIRING = range(3)
Cause: TypeAlias = Literal["threshold", "escalated", "accepted", "expired"]
CAUSES: tuple[Cause, ...] = ("threshold", "escalated", "threshold", "accepted", "expired")
FIRES, ESCALATES, RESOLVES, IS_ACCEPTED, EXPIRES = range(5)
NOTHING = -1

INCIDENT = np.dtype(
    [
        ("phase", "<i2"),
        ("untold", "<i2"),  # it fires, but only a historical message has been published
        ("settling", "<i4"),  # windows left in which `told` follows the incident's size
        ("since", "<i8"),  # event time at which the condition began to hold
        ("told", "<f8"),  # its size at the last message, which an escalation must exceed
        ("verdict", VERDICT),  # the latest; while it fires, with the last figures that held
    ]
)
JUDGED = np.dtype([("total", "<i8"), ("read_at", "<i8")])
"""A key's count of values when it was last judged, and the time of its last interval."""

_MUCH_WORSE = 1.5
_EASING = 0.1  # `told` follows an incident down, so that it is news if it flares up again


@compiled
def _change(incident: Struct, verdict: Struct, time: int, hold: int) -> int:
    signal = verdict["signal"]
    if incident["phase"] == FIRING:
        if signal in (CLEAR, ACCEPTED):
            incident["phase"] = QUIET
            return RESOLVES if signal == CLEAR else IS_ACCEPTED
        if incident["settling"] > 0:
            incident["settling"] -= 1
            incident["told"] = np.fmax(incident["told"], verdict["size"])
        elif signal == HOLDS and verdict["sure_size"] > _MUCH_WORSE * incident["told"]:
            return ESCALATES
        elif 0.0 < verdict["size"] < incident["told"] < math.inf:
            incident["told"] *= (verdict["size"] / incident["told"]) ** _EASING
    elif signal == HOLDS:
        if incident["phase"] == QUIET:
            incident["phase"], incident["since"] = PENDING, time
        if time - incident["since"] >= hold:
            incident["phase"] = FIRING
            return FIRES
    elif signal in (BETWEEN, CLEAR, ACCEPTED):
        incident["phase"] = QUIET
    return NOTHING


@compiled
def step(
    incidents: Structs,
    slots: Ints,
    judged: Ints,
    verdicts: Structs,
    times: Ints,
    hold: int,
    settles_in: int,
) -> tuple[Ints, Floats]:
    """Go through windows in order, of which those in the rows `judged` have verdicts and times.

    Returns what each verdict changes, and for every window what the rule last expected.
    """
    changes, usual, at = np.empty(len(judged), np.int64), np.empty(len(slots)), 0
    for row in range(len(slots)):
        incident = incidents[slots[row]]
        if at < len(judged) and judged[at] == row:
            changes[at] = _change(incident, verdicts[at], times[at], hold)
            if changes[at] in (FIRES, ESCALATES):
                incident["told"], incident["settling"] = verdicts[at]["size"], settles_in
            if verdicts[at]["signal"] != UNKNOWN:
                value, level = incident["verdict"]["value"], incident["verdict"]["to_level"]
                incident["verdict"] = verdicts[at]
                if incident["phase"] == FIRING and verdicts[at]["signal"] == BETWEEN:
                    incident["verdict"]["value"], incident["verdict"]["to_level"] = value, level
            at += 1
        verdict = incident["verdict"]
        usual[row] = verdict["usual"] if verdict["signal"] != UNKNOWN else np.nan
    return changes, usual
