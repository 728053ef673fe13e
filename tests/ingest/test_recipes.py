import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from streamboot.inspection.advice import advise
from streamboot.inspection.sampling import Sample
from tests.support.extraction import batch_of, extract

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8")
RECIPES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
del RECIPES["What to measure"]  # tests/pipeline/test_recipes.py runs those
EVENTS = {
    "Binance trades": [("SOLUSDT", "2024-05-01T12:00:00.100", 134.2)],
    "Binance quotes": [("SOLUSDT", "", 134.25)],
    "Coinbase Exchange": [("ETH-EUR", "2024-05-01T12:00:00.250", 2801.15)],
    "Coinbase Advanced Trade": [("ETH-EUR", "2024-05-01T12:00:00.900", 2801.4)],
    "Kraken": [
        ("ADA/USD", "2024-05-01T12:00:00.125", 0.4412),
        ("ADA/USD", "2024-05-01T12:00:00.126", 0.4413),
    ],
    "Kraken, version 1": [("ADA/USD", "2024-05-01T12:00:00.125", 0.4412)],
    "Polygon": [("KO", "2024-05-01T12:00:00.300", 61.8)],
    "Alpaca": [("PEP", "2024-05-01T12:00:00.400000123", 175.05)],
    "Finnhub": [
        ("IBM", "2024-05-01T12:00:00.500", 164.4),
        ("KO", "2024-05-01T12:00:00.510", 61.82),
    ],
    "Debezium": [("Oslo", "2024-05-01T12:00:00.600", 49.99)],
    "Debezium without schemas": [("Oslo", "2024-05-01T12:00:00.600", 49.99)],
    "Telegraf": [("db-1", "2024-05-01T12:00:00", 12.5)],
}


def _parts(name):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", RECIPES[name], re.DOTALL))
    events = [
        (key, int(np.datetime64(time or 0, "ns").view(int)), x) for key, time, x in EVENTS[name]
    ]
    (settings,) = tomllib.loads(blocks["toml"])["monitor"]
    return blocks["json"].encode().splitlines(), settings, events


def _events(found):
    return list(zip(found.keys, found.times, found.values, strict=True))


def test_the_main_feeds_have_recipes():
    feeds = "Binance Coinbase Kraken Polygon Alpaca Finnhub Debezium Telegraf"
    assert {re.match(r"\w+", name)[0] for name in RECIPES} == set(feeds.split())


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_finds_its_events(name):
    messages, settings, events = _parts(name)
    found = extract(*messages, **settings)
    assert events
    assert (_events(found), found.rejects) == (events, [])


@pytest.mark.parametrize("name", RECIPES)
def test_inspect_reads_a_feed_much_as_its_recipe_does(name):
    messages, _, events = _parts(name)
    advice, *others = advise(Sample({0: [batch_of(messages * 20)]}))
    assert [each.settings["name"] for each in others] == ["spread"] * ("quotes" in name)
    found = extract(*messages, **advice.settings)
    assert found.values
    assert not found.rejects
    # Positions and bare base64 say nothing of their meaning, and Telegraf's measure is a choice.
    if name not in ("Kraken, version 1", "Debezium without schemas", "Telegraf"):
        keyed = name != "Debezium"  # one shop is no sign of a key
        assert _events(found) == [(key if keyed else "all", *rest) for key, *rest in events]
