"""Which field is worth measuring, and what kind of quantity it is."""

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamboot.inspection.clocks import runs_one_way, time_score
from streamboot.inspection.names import (
    KEYS,
    LATENCIES,
    MEASURES,
    NOT_MEASURES,
    PRICES,
    TIMES,
    rank,
    ranked,
    words,
)
from streamboot.inspection.survey import Column, Survey
from streamboot.jit import Floats, Ints

Kind: TypeAlias = Literal["level", "price", "latency", "counter", "count", "share"]
"""A counter is a running total, and a count the amount since the event before."""

_BOOK = re.compile(r"(?i)(?<![a-z])(bid|ask)")
_SIZES = "size sz amount qty quantity volume vol count ct orders time id"
_TOTALS = ("total", "count", "sum", "bucket", "counter")
_RIVAL = 0.8  # of the best score


class Value(NamedTuple):
    """`rivals` are the fields that fit about as well."""

    score: float
    setting: str
    inputs: list[Column]
    kind: Kind = "level"
    rivals: tuple[str, ...] = ()


def steps_within(series: Ints, values: Floats) -> tuple[Floats, Floats]:
    """Each value that has another before it in its series: that one, and itself."""
    order = np.argsort(series, kind="stable")
    within, values = np.diff(series[order]) == 0, values[order]
    return values[:-1][within], values[1:][within]


def drifts(before: Floats, after: Floats) -> bool:
    """Whether steps are small beside the spread, as in a random walk."""
    return len(after) >= 20 and bool(np.mean((after - before) ** 2) < 0.1 * np.var(after))


def is_counter(name: str, before: Floats, after: Floats) -> bool:
    """It only rises, except for a few resets to near zero."""
    falls, rises = after < before, int((after > before).sum())
    if not len(after) or before.min() < 0 or (after[falls] > before[falls] / 2).sum() * 200 > rises:
        return False
    named = bool(set(words(name)[-1:]) & set(_TOTALS))
    return bool(falls.sum() * 10 <= rises) and rises >= (0 if named else 10)


def _is_price(column: Column) -> bool:
    quoted = _BOOK.search(column.name) or rank(column.leaf, f"{_SIZES} change percent hint")
    return bool(rank(column.leaf, PRICES) and not quoted and (column.finite > 0).mean() > 0.9)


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
    unfit = rank(leaf, NOT_MEASURES) or (leaf[1:] and rank(leaf, f"{KEYS} {TIMES}") > 1)
    if old or (flag and leaf != "value") or (named < 1 and unfit):
        return share * (0.02 if flag else 0.01)
    if constant and leaf != "value":
        return share * (0.03 + 0.001 * named)
    if named < 1 and len(numbers) > 6 and runs_one_way(numbers, 0):
        return share * (0.04 + 0.2 * is_counter(leaf, numbers[:0], numbers[:0]))
    quality = 0.3 * (column.kind == "number") + 0.2 * (len(column.counts) > 1)
    quality += 0.1 * min(len(column.counts) / 50, 1)
    quality += 0.1 * (not named and drifts(numbers[:-1], numbers[1:]))
    return (0.1 + named + quality + 0.2 * share) * min(1.0, share * 50)


def _quotes(survey: Survey) -> list[Column]:
    """The best bid and ask."""
    numeric = {c.name: c for c in survey.columns if len(c.finite) and c.kind != "boolean"}
    leaves = {column.leaf: column for column in numeric.values()}
    for bid, ask in [("bp", "ap"), *[("b", "a")] * ({"B", "A"} <= leaves.keys())]:
        if bid in leaves and ask in leaves:
            return [leaves[bid], leaves[ask]]
    bids = (name for name in numeric if "bid" in name.lower() and not rank(name, _SIZES))
    for bid in sorted(bids, key=lambda name: [*map(int, re.findall(r"[0-9]{1,9}", name))]):
        for other in ("ask", "offer", "ofr"):
            ask = bid.replace("bid", other).replace("Bid", other.title())
            if (ask := ask.replace("BID", other.upper())) != bid and ask in numeric:
                return [numeric[bid], numeric[ask]]
    return []


def _kind(column: Column) -> Kind:
    if column.kind == "boolean":
        return "share"
    if _is_price(column):
        return "price"
    timed = rank(column.leaf, LATENCIES) or words(column.leaf)[-1:] in (["ms"], ["millis"])
    return "latency" if timed and column.finite.min() >= 0 else "level"


def find_value(survey: Survey) -> Value | None:
    found = ranked((_score(column), column) for column in survey.columns)
    if (not found or found[0][0] < 3) and (pair := _quotes(survey)):
        return Value(3.0, f"({pair[0].name} + {pair[1].name}) / 2", pair, "price")
    if not found:
        return None
    (score, column), *others = found
    named = max(rank(column.leaf, MEASURES), rank(column.leaf, PRICES))
    least = 0.05 if not named else score * _RIVAL if named < 1 else score - 0.01
    rivals = tuple(c.name for each, c in others if each >= least and c.leaf != column.leaf)
    return Value(score, column.name, [column], _kind(column), rivals)
