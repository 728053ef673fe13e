"""The apps in agents/, started as their docstrings say, on Apache Kafka, against NumPy."""

import os
import sys
from datetime import UTC, datetime
from itertools import islice

import msgspec
import numpy as np
import pytest

from devtools.cluster import eventually
from devtools.worker import STREAMBOOT, WorkerProcess
from streamboot.cli import market
from tests.support.machine import ROOT

START = 1_700_000_400  # a whole number of five minutes
END_OF_FIRST_MINUTE = "2023-11-14T22:21:00Z"

# WorkerProcess passes `--web-port N --data-dir D`. Under `faust`, settings come from variables.
FAUST = 'cd "$ROOT"; STREAMBOOT_WEB_PORT=$2 STREAMBOOT_DATA_DIR=$4 exec "$0" -m faust -A $5 worker'
LAUNCHERS = {
    "faust": lambda name: (("sh", "-c", FAUST, sys.executable), f"agents.{name}"),
    "streamboot": lambda name: ((*STREAMBOOT, "run"), ROOT / f"agents/{name}.toml"),
}


@pytest.fixture
def run_agent(kafka, app_id, tmp_path):
    def run(name, launcher, messages, key, finished):
        """Run an app on messages until `finished` gives something, and return that."""
        topic, (command, argument) = kafka.create(2), LAUNCHERS[launcher](name)
        kafka.send(topic, messages, key=key)
        settings = {"BROKERS": kafka.address, "APP_ID": app_id, "TOPIC": topic}
        env = os.environ | {"ROOT": str(ROOT)} | {f"STREAMBOOT_{k}": v for k, v in settings.items()}
        with WorkerProcess(tmp_path, [argument], command=command, env=env) as worker:
            worker.wait_ready()
            result = eventually(finished, f"the results of {name}")
            assert set(worker.by("key", "streamboot_estimate")) == {each[key] for each in messages}
            assert "<title>streamboot</title>" in worker.get("/")[1]
            assert worker.stop() == 0, worker.log
            assert "Traceback" not in worker.log
        return result

    return run


@pytest.fixture
def first_minute(kafka, app_id):
    def estimates(count):
        summaries = kafka.read(f"{app_id}.summaries")
        found = {
            (each["monitor"], each["key"]): each["estimate"]
            for each in summaries
            if each["final"] and each["window_end"] == END_OF_FIRST_MINUTE
        }
        return len(found) == count and found

    return estimates


@pytest.fixture(scope="module")
def ticks():
    return [msgspec.json.decode(tick) for _, tick in islice(market.ticks(START, 100), 6500)]


def opening_minute(ticks, symbol):
    """Its ticks, and the last of them in each tenth of a second, as columns."""
    own = [t for t in ticks if t["symbol"] == symbol and t["time"] < (START + 60) * 1000]
    sampled = list({tick["time"] // 100: tick for tick in own}.values())
    return ({name: np.array([t[name] for t in some]) for name in own[0]} for some in (own, sampled))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_ticks_gives_volatility_vwap_and_spread(run_agent, first_minute, ticks, launcher):
    expected = {}
    for symbol in market.OPENING_PRICES:
        every, sampled = opening_minute(ticks, symbol)
        middle = (sampled["ask"] + sampled["bid"]) / 2
        expected["volatility", symbol] = np.diff(np.log(sampled["price"])).std()
        expected["vwap", symbol] = np.average(every["price"], weights=every["size"])
        expected["spread", symbol] = np.mean((sampled["ask"] - sampled["bid"]) / middle) * 1e4
    found = run_agent("ticks", launcher, ticks, "symbol", lambda: first_minute(len(expected)))
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_latency_gives_the_mean_and_alerts_on_the_slow_share(
    run_agent, first_minute, kafka, app_id, launcher
):
    random, requests, expected = np.random.default_rng(0), [], {}
    for service, typical in (("search", 90), ("checkout", 200)):
        latencies = random.lognormal(np.log(typical), 0.5, 1400)
        for at, latency in enumerate(latencies.tolist()):
            time = datetime.fromtimestamp(START + at / 20, UTC).isoformat()
            requests.append({"service": service, "time": time, "latency_ms": latency})
        expected["latency", service] = latencies[:1200].mean()
        expected["slow_share", service] = np.mean(latencies[:1200] > 250)
    found = run_agent("latency", launcher, requests, "service", lambda: first_minute(4))
    assert found == pytest.approx(expected, rel=1e-8)
    (alert,) = kafka.read(f"{app_id}.alerts")
    assert (alert["monitor"], alert["key"], alert["rule"]) == ("slow_share", "checkout", "above")


def test_risk_turns_its_own_statistic_into_limits(run_agent, first_minute, kafka, app_id, ticks):
    def limits():
        sent = kafka.read(f"{app_id}.limits")
        found = {each["symbol"]: each for each in sent if each["as_of"] == END_OF_FIRST_MINUTE}
        return len(found) == len(market.OPENING_PRICES) and found

    found, estimates = run_agent("risk", "faust", ticks, "symbol", limits), first_minute(5)
    for symbol, limit in found.items():
        _, sampled = opening_minute(ticks, symbol)
        downside = np.sqrt(np.mean(np.minimum(np.diff(np.log(sampled["price"])), 0) ** 2))
        assert estimates["downside", symbol] == pytest.approx(downside, rel=1e-8)
        assert 0.1 < limit["max_position"] / (50 / downside) < 1
