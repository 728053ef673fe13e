"""Any stream, batched, restarted and evicted in any way, against a literal reading of the rules."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.timeline import Timeline, seconds

WINDOWS = [
    "all",
    "tumbling:10s",
    "sliding:30s/10s",
    "tumbling:7",
    "sliding:12/4",
    "decay:5",
    "decay:5s",
]


def ordered(events, grace, step, bucket):
    """One key's (time, value) pairs in the order they are applied, and how many were late."""
    waiting, applied, late, watermark = [], [], 0, -np.inf
    for time, value in events:
        if any(
            size and time < watermark and time // size < watermark // size
            for size in (step, bucket)
        ):
            late += 1
            continue
        watermark = max(watermark, time - grace)
        waiting = sorted([*waiting, (time, value)], key=lambda event: event[0])
        applied += [event for event in waiting if event[0] <= watermark]
        waiting = [event for event in waiting if event[0] > watermark]
    applied += waiting
    if bucket:
        buckets = groupby(applied, key=lambda event: event[0] // bucket)
        applied = [sorted(group, key=lambda event: event[0])[-1] for _, group in buckets]
    return applied, late


def windows(events, window):
    """(end, values, weights) for each final summary."""
    if not events:
        return []
    times, values = map(np.array, zip(*events, strict=True))
    count = len(values)
    match window:
        case "all":
            return [(None, values, None)]
        case "decay:5":
            return [(None, values, 2.0 ** ((np.arange(count) - count) / 5))]
        case "decay:5s":
            return [(None, values, 2.0 ** ((times - times.max()) / 5))]
        case "tumbling:7" | "sliding:12/4":
            length, step = (7, 7) if window == "tumbling:7" else (12, 4)
            ends = range(step, count + step, step)
            return [(None, values[max(end - length, 0) : end], None) for end in ends]
    length = 10 if window == "tumbling:10s" else 30
    spans = [
        (end, values[(end - length <= times) & (times < end)], None) for end in range(-20, 2000, 10)
    ]
    return [span for span in spans if len(span[1])]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    window=st.sampled_from(WINDOWS),
    grace=st.sampled_from([0, 3, 15]),
    bucket=st.sampled_from([0, 0, 2, 3]),
    transform=st.sampled_from(["none", "diff"]),
    keys=st.sampled_from([1, 3, 40]),
    replicates=st.sampled_from([20, "exact"]),
)
def test_results_match_the_oracle_and_ignore_batching(
    seed, window, grace, bucket, transform, keys, replicates
):
    random, count = np.random.default_rng(seed), 300
    times = np.cumsum(random.choice([0, 1, 60], count, p=[0.5, 0.49, 0.01])) - random.integers(
        0, 9, count
    )
    names = [f"k{number}" for number in random.integers(keys, size=count)]
    events = list(zip(names, times.tolist(), random.normal(size=count).tolist(), strict=True))
    options = {
        "window": window,
        "grace": f"{grace}s",
        "transform": transform,
        "statistic": "variance",
    }
    options |= {"replicates": replicates, "min_n": 3} | ({"sample": f"{bucket}s"} if bucket else {})

    whole, pieces = Timeline(**options), Timeline(memory=0, **options)
    whole.send(*events)
    for start, end in pairwise([0, *sorted(random.choice(count, 12, replace=False) + 1), count]):
        if start < end:
            pieces.send(*events[start:end])
        if random.random() < 0.5:
            pieces.wait(1, caught_up=False)
        if random.random() < 0.5:
            pieces.restart()
    whole.finish()
    pieces.finish()
    assert pieces.finals() == whole.finals()
    assert sorted(pieces.rejects) == sorted(whole.rejects)

    late = 0
    for key in set(names):
        own = [(time, value) for name, time, value in events if name == key]
        applied, dropped = ordered(own, grace, 10 if window.endswith("10s") else 0, bucket)
        late += dropped
        if transform == "diff":
            applied = [(time, new - old) for (_, old), (time, new) in pairwise(applied)]
        found = [
            (seconds(s["window_end"]), s["n"], s["estimate"]) for s in whole.finals().get(key, [])
        ]
        assert found == [
            (
                end,
                len(x),
                pytest.approx(
                    np.average((x - np.average(x, weights=w)) ** 2, weights=w), abs=1e-12
                ),
            )
            for end, x, w in windows(applied, window)
        ]
    assert len(whole.rejects) == late
