"""What is news, and what is history. A key's level is 9 in an incident, and the rule is at 5."""

import json

import numpy as np
import pytest

from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.sending import Origin, Route
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from tests.support.timeline import EPOCH, SECOND, Timeline

NOW, HOUR = 7200, 3600
STORIES = {
    "over": lambda time: 9 * (600 <= time < 1200),
    "ongoing": lambda time: 9 * (time >= HOUR),
    "dead": lambda time: 9 if time < 1200 else None,
}


def timeline(window="tumbling:1m", **more):
    line = Timeline(window=window, min_n=2, alert={"above": 5}, **more)
    line.wall = (EPOCH + NOW) * SECOND
    return line


def events(start, end, stories=STORIES):
    levels = ((key, t, story(t)) for t in range(start, end, 10) for key, story in stories.items())
    return [(key, t, level + t % 20 / 100) for key, t, level in levels if level is not None]


def read(line, start, end, stories=STORIES):
    """As a worker reads a backlog, whose records were written as their events happened."""
    for at in range(start, end, 300):
        line.send(*events(at, at + 300, stories), stamped=at + 290)
        line.wait(0.01, caught_up=False)


def told(alerts, *, historical):
    return sorted((a.key, a.state) for a in alerts if a.historical == historical)


def shown(line):
    view = line.pipeline.monitors[0].view(line.wall)
    return sorted(np.array(view.keys)[view.firing.any(axis=1)])


@pytest.mark.parametrize("window", ["tumbling:1m", "sliding:2m/1m", "tumbling:6"])
@pytest.mark.parametrize("restarts", [False, True])
def test_only_what_is_still_going_on_fires_once_a_backlog_is_read(window, restarts):
    line = timeline(window)
    for start in range(0, NOW - 300, 300):
        read(line, start, start + 300)
        if restarts:
            line.restart()
            line.wait(0.01, caught_up=False)
        assert shown(line) == told(line.alerts, historical=False) == []
    read(line, NOW - 300, NOW)
    line.wait(1)
    line.wait(1)
    assert told(line.alerts, historical=False) == [("ongoing", "firing")]
    assert told(line.alerts, historical=True) == [
        ("dead", "firing"),
        ("ongoing", "firing"),
        ("over", "firing"),
        ("over", "resolved"),
    ]
    assert line.alerts[-1].value == line.alerts[-1].summary.lower > 5
    assert shown(line) == ["ongoing"]
    assert set(line.gauges()) == {"over", "ongoing"}


def test_an_incident_that_is_announced_while_in_doubt_gives_the_last_value_past_the_threshold():
    line = timeline()
    read(line, NOW - 900, NOW, {"a": lambda time: 9 if time < NOW - 300 else 1 + time % 20})
    line.wait(1)
    news = line.alerts[-1]
    assert (news.state, news.historical) == ("firing", False)
    assert news.summary.lower < 5 < news.value


def test_a_window_that_silence_closes_for_a_long_dead_key_is_history_and_so_is_its_expiry():
    line = timeline(expire_after="1h")
    line.send(*events(0, 60, {"dead": STORIES["dead"]}), stamped=60)
    for pause in (1, 100, HOUR, HOUR):
        line.wait(pause)
        assert not line.pipeline.monitors[0].firing_keys()
    assert [(a.state, a.historical) for a in line.alerts] == [("firing", True), ("resolved", True)]


@pytest.mark.parametrize(("level", "news"), [(0, []), (9, [("dead", "firing")])])
def test_a_dead_key_that_comes_back_is_judged_on_its_new_values(level, news):
    line = timeline()
    read(line, 0, 1200, {"dead": STORIES["dead"]})
    line.wait(1)
    for at in (NOW, NOW + 60):
        assert told(line.alerts, historical=False) == []
        line.send(*events(at, at + 60, {"dead": lambda _: level}), stamped=at)
        line.wait(1)
    assert told(line.alerts, historical=False) == news


def test_the_end_of_an_incident_that_was_news_is_news_however_late_it_is_read():
    line, story = timeline(), {"over": STORIES["over"]}
    line.wall = (EPOCH + 900) * SECOND
    line.send(*events(0, 900, story), stamped=900)
    line.restart()
    line.wall += HOUR * SECOND
    read(line, 900, 1500, story)
    assert [(a.state, a.historical) for a in line.alerts] == [
        ("firing", False),
        ("resolved", False),
    ]


@pytest.mark.parametrize(("behind", "historical"), [(600, False), (2 * HOUR, True)])
@pytest.mark.parametrize("caught_up", [True, False])
def test_a_worker_that_falls_behind_pages_unless_it_is_long_over(behind, historical, caught_up):
    line, story = timeline(), {"surge": lambda time: 9 * (time >= NOW + 300)}
    read(line, NOW - 300, NOW, story)
    line.wait(1, caught_up=caught_up)
    line.wall += (behind + 300) * SECOND
    read(line, NOW, NOW + 600, story)
    assert [(a.state, a.historical) for a in line.alerts] == [("firing", historical)]


@pytest.mark.parametrize("stamped", [NOW, 0])
def test_an_old_file_sent_to_a_running_worker_is_news_whatever_its_stamps(stamped):
    line = timeline()
    line.wait(1)
    line.send(*events(0, 1800), stamped=stamped)
    assert told(line.alerts, historical=True) == []
    assert len(line.alerts) == 3


def test_an_incident_is_told_even_if_its_key_has_left_memory():
    line = timeline(memory=0)
    stories = {f"k{number}": STORIES["ongoing"] for number in range(60)}
    line.send(*events(NOW - 240, NOW - 60, stories), stamped=NOW - 70)
    assert line.pipeline.monitors[0].cache.has_cold_keys
    for _ in range(3):
        line.wait(0.1)
    assert told(line.alerts, historical=False) == sorted((key, "firing") for key in stories)


def test_history_is_still_history_after_a_repartition():
    line = timeline(repartition=True)
    monitors, now, alerts = [line.settings], line.wall, []
    routes, budget = [Route(line.settings, Origin(n, 2), "", 2) for n in range(2)], Budget(1 << 24)
    origins = [Pipeline([], MemoryStore(), budget, routes=[route]) for route in routes]
    receivers = [
        Pipeline(monitors, MemoryStore(), budget, sources=lambda _: {("", ""): 2}) for _ in routes
    ]

    def deliver(origin):
        for _, target, record in origin.output.take().repartitioned:
            receivers[target].apply(Messages(Blobs.of([record]), np.zeros(1), np.array([now])), now)
        for receiver in receivers:
            receiver.tick(now, None)
            alerts.extend(receiver.output.take().alerts)

    for number, origin in enumerate(origins):  # the first is read to its end before the second
        for start in range(0, NOW, 600):
            own = events(start, start + 600)[number::2]
            values = [json.dumps({"k": k, "t": EPOCH + t, "v": v}).encode() for k, t, v in own]
            stamps = np.array([(EPOCH + t) * SECOND for _, t, _ in own])
            origin.apply(Messages(Blobs.of(values), start + np.arange(len(own)), stamps), now)
            deliver(origin)
        origin.backlog.caught_up(now)
        assert told(alerts, historical=False) == []
    for _ in range(4):
        now += 6 * SECOND
        for origin in origins:
            origin.tick(now, now)
            deliver(origin)
    assert told(alerts, historical=False) == [("ongoing", "firing")]
    assert len(told(alerts, historical=True)) == 4


def test_a_window_that_never_closes_is_judged_all_through_one_batch_of_history():
    line = timeline("decay:1m")
    line.send(*events(0, HOUR, {"over": STORIES["over"]}), stamped=HOUR)
    line.wait(1)
    assert told(line.alerts, historical=True) == [("over", "firing"), ("over", "resolved")]
    assert len(line.summaries) == HOUR / 30
