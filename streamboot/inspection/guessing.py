"""Guessing from a survey which fields monitors should read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamboot.ingest import limits
from streamboot.ingest.order import Steps
from streamboot.ingest.paths import spell
from streamboot.ingest.times import UNREAD
from streamboot.inspection.clocks import find_clock, time_score, why_no_clock
from streamboot.inspection.filters import find_filter
from streamboot.inspection.identity import (
    Observed,
    find_key,
    key_setting,
    names_metric,
    rival_keys,
    splitters,
)
from streamboot.inspection.names import LATENCIES, is_generic, listed, one_of, rank
from streamboot.inspection.survey import Column, Survey
from streamboot.inspection.telemetry import data_points
from streamboot.inspection.values import Kind, Value, find_value, is_counter, steps_within
from streamboot.jit import Floats, Ints

_DEEPEST_ARRAY = 3


@dataclass
class Guess:
    """`settings` say how a monitor reads. `splitters` could divide its series further."""

    settings: dict[str, Any]
    kind: Kind
    survey: Survey
    doubts: list[str] = field(default_factory=list)
    splitters: list[str] = field(default_factory=list)


def _surveys(survey: Survey, depth: int = _DEEPEST_ARRAY) -> Iterable[Survey]:
    yield survey
    for array in survey.arrays()[: depth + 1] if depth else ():
        if not survey.each or array not in survey.around:
            yield from _surveys(survey.inside(array), depth - 1)


def _each(survey: Survey) -> dict[str, Any]:
    return {"each": spell(survey.each)} if survey.each else {}


def _kind(name: str, kind: Kind, series: Ints, values: Floats) -> Kind:
    """What the values show, where the name of their field or metric did not."""
    before, after = steps_within(series, values)
    if kind != "price" and kind != "share" and is_counter(name, before, after):
        return "counter"
    if (
        kind == "price"
        and len(after) >= 20
        and np.median(np.abs(after - before) / np.abs(before).clip(1e-300)) > 0.2
    ):
        return "level"  # such as the prices of a shop's orders, which follow no path
    return "latency" if kind == "level" and rank(name, LATENCIES) and values.min() >= 0 else kind


def _by_metric(guess: Guess, metric: Column, series: Ints, values: Floats) -> Iterator[Guess]:
    """A monitor for each kind of metric, since the mean of a counter says nothing."""
    kinds: dict[Kind, list[str]] = {"level": [], "latency": [], "counter": []}
    for code, name in enumerate(metric.counts, 1):
        own = metric.codes == code
        kind = _kind(name, "level", series[own], values[own])
        kinds[kind].append(name)
    tests = {kind: one_of(metric.name, names) for kind, names in kinds.items() if names}
    if len(tests) <= 1:
        yield replace(guess, kind=next(iter(tests), guess.kind))
        return
    if others := kinds["level"] and kinds["latency"] + kinds["counter"]:
        tests["level"] = one_of(metric.name, others, negated=True)  # new metrics pass too
    if max(map(len, tests.values())) > limits.EXPRESSION_CHARACTERS // 2:
        guess.doubts.append(f"these are counters, to leave out: {listed(kinds['counter'])}")
        yield guess
        return
    for kind, test in tests.items():
        where = " and ".join(filter(None, (guess.settings.get("where"), test)))
        yield replace(
            guess, kind=kind, settings=guess.settings | {"where": where}, doubts=[*guess.doubts]
        )


def _guesses(value: Value, survey: Survey, *, in_order: bool) -> Iterator[Guess]:
    where, kept = find_filter(survey, value.inputs)
    if not kept.any():
        return
    values = np.mean([column.numbers[kept] for column in value.inputs], axis=0)
    columns: Sequence[Column] = [c.select(kept) for c in survey.columns if c not in value.inputs]
    clock, doubts = find_clock(columns, survey.around), list[str]()
    if clock is None:
        doubts += filter(None, [why_no_clock(columns)])
    timed = clock is not None and (clock.times != UNREAD).mean() > 0.9
    observed = Observed(values, clock.times if clock and timed else None, in_order)
    columns = [c for c in columns if not (time_score(c) or (clock and c in clock.columns))]
    # A field that the filter holds to one value cannot come to vary.
    columns = [c for c in columns if not (where or "").startswith(f"{c.name} ==")]
    leaf = value.inputs[0].leaf
    is_long = is_generic(value.inputs[0])
    key = find_key(columns, observed, is_long=is_long)
    series = observed.series(key)
    settings: dict[str, Any] = _each(survey) | ({"where": where} if where else {})
    settings |= ({"key": key_setting(key)} if key else {}) | (clock.settings if clock else {})
    dividing = splitters(columns, series)
    if rivals := [name for name in value.rivals if name not in {c.name for c in key}]:
        doubts.insert(0, f"the value could also be {listed(rivals)}")
    if rivals := rival_keys(key, dividing, observed):
        doubts.append(f"the key could also be {listed(rivals)}")
    others = [column.name for column in dividing if column.name not in value.rivals]
    guess = Guess(settings | {"value": value.setting}, value.kind, survey, doubts, others)
    if observed.times is not None and Steps.of(series, observed.times).newest_first:
        series, values = series[::-1], values[::-1]
    if is_long and value.kind == "level" and key and names_metric(key[0]):
        yield from _by_metric(guess, key[0], series, values)
    else:
        yield replace(guess, kind=_kind(leaf, value.kind, series, values))


def _siblings(value: Value, survey: Survey) -> Iterator[Value]:
    """As `counter.value` is to `gauge.value`: the same field of the events that lack this one."""
    first = value.inputs[0]
    for column in survey.columns if is_generic(first) else ():
        shared = np.isfinite(column.numbers) & np.isfinite(first.numbers)
        if (
            column.path[-1:] == first.path[-1:]
            and column.path[:1] != ("before",)
            and len(column.finite)
            and not shared.any()
        ):
            yield Value(value.score, column.name, [column])


def guess(whole: Survey, *, in_order: bool) -> list[Guess]:
    """Empty if no field holds numbers. `in_order` says that the events are of one partition."""
    if known := [
        Guess(
            {
                "name": each.name,
                **_each(each.survey),
                "key": key_setting(each.key),
                **each.settings,
            },
            each.kind,
            each.survey,
        )
        for each in data_points(whole)
    ]:
        return known
    options = [(value, survey) for survey in _surveys(whole) if (value := find_value(survey))]
    if not options:
        return []
    value, survey = max(options, key=lambda option: option[0].score - 0.05 * len(option[1].each))
    values = [value, *_siblings(value, survey)]
    return [found for each in values for found in _guesses(each, survey, in_order=in_order)]
