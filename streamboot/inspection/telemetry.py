"""OpenTelemetry, statsd and histograms, whose specifications say what their values mean."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np

from streamboot.ingest.batches import Batch, Messages
from streamboot.ingest.histograms.reader import all_points
from streamboot.ingest.paths import spell
from streamboot.inspection import draft as kinds
from streamboot.inspection.draft import COUNT, COUNTER, LATENCY, LEVEL, Draft, Kind
from streamboot.inspection.identity import key_setting
from streamboot.inspection.names import KEYS, listed, one_of, rank
from streamboot.inspection.requests import best_first, errors_of, failure_test, is_latency
from streamboot.inspection.survey import Column, Event, Survey

_SERVICES = ("service.name", "job", "service", "app", "url", "host")
_MOST_HISTOGRAMS, _MOST_LABELS = 3, 4
_CUMULATIVE = ("2", "AGGREGATION_TEMPORALITY_CUMULATIVE")
_TIME = ("timeUnixNano",)  # only a data point has it


def _inside(survey: Survey, *arrays: str) -> Survey:
    for array in arrays:
        survey = survey.inside(tuple(array.split(".")))
    return survey


def _key(survey: Survey, names: list[str]) -> list[Column]:
    """The name, and the attributes that vary or are named like a key."""
    kept = np.array([e.get(("name",)) in names and _TIME in e for e in survey.events])
    key: list[Column] = []
    for column in (column.select(kept) for column in survey.columns):
        of_resource = column.path[:2] == ("resource", "attributes")
        of_point = column.path[:1] == ("attributes",)
        named = column.leaf in ("service.name", "host.name") or rank(column.leaf, KEYS) > 1
        if column.path == ("name",):
            key.insert(0, column)
        elif column.counts and (of_point or (of_resource and (named or column.codes.std() > 0))):
            key.append(column)
    return key


def _sum_kind(event: dict[Any, Any]) -> Kind:
    if str(event.get(("sum", "aggregationTemporality"))) not in _CUMULATIVE:
        return COUNT
    return COUNTER if event.get(("sum", "isMonotonic")) else LEVEL


def _names(survey: Survey, kind: Kind | None = None) -> list[str]:
    points = (e for e in survey.events if _TIME in e and (kind is None or _sum_kind(e) == kind))
    names = (point.get(("name",)) for point in points)
    return [name for name in dict.fromkeys(names) if isinstance(name, str)]


def _points(kind: Kind, survey: Survey, names: list[str], **settings: Any) -> Draft:
    key, where = key_setting(_key(survey, names)), "exists(timeUnixNano)"
    return Draft(kind, survey).set(
        each=spell(survey.each), where=where, key=key, time="timeUnixNano", **settings
    )


def _metrics(metrics: Survey) -> Iterator[Draft]:
    cumulative = "aggregationTemporality in (2, 'AGGREGATION_TEMPORALITY_CUMULATIVE')"
    gauges, sums = (_inside(metrics, f"{sort}.dataPoints") for sort in ("gauge", "sum"))
    sorts: list[tuple[str, Kind, Survey, str]] = [
        ("gauges", LEVEL, gauges, ""),
        ("counters", COUNTER, sums, f"{cumulative} and isMonotonic"),
        ("up-down-counters", LEVEL, sums, f"{cumulative} and not coalesce(isMonotonic, 0)"),
        ("deltas", COUNT, sums, f"not {cumulative}"),
    ]
    for name, kind, survey, test in sorts:
        if names := _names(survey, kind if survey is sums else None):
            draft = _points(kind, survey, names, name=name, value="coalesce(asDouble, asInt)")
            draft.narrow(test)
            points = (event.keys() for event in survey.events if _TIME in event)
            if any(fields.isdisjoint([("asDouble",), ("asInt",)]) for fields in points):
                draft.set(value="coalesce(asDouble, asInt, 0)")
                draft.narrow("coalesce(flags, 0) % 2 == 0")  # 1: no recorded value
            yield draft
    if names := _names(survey := _inside(metrics, "summary.dataPoints")):
        yield _points(COUNTER, survey, names, name="summary-counts", value="coalesce(count, 0)")
    for name in filter(is_latency, best_first(names)[:1]):
        draft = _points(kinds.MEAN_LATENCY, survey, [name]).narrow(one_of("name", [name]))
        yield draft.set(value="coalesce(sum, 0)", other="coalesce(count, 0)")


def _spans(spans: Survey) -> Iterator[Draft]:
    """They are pooled by service, as its instances come and go."""
    resource = {c.leaf: c for c in spans.columns if c.path[:2] == ("resource", "attributes")}
    service = [resource[name].name for name in ("service.name",) if name in resource]
    places = [c.name for c in resource.values() if len(c.counts) > 1 and c.name not in service]
    draft = Draft(LATENCY, spans).set(
        each=spell(spans.each),
        key=["name", *service],
        labels=places[:_MOST_LABELS],
        time="endTimeUnixNano",
        value="elapsed(startTimeUnixNano, endTimeUnixNano)",
    )
    statuses = [column for column in spans.columns if column.path == ("status", "code")]
    unset = Column(("status", "code"), [0])  # as it is until a span fails
    return filter(None, [draft, errors_of(draft, statuses or [unset])])


def _statsd(survey: Survey) -> Iterator[Draft]:
    tags = [column for column in survey.columns if column.path[0] == "tags"]
    key = ["name", *(f"{column.name}?" for column in tags if rank(column.leaf, KEYS) > 1)]
    time = "timestamp" * all(("timestamp",) in event for event in survey.events)
    for kind, types in ((LATENCY, ["ms", "h", "d"]), (COUNT, ["c"]), (LEVEL, ["g"])):
        draft = Draft(kind, survey).set(where=one_of("type", types), key=key, time=time)
        own = np.array([event.get(("type",)) in types for event in survey.events])
        rates = {event.get(("sample_rate",)) for event in compress(survey.events, own)}
        errors = errors_of(draft, [tag.select(own) for tag in tags]) if kind is not LEVEL else None
        weight = "1 / sample_rate" * (kind is LATENCY and len(rates) > 1)
        yield draft.set(value="value", weight=weight)
        if errors and (requests := "value" if kind is COUNT else weight):  # that a line stands for
            errors.kind = kinds.COUNTED_ERRORS
            errors.set(value=f"{requests} * ({errors.settings['value']})", other=requests)
        yield from filter(None, [errors])


def data_points(whole: Survey) -> Iterator[Draft]:
    """None unless the messages are OpenTelemetry's metrics or traces, or statsd."""
    paths = {column.path for column in whole.columns}
    if ("resourceMetrics",) in paths:
        yield from _metrics(_inside(whole, "resourceMetrics", "scopeMetrics", "metrics"))
    elif ("resourceSpans",) in paths:
        yield from _spans(_inside(whole, "resourceSpans", "scopeSpans", "spans"))
    elif {("name",), ("type",), ("value",), ("sample_rate",)} <= paths:
        yield from _statsd(whole)


def histograms_in(batches: Iterable[Batch]) -> dict[str, list[dict[str, Any]]]:
    """The labels of each one's points. Those likeliest to be a service's latency come first."""
    found = defaultdict[str, list[dict[str, Any]]](list)
    for batch in batches:
        for labels, *_ in all_points(batch) if isinstance(batch, Messages) else ():
            found[labels.pop("__name__")].append(labels)
    return {name: found[name] for name in best_first(found)}


def is_of(event: Event, histograms: Iterable[str]) -> bool:
    """For the formats that send a histogram as plain metrics."""
    names = [str(event.get(("name",))), *(str(p[-1]) for p in event if p[:1] == ("fields",))]
    return any(re.sub(r"_(bucket|sum|count)$", "", name) in histograms for name in names)


def histogram_drafts(
    histograms: dict[str, list[dict[str, Any]]], survey: Survey
) -> Iterator[Draft]:
    """A percentile of each of the best few, and the errors that the labels of the first show."""
    for place, (name, points) in enumerate([*histograms.items()][:_MOST_HISTOGRAMS]):
        key = next((each for each in _SERVICES if all(each in point for point in points)), "'all'")
        draft = Draft(kinds.HISTOGRAM, survey).set(histogram=name, key=key, statistic="p95")
        if place or not is_latency(name):
            draft.set(name=name[:80])
        if not place and (others := [*histograms][_MOST_HISTOGRAMS:]):
            draft.remarks.append(f"there are also the histograms {listed(others)}")
        yield draft
        labels = dict.fromkeys(label for point in points for label in point) if not place else ()
        tests = (failure_test(Column((label,), [p.get(label) for p in points])) for label in labels)
        if test := next(filter(None, tests), None):
            share = {"name": "errors", "statistic": "proportion", "value": f"coalesce({test}, 0)"}
            yield draft.sibling(kinds.HISTOGRAM_ERRORS, **share)
