"""From a comparison to `pass` or `fail`, which need different evidence.

A long healthy past hides a fault from a window that only grows. So such a window is also read in
*stretches*, as in Page's test: a stretch goes on while it looks worse than the margin, and the next
begins once it does not. One that is surely worse fails the cohort for good.

At the level 1 − α, the whole window may fail a sound cohort with the chance α / 2. All looks at all
stretches share the other half.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamboot.bootstrap import mover, reasons
from streamboot.bootstrap.comparison import (
    FEWEST_RELIABLE,
    SIDE_FIELDS,
    bound,
    inflations_of,
    is_dependent,
)
from streamboot.bootstrap.counts import share_bounds
from streamboot.bootstrap.intervals import DEGENERATE, OK, Recipe
from streamboot.bootstrap.sides import Sides, measure_contrast
from streamboot.jit import Flags, Floats, Ints, Structs, compiled
from streamboot.settings.compare import CompareSettings

VERDICTS = ("undecided", "pass", "fail")
UNDECIDED, PASS, FAIL = range(3)

FINDINGS = (None, "baking", "silent", "alone", "rejects", "worsening", "regressed")
"""What bars a pass, whatever the interval says. Stored state holds their numbers."""
BAKING, SILENT, ALONE, REJECTS, WORSENING, REGRESSED = range(1, len(FINDINGS))

OUTCOMES = (*SIDE_FIELDS, "verdict", "finding", "stretch_estimate")
"""The fields of a summary's `compare`, after its cohort."""
OUTCOME_WORDS: dict[str, Sequence[str | None]] = {"verdict": VERDICTS, "finding": FINDINGS}

STRETCH = np.dtype(
    [
        ("number", "<i8"),  # of those that have ended
        ("looks", "<i8"),  # at this one
        ("usual", "<f8"),  # the whole window's inflation τ, when the cohort last looked sound
        ("finding", "<i8"),  # of the last look
        ("estimate", "<f8"),
        ("worse_by", "<f8"),  # at least, where the finding is REGRESSED
        ("sense", "<i8"),  # of `worse_by`
    ]
)

_STRETCH_PATIENCE, _LOOK_PATIENCE = 10.0, 4.0  # so many get half of the budget
_SUSPECT = 2.5  # the normal quantile from which a sign of harm holds back a pass
_HARMLESS_REJECTS = 0.001  # a share of the events
_FEWEST_IN_TAIL = 5.0


def _worse_by(found: mover.Bounded, baselines: Floats, compare: CompareSettings) -> mover.Bounded:
    """The measure in the terms of the margin: 0 for no change, and above it for worse."""
    signs, neutral = np.full(len(baselines), 1.0 if compare.worse == "higher" else -1.0), 0.0
    if compare.measure == "ratio":  # which falls as the cohort rises, over a negative baseline
        signs, neutral = np.where(baselines < 0.0, -signs, signs), 1.0
    return mover.Bounded(*(each - neutral for each in found)).times(signs)


def verdicts_of(found: Structs, compare: CompareSettings) -> Ints:
    """For rows of COMPARISON, their places in VERDICTS. Two constants are compared as they are."""
    constant, finding = found["status"] == DEGENERATE, found["finding"]
    bounds = (np.where(constant, found["estimate"], found[name]) for name in ("lower", "upper"))
    worse = _worse_by(
        mover.Bounded(found["estimate"], *bounds), found["baseline_estimate"], compare
    )
    sound = constant | (found["status"] == OK)
    fails = (sound | (found["doubt"] == reasons.REJECTS)) & (worse.lower > compare.margin)
    passes = sound & (worse.upper <= compare.margin) & (finding == 0)
    split = found["doubt"] == reasons.SPLIT
    return np.select([split, fails | (finding == REGRESSED), passes], [UNDECIDED, FAIL, PASS])


def outcomes_of(found: Structs, compare: CompareSettings) -> dict[str, Any]:
    """A column for each of OUTCOMES. Words are given by their numbers."""
    of_stretch = found["finding"] >= WORSENING
    return {name: found[name] for name in SIDE_FIELDS} | {
        "verdict": verdicts_of(found, compare),
        "finding": found["finding"],
        "stretch_estimate": np.where(of_stretch, found["stretch_estimate"], np.nan),
    }


@compiled
def _rejected_more(used: Floats, rejected: Floats, out: Flags) -> None:
    for row in range(len(out)):
        if rejected[0, row] > 0.0 and used[1, row] > 0.0:
            sizes = used[:, row] + rejected[:, row]
            own, theirs = rejected[0, row] / sizes[0], rejected[1, row] / sizes[1]
            down = own - share_bounds(own, sizes[0], _SUSPECT)[0]
            up = share_bounds(theirs, sizes[1], _SUSPECT)[1] - theirs
            out[row] = own - theirs - np.hypot(down, up) > _HARMLESS_REJECTS


def rejected_more(used: Floats, rejected: Floats) -> Flags:
    """Given counts by side and window: whether the cohort has surely lost the larger share."""
    out = np.zeros(used.shape[1], np.bool_)
    _rejected_more(np.ascontiguousarray(used, float), np.ascontiguousarray(rejected, float), out)
    return out


def _sense(compare: CompareSettings) -> int:
    return 2 * (compare.measure == "ratio") + (compare.worse == "higher")


def findings_of(stretches: Structs, compare: CompareSettings) -> Ints:
    """A failure stands unless the settings have since changed so as to allow it."""
    stands = (stretches["sense"] == _sense(compare)) & (stretches["worse_by"] > compare.margin)
    return np.asarray(stretches["finding"] * (stands | (stretches["finding"] != REGRESSED)))


def fewest_in_stretch(recipe: Recipe, usual: Floats) -> Floats:
    """Of each side's values, for a stretch to be worth a look."""
    tail = min(share, 1.0 - share) if (share := recipe.statistic.quantile) else 1.0
    return np.maximum(FEWEST_RELIABLE * usual, max(recipe.min_n, _FEWEST_IN_TAIL / tail))


def _share(counts: Ints, patience: float) -> Floats:
    """Of a budget, for the try that follows so many. The shares of all tries sum to 1."""
    return np.asarray(patience / (counts + patience) / (counts + patience + 1.0))


@np.errstate(all="ignore")
def look(
    recipe: Recipe,
    compare: CompareSettings,
    stretches: Structs,
    windows: tuple[Floats, Floats],
    nonnegative: Flags,
    rejected: Floats,
) -> Flags:
    """Bring rows of STRETCH up to date, and say which of the stretches end.

    `windows` are the moments and sketches of the stretches, and then of their whole windows.
    """
    count = len(stretches)
    sides, gaps = measure_contrast(recipe.statistic, *windows, ratio=recipe.measure == "ratio")
    inflations, dofs = inflations_of(recipe, gaps)[0]
    own, sides = inflations[:count], Sides._make(each[:, :count] for each in sides)

    def worse_by(inflation: Floats, dof: Floats, z: Floats) -> tuple[Floats, mover.Bounded]:
        found, _ = bound(recipe, sides, np.maximum(inflation, 1.0), dof, z, nonnegative)
        return found.estimate, _worse_by(found, sides.estimate[1], compare)

    budget = (1.0 - recipe.level) / 2.0 * _share(stretches["number"], _STRETCH_PATIENCE)
    z, usual = -ndtri(budget * _share(stretches["looks"], _LOOK_PATIENCE)), stretches["usual"]
    estimates, sure = worse_by(np.maximum(own, usual), dofs[:count], z)
    # A stretch that holds a change looks dependent, which must not hide the change.
    likely = worse_by(usual, np.full(count, np.inf), np.full(count, _SUSPECT))[1]
    beyond, mixed = sure.estimate > compare.margin, is_dependent(sides, gaps[:count], own)
    fails = (sure.lower > compare.margin) & ~mixed & ~sides.dominated.any(axis=0)
    stretches["finding"] = np.select(
        [fails, beyond & (likely.lower > 0.0), rejected_more(sides.n, rejected)],
        [REGRESSED, WORSENING, REJECTS],
    )
    stretches["estimate"], stretches["worse_by"] = estimates, sure.lower
    stretches["sense"], ends = _sense(compare), fails | mixed | ~beyond
    stretches["usual"] = np.where(stretches["finding"] > 0, usual, inflations[count:])
    stretches["number"] += ends
    stretches["looks"] = np.where(ends, 0, stretches["looks"] + 1)
    return np.asarray(ends)
