"""`repartition` without Kafka: origins and receivers, with the test carrying their records."""

import msgspec
import numpy as np
import pytest

from streamboot.errors import StateError
from streamboot.routing.markers import ignoring_earlier_records
from tests.support.network import Network, batch, event
from tests.support.timeline import SECOND, Timeline


def hold_back_at_most(network, events):
    for origin in network.origins.values():
        for outlet in origin.outlets:
            outlet.sender.route = outlet.sender.route._replace(most_ahead=events)


@pytest.mark.parametrize("seed", range(5))
def test_uneven_reading_restarts_and_repeats_change_nothing(seed):
    settings = {"window": "sliding:6s/2s", "grace": "1s", "transform": "diff", "sample": "50ms"}
    random = np.random.default_rng(seed)
    times = np.argsort(np.arange(2000) + random.uniform(0, 40, 2000)) / 50
    events = [event(t, f"k{random.integers(5)}", v=random.normal()) for t in times.tolist()]
    whole = Timeline(**settings)
    whole.send(*events)
    whole.finish()

    network, placements = Network(3, settings), random.integers(3, size=len(events))
    logs = {n: [events[row] for row in np.flatnonzero(placements == n)] for n in range(3)}
    network.deliver_unevenly(logs, random)
    network.finish()

    merged = {}
    for summary in network.summaries:
        merged.setdefault(summary.key, []).append(msgspec.to_builtins(summary) | {"source": None})
    assert (merged, network.rejects) == (whole.finals(), [])


def test_events_of_one_record_are_told_apart():
    network = Network(1, {})
    for _ in range(2):
        network.offsets[0] = 0
        network.send(0, [event(1), event(2), event(3)], [event(4), event(5)])
    assert network.finish() == [5]


def test_a_dead_origin_holds_windows_open_and_an_idle_one_does_not():
    network = Network(2, {"window": "tumbling:10s", "idle_after": "5s"})
    network.send(0, event(1), event(2), event(11))
    network.wait(60, alive=[0])
    assert network.summaries == []
    network.send(1, event(3))
    for second in range(12, 24):  # origin 0 stays busy
        network.send(0, event(second))
        network.wait(1, alive=[0, 1])
    assert (network.summaries[0].n, network.rejects) == (3, [])


def test_a_late_event_is_rejected_under_its_own_partition_and_offset():
    network = Network(2, {"window": "tumbling:10s"})
    network.send(0, event(1), event(25))
    network.send(1, event(24))
    network.wait(6)
    network.send(1, event(26), event(-7200))
    network.finish()
    assert [(each.reason, each.partition, each.offset) for each in network.rejects] == [
        ("late", 1, 2)
    ]
    tally = network.tally
    assert (tally.read, tally.used, tally.rejected.total()) == (5, 4, 1)


def test_an_origin_waits_while_it_is_far_ahead():
    network = Network(2, {})
    hold_back_at_most(network, 10)
    network.send(0, *map(event, range(100, 120)))
    network.send(1, *map(event, range(20)))
    assert network.runs_ahead() == [True, False]
    network.send(1, *map(event, range(100, 119)), event(3000))  # with one wild timestamp
    assert network.runs_ahead() == [False, False]


def test_origins_never_wait_for_each_other():
    network = Network(2, {"name": "v"}, {"name": "u", "time": "u"})
    hold_back_at_most(network, 10)
    for origin, (own, other) in enumerate([(100, 0), (0, 100)]):
        network.send(origin, *(event(own + n, u=event(other + n)["t"]) for n in range(20)))
    assert network.runs_ahead() == [False, False]


def test_an_origin_refuses_changed_settings_before_it_routes():
    network = Network(1, {})
    network.send(0, event(1))
    for change in ({"value": "w"}, {"repartition": False}):
        network.configure(change)
        with pytest.raises(StateError, match=next(iter(change))):
            network.restart_origin(0)


def test_a_reset_drops_the_events_on_their_way():
    network = Network(1, {})
    network.route(0, event(1), event(2))
    on_their_way = len(network.origins[0].output.repartitioned)
    network.stores[0].put(ignoring_earlier_records("mean", on_their_way))
    network.receivers[0], network.offsets[0] = network.new_receiver(0), 0  # as for a backfill
    network.send(0, event(3))
    assert network.finish() == [1]


def test_a_stranger_in_the_repartition_topic_is_named():
    with pytest.raises(StateError, match="offset 7 of the repartition topic"):
        Network(1, {}).receivers[0].apply(batch([b"hello"], 7), 0)


def test_a_sticky_producer_that_leaves_each_partition_empty_for_long_delays_little():
    network = Network(6, {"window": "tumbling:5s"})
    for second in range(120):
        network.route(second // 4 % 6, *(event(second + n / 20, "abc"[n % 3]) for n in range(20)))
        network.wait(1)
        closed = sum(each.n for each in network.summaries if not each.late_n)
        assert closed >= 20 * ((second - 7) // 5 * 5)


@pytest.mark.parametrize("idle_after", ["1s", "10s"])
def test_an_origin_that_rests_would_have_said_nothing(idle_after):
    """A worker skips its checkpoints meanwhile."""
    network, rested = Network(4, {"window": "tumbling:10s", "idle_after": idle_after}), 0
    origin = network.origins[0]
    sender = origin.outlets[0].sender
    for second in range(120):
        network.wall += SECOND
        if is_busy := second in (30, 31, 70):
            network.send(0, *(event(second + n, key=f"k{n}") for n in range(5)))
        rests = not is_busy and network.wall < sender.rests_until
        sender.read_to = network.offsets[0]
        origin.tick(network.wall, network.wall)
        assert not (origin.output.take().repartitioned and rests)
        rested += rests
    assert rested > 50
