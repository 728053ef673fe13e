"""What a series has observed between two of its reports."""

import math
from bisect import bisect
from collections import defaultdict
from typing import TypeAlias

import msgspec

from streamboot.reports import DELTA, SUM

Counts: TypeAlias = dict[float, float]
"""The number of observations up to each edge, and at SUM their sum."""


class Last(msgspec.Struct, array_like=True, gc=False):
    """A series' last report."""

    time: int
    counts: Counts
    spared: bool = False  # from being replaced by one that lacked some of its buckets


def _on_edges(counts: Counts, edges: Counts) -> Counts:
    """The counts up to other edges. One that cuts a bucket has none, unless that is empty."""
    own, found = sorted(counts.keys() - {SUM}), {}
    for edge in edges:
        if edge in counts:
            found[edge] = counts[edge]
        elif edge != SUM:
            at = bisect(own, edge)
            if counts[own[at]] == (counts[own[at - 1]] if at else 0.0):
                found[edge] = counts[own[at]]
    return found


def _difference(counts: Counts, earlier: Counts) -> Counts | None:
    """On the edges that both know, which is exact across a change of scale or bounds."""
    if counts.keys() != earlier.keys():
        earlier = _on_edges(earlier, counts)
    steps = {edge: counts[edge] - count for edge, count in earlier.items()}
    if min(steps.values()) >= 0.0 or all(n >= 0.0 for edge, n in steps.items() if edge != SUM):
        return steps
    # After a smaller fall, the whole count may be that of a lifetime.
    return counts if counts[math.inf] <= earlier[math.inf] / 2 else None


def increments(
    last: Last | None, report: Last, since: float, watched_from: int
) -> tuple[Last, Counts | None]:
    """The report to remember, and what is new in this one, if that is known.

    Nothing may be counted that happened before `watched_from`. A report that is passed over loses
    nothing, since the next of a cumulative series includes it.
    """
    if since == DELTA:
        return Last(report.time, {}), None if last and last.time == report.time else report.counts
    if last and report.time <= last.time:
        return last, None
    if not last or last.time < watched_from:
        return report, report.counts if watched_from <= since < float(report.time) else None
    if not (since or last.spared) and report.counts.keys() < last.counts.keys():
        return Last(last.time, last.counts, spared=True), None
    return report, _difference(report.counts, last.counts)


def by_bucket(reports: list[Counts]) -> list[float]:
    """Each bucket's LOW, HIGH and COUNT in turn. A scrape may catch a count out of step."""
    buckets = defaultdict[tuple[float, float], float](float)
    for counts in reports:
        low, below = -math.inf, 0.0
        for edge, count in sorted(counts.items()):
            if edge != SUM and count > below:
                buckets[low, edge] += count - below
                below = count
            low = edge
    return [word for (low, high), count in buckets.items() for word in (low, high, count)]
