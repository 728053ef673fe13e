"""Which messages a monitor should leave out."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from streamboot.inspection.names import (
    KEYS,
    METRICS,
    TYPES,
    is_generic,
    is_label,
    one_of,
    rank,
)
from streamboot.inspection.survey import Column, Survey
from streamboot.jit import Flags

_TRADES = ("trade", "trades", "aggTrade", "match", "T", "t", "XT", "market_trades", "update")
_MOST_TYPES = 30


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
        chosen = next((text for text in _TRADES if text in good), good[0])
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


def find_filter(survey: Survey, inputs: Sequence[Column]) -> tuple[str | None, Flags]:
    """The `where` setting, and the events that pass it and have a value."""
    usable = np.all([np.isfinite(column.numbers) for column in inputs], axis=0)
    ranked = sorted(survey.columns, key=lambda c: (-rank(c.leaf, TYPES), len(c.counts)))
    for column in ranked:
        if usable.all() and rank(column.leaf, TYPES) <= 1:
            break
        if _names_series(column, inputs[0]):
            continue
        if (types := _of_one_type(survey, column, usable)) and (
            rank(column.leaf, TYPES) or not types[3:]
        ):
            passes = np.array([text in types for text in column.texts])
            return one_of(column.name, types), usable & passes
    absent = np.mean([cell is None for cell in inputs[0].cells])
    return f"exists({inputs[0].name})" if absent > 0.02 else None, usable
