"""The benchmark's job for one event, by the paper's Algorithm 1 on NumPy vectors of chains.

It is written to be quick: single-precision chains in raw bytes, closed panes stored once under
keys of their own, and a summary only when a pane closes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

CHAINS, PANES, PANE_MS = 250, 10, 10_000
_BETA = math.sqrt(2) - 1
_SCALE = 1e4  # returns in basis points suit single precision
_HEAD = np.dtype(
    [
        ("events", "i8"),
        ("price", "f8"),
        ("pane", "i8"),
        ("counts", "i8", PANES),
        ("u", "f4", CHAINS),
        ("sums", "f4", (3, CHAINS)),
    ]
)
_random = np.random.default_rng(0)

Get = Callable[[str], bytes | None]
Put = Callable[[str, bytes], None]


def _close_pane(key: str, head: Any, get: Get, put: Put) -> dict[str, Any]:
    put(f"{key}/{head['pane'] % PANES}", head["sums"].tobytes())
    panes = (get(f"{key}/{pane}") or b"" for pane in np.flatnonzero(head["counts"]))
    sums = np.frombuffer(b"".join(panes), "f4").reshape(-1, 3, CHAINS).sum(axis=0)
    variances = np.maximum(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2, 0)
    bounds = np.quantile(np.sqrt(variances) / _SCALE, [0.025, 0.975]).tolist()
    return {"key": key, "n": int(head["counts"].sum()), "bounds": bounds}


def update(key: str, time: int, price: float, get: Get, put: Put) -> tuple[int, Any]:
    """Returns the key's stored count of events, and a summary if a pane closed."""
    stored, summary = get(key), None
    head = np.frombuffer(bytearray(stored or _HEAD.itemsize), _HEAD)[0]
    pane, counts = time // PANE_MS, head["counts"]
    if stored:
        if pane > head["pane"]:
            summary = _close_pane(key, head, get, put) if counts.any() else None
            counts[np.arange(head["pane"] + 1, pane + 1)[-PANES:] % PANES] = 0
            head["sums"] = 0
        x = _SCALE * math.log(price / head["price"])
        counts[pane % PANES] += 1
        rho, u, sums = 1 - int(counts.sum()) ** -_BETA, head["u"], head["sums"]
        u *= rho
        u += math.sqrt(1 - rho * rho) * _random.standard_normal(CHAINS, np.float32)
        sums += np.array([[1], [x], [x * x]], np.float32) * (1 + u)
    head["events"] += 1
    head["price"], head["pane"] = price, pane
    put(key, head.tobytes())
    return int(head["events"]), summary
