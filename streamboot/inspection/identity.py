"""Which fields tell one series from another: by their names, by times, and by values."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamboot.ingest.order import Steps
from streamboot.inspection.names import (
    KEYS,
    METRICS,
    OUTCOMES,
    PLACES,
    is_label,
    rank,
    ranked,
)
from streamboot.inspection.survey import Column
from streamboot.inspection.values import steps_within
from streamboot.jit import Floats, Ints

_SIDES = {"buy", "sell", "b", "s", "bid", "ask"}
_MOST_CANDIDATES, _MOST_ADDED = 9, 4
_OVERLAP = 0.02  # of the events; a clock that was set back once is no sign of a second series
_FEWEST = 5  # events of a typical series


class Overlap(NamedTuple):
    """The shares of events that repeat a time of their series, or lie far back in its past."""

    repeats: float
    restarts: float

    @classmethod
    def of(cls, series: Ints, times: Ints, *, in_order: bool) -> "Overlap":
        """Without `in_order`, the events come from several partitions, one after another."""
        _, moments = np.unique(times, return_inverse=True)
        count = int(moments.max()) + 1
        if Steps.of(series, moments).newest_first:
            moments = count - 1 - moments
        order = np.argsort(series, kind="stable")
        places = series[order] * count + moments[order]
        starts = np.flatnonzero(np.diff(series[order], prepend=-1))
        spans = np.maximum.reduceat(places, starts) - np.minimum.reduceat(places, starts)
        far = np.repeat(spans, np.diff(starts, append=len(places))) / 4
        restarts = (np.maximum.accumulate(places) - places > far).mean() if in_order else 0.0
        return cls(1 - len(np.unique(places)) / len(places), float(restarts))


class Observed(NamedTuple):
    """The events whose series are sought."""

    values: Floats
    times: Ints | None
    in_order: bool

    def series(self, key: Sequence[Column]) -> Ints:
        """Numbered from 0."""
        series = np.zeros(len(self.values), np.int64)
        for column in key:
            series = _split(series, column.codes)
        return series

    def overlap(self, series: Ints) -> float:
        if self.times is None:
            return 0.0
        return max(Overlap.of(series, self.times, in_order=self.in_order))


def _split(series: Ints, codes: Ints) -> Ints:
    return np.unique(series * (codes.max() + 1) + codes, return_inverse=True)[1]


def names_metric(column: Column) -> bool:
    return column.kind == "text" and rank(column.leaf, METRICS) > 1


def _is_outcome(column: Column) -> bool:
    """What happened to an event, and not whose it is."""
    sides = {text.lower() for text in column.counts} <= _SIDES
    return sides or column.kind == "boolean" or bool(rank(column.leaf, OUTCOMES))


def _repeats(column: Column) -> bool:
    return len(column.counts) * 2 <= len(column.filled)


def _could_name(column: Column) -> bool:
    """Debezium's `source` and `before` describe a change, and not a row."""
    if column.path[:1] in (("source",), ("before",)) and column.path[1:]:
        return False
    short = max(map(len, column.counts), default=1000) <= 200
    return short and (column.kind in ("text", "integer", "boolean") or is_label(column))


def _score(column: Column) -> float:
    """Above 1 for a field that is named like a key."""
    named, distinct = rank(column.leaf, KEYS), len(column.counts)
    if len(column.filled) < 0.9 * len(column.cells):
        return 0.0
    if column.kind != "text":
        return named * (len(column.leaf) > 1 and _repeats(column) and distinct > 1)
    if named < 1 and _is_outcome(column):
        return 0.0
    if named > 1.5 or (named and (_repeats(column) or len(column.filled) < 10)):
        return 1 + named + (distinct > 1) / 4
    plain = not (rank(column.leaf, "type") or column.leaf.startswith("column_"))
    fits = plain and 1 < distinct <= 1000 and distinct * _FEWEST <= len(column.filled)
    return fits * (0.4 + 0.1 * rank(column.leaf, PLACES) + 0.1 / distinct)


def _by_name(columns: Sequence[Column], observed: Observed, *, is_long: bool) -> list[Column]:
    """A label or a metric's name counts even where it never varies, since it may do so later."""
    labels = [column for column in columns if is_label(column)]
    key = [c for c in columns if names_metric(c) and (is_long or labels) and _repeats(c)]
    sorts = [c for c in columns if is_long and rank(c.leaf, "type unit kind") > 1]
    for column in sorts:
        if (
            column.kind == "text"
            and _split(known := observed.series(key), column.codes).max() > known.max()
        ):
            key.append(column)
    for column in labels:
        constant = len(column.counts) == 1 and len(column.filled) == len(column.cells)
        if column not in key and (
            rank(column.leaf, KEYS) > 1 if constant else _repeats(column) or len(column.cells) < 100
        ):
            key.append(column)
    others = ranked((_score(column), column) for column in columns if column not in key)
    series = observed.series(key)
    for at, (score, column) in enumerate(others):
        finer = _split(series, column.codes)
        if at == 0 and not (labels and key) and (score > 1 or not key):
            wanted = True
        else:
            named = rank(column.leaf, KEYS) > 1 or (is_long and score > 1)
            wanted = named and series.max() < finer.max() < len(series) / _FEWEST
        if wanted:
            key, series = [*key, column], finer
    return key


def _by_times(series: Ints, candidates: Sequence[Column], observed: Observed) -> list[Column]:
    """The coarsest split that gives each series its own run of times, where chance would not."""
    if observed.overlap(series) <= _OVERLAP:
        return []
    random, enough = np.random.default_rng(0), list[tuple[int, set[Column]]]()
    for size in range(1, _MOST_ADDED + 1):
        for added in map(set, combinations(candidates, size)):
            if any(smaller <= added for _, smaller in enough):
                continue
            codes = observed.series(list(added))
            finer = _split(series, codes)
            if finer.max() * 2 < len(finer) and (left := observed.overlap(finer)) <= _OVERLAP:
                order = np.argsort(series, kind="stable")
                codes[order] = codes[np.lexsort((random.random(len(series)), series))]
                if observed.overlap(_split(series, codes)) > 3 * left + _OVERLAP:
                    enough.append((int(finer.max()), added))
    if not enough:
        return []
    _, best = min(enough, key=lambda each: (each[0], any(c.kind != "text" for c in each[1])))
    return [column for column in candidates if column in best]


def _by_values(series: Ints, candidates: Sequence[Column], observed: Observed) -> list[Column]:
    """Fields whose series lie at levels of their own, so that a mixture jumps between them."""

    def roughness(series: Ints, order: Ints) -> float:
        before, after = steps_within(series[order], ranks[order])
        enough = len(after) >= max(20, len(series) * (1 - 1 / _FEWEST))
        return float(np.abs(after - before).mean()) if enough else np.nan

    ranks = np.searchsorted(np.sort(observed.values), observed.values).astype(np.float64)
    share = 1 - max(0.1, 3 / np.sqrt(len(series)))  # beyond what chance would give
    orders, added = [np.arange(len(series))], list[Column]()
    if observed.times is None:  # then series may follow one another, and only a shuffle mixes them
        orders.append(np.random.default_rng(0).permutation(len(series)))
    for order in orders:
        while len(added) < _MOST_ADDED:
            rough = share * roughness(series, order)
            gains = ranked(
                (rough - roughness(_split(series, c.codes), order), c) for c in candidates
            )
            if not gains:
                break
            added.append(gains[0][1])
            series = _split(series, added[-1].codes)
    return added


def splitters(columns: Sequence[Column], series: Ints) -> list[Column]:
    """The fields that could divide these series further, likeliest first."""
    return [
        column
        for _, column in ranked(
            (_score(c) + (c.kind == "text") + (not _is_outcome(c)) + 1 / len(c.counts), c)
            for c in columns
            if _could_name(c) and _repeats(c) and _split(series, c.codes).max() > series.max()
        )
    ]


def find_key(columns: Sequence[Column], observed: Observed, *, is_long: bool) -> list[Column]:
    """`is_long` says that one field holds the values, whatever is measured."""
    usable = [column for column in columns if _could_name(column)]
    key = _by_name(usable, observed, is_long=is_long)
    series = observed.series(key)
    key += _by_times(series, splitters(usable, series)[:_MOST_CANDIDATES], observed)
    series = observed.series(key)
    texts = [c for c in splitters(usable, series) if c.kind == "text" and not _is_outcome(c)]
    key += _by_values(series, texts[:_MOST_CANDIDATES], observed)
    return sorted(key, key=lambda column: (not names_metric(column), columns.index(column)))


def rival_keys(key: Sequence[Column], others: Sequence[Column], observed: Observed) -> list[str]:
    """Where one field was taken for want of a better, the `others` that would do as well."""
    if (
        len(key) != 1
        or not 0 < _score(key[0]) < 1
        or observed.overlap(observed.series([]))
        > _OVERLAP
        >= observed.overlap(observed.series(key))
    ):
        return []
    return [column.name for column in others if _score(column)]


def key_setting(key: Sequence[Column]) -> str | list[str]:
    """A part that some events lack is marked, so that they are kept."""
    if len(key) == 1:
        return key[0].name
    return [column.name + "?" * (len(column.filled) < len(column.cells)) for column in key]
