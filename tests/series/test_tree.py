"""Long windows, whose older parts are joined ahead of time."""

import pickle

import numpy as np
import pytest

from streamboot import OnlineBootstrap
from streamboot.series import state
from tests.support.timeline import Timeline

PANES = 100
WINDOW = f"sliding:{PANES}s/1s"
SPARSE, BUSY = 90, 300  # values a pane: the first stay in the tail, and the second are folded


def daily(rate, seed=0, seconds=2.5 * PANES):
    """Dependent values whose level moves, at an uneven rate and with a gap."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(0, 1000 * seconds, int(rate * seconds))) / 1000
    times = times[
        (np.abs(times - 130) > 7) & (rng.random(len(times)) < 0.8 + np.cos(times / 9) / 5)
    ]
    noise = np.convolve(rng.normal(size=len(times) + 3), [0.5] * 4, "valid")
    return times, np.exp(noise + 0.5 * np.sin(times / 16))


def windows(statistic, times, values, **settings):
    boot = OnlineBootstrap(statistic, window=WINDOW, level=0.9, **settings)
    other = {"other": np.roll(values, 1)} if statistic == "slope" else {}
    return [*boot.update(values, time=times, **other), boot.summary()]


def plainly(monkeypatch, *arguments, **settings):
    with monkeypatch.context() as patch:
        patch.setattr(state, "_MOST_PLAIN_PANES", PANES)
        return windows(*arguments, **settings)


@pytest.mark.parametrize("rate", [SPARSE, BUSY])
@pytest.mark.parametrize("statistic", ["mean", "stddev", "slope"])
def test_a_tree_gives_what_joining_every_pane_does(monkeypatch, statistic, rate):
    series = daily(rate)
    found, wanted = windows(statistic, *series), plainly(monkeypatch, statistic, *series)
    assert [each.n for each in found] == [each.n for each in wanted]
    assert [each.estimate for each in found] != [each.estimate for each in wanted]
    for name, tolerance in ("estimate", 1e-11), ("lower", 1e-5), ("upper", 1e-5):
        assert [getattr(each, name) for each in found] == pytest.approx(
            [getattr(each, name) for each in wanted], rel=tolerance
        )


@pytest.mark.parametrize("rate", [SPARSE, BUSY])
@pytest.mark.parametrize(("name", "share"), [("median", 0.5), ("p1", 0.01), ("p99", 0.99)])
def test_a_quantile_is_within_a_tenth_of_its_width_of_numpys(monkeypatch, name, share, rate):
    times, values = daily(rate)
    found, plain = windows(name, times, values), plainly(monkeypatch, name, times, values)
    for end, each in enumerate(found[40:-1], 41):
        inside = values[(times >= end - PANES) & (times < end)]
        assert each.n == len(inside)
        assert abs(each.estimate - np.quantile(inside, share)) < 0.1 * each.width
    ratios = [
        ours.width / theirs.width for ours, theirs in zip(found[40:], plain[40:], strict=True)
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_equal_values_keep_their_value():
    times, _ = daily(SPARSE)
    assert {each.estimate for each in windows("p99", times, np.full(len(times), 7.0))} == {7.0}


@pytest.mark.parametrize("rate", [SPARSE, BUSY])
@pytest.mark.parametrize("statistic", ["stddev", "p95", "es2.5"])
@pytest.mark.parametrize("counted", [False, True])
def test_batches_summaries_and_restarts_change_nothing(statistic, rate, counted):
    times, values = daily(rate, seed=1)
    window = f"sliding:{PANES * rate}/{rate}" if counted else WINDOW
    whole, cut = (OnlineBootstrap(statistic, window=window) for _ in range(2))
    wanted, found, rng = whole.update(values, time=times), [], np.random.default_rng(0)
    for rows in np.split(np.arange(len(times)), np.sort(rng.integers(1, len(times), 60))):
        found += cut.update(values[rows], time=times[rows])
        if rng.random() < 0.5:
            cut.summary()
        if rng.random() < 0.3:
            cut = pickle.loads(pickle.dumps(cut))
    assert found + cut.flush() == wanted + whole.flush()


def test_keys_keep_their_own_trees():
    line, series = Timeline(window=WINDOW), {"a": daily(SPARSE, 2, 120), "b": daily(BUSY, 3, 120)}
    events = [(key, *each) for key, pair in series.items() for each in zip(*pair, strict=True)]
    line.send(*sorted(((key, float(t), float(v)) for key, t, v in events), key=lambda e: e[1]))
    for key, (times, values) in series.items():
        finals = [each.estimate for each in line.summaries if each.key == key and each.final]
        ends = range(1, len(finals) + 1)
        wanted = [values[(times >= end - PANES) & (times < end)].mean() for end in ends]
        assert len(finals) == 119
        assert finals == pytest.approx(wanted, rel=1e-12)
