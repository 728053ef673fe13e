"""Alert rules: a small state machine per series and rule, stepped by its summaries."""

import math
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.intervals import DEGENERATE, WARMING_UP
from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns, parse_window

RULES = ("width_above", "width_ratio_above", "above", "below", "change")
_WIDTH, _RATIO, _ABOVE, _BELOW, CHANGE_RULE = range(5)
_COUNT = 4  # of the rules that judge an interval, which are those in this file
QUIET, PENDING, FIRING = range(3)

ALERT = np.dtype(
    [
        ("phase", "<i8", _COUNT),
        ("since", "<i8", _COUNT),  # event time at which the condition began to hold
        ("judged", "<i8"),  # the series' total when it was last judged
        ("judged_at", "<i8"),  # its position then: event time for a time window, else the total
        ("filling_from", "<i8"),  # the position at which the window last began to fill
        ("log_baseline", "<f8"),
        ("baseline_windows", "<f8"),  # how much data the baseline has seen, in window lengths
        ("level", "<f8"),  # the estimate of late, outside surges
        ("former_level", "<f8"),  # the same, before the last surge
        ("away", "<f8"),  # window lengths since then, until the level is back
        ("read_at", "<i8"),  # event time of the last summary that had readings
        ("untold", "<i4"),  # a bit for each of RULES that fires, and has said so as history only
        ("changed", "<i2"),  # whether the change rule fires
        ("learnt", "<i2"),  # panes that the change rule holds
    ]
)

_MATURE_WINDOWS = 3.0 - 1e-9  # ten tenths add up to a little less than one
_DECAY_LENGTH = 3  # half-lives: such a window weighs as many values as one of 2 / ln 2 does
_NEAR = 2.0  # usual widths: a smaller shift of the level makes no surge on its way back
_RECALL = 10  # half-lives of the baseline, for which the way back is no new incident


class Rules(NamedTuple):
    thresholds: Floats  # by RULES; NaN turns a rule off
    hold: int
    hysteresis: float
    half_life: float
    timed: bool
    length: int  # of the window, in nanoseconds or values; 0 for `all`
    gap: int  # between summaries, after which a time window has to fill again
    counts_silence: bool = False  # as a rate does, whose window has news with no new value

    @classmethod
    def of(cls, settings: MonitorSettings) -> "Rules":
        alert, window = settings.alert, parse_window(settings.window)
        length = window.length or _DECAY_LENGTH * window.half_life
        return cls(
            np.array([getattr(alert, rule) for rule in RULES], dtype=np.float64),
            duration_ns(alert.for_),
            float(alert.hysteresis),
            float(alert.baseline),
            window.timed,
            length,
            length + (0 if window.step else settings.summary_pace),
        )

    @property
    def active(self) -> bool:
        return not np.isnan(self.thresholds).all()


def firing(alerts: Structs, *, untold: bool = False) -> Flags:
    """By series and rule. One that only history has told of is left out, unless `untold`."""
    found = np.column_stack([alerts["phase"] == FIRING, alerts["changed"] > 0])
    return found if untold else found & ~untold_rules(alerts)


def untold_rules(alerts: Structs) -> Flags:
    return np.asarray(alerts["untold"][:, None] >> np.arange(len(RULES)) & 1 > 0)


def readings_of(found: Structs, baselines: Floats) -> Floats:
    """What the rules on intervals compare with their thresholds, by summary and rule."""
    point = found["status"] == DEGENERATE
    lower, upper = (np.where(point, found["estimate"], found[side]) for side in ("lower", "upper"))
    width = np.where(point | (found["own_width"] == 0), upper - lower, found["own_width"])
    return np.column_stack([width, width / baselines, lower, upper])


def baseline_widths(alerts: Structs) -> Floats:
    """The usual width of each series, or NaN while it is being learnt."""
    mature = alerts["baseline_windows"] >= _MATURE_WINDOWS
    return np.where(mature, np.exp(alerts["log_baseline"]), np.nan)


@compiled
def _progress(rules: Rules, alert: Struct, total: int, time: int, size: float) -> float:
    """Move a series on to its next summary, and return the share of the window that is new.

    That is NaN while the window is filling: such a width says nothing of the usual one.
    """
    position, added = (time if rules.timed else total), total - alert["judged"]
    elapsed = position - alert["judged_at"]
    if not alert["judged"] or (rules.timed and elapsed > rules.gap):
        alert["filling_from"] = position
    alert["judged"], alert["judged_at"] = total, position
    if position - alert["filling_from"] < rules.length:
        return math.nan
    return float(min(elapsed / rules.length if rules.length else added / size, 1.0))


@compiled
def _learn_baseline(rules: Rules, alert: Struct, width: float, share: float, ratio: float) -> None:
    """A decaying mean of log width, in which a summary counts for its share of new data.

    A young mean moves fast, but not towards a surge, which it would otherwise swallow.
    """
    rate = -math.log(2) / rules.half_life
    gain = -math.expm1(rate * share)
    if not (ratio > rules.thresholds[_RATIO] or alert["phase"][_RATIO] == FIRING):
        alert["baseline_windows"] += share
        gain /= -math.expm1(rate * alert["baseline_windows"])
    alert["log_baseline"] += gain * (math.log(width) - alert["log_baseline"])


@compiled
def _follow_level(
    rules: Rules, alert: Struct, estimate: float, baseline: float, ratio: float, share: float
) -> bool:
    """Whether the ratio rule must stay as it is, so that one incident is one alert.

    A window is wide while it holds two levels, which it does at both ends of an incident. So the
    alert lasts until the level is back or has become usual, and the way back does not fire.
    """
    surges, away = ratio > rules.thresholds[_RATIO], estimate - alert["former_level"]
    if not surges:
        gain = share if alert["level"] else 1.0
        alert["level"] += gain * (estimate - alert["level"])
    if not alert["away"]:
        return False
    alert["away"] += share
    near = abs(away) <= _NEAR * baseline
    if near and not surges:
        alert["away"], alert["level"] = 0.0, estimate
    elif alert["away"] > _RECALL * rules.half_life:
        alert["away"] = 0.0
    if alert["phase"][_RATIO] == FIRING:
        return bool(0 < alert["away"] < rules.half_life)
    returning = near or away * (alert["level"] - estimate) > 0
    return bool(alert["away"] > 0 and returning)


@compiled
def _extent(interval: Struct) -> tuple[float, float, float, float]:
    """The bounds, the window's own width, and the width that hysteresis is a share of.

    The width is the window's own, so that what a series remembers neither fires nor delays a rule.
    A quantile's open bound is infinite, and leaves the width unknown.
    """
    lower, upper, estimate = interval["lower"], interval["upper"], interval["estimate"]
    if interval["status"] == DEGENERATE:  # as when every request is slow: a point, not nothing
        return estimate, estimate, estimate - estimate, 0.0
    width = interval["own_width"] or upper - lower
    if not math.isnan(upper - lower):
        return lower, upper, width, width
    near = abs((upper if math.isnan(lower) else lower) - estimate)
    lower, upper = (
        (-math.inf if math.isnan(lower) else lower),
        (math.inf if math.isnan(upper) else upper),
    )
    return lower, upper, width, 0.0 if math.isnan(near) else 2.0 * near


@compiled
def judge(
    rules: Rules, alerts: Structs, marks: Structs, found: Structs, times: Ints
) -> tuple[Ints, Floats, Floats]:
    """Step the rules through summaries, in order.

    Returns each one's change by rule (1 fires, -1 resolves), its reading by rule, and the baseline
    that it met. A window that is only draining, with no new value since it was last judged, has
    no readings. Without a reading, a firing alert stays as it is.
    """
    changes = np.zeros((len(marks), len(RULES)), np.int64)
    readings = np.full((len(marks), len(RULES)), np.nan)
    baselines = np.full(len(marks), np.nan)
    for row in range(len(marks)):
        alert, interval, reading = alerts[marks[row]["slot"]], found[row], readings[row]
        if alert["baseline_windows"] >= _MATURE_WINDOWS:
            baselines[row] = math.exp(alert["log_baseline"])
        lower, upper, width, breadth = _extent(interval)
        warming = interval["status"] == WARMING_UP
        draining, stays = marks[row]["total"] == alert["judged"] and not rules.counts_silence, False
        if not draining:
            share = _progress(rules, alert, marks[row]["total"], times[row], interval["size"])
            if not warming:
                alert["read_at"] = times[row]
                reading[_WIDTH], reading[_ABOVE], reading[_BELOW] = width, lower, upper
                if share >= 0:
                    reading[_RATIO] = ratio = width / baselines[row]
                    if rules.thresholds[_RATIO] > 0 and math.isfinite(interval["estimate"]):
                        stays = _follow_level(
                            rules, alert, interval["estimate"], baselines[row], ratio, share
                        )
                if share > 0 and width > 0:
                    _learn_baseline(rules, alert, width, share, reading[_RATIO])
        for rule in range(_COUNT):
            threshold = rules.thresholds[rule]
            excess = (threshold - reading[rule]) if rule == _BELOW else (reading[rule] - threshold)
            margin = rules.hysteresis * (breadth if rule >= _ABOVE else threshold)
            if rule == _RATIO and stays:
                excess = math.nan
            if alert["phase"][rule] == FIRING:
                if excess <= -margin or math.isnan(threshold):
                    alert["phase"][rule], changes[row, rule] = QUIET, -1
            elif excess > 0:
                if alert["phase"][rule] == QUIET:
                    alert["phase"][rule], alert["since"][rule] = PENDING, times[row]
                if times[row] - alert["since"][rule] >= rules.hold:
                    alert["phase"][rule], changes[row, rule] = FIRING, 1
                    if rule == _RATIO:
                        alert["former_level"], alert["away"] = alert["level"], 1e-9
            elif warming or not draining:
                alert["phase"][rule] = QUIET
    return changes, readings, baselines
