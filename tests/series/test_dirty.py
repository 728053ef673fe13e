"""Bad prints, events sent again, counters that go back, and buckets that are added up."""

import pickle

import numpy as np
import pandas as pd
import pytest

from streamboot import OnlineBootstrap
from tests.support.timeline import EPOCH, Timeline


def values_used(values, times=None, **settings):
    """What reaches the window, and the rejects. It must not depend on batches or on pickling."""
    times = EPOCH + (10 * np.arange(len(values)) if times is None else np.asarray(times))
    whole, single = (OnlineBootstrap(window=1, **settings) for _ in range(2))
    found, again = whole.update(values, time=times) + whole.flush(), []
    for at, (value, time) in enumerate(zip(values, times, strict=True)):
        again += single.update(value, time=time)
        single = pickle.loads(pickle.dumps(single)) if at < 8 else single
    assert (again + single.flush(), single.rejected) == (found, whole.rejected)
    return [each.estimate for each in found], whole.rejected


@pytest.mark.parametrize(
    ("values", "spikes"),
    [
        ([100, 101, 100, 500, 101, 102], [3]),
        ([100, 101, 100, 5, 101, 500, 102], [3, 5]),
        ([100, 500, 101, 100], [1]),
        ([100, 100, 100, 500, 100], [3]),
        ([100, 101, 100, 500, 501, 500], []),  # a new level
        ([100, 101, 100, 500], []),  # nothing says that it came back
        ([100, 101, 100, 105, 100], []),
        ([100, 100, 100.01, 100, 100.01], []),
    ],
)
def test_despike_rejects_only_what_jumps_and_comes_straight_back(values, spikes):
    used, rejected = values_used(values, despike=10)
    assert (used, rejected.get("spike", 0)) == (np.delete(values, spikes).tolist(), len(spikes))


def test_a_jump_stays_in_its_window_until_the_next_value_or_silence_judges_it():
    line = Timeline(despike=10, window="tumbling:1m")
    assert line.send((56, 10), (57, 11), (58, 10), (59, 90)) == []
    line.restart()
    assert line.wait(30) == []
    assert line.send((61, 90)) == [(60, 4, 30.25)]
    assert line.send((62, 91), (63, 9000)) == []
    assert (line.wait(200), line.rejects) == ([(120, 3, pytest.approx(9181 / 3))], [])


def test_despike_gives_back_the_volatility_that_a_bad_print_ruins():
    prices = 100 * np.exp(np.random.default_rng(0).standard_t(5, 1800).cumsum() * 1e-5)
    spoilt, times = np.where(np.arange(1800) == 900, prices * 1.01, prices), np.arange(1800)
    found = []
    for values, despike in (prices, None), (spoilt, None), (spoilt, 20):
        boot = OnlineBootstrap("volatility", transform="log_return", despike=despike)
        boot.update(values, time=times)
        found.append(boot.summary())
    assert [each.reason for each in found] == [None, "dominated", None]
    assert (found[2].n, found[2].estimate) == (1798, pytest.approx(found[0].estimate, rel=0.01))


BIG = 9_000_000


@pytest.mark.parametrize(
    ("readings", "steps", "rejects"),
    [
        ([BIG, BIG + 500, BIG + 1000, 400, 900], [500, 500, 400, 500], 0),  # a reset
        ([BIG, 400, 900], [400, 500], 0),  # before any rate is known
        ([BIG, BIG + 500, BIG + 490, BIG + 1500], [500, 1000], 1),  # read too low
        ([BIG, BIG + 500, 2 * BIG, BIG + 1500], [500, 1000], 1),  # too high
        ([BIG, BIG + 500, 0, BIG + 1500, BIG + 2000], [500, 0, 1000, 500], 0),  # zero, once
        ([BIG, BIG + 5, *[0] * 60, BIG + 310, BIG + 315], [5, *[0] * 60, 305, 5], 0),  # offline
        ([48.25, 48.5, 0, 49, 0, 0, 49.75], [0.25, 0, 0.5, 0, 0, 0.75], 0),
        ([BIG, BIG + 5, 0, 0, 0, 7000, 7005], [5, 0, 0, 0, 7000, 5], 0),  # a reset after all
        ([0, 1, 1, 0, 0, 1], [1, 0, 0, 0, 1], 0),  # too low a count to come back to
        ([BIG, BIG + 5, 2 * BIG, 2 * BIG + 5], [5, BIG - 5, 5], 0),  # a burst
        ([BIG, BIG + 5, 2 * BIG], [5, BIG - 5], 0),
        ([BIG, BIG + 5, 7000, 7005, 7010, 7015], [5, 5], 2),  # replaced by another
        ([0, 1000, 300, 1300], [1000, 300, 1000], 0),
        ([7, 7, 7, 2, 3], [0, 0, 2, 1], 0),
    ],
)
def test_a_fall_is_a_reset_only_if_the_counter_could_have_got_there(readings, steps, rejects):
    used, rejected = values_used(readings, transform="increase")
    assert (used, sum(rejected.values())) == (steps, rejects)


def test_a_counter_may_count_more_in_a_longer_gap():
    readings = [BIG, BIG + 500, BIG + 1000, 30_000]
    assert values_used(readings, [0, 10, 20, 1000], transform="increase")[0][-1] == 30_000
    assert values_used(readings, transform="increase") == ([500, 500], {"stray_reading": 1})


def test_a_counter_of_32_bits_wraps_and_can_still_be_reset():
    readings = np.array([-1500, -500, 500, 2**31, 2**32 - 2**29, 2**20]) % 2**32
    used, _ = values_used(readings, transform="increase", counter_bits=32)
    assert used == (np.diff(readings) % 2**32).tolist()
    used, _ = values_used([3e9, 3e9 + 900, 800], transform="increase", counter_bits=32)
    assert used == [900, 800]


@pytest.mark.parametrize(
    "starts", [(5000, 1e6), (1e6, 5000), (1e6, 1.2e6), (1.2e6, 1e6), (1e6, 0), (1e6, 3e6, 2e6)]
)
def test_a_key_that_mixes_counters_has_the_rate_of_one_and_says_so(starts):
    steps = np.random.default_rng(0).poisson(200, (100, len(starts)))
    times = 10 * np.arange(100)[:, None] + np.arange(len(starts))
    boot = OnlineBootstrap("rate", transform="increase")
    boot.update((starts + steps.cumsum(axis=0)).ravel(), time=times.ravel())
    (found,) = boot.flush()
    assert (found.status, found.reason) == ("unreliable", "mixed")
    if len(starts) == 2:  # the first steps among three cannot be told from a burst
        assert found.estimate == pytest.approx(20, rel=0.05)
    assert boot.rejected["mixed_counters"] > 90


def test_a_bursty_counter_with_restarts_loses_next_to_nothing():
    random = np.random.default_rng(1)
    steps = np.floor(random.lognormal(6, 1.5, (10, 200)))
    boot = OnlineBootstrap(transform="increase")
    boot.update(np.append(0, steps.cumsum(axis=1)), time=15 * np.arange(2001))
    (found,) = boot.flush()
    assert (found.status, found.n * found.estimate) == ("ok", pytest.approx(steps.sum(), rel=0.01))


@pytest.mark.parametrize("aggregate", ["last", "sum", "mean"])
def test_sample_aggregates_each_bucket_as_pandas_does(aggregate):
    random = np.random.default_rng(2)
    times, values = np.sort(random.integers(0, 1500, 60)), random.normal(size=60)
    wanted = pd.Series(values).groupby(times // 60).agg(aggregate)
    used, _ = values_used(values, times, sample="1m", aggregate=aggregate)
    assert used == pytest.approx(wanted.tolist())


def test_the_mean_of_a_bucket_is_weighted_and_a_sum_counts_its_stragglers():
    boot = OnlineBootstrap("weighted_mean", sample="1m", aggregate="mean")
    boot.update([10, 20, 40], weight=[3, 1, 4], time=[0, 1, 60])
    assert boot.flush()[0].estimate == pytest.approx(210 / 8)
    assert values_used([1, 2, 4], [30, 10, 60], sample="1m", aggregate="sum")[0] == [3, 4]


def test_what_sample_passes_over_is_counted():
    for aggregate, wanted in ("last", 2), ("sum", 0):
        line = Timeline(sample="1m", aggregate=aggregate)
        line.send((0, 1), (1, 1), (2, 1), (60, 1))
        assert line.pipeline.take_tallies()["mean"].passed_over == wanted


def trade(key, time, identity, value=1):
    return {"k": key, "t": (EPOCH + time) * 1000, "id": identity, "v": value}


@pytest.mark.parametrize("grace", ["0s", "5s"])
def test_unique_rejects_what_a_key_has_had_also_after_a_restart(grace):
    line = Timeline(unique="id", window="tumbling:1m", grace=grace)
    line.send(trade("a", 1, 2**60), trade("b", 1, 2**60), trade("a", 2, 2**60 + 1))
    line.restart()
    line.send(trade("a", 70, "x"))
    line.send(trade("a", 71, "y"))
    line.restart()
    line.send(trade("a", 1, 2**60), trade("a", 71, "y"), trade("a", 3, "z"), trade("a", 72, None))
    line.finish()
    # One that has waited is known for a duplicate only once its record has gone.
    assert set(line.rejects) == {
        *(("duplicate", 5), ("duplicate", None if grace == "5s" else 6)),
        *(("late", 7), ("missing_field", 8)),
    }
    assert {key: [s["n"] for s in found] for key, found in line.finals().items()} == {
        "a": [2, 2],
        "b": [1],
    }


@pytest.mark.parametrize("settings", [{"unique": "id"}, {"alert": {"change": 0.2}}])
def test_a_key_takes_room_only_for_the_ids_and_seasons_that_it_has_seen(settings):
    def room(**settings):
        line = Timeline(window="sliding:10m/1m", **settings)
        line.send(*(trade(f"{key}", time, time + 1) for key in range(500) for time in (0, 100)))
        line.pipeline.monitors[0].save(everything=True)
        stored = sum(len(name) + len(record) for name, record in line.store.scan(b""))
        return np.array([line.pipeline.monitors[0].cache.nbytes, stored]) / 500

    memory, disk = room(**settings) - room()
    assert 0 < memory < 1000 and 0 < disk < 700


def test_the_ids_of_busy_keys_count_against_the_cache_and_outlast_it():
    line = Timeline(memory=150_000, unique="id")
    for start in range(0, 1200, 300):
        for key in range(20):
            line.send(*(trade(f"{key}", 0, n) for n in range(start, start + 300)))
    assert len(line.pipeline.monitors[0].cache) < 150_000 / 8000
    line.send(*(trade(f"{key}", 0, n) for key in range(20) for n in (200, 1199, 199)))
    assert [reason for reason, _ in line.rejects] == ["duplicate"] * 40


def test_unique_remembers_a_thousand_events():
    line = Timeline(unique="id")
    line.send(*(trade("a", 0, n) for n in (*range(1001), 1, 1000, 0)))
    assert line.rejects == [("duplicate", 1001), ("duplicate", 1002)]
