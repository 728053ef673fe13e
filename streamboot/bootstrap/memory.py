"""What a series' earlier windows say of its dependence.

A window that misses a series' bursts looks independent, so its own interval is too narrow. A
series therefore remembers three things of each closed window: the variance w of one value, the
inflation τ of that variance by dependence, and the skewness. They are pooled as T = Σ w τ / Σ w.

Two kinds of window would mislead. One that holds a level shift is left out: the windows on its
two sides must agree. And an incident that has happened once is scaled down to the runner-up.

This goes beyond the paper and rests on simulation; README.md in this folder has the formulas.
"""

import math

import numpy as np

from streamboot.bootstrap.wander import SAME_LEVEL, WANDER, adrift, note_window, wander_factor
from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled
from streamboot.jit.borrowing import scratch

_KEPT = 24

RECALL = np.dtype(
    [
        ("windows", "<f8"),  # how many are pooled
        ("inflation", "<f8"),  # T; 0 while nothing is known
        ("long_run", "<f8"),  # the mean of w τ
        ("skewness", "<f8"),
        ("dof", "<f8"),  # of `inflation`
        ("steadiness", "<f8"),  # near 1 if many windows agree, and near 0 for a bursty series
        ("wander", "<f4"),  # what dependence beyond the window adds to a variance, as a share of it
        ("adrift", "<i4"),  # the series has no level to return to
    ]
)
MEMORY = np.dtype(
    [
        ("recall", RECALL),
        ("estimates", "<f8", 2),  # of the last two windows, the newest first
        ("variances", "<f8", 2),  # of those estimates
        ("closed", "<i4"),  # how many of those two there have been
        # The newest first, which waits for the next window. An inflation of 0 marks a gap.
        ("log_marginals", "<f4", _KEPT + 1),
        ("inflations", "<f4", _KEPT + 1),
        ("skewnesses", "<f4", _KEPT + 1),
        ("wander", WANDER),
    ]
)
MEMORY_WORDS, _VERSION_3_WORDS = MEMORY.itemsize // 8, 48
MEMORY_SIZES = (8 * _VERSION_3_WORDS, MEMORY.itemsize)

_INCIDENT_REACH = 2  # windows
_RAISED = 4.0  # times the median window's long-run variance
_YOUNG = 12.0  # windows, before which one incident may well be the first of many
_FEWEST_DOF = 3.0
_HALF_TRUST = 4.0  # windows
_CHANCE_SHORTFALL = 1.5  # a window may find this much less than T, and have missed nothing


@compiled
def _runner_up(long_runs: Floats) -> float:
    """The largest long-run variance outside the worst incident.

    That is the largest window, with the raised ones that follow each other closely on its sides.
    """
    worst, median = 0, 0.0
    for k in range(_KEPT):
        if long_runs[k] > long_runs[worst]:
            worst = k
        balance = 0
        for other in long_runs:
            balance += int(other >= long_runs[k]) - int(0.0 < other < long_runs[k])
        if balance > 0:
            median = max(median, long_runs[k])
    found = 0.0
    for step in (-1, 1):
        edge = worst
        for k in range(worst, _KEPT if step > 0 else -1, step):
            if abs(k - edge) > _INCIDENT_REACH:
                found = max(found, long_runs[k])
            elif long_runs[k] > _RAISED * median:
                edge = k
    return found


@compiled
def _pool(memory: Struct) -> None:
    """Set `recall` from the windows."""
    weights, long_runs = scratch((_KEPT,)), scratch((_KEPT,))
    recall, inflations = memory["recall"], memory["inflations"][1:]
    count, product = 0.0, 1.0
    calmest = (
        math.exp(float(memory["log_marginals"][0])) * float(memory["inflations"][0]) or math.inf
    )
    for k in range(_KEPT):
        weights[k] = math.exp(float(memory["log_marginals"][k + 1])) if inflations[k] else 0.0
        long_runs[k] = weights[k] * inflations[k]
        if inflations[k]:
            count, product = count + 1.0, product * float(inflations[k])
            calmest = min(calmest, long_runs[k])
    cap, worst = _runner_up(long_runs), long_runs.max()
    if worst > _RAISED * calmest:
        cap = max(cap, worst * (1.0 - count / _YOUNG))
    total = marginal = skewness = 0.0
    recall["windows"], recall["inflation"], recall["steadiness"] = count, 0.0, 0.0
    if not 0.0 < cap < math.inf:
        return
    above = 0
    for k in range(_KEPT):
        above += long_runs[k] > cap
    for k in range(_KEPT):
        weights[k] = weights[k] / cap
        if long_runs[k] > cap:
            weights[k] = min(2.0 / above, 1.0) / inflations[k]
        marginal += weights[k]
        total += weights[k] * inflations[k]
        skewness += weights[k] * inflations[k] * memory["skewnesses"][k + 1]
    pooled, scatter = total / marginal, 0.0
    for k in range(_KEPT):
        scatter += (weights[k] * (inflations[k] - pooled) / total) ** 2
    recall["inflation"], recall["long_run"] = pooled, total / count * cap
    recall["skewness"], recall["dof"] = skewness / total, max(1.0 / scatter, _FEWEST_DOF)
    typical = product ** (1.0 / count)
    recall["steadiness"] = count / (count + _HALF_TRUST) * min(typical / pooled, 1.0) ** 4


@compiled
def _note(memory: Struct, spread: Struct, variance: float) -> None:
    """Take down a closed window, and drop the one before it if the level did not come back."""
    estimates, variances = memory["estimates"], memory["variances"]
    inflations = memory["inflations"]
    apart = abs(spread["estimate"] - estimates[1])
    if memory["closed"] < 2 or not apart <= SAME_LEVEL * math.sqrt(variance + variances[1]):
        inflations[0] = 0.0
    # A long run of windows that do not vary, as with no errors, must not wipe out the last bursts.
    still = not (spread["marginal"] > 0.0 or inflations[0] or inflations[1] or inflations[2])
    for k in range(0 if still else _KEPT, 0, -1):
        memory["log_marginals"][k] = memory["log_marginals"][k - 1]
        memory["skewnesses"][k] = memory["skewnesses"][k - 1]
        inflations[k] = inflations[k - 1]
    inflation = own_inflation(spread)
    inflations[0], memory["skewnesses"][0] = inflation, spread["skewness"]
    memory["log_marginals"][0] = math.log(spread["marginal"]) if inflation else 0.0
    estimates[1], variances[1] = estimates[0], variances[0]
    estimates[0], variances[0] = spread["estimate"], variance
    memory["closed"] = min(memory["closed"] + 1, 2)


@compiled
def _note_wander(memory: Struct, spread: Struct, variance: float) -> None:
    """The wander is what the window's own variance and the remembered bursts leave out."""
    recall, wander, given = memory["recall"], memory["wander"], 0.0
    if own_inflation(spread):
        given = variance * max(recalled(recall, spread, True)[0] / spread["calibrated"], 1.0)
    note_window(wander, spread, memory["estimates"], variance, given)
    if given:
        recall["wander"] = (
            wander_factor(wander, spread["scales"], 1.0 + float(recall["wander"])) - 1.0
        )
        recall["adrift"] = adrift(wander)


def upgraded(words: Floats) -> Floats:
    """Memories of format versions 2 and 3, which knew of no wander, in today's layout."""
    old, kept = words.reshape(-1, _VERSION_3_WORDS), (RECALL.itemsize - 8) // 8
    parts = old[:, :kept], np.zeros((len(old), 1)), old[:, kept:]
    return np.hstack([*parts, np.zeros((len(old), WANDER.itemsize // 8))]).ravel()


@compiled
def own_inflation(spread: Struct) -> float:
    """τ, or 0 for a window that does not vary."""
    inflation = spread["calibrated"] / spread["marginal"] * spread["size"]
    return float(inflation) if 0.0 < inflation < math.inf else 0.0


@compiled
def remember(
    memories: Structs, places: Ints, closing: Flags, spreads: Structs, variances: Floats
) -> Structs:
    """Go through windows in order, remember those that are `closing`, and give each a RECALL.

    `places` are in `memories`, and −1 for a series that has none. `variances` are those of the
    estimates, by which a level shift is told.
    """
    out = np.zeros(len(places), RECALL)
    for row in range(len(places)):
        if places[row] < 0:
            continue
        memory = memories[places[row]]
        if closing[row]:
            _note_wander(memory, spreads[row], variances[row])
            _note(memory, spreads[row], variances[row])
            _pool(memory)
        out[row] = memory["recall"]
    return out


@compiled
def steadied(recall: Struct, inflation: float, dof: float) -> tuple[float, float]:
    """A window's own inflation and its degrees of freedom, once a steady past has had its say.

    An inflation that exceeds T by no more than chance is drawn towards it. One far above T stands.
    """
    pooled = recall["inflation"]
    if not pooled:
        return inflation, dof
    excess = max(math.log(inflation / pooled), 0.0)
    trust = recall["steadiness"] * math.exp(-((excess * excess * dof / 4.0) ** 2))
    return inflation * math.exp(-trust * excess), dof / (1.0 - trust)


@compiled
def recalled(recall: Struct, spread: Struct, regain: bool) -> tuple[float, float]:
    """The variance and skewness that the past gives a window's estimate.

    A window that finds far less dependence than usual has missed the bursts, and with them their
    part of w and of the skewness. With `regain`, it gets that part of w back.
    """
    pooled = min(recall["inflation"], spread["size"])
    long_run = pooled * spread["marginal"]
    missed = max(pooled / own_inflation(spread) / _CHANCE_SHORTFALL, 1.0) ** 2
    if regain:
        long_run = max(long_run, min(recall["long_run"], long_run * missed))
    skewness = recall["skewness"] + (spread["skewness"] - recall["skewness"]) / missed
    return long_run / spread["size"], skewness
