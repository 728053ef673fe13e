"""Which series are in memory, and what shows of the others."""

import pytest

from streamboot.state import budget
from streamboot.state.budget import Budget
from tests.support.stores import RecordingStore
from tests.support.timeline import Timeline


def one_event_each(count, time=1):
    return [(f"key{index}", time, index) for index in range(count)]


def cache_of(line):
    return line.pipeline.monitors[0].cache


def test_batches_shrink_only_once_the_keys_overflow_the_cache():
    line = Timeline(memory=3_600_000)
    usual = line.pipeline.max_records
    line.send(*one_event_each(3000))
    assert line.pipeline.max_records == usual > len(cache_of(line)) == 3000
    line.send(*one_event_each(6000))
    assert 0 < line.pipeline.max_records < len(cache_of(line)) < 6000


@pytest.mark.parametrize("replicates", [250, "exact"])
def test_the_size_of_the_next_save_is_known_beforehand(replicates):
    line = Timeline(store=RecordingStore(), window="sliding:30s/10s", replicates=replicates)
    for time in (1, 2, 11, 25):
        line.send(*one_event_each(20, time) * 400)
        expected, line.store.written_bytes = line.pipeline.unsaved_bytes, 0
        line.pipeline.save(everything=True)
        # It allows for the fields of a head that turn out to be zero, and are left out.
        assert 0.99 * line.store.written_bytes < expected < line.store.written_bytes + 20 * 400
        assert line.pipeline.unsaved_bytes == 0


def test_an_overflowing_cache_looks_at_stored_keys_only_when_one_could_be_due():
    line = Timeline(memory=30_000, store=RecordingStore(), window="tumbling:10s")
    line.send(*one_event_each(100))
    assert not line.wait(3600, caught_up=False)
    assert line.store.scans == 0
    assert sum(len(line.wait(3600)) for _ in range(10)) == 100


def test_a_quiet_key_is_small_in_memory_and_in_the_store():
    line = Timeline(window="sliding:5m/30s", statistic="stddev")
    for time in (1, 100, 200):
        line.send(*one_event_each(1000, time))
    line.pipeline.save(everything=True)
    assert cache_of(line).nbytes < 1000 * 1200
    assert sum(map(len, line.store.records.values())) < 1000 * 600
    assert len(line.store.records) == 1000 + 2


def test_memory_goes_to_the_cache_that_needs_it():
    budget = Budget(1_200_000)
    small, large = Timeline(budget=budget), Timeline(budget=budget)
    small.send(*one_event_each(10))
    large.send(*one_event_each(1000))
    assert (len(cache_of(small)), len(cache_of(large))) == (10, 1000)
    small.send(*one_event_each(1000))
    assert len(cache_of(small)) == 1000 > len(cache_of(large))
    assert 1_080_000 < budget.used <= 1_200_000
    small.pipeline.close()
    assert budget.used == cache_of(large).nbytes


def test_a_backlog_publishes_nothing_for_eviction_and_owes_nothing_once_read():
    line = Timeline(memory=20_000)
    line.pipeline.set_behind(True)
    line.send(*one_event_each(200))
    assert line.summaries == []
    line.wait(1)
    assert sorted(summary.estimate for summary in line.summaries) == list(range(200))


def test_a_live_key_that_is_pushed_out_still_gets_its_summary():
    line = Timeline(memory=0)
    line.send(*one_event_each(200))
    assert len(line.summaries) == 200


@pytest.mark.parametrize("restart", [False, True])
def test_keys_outside_memory_have_gauges(restart):
    line = Timeline(memory=20_000, exported=150)
    line.send(*one_event_each(150))
    line.wait(1)
    if restart:
        line.restart()
        line.wait(1)
        line.wait(1)
    assert len(cache_of(line)) < 50
    assert line.gauges() == {f"key{index}": 1 for index in range(150)}
    line.send(("key0", 2, 5))
    line.wait(1)
    assert len(line.pipeline.monitors[0].view(line.wall).keys) == 150
    assert (line.gauges()["key0"], line.pipeline.monitors[0].unseen_count) == (2, 0)


def test_the_gauges_kept_outside_memory_are_bounded_and_firing_keys_come_first():
    line = Timeline(memory=0, exported=5, min_n=2, alert={"above": 100})
    line.send(("high", 0, 1000), ("high", 0, 1001))
    for index in range(40):
        line.wait(1)
        line.send((f"key{index}", 1, 0))
    assert {"high", "key39"} <= set(line.gauges())
    assert len(line.gauges()) <= 10


def test_the_budget_knows_each_caches_size_and_evicted_series_give_their_memory_back():
    budget = Budget(3_000_000)
    first, second = Timeline(budget=budget), Timeline(budget=budget)
    busy = [(f"key{index % 300}", 1, index) for index in range(150_000)]
    first.send(*busy)
    engine = first.pipeline.monitors[0].series._engine
    before = len(engine.state.arena.words)
    second.send(*busy, *one_event_each(1200))
    assert budget.used == cache_of(first).nbytes + cache_of(second).nbytes <= budget.limit
    assert len(cache_of(first)) < 100 and len(engine.state.arena.words) < before / 2


def test_batches_stay_large_if_a_few_large_keys_overflow_the_cache():
    line = Timeline(memory=100_000)
    usual = line.pipeline.max_records
    line.send(*one_event_each(100) * 200)
    assert line.pipeline.overflows and line.pipeline.max_records == usual


def test_a_large_checkpoint_holds_up_other_work_until_it_ends_or_is_stuck(monkeypatch):
    shared = Budget(640 << 20)
    with shared.sending(50 << 20):
        assert not shared.sends_much
        with shared.sending(50 << 20):
            assert shared.sends_much
        assert not shared.sends_much
        monkeypatch.setattr(budget, "_STUCK_SECONDS", 0)
        with shared.sending(500 << 20):
            assert not shared.sends_much
