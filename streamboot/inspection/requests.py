"""Requests and spans: which of them fail, and which of their counters give a mean or a share."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from streamboot.inspection.draft import ERROR_SHARE, ERRORS, MEAN_LATENCY, Draft, Kind
from streamboot.inspection.names import one_of, rank, words
from streamboot.inspection.survey import Column

_FAILED = re.compile(r"(?i)(status_code_)?(err(or)?|fail(ed|ure)?|time_?out|ko)")
_LEVELS = {"trace", "debug", "info", "notice", "warn", "warning"}
_GRAVE_LEVELS = ("error", "fatal", "critical")
_MERITS = (r"duration|latenc|took|time|seconds", r"server|request|http|rpc", r"^(?!.*client)")


def is_latency(metric: str) -> bool:
    return bool(re.search(_MERITS[0], metric))


def best_first(metrics: Iterable[str]) -> list[str]:
    """By how likely each is to be about a service's requests."""
    return sorted(metrics, key=lambda name: [not re.search(each, name) for each in _MERITS])


def _level_test(column: Column) -> str | None:
    """Of a log. The sample need hold no error to show how one would be spelt."""
    if column.leaf == "severityNumber":
        return f"{column.name} >= 17"  # as OpenTelemetry has it
    usual = next((text for text in column.counts if text.lower() in _LEVELS), None)
    if usual is None:
        return None
    spelt = str.upper if usual.isupper() else str.title if usual.istitle() else str.lower
    return one_of(column.name, list(map(spelt, _GRAVE_LEVELS)))


def failure_test(column: Column) -> str | None:
    name, numbers = column.name, column.finite
    if column.kind == "boolean":
        good, bad = rank(column.leaf, "success ok"), rank(column.leaf, "error failed")
        return f"not {name}" if good else name if bad else None
    if rank(column.leaf, "level severity lvl"):
        return _level_test(column)
    if not rank(column.leaf, "status code result outcome") or not column.counts:
        return None
    if len(numbers) and np.mean((numbers >= 100) & (numbers < 600)) > 0.9:
        return f"{name} >= 500"
    if len(numbers) and "grpc" in words(name):
        return f"{name} in (2, 4, 12, 13, 14, 15)"  # those that are the server's fault
    if all(text.startswith("STATUS_CODE_") for text in column.counts):
        return f"{name} == 'STATUS_CODE_ERROR'"
    if words(name)[-2:] == ["status", "code"] and set(column.counts) <= {"0", "1", "2"}:
        return f"{name} == 2"  # as OpenTelemetry has it
    failed = sorted(filter(_FAILED.fullmatch, column.counts))
    return one_of(name, failed) if failed else None


def errors_of(draft: Draft, columns: Sequence[Column]) -> Draft | None:
    """A flag says it best, and a log's level worst."""
    for column in sorted(columns, key=lambda c: (c.kind != "boolean", bool(_level_test(c)))):
        if test := failure_test(column):
            errors = draft.sibling(ERRORS, value=test)
            # OpenTelemetry leaves a status out until it is set, whatever the sample shows.
            if len(column.filled) < len(column.cells) or column.path[-2:] == ("status", "code"):
                errors.set(value=f"coalesce({test}, 0)")
                errors.doubts.append(f"an event with no {column.name} is taken as no error")
            if errors.settings.get("where", "").startswith("exists("):
                errors.doubts.append(
                    "`where` leaves out requests without that field, failed or not"
                )
            return errors
    return None


def ratios_among(counters: Collection[str]) -> Iterator[tuple[Kind, str, str]]:
    """By their names, the best pair for a mean latency and for a share of errors: part and whole.

    >>> [pair for _, *pair in ratios_among(["took_sum", "took_count", "db_errors", "db_calls"])]
    [['took_sum', 'took_count'], ['db_errors', 'db_calls']]
    """
    for part in best_first(name for name in counters if words(name)[-1:] == ["sum"]):
        whole = part.removesuffix("sum") + "count"
        if whole in counters and (part == "sum" or is_latency(part)):
            yield MEAN_LATENCY, part, whole
            break
    failures = [name for name in counters if rank(name, "errors error failed failures")]
    for part in best_first(failures):
        stem = re.split(r"(?i)error|fail", part)[0]
        wholes = (name for name in counters if name not in failures and name.startswith(stem))
        if found := [name for name in wholes if rank(name, "requests calls queries")]:
            yield ERROR_SHARE, part, min(found, key=len)
            break
