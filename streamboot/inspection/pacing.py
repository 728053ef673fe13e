"""A statistic, a window and a rule that suit a kind of quantity and its pace."""

import numpy as np

from streamboot.alerts.rules.change import LEARNS_FOR
from streamboot.ingest.batches import Events
from streamboot.inspection.draft import LATENCY, PRICE, STATE, TRADES, Draft, Kind
from streamboot.inspection.survey import steps_within
from streamboot.jit import Ints
from streamboot.library.times import spelt
from streamboot.reports import EDGE, SERIES
from streamboot.settings.units import SECOND, duration_ns, parse_window

_STEPS = "10s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 7d"
_LENGTHS = "2m 5m 10m 20m 30m 1h 2h 3h 6h 12h 1d 2d 3d 7d 14d 30d 60d 91d 182d 364d 728d"
_MINUTE, _HOUR, _WEEK = map(duration_ns, ("1m", "1h", "1w"))
_FEWEST_STEPS, _MOST_STEPS = 10, 120  # in a window; the change rule reads the newest ten
_QUANTILES = {"p99": 2500, "p95": 500, "p50": 0}  # each with 25 values beyond it
_WITHOUT_TIMES = {"volatility": "stddev", "robust_volatility": "stddev", "rate": "mean"}
_MOST_BACKFILLED = 100_000_000  # events


def _at_least(nanoseconds: float, choices: str, whole: int = 1) -> str:
    texts = [text for text in choices.split() if duration_ns(text) % whole == 0]
    return next((text for text in texts if duration_ns(text) >= nanoseconds), texts[-1])


def _usual_gap(times: Ints) -> float:
    """The mean time between distinct moments, leaving out pauses such as nights."""
    gaps = np.sort(np.diff(np.unique(times)))
    return float(gaps[: max(len(gaps) * 90 // 100, 1)].mean())


def _measure(draft: Draft, statistic: str, values: float) -> None:
    """`values` is how many a window holds."""
    if draft.kind is LATENCY:
        statistic = next(name for name, least in _QUANTILES.items() if values >= least)
    draft.set(transform=draft.kind.transform != "none" and draft.kind.transform)
    draft.set(statistic=statistic != "mean" and statistic)


def _window(kind: Kind, spacing: float) -> tuple[str, str]:
    """The length, which the interval needs, and the step, within which an incident is seen."""
    enough = kind.enough * spacing
    soon = 2 * _MINUTE if kind in (PRICE, TRADES) else min(enough, _MINUTE)
    each = duration_ns(step := _at_least(max(soon, 0.8 * spacing), _STEPS))  # a period may jitter
    steps = np.clip(enough / each, _FEWEST_STEPS, _MOST_STEPS)
    return _at_least(steps * each, _LENGTHS, each), step


def by_count(draft: Draft, series: Ints, *, stamped: bool) -> None:
    """`stamped` says that events will have Kafka's times, which the change rule needs."""
    length = 1000 if stamped or np.median(np.bincount(series)) >= 5000 else 100
    _measure(draft, _WITHOUT_TIMES.get(draft.kind.statistic, draft.kind.statistic), length)
    draft.set(window=f"sliding:{length}/{length // 10}")
    draft.alert = draft.kind.rule(timed=stamped)


def by_time(draft: Draft, series: Ints, times: Ints, *, stamped: bool) -> None:
    parts = np.split(times[np.argsort(series, kind="stable")], np.cumsum(np.bincount(series))[:-1])
    if not (parts := [each for each in parts if np.ptp(each) > 0]):
        by_count(draft, series, stamped=stamped)
        return
    gap = float(np.median([*map(_usual_gap, parts)]))
    spacing = gap / float(np.median([len(each) / len(np.unique(each)) for each in parts]))
    draft.per_second, prices, sample = SECOND / spacing, draft.kind in (PRICE, TRADES), None
    if prices and gap < _MINUTE:  # one order can print many trades
        sample, spacing = "1s", max(gap, SECOND)
    elif prices:  # little of so long a return is bounce, but a candle may be sent many times
        sample = _at_least(0.8 * gap, _STEPS) if spacing < 0.8 * gap else None
        draft.kind, spacing = PRICE, gap
    elif draft.kind is STATE:  # its pauses count
        spacing = float(np.median([np.ptp(each) / len(each) for each in parts]))
    length, step = _window(draft.kind, spacing)
    _measure(draft, draft.kind.statistic, duration_ns(length) / spacing)
    daily = prices or (draft.kind.statistic == "rate" and gap >= _HOUR)
    draft.set(sample=sample, per=daily and "1d", window=f"sliding:{length}/{step}")
    draft.set(expire_after=gap > _WEEK / 3 and length)
    if stamped:  # a week shows every cycle, unless that is too much to read
        past = min(_WEEK, _MOST_BACKFILLED * spacing / len(parts))
        least = max(duration_ns(length), LEARNS_FOR * duration_ns(step))
        draft.set(backfill=_at_least(max(past, least), _LENGTHS))
    draft.alert = draft.kind.rule(timed=True)


def by_reports(draft: Draft, events: Events, *, stamped: bool) -> None:
    """A histogram's pace is that of its buckets. A busy topic's sample may have each only once."""
    buckets = np.unique(events.values[:, [SERIES, EDGE]], axis=0, return_inverse=True)[1].ravel()
    times = events.times
    if not np.diff(steps_within(buckets, times), axis=0).any():
        buckets, times = np.tile(buckets, 2), np.append(times, times + _MINUTE)
    by_time(draft, buckets, times, stamped=stamped)


def promise(draft: Draft) -> str:
    """How soon its rule fires, and how long it learns first."""
    timed, step, panes, _ = parse_window(draft.settings["window"])
    what, steps = ("change", LEARNS_FOR) if "change" in draft.alert else ("widening", 4 * panes)
    soon, learning = (spelt(each) if timed else f"{each} events" for each in (step, steps * step))
    return f"A gross {what} fires within {soon}, once a key has been learnt for {learning}."
