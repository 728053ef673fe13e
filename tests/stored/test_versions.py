import json

import msgspec
import numpy as np
import pytest

from streamboot.pipeline.pipeline import Pipeline
from streamboot.settings import load_config
from streamboot.state.budget import Budget
from streamboot.state.sections import FORMAT_VERSION
from streamboot.state.store import MemoryStore
from tests.stored import CONFIG, FOLDER, STORED_EVENTS, changelogs, events, wait_until_applied
from tests.support.commands import replay, write_json_lines
from tests.support.timeline import recovered

ALL_EVENTS = 3600


def moved(position, stage):
    """A position record, for topics that were made again on another cluster."""
    changes = {"topic_id": ""} | ({"offset": 0} if stage == "routed" else {})
    return position[:1] + json.dumps(json.loads(position[1:]) | changes).encode()


def numbers(summary, version):
    """Version 1 drew other numbers for its chains, so its bounds have a test of their own."""
    return [summary[name] for name in ("n", "estimate", "lower", "upper")[: 2 * version]]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_worker_continues_from_state_of_each_version(
    version, kafka, app_id, start_worker, tmp_path
):
    stored = msgspec.msgpack.decode((FOLDER / f"version-{version}.msgpack").read_bytes())
    topic, producer, messages = kafka.create(), kafka.producer(), events(ALL_EVENTS)
    for stage, name in changelogs(app_id, topic).items():
        kafka.create(1, name, cleanup_policy="compact")
        position = moved(stored[stage].pop(b"\0position"), stage)
        for key, value in [*stored[stage].items(), (b"\0position", position)]:
            producer.produce(name, value, key)
    assert producer.flush(30) == 0
    kafka.send(topic, [b"known only from the state"] * STORED_EVENTS + messages[STORED_EVENTS:])

    worker = start_worker(CONFIG, "--topic", topic, "--expire-after", "never", "--idle-after", "1d")
    wait_until_applied(worker, ALL_EVENTS - STORED_EVENTS)
    firing = [
        (labels["key"], labels["rule"])
        for labels, on in worker.samples("streamboot_alert_firing")
        if on
    ]
    assert worker.stop() == 0

    def identity(summary):
        return summary["monitor"], summary["key"], summary["total_n"], summary["window_end"]

    file = write_json_lines(tmp_path / "all.jsonl", messages)
    wanted = {identity(summary): summary for summary in replay(file, "--config", CONFIG)}
    found = kafka.read(f"{app_id}.summaries")
    endless = {(s["monitor"], s["key"]): s for s in found if s["monitor"] in ("all", "decay")}
    compared = [summary for summary in found if summary["final"]] + list(endless.values())
    assert len({(summary["monitor"], summary["key"]) for summary in compared}) == 8
    for summary in compared:
        twin = wanted[identity(summary)]
        assert numbers(summary, version) == pytest.approx(numbers(twin, version), rel=1e-6)
        assert 1 / 3 < summary["width"] / twin["width"] < 3  # there are only 16 chains
    assert sorted(firing) == [("A", "above"), ("B", "above")]
    assert kafka.read(f"{app_id}.alerts") == []  # they were firing already


@pytest.mark.parametrize("name", ["sliding", "decay", "all"])
def test_the_chains_of_version_1_are_kept_and_its_records_replaced(name):
    """A summary of a converted series is the one that version 1 last gave, and stored."""
    store, stored = MemoryStore(), (FOLDER / "version-1.msgpack").read_bytes()
    store.put(msgspec.msgpack.decode(stored)["source"])
    settings = [each for each in load_config(CONFIG).monitors if each.name == name]
    prefix = name.encode() + b"\0"
    last = [np.frombuffer(store.records[prefix + head], "<f8", 4, 177) for head in (b"hA", b"hB")]
    for _ in range(2):  # converted, then as saved in today's format
        pipeline = recovered(Pipeline(settings, store, Budget(1 << 24)))
        (monitor,) = pipeline.monitors
        for slots in monitor.cache.assign_slots(["A", "B"]):
            monitor.series._engine.snapshot(slots, monitor.series._report)
        found = [[s.estimate, s.lower, s.upper, s.std_error] for s in pipeline.output.summaries]
        assert np.array(found) == pytest.approx(np.array(last), rel=1e-6)
        pipeline.save()
    old = {key for key, value in store.records.items() if key.startswith(prefix) and value[0] == 1}
    assert old == set()
