"""A source topic that gains partitions, while the app is up or down."""

import json
from collections import Counter

import pytest
from confluent_kafka.admin import NewPartitions

from devtools.cluster import eventually

HOUR = 3600
START = 1_700_000_000 // HOUR * HOUR
BEFORE = {"stays": 0, "stays-too": 1, "to-new": 0, "to-newer": 1, "to-old": 0}
AFTER = BEFORE | {"to-new": 2, "to-newer": 3, "to-old": 1}
MOVED = {key for key in BEFORE if BEFORE[key] != AFTER[key]}


@pytest.mark.parametrize("running", [True, False])
def test_added_partitions(kafka, app_id, start_worker, tmp_path, running):
    topic, config = kafka.create(2), tmp_path / "app.toml"
    config.write_text(
        "".join(
            f'[[monitor]]\nname = "{name}"\ntopic = "{topic}"\nkey = "k"\ntime = "t"\nvalue = "v"\n'
            f'window = "tumbling:1h"\nidle_after = "5m"\nrepartition = {routed}\n'
            for name, routed in (("direct", "false"), ("routed", "true"), ("auto", '"auto"'))
        )
    )

    def send(placements, minutes):
        producer = kafka.producer()
        for minute in minutes:
            for key, placement in placements.items():
                event = {"k": key, "t": START + 60 * minute, "v": minute}
                producer.produce(topic, json.dumps(event), key, partition=placement)
        assert not producer.flush(30)

    def committed():
        return sum(at for (name, _), at in kafka.committed(app_id).items() if name == topic)

    def finals(monitor):
        found = kafka.read(f"{app_id}.summaries")
        return [each for each in found if each["final"] and each["monitor"] == monitor]

    send(BEFORE, range(80))
    workers = [start_worker(config, name=name) for name in "ab"[: 1 + running]]
    workers[0].wait_ready()
    eventually(lambda: committed() == 80 * len(BEFORE))
    if not running:
        assert workers[0].stop() == 0
    send(BEFORE, range(80, 90))
    kafka.admin.create_partitions([NewPartitions(topic, 4)])[topic].result(30)
    eventually(lambda: kafka.topics()[topic] == 4)
    send(AFTER, range(90, 183))
    if not running:  # the new partitions are read from their start even so
        workers = [start_worker(config, "--start-from", "latest", name="a")]

    windows = 3 * len(BEFORE)
    eventually(lambda: len(finals("routed")) == windows, "the routed windows")
    eventually(lambda: len(finals("direct")) == windows + len(MOVED), "the direct windows")
    eventually(lambda: len(finals("auto")) == windows, "the windows that turned to routing")
    for monitor, cut in (("routed", set()), ("auto", set()), ("direct", MOVED)):
        counts, sums = Counter(), Counter()
        for each in finals(monitor):
            hour = int(each["window_start"][11:13]) - START // HOUR % 24
            counts[each["key"], hour % 24] += each["n"]
            sums[each["key"], hour % 24] += round(each["n"] * each["estimate"])
            assert each["partial"] == (each["key"] in cut and hour % 24 == 1), each
        assert counts == {(key, hour): 60 for key in BEFORE for hour in range(3)}
        assert sums == {(key, hour): sum(range(60 * hour, 60 * hour + 60)) for key, hour in counts}

    shown = [labels for each in workers for labels, _ in each.samples("streamboot_estimate")]
    assert sorted((each["monitor"], each["key"]) for each in shown) == [
        (monitor, key) for monitor in ("auto", "direct", "routed") for key in sorted(BEFORE)
    ]
    assert sum(each.by("monitor", "streamboot_keys")["direct"] for each in workers) == len(BEFORE)
    log = "".join(each.log for each in workers)
    assert "grown from 2 to 4 partitions" in log and "have moved to other partitions" in log
    assert "auto is repartitioned, as its topic has gained partitions" in log
    assert "ERROR" not in log and not kafka.records(f"{app_id}.dead-letters")
    assert not any(any(w.by("monitor", "streamboot_split_keys").values()) for w in workers)
