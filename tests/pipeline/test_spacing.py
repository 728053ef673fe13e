"""Returns at uneven times are noticed once, among any number of keys and batches."""

import numpy as np
import pytest

from streamboot.ingest.batches import Events, Keys
from streamboot.pipeline.advice.spacing import Spacing
from streamboot.settings import MonitorSettings


@pytest.mark.parametrize("random_times", [False, True])
def test_only_uneven_steps_are_noticed(random_times):
    spacing = Spacing(MonitorSettings(value="v", transform="log_return", statistic="stddev"))
    random, rows, found = np.random.default_rng(0), np.arange(50), []
    steps = random.exponential(size=(150, 50)) if random_times else np.ones((150, 50))
    for times in (1e9 * steps).astype(np.int64).cumsum(axis=0):
        order = random.permutation(rows)
        keys = Keys.of([f"key{number}" for number in order])
        found.append(spacing.finds_uneven(Events(keys, times[order], np.ones((50, 1)), rows)))
    assert np.flatnonzero(found).tolist() == [100] * random_times
