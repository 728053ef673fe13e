"""What `streamboot run` will not go on from, and `streamboot reset` as the way on."""

import resource

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from devtools.cluster import eventually
from streamboot.web.ports import free_port
from tests.support.commands import streamboot


def assert_refusal(worker, *words):
    assert worker.process.wait(90) == 1
    last = worker.log.splitlines()[-1]
    assert last.startswith("streamboot: ") and all(word in last for word in words), last
    assert "Traceback" not in worker.log


def wait_for(worker, **counts):
    """Observations by monitor, once they are in a checkpoint."""
    eventually(lambda: worker.by("monitor", "streamboot_observations") == counts, f"{counts}")
    return worker


@pytest.fixture
def reset(kafka, app_id):
    def run(*arguments, **options):
        common = ("--brokers", kafka.address, "--app-id", app_id)
        return streamboot("reset", *common, *arguments, **options)

    return run


def test_changed_settings_and_the_reset_of_one_monitor(
    kafka, app_id, start_worker, reset, tmp_path
):
    topic, config = kafka.create(2), tmp_path / "app.toml"

    def start(kept, changed):
        config.write_text(
            f'[[monitor]]\nname = "kept"\ntopic = "{topic}"\nvalue = "v"\n{kept}\n'
            f'[[monitor]]\nname = "changed"\ntopic = "{topic}"\nrepartition = true\n'
            f'idle_after = "0s"\n{changed}\n'
        )
        return start_worker(config)

    kafka.send(topic, [{"v": 1, "w": 10}] * 5, key="v")
    worker = wait_for(start("", 'value = "v"'), kept=5, changed=5)
    refused = reset("--yes")
    assert refused.returncode == 1 and "1 running worker" in refused.stderr
    assert worker.stop() == 0
    assert kafka.admin.describe_consumer_groups([app_id])[app_id].result(30).members == []

    kafka.send(topic, [{"v": 1, "w": 10}] * 2, key="v")
    assert_refusal(start("", 'value = "w"'), "value = 'v'", "streamboot reset --monitor changed")
    misspelt = reset(config, "--monitor", "change", "--yes")
    assert misspelt.returncode == 1 and "did you mean 'changed'" in misspelt.stderr
    assert reset(config, "--monitor", "changed", input="y\n").returncode == 0

    worker = wait_for(start("level = 0.5", 'value = "w"'), kept=7, changed=2)
    assert worker.stop() == 0
    last = {summary["monitor"]: summary for summary in kafka.read(f"{app_id}.summaries")}
    assert (last["kept"]["level"], last["changed"]["estimate"]) == (0.5, 10)


def test_a_topic_made_anew_and_the_reset_of_an_app(kafka, app_id, start_worker, reset):
    topic = kafka.create(1)
    for name in ("changelog", "repartition", "repartition.changelog"):  # of app `<app_id>.b`
        kafka.create(name=f"{app_id}.b.{topic}.{name}")
    arguments = ("--topic", topic, "--value", "v")
    kafka.send(topic, [{"v": 1}] * 3)
    worker = wait_for(start_worker(*arguments), mean=3)
    eventually(lambda: kafka.committed(app_id) == {(topic, 0): 3})
    assert worker.stop() == 0
    kafka.delete(topic)
    kafka.send(kafka.create(2, topic), [{"v": 1}] * 3, partition=0)
    assert_refusal(start_worker(*arguments), "created again", "streamboot reset")

    before = kafka.topics().keys()
    assert reset(input="n\n").returncode == 1
    unanswered = reset(input="")
    assert unanswered.returncode == 2 and "--yes" in unanswered.stderr
    assert kafka.topics().keys() == before
    assert reset("--yes").returncode == 0
    assert before - kafka.topics().keys() == {f"{app_id}.{topic}.changelog"}

    worker = wait_for(start_worker(*arguments), mean=3)
    assert "WARNING" not in worker.log


def test_a_changelog_that_is_deleted(kafka, app_id, start_worker):
    topic = kafka.create()
    arguments = ("--topic", topic, "--value", "v")
    kafka.send(topic, [{"v": 1}] * 3)
    worker = start_worker(*arguments)
    eventually(lambda: kafka.committed(app_id) == {(topic, 0): 3})
    kafka.delete(f"{app_id}.{topic}.changelog")
    assert_refusal(worker, "changelog", "was deleted")

    kafka.send(topic, [{"v": 1}])
    worker = wait_for(start_worker(*arguments), mean=4)  # not 7: its RocksDB is disowned too
    assert "had reached offset 3" in worker.log and "holds no state" in worker.log


def test_the_group_offset_follows_the_state_and_not_the_reverse(kafka, app_id, start_worker):
    topic = kafka.create()
    arguments = ("--topic", topic, "--value", "v")
    kafka.send(topic, [{"v": 1}] * 3)
    assert wait_for(start_worker(*arguments), mean=3).stop() == 0
    rewound = ConsumerGroupTopicPartitions(app_id, [TopicPartition(topic, 0, 1)])
    kafka.admin.alter_consumer_group_offsets([rewound])[app_id].result(30)
    assert kafka.committed(app_id) == {(topic, 0): 1}
    worker = start_worker(*arguments)
    eventually(lambda: kafka.committed(app_id) == {(topic, 0): 3})
    wait_for(worker, mean=3)


def test_a_disk_that_takes_no_more(kafka, start_worker):
    worker = start_worker("--topic", kafka.create(), "--value", "v")
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    assert_refusal(worker, "cannot use", str(worker.data), "too large")


def test_a_compacted_dead_letter_topic_and_a_record_with_no_key(kafka, app_id, start_worker):
    topic, letters = (
        kafka.create(),
        kafka.create(1, f"{app_id}.dead-letters", cleanup_policy="compact"),
    )
    kafka.send(topic, [b"?"])
    worker = start_worker("--topic", topic, "--value", "v")
    assert_refusal(worker, repr(letters), "no key", "cleanup.policy=delete")


def test_a_name_too_long_for_its_changelog(kafka, tmp_path):
    done = streamboot(
        "run",
        "--brokers",
        kafka.address,
        "--topic",
        "t" * 235,
        "--value",
        "v",
        "--web-port",
        free_port(),
        "--data-dir",
        tmp_path,
    )
    assert done.returncode == 2 and "an app_id that is shorter by 7" in done.stderr


def test_a_group_that_cannot_be_joined(kafka, start_worker):
    worker = start_worker("--topic", kafka.create(), "--value", "v", "--session-timeout", "500ms")
    assert_refusal(worker, "session_timeout")
