"""`repartition` without Kafka: origins and receivers, with the test carrying their records."""

import json
from collections import Counter

import msgspec
import numpy as np
import pytest

from streamboot.errors import StateError
from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.routed import sending as routing
from streamboot.pipeline.routed.merging import MergingPipeline, ignoring_earlier_records
from streamboot.pipeline.routed.sending import RoutingPipeline
from streamboot.settings import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from tests.support.timeline import EPOCH, SECOND, Timeline, recovered

MEMORY = 1 << 22
FIELDS = {"key": "k", "time": "t", "value": "v", "repartition": True}


def event(time, key="a", **fields):
    return {"k": key, "t": round((EPOCH + time) * 1000), "v": 1.0, **fields}


def batch(values, start=0):
    return Messages(Blobs.of(values), start + np.arange(len(values)))


class Network:
    def __init__(self, count, *monitors):
        self.monitors = [MonitorSettings(**{**FIELDS, **each}) for each in monitors]
        self.count, self.wall = count, (EPOCH + 86_400) * SECOND
        self.origin_stores = [MemoryStore() for _ in range(count)]
        self.receiver_stores = [MemoryStore() for _ in range(count)]
        self.origins = [self.new_origin(n) for n in range(count)]
        self.receivers = [self.new_receiver(n) for n in range(count)]
        self.offsets, self.summaries, self.rejects = [0] * count, [], []

    def new_origin(self, n):
        store = self.origin_stores[n]
        return recovered(RoutingPipeline(self.monitors, store, Budget(MEMORY), n, self.count))

    def new_receiver(self, n):
        store = self.receiver_stores[n]
        return recovered(MergingPipeline(self.monitors, store, Budget(MEMORY), self.count))

    def route(self, origin, *messages):
        values = [json.dumps(each).encode() for each in messages]
        self.origins[origin].apply(batch(values, self.offsets[origin]), self.wall)
        self.offsets[origin] += len(values)

    def send(self, origin, *messages):
        self.route(origin, *messages)
        self.carry()

    def carry(self):
        records = [
            record for origin in self.origins for record in origin.output.take().repartitioned
        ]
        for number, receiver in enumerate(self.receivers):
            receiver.apply(batch([data for target, data in records if target == number]), self.wall)
            self.collect(receiver.output.take())

    def collect(self, output):
        self.summaries += [each for each in output.summaries if each.final]
        self.rejects += [reject for _, reject in output.rejects]

    def wait(self, seconds, alive):
        for _ in range(seconds):
            self.wall += SECOND
            for origin in alive:
                self.origins[origin].tick(self.wall, self.wall)
            self.carry()
            for receiver in self.receivers:
                receiver.tick(self.wall, self.wall)
                self.collect(receiver.output.take())

    def finish(self):
        for receiver in self.receivers:
            for output in receiver.finish():
                self.collect(output)
        return [each.n for each in self.summaries]

    def runs_ahead(self):
        pairs = zip(self.origins, self.receivers, strict=True)
        return [origin.runs_ahead(receiver.input_watermarks()) for origin, receiver in pairs]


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
    logs = [
        [each for each, placement in zip(events, placements, strict=True) if placement == n]
        for n in range(3)
    ]
    while unread := [n for n in range(3) if network.offsets[n] < len(logs[n])]:
        n = unread[0] if random.random() < 0.7 else int(random.choice(unread))
        if random.random() < 0.2:  # as without transactions: records sent, and their offset lost
            network.origins[n] = network.new_origin(n)
            network.offsets[n] = max(network.offsets[n] - random.integers(60), 0)
        if random.random() < 0.2:
            network.receivers[n].save()
            network.receivers[n] = network.new_receiver(n)
        network.send(n, *logs[n][network.offsets[n] :][: random.integers(1, 80)])
    network.finish()

    merged = {}
    for summary in network.summaries:
        merged.setdefault(summary.key, []).append(msgspec.to_builtins(summary))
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
    network.send(1, event(26), event(2))
    assert [(each.reason, each.partition, each.offset) for each in network.rejects] == [
        ("late", 1, 2)
    ]
    used = Counter()
    for pipeline in (*network.origins, *network.receivers):
        tally = pipeline.take_tallies()["mean"]
        used.update(read=tally.read, used=tally.used, rejected=tally.rejected.total())
    assert used == {"read": 5, "used": 4, "rejected": 1}


def test_an_origin_waits_while_it_is_far_ahead(monkeypatch):
    monkeypatch.setattr(routing, "_MOST_AHEAD", 10)
    network = Network(2, {})
    network.send(0, *map(event, range(100, 120)))
    network.send(1, *map(event, range(20)))
    assert network.runs_ahead() == [True, False]
    network.send(1, *map(event, range(100, 119)), event(3000))  # with one wild timestamp
    assert network.runs_ahead() == [False, False]


def test_origins_never_wait_for_each_other(monkeypatch):
    monkeypatch.setattr(routing, "_MOST_AHEAD", 10)
    network = Network(2, {"name": "v"}, {"name": "u", "time": "u"})
    for origin, (own, other) in enumerate([(100, 0), (0, 100)]):
        network.send(origin, *(event(own + n, u=event(other + n)["t"]) for n in range(20)))
    assert network.runs_ahead() == [False, False]


def test_an_origin_refuses_changed_settings_before_it_routes():
    network = Network(1, {})
    network.send(0, event(1))
    for change in ({"value": "w"}, {"repartition": False}):
        network.monitors = [MonitorSettings(**{**FIELDS, **change})]
        with pytest.raises(StateError, match=next(iter(change))):
            network.new_origin(0)


def test_a_reset_drops_the_events_on_their_way():
    network = Network(1, {})
    network.route(0, event(1), event(2))
    on_their_way = len(network.origins[0].output.repartitioned)
    network.receiver_stores[0].put(ignoring_earlier_records("mean", on_their_way))
    network.receivers[0], network.offsets[0] = network.new_receiver(0), 0  # as for a backfill
    network.send(0, event(3))
    assert network.finish() == [1]


def test_a_stranger_in_the_repartition_topic_is_named():
    with pytest.raises(StateError, match="offset 7 of the repartition topic"):
        Network(1, {}).receivers[0].apply(batch([b"hello"], 7), 0)
