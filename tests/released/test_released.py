"""A program that follows the release's user docs keeps working."""

import json
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from streamboot.settings import load_config
from tests.released import FOLDER
from tests.released.interface import STATIC_PARTS, breaks, served
from tests.support.apps import Apps, check_latency, check_risk, check_ticks

PROMISED = json.loads((FOLDER / "interface.json").read_text())
ON_PURPOSE = (
    r".*[/.](grace|interval|repartition|season)/default was .*, and is 'auto'",
    r".*[/.]false_alarm_every/default was '30d', and is .*",
    r".*[/.]season/accepts lost NoneType",
)
"""Changes since then, each with its upgrade step in the changelog."""


@pytest.mark.parametrize("part", STATIC_PARTS)
def test_names_arguments_and_defaults_are_kept(part):
    found = breaks(PROMISED[part], STATIC_PARTS[part]())
    assert [each for each in found if not re.fullmatch("|".join(ON_PURPOSE), each)] == []


def test_routes_metrics_and_message_fields_are_kept(kafka, app_id, start_worker):
    assert breaks(PROMISED["served"], served(kafka, app_id, start_worker)) == []


def test_the_manuals_programs_run(tmp_path):
    program = "\n".join(PROMISED["examples"]["python"])
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_the_manuals_configs_load():
    for text in PROMISED["examples"]["toml"]:
        document = tomllib.loads(text)
        monitors = document.setdefault("monitor", [{"value": "v"}])
        assert len(load_config(document).monitors) == len(monitors), text


@pytest.fixture
def apps(kafka, app_id, tmp_path):
    return Apps(FOLDER, kafka, app_id, tmp_path)


def test_ticks_gives_volatility_beta_vwap_and_spread(apps):
    plain = {name: name for name in ("beta", "vwap", "spread")}
    check_ticks(apps, "faust", plain | {"volatility": "robust"})


def test_latency_gives_the_mean_and_p99_and_alerts_on_the_slow_share(apps):
    oracles = {
        "latency": np.mean,
        "latency_p99": lambda x: np.quantile(x, 0.99),
        "slow_share": lambda x: np.mean(x > 250),
    }
    check_latency(apps, "streamboot", oracles)


def test_risk_turns_its_own_statistic_into_limits(apps):
    check_risk(apps)


def argument(position, default):
    return {"position": position, "default": default}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ({"a": argument(0, "1"), "b": argument(1, "2")}, False),
        ({"a": argument(0, "1"), "b": argument(1, "required")}, True),
        ({"b": argument(0, "2"), "a": argument(1, "1")}, True),
        ({"a": argument(None, "1")}, True),
        ({"a": argument(0, "3")}, True),
        ({}, True),
    ],
)
def test_what_counts_as_a_break(new, broken):
    old = {"f": {"arguments": {"a": argument(0, "1")}}}
    assert bool(breaks(old, {"f": {"arguments": new}})) == broken
