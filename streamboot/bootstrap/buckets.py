"""A quantile of observations that are known only by their buckets.

The observations in one report have no order, but the reports do. So the series is the reports'
shares below the quantile, weighted by their counts. Its interval is read back through the pooled
buckets, as in Woodruff's method. The quantile can be anywhere in a bucket, so bounds that hold for
every distribution lie on edges.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.counts import share_bounds
from streamboot.jit import Floats, Ints, compiled

LOW, HIGH, COUNT, BUCKET_WORDS = range(4)
_CUT, _AT_MOST, _AT_LEAST = range(3)
_ROUNDING = 1e-12


class Distribution(NamedTuple):
    """Of buckets that may overlap.

    The share up to an edge is at least that of the buckets which end by it, and at most that of
    those which begin by it. For an estimate, those that span it are cut in proportion.
    """

    total: float
    edges: Floats
    shares: Floats  # up to each edge: cut, at most and at least
    places: Ints  # of each bucket's LOW and HIGH among the edges


@compiled
def weighed(buckets: Floats, bounds: Ints, weights: Floats) -> tuple[Floats, Ints]:
    """The buckets and the bounds of those reports that have a weight.

    Their counts are weighed, and add up to (Σw)² / Σw²: as many values as they are worth.
    """
    out, ends = np.empty((bounds[-1] - bounds[0], BUCKET_WORDS)), np.zeros(len(bounds), np.int64)
    total, squares, end, kept = 0.0, 0.0, 0, 0
    for report, weight in enumerate(weights):
        if weight:
            for row in range(bounds[report], bounds[report + 1]):
                count = weight * buckets[row, COUNT]
                out[end, LOW], out[end, HIGH] = buckets[row, LOW], buckets[row, HIGH]
                out[end, COUNT], end = count, end + 1
                total, squares = total + count, squares + weight * count
            ends[kept + 1], kept = end, kept + 1
    for row in range(end):
        out[row, COUNT] *= total / squares
    return out[:end], ends[: kept + 1]


@compiled
def _locate(buckets: Floats, edges: Floats, places: Ints) -> Floats:
    """Fill in the places. Returns the buckets' edges that are not among `edges`."""
    lacking, count, at = np.empty(2 * len(buckets)), 0, 0
    for row in range(len(buckets)):
        for side in (LOW, HIGH):
            edge = buckets[row, side]
            if edges[at] != edge:  # a report's buckets rise, so it is mostly this or the next
                at = min(at + 1, len(edges) - 1)
            if edges[at] != edge:
                at = min(int(np.searchsorted(edges, edge)), len(edges) - 1)
            places[row, side], lacking[count] = at, edge
            count += edges[at] != edge
    return lacking[:count]


@compiled
def pool(buckets: Floats) -> Distribution:
    """From rows of LOW, HIGH and COUNT, in time order."""
    places = np.empty((len(buckets), 2), np.int64)
    edges = np.unique(buckets[-max(len(buckets) // 16, 16) :, :COUNT])  # most are like the last
    lacking = _locate(buckets, edges, places)
    if len(lacking):
        edges = np.unique(np.concatenate((edges, lacking)))
        _locate(buckets, edges, places)
    shares, total = np.zeros((3, len(edges))), 0.0
    for row in range(len(buckets)):
        low, high, count = places[row, LOW], places[row, HIGH], buckets[row, COUNT]
        shares[_CUT, low] += count / (high - low)
        shares[_CUT, high] -= count / (high - low)
        shares[_AT_MOST, low] += count
        shares[_AT_LEAST, high] += count
        total += count
    part = cut = at_most = at_least = 0.0
    for at in range(len(edges)):
        cut, part = cut + part, part + shares[_CUT, at]
        at_most, at_least = at_most + shares[_AT_MOST, at], at_least + shares[_AT_LEAST, at]
        shares[_CUT, at] = cut / total
        shares[_AT_MOST, at], shares[_AT_LEAST, at] = at_most / total, at_least / total
    if edges[0] == -math.inf and edges[1] >= 0.0:  # as Prometheus assumes
        edges[0] = 0.0
    return Distribution(total, edges, shares, places)


@compiled
def _reaching(pooled: Distribution, kind: int, share: float) -> int:
    """The place of the first edge that has this share."""
    at = int(kind == _CUT)
    while at + 1 < len(pooled.edges) and pooled.shares[kind, at] < share - _ROUNDING:
        at += 1
    return at


@compiled
def shares_below(pooled: Distribution, share: float, buckets: Floats, bounds: Ints) -> Floats:
    """For the reports that `bounds` cut them into: each one's share below a quantile, and count."""
    at, found = _reaching(pooled, _CUT, share), np.zeros((len(bounds) - 1, 2))
    before, after = pooled.shares[_CUT, at - 1], pooled.shares[_CUT, at]
    place = at - 1 + (share - before) / (after - before)
    for report in range(len(found)):
        below = count = 0.0
        for row in range(bounds[report], bounds[report + 1]):
            low, high = pooled.places[row, LOW], pooled.places[row, HIGH]
            below += buckets[row, COUNT] * min(max((place - low) / (high - low), 0.0), 1.0)
            count += buckets[row, COUNT]
        found[report, 0], found[report, 1] = below / count, count
    return found


@compiled
def _score(share: float, total: float, normal: bool) -> float:
    """Tukey's lambda distribution stands for the normal one, up to a factor."""
    least = min(0.5 / total, 0.25)
    share = min(max(share, least), 1.0 - least)
    return float(share**0.14 - (1.0 - share) ** 0.14) if normal else share


@compiled
def quantile(pooled: Distribution, share: float) -> float:
    """As if the values were lognormal within a bucket. In an open one it is the other edge."""
    at = _reaching(pooled, _CUT, share)
    low, high = float(pooled.edges[at - 1]), float(pooled.edges[at])
    if math.isinf(high - low):
        return low if math.isfinite(low) else high if math.isfinite(high) else math.nan
    below = _score(pooled.shares[_CUT, at - 1], pooled.total, low > 0.0)
    above = _score(pooled.shares[_CUT, at], pooled.total, low > 0.0)
    own = _score(share, pooled.total, low > 0.0)
    part = min(max((own - below) / (above - below), 0.0), 1.0) if above > below else 0.5
    return float(low * (high / low) ** part) if low > 0.0 else low + (high - low) * part


@compiled
def outer_edges(pooled: Distribution, low: float, high: float) -> tuple[float, float]:
    """Those between which the quantiles of two shares lie, whatever the shape in a bucket."""
    lower, upper = _reaching(pooled, _AT_MOST, low), _reaching(pooled, _AT_LEAST, high)
    return pooled.edges[lower], pooled.edges[upper]


@compiled
def inner_bounds(pooled: Distribution, share: float, size: float, z: float) -> tuple[float, float]:
    """For `size` independent values. They are not on edges, so a change inside a bucket shows."""
    low, high = share_bounds(share, size, z)
    lowest, highest = outer_edges(pooled, low, high)
    has_lower = lowest > -math.inf and low * pooled.total >= 0.5
    has_upper = highest < math.inf and (1.0 - high) * pooled.total >= 0.5
    lower = quantile(pooled, low) if has_lower else -math.inf
    return lower, quantile(pooled, high) if has_upper else math.inf
