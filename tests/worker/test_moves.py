"""Two partitions that both get events of a key, while producers switch from one to the other."""

import json

import numpy as np

from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.pipeline import Pipeline
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from streamboot.worker.topics.growth import Moves

START = 1_700_000_400  # a whole number of minutes
NOW = (START + 1000) * SECOND


def test_the_partition_with_the_last_event_keeps_the_key():
    settings = MonitorSettings(key="k", time="t", value="v", window="tumbling:1m")
    old, new = sides = [Pipeline([settings], MemoryStore(), Budget(1 << 24)) for _ in range(2)]

    def send(side, *seconds):
        events = [json.dumps({"k": "A", "t": START + each, "v": 1}).encode() for each in seconds]
        side.apply(Messages(Blobs.of(events), np.arange(len(events))), NOW)

    def exchange(caught_up_at):
        for claim in [claim for each in moves for claim in each.take_claims()]:
            for each in moves:
                each.hear(claim)
        return [each.settle(caught_up_at) for each in moves]

    def finals(side):
        return [(each.n, each.partial) for each in side.output.summaries if each.final]

    send(old, 0, 10, 60)
    moves = [Moves(side.monitors[0], side.intakes[0], at) for at, side in enumerate(sides)]
    send(new, 70)
    send(old, 80)  # from a producer that has not heard of the new partition
    assert exchange(NOW) == exchange(NOW) == [[], []]
    send(new, 90, 120, 180)
    assert exchange(NOW) == exchange(NOW) == [[], []]  # more may come
    assert exchange(NOW + 10 * SECOND) == [["A"], []]
    assert finals(old) == [(2, False), (2, True)]
    assert finals(new) == [(2, True), (1, True)]
    assert [side.monitors[0].cache.key_count for side in sides] == [0, 1]
