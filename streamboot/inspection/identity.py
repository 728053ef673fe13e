"""Which fields tell one series from another: by their names, by times, and by values."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamboot.ingest.order import Steps
from streamboot.inspection.draft import Draft
from streamboot.inspection.names import (
    CALLS,
    KEYS,
    METRICS,
    OUTCOMES,
    OWNERS,
    PLACES,
    RELEASES,
    is_label,
    listed,
    rank,
    ranked,
)
from streamboot.inspection.survey import Column, steps_within
from streamboot.jit import Floats, Ints

_SIDES = {"buy", "sell", "b", "s", "bid", "ask"}
_MOST_CANDIDATES, _MOST_ADDED = 9, 4
_OVERLAP = 0.02  # of the events; a clock that was set back once is no sign of a second series
_MOST_OWNERS = 100  # past this, each gets too few requests to be paged for soon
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


def _divides(column: Column, series: Ints) -> bool:
    return bool(_split(series, column.codes).max() > series.max())


def _named(columns: Sequence[Column], names: str) -> list[Column]:
    """The fields with such a name that nearly all events have, in the order of the names."""

    def fits(column: Column) -> bool:
        if column.kind != "text":  # `s` may be a size
            return bool(column.leaf[1:]) and _repeats(column) and len(column.counts) > 1
        few = _repeats(column) or len(column.filled) < 10 or rank(column.leaf, names) > 1.5
        return few and (rank(column.leaf, names) > 1 or not _is_outcome(column))

    usual = (c for c in columns if len(c.filled) >= 0.9 * len(c.cells) and fits(c))
    return [column for _, column in ranked((rank(c.leaf, names), c) for c in usual)]


def _categories(columns: Sequence[Column]) -> list[Column]:
    """Text that takes a few values, and so may be a key for want of a better. Coarsest first."""
    texts = (c for c in columns if c.kind == "text" and len(c.filled) >= 0.9 * len(c.cells))
    plain = (c for c in texts if not (_is_outcome(c) or rank(c.leaf, "type column")))
    few = (c for c in plain if 1 < len(c.counts) <= min(1000, len(c.filled) / _FEWEST))
    return sorted(few, key=lambda column: len(column.counts))


def _tells_apart(label: Column) -> bool:
    """One that is named like a key counts even where it never varies, since it may do so later."""
    if len(label.counts) == 1 and len(label.filled) == len(label.cells):
        return rank(label.leaf, KEYS) > 1
    return _repeats(label) or len(label.cells) < 100


def _by_name(columns: Sequence[Column], observed: Observed, *, is_long: bool) -> list[Column]:
    labels = [column for column in columns if is_label(column)]
    key = [c for c in columns if names_metric(c) and (is_long or labels) and _repeats(c)]
    for column in columns:
        names_sort = is_long and column.kind == "text" and rank(column.leaf, "type unit kind") > 1
        if names_sort and _divides(column, observed.series(key)):
            key.append(column)
    key = [c for at, c in enumerate(key) if all(c.texts != other.texts for other in key[:at])]
    key += [c for c in labels if all(c.texts != o.texts for o in key) and _tells_apart(c)]
    named = _named([column for column in columns if column not in key], KEYS)
    if not (labels and key):
        key += named[:1]
    for column in (c for c in named if is_long or rank(c.leaf, KEYS) > 1):
        series = observed.series(key)
        if series.max() < _split(series, column.codes).max() < len(series) / _FEWEST:
            key.append(column)
    return key or _categories(columns)[:1]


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


def _splitters(columns: Sequence[Column], series: Ints) -> list[Column]:
    """The fields that could divide these series further, likeliest first."""
    found = (c for c in columns if _could_name(c) and _repeats(c) and _divides(c, series))
    return sorted(
        found, key=lambda c: (-rank(c.leaf, KEYS), _is_outcome(c), c.kind != "text", len(c.counts))
    )


def _of_readings(columns: Sequence[Column], observed: Observed, *, is_long: bool) -> list[Column]:
    """`is_long` says that one field holds the values, whatever is measured."""
    usable = [column for column in columns if _could_name(column)]
    key = _by_name(usable, observed, is_long=is_long)
    series = observed.series(key)
    key += _by_times(series, _splitters(usable, series)[:_MOST_CANDIDATES], observed)
    series = observed.series(key)
    texts = [c for c in _splitters(usable, series) if c.kind == "text" and not _is_outcome(c)]
    key += _by_values(series, texts[:_MOST_CANDIDATES], observed)
    return sorted(key, key=lambda column: (not names_metric(column), columns.index(column)))


def _of_requests(columns: Sequence[Column], observed: Observed) -> list[Column]:
    """Unlike readings, they can be pooled, and a busy key pages sooner."""
    few = [c for c in columns if len(c.counts) <= _MOST_OWNERS and not rank(c.leaf, CALLS)]
    owners = _named([column for column in few if column.kind == "text"], OWNERS)
    several = [column for column in owners if len(column.counts) > 1]
    return (several or owners)[:1] or _of_readings(few, observed, is_long=False)


def set_key(
    draft: Draft, columns: Sequence[Column], observed: Observed, *, is_long: bool, requests: bool
) -> list[Column]:
    """Also the labels: where a key is, and for requests what served them."""
    tagged = any(map(is_label, columns))  # a monitoring agent's latencies are readings
    requests &= not any(names_metric(c) and (tagged or c.leaf != "name") for c in columns)
    if requests:
        key = _of_requests(columns, observed)
    else:
        key = _of_readings(columns, observed, is_long=is_long)
    series, labels = observed.series(key), []
    for column in _named([c for c in columns if key and c not in key], f"{PLACES} {RELEASES}"):
        steady = _split(series, column.codes).max() < 2 * series.max()
        if len(column.counts) > 1 and (steady or (requests and rank(column.leaf, RELEASES))):
            labels.append(column.name)
    draft.set(key=key_setting(key), labels=labels)
    draft.splitters = [column.name for column in _splitters(columns, series)]
    rivals = [c.name for c in _categories(columns) if c.name in draft.splitters]
    if rivals and len(key) == 1 and not (_named(key, f"{KEYS} {OWNERS}") or is_label(key[0])):
        draft.doubts.append(f"the key could also be {listed(rivals)}")
    return key


def key_setting(key: Sequence[Column]) -> str | list[str]:
    """A part that some events lack is marked, so that they are kept."""
    if len(key) == 1:
        return key[0].name
    return [column.name + "?" * (len(column.filled) < len(column.cells)) for column in key]
