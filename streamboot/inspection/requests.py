"""Requests and spans: whether each failed, and when it ended."""

import re
from collections.abc import Sequence

import numpy as np

from streamboot.ingest.times import UNREAD
from streamboot.inspection.clocks import Clock, time_score
from streamboot.inspection.names import one_of, rank, words
from streamboot.inspection.survey import Column
from streamboot.jit import Floats, Ints
from streamboot.settings.units import SECOND

_FAILED = re.compile(r"(?i)(status_code_)?(err(or)?|fail(ed|ure)?|time_?out|ko)")
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIT_WORDS = {"seconds": "s", "sec": "s", "millis": "ms", "micros": "us", "nanos": "ns"}


def _failure_test(column: Column) -> str | None:
    name, numbers = column.name, column.finite
    if column.kind == "boolean":
        good, bad = rank(column.leaf, "success ok"), rank(column.leaf, "error failed")
        return f"not {name}" if good else name if bad else None
    if not rank(column.leaf, "status code result outcome") or not column.counts:
        return None
    if len(numbers) and np.mean((numbers >= 100) & (numbers < 600)) > 0.9:
        return f"{name} >= 500"
    if words(name)[-2:] == ["status", "code"] and set(column.counts) <= {"0", "1", "2"}:
        return f"{name} == 2"  # as OpenTelemetry has it
    failed = sorted(filter(_FAILED.fullmatch, column.counts))
    return one_of(name, failed) if failed else None


def failure(columns: Sequence[Column]) -> tuple[str, list[str]] | None:
    """An expression that is 1 for a request that failed, and what it leaves to doubt."""
    for column in sorted(columns, key=lambda column: column.kind != "boolean"):
        if test := _failure_test(column):
            # OpenTelemetry leaves a status out until it is set, whatever the sample shows.
            if len(column.filled) == len(column.cells) and column.path[-2:] != ("status", "code"):
                return test, []
            return f"coalesce({test}, 0)", [f"an event with no {column.name} is taken as no error"]
    return None


def _disorder(times: Ints | Floats, longest: float) -> float:
    """Squares, since the slowest matter most. A longer step back starts another partition."""
    back = -np.diff(times).astype(np.float64)
    return float((back[(back > 0) & (back <= longest + 2 * SECOND)] ** 2).sum())


def at_their_end(clock: Clock, latency: Column, columns: Sequence[Column]) -> Clock:
    """A request that is stamped at its start is logged at its end, so the slowest come late.

    The end is preferred if it puts the events in better order, or if the clock is named a start.
    """
    known = clock.times != UNREAD
    starts, spans = clock.times[known], latency.numbers[known].clip(0)
    named = bool(rank(clock.columns[0].leaf, "start started begin"))

    def gain(ends: Ints | Floats) -> float:
        longest = float(np.max(ends - starts))
        before, after = _disorder(starts, longest), _disorder(ends, longest)
        return before - 4 * after if before or after or not named else 1.0

    ends = []
    for column in (c for c in columns if c not in clock.columns and time_score(c)):
        other = Clock.of([column])
        if (other.times[known] != UNREAD).all() and np.mean(other.times[known] >= starts) > 0.95:
            ends.append((gain(other.times[known]), other))
    if max((each for each, _ in ends), default=0) <= 0:
        told = "s" if latency.expression != latency.name else (words(latency.leaf) or [""])[-1]
        told = _UNIT_WORDS.get(told, told)
        for unit in [told] if told in _PER_SECOND else _PER_SECOND:
            shifts = spans * (SECOND / _PER_SECOND[unit])
            # Without a unit in the name, only the order of the events can show one.
            if unit == told or _disorder(starts, shifts.max()):
                shift = latency.expression + f" / {_PER_SECOND[unit]}" * (unit != "s")
                ends.append((gain(starts + shifts), clock._replace(shift=shift)))
    best, end = max(ends, key=lambda pair: pair[0], default=(0, clock))
    return end if best > 0 else clock
