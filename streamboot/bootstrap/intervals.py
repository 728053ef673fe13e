"""From a window's moments and chains to an estimate, its interval and a status."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamboot.bootstrap import reasons
from streamboot.bootstrap.calibration import NO_CHAINS, dominated, spreads_of, too_dependent
from streamboot.bootstrap.counts import bound_unanimous
from streamboot.bootstrap.memory import RECALL, own_inflation, recalled, steadied
from streamboot.bootstrap.reasons import DOMINATED
from streamboot.bootstrap.scales import LOG, LOGIT, ROOT, SCALES, stepped, stepped_far
from streamboot.bootstrap.statistics import Statistic
from streamboot.bootstrap.student import normal_quantiles, student, student_tables
from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled
from streamboot.jit.borrowing import borrowed
from streamboot.settings.series import SeriesSettings

STATUSES = ("warming_up", "ok", "degenerate", "unreliable")
WARMING_UP, OK, DEGENERATE, UNRELIABLE = range(4)

INTERVAL = np.dtype(
    [
        ("n", "<i8"),
        ("status", "<i8"),
        ("estimate", "<f8"),
        ("lower", "<f8"),
        ("upper", "<f8"),
        ("std_error", "<f8"),
        ("effective_n", "<f8"),
        ("size", "<f8"),
        ("own_width", "<f8"),  # without what earlier windows add; 0 in older stored state
        ("doubt", "<i8"),  # one of REASONS, if it is unreliable for another than its dependence
    ]
)
"""One window's result. What is undefined is NaN."""

Remember = Callable[[Structs, Floats], Structs]
"""From windows' SPREAD and the variances of their estimates to a RECALL for each."""

_CALIBRATED, _NORMAL, _GIVEN = range(3)  # where bounds come from
_ROUND = 25.0  # of a histogram's reports, which come only a few to the minute
_FEWEST_LEVERS = 10.0
_VAGUE = 0.75  # of a positive estimate: an error that only a few effective values can leave
_FEWEST_EFFECTIVE = 3.0  # a decayed window can hold many events and next to no weight


@dataclass(frozen=True)
class Recipe:
    """How windows become intervals."""

    statistic: Statistic
    calibrated: bool
    level: float
    min_n: int
    sequential: bool = False
    measure: str | None = None  # of a cohort against its baseline
    worth: float = 1.0  # of each value, in deciding where sequential bounds are tightest

    @classmethod
    def of(cls, settings: SeriesSettings, statistic: Statistic) -> "Recipe":
        calibrated, sequential = settings.interval != "percentile", settings.sequential
        worth = _ROUND if getattr(settings, "histogram", None) else 1.0
        level, min_n = settings.level, settings.min_n
        return cls(statistic, calibrated, level, min_n, sequential, settings.measure, worth)

    def reaches(self, sizes: Floats) -> Floats:
        """The normal quantiles for windows of these sizes."""
        return normal_quantiles(self.level, self.worth * sizes, sequential=self.sequential)

    def tables(self, sizes: Floats) -> tuple[Floats, Ints]:
        """Tables of Student's quantile, and which of them each window of these sizes takes."""
        return student_tables(self.level, self.worth * sizes, sequential=self.sequential)


def reasons_of(found: Structs) -> Ints:
    """For rows of INTERVAL, their places in REASONS."""
    status, codes = found["status"], np.zeros(len(found), np.int64)
    if not np.count_nonzero(status != OK):
        return codes
    flat, doubted = status == DEGENERATE, status == UNRELIABLE
    for rows, reason in (  # a later one overrules an earlier
        (status == WARMING_UP, reasons.FEW),
        (flat, reasons.CONSTANT),
        (flat & np.isnan(found["estimate"]), reasons.UNDEFINED),
        (flat & (found["n"] == 0), reasons.EMPTY),
        (doubted, reasons.DEPENDENT),
        (doubted & np.isnan(found["upper"] - found["lower"]), reasons.TAIL),
    ):
        codes[rows] = reason
    if "baseline_n" in (found.dtype.names or ()):
        codes[(found["baseline_n"] == 0) & (found["cohort_n"] > 0)] = reasons.BASELINE
    return np.where(doubted & (found["doubt"] > 0), found["doubt"], codes)


def _split(windows: Floats, statistic: Statistic) -> tuple[Floats, Floats]:
    """The windows' reference points and feature sums, with the feature as first index."""
    inputs = statistic.basis.inputs
    columns = windows.T[1 : 1 + inputs + statistic.basis.size].copy()  # so NumPy's loops are long
    return columns[:inputs], columns[inputs:]


@np.errstate(all="ignore")
def values_at(statistic: Statistic, windows: Floats) -> Floats:
    """φ, within its range, or NaN. It needs the windows' moments only as far as Σ f."""
    (reference, sums), scale = _split(windows, statistic), SCALES[statistic.scale]
    values = statistic.value(sums[1:] / sums[0], reference)
    within = np.minimum(np.maximum(values, scale.lowest), scale.highest)
    return np.where(np.isfinite(values), within, np.nan).astype(np.float64, copy=False)


def _differenced(statistic: Statistic, windows: Floats, means: Floats, reference: Floats) -> Floats:
    """The gradient by central differences, each step a sliver of its feature's own spread."""
    gradient = np.empty_like(means)
    for j in range(len(means)):
        unit = np.zeros((len(windows), len(means)))
        unit[:, j] = 1.0
        spread = np.sqrt(spreads_of(windows, statistic.basis, unit)["marginal"])
        step = np.zeros_like(means)
        step[j] = np.maximum(1e-6 * spread, 1e-12 * np.abs(reference[j]))
        step[j] = (reference[j] + step[j]) - reference[j]  # a step that rounding leaves whole
        rise = statistic.value(means + step, reference) - statistic.value(means - step, reference)
        gradient[j] = np.where(spread > 0.0, rise / (2.0 * step[j]), 0.0)
    return gradient


@np.errstate(all="ignore")
def gradients_at(statistic: Statistic, windows: Floats) -> Floats:
    """∇φ, one row a window."""
    reference, sums = _split(windows, statistic)
    means, gradients = sums[1:] / sums[0], np.empty((len(windows), len(sums) - 1))
    if statistic.gradient is None:
        gradients.T[:] = _differenced(statistic, windows, means, reference)
    else:
        for j, partial in enumerate(statistic.gradient(means, reference)):
            gradients[:, j] = partial
    return gradients


def replicates(statistic: Statistic, windows: Floats, chains: Floats) -> Floats:
    """The paper's replicates φ(Σ V f / Σ V), one row a window and one column a chain."""
    reference, sums = _split(windows, statistic)
    scale = SCALES[statistic.scale]
    weighted = sums[:, :, None] + chains.transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        values = statistic.value(weighted[1:] / weighted[0], reference[:, :, None])
    if period := statistic.period:  # around the estimate, and not on both sides of the cut
        centres = values_at(statistic, windows)[:, None]
        values = centres + (values - centres + period / 2) % period - period / 2
    return np.asarray(np.clip(values, scale.lowest, scale.highest))


def _percentiles(draws: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """The paper's bounds, and the standard error."""
    defined, tails = np.isfinite(draws), [0.5 - level / 2, 0.5 + level / 2]
    (lower, upper), error = np.quantile(draws, tails, axis=1), draws.std(axis=1, ddof=1)
    # Weights can be negative, which leaves some replicates of a small window undefined.
    for row in np.flatnonzero(~defined.all(axis=1) & (defined.sum(axis=1) > 1)):
        kept = draws[row, defined[row]]
        (lower[row], upper[row]), error[row] = np.quantile(kept, tails), kept.std(ddof=1)
    return lower, upper, error


@compiled
def _reaches(table: Floats, dof: float, skewness: float) -> tuple[float, float]:
    """Student's quantile down and up, with the Cornish-Fisher term on the side of the long tail.

    The other side is not shortened to match: one outlier would then pull it past the truth.
    """
    z, t = math.exp(table[0]), student(table, dof)
    stretch = (2.0 * z * z + 1.0) / (6.0 * z) * skewness
    return t * (1.0 + max(-stretch, 0.0)), t * (1.0 + max(stretch, 0.0))


@compiled
def judge_window(found: Struct, spread: Struct, min_n: int, varies: bool) -> None:
    """Give a window its status, and blank the bounds that mean nothing."""
    found["n"], found["size"] = spread["n"], spread["size"]
    found["doubt"] = DOMINATED if spread["dominated"] else 0
    if found["n"] < min_n or spread["size"] < min(found["n"] - 0.5, _FEWEST_EFFECTIVE):
        found["status"] = WARMING_UP
    elif varies:
        found["status"] = UNRELIABLE if spread["unreliable"] or spread["dominated"] else OK
        return
    else:
        found["status"] = DEGENERATE
    found["lower"] = found["upper"] = found["std_error"] = found["effective_n"] = math.nan
    found["own_width"] = math.nan


@compiled
def _set_bounds(
    found: Struct, scale: int, table: Floats, variance: float, dof: float, skewness: float
) -> None:
    estimate, error = found["estimate"], math.sqrt(variance)
    # A proportion's skewness follows from its value, as the logit's does.
    down, up = _reaches(table, dof, 0.0 if scale == LOGIT else skewness)
    lower, upper = stepped(scale, estimate, -down * error), stepped(scale, estimate, up * error)
    # The way to the scale and back rounds, which could leave the estimate outside.
    found["lower"] = estimate if lower > estimate else lower
    found["upper"] = estimate if upper < estimate else upper
    found["std_error"] = error


@compiled
def _heed_past(found: Struct, spread: Struct, recall: Struct, scale: int, table: Floats) -> None:
    """Make the interval span both the window's own and the one that earlier windows give it."""
    size, estimate = spread["size"], found["estimate"]
    inflation, dof = steadied(recall, own_inflation(spread) * spread["noise"], spread["dof"])
    wander = 1.0 + float(recall["wander"])
    own = wander * inflation * spread["marginal"] / size
    _set_bounds(found, scale, table, own, dof, spread["skewness"])
    variance, skewness = recalled(recall, spread, scale != LOGIT)
    down, up = _reaches(table, recall["dof"], 0.0 if scale == LOGIT else skewness)
    error = math.sqrt(wander * variance)
    found["lower"] = min(found["lower"], stepped_far(scale, estimate, -down * error))
    found["upper"] = max(found["upper"], stepped_far(scale, estimate, up * error))
    found["std_error"] = max(found["std_error"], error)
    found["effective_n"] = size / max(inflation, min(recall["inflation"], size))
    spread["unreliable"] |= too_dependent(recall["inflation"], size)
    spread["unreliable"] |= scale in (LOG, ROOT) and math.sqrt(own) > estimate


@compiled
def _conclude(
    spreads: Structs,
    recalls: Structs,
    scale: int,
    tables: tuple[Floats, Ints],
    form: int,
    is_share: bool,
    min_n: int,
    out: Structs,
) -> None:
    spreads, recalls, tables, out = borrowed((spreads, recalls, tables, out))
    for row in range(len(out)):
        found, spread, table = out[row], spreads[row], tables[0][tables[1][row]]
        found["estimate"] = spread["estimate"]
        found["effective_n"] = spread["marginal"] / spread["calibrated"]
        if form == _CALIBRATED:
            variance = spread["calibrated"] * spread["noise"]
            _set_bounds(found, scale, table, variance, spread["dof"], spread["skewness"])
        elif form == _NORMAL:
            _set_bounds(found, scale, table, spread["plain"], math.inf, 0.0)
        found["own_width"] = found["upper"] - found["lower"]
        varies = spread["marginal"] > 0.0 and math.isfinite(found["estimate"] + found["own_width"])
        spread["unreliable"] |= recalls[row]["adrift"] > 0
        if varies and recalls[row]["inflation"]:
            _heed_past(found, spread, recalls[row], scale, table)
        elif is_share and not varies and found["estimate"] in (0.0, 1.0):
            inflation, varies = recalls[row]["inflation"], True
            bound_unanimous(found, spread["size"], inflation, math.exp(table[0]))
            spread["unreliable"] = too_dependent(inflation, spread["size"])
        judge_window(found, spread, min_n, varies)


@compiled
def _set_estimates(
    spreads: Structs, estimates: Floats, scale: int, dominance: float, least: float
) -> None:
    """`least` is the inflation that the statistic's own smoothing makes."""
    for row in range(len(spreads)):
        spread, estimate = spreads[row], estimates[row]
        spread["estimate"] = estimate
        if least:  # centring takes that many values' worth of `marginal`
            floor = least * spread["marginal"] / max(spread["size"] - least, least)
            spread["calibrated"] = max(spread["calibrated"], floor)
            spread["skewness"] = 0.0  # from so few effective values, it only makes widths erratic
            spread["unreliable"] |= spread["size"] < (_FEWEST_EFFECTIVE + 1.0) * least
        vague = scale in (LOG, ROOT) and math.sqrt(spread["calibrated"]) > _VAGUE * estimate
        spread["dominated"] = vague or dominated(spread, dominance)


@np.errstate(all="ignore")
def _uncertain(divisor: Statistic, windows: Floats) -> Flags:
    """Whether a few values make a divisor, or it may be zero. Of terms d, (Σd)² / Σd² make it.

    A fit passes through such values, so their residuals say nothing of its error.
    """
    found = measure(divisor, windows)
    size, squares = found["size"], found["estimate"] ** 2
    points = size / (1.0 + found["marginal"] / squares)
    few = points < np.minimum(_FEWEST_LEVERS, size / _FEWEST_LEVERS)
    may_vanish = (divisor.scale == "linear") & (found["calibrated"] > _VAGUE**2 * squares)
    return np.asarray(few | may_vanish)


def measure(statistic: Statistic, windows: Floats, chains: Floats = NO_CHAINS) -> Structs:
    """Each window's estimate and its `SPREAD`."""
    estimates, scale = values_at(statistic, windows), SCALES[statistic.scale].kind
    spreads = spreads_of(windows, statistic.basis, gradients_at(statistic, windows), chains)
    _set_estimates(spreads, estimates, scale, statistic.dominance, statistic.least_inflation)
    if statistic.divisor:
        spreads["dominated"] |= _uncertain(statistic.divisor, windows)
    return spreads


def intervals(
    recipe: Recipe, windows: Floats, chains: Floats, remember: Remember | None = None
) -> Structs:
    """Summarise windows. `chains` is (window, feature, chain), with no chains for `exact`."""
    statistic, out = recipe.statistic, np.empty(len(windows), INTERVAL)
    spreads = measure(statistic, windows, chains)
    form = _CALIBRATED if recipe.calibrated else _GIVEN if chains.shape[2] else _NORMAL
    if form == _GIVEN:
        with np.errstate(all="ignore"):
            draws = replicates(statistic, windows, chains)
            out["lower"], out["upper"], out["std_error"] = _percentiles(draws, recipe.level)
    tables = recipe.tables(spreads["size"])
    recalls, levels = np.zeros(len(out), RECALL), spreads
    if period := statistic.period:  # the distance from the cut has no jump there
        levels = spreads.copy()
        levels["estimate"] = np.minimum(spreads["estimate"], period - spreads["estimate"])
    if remember:
        recalls = remember(levels, spreads["calibrated"].copy())
    is_share, scale = recipe.calibrated and statistic.domain == (0.0, 1.0), SCALES[statistic.scale]
    _conclude(spreads, recalls, scale.kind, tables, form, is_share, recipe.min_n, out)
    return out
