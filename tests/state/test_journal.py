"""Between saves of a series, its events are kept in the journal."""

import numpy as np
import pytest

from tests.support.stores import RecordingStore
from tests.support.timeline import Timeline

KEYS = [f"key{number}" for number in range(50)]


def parts(line):
    return [name for name in line.store.records if name.startswith(b"mean\0j") and len(name) > 6]


def each_key(line, time, value=1.0):
    line.send(*[(key, time, value) for key in KEYS])
    line.wait(1)
    line.pipeline.save()


def test_provisional_summaries_need_no_series_to_be_written():
    line = Timeline(store=RecordingStore(), window="tumbling:1m")
    each_key(line, 0)
    line.store.written.clear()
    for time in range(1, 6):
        each_key(line, time, time)
    assert len(line.summaries) == 6 * len(KEYS)
    assert not any(b"key" in name for name in line.store.written)
    line.restart()
    assert line.finish() == [(60, 6, pytest.approx(16 / 6))] * len(KEYS)


def test_the_journal_stays_short_and_a_clean_stop_leaves_none():
    line, longest = Timeline(window="all"), 0
    for time in range(300):
        each_key(line, time)
        longest = max(longest, len(parts(line)))
        if time == 150:
            line.restart()
    assert 5 < longest < 250
    line.pipeline.save(everything=True)
    assert parts(line) == []


def test_a_recovery_publishes_nothing_twice():
    line = Timeline(window="sliding:20s/10s", transform="diff", min_n=2, alert={"above": 0})
    for time in (0, 1, 2, 3, 11, 12):
        each_key(line, time, time)
    line.send(("key0", 5, 0), ("key1", 13, 1e30), ("key1", 14, -1e30), ("key2", 13, 13))
    assert [reason for reason, _ in line.rejects] == ["late", "too_large"]
    assert len(line.alerts) == len(KEYS)
    line.restart()
    assert parts(line)
    assert len(line.pipeline.output) == 0
    line.finish()
    assert [line.finals()[key][-1]["total_n"] for key in KEYS[:4]] == [5, 6, 6, 5]


def test_an_expired_key_is_not_brought_back_by_its_events():
    line = Timeline(expire_after="1m")
    line.send(("gone", 0, 1))
    each_key(line, 0)
    line.send(("gone", 1, 1))
    line.wait(50)
    each_key(line, 1)
    line.wait(20)
    line.restart()
    assert parts(line)
    assert line.pipeline.monitors[0].cache.key_count == len(KEYS)
    line.send(("gone", 2, 7))
    line.restart()
    line.finish()
    assert [(each["n"], each["estimate"]) for each in line.finals()["gone"]] == [(2, 1), (1, 7)]


def test_a_batch_may_lie_in_several_parts(monkeypatch):
    monkeypatch.setattr("streamboot.state.journal._PART_BYTES", 1000)
    line = Timeline(transform="diff")
    each_key(line, 0, 0)
    line.send(*[(key, time, time) for time in range(1, 5) for key in KEYS])
    line.restart()
    assert len(parts(line)) > 4
    assert line.finish() == [(None, 4, 1)] * len(KEYS)


@pytest.mark.parametrize("memory", [15_000, 200_000, 1 << 24])
@pytest.mark.parametrize(
    "options",
    [
        {"window": "sliding:300s/100s", "statistic": "stddev", "replicates": 7},
        {"window": "sliding:900/300", "grace": "2s", "sample": "20ms", "transform": "diff"},
        {"window": "decay:20s", "replicates": "exact"},
        {"window": "tumbling:200s", "statistic": "log_mean_exp"},
    ],
    ids=lambda options: options["window"],
)
def test_crashes_change_no_result_of_busy_and_quiet_keys(options, memory):
    """Work since the last checkpoint is lost, and done again."""
    random, count = np.random.default_rng(0), 8000
    odds = 1 / np.arange(1, 41) ** 1.3
    keys = [f"k{number}" for number in random.choice(40, count, p=odds / odds.sum())]
    times = np.arange(count) / 10 + random.uniform(0, 1, count)
    events = list(zip(keys, times.tolist(), random.normal(size=count).tolist(), strict=True))
    whole, line = Timeline(**options), Timeline(memory=memory, **options)
    whole.send(*events)
    for start in range(0, count, 125):
        if random.random() < 0.3:
            records, published = dict(line.store.records), (len(line.summaries), len(line.rejects))
            line.send(*events[start : start + 70])
            line.store.records = records
            del line.summaries[published[0] :], line.rejects[published[1] :]
            line.crash()
        line.send(*events[start : start + 125])
        line.wait(1, caught_up=False)
        line.pipeline.save()
    whole.finish()
    line.finish()
    assert line.finals() == whole.finals()
    assert len(line.rejects) == len(whole.rejects)
