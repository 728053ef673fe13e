"""Guessing from a survey which fields a monitor should read."""

import re
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamboot.arrays import Flags
from streamboot.ingest.files.notation import compact_format
from streamboot.ingest.inspection.survey import Column, Survey
from streamboot.ingest.paths import spell
from streamboot.settings.units import SECOND

# Each list is in order of preference. A name also matches as a word of a longer one, less well.
_PRICES = "price px p last_price trade_price last mid close adj_close kurs preis prix precio"
_MEASURES = "value latency duration elapsed response_time temperature temp usage load amount v val"
_NOT_MEASURES = "id seq sequence offset partition index lsn pos txid version port code status"
_KEYS = (
    "symbol sym ticker product_id product instrument pair market s S series key sensor device "
    "host hostname service endpoint route station metric id name"
)
_NOT_KEYS = "side status type currency event op version"
_TIMES = (
    "event_time trade_time timestamp time ts T datetime date t ts_ms created_at E at zeit datum"
)
_TYPES = "type e ev T event event_type msg_type message_type kind channel op name measurement"
_TRADES = ("trade", "trades", "aggTrade", "match", "T", "t", "XT", "market_trades", "update")
_QUOTES = (("bid", "ask"), ("best_bid", "best_ask"), ("bid_price", "ask_price"), ("bp", "ap"))
_MOST_TYPES = 30


class Guess(NamedTuple):
    """`settings` are a monitor's. `remarks` tell what could not be settled."""

    settings: dict[str, str]
    is_price: bool
    survey: Survey
    remarks: list[str]


def _rank(column: Column, names: str) -> float:
    """From 1 to 2 if the field has one of these names, below 1 if part of its name is, or 0."""
    listed, leaf = names.split(), column.leaf
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", leaf).lower())
    whole = leaf if len(leaf) == 1 else "_".join(words)
    if whole in listed:
        return 2 - listed.index(whole) / len(listed)
    places = [listed.index(word) for word in words if len(word) > 1 and word in listed]
    return 0.9 - min(places) / len(listed) / 2 if places else 0.0


def _best(scored: Iterable[tuple[float, Column]]) -> Column | None:
    score, column = max(scored, key=lambda pair: pair[0], default=(0.0, None))
    return column if score > 0 else None


def _time_format(column: Column) -> str | None:
    return compact_format([text or "" for text in column.texts[:300]])


def _time_score(column: Column) -> float:
    named = _rank(column, _TIMES)
    if column.kind not in ("date", "integer", "number"):
        return 0.0
    format = _time_format(column)
    times, dated = column.times(format), column.kind == "date" or bool(format)
    if not len(times) or np.median(times) > time.time_ns() + 3600 * SECOND:
        return 0.0
    if not dated and np.median(times) < (3 if named else 10) * 10**8 * SECOND:
        return 0.0
    # An identifier may be as large as a count of seconds, but hardly one of milliseconds.
    sure = dated or np.median(column.finite) > 1e11
    if not (sure or named) and (
        _rank(column, _NOT_MEASURES) or (np.diff(times) < 0).sum() * 5 > len(times)
    ):
        return 0.0
    return 0.1 + named + sure + (len(column.counts) > 1) + len(column.filled) / len(column.cells)


def _is_price(column: Column) -> bool:
    return bool(_rank(column, _PRICES)) and (column.finite > 0).mean() > 0.9


def _value_score(column: Column) -> float:
    if column.kind not in ("number", "integer", "boolean"):
        return 0.0
    share = len(column.finite) / len(column.cells)
    named = 2 + _rank(column, _PRICES) if _is_price(column) else _rank(column, _MEASURES)
    if not named and _time_score(column):
        return 0.0
    steps = np.diff(column.finite)
    counter = column.kind == "integer" and len(steps) > 5 and (steps > 0).all()
    doubtful = counter or _rank(column, _NOT_MEASURES) or column.kind == "boolean"
    old = column.path[:1] == ("before",)  # Debezium's copy of the row before a change
    if (doubtful and named < 1) or old:
        return 0.01 * share
    quality = 0.3 * (column.kind == "number") + 0.3 * (len(column.counts) > 1)
    return (0.1 + named + quality + 0.2 * share) * min(1.0, share * 50)


def _key_score(column: Column) -> float:
    named, distinct = _rank(column, _KEYS), len(column.counts)
    repeats = distinct * 2 <= len(column.filled)
    if len(column.filled) < 0.9 * len(column.cells) or column.path[:1] in (
        ("source",),
        ("before",),
    ):
        return 0.0
    if column.kind == "text":
        if named > 1.5 or (named and (repeats or len(column.filled) < 10)):
            return 1 + named + (distinct > 1) / 4
        sides = {text.lower() for text in column.counts} <= {"buy", "sell", "b", "s", "bid", "ask"}
        plain = not (sides or _rank(column, _NOT_KEYS))
        return 0.5 * (plain and 1 < distinct <= 1000 and distinct * 5 <= len(column.filled))
    return named * (column.kind == "integer" and len(column.leaf) > 1 and repeats and distinct > 1)


def _value(survey: Survey) -> tuple[float, str, list[Column]]:
    """A score, the setting, and the fields that it reads."""
    score, column = max(
        ((_value_score(column), column) for column in survey.columns),
        key=lambda pair: pair[0],
        default=(0.0, None),
    )
    numeric = {c.leaf.lower() if c.leaf[1:] else c.leaf: c for c in survey.columns if len(c.finite)}
    quotes = (*_QUOTES, ("b", "a")) if {"B", "A"} <= numeric.keys() else _QUOTES
    for bid, ask in quotes if score < 3 else ():
        if bid in numeric and ask in numeric:
            pair = [numeric[bid], numeric[ask]]
            return 3.0, f"({pair[0].name} + {pair[1].name}) / 2", pair
    return (score, column.name, [column]) if column and score else (0.0, "", [])


def _surveys(survey: Survey, depth: int = 2) -> Iterable[Survey]:
    yield survey
    for array in survey.arrays() if depth else ():
        yield from _surveys(survey.inside(array), depth - 1)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _of_one_type(survey: Survey, column: Column, usable: Flags) -> Sequence[str]:
    """The values of a field that pick out one type of usable message; none if it tells none."""
    if (
        column.kind != "text"
        or len(column.counts) > _MOST_TYPES
        or max(map(len, column.counts), default=0) > 60
    ):
        return []
    usables = Counter(compress(column.texts, usable))
    good = [text for text, count in column.counts.most_common() if usables[text] > 0.9 * count]
    if good and _rank(column, _TYPES) > 1 and column.leaf != "name":
        shapes = survey.shapes(column)
        chosen = next((text for text in _TRADES if text in good), good[0])
        alike = [text for text in good if shapes[text] == shapes[chosen]]
        if len(alike) < len(good) and column.leaf != "op":
            return alike
    picked = np.array([text in good for text in column.texts])
    return good if (picked != usable).sum() * 10 < min((~usable).sum(), usable.sum()) else []


def _where(survey: Survey, inputs: Sequence[Column]) -> tuple[str | None, Flags]:
    usable = np.all([np.isfinite(column.numbers) for column in inputs], axis=0)
    ranked = sorted(survey.columns, key=lambda c: (-_rank(c, _TYPES), len(c.counts)))
    for column in ranked:
        if usable.all() and _rank(column, _TYPES) <= 1:
            break
        if (types := _of_one_type(survey, column, usable)) and (
            _rank(column, _TYPES) or not types[3:]
        ):
            test = (
                f"in ({', '.join(map(_quoted, types))})" if types[1:] else f"== {_quoted(types[0])}"
            )
            return f"{column.name} {test}", np.array([text in types for text in column.texts])
    absent = np.mean([cell is None for cell in inputs[0].cells])
    return f"exists({inputs[0].name})" if absent > 0.02 else None, usable


def _time_remarks(columns: Sequence[Column]) -> list[str]:
    named = _best((_rank(column, _TIMES) - 1, column) for column in columns if column.filled)
    if named is None:
        return []
    return [
        f"{named.name} is not used as the time: {named.time_fault() or 'it is not a past date'}"
    ]


def guess(whole: Survey) -> Guess | None:
    """None if no field holds numbers."""
    options = [(_value(survey), survey) for survey in _surveys(whole)]
    (score, value, inputs), survey = max(options, key=lambda o: o[0][0] - 0.05 * len(o[1].each))
    if not score:
        return None
    where, kept = _where(survey, inputs)
    columns = [column.select(kept) for column in survey.columns if column not in inputs]
    # An element's own time is the event's. That of the message around it is when it was sent.
    clock = _best((_time_score(c) * (1 if c.path in survey.around else 1.2), c) for c in columns)
    if clock and "time_format to" in (clock.time_fault() or ""):
        clock = None
    key = _best((_key_score(column), column) for column in columns if column is not clock)
    settings = {
        "each": spell(survey.each) if survey.each else None,
        "where": where,
        "key": key and key.name,
        "time": clock and clock.name,
        "time_format": clock and _time_format(clock),
        "value": value,
    }
    return Guess(
        {name: text for name, text in settings.items() if text},
        len(inputs) > 1 or _is_price(inputs[0]),
        survey,
        [] if clock else _time_remarks(columns),
    )
