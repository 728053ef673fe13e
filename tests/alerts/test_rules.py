"""Alert rules, as timelines. A window of values ±a around a level has a width proportional to a."""

import numpy as np
import pytest

from streamboot.errors import SettingsError
from tests.support.timeline import Timeline, seconds

PATTERN = np.random.default_rng(0).normal(size=100)
PATTERN = (PATTERN - PATTERN.mean()) / PATTERN.std()
EXACT = {"replicates": "exact", "interval": "percentile"}  # no noise, and no fit to the pattern


def burst(start, spread=1.0, level=0.0, key="a", count=100, length=10):
    values = level + spread * np.resize(PATTERN, count)
    return [(key, start + length * i / count, value) for i, value in enumerate(values.tolist())]


def play(line, spreads, levels=None, start=0):
    """One burst each ten seconds."""
    for at, spread in enumerate(spreads):
        line.send(*burst(start + 10 * at, spread, levels[at] if levels else 0.0))
    return line


def story(line):
    return [(seconds(alert.time), alert.rule, alert.state) for alert in line.alerts]


def tumbling(**alert):
    return Timeline(window="tumbling:10s", alert=alert, **EXACT)


@pytest.fixture(scope="module")
def unit():
    """The width of a burst with a spread of 1."""
    return play(tumbling(), [1, 1]).summaries[0].width


def test_a_wide_interval_fires_once_and_resolves_with_its_summary(unit):
    line = play(tumbling(width_above=2 * unit), [1, 3, 4, 1, 1])
    assert story(line) == [(20, "width_above", "firing"), (40, "width_above", "resolved")]
    fired, resolved = line.alerts
    assert (fired.threshold, fired.cause) == (2 * unit, "threshold")
    assert fired.value == fired.summary.width == pytest.approx(3 * unit)
    assert (fired.summary, resolved.summary) == (line.summaries[1], line.summaries[3])


@pytest.mark.parametrize(("hysteresis", "times"), [(0.2, [20, 60]), (0, [20, 30, 40, 50])])
def test_hysteresis_stops_flapping(unit, hysteresis, times):
    spreads = [1, 2.1, 1.9, 2.1, 1.7, 1.5, 1]
    line = play(tumbling(width_above=2 * unit, hysteresis=hysteresis), spreads)
    assert [time for time, *_ in story(line)] == times


def test_for_needs_an_unbroken_run(unit):
    line = play(tumbling(width_above=2 * unit, **{"for": "20s"}), [3, 3, 1, 3, 3, 3, 1, 1])
    assert story(line) == [(60, "width_above", "firing"), (70, "width_above", "resolved")]


def test_steps_without_events_do_not_break_the_run():
    line = Timeline(window="sliding:60s/10s", alert={"above": 5, "for": "30s"}, **EXACT)
    for start in (0, 20, 40, 60):
        line.send(*burst(start, level=10))
    assert story(line) == [(50, "above", "firing")]


@pytest.mark.parametrize(("rule", "sign"), [("above", 1), ("below", -1)])
def test_the_whole_interval_must_be_past_the_threshold(unit, rule, sign):
    beyond = [0.1, 1.0, 0.45, -0.1, -0.3, -0.3]  # the estimate's lead on the threshold, in widths
    line = play(tumbling(**{rule: 7}), [1] * 6, [7 + sign * unit * lead for lead in beyond])
    assert story(line) == [(20, rule, "firing"), (50, rule, "resolved")]
    summary = line.alerts[0].summary
    assert line.alerts[0].value == (summary.lower if rule == "above" else summary.upper)


def test_constant_values_count_as_a_point():
    line = play(tumbling(above=0.5), [0, 0, 0], [1.0, 0.0, 0.0])
    assert story(line) == [(10, "above", "firing"), (20, "above", "resolved")]
    assert line.alerts[0].summary.status == "degenerate"


def test_one_ratio_suits_keys_of_any_scale():
    line = tumbling(width_ratio_above=2)
    for at, spread in enumerate([1, 1, 1, 1, 1, 3, 1, 1]):
        for key, scale in (("tiny", 1e-6), ("huge", 1e6)):
            line.send(*burst(10 * at, scale * spread, key=key))
        line.send(*burst(10 * at, 50, key="steady"))
    for key in ("tiny", "huge"):
        fired, resolved = (alert for alert in line.alerts if alert.key == key)
        assert (seconds(fired.time), seconds(resolved.time)) == (60, 70)
        assert fired.value == pytest.approx(3)
        assert fired.summary.baseline_width == pytest.approx(fired.summary.width / 3)
    assert len(line.alerts) == 4


def test_the_baseline_is_the_mean_of_whole_windows_and_then_decays_by_half_lives(unit):
    spreads = [9, 1, 2, 3, *[2] * 40, *[1] * 12]
    line = play(tumbling(width_ratio_above=50, baseline=10), spreads)
    baselines = [summary.baseline_width for summary in line.summaries]
    assert baselines[:5] == [None] * 4 + [pytest.approx(2 * unit)]
    assert baselines[54] == pytest.approx(1.5 * unit, rel=0.02)


@pytest.mark.parametrize("calm", [4, 40])
def test_a_lasting_change_becomes_the_usual_width_at_one_pace(calm):
    line = play(tumbling(width_ratio_above=2, accept_after="2m"), [1] * calm + [3] * 20)
    assert [time for time, *_ in story(line)] == [10 * calm + 10, 10 * calm + 130]


@pytest.mark.parametrize("window", ["sliding:100s/10s", "sliding:1000/100", "decay:30s"])
def test_a_filling_window_does_not_inflate_the_baseline(window):
    line = Timeline(window=window, alert={"width_ratio_above": 2}, **EXACT)
    for at in range(45):
        line.send(*burst(10 * at))
        line.wait(1)
    last = [summary for summary in line.summaries if summary.final or "decay" in window][-1]
    assert last.baseline_width == pytest.approx(last.width, rel=0.05)


def test_closing_for_the_night_and_opening_again_is_no_surge():
    line = Timeline(window="sliding:100s/10s", alert={"width_ratio_above": 1.5}, **EXACT)
    play(play(line, [1] * 45), [1] * 15, start=50_000)
    assert max(s.width / s.baseline_width for s in line.summaries if s.baseline_width) > 2
    assert story(line) == []
    assert story(play(line, [9, 9], start=50_150)) == [(50_160, "width_ratio_above", "firing")]


def test_a_key_that_is_warming_up_fires_and_resolves_only_where_that_is_plain():
    line = tumbling(width_above=1e-9, above=1)
    for at, (level, count) in enumerate([(1.2, 29), (9, 100), (0.9, 29), (-9, 29), (9, 2), (0, 1)]):
        line.send(*burst(10 * at, level=level, count=count))
    assert story(line) == [
        (20, "width_above", "firing"),
        (20, "above", "firing"),
        (40, "above", "resolved"),
    ]


def test_an_open_window_is_not_judged_but_an_endless_one_is():
    windowed, endless = tumbling(above=1), Timeline(alert={"above": 1})
    for line in (windowed, endless):
        line.send(*burst(0, level=9))
        line.wait(1)
    assert (len(windowed.alerts), len(endless.alerts)) == (0, 1)


def test_a_count_window_cut_short_is_not_judged(unit):
    line = Timeline(window="tumbling:100", alert={"width_above": 1.1 * unit}, **EXACT)
    line.send(*burst(0), *burst(10, count=31))
    line.finish()
    assert line.summaries[-1].width > 1.1 * unit
    assert story(line) == []


def test_restarts_change_no_alert(unit):
    alert = {"width_above": 2 * unit, "width_ratio_above": 2, "for": "10s"}
    spreads = [1] * 8 + [5, 5, 5, 1.9, 1, 1]
    steady, restarted = play(tumbling(**alert), spreads), tumbling(**alert)
    for at, spread in enumerate(spreads):
        restarted.send(*burst(10 * at, spread))
        restarted.restart()
    assert len(steady.alerts) == 4
    assert restarted.alerts == steady.alerts


def test_an_expiring_key_resolves_even_from_the_store():
    line = Timeline(window="tumbling:10s", expire_after="1h", alert={"above": 1})
    line.send(*burst(0, level=9))
    line.wait(60)
    line.restart()
    line.wait(3000)
    assert story(line) == [(10, "above", "firing")]
    line.wait(1000)
    line.wait(1000)
    assert [(a.state, a.cause, a.key) for a in line.alerts[1:]] == [("resolved", "expired", "a")]
    assert line.alerts[1].summary.n == 100


def test_removing_a_rule_resolves_its_alerts():
    line = play(tumbling(above=1), [1, 1], [9, 9])
    line.pipeline.save()
    without = play(Timeline(window="tumbling:10s", store=line.store, **EXACT), [1], [9], start=20)
    assert story(without) == [(20, "above", "resolved")]


@pytest.mark.parametrize("length", [5, 30, 90, 400])
def test_an_incident_is_one_surge_and_its_end_is_not_another(length):
    line = Timeline(window="sliding:100s/10s", alert={"width_ratio_above": 4})
    levels, random = ([1] * 80 + [3] * length) * 2 + [1] * 30, np.random.default_rng(0)
    values = np.repeat(levels, 50) * random.lognormal(0, 0.3, 50 * len(levels))
    line.send(*((at / 5, value) for at, value in enumerate(values.tolist())))
    assert [state for *_, state in story(line)] == ["firing", "resolved"] * 2
    (fired, *_), (resolved, *_) = story(line)[:2]
    assert 800 < fired <= 830
    assert 10 * length < resolved - fired <= 10 * length + 110


@pytest.mark.parametrize("centre", [0, 180])
def test_a_surge_of_angles_ends_as_soon_at_north_as_at_south(centre):
    angles = {"statistic": "circular_mean", "window": "tumbling:10s"}
    line = Timeline(alert={"width_ratio_above": 3}, **angles, **EXACT)
    play(line, [1] * 8 + [9] + [1] * 5, [centre - 0.02] * 8 + [centre + 0.02] * 6)
    assert [(time, state) for time, _, state in story(line)] == [(90, "firing"), (100, "resolved")]


def test_an_angle_cannot_change_by_a_share():
    with pytest.raises(SettingsError, match="angle"):
        Timeline(statistic="circular_mean", window="tumbling:10s", alert={"change": 0.2})
