"""What earlier windows add to an interval. `make study` prints the full tables."""

import numpy as np
import pytest

from benchmarks.study import bursty
from benchmarks.study import processes as p
from benchmarks.study.history import LEVELS, Trust, changing, follow, seasoned
from streamboot import OnlineBootstrap
from tests.support.timeline import Timeline

SPELLS, _, ERRORS, _, QUEUE, STORMS, _ = bursty.BURSTY


def name(value):
    return getattr(value, "name", None)


@pytest.mark.parametrize(
    ("process", "kind"),
    [
        *((process, "tumbling") for process in (SPELLS, ERRORS, QUEUE, STORMS)),
        (SPELLS, "sliding"),
        (SPELLS, "decay"),
    ],
    ids=name,
)
def test_a_bursty_key_is_seldom_ok_and_wrong(process, kind):
    trust = Trust.of(seasoned(process, 1000, 30, kind), process.truth)
    assert trust.wrong <= 0.15
    assert trust.ok > 0.5
    assert trust.width < 1.5


def test_without_its_memory_it_often_is():
    assert Trust.of(seasoned(SPELLS, 1000, 30, memory=False), SPELLS.truth).wrong > 0.45


@pytest.mark.parametrize("process", [p.IID, p.MA2, p.TUNING[0]], ids=name)
def test_a_steady_key_pays_next_to_nothing(process):
    trust = Trust.of(seasoned(process, 300, 200), process.truth)
    assert trust.wrong <= 0.12
    assert trust.ok >= 0.97
    assert trust.width <= 1.1


@pytest.mark.parametrize("change", LEVELS)
def test_cycles_shifts_and_one_incident_are_not_taken_for_bursts(change):
    trust = changing(change, 1000, 50)
    assert trust.wrong <= 0.12
    assert trust.ok >= 0.97
    assert trust.width <= 1.13


@pytest.mark.parametrize(
    ("process", "kind"),
    [
        *((process, "tumbling") for process in bursty.LASTING[:6]),
        (bursty.LASTING[1], "sliding"),
        (bursty.LASTING[1], "decay"),
    ],
    ids=name,
)
def test_long_memory_is_allowed_for(process, kind):
    trust = Trust.of(seasoned(process, 1000, 50, kind), process.truth)
    assert trust.wrong <= 0.15
    assert trust.ok >= 0.7
    assert trust.width < 1.6


def test_a_quantile_allows_for_long_memory():
    process = bursty.LASTING[1]._replace(statistic="median")
    trust = Trust.of(seasoned(process, 1000, 30), 0.0)
    assert trust.wrong <= 0.15
    assert trust.ok >= 0.9


@pytest.mark.parametrize("process", [p.SEASONAL, p.CLUSTERED, p.VOLATILITY], ids=name)
def test_dependence_as_long_as_a_short_window_is_allowed_for(process):
    assert Trust.of(seasoned(process, 100, 200), process.truth).wrong <= 0.14


def test_a_young_key_heeds_its_first_burst():
    random = np.random.default_rng(2)
    found = follow(SPELLS.draw(random, 100, 10_000), "mean", 1000, random)
    assert Trust.of(found[:, 3:], SPELLS.truth).wrong < 0.25


def test_the_level_of_a_price_is_not_ok_though_most_windows_only_bounce():
    random = np.random.default_rng(3)
    cents = np.floor(0.05 * random.normal(size=(20, 20_000)).cumsum(axis=1))
    prices = 1400 + cents + random.integers(2, size=cents.shape)
    assert Trust.of(follow(prices[:, :, None], "mean", 500, random)[:, 10:], 0.0).ok < 0.1


def spells(windows=30):
    return SPELLS.draw(np.random.default_rng(0), 1, windows * 1000).ravel()


def test_bursts_that_have_ended_are_forgotten():
    calm = np.random.default_rng(1).exponential(size=27_000)
    old, young = OnlineBootstrap(window="tumbling:1000"), OnlineBootstrap(window="tumbling:1000")
    old.update(spells())
    ratios = [a.width / b.width for a, b in zip(old.update(calm), young.update(calm), strict=True)]
    assert ratios[0] > 3
    assert ratios[-1] == pytest.approx(1, abs=0.05)


def test_the_percentile_interval_has_no_memory():
    values = spells()
    old, young = (
        OnlineBootstrap("mean", "exact", "percentile", window="tumbling:1000") for _ in "ab"
    )
    assert old.update(values)[-1].width == pytest.approx(young.update(values[-1000:])[0].width)


def test_each_coordinate_of_a_vector_remembers_its_own_past():
    columns = np.column_stack([spells(), np.random.default_rng(1).exponential(size=30_000)])
    together, *alone = (
        OnlineBootstrap(replicates="exact", window="tumbling:1000").update(values)[-1].upper
        for values in (columns, *columns.T)
    )
    assert together == pytest.approx(alone, rel=1e-5)


@pytest.mark.parametrize("window", ["all", "tumbling:40"])
def test_only_a_key_that_has_been_negative_gets_a_negative_bound(window):
    values = np.append(np.zeros(39), 100.0)
    boot = OnlineBootstrap(window=window)
    boot.update(values)
    assert boot.summary().lower == 0.0
    boot.update(np.concatenate([[-1e-9], values[1:], values]))
    assert boot.summary().lower < 0.0
    paper = OnlineBootstrap(replicates="exact", interval="percentile")
    paper.update(values)
    assert paper.summary().lower < 0.0


def test_width_rules_judge_the_windows_own_width():
    values = spells(60)
    alone = OnlineBootstrap(replicates="exact")
    timeline = Timeline(window="tumbling:1000", replicates="exact", alert={"width_above": 0.3})
    timeline.send(*((t / 100, value) for t, value in enumerate(values.tolist())))
    resolved = [alert for alert in timeline.alerts if alert.state == "resolved"]
    assert resolved[-1].summary.width > 0.3
    alone.update(values[: resolved[-1].summary.total_n][-1000:])
    assert resolved[-1].value == pytest.approx(alone.summary().std_error * 4, rel=0.1)
