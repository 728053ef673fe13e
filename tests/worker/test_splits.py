"""A series that is spread over partitions is either regrouped or reported."""

from devtools.cluster import eventually
from tests.support.ticks import ticks


def test_a_spread_series_is_noticed_across_workers_and_within_one(kafka, start_worker, tmp_path):
    spread, keyed, config = kafka.create(2), kafka.create(2), tmp_path / "app.toml"
    monitors = {"spread": (spread, "false"), "keyed": (keyed, "false"), "routed": (spread, "true")}
    config.write_text(
        "".join(
            f'[[monitor]]\nname = "{name}"\ntopic = "{topic}"\nrepartition = {routed}\n'
            'key = "s"\nvalue = "p"\n'
            for name, (topic, routed) in monitors.items()
        )
    )
    first, second = workers = [start_worker(config, name=name) for name in "ab"]
    eventually(lambda: all(len(each.samples("streamboot_lag_records")) == 3 for each in workers))
    messages = ticks(400)
    kafka.send(keyed, messages, key="s")
    for partition in range(2):
        kafka.send(spread, messages[partition::2], partition=partition)

    def reports(worker):
        found = worker.by("monitor", "streamboot_split_keys")
        return found == {"spread": 5, "keyed": 0, "routed": 0}

    eventually(lambda: reports(first) and reports(second))
    assert "monitor spread" in first.log and "repartition = true" in first.log
    assert second.stop() == 0
    eventually(lambda: len(first.samples("streamboot_lag_records")) == 6 and reports(first))
