"""Which field is worth measuring, and what kind of quantity it is."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamboot.ingest.expressions.clocks import seconds
from streamboot.ingest.times import UNREAD
from streamboot.inspection.clocks import Clock, runs_one_way, time_score
from streamboot.inspection.draft import (
    ANGLE,
    COUNTER,
    LATENCY,
    LEVEL,
    PRICE,
    SHARE,
    STATE,
    TRADES,
    Kind,
)
from streamboot.inspection.markets import candle, is_free_of_bounce, named_quotes, unnamed_prices
from streamboot.inspection.names import (
    ANGLES,
    KEYS,
    LATENCIES,
    MEASURES,
    NOT_MEASURES,
    PRICES,
    SIZES,
    TIMES,
    rank,
    ranked,
    words,
)
from streamboot.inspection.survey import Column, Survey, steps_within
from streamboot.jit import Floats, Ints

_BOOK = re.compile(r"(?i)(?<![a-z])(bid|ask)")
_TOTALS = ("total", "count", "sum", "bucket", "counter")
_RIVAL = 0.8  # of the best score


class Value(NamedTuple):
    """The mean of `inputs`. `rivals` are the fields that fit about as well."""

    score: float
    inputs: list[Column]
    kind: Kind = LEVEL
    rivals: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    held: bool = False  # a message leaves out the input that has not changed

    @property
    def is_price(self) -> bool:
        return self.kind in (PRICE, TRADES)

    @property
    def setting(self) -> str:
        terms = " + ".join(column.expression for column in self.inputs)
        return f"({terms}) / 2" if self.inputs[1:] else terms


def drifts(before: Floats, after: Floats) -> bool:
    """Whether steps are small beside the spread, as in a random walk."""
    return len(after) >= 20 and bool(np.mean((after - before) ** 2) < 0.1 * np.var(after))


def is_counter(name: str, before: Floats, after: Floats) -> bool:
    """It only rises, except for a few resets to near zero. With one reading, its name tells."""
    falls, rises = after < before, int((after > before).sum())
    if (before < 0).any() or (after[falls] > before[falls] / 2).sum() * 200 > rises:
        return False
    named = bool(set(words(name)[-1:]) & set(_TOTALS))
    return bool(falls.sum() * 10 <= rises) and rises >= (0 if named else 10)


def _is_angle(name: str, values: Floats) -> bool:
    """In degrees. Whatever its name, one that goes round north leaps by nearly a whole turn."""
    if values.min() < -180 or values.max() > 360 or np.ptp(values) < 7:
        return False
    steps = np.abs(np.diff(values))
    wraps = np.sum(steps > 340) > 2 + np.sum((steps > 120) & (steps < 240))
    return bool(rank(name, ANGLES) or (wraps and len(np.unique(values)) > 30))


def _is_state(series: Ints, times: Ints, values: Floats) -> bool:
    """Whether the values that stand longest are unlike the rest, so rows are no fair sample."""
    means = np.bincount(series, values) / np.bincount(series).clip(1)
    values = steps_within(series, values - means[series], times)[0]
    lasts = np.diff(steps_within(series, times, times), axis=0)[0]
    if len(values) < 20 or not lasts.any():
        return False
    longest = values[lasts > min(3 * np.median(lasts), lasts.mean())]
    unlike = abs(longest.sum()) > 4 * values.std() * np.sqrt(len(longest))
    return bool(unlike and abs(np.average(values, weights=lasts)) > values.std() / 3)


def kind_shown(name: str, kind: Kind, series: Ints, times: Ints | None, values: Floats) -> Kind:
    """What the values show, where the name of their field or metric did not."""
    before, after = steps_within(series, values)
    if kind in (PRICE, TRADES):
        moves = np.abs(after - before) / np.abs(before).clip(1e-300)
        if len(moves) >= 20 and np.median(moves) > 0.2:
            return LEVEL  # such as the prices of a shop's orders, which follow no path
        return PRICE if times is not None and is_free_of_bounce(series, times, values) else kind
    if kind is not SHARE and is_counter(name, before, after):
        return COUNTER
    if kind is LATENCY or (kind is LEVEL and rank(name, LATENCIES) and values.min() >= 0):
        return LATENCY
    if _is_angle(name, values):
        return ANGLE
    return STATE if times is not None and _is_state(series, times, values) else kind


def _is_price(column: Column) -> bool:
    quoted = _BOOK.search(column.name) or rank(column.leaf, f"{SIZES} change percent hint")
    above, below = (column.finite > 0).sum(), (column.finite < 0).sum()
    return bool(rank(column.leaf, PRICES) and not quoted and above > 9 * below)


def _score(column: Column) -> float:
    if column.kind not in ("number", "integer", "boolean"):
        return 0.0
    numbers, leaf = column.finite, column.leaf
    share = len(numbers) / len(column.cells)
    if time_score(column) and (leaf != "value" or int in map(type, column.path)):
        return 0.0
    old = column.path[:1] == ("before",)  # Debezium's copy of the row before a change
    flag = column.kind == "boolean" or (len(numbers) > 20 and set(numbers) == {0, 1})
    constant = len(numbers) > 20 and len(column.counts) == 1 and not _is_price(column)
    named = 2 + rank(leaf, PRICES) if _is_price(column) else rank(leaf, MEASURES)
    named = max(named, column.expression != column.name)  # a duration
    unfit = rank(leaf, NOT_MEASURES) or (leaf[1:] and rank(leaf, f"{KEYS} {TIMES}") > 1)
    if old or (flag and leaf != "value") or (named < 1 and unfit):
        return share * (0.02 if flag else 0.01)
    if constant and leaf != "value":
        return share * (0.03 + 0.001 * named)
    if named < 1 and len(numbers) > 6 and runs_one_way(numbers, 0):
        return share * 0.04
    quality = 0.3 * (column.kind == "number") + 0.2 * (len(column.counts) > 1)
    quality += 0.1 * min(len(column.counts) / 50, 1)
    quality += 0.1 * (not named and drifts(numbers[:-1], numbers[1:]))
    return (0.1 + named + quality + 0.2 * share) * min(1.0, share * 50)


def _kind(column: Column) -> Kind:
    if column.kind == "boolean":
        return SHARE
    if _is_price(column):
        return PRICE if rank(column.leaf, "mid mark index close open high low vwap") else TRADES
    timed = rank(column.leaf, LATENCIES) or words(column.leaf)[-1:] in (["ms"], ["millis"])
    if not set(words(column.leaf)[-1:]).isdisjoint(_TOTALS):
        return LEVEL
    signed = len(set(column.finite[column.finite < 0])) > 1  # one such value is a code
    return LATENCY if (timed or column.expression != column.name) and not signed else LEVEL


def _durations(columns: Sequence[Column]) -> Iterator[Column]:
    """Texts such as `36.5ms` as seconds, and the time from a start to an end."""
    for column in columns:
        named = rank(column.leaf, LATENCIES)
        if column.kind == "text" or (named and column.kind == "time of day"):
            found = {text: seconds(text) for text in column.counts}
            if np.isfinite([*found.values()]).sum() > max(len(found) / 2, 0 if named else 10):
                cells = list(map(found.get, column.texts))
                yield Column(column.path, cells, f"duration({column.name})")
    starts, ends = (
        [c for c in columns if rank(c.leaf, names) and time_score(c)]
        for names in ("start started begin", "end ended finish finished")
    )
    if starts and ends and not any(rank(c.leaf, MEASURES) for c in columns):
        first, last = Clock.of(starts[:1]).times, Clock.of(ends[:1]).times
        spans = ((last - first) / 1e9).astype(object)
        spans[(first == UNREAD) | (last == UNREAD)] = None
        yield Column(ends[0].path, spans.tolist(), f"elapsed({starts[0].name}, {ends[0].name})")


def _of_prices(prices: list[Column], *doubts: str, kind: Kind = PRICE) -> Value:
    sides = [column.cells for column in prices]
    absent = [side.codes == 0 for side in prices]
    if prices[1:] and min(np.mean(absent[0] > absent[1]), np.mean(absent[0] < absent[1])) > 0.01:
        # For guessing, the other side is near enough to the one that is held.
        prices = [
            Column(side.path, [own or near for own, near in zip(side.cells, other, strict=True)])
            for side, other in zip(prices, sides[::-1], strict=True)
        ]
        return Value(3.0, prices, PRICE, doubts=doubts, held=True)
    if prices[1:] and np.mean((prices[0].numbers > 0) & (prices[1].numbers > 0)) < 0.1 * min(
        np.mean(side.numbers > 0) for side in prices
    ):
        prices, doubts = prices[:1], (*doubts, "a row quotes one side only, so this is the bid")
    return Value(3.0, prices, kind, doubts=doubts)


def _request_time(columns: Sequence[Column]) -> Value | None:
    """An access log's first extra field that has fractions, as nginx's $request_time does."""
    for column in columns:
        if re.fullmatch(r"extra_\d+", column.leaf) and column.kind == "number":
            return Value(2.0, [column], LATENCY, doubts=(f"{column.name}: taken as the latency",))
    return None


def find_value(survey: Survey) -> Value | None:
    columns = survey.columns
    found = ranked((_score(column), column) for column in [*columns, *_durations(columns)])
    if (not found or found[0][0] < 3) and (prices := named_quotes(columns)):
        return _of_prices(prices)
    if (not found or found[0][0] < 3) and (bar := candle(columns)):
        return _of_prices([bar[0]])
    if unnamed := unnamed_prices(columns):
        prices, role = unnamed
        doubt = f"{' and '.join(c.name for c in prices)}: taken as {role}"
        return _of_prices(prices, doubt, kind=TRADES if role.endswith("trade") else PRICE)
    if (not found or found[0][0] < 1.5) and (took := _request_time(columns)):
        return took
    if not found:
        return None
    (score, column), *others = found
    named = max(rank(column.leaf, MEASURES), rank(column.leaf, PRICES))
    least = 0.05 if not named else score * _RIVAL if named < 1 else score - 0.01
    rivals = tuple(c.name for each, c in others if each >= least and c.leaf != column.leaf)
    return Value(score, [column], _kind(column), rivals)
