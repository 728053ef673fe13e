"""`change`: the level has moved by at least a given share from what is usual for its key.

At each step it takes four *looks*: the newest 1, 5 and 10 panes against the forecast at the level
of late, and the newest 10 against the long run. A look opens a *shift* if it misses by `change`, by
more than the key's `margin`, and by much of its own interval.

While a shift lasts, nothing but the season is learnt. It ends when the newest panes are back, or
when it has lasted long enough to be accepted. One in a direction that is not watched is followed in
silence, so that the way back from it is no alert.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts import forecast, margin
from streamboot.alerts.forecast import (
    CENTRE,
    DOWN,
    FLAT,
    FORECAST,
    LATELY,
    LONG_RUN,
    UP,
    Forecaster,
    Forecasts,
    farthest,
    place,
    reading_at,
)
from streamboot.alerts.margin import MARGIN
from streamboot.alerts.rule import ACCEPTED, BETWEEN, CLEAR, HOLDS, Context, Rule, register_rule
from streamboot.alerts.season import DAY, GROSS, apart
from streamboot.errors import SettingsError
from streamboot.jit import Ints, Struct, Structs, compiled
from streamboot.series import RECENT, SURE, WindowResults, traits_of
from streamboot.settings.units import SECOND, duration_ns

LEARNS_FOR = 30  # steps, which is also the memory of the level of late
PANE, FIVE, TEN, DRIFT = range(4)  # the looks, of which the first three are also the stretches
LENGTHS = (1, 5, 10, 10)
NONE, TOLD, SILENT = range(3)

_SHIFT = np.dtype(
    [
        ("kind", "<i2"),
        ("side", "<i2"),
        ("look", "<i2"),  # that opened it
        ("gross", "<i2"),  # whether it was then
        ("scores", "<f8", len(LENGTHS)),  # the highest of each look
        ("since", "<i8"),
        ("since_slot", "<i8"),
        ("age", "<f8"),  # in steps
        ("away", "<f8"),  # those in which it has not seemed over
        ("calm", "<f8"),  # 1 ends it
        ("level", "<f8"),  # this and the next two are decaying means
        ("long_run", "<f8"),
        ("miss", "<f8"),
    ]
)
STATE = np.dtype(
    [
        ("forecast", FORECAST),
        ("margins", MARGIN, len(LENGTHS)),
        ("shift", _SHIFT),
        ("seen", "<i8"),  # steps
        ("pane", "<i8"),  # the last that was judged
        ("time", "<i8"),
        ("empty", "<i2"),  # whether that window was
        ("seasoned", "<i2"),  # whether the DRIFT look has had a cycle to go by
        ("spoilt", "<i4"),  # how many of the newest ten panes belong to a shift that has ended
        ("spacing", "<f8"),  # the mean time between steps
        ("counts", "<f8", 2),  # the means of a pane's n and of its square
        ("gross", "<f8", 2),  # by side, a decaying count of gross misses that were no incident
        ("former", "<f8"),  # the last accepted shift, in places
        ("former_until", "<i8"),  # the time until which undoing that is no alert
    ]
)

_FEW_VALUES = 10  # give an interval so wide that only the key's past can judge them
_ENOUGH_VALUES = 30  # vouch for a level
# A look is scored in no less than a share of its own standard error. The share is larger for the
# rough interval of one pane, or one that lacks a bound.
_SHARE, _ROUGH_SHARE = 0.5, 0.75
_YOUTH = (20.0, 20.0, 20.0, 300.0)  # steps at which a look's spread is doubted by its own size
_WAKING = 3.0  # the same for the level of late, after a gap or a shift
_GROSS_SCORE, _GROSS_HABIT = 3.0, 3.0  # a gross miss needs this score, unless there are so many
_SURELY_GROSS = math.log(4.0)  # is enough for that where a good interval vouches for it
_COUNT_SCORE = 4.25  # a count passes this when its exact bound is clear, which takes a few events
_NEGLIGIBLE, _BACK = 0.05, 0.4  # shares of a change
_SURE_CALM, _CALM = 3, 5  # steps that end a shift, if the newest pane is surely back and if not
_BELIEVED = 4.0  # spreads, so that the onset of a shift moves the level little
_BRIEF = 5  # steps. A shift that is no longer may be a habit, but a longer one is never learnt.


class _Settings(NamedTuple):
    size: float  # the logarithm of 1 + `change`
    sides: tuple[bool, bool]  # whether UP and DOWN fire
    columns: Ints  # of `recent`, for each stretch; −1 if the window is too short to have it
    base: int  # the column that levels are learnt from
    base_length: int
    step: int  # of a time window, else 0
    budget: float  # nanoseconds for each false alarm of one look on one side
    accept_after: int
    accepts_gross: bool
    is_rate: bool
    is_count: bool  # a rate or a share, whose bounds are exact however few its values


@compiled
def _gather(rule: _Settings, recent: Structs, panes: Structs, stretches: Structs) -> None:
    """Fill in the stretches. One that the window lacks is the mean of the last `panes`."""
    for at in range(len(panes) - 1, -1, -1):
        panes[at] = panes[at - 1] if at else recent[0]
    for at in range(len(stretches)):
        if rule.columns[at] >= 0:
            stretches[at] = recent[rule.columns[at]]
            continue
        count = total = below = above = values = 0.0
        for pane in panes[: LENGTHS[at]]:
            if (pane["n"] or pane["upper"]) and not math.isnan(pane["estimate"]):
                count, total, values = count + 1.0, total + pane["estimate"], values + pane["n"]
                below = math.hypot(below, pane["estimate"] - pane["lower"])
                above = math.hypot(above, pane["upper"] - pane["estimate"])
        out, count = stretches[at], max(count, 1.0)
        out["n"], out["estimate"] = values, total / count
        out["lower"], out["upper"] = (total - below) / count, (total + above) / count


@compiled
def _pass_time(
    rule: _Settings, forecaster: Forecaster, state: Struct, pane: int, time: int, panes: Structs
) -> bool:
    """Move on to a pane. Returns whether those that were skipped held zeros."""
    skipped = max(pane - state["pane"] - 1, 0) if state["seen"] else 0
    zeros, learns = skipped > 0 and state["empty"] > 0, state["shift"]["kind"] == NONE
    if state["seen"]:
        elapsed = max(float(time) - float(state["time"]), 0.0)
        state["spacing"] += (elapsed - state["spacing"]) / min(state["seen"], 10_000)
    if skipped:
        for old in panes:
            old["n"] = old["upper"] = 0.0
    if zeros and learns:
        forecast.learn_zeros(forecaster, state["forecast"], skipped, _pace(rule, state))
    elif skipped > LEARNS_FOR and learns:  # the level of late is no longer known
        state["forecast"]["awake"] = 1.0
    state["seen"] += 1 + skipped * zeros
    state["pane"], state["time"], state["spoilt"] = pane, time, max(state["spoilt"] - 1, 0)
    return bool(zeros)


@compiled
def _pace(rule: _Settings, state: Struct) -> float:
    return float(rule.step or max(state["spacing"], 1e-3 * SECOND))


@compiled
def _weight(rule: _Settings, state: Struct, stretch: Struct, length: int) -> float:
    """A stretch with fewer values than is usual, as out of hours, says less."""
    mean, square = state["counts"]
    if rule.is_rate or not square:
        return 1.0
    return float(min(max(stretch["n"], 1.0) * mean / (square * length), 1.0))


@compiled
def _reach(rule: _Settings, state: Struct, stretch: Struct, side: int) -> float:
    """From a stretch's estimate to its bound on one side, or 0 if it has too few values."""
    if stretch["n"] < _FEW_VALUES and not rule.is_count:
        return 0.0
    bound, model = stretch["upper"] if side == UP else stretch["lower"], state["forecast"]
    return abs(place(model, bound) - place(model, stretch["estimate"]))


@compiled
def _halfway(stretch: Struct, side: int) -> float:
    """To its bound on one side, which is two standard errors."""
    return float(stretch["estimate"] + (stretch["upper"] if side == UP else stretch["lower"])) / 2.0


@compiled
def _spread(rule: _Settings, state: Struct, stretches: Structs, look: int) -> float:
    weight = _weight(rule, state, stretches[min(look, TEN)], LENGTHS[look])
    return max(state["margins"][look]["spread"] / math.sqrt(weight), _NEGLIGIBLE * rule.size)


@compiled
def _is_rare(
    rule: _Settings,
    state: Struct,
    stretches: Structs,
    look: int,
    side: int,
    miss: float,
    error: float,
    gross: bool,
) -> bool:
    """Whether a miss is beyond both the key's past misses and its own `error`."""
    own, spread = state["margins"][look], _spread(rule, state, stretches, look)
    threshold = _GROSS_SCORE
    if not (gross and state["gross"][side] < _GROSS_HABIT):
        wary = stretches[min(look, TEN)]["n"] < _ENOUGH_VALUES and not rule.is_count
        looks = rule.budget / (_pace(rule, state) * LENGTHS[look])
        threshold = margin.threshold(own, side, looks, wary)
        waking = 0.0 if look == DRIFT else _WAKING / max(state["forecast"]["awake"], 1.0)
        youth = _YOUTH[look] / own["steps"]
        spread, error = spread * (1.0 + youth + waking), error * (1.0 + youth * (not rule.is_count))
    return bool(miss > max(threshold, _COUNT_SCORE * rule.is_count) * max(error, spread))


@compiled
def _open(state: Struct, look: int, side: int, miss: float, score: float, gross: bool) -> None:
    model, shift = state["forecast"], state["shift"]
    shift["kind"], shift["side"], shift["look"], shift["gross"] = SILENT, side, look, gross
    shift["since"], shift["since_slot"] = state["time"], model["slot"]["number"]
    shift["age"] = shift["away"] = shift["calm"] = shift["miss"] = shift["scores"][:] = 0.0
    shift["scores"][look] = score
    if look in (FIVE, TEN):  # the level of late has been learning from its older panes
        learnt = min(miss, _BELIEVED * state["margins"][PANE]["spread"])
        moved = (1 - 2 * side) * learnt * (LENGTHS[look] - 1) / LEARNS_FOR
        model["levels"][LATELY] = reading_at(model, place(model, model["levels"][LATELY]) - moved)


@compiled
def _watch(rule: _Settings, state: Struct, outlook: Struct, stretches: Structs) -> None:
    """Take every look, and open a shift if one shows it."""
    model, shift, scores, gross = state["forecast"], state["shift"], np.zeros((4, 2)), np.zeros(2)
    for look in range(len(LENGTHS)):
        at, basis = min(look, TEN), LONG_RUN if look == DRIFT else LATELY
        stretch = stretches[at]
        for side in (UP, DOWN):
            sign, edge = 1 - 2 * side, farthest(outlook, basis, at, side)
            miss = sign * (place(model, stretch["estimate"]) - edge)
            if not miss > 0.0 or LENGTHS[look] + state["spoilt"] > LENGTHS[TEN]:
                continue
            rough = look == PANE or math.isinf(stretch["upper"] - stretch["lower"])
            share = 1.0 if rule.is_count else _ROUGH_SHARE if rough else _SHARE
            error = share * _reach(rule, state, stretch, 1 - side) / SURE
            score = scores[look, side] = miss / max(error, _spread(rule, state, stretches, look))
            size = apart(stretch["estimate"], reading_at(model, edge))
            vouched = not (rough or rule.is_count) and stretch["n"] >= _ENOUGH_VALUES
            is_gross = size > (_SURELY_GROSS if vouched else GROSS)
            if is_gross:
                gross[side] = _weight(rule, state, stretch, LENGTHS[look])
            if shift["kind"] != NONE and side == shift["side"]:
                shift["scores"][look] = max(shift["scores"][look], score)
            elif (
                (shift["kind"] == NONE or (shift["kind"] == SILENT and rule.sides[side]))
                and size >= rule.size
                and state["seen"] > LEARNS_FOR
                and state["margins"][look]["steps"] > 0.0
                and _is_rare(rule, state, stretches, look, side, miss, error, is_gross)
            ):
                _open(state, look, side, miss, score, is_gross)
                return
    if shift["kind"] == NONE:
        fading = math.exp(-2.0 * _pace(rule, state) / rule.budget)
        for side in (UP, DOWN):
            state["gross"][side] = fading * state["gross"][side] + gross[side]
            for look in range(len(LENGTHS)):
                margin.note_score(state["margins"][look], side, scores[look, side])


@compiled
def _learn(
    rule: _Settings, forecaster: Forecaster, state: Struct, base: Struct, stretches: Structs
) -> None:
    model, outlook, pace = state["forecast"], forecaster.outlook[0], _pace(rule, state)
    memory, least = forecast.a_week(pace), _NEGLIGIBLE * rule.size
    for look in range(len(LENGTHS)):
        stretch = stretches[min(look, TEN)]
        if model["steps"] and LENGTHS[look] + state["spoilt"] <= LENGTHS[TEN]:
            own, seen = state["margins"][look], place(model, stretch["estimate"])
            weight = _weight(rule, state, stretch, LENGTHS[look])
            expected = forecast.nearest(outlook, LONG_RUN if look == DRIFT else LATELY, seen)
            miss = abs(seen - expected) * math.sqrt(weight)
            margin.learn_miss(own, miss, weight, least, memory, rule.budget / pace)
    if rule.base_length + state["spoilt"] > LENGTHS[TEN]:
        return
    limit = _BELIEVED * state["margins"][PANE]["spread"] + (rule.size if rule.is_count else least)
    error = (base["upper"] - base["estimate"]) / SURE
    bounds = limit, error if rule.is_count and error < math.inf else 0.0
    weight = _weight(rule, state, base, rule.base_length)
    forecast.learn(forecaster, model, base["estimate"], weight, pace, bounds)
    _learn_count(rule, state, stretches[PANE]["n"], 1.0 / min(state["seen"], memory))


@compiled
def _learn_count(rule: _Settings, state: Struct, count: float, gain: float) -> None:
    """Weights go by the usual count, so when that grows, the thin steps of the past weigh less."""
    counts, model = state["counts"], state["forecast"]
    before = counts[1] / counts[0] if counts[0] else 0.0
    counts[0] += gain * (count - counts[0])
    counts[1] += gain * (count * count - counts[1])
    if before and not rule.is_rate:
        factor = before * counts[0] / counts[1]
        model["steps"], model["awake"] = factor * model["steps"], factor * model["awake"]
        for look in range(len(LENGTHS)):
            state["margins"][look]["steps"] *= factor


@compiled
def _is_return(rule: _Settings, state: Struct, level: float, expected: float) -> bool:
    """Whether a shift goes no farther than to undo the last one that was accepted."""
    sign, model = 1 - 2 * state["shift"]["side"], state["forecast"]
    if state["time"] > state["former_until"] or sign * state["former"] >= 0.0:
        return False
    former = reading_at(model, expected - state["former"])
    return bool(sign * (level - former) <= 0.0 or apart(level, former) < rule.size)


@compiled
def _measure(state: Struct, stretch: Struct, usual: float, verdict: Struct) -> None:
    """How bad a shift is, as a ratio, and at the least."""
    side, level = state["shift"]["side"], stretch["estimate"]
    sure = _halfway(stretch, 1 - side)
    if stretch["n"] < _FEW_VALUES and math.isinf(sure):
        sure = level * (0.75 if side == UP else 1.5)
    sign, floor = 1 - 2 * side, 1e-3 * state["forecast"]["scale"]  # a rise from zero can grow too
    size = 1.0 + sign * (level - usual) / max(min(abs(level), abs(usual)), floor)
    sure_size = 1.0 + sign * (sure - usual) / max(min(abs(sure), abs(usual)), floor)
    verdict["size"] = np.fmax(verdict["size"], size)
    verdict["sure_size"] = np.fmax(verdict["sure_size"], sure_size)


@compiled
def _is_back(rule: _Settings, stretch: Struct, usual: float, sign: int) -> bool:
    level = stretch["estimate"]
    return bool(sign * (level - usual) <= 0.0 or apart(level, usual) <= _BACK * rule.size)


@compiled
def _calm(rule: _Settings, state: Struct, stretches: Structs, expected: float) -> float:
    """A step's part in ending a shift. That takes fewer if the newest pane is surely back."""
    shift, newest, model = state["shift"], stretches[PANE], state["forecast"]
    if not shift["age"]:
        return 0.0
    side, spread = shift["side"], _spread(rule, state, stretches, PANE)
    sign, usual = 1 - 2 * side, reading_at(model, expected)
    miss = sign * (place(model, newest["estimate"]) - expected)
    most = miss + SURE * spread
    if _reach(rule, state, newest, side):
        most = max(most, sign * (place(model, _halfway(newest, side)) - expected))
    if most < shift["miss"] and (miss < 2.0 * spread or _is_back(rule, newest, usual, sign)):
        return 1.0 / _SURE_CALM
    return 1.0 / _CALM if _is_back(rule, stretches[FIVE], usual, sign) else 0.0


@compiled
def _end(forecaster: Forecaster, key: int, state: Struct) -> None:
    """The level is back. If the shift was brief, it may be one of the key's habits."""
    model, shift = state["forecast"], state["shift"]
    if shift["away"] <= _BRIEF:
        for look in range(len(LENGTHS)):
            margin.note_score(state["margins"][look], shift["side"], shift["scores"][look])
        state["gross"][shift["side"]] += shift["gross"]
    forecast.dismiss(forecaster, key, model, shift["since_slot"])
    model["awake"] = min(model["awake"], LENGTHS[FIVE])  # it may not be just as it was
    state["spoilt"] = LENGTHS[TEN] - _SURE_CALM


@compiled
def _accepts(
    rule: _Settings, forecaster: Forecaster, key: int, state: Struct, returns: bool
) -> bool:
    """Make the level usual if it has lasted, or if it only `returns` to what was usual before."""
    model, shift = state["forecast"], state["shift"]
    old, new = shift["long_run"], shift["level"]
    gross = shift["kind"] == TOLD and apart(new, old) > GROSS
    lasted = state["time"] - shift["since"] >= rule.accept_after
    returned = returns and shift["kind"] == SILENT and shift["age"] >= LEARNS_FOR
    if not (returned or (lasted and (rule.accepts_gross or not gross))):
        return False
    state["former"] = place(model, new) - place(model, old)
    state["former_until"] = state["time"] + 7 * DAY * (not returned)
    forecast.accept(forecaster, key, model, shift["since_slot"], old, new)
    return True


@compiled
def _follow(
    rule: _Settings,
    forecaster: Forecaster,
    key: int,
    state: Struct,
    base: Struct,
    stretches: Structs,
    verdict: Struct,
) -> int:
    """The signal of a step in a shift."""
    model, shift, outlook = state["forecast"], state["shift"], forecaster.outlook[0]
    side, basis = shift["side"], LONG_RUN if shift["look"] == DRIFT else LATELY
    sign, expected = 1 - 2 * side, farthest(outlook, basis, CENTRE, side)
    young, newest = shift["age"] < LENGTHS[FIVE], stretches[PANE]["estimate"]
    level = stretches[min(shift["look"], TEN) if young else FIVE]["estimate"]
    # At first a longer stretch still holds panes from before the shift.
    verdict["to_level"] = newest if young and sign * (newest - level) > 0.0 else level
    for stretch in stretches[:TEN]:
        _measure(state, stretch, reading_at(model, expected), verdict)
    returns = _is_return(rule, state, level, expected)
    if rule.sides[side] and not returns:
        shift["kind"] = TOLD

    calm = _calm(rule, state, stretches, expected)
    shift["age"], shift["calm"] = shift["age"] + 1.0, shift["calm"] + calm if calm else 0.0
    if not calm:
        shift["away"] += sign * (place(model, newest) - expected) > _BACK * shift["miss"]
        miss = sign * (place(model, level) - expected)
        shift["miss"] += (miss - shift["miss"]) / min(shift["age"], LEARNS_FOR)
    gain = 1.0 / min(shift["age"], LENGTHS[TEN])
    shift["level"] += gain * (base["estimate"] - shift["level"])
    shift["long_run"] += gain * (forecast.usual(model, outlook, LONG_RUN) - shift["long_run"])

    if shift["calm"] > 0.999:
        _end(forecaster, key, state)
        verdict["to_level"] = newest
        return CLEAR
    if _accepts(rule, forecaster, key, state, returns):
        return ACCEPTED
    return BETWEEN if calm else HOLDS


@compiled
def _judge(
    rule: _Settings,
    forecaster: Forecaster,
    columns: tuple[Structs, Structs],
    windows: tuple[Structs, Structs, Ints, Ints],
    stretches: Structs,
    out: Structs,
) -> None:
    (states, all_panes), (marks, recent, times, numbers) = columns, windows
    outlook = forecaster.outlook[0]
    for row in range(len(out)):
        key, verdict, base = marks[row]["slot"], out[row], recent[row, rule.base]
        state, panes = states[key], all_panes[key]
        model, shift = state["forecast"], state["shift"]
        if not math.isfinite(base["estimate"] + recent[row, 0]["estimate"]):
            continue

        # 1. Take in the newest pane.
        zeros = _pass_time(rule, forecaster, state, marks[row]["pane"], times[row], panes)
        state["empty"] = rule.is_rate and not recent[row, -1]["n"]
        _gather(rule, recent[row], panes, stretches)
        weight = 1.0 if rule.is_rate else base["n"]
        forecast.observe(forecaster, key, model, numbers[row], base["estimate"], weight, zeros)

        # 2. Work out what was to be expected of it.
        before = numbers[row] if shift["kind"] == NONE else shift["since_slot"]
        forecast.look_ahead(forecaster, key, model, before)
        if outlook["cycle"] != FLAT and not state["seasoned"]:  # its misses so far were the cycle
            state["seasoned"], drift = True, state["margins"][DRIFT]
            drift["steps"], drift["peaks"][:], drift["open"][:] = 0.0, 0.0, 0.0

        # 3. Look for a shift. Follow one, or else learn.
        _watch(rule, state, outlook, stretches)
        if shift["kind"] != NONE and not shift["age"]:
            forecast.look_ahead(forecaster, key, model, shift["since_slot"])
        drifts = shift["kind"] != NONE and shift["look"] == DRIFT
        usual, signal = forecast.usual(model, outlook, LONG_RUN if drifts else LATELY), CLEAR
        if shift["kind"] == NONE:
            _learn(rule, forecaster, state, base, stretches)
        else:
            signal = _follow(rule, forecaster, key, state, base, stretches, verdict)
            told = shift["kind"] == TOLD
            shift["kind"] = NONE if signal in (CLEAR, ACCEPTED) else shift["kind"]
            signal = signal if told else CLEAR

        # 4. Give the verdict.
        usual = usual if state["seen"] > LEARNS_FOR else math.nan
        verdict["signal"], verdict["learnt"] = signal, min(state["seen"], LEARNS_FOR)
        verdict["usual"] = verdict["from_level"] = usual
        verdict["direction"] = 1 - 2 * shift["side"]
        if abs(usual) > 1e-3 * model["scale"]:
            verdict["value"] = (verdict["to_level"] - usual) / abs(usual)


@register_rule
class Change(Rule):
    name, needs_recent, learns_for, looks_back = "change", True, LEARNS_FOR, LENGTHS[TEN]

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        alert, calendar, monitor = context.alert, context.calendar, context.monitor
        if (statistic := traits_of(monitor).statistic).period:
            raise SettingsError(
                "alert change: an angle has no share to change by; use a width rule"
            )
        own, step = calendar.stretches, calendar.window.step * calendar.window.timed
        spans = [length * step for length in LENGTHS[:DRIFT]]
        self.forecasts = Forecasts(context, float(LEARNS_FOR), spans)
        longest = [sum(panes <= length for panes in own) - 1 for length in LENGTHS[:DRIFT]]
        columns = [at if 2 * own[at] > n else -1 for at, n in zip(longest, LENGTHS, strict=False)]
        # Levels are learnt from five minutes at a time, as a pane may be too few for a quantile.
        base = max(sum(panes * step <= 300 * SECOND for panes in own) - 1, 0)
        is_share = statistic.domain == (0.0, 1.0) and not monitor.measure
        sides = alert.direction != "down", alert.direction != "up"
        self.settings = _Settings(
            size=math.log1p(context.threshold),
            sides=sides,
            columns=np.array(columns),
            base=base,
            base_length=own[base],
            step=step,
            # A stretch is taken at every step, which is about twice in each of its lengths.
            budget=2.0 * duration_ns(alert.false_alarm_every) * len(LENGTHS) * sum(sides),
            accept_after=alert.accepted_after,
            accepts_gross=alert.accept_after is not None,
            is_rate=context.counts_silence,
            is_count=context.counts_silence or is_share,
        )
        self.state = context.declare("watch", STATE)
        kept = LENGTHS[TEN] * (min(columns) < 0)
        self._panes = context.declare("last panes", RECENT, (kept,), "head" if kept else "memory")

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        states = self.state.rows
        forecaster, numbers = self.forecasts.prepare(states["forecast"], windows.slots, times)
        columns, seen = (states, self._panes.rows), (windows.marks, windows.recent)
        stretches = np.empty(DRIFT, RECENT)
        _judge(self.settings, forecaster, columns, (*seen, times, numbers), stretches, verdicts)
