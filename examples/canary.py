"""Requests to two services that each have a canary, as JSON Lines. docs/canary.md uses them.

python examples/canary.py > requests.jsonl

A tenth of the requests go to the canary. That of `checkout` is 20% slower than the stable release,
and that of `search` is the same. All releases of a service share its load, which drifts.
"""

import json
import sys
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

START, SECONDS, PER_SECOND = 1_735_732_800, 600, 50
SERVICES = {"checkout": (200.0, 1.2), "search": (90.0, 1.0)}  # median ms, and the canary's factor


def requests(seed: int = 0) -> Iterator[dict[str, object]]:
    random, shape = np.random.default_rng(seed), (SECONDS * PER_SECOND, len(SERVICES))
    medians, factors = np.array(list(SERVICES.values())).T
    load = lfilter([0.03], [1.0, -0.995], random.normal(size=shape), axis=0)
    canary, failed = random.random(shape) < 0.1, random.random(shape) < 0.002
    latencies = medians * np.where(canary, factors, 1.0) * random.lognormal(load, 0.4)
    for row, column in np.ndindex(shape):
        yield {
            "time": round(START + row / PER_SECOND, 3),
            "service": list(SERVICES)[column],
            "release": "canary" if canary[row, column] else "stable",
            "latency_ms": round(latencies[row, column], 1),
            "status": 500 if failed[row, column] else 200,
        }


if __name__ == "__main__":
    sys.stdout.writelines(json.dumps(request) + "\n" for request in requests())
