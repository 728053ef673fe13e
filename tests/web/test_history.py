from streamboot.pipeline.messages import Output
from streamboot.pipeline.summaries import Summaries
from streamboot.web.history import MOST_POINTS, History
from streamboot.web.points import POINT, chart_of, points_of_messages
from tests.support.timeline import Timeline, seconds


def hear(history, line):
    history.record(Output(line.columns, line.alerts))
    line.summaries, line.columns, line.alerts = [], Summaries(), []
    return {key: trace for (_, key), trace in history.traces().items()}


def columns(trace):
    return chart_of(trace.points()[-MOST_POINTS:])


def test_a_chart_holds_closed_windows_then_the_open_one_and_no_draining_ones():
    line = Timeline(window="sliding:30s/10s", min_n=2)
    history = History([line.settings], 5)
    for at in range(25):
        line.send((at, at % 4))
        line.wait(1)
    finals = [summary for summary in line.summaries if summary.final]
    chart = columns(hear(history, line)["a"])
    assert list(map(seconds, chart["time"])) == [10, 20, 30]
    assert (chart["open"], chart["n"]) == ([False, False, True], [10, 20, 25])
    assert chart["upper"][:2] == [summary.upper for summary in finals]
    assert len(line.wait(100)) == 3
    assert columns(hear(history, line)["a"])["open"] == [False] * 3


def test_a_live_chart_keeps_the_newest_points():
    line = Timeline(window="tumbling:1")
    history = History([line.settings], 5)
    for start in range(0, 2000, 250):
        line.send(*((at, at) for at in range(start, start + 250)))
        trace = hear(history, line)["a"]
        assert len(trace._points) <= 1.1 * MOST_POINTS * POINT.itemsize
    assert columns(trace)["estimate"] == list(range(2000 - MOST_POINTS, 2000))


def test_a_rate_keeps_its_empty_windows_and_a_mean_marks_the_gap():
    charts = {}
    for statistic, settings in {"rate": {"value": None, "stale_after": "1h"}, "mean": {}}.items():
        line = Timeline(statistic=statistic, window="tumbling:10s", **settings)
        history = History([line.settings], 1)
        for at in [*range(20), *range(50, 61)]:
            line.send((at, 1))
            charts[statistic] = hear(history, line).get("a")
    rate, mean = (columns(trace) for trace in charts.values())
    assert (rate["estimate"][1:6], any(rate["gap"])) == ([1, 0, 0, 0, 1], False)
    assert (list(map(seconds, mean["time"])), mean["gap"]) == ([10, 20, 60], [False, False, True])


def test_alerting_and_watched_keys_get_a_chart_when_there_is_no_room():
    line = Timeline(window="tumbling:2", min_n=2, alert={"above": 5})
    history = History([line.settings], 3)
    line.send(*((key, at, 0) for key in "abcde" for at in range(2)))
    assert set(hear(history, line)) == {"a", "b", "c"}
    history.watch("mean", "d")
    line.send(*((key, at, 9) for key in "wxyz" for at in range(2)), ("d", 3, 0), ("d", 4, 0))
    traces = hear(history, line)
    assert set(traces) == {"d", "y", "z"}
    assert (columns(traces["d"])["total_n"], len(traces["z"].alerts)) == ([4], 1)


def test_among_a_crowd_only_alerting_and_watched_keys_get_a_chart(monkeypatch):
    monkeypatch.setattr("streamboot.web.history._CROWD", 5)
    line = Timeline(window="tumbling:2", min_n=2, alert={"above": 5})
    history = History([line.settings], 4)
    line.send(*((key, at, 0) for key in "ab" for at in range(2)))
    assert set(hear(history, line)) == {"a", "b"}
    history.watch("mean", "b")
    line.send(*((key, at, 9 * (key == "z")) for key in "abstuvwxyz" for at in range(2, 4)))
    totals = {key: columns(trace)["total_n"] for key, trace in hear(history, line).items()}
    assert totals == {"b": [2, 4], "z": [2]}


def test_summaries_that_nobody_looks_at_do_not_pile_up(monkeypatch):
    monkeypatch.setattr("streamboot.web.history._MOST_UNSORTED", 100)
    line = Timeline(window="tumbling:1")
    history = History([line.settings], 2)
    for at in range(50):
        line.send(*((key, at, at) for key in "abc"))
        history.record(Output(line.columns))
        line.columns = Summaries()
        assert len(history._unsorted) <= 100
    assert columns(history.watch("mean", "b"))["estimate"] == list(range(50))


def test_what_is_read_back_joins_what_was_heard_without_a_repeat():
    line = Timeline(window="tumbling:10s", min_n=2, alert={"above": 5})
    whole, restarted = History([line.settings], 1), History([line.settings], 1)
    line.send(*((at, 9 * (at // 20 % 2)) for at in range(45)))
    past, told = line.summaries[:], line.alerts[:]
    hear(whole, line)
    line.send(*((at, 9 * (at // 20 % 2)) for at in range(45, 95)))
    line.wait(1)
    past, told = past + line.summaries[:1], told + line.alerts[:1]
    restarted.record(Output(line.columns, line.alerts))
    expected, trace = hear(whole, line)["a"], restarted.watch("mean", "a")
    trace.prepend(points_of_messages([each for each in past if each.final]))
    trace.prepend_alerts(told)
    assert (columns(trace), trace.alerts) == (columns(expected), expected.alerts)
    assert (len(columns(trace)["n"]), len(trace.alerts)) == (10, 4)
