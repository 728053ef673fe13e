"""Changing an app that runs, and looking at what it did: one app, from step to step."""

import signal
import time

from click.testing import CliRunner

from devtools.cluster import eventually
from streamboot.cli import streamboot
from tests.support.commands import json_lines
from tests.support.market import as_toml


def test_check_sighup_a_rebuild_and_the_past(kafka, app_id, start_worker, tmp_path):
    topic, config = kafka.create(2), tmp_path / "app.toml"
    common = {"topic": topic, "key": "k", "value": "v", "idle_after": "0s", "min_n": 2}

    def configure(**changes):
        monitors = {"kept": {}, "direct": {}, "routed": {"repartition": True}}
        tables = ({"name": n, **common, **own, **changes.get(n, {})} for n, own in monitors.items())
        config.write_text(as_toml(*tables))

    def command(name, *arguments):
        where = ["--brokers", kafka.address, *(["--app-id", app_id] if name != "replay" else [])]
        return CliRunner().invoke(streamboot, [name, *where, *map(str, arguments)])

    def send(key, count):
        kafka.send(topic, [{"k": key, "v": 1 + n % 2, "w": 10} for n in range(count)], key="k")

    def wait_for(worker, name, **wanted):
        def found():
            return {l["monitor"]: v for l, v in worker.samples(name) if l["key"] == "a"}  # noqa: E741

        eventually(lambda: found() == wanted, f"{name} {wanted}")

    configure()
    send("a", 40)
    worker = start_worker(config)
    wait_for(worker, "streamboot_observations", kept=40, direct=40, routed=40)
    between = time.strftime("%FT%TZ", time.gmtime(time.time() + 1))

    config.write_text("[[monitor")
    worker.process.send_signal(signal.SIGHUP)
    eventually(lambda: "keeping the present rules" in worker.log, "the refusal")
    configure(kept={"alert": {"above": 0.5}})
    worker.process.send_signal(signal.SIGHUP)
    eventually(lambda: worker.by("rule", "streamboot_alert_threshold") == {"above": 0.5})
    eventually(lambda: time.strftime("%FT%TZ", time.gmtime()) > between)
    send("a", 2)
    send("b", 4)
    eventually(lambda: any(a["key"] == "a" for a in kafka.read(f"{app_id}.alerts")), "an alert")
    wait_for(worker, "streamboot_observations", kept=42, direct=42, routed=42)
    assert worker.log.count("Joined group") <= 1 and worker.log.count("assigned partitions") == 4

    configure(direct={"value": "w"})
    refused = command("check", config)
    assert refused.exit_code == 1 and "monitor direct: is refused" in refused.stdout
    changed = {"value": "w", "backfill": "earliest"}
    configure(direct=changed, routed=changed)
    accepted = command("check", config)
    assert accepted.exit_code == 0 and accepted.stdout.count("is rebuilt from backfill") == 2
    assert "monitor kept: keeps its state, of 2 keys" in accepted.stdout
    assert worker.stop() == 0

    worker = start_worker(config)
    wait_for(worker, "streamboot_estimate", kept=1.5, direct=10, routed=10)
    wait_for(worker, "streamboot_observations", kept=42, direct=42, routed=42)

    def replayed(*stretch):
        found = json_lines(command("replay", "--config", config, *stretch).stdout)
        return sorted((each["key"], each["n"]) for each in found)

    assert replayed("--since", between) == [("a", 2)] * 3 + [("b", 4)] * 3
    assert replayed("--until", between) == [("a", 40)] * 3
    chosen = ("--since", between, "--monitor", "kept", "--key", "a", "--duration", "2s")
    tailed = json_lines(command("tail", *chosen).stdout)
    assert {(each["monitor"], each["key"]) for each in tailed} == {("kept", "a")}
    assert tailed[-1]["n"] == 42
