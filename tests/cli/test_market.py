"""The demo's story, on the demo's market and monitors, without waiting for it."""

from importlib.resources import files
from itertools import islice

import numpy as np
import pytest

from streamboot.cli import market
from streamboot.cli.produce import MARKET_RATE
from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.pipeline import Pipeline
from streamboot.settings import load_config
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from tests.support.timeline import EPOCH, SECOND, seconds


@pytest.mark.parametrize("phase", np.arange(0, 1, 0.1).round(1))
def test_the_storm_alone_fires_and_resolves_within_45_seconds(phase):
    """Windows follow the clock, so each run meets them at another phase."""
    monitors = load_config(files("streamboot.cli.demo") / "demo.toml").monitors
    pipeline, count = Pipeline(monitors, MemoryStore(), Budget(1 << 22)), int(43 * MARKET_RATE)
    keys, ticks = zip(*islice(market.ticks(EPOCH + phase, MARKET_RATE), count), strict=True)
    batch = Messages(Blobs.of(ticks), np.arange(count), keys=Blobs.of([*map(str.encode, keys)]))
    pipeline.apply(batch, (EPOCH + 60) * SECOND)
    for rule in ("change", "width_ratio_above"):
        fired, resolved = (alert for alert in pipeline.output.alerts if alert.rule == rule)
        assert (fired.key, fired.state) == (market.STORMY_SYMBOL, "firing")
        assert (resolved.key, resolved.state) == (market.STORMY_SYMBOL, "resolved")
        assert seconds(resolved.time) - seconds(fired.time) >= 10
