"""Trades, a feed with bids and asks in separate records, and what pandas makes of them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.support.timeline import EPOCH

SPREAD = {
    "name": "spread",
    "topic": "trades",
    "key": "k",
    "time": "t",
    "value": "2e4 * abs(price / ((bid.price + ask.price) / 2) - 1)",
    "window": "tumbling:1m",
    "join": {
        side: {"topic": "quotes", "where": f"side == '{side}'", "within": "5s"}
        for side in ("bid", "ask")
    },
}


@cache
def trades_and_quotes():
    """Five minutes of six keys, the last of them rare, with many ties in time."""
    random = np.random.default_rng(0)

    def frame(count):
        times = EPOCH * 1000 + np.sort(random.integers(0, 3000, count)) * 100
        keys = random.choice([f"k{n}" for n in range(6)], count, p=[0.5, 0.2, 0.1, 0.1, 0.09, 0.01])
        prices = np.round(100 + random.normal(0, 0.05, count), 2)
        return pd.DataFrame({"k": keys, "t": times, "price": prices})

    return frame(1500), frame(5000).assign(side=random.choice(["bid", "ask"], 5000))


def effective_spreads(trades, quotes, offset="0s"):
    """The count and mean of each key and window, and how many trades have no match."""
    frame = trades.assign(at=trades["t"] + pd.Timedelta(offset) // pd.Timedelta("1ms"))
    for side in ("bid", "ask"):
        own = quotes.loc[quotes["side"] == side, ["k", "t", "price"]]
        frame = pd.merge_asof(
            frame, own.set_axis(["k", "at", side], axis=1), on="at", by="k", tolerance=5000
        )
    spreads = (2e4 * (frame["price"] / ((frame["bid"] + frame["ask"]) / 2) - 1).abs()).dropna()
    ends = pd.to_datetime((frame["t"] // 60_000 + 1) * 60, unit="s").dt.strftime(
        "%Y-%m-%dT%H:%M:%SZ"
    )
    groups = spreads.groupby([frame["k"], ends])
    return {at: (len(x), pytest.approx(x.mean())) for at, x in groups}, len(frame) - len(spreads)


def as_toml(*monitors):
    def lines(table, prefix=""):
        for name, value in table.items():
            if isinstance(value, dict):
                yield from lines(value, f"{prefix}{name}.")
            else:
                yield f"{prefix}{name} = {json.dumps(value)}\n"

    return "".join("[[monitor]]\n" + "".join(lines(monitor)) for monitor in monitors)
