"""The apps that each release shipped still run, unchanged, and give the same estimates."""

import numpy as np
import pytest

from tests.released import FOLDER, RELEASES
from tests.support.apps import Apps, check_latency, check_risk, check_ticks


@pytest.fixture(params=RELEASES)
def apps(request, kafka, app_id, tmp_path):
    return Apps(FOLDER / request.param, kafka, app_id, tmp_path)


def test_ticks_gives_volatility_vwap_and_spread(apps):
    own = {
        "7fbb2b8": {"volatility": "stddev"},
        "5d269f6": {"volatility": "volatility", "beta": "beta"},
    }
    check_ticks(apps, "faust", {"vwap": "vwap", "spread": "spread"} | own[apps.root.name])


def test_latency_gives_the_mean_and_alerts_on_the_slow_share(apps):
    own = {"7fbb2b8": {}, "5d269f6": {"latency_p99": lambda x: np.quantile(x, 0.99)}}
    oracles = {"latency": np.mean, "slow_share": lambda x: np.mean(x > 250)}
    check_latency(apps, "streamboot", oracles | own[apps.root.name])


def test_risk_turns_its_own_statistic_into_limits(apps):
    check_risk(apps)
