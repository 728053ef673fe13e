"""How far a reading must miss its forecast, going by the key's own past misses.

A miss is scored in units of the key's usual miss. It must pass two marks:

- The normal quantile that the budget allows. This serves for light tails, and for a young key.
- A little more than its sixth highest recent score, in separate blocks of steps. This serves for
  heavy tails: what a key does all the time is its habit. Five freaks do not move it.

Where no interval vouches for a reading, the margin is *wary*: twice the quantile, and twice the
fourth highest score. Single readings of real metrics spike far more often than a level moves.
"""

import math

import numpy as np

from streamboot.jit import Struct, compiled

_PEAKS, _FEWER_PEAKS = 6, 4

MARGIN = np.dtype(
    [
        ("steps", "<f8"),  # that it has learnt from, each by its weight
        ("spread", "<f8"),  # the standard deviation of a miss, by its mean size
        ("block", "<f8"),  # steps in the open block
        ("open", "<f4", 2),  # its highest score on each side
        ("peaks", "<f4", (2, _PEAKS)),  # those of the highest blocks, in falling order
    ]
)

OUTLIER = 6.0
"""Spreads: a miss teaches no more than one of this size."""

_FIRST_STEPS = 10.0  # until which the spread is too rough to call anything an outlier
_BLOCK = 30.0  # steps, which is longer than a spike stays in any stretch
_BEYOND = 1.25  # times the habit
_FADING = 4.0  # budgets, in which a peak falls by the factor e


@compiled
def threshold(margin: Struct, side: int, looks: float, wary: bool) -> float:
    """The score that is passed once in so many `looks`."""
    rarity = 2.0 * math.log(max(looks, 10.0))
    quantile = math.sqrt(rarity - math.log(2.0 * math.pi * (rarity - 2.0)))  # by Mills' ratio
    peaks = margin["peaks"][side]
    if wary:
        return 2.0 * max(quantile, float(peaks[_FEWER_PEAKS - 1]))
    return max(quantile, _BEYOND * float(peaks[_PEAKS - 1]))


@compiled
def note_score(margin: Struct, side: int, score: float) -> None:
    margin["open"][side] = max(float(margin["open"][side]), min(score, 1e30))


@compiled
def learn_miss(
    margin: Struct, miss: float, weight: float, least: float, memory: float, looks: float
) -> None:
    """`least` is a spread too small to matter. `memory` and the budget's `looks` count steps."""
    if margin["steps"] > _FIRST_STEPS:
        miss = min(miss, OUTLIER * margin["spread"] + least)
    margin["steps"] += weight
    gain = weight / min(margin["steps"], memory)
    margin["spread"] += gain * (math.sqrt(math.pi / 2.0) * miss - margin["spread"])
    margin["block"] += weight
    if margin["block"] >= _BLOCK:
        fading = math.exp(-margin["block"] / (_FADING * looks))
        for side in range(2):
            peaks, score = margin["peaks"][side], float(margin["open"][side])
            for at in range(_PEAKS):
                faded = fading * float(peaks[at])
                peaks[at], score = max(faded, score), min(faded, score)
        margin["block"], margin["open"][:] = 0.0, 0.0
