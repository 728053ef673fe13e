"""Seeded coverage of 90% intervals. `make study` prints the full tables."""

import numpy as np
import pytest

from benchmarks.study import processes as p
from benchmarks.study.measure import WINDOWS, Score, Windows, generator, scores, simulate
from benchmarks.study.peers import MULTIPLIERS

SERIES = 4000
WIDEST = 1.15


def name(value):
    return getattr(value, "name", None)


def check(process, n, least, most, kind="tumbling", series=SERIES, age=0):
    found = scores(process, list(simulate(process, n, series, kind, age)))
    for score in found:
        assert score.series == series
        assert least <= score.coverage <= most
        assert score.width <= WIDEST
    return found[0]


@pytest.mark.parametrize("kind", WINDOWS)
@pytest.mark.parametrize("process", [p.IID, p.MA2, p.MA20, p.MA2_GARCH], ids=name)
def test_short_windows_of_the_papers_processes(process, kind):
    check(process, 100, 0.88, 0.92, kind, series=10_000)


@pytest.mark.parametrize("kind", ["sliding", "decay"])
def test_long_rolling_windows(kind):
    check(p.MA20, 1000, 0.88, 0.92, kind)


@pytest.mark.parametrize(
    ("process", "least", "most"),
    [
        *((process, 0.88, 0.92) for process in (p.IID, p.MA2, p.MA20, p.MA2_GARCH)),
        (p.AR9, 0.87, 0.92),
        (p.AR_NOISE, 0.88, 0.92),
        (p.BOUNCE, 0.88, 0.92),
        (p.VOLATILITY, 0.84, 0.92),
        *((process, 0.87, 0.93) for process in (p.LOG_MEAN_EXP, *p.OTHER_STATISTICS)),
    ],
    ids=name,
)
def test_a_thousand_values(process, least, most):
    assert check(process, 1000, least, most).unreliable <= 0.05


def test_a_sliding_window_covers_after_a_billion_events():
    check(p.MA2, 500, 0.88, 0.92, "sliding", age=10**9)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_other_levels(level):
    for score in scores(p.MA2, list(simulate(p.MA2, 300, SERIES)), level):
        assert abs(score.coverage - level) < 4 * np.sqrt(level * (1 - level) / SERIES)


def test_the_controls_fail_where_the_calibrated_interval_passes():
    random = generator("controls")
    values = p.MA2.draw(random, 1000, 1000)
    iid = MULTIPLIERS["IID"](values[:, :, 0], "mean", random)
    assert Score.of(iid, 0.0).coverage < 0.76
    plain = Windows(p.AR9.draw(random, 1000, 1000), "mean", random).intervals(calibrated=False)
    assert Score.of(plain, 0.0).coverage < 0.82


@pytest.mark.parametrize(
    ("n", "kind"), [*((300, kind) for kind in WINDOWS), (1000, "tumbling"), (10_000, "tumbling")]
)
def test_random_walks_are_unreliable(n, kind):
    assert scores(p.RANDOM_WALK, list(simulate(p.RANDOM_WALK, n, 500, kind)))[0].unreliable >= 0.9


@pytest.mark.parametrize("kind", WINDOWS)
def test_short_independent_windows_are_hardly_ever_unreliable(kind):
    assert scores(p.IID, list(simulate(p.IID, 30, SERIES, kind)))[0].unreliable < 0.01
