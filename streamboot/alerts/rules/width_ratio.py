"""`width_ratio_above`: the interval is much wider than is usual for its key.

The width is forecast, and its misses are judged, as `change` does for a level. Its steps are window
lengths, of which each window is some share.

A window is wide while it holds two levels, which it does at both ends of an incident and not in
between. So a *surge* that began with a shift of the level lasts until that level is back.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts import forecast, margin
from streamboot.alerts.forecast import FORECAST, LATELY, LONG_RUN, UP, Forecaster, Forecasts, place
from streamboot.alerts.margin import MARGIN, OUTLIER
from streamboot.alerts.rule import (
    ACCEPTED,
    BETWEEN,
    CLEAR,
    HOLDS,
    Context,
    Rule,
    extent,
    register_rule,
)
from streamboot.alerts.rules.width import FILLING, SURE_SHARE, Span, progress
from streamboot.alerts.season import DAY, GROSS, apart
from streamboot.bootstrap.intervals import WARMING_UP
from streamboot.jit import Ints, Struct, Structs, compiled
from streamboot.series import WindowResults, traits_of
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.table import Rows

STATE = np.dtype(
    [
        ("forecast", FORECAST),
        ("margin", MARGIN),
        ("filling", FILLING),
        ("level", "<f8"),  # a decaying mean of recent estimates, outside surges
        ("lasting", "<f8"),  # the same, over a long time
        ("former", "<f8"),  # the level before the last surge
        ("recall", "<f8"),  # window lengths left in which a return to `former` does not alert
        ("age", "<f8"),  # of the open surge, in window lengths; 0 if there is none
        ("since", "<i8"),
        ("since_slot", "<i8"),
        ("shift", "<f8"),  # the farthest that its level has been from `former`, if surely away
        ("width", "<f8"),  # a decaying mean over the open surge
        ("score", "<f8"),  # at which it opened
    ]
)

MATURE = 3.0 - 1e-9  # window lengths; ten tenths add up to a little less than one
_NEAR = 2.0  # usual widths: a smaller shift of the level makes no surge on its way back
_ONSET = 1.35  # window lengths, until which it cannot be told whether the level has shifted
_LASTING = 100.0  # window lengths
_NEGLIGIBLE = 0.01  # of a width


class _Settings(NamedTuple):
    threshold: float
    hysteresis: float
    span: Span
    pace: float  # the time that a window lasts
    looks: float  # window lengths for each false alarm
    wary: bool
    accept_after: int
    accepts_gross: bool
    period: float  # of a statistic that goes round, as an angle does; else 0


@compiled
def _follow(
    rule: _Settings, state: Struct, usual: float, width: float, estimate: float, share: float
) -> int:
    """The signal of a window in a surge."""
    state["age"] += share
    state["width"] += share * (width - state["width"]) if width < math.inf else 0.0
    away = abs(estimate - state["former"])
    if away > usual and (state["shift"] or (state["age"] <= 2.0 and away > width)):
        state["shift"] = max(state["shift"], away)
    shifted = state["shift"] > 0.0 and away > max(usual / 2.0, state["shift"] / 4.0)
    # The sudden end of a slow drift is a surge too, but it leaves nothing to wait for.
    shifted &= abs(estimate - state["lasting"]) > abs(state["former"] - state["lasting"]) / 2.0
    if shifted or width > rule.threshold * usual:
        return HOLDS
    calm = width <= (1.0 - rule.hysteresis) * rule.threshold * usual
    return CLEAR if calm and state["age"] > _ONSET else BETWEEN


@compiled
def _learn(
    rule: _Settings,
    forecaster: Forecaster,
    state: Struct,
    width: float,
    estimate: float,
    share: float,
) -> None:
    model, own = state["forecast"], state["margin"]
    state["level"] += (share if model["steps"] else 1.0) * (estimate - state["level"])
    gain = share / min(model["steps"] + share, _LASTING)
    state["lasting"] += gain * (estimate - state["lasting"])
    if width < math.inf:
        seen = place(model, width)
        miss = abs(seen - forecast.nearest(forecaster.outlook[0], LATELY, seen))
        margin.learn_miss(own, miss, share, _NEGLIGIBLE, forecast.a_week(rule.pace), rule.looks)
        limit = OUTLIER * own["spread"] + math.log(rule.threshold)
        limit = limit if model["steps"] >= MATURE else math.inf
        forecast.learn(forecaster, model, width, share, rule.pace, (limit, 0.0))


@compiled
def _opens(rule: _Settings, state: Struct, width: float, usual: float) -> bool:
    model, own = state["forecast"], state["margin"]
    miss = place(model, width) - place(model, usual)
    state["score"] = miss / max(own["spread"], _NEGLIGIBLE)
    gross = apart(width, usual) > GROSS + math.log(2.0) * rule.wary
    rare = gross or state["score"] > margin.threshold(own, UP, rule.looks, rule.wary)
    return bool(rare and width > rule.threshold * usual)


@compiled
def _is_return(state: Struct, usual: float, estimate: float, share: float) -> bool:
    """Whether the level is on its way back from the last surge, or has just arrived."""
    state["recall"], away = max(state["recall"] - share, 0.0), estimate - state["former"]
    near = abs(away) <= _NEAR * usual
    if near and state["recall"] > 1.0:
        state["recall"], state["level"], state["lasting"] = 1.0, estimate, estimate
    return bool(state["recall"] > 0.0 and (near or away * (state["level"] - estimate) > 0.0))


@compiled
def _has_lasted(rule: _Settings, state: Struct, usual: float, estimate: float, time: int) -> bool:
    """Whether a surge is to be accepted. Without event times, each window stands for `pace`."""
    lasted = float(time - state["since"]) or state["age"] * rule.pace
    gross = state["shift"] > 0.0 and not rule.period and apart(estimate, state["former"]) > GROSS
    gross |= state["width"] > math.exp(GROSS) * usual
    return bool(lasted >= rule.accept_after and (rule.accepts_gross or not gross))


@compiled
def _judge(
    rule: _Settings,
    forecaster: Forecaster,
    states: Structs,
    windows: tuple[Structs, Structs, Ints, Ints],
    out: Structs,
) -> None:
    (marks, intervals, times, numbers), outlook = windows, forecaster.outlook[0]
    for row in range(len(out)):
        key, verdict, interval, time = marks[row]["slot"], out[row], intervals[row], times[row]
        state, width, estimate = states[key], extent(interval)[2], interval["estimate"]
        model = state["forecast"]
        if rule.period:  # the turn nearest to the level, so that 1 is two degrees from 359
            estimate -= rule.period * np.rint((estimate - state["level"]) / rule.period)
        share = progress(rule.span, state["filling"], marks[row]["total"], time, interval)
        sound = share > 0.0 and interval["status"] != WARMING_UP and not math.isnan(estimate)
        verdict["signal"] = BETWEEN
        if sound and width < math.inf:
            forecast.observe(forecaster, key, model, numbers[row], width, share, False)
        elif not model["steps"]:
            continue
        before = state["since_slot"] if state["age"] else numbers[row]
        forecast.look_ahead(forecaster, key, model, before)
        usual = max(forecast.reading_at(model, forecast.farthest(outlook, LATELY, 0, UP)), 0.0)
        usual = verdict["usual"] = usual if model["steps"] >= MATURE else math.nan
        if not sound:
            continue
        verdict["value"] = verdict["size"] = width / usual if usual else math.inf if width else 0.0
        verdict["sure_size"] = SURE_SHARE * verdict["size"]
        if not state["age"]:
            returning = _is_return(state, usual, estimate, share)
            opens, verdict["signal"] = _opens(rule, state, width, usual), CLEAR
            if not opens:
                margin.note_score(state["margin"], UP, state["score"] if usual >= 0.0 else 0.0)
                _learn(rule, forecaster, state, width, estimate, share)
            if returning or not opens:
                continue
            state["former"], state["shift"], state["age"] = state["level"], 0.0, 1e-9
            state["since"], state["since_slot"], state["recall"] = time, numbers[row], 0.0
            state["width"] = width if width < math.inf else usual
        if 0.0 < state["shift"] >= abs(estimate - state["former"]):
            verdict["sure_size"] = 0.0  # recovery widens the interval too, but must not escalate
        verdict["signal"] = _follow(rule, state, usual, width, estimate, share)
        if verdict["signal"] != CLEAR and _has_lasted(rule, state, usual, estimate, time):
            verdict["signal"], state["lasting"] = ACCEPTED, estimate
            state["recall"] = 7 * DAY / rule.pace
            old = forecast.usual(model, outlook, LONG_RUN)
            forecast.accept(forecaster, key, model, state["since_slot"], old, state["width"])
        elif verdict["signal"] == CLEAR and not state["shift"] and state["age"] < 2.0 * _ONSET:
            margin.note_score(state["margin"], UP, state["score"])  # a spike may be a habit
        if verdict["signal"] in (CLEAR, ACCEPTED):  # the last of its values may surge as they go
            state["age"], state["level"], state["recall"] = 0.0, estimate, max(state["recall"], 1.0)


@register_rule
class WidthRatioAbove(Rule):
    name, learns_for = "width_ratio_above", math.ceil(MATURE)  # of a tumbling window

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        alert, span = context.alert, Span.of(context)
        pace = float(span.length if span.timed else 0) or 600.0 * SECOND
        self.settles_in = context.calendar.window.panes + 1  # it widens until the window is full
        self.forecasts = Forecasts(context, max(alert.baseline / math.log(2.0), 1.0), [0])
        self._settings = _Settings(
            threshold=context.threshold,
            hysteresis=float(alert.hysteresis),
            span=span,
            pace=pace,
            looks=duration_ns(alert.widest_in or alert.false_alarm_every) / pace,
            wary=alert.widest_in is not None,
            accept_after=alert.accepted_after,
            accepts_gross=alert.accept_after is not None,
            period=traits_of(context.monitor).statistic.period,
        )
        self.state = context.declare("watch", STATE)

    def learning(self, rows: Rows, latest: Structs) -> Ints:
        lengths = MATURE - rows(self.state)["forecast"]["steps"]
        return np.asarray(np.ceil(lengths * self.context.calendar.window.panes), np.int64)

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        forecaster, numbers = self.forecasts.prepare(
            self.state.rows["forecast"], windows.slots, times
        )
        seen = windows.marks, windows.intervals, times, numbers
        _judge(self._settings, forecaster, self.state.rows, seen, verdicts)
