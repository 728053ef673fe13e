"""What a monitor should leave out: other messages, and values that stand for no reading."""

import re
from collections import Counter
from itertools import compress

import numpy as np

from streamboot.inspection.draft import LATENCY, Draft
from streamboot.inspection.markets import TRADE, candle, names_type
from streamboot.inspection.names import (
    KEYS,
    METRICS,
    TYPES,
    is_generic,
    is_label,
    listed,
    one_of,
    rank,
)
from streamboot.inspection.survey import Column, Event, Survey
from streamboot.inspection.values import Value
from streamboot.jit import Flags, Floats, Ints

_MOST_TYPES = 30
_MANY = 0.02  # of the events
_NINES = re.compile(r"-?99[9.]*(e\+\d+)?")
_POWERS = [2**bits for bits in (7, 8, 15, 16, 31, 32)]
_LIMITS = {sign * (power - less) for power in _POWERS for sign in (1, -1) for less in (0, 1)}
_SHARES = "usage percent pct cpu util utilization humidity"  # which do reach 99
_MOST_SERIES, _FEWEST = 50, 10


def _of_one_type(survey: Survey, column: Column, usable: Flags) -> list[str]:
    """The values of a field that pick out one type of usable message; none if it tells none."""
    if (
        column.kind != "text"
        or len(column.counts) > _MOST_TYPES
        or max(map(len, column.counts), default=0) > 60
    ):
        return []
    usables = Counter(compress(column.texts, usable))
    good = [text for text, count in column.counts.most_common() if usables[text] > 0.9 * count]
    if good and rank(column.leaf, TYPES) > 1 and column.leaf != "name":
        shapes = survey.shapes(column)
        chosen = next(filter(TRADE.fullmatch, good), "update" if "update" in good else good[0])
        alike = [text for text in good if shapes[text] == shapes[chosen]]
        if len(alike) < len(good) and column.leaf != "op":
            return alike
    picked = np.array([text in good for text in column.texts])
    return good if (picked != usable).sum() * 10 < min((~usable).sum(), usable.sum()) else []


def _names_series(column: Column, value: Column) -> bool:
    """A filter on such a field would shut out the series that the sample lacks."""
    if rank(column.leaf, METRICS) > 1:
        return is_generic(value)
    return is_label(column) or rank(column.leaf, KEYS) > 1


def _types(survey: Survey, value: Value, usable: Flags) -> tuple[Column, list[str]] | None:
    """A field, and its values in the messages to keep."""
    ranked = sorted(survey.columns, key=lambda c: (-rank(c.leaf, TYPES), len(c.counts)))
    for column in filter(names_type, ranked) if value.is_price else ():
        priced = set(compress(column.texts, usable)) - {None}
        if 0 < len(trades := sorted(filter(TRADE.fullmatch, priced))) < len(priced):
            return column, trades  # orders and quotes have prices too
    for column in ranked:
        if usable.all() and rank(column.leaf, TYPES) <= 1:
            break
        if _names_series(column, value.inputs[0]):
            continue
        if (types := _of_one_type(survey, column, usable)) and (
            rank(column.leaf, TYPES) or not types[3:]
        ):
            return column, types
    return None


def find_filter(survey: Survey, value: Value) -> tuple[str | None, Flags]:
    """The `where` setting, and the events that pass it and have a value."""
    first = value.inputs[0]
    usable = np.all([np.isfinite(column.numbers) for column in value.inputs], axis=0)
    if (bar := candle(survey.columns)) and bar[0] is first and (closed := bar[1]):
        return f"{closed.name} == true", usable & (closed.numbers == 1)
    if not value.held and (found := _types(survey, value, usable)):
        column, types = found
        return one_of(column.name, types), usable & [text in types for text in column.texts]
    blanks = Counter(t for t in compress(first.texts, ~usable) if t and not t[-1].isdigit())
    if blanks.total() > _MANY * len(usable) and len(blanks) <= 3 and first.expression == first.name:
        return one_of(first.name, sorted(blanks), negated=True), usable  # such as NA
    absent = 1 - len(first.filled) / len(first.cells)
    tests = [f"exists({column.name})" for column in value.inputs]
    test = f"({' or '.join(tests)})" if value.held else tests[0]
    return test if absent > _MANY else None, usable


def _stands_apart(code: float, times: int, others: Floats) -> bool:
    """Far from the other values; or below 0, where none of those comes that close to it."""
    distinct = np.unique(others)
    gap, spread = max(distinct[0] - code, code - distinct[-1]), np.ptp(distinct)
    if len(distinct) < 3 or gap <= 0:
        return False
    step = np.median(np.diff(distinct[:_FEWEST]))
    return bool(
        gap > max(spread / 2, 5 * step)
        or (code < 0 <= distinct[0] and times >= 3 and gap > 5 * step)
    )


def _apart(values: Floats, series: Ints, suspects: set[float]) -> list[float]:
    """The suspects that mostly stand apart from the rest of their own series."""
    ordinary, found = ~np.isin(values, list(suspects)), []
    for code in sorted(suspects) if ordinary.sum() >= _FEWEST else ():
        votes = 0
        for owner, times in Counter(series[values == code].tolist()).most_common(_MOST_SERIES):
            own = ordinary & (series == owner)
            others = values[own if own.sum() >= _FEWEST else ordinary]
            votes += times if _stands_apart(code, times, others) else -times
        found += [code] * (votes > 0)
    return found


def _codes(column: Column, series: Ints) -> list[float]:
    """Such as -200, 9999 and 65535. A limit such as a timeout of 30000 is no code."""
    counts = Counter(column.numbers.tolist())
    lowest = sorted(counts)[:3]
    suspects = {v for v in counts if v in _LIMITS or _NINES.fullmatch(repr(v).removesuffix(".0"))}
    suspects |= {v for v in lowest if v < 0 and v % 1 == 0 and counts[v] > 1}
    if rank(column.leaf, _SHARES):
        suspects = {v for v in suspects if not 0 < v < 100}
    return _apart(column.numbers, series, suspects)


def screen(draft: Draft, value: Value, series: Ints) -> Flags:
    """Filters out the values that are no readings. Returns the events that are left."""
    inputs, sound = value.inputs, np.ones(len(series), np.bool_)
    if unpriced := [c.name for c in inputs if value.is_price and c.numbers.min() <= 0]:
        draft.narrow(" and ".join(f"{column.expression} > 0" for column in inputs))
        draft.doubts.append(f"{listed(unpriced)} is at times 0 or less, which is taken as no price")
        sound &= np.all([column.numbers > 0 for column in inputs], axis=0)
    for column in inputs:
        codes = [code for code in _codes(column, series) if code > 0 or not unpriced]
        if value.kind is LATENCY:  # a long one is more likely a timeout, which must count
            codes = sorted(set(column.numbers[column.numbers < 0].tolist()))[:1]
        if spelt := ", ".join(repr(code).removesuffix(".0") for code in codes):
            test = f"not in ({spelt})" if codes[1:] else f"!= {spelt}"
            draft.narrow(f"{column.expression} {test}")
            draft.doubts.append(f"{column.name} is at times {spelt}, which is taken as no reading")
            sound &= ~np.isin(column.numbers, codes)
    return sound


def with_omitted_zeros(survey: Survey, column: Column) -> Column | None:
    """Protobuf's JSON and Go's `omitempty` leave out a field that is 0 or false.

    Such a field is never 0 but comes close to it, and the messages without it are like the others.
    """
    sizes = np.unique(np.abs(column.finite))
    step = np.median(np.diff(sizes[:_FEWEST])) if sizes[1:].any() else 1.0
    if not 0 < sizes[0] <= 5 * step:
        return None
    seen = Counter(path for event in survey.events if column.path in event for path in event)
    usual = {path for path, count in seen.items() if count > 0.9 * seen[column.path]}
    usual.discard(column.path)

    def omits(event: Event) -> bool:
        alike = event.keys() <= seen.keys() and len(event.keys() & usual) * 3 >= 2 * len(usual) > 0
        return alike and column.path not in event

    cells = [0 if omits(event) else event.get(column.path) for event in survey.events]
    filled = Column(column.path, cells, f"coalesce({column.expression}, 0)")
    return filled if len(filled.filled) > len(column.filled) else None
