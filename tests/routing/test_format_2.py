"""What release 5d269f6 left of `repartition` and `against`: its state, and records on their way.

format-2.msgpack was made by that release from the first 2,000 of `EVENTS`. The last records of the
first partition were not yet received, and events waited both for the reference and for `grace`.
"""

from pathlib import Path

import msgspec
import pytest

from streamboot.settings import MonitorSettings
from streamboot.state.manifest import meaning_of
from tests.support.network import Network, batch, event

COMMON = {"window": "tumbling:100s", "grace": "1s"}
MONITORS = [
    {"name": "routed", **COMMON},
    {"name": "paired", "against": "index", "statistic": "slope", **COMMON},
]
EVENTS = [event(n / 10, ("index", "a", "d")[n % 3], v=n * n * 7919 % 1009) for n in range(3000)]
STORED = 1000  # of each partition, which have the events in turn


def results(network, start):
    for origin in range(2):
        network.offsets[origin] = start - 10 if start else 0  # some are sent again
        network.send(origin, *EVENTS[origin::2][network.offsets[origin] :])
        network.restart_receiver(origin)
    network.finish()
    assert network.rejects == []
    return {(s.monitor, s.key, s.window_end): (s.n, s.estimate) for s in network.summaries}


def test_it_goes_on_as_an_uninterrupted_run_does():
    stored = msgspec.msgpack.decode(Path(__file__).with_name("format-2.msgpack").read_bytes())
    network = Network(2, *MONITORS)
    for number, (state, records) in enumerate(stored):
        network.stores[number].put(state)
        network.receivers[number] = network.new_receiver(number)
        network.receivers[number].apply(batch(records), network.wall)
        network.collect(network.receivers[number])
        network.restart_receiver(number)
    found, wanted = results(network, STORED), results(Network(2, *MONITORS), 0)
    first = min(end for _, _, end in wanted)  # which the release had published
    assert found == {at: pytest.approx(each) for at, each in wanted.items() if at[2] > first}


def test_the_checksum_of_settings_stays_as_it_is_stored():
    """Another one would rebuild every monitor that has `backfill`."""
    join = {"q": {"topic": "quotes", "where": "bid > 0", "within": "5s"}}
    settings = MonitorSettings(value="p - q.bid", key="a,b", window="sliding:5m/30s", join=join)
    assert meaning_of(settings) == 3239010928
