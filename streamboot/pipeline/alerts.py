"""Alert rules: a small state machine per series and rule, stepped by its summaries."""

import math
from typing import NamedTuple

import numpy as np

from streamboot.arrays import Floats, Ints, Struct, Structs, compiled
from streamboot.bootstrap.intervals import DEGENERATE, WARMING_UP
from streamboot.settings.monitor import AlertSettings
from streamboot.settings.units import duration_ns

RULES = ("width_above", "width_ratio_above", "above", "below")
_WIDTH, _RATIO, _ABOVE, _BELOW = range(4)
QUIET, PENDING, FIRING = range(3)

ALERT = np.dtype(
    [
        ("phase", "<i8", len(RULES)),
        ("since", "<i8", len(RULES)),  # event time at which the condition began to hold
        ("judged", "<i8"),  # the series' total when it was last judged
        ("log_baseline", "<f8"),
        ("baseline_windows", "<f8"),  # how much data the baseline has seen, in window lengths
    ]
)

_MATURE_WINDOWS = 3.0


class Rules(NamedTuple):
    thresholds: Floats  # by RULES; NaN turns a rule off
    hold: int
    hysteresis: float
    half_life: float

    @classmethod
    def of(cls, settings: AlertSettings) -> "Rules":
        thresholds = np.array([getattr(settings, rule) for rule in RULES], dtype=np.float64)
        hold = duration_ns(settings.for_)
        return cls(thresholds, hold, float(settings.hysteresis), float(settings.baseline))

    @property
    def active(self) -> bool:
        return not np.isnan(self.thresholds).all()


@compiled
def _learn_baseline(alert: Struct, width: float, fresh: float, half_life: float) -> None:
    """A decaying mean of log width, in which a summary counts for its share of new data."""
    alert["baseline_windows"] += fresh
    gain = math.expm1(-math.log(2) * fresh / half_life)
    gain /= math.expm1(-math.log(2) * alert["baseline_windows"] / half_life)
    alert["log_baseline"] += gain * (math.log(width) - alert["log_baseline"])


@compiled
def judge(
    rules: Rules, alerts: Structs, marks: Structs, found: Structs, times: Ints
) -> tuple[Ints, Floats]:
    """Step the rules. Returns each summary's change by rule (1 fires, -1 resolves) and its reading.

    A window that is only draining, with no new value since it was last judged, changes nothing.
    """
    changes = np.zeros((len(marks), len(RULES)), np.int64)
    readings = np.full((len(marks), len(RULES)), np.nan)
    for row in range(len(marks)):
        alert, interval, reading = alerts[marks[row]["slot"]], found[row], readings[row]
        fresh = (marks[row]["total"] - alert["judged"]) / interval["size"]
        alert["judged"] = marks[row]["total"]
        lower, upper = interval["lower"], interval["upper"]
        if interval["status"] == DEGENERATE:  # as when every request is slow: a point, not nothing
            lower = upper = interval["estimate"]
        width = upper - lower
        if fresh > 0 and interval["status"] != WARMING_UP:
            reading[_WIDTH], reading[_ABOVE], reading[_BELOW] = width, lower, upper
            if alert["baseline_windows"] >= _MATURE_WINDOWS:
                reading[_RATIO] = width / math.exp(alert["log_baseline"])
            if width > 0:
                _learn_baseline(alert, width, min(fresh, 1.0), rules.half_life)
        for rule in range(len(RULES)):
            threshold = rules.thresholds[rule]
            excess = (threshold - reading[rule]) if rule == _BELOW else (reading[rule] - threshold)
            margin = rules.hysteresis * (width if rule >= _ABOVE else threshold)
            if alert["phase"][rule] == FIRING:
                if excess <= -margin or math.isnan(threshold):
                    alert["phase"][rule], changes[row, rule] = QUIET, -1
            elif excess > 0:
                if alert["phase"][rule] == QUIET:
                    alert["phase"][rule], alert["since"][rule] = PENDING, times[row]
                if times[row] - alert["since"][rule] >= rules.hold:
                    alert["phase"][rule], changes[row, rule] = FIRING, 1
            else:
                alert["phase"][rule] = QUIET
    return changes, readings
