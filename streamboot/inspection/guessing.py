"""Guessing from a survey which fields monitors should read."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamboot.ingest import limits
from streamboot.ingest.order import Steps
from streamboot.ingest.paths import spell
from streamboot.inspection.clocks import set_clock
from streamboot.inspection.draft import LATENCY, LEVEL, PRICE, SHARE, SPREAD, TRAFFIC, Draft, Kind
from streamboot.inspection.filters import find_filter, screen, with_omitted_zeros
from streamboot.inspection.identity import Observed, names_metric, set_key
from streamboot.inspection.markets import sign_of_a_book
from streamboot.inspection.names import is_generic, listed, one_of
from streamboot.inspection.requests import errors_of, failure_test, ratios_among
from streamboot.inspection.survey import Column, Survey, steps_within
from streamboot.inspection.telemetry import data_points
from streamboot.inspection.values import Value, find_value, is_counter, kind_shown
from streamboot.jit import Ints

_DEEPEST_ARRAY = 3


def _surveys(survey: Survey, depth: int = _DEEPEST_ARRAY) -> Iterable[Survey]:
    yield survey
    for array in survey.arrays()[: depth + 1] if depth else ():
        if not survey.each or array not in survey.around:
            yield from _surveys(survey.inside(array), depth - 1)


def _by_metric(draft: Draft, metric: Column, kinds: dict[str, Kind]) -> list[Draft]:
    """A monitor for each kind of metric, since the mean of a counter says nothing."""
    others = [name for name, kind in kinds.items() if kind is not LEVEL]
    if len(distinct := dict.fromkeys(sorted(kinds.values(), key=lambda k: k is not LEVEL))) <= 1:
        return [replace(draft, kind=next(iter(distinct), LEVEL))]
    if len(one_of(metric.name, others)) > limits.EXPRESSION_CHARACTERS // 2:
        draft.doubts.append(f"these are counters or the like, to leave out: {listed(others)}")
        return [draft]
    drafts = [draft if kind is LEVEL else draft.sibling(kind) for kind in distinct]
    for each in drafts:
        own = [name for name in others if kinds[name] is each.kind]
        each.narrow(one_of(metric.name, own or others, negated=not own))  # new metrics are levels
    return drafts


class _Selection(NamedTuple):
    """The events that have a value: its inputs, their other fields, and the filter for them."""

    value: Value
    columns: list[Column]
    where: str | None
    survey: Survey

    @classmethod
    def of(cls, value: Value, survey: Survey) -> "_Selection":
        (where, kept), first = find_filter(survey, value), value.inputs[0]
        by_presence = where is None or where.startswith("exists(")
        countable = value.kind in (LEVEL, SHARE) and by_presence and not kept.all()
        if countable and (filled := with_omitted_zeros(survey, first)):
            doubt = f"{first.name} is never 0 but often absent, so absence is taken as 0"
            other = value._replace(inputs=[filled], doubts=(*value.doubts, doubt))
            if not ((found := find_filter(survey, other))[0] or "").startswith("exists("):
                value, (where, kept) = other, found
        value = value._replace(inputs=[column.select(kept) for column in value.inputs])
        own = [column.path for column in value.inputs if "elapsed(" not in column.expression]
        columns = [column.select(kept) for column in survey.columns if column.path not in own]
        return cls(value, columns, where, survey)

    def sign_of_a_book(self) -> str | None:
        inputs, each = self.value.inputs, spell(self.survey.each)
        if not self.value.is_price and int not in map(type, inputs[0].path):
            return None
        whole = [c for c in self.survey.columns if c.path in [one.path for one in inputs]]
        return sign_of_a_book(whole, self.columns, each)

    def misleads(self) -> bool:
        """Also if the filter keeps only messages that lack the array of events."""
        own = (c for c in (*self.columns, *self.value.inputs) if c.path not in self.survey.around)
        return bool(self.sign_of_a_book()) or not any(column.filled for column in own)


def _drafts(selection: _Selection, *, in_order: bool) -> list[Draft]:
    value, fields, where, survey = selection
    if not (first := value.inputs[0]).cells:
        return []
    draft = Draft(value.kind, survey, doubts=list(value.doubts))
    draft.set(each=survey.each and spell(survey.each), where=where)
    if sign := selection.sign_of_a_book():
        draft.kind = PRICE if value.is_price else value.kind
        draft.doubts.append(
            f"these look like the updates of an order book, since {sign}; their prices are neither "
            "trades nor the best quotes, so read one of those instead"
        )
    times, columns = set_clock(draft, fields)
    # A field that the filter holds to one value cannot come to vary.
    columns = [c for c in columns if not (where or "").startswith(f"{c.name} ==")]
    observed = Observed(np.mean([c.numbers for c in value.inputs], axis=0), times, in_order)
    requests = value.kind is LATENCY or {"method", "status"} <= {c.leaf for c in fields}
    if value.kind is LATENCY:  # if its outcome were in the key, no key's share of errors could move
        columns = [column for column in columns if not failure_test(column)]
    key = set_key(draft, columns, observed, is_long=is_generic(first), requests=requests)
    draft.splitters = [name for name in draft.splitters if name not in value.rivals]
    if rivals := [name for name in value.rivals if name not in {c.name for c in key}]:
        draft.doubts.insert(0, f"the value could also be {listed(rivals)}")

    others = []
    if requests and (errors := errors_of(draft, fields)):
        traffic = draft.sibling(TRAFFIC, statistic="rate")
        others = [errors, traffic] if "time" in draft.settings else [errors]
        if value.kind is not LATENCY:  # nobody is paged for the size of a response
            return others
    series = observed.series(key)
    rows = np.flatnonzero(screen(draft, value, series))
    rows = rows[::-1] if times is not None and Steps.of(series, times).newest_first else rows
    draft.set(value=value.setting, hold=value.held)
    if value.inputs[1:] and not sign:
        others = [draft.sibling(SPREAD, value=f"{value.inputs[1].expression} - {first.expression}")]

    counters = {c.leaf: c for c in (first, *fields) if len(c.finite) == len(c.cells)}
    in_ratios: list[Column] = []
    for kind, *pair in ratios_among(counters):
        part, whole = (counters[leaf] for leaf in pair)
        if is_counter(whole.leaf, *steps_within(series[rows], whole.numbers[rows])):
            others.append(draft.sibling(kind, value=part.name, other=whole.name))
            in_ratios += part, whole
    if first in in_ratios:
        return others

    def kind_of(name: str, own: Ints) -> Kind:
        own_times = None if times is None else times[own]
        return kind_shown(name, draft.kind, series[own], own_times, observed.values[own])

    if is_generic(first) and value.kind is LEVEL and key and names_metric(metric := key[0]):
        of_each = {name: rows[metric.codes[rows] == at] for at, name in enumerate(metric.counts, 1)}
        kinds = {name: kind_of(name, own) for name, own in of_each.items() if len(own)}
        return _by_metric(draft, metric, kinds) + others
    return [replace(draft, kind=kind_of(first.leaf, rows)), *others] if len(rows) else others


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
            yield Value(value.score, [column])


def guess(whole: Survey, *, in_order: bool) -> list[Draft]:
    """Empty if no field holds numbers. `in_order` says that the events are of one partition."""
    if known := [*data_points(whole)]:
        return known
    options = [(value, survey) for survey in _surveys(whole) if (value := find_value(survey))]
    if not options:
        return []
    options.sort(key=lambda option: 0.05 * len(option[1].each) - option[0].score)
    best = _Selection.of(*options[0])
    if best.misleads():  # a feed of a book may have trades too
        prices = (_Selection.of(*option) for option in options[1:] if option[0].is_price)
        best = next((each for each in prices if not each.misleads()), best)
    value = next(value for value, survey in options if survey is best.survey)
    others = [_Selection.of(each, best.survey) for each in _siblings(value, best.survey)]
    return [found for each in (best, *others) for found in _drafts(each, in_order=in_order)]
