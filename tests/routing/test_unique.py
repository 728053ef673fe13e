"""An event's identity travels with it through a repartition and a join."""

from tests.support.network import Network, event


def test_a_trade_that_is_sent_again_is_joined_only_once():
    monitor = {"topic": "trades", "value": "v - q.v", "unique": "id"}
    network = Network({"trades": 2, "quotes": 1}, monitor | {"join": {"q": {"topic": "quotes"}}})
    network.send(("quotes", 0), event(0, v=1))
    network.send(("trades", 0), event(1, v=3) | {"id": 7}, event(2, v=5) | {"id": 8})
    network.send(("trades", 1), event(2, v=5) | {"id": 8})
    assert (network.finish(), network.tally.rejected) == ([2], {"duplicate": 1})
    assert network.summaries[-1].estimate == 3
