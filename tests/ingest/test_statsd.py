"""Timings at mixed sample rates, against all the requests that they were sampled from."""

import numpy as np
import pytest

from tests.support.commands import json_lines
from tests.support.extraction import invoke

MONDAY, MINUTES = 1_709_510_400, 100


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    """Half of the requests are slower and fail more, and one in ten of those is sent."""
    random, count = np.random.default_rng(0), 1200 * MINUTES
    slow = random.random(count) < 0.5
    took = random.lognormal(3, 0.4, count) * np.where(slow, 3, 1)
    failed = random.random(count) < np.where(slow, 0.3, 0.02)
    lines = [
        f"took:{took[at]:.3f}|ms{'|@0.1' * int(slow[at])}|#status:{200 + 300 * failed[at]}"
        f"|T{MONDAY + at / 20}\n"
        for at in np.flatnonzero(~slow | (random.random(count) < 0.1))
    ]
    (path := tmp_path_factory.mktemp("statsd") / "feed").write_text("".join(lines))
    truths = {
        "weighted_mean": took.mean(),
        "p95": np.quantile(took, 0.95),
        "p99": np.quantile(took, 0.99),
    }
    return path, truths | {"proportion": failed.mean()}


def test_the_config_from_inspect_weighs_them(feed, tmp_path):
    path, truths = feed
    (config := tmp_path / "app.toml").write_text(invoke("inspect", path).stdout)
    found = json_lines(invoke("replay", path, "--config", config).stdout)
    for name, truth in (("latency", truths["p99"]), ("errors", truths["proportion"])):
        estimates = [each["estimate"] for each in found if each["monitor"] == name]
        assert np.median(estimates) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("statistic", ["weighted_mean", "p95"])
def test_a_sampled_timing_is_one_observation_with_more_weight(feed, statistic):
    (path, truths), weight = feed, ("--weight", "1 / sample_rate")
    flags = "--time", "timestamp", "--window", "tumbling:1m", "--statistic", statistic
    found = json_lines(invoke("replay", path, "--value", "value", *weight, *flags).stdout)
    assert sum(each["n"] for each in found) == pytest.approx(660 * MINUTES, rel=0.01)
    ok = [each for each in found if each["status"] == "ok"]
    assert len(ok) > 0.8 * MINUTES
    assert np.mean([each["lower"] <= truths[statistic] <= each["upper"] for each in ok]) > 0.9
