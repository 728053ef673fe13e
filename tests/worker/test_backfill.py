"""Starting in a topic's past: a whole app, or one monitor beside others that go on."""

import time
from collections import Counter
from datetime import UTC, datetime

import pytest

from devtools.cluster import eventually
from streamboot.errors import SettingsError
from streamboot.settings import load_config
from streamboot.settings.starts import starting_point
from tests.support.commands import streamboot
from tests.support.market import as_toml

MINUTE_MS = 60_000


def test_the_settings():
    assert starting_point("2024-08-08", "x") == starting_point("2024-08-08T02:00+02:00", "x")
    monitors = [{"name": "a", "value": "v"}, {"name": "b", "value": "v", "backfill": "1h"}]
    config = load_config({"kafka": {"backfill": "1d"}, "monitor": monitors})
    assert [each.backfill for each in config.monitors] == ["1d", "1h"]
    for setting in ("start_from", "backfill"):
        with pytest.raises(SettingsError, match=f"{setting}: 'yesterday' is not"):
            load_config(None, {"value": "v", setting: "yesterday"})


def test_an_app_and_its_later_monitors_start_where_they_are_told(
    kafka, app_id, start_worker, tmp_path
):
    topic, now, config = kafka.create(2), int(1000 * time.time()), tmp_path / "app.toml"
    producer = kafka.producer()

    def send(hours_ago):
        for n in range(100):
            stamp = now - 60 * MINUTE_MS * hours_ago
            producer.produce(topic, b'{"v": 1}', f"K{n % 2}", n % 2, timestamp=stamp)
        producer.flush()

    def counts():
        last = {(s["monitor"], s["key"]): s["total_n"] for s in kafka.read(f"{app_id}.summaries")}
        return {name: last[name, "K0"] + last.get((name, "K1"), 0) for name, k in last if k == "K0"}

    def run(monitors, wanted):
        common = f'topic = "{topic}"\nvalue = "v"\nemit_every = "200ms"\nidle_after = "1s"'
        config.write_text(
            "".join(
                f'[[monitor]]\nname = "{n}"\n{common}\n{more}\n' for n, more in monitors.items()
            )
        )
        worker = start_worker(config, "--start-from", "150m").wait_ready()
        send(0)
        eventually(lambda: counts() == wanted, f"the counts {wanted}")
        assert worker.stop() == 0
        assert counts() == wanted

    for hours_ago in (5, 4, 3, 2, 1):
        send(hours_ago)
    old = {"old": 'window = "tumbling:10"\nbackfill = "earliest"'}
    run(old | {"routed": "repartition = true"}, {"old": 300, "routed": 300})

    reset = ("reset", "--brokers", kafka.address, "--app-id", app_id, "--topic", topic, "--yes")
    assert streamboot(*reset, "--monitor", "routed").returncode == 0
    since = datetime.fromtimestamp((now - 270 * MINUTE_MS) / 1000, UTC).isoformat()
    added = {
        "routed": 'repartition = true\nbackfill = "earliest"',
        "lately": 'backfill = "210m"',
        "since": f'backfill = "{since}"',
        "plain": "",
    }
    run(old | added, {"old": 400, "routed": 700, "lately": 500, "since": 600, "plain": 100})
    finals = Counter(
        (each["key"], each["total_n"])
        for each in kafka.read(f"{app_id}.summaries")
        if each["final"]
    )
    assert finals == Counter((key, n) for key in ("K0", "K1") for n in range(10, 201, 10))


def test_a_rolling_change_rebuilds_a_monitor_once(kafka, app_id, start_worker, tmp_path):
    topic, sent = kafka.create(2), 0
    common = {"topic": topic, "emit_every": "200ms", "idle_after": "1s", "backfill": "earliest"}

    def start(name, value):
        (config := tmp_path / f"{name}.toml").write_text(
            as_toml(
                {"name": "kept", "value": "v", "repartition": False, **common},
                {"name": "direct", "value": value, "repartition": False, **common},
                {"name": "routed", "value": value, "repartition": True, **common},
            )
        )
        return start_worker(config, name=name).wait_ready()

    def send_and_expect(**estimates):
        nonlocal sent
        for partition in (0, 1):
            kafka.send(
                topic, [{"k": f"K{partition}", "v": 1, "w": 5}], key="k", partition=partition
            )
        sent += 1
        wanted = {(m, k): (sent, each) for m, each in estimates.items() for k in ("K0", "K1")}

        def published():
            summaries = kafka.read(f"{app_id}.summaries")
            return {(s["monitor"], s["key"]): (s["n"], s["estimate"]) for s in summaries}

        eventually(lambda: wanted.items() <= published().items(), f"the summaries {wanted}")

    first = start("first", "v")
    send_and_expect(kept=1, direct=1, routed=1)
    assert first.stop() == 0
    new = start("new", "w")
    send_and_expect(kept=1, direct=5, routed=5)
    old = start("old", "v")  # it takes a partition from the new one
    eventually(lambda: old.log.count("waits for a worker") >= 3, "the old worker to hold back")
    send_and_expect(kept=1)
    assert old.stop() == 0 and "rebuilding" not in old.log
    send_and_expect(kept=1, direct=5, routed=5)
    assert new.log.count("rebuilding") == 6  # on each partition: direct, and both ends of routed

    assert new.stop() == 0
    start("back", "v")
    send_and_expect(kept=1, direct=1, routed=1)
