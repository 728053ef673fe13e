"""Tasks on Apache Kafka, driven step by step in this process, where the order matters."""

import asyncio
import os
import random
import time
from pathlib import Path

import pytest
from aiokafka.errors import ProducerFenced

from devtools.cluster import eventually
from streamboot.errors import StateError, StreambootError
from streamboot.kafka import records
from streamboot.kafka.connection import LASTING
from streamboot.kafka.internals.requests import DescribeRequest
from streamboot.state.sections import FORMAT_VERSION
from streamboot.worker.checkpoint import restore
from streamboot.worker.checkpoint.local_store import LocalDamage, LocalStore, Scratch
from streamboot.worker.checkpoint.position import POSITION_KEY
from streamboot.worker.tasks import throttle
from streamboot.worker.tasks.throttle import Limits


def compact(bench, kafka, last_a):
    """Adds a C, and waits until only the A at that offset is left."""
    kafka.configure(
        bench.topic, cleanup_policy="compact", segment_ms="100", min_cleanable_dirty_ratio="0"
    )
    time.sleep(0.2)
    bench.send("C")  # starts a segment, which lets the others be compacted
    eventually(lambda: kafka.first_offset(bench.topic, 0, b"A") == last_a, "compaction")


@pytest.fixture
def no_topic_ids(monkeypatch):
    """Ask as if the broker were older than Kafka 2.8."""
    monkeypatch.setattr(DescribeRequest, "_CLASSES", DescribeRequest._CLASSES[:-1])


@pytest.mark.parametrize("transactions", [True, False])
def test_a_former_owner_cannot_change_the_state(bench, transactions):
    bench.send("A")
    zombie = bench.read(bench.open("a", transactions=transactions))
    bench.save(zombie)
    bench.send("A", "B")
    bench.read(zombie)
    bench.send("A", "B")
    assert bench.spell("b", transactions=transactions) == {"A": 3, "B": 2}
    with pytest.raises(ProducerFenced):
        bench.save(zombie)
    bench.close(zombie)
    for count, disk in enumerate("cab", 1):  # a new disk, the zombie's, and its successor's
        bench.send("A", "B")
        assert bench.spell(disk, transactions=transactions) == {"A": 3 + count, "B": 2 + count}


def test_a_restore_that_another_owner_overtakes_leaves_a_true_copy(bench, monkeypatch):
    bench.send("A")
    bench.spell("a")
    rival = bench.open("b", transactions=False)
    search = restore._last_checkpoint

    async def overtaken(read, start, end):
        await rival.checkpoint(last=True)
        whole, record = await search(read, start, end)
        assert whole <= end  # the copy is read no further than that
        return whole, record

    bench.send("A", "B")
    bench.read(rival)
    with monkeypatch.context() as patch:
        patch.setattr(restore, "_last_checkpoint", overtaken)
        bench.close(bench.open("c", transactions=False))
    bench.send("A", "B")
    assert bench.spell("c", transactions=False) == {"A": 3, "B": 2}


def test_a_disk_older_than_the_tombstones_is_rebuilt(bench, monkeypatch, caplog):
    def records_restored():
        task = bench.open("a")
        bench.close(task)
        return task.restored

    bench.send("A", "B", "C")
    bench.spell("a")
    assert records_restored() == 0
    bench.send("A")
    bench.spell("b")
    monkeypatch.setattr(restore, "TOMBSTONE_SECONDS", 0)
    monkeypatch.setattr(restore, "_REPORT_SECONDS", 0)
    caplog.set_level("INFO", "streamboot")
    assert records_restored() == len(bench.cluster.records(bench.changelog))
    assert f"restoring {bench.changelog}[0]: at offset" in caplog.text


@pytest.mark.parametrize("pattern", ["*.sst", "MANIFEST-*", "CURRENT"])
def test_missing_or_truncated_files_are_never_misread(bench, pattern):
    for count, harm in enumerate([None, Path.unlink, lambda file: os.truncate(file, 9)], 1):
        bench.send("A")
        if harm:
            harm(max(bench.folder.glob(f"a/0/{pattern}")))
        try:
            counts = bench.spell()
        except LocalDamage:
            LocalStore(Scratch(bench.folder / "a"), 0).wipe()  # as its partition would
            counts = bench.spell()
        assert counts == {"A": count}


def test_offsets_with_gaps(bench, kafka):
    producer = kafka.producer(transactional_id=bench.app_id)
    producer.init_transactions(30)
    for key, end in (("A", "commit"), ("A", "abort"), ("B", "commit"), ("C", "abort")):
        producer.begin_transaction()
        for _ in range(3):
            producer.produce(bench.topic, '{"v":1}', key)
        producer.flush(30)
        getattr(producer, f"{end}_transaction")(30)
    eventually(lambda: kafka.ends(bench.topic) == {0: 16})  # with a marker for each
    assert bench.spell() == {"A": 3, "B": 3}

    bench.send(*"AAAABB")
    compact(bench, kafka, last_a=19)
    assert bench.spell() == {"A": 4, "B": 4, "C": 1}


def test_records_lost_to_retention(bench, caplog):
    bench.send(*"AAA")
    bench.delete_records(1)
    assert bench.spell() == {"A": 2}  # a new app has missed nothing
    bench.send(*"AAAA")
    bench.delete_records(5)
    task = bench.open()
    with pytest.raises(StateError, match=r"offsets 3 to 4 .* on_data_loss = 'continue'"):
        bench.read(task)
    bench.close(task)
    assert bench.spell(on_data_loss="continue") == {"A": 4}
    assert "offsets 3 to 4" in caplog.text


def test_a_batch_that_decompresses_past_the_limit(bench, kafka, monkeypatch):
    monkeypatch.setattr(records, "MOST_BATCH_BYTES", 1 << 20)
    bench.send("A")
    large = [{"k": "A", "v": 1, "padding": " " * (2 << 20)}]
    kafka.send(bench.topic, large, key="k", compression_type="zstd", message_max_bytes=4 << 20)
    bench.send("B")
    task = bench.open()
    with pytest.raises(StateError, match=r"offsets 1 to 1 .* limit of 1 MiB.*on_data_loss"):
        bench.read(task)
    bench.close(task)
    assert bench.spell("a", on_data_loss="continue") == {"A": 1, "B": 1}


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_topic_made_anew_is_refused_even_when_the_offset_fits(bench, kafka, has_ids, request):
    if not has_ids:
        request.getfixturevalue("no_topic_ids")
    bench.send("A")
    running = bench.read(bench.open())
    bench.save(running)
    assert bool(bench.info.id) == has_ids
    kafka.delete(bench.topic)
    kafka.create(name=bench.topic)
    bench.send(*"BBB")
    for attempt in (lambda: bench.read(running), lambda: bench.open("b")):
        with pytest.raises(StateError, match=r"created again.*streamboot reset"):
            attempt()


def test_without_ids_a_topic_that_has_lost_its_last_read_record_is_the_same(
    bench, kafka, no_topic_ids
):
    bench.send("A", "A")
    bench.spell()
    bench.send("A")
    assert bench.spell() == {"A": 3}
    bench.delete_records(3)
    bench.send("B", "A")
    assert bench.spell() == {"A": 4, "B": 1}
    bench.send("A")
    compact(bench, kafka, last_a=5)
    assert bench.spell() == {"A": 5, "B": 1, "C": 1}


def test_no_checkpoint_goes_into_a_changelog_made_anew(bench, kafka):
    bench.send("A", "B")
    task = bench.read(bench.open())
    bench.save(task)
    kafka.delete(bench.changelog)
    kafka.create(name=bench.changelog, cleanup_policy="compact")
    bench.send("A")
    with pytest.raises(ConnectionError, match="lost records"):
        bench.save(bench.read(task))
    bench.close(task)
    assert bench.spell() == {"A": 2, "B": 1}


def test_a_newer_format_is_refused(bench, kafka):
    bench.spell()
    producer = kafka.producer()
    producer.produce(bench.changelog, bytes([FORMAT_VERSION + 1]), POSITION_KEY)
    producer.flush(30)
    with pytest.raises(StateError, match="upgrade streamboot"):
        bench.open()


def test_a_monitor_that_leaves_the_config_and_comes_back(bench, caplog):
    bench.send("A")
    bench.spell(monitors=["m", "other"])
    bench.spell(monitors=["other"])
    assert "streamboot reset --monitor m" in caplog.text
    bench.spell(monitors=["m", "other"])  # it has missed nothing yet
    bench.send("A", "A")
    bench.spell(monitors=["other"])
    with pytest.raises(StateError, match=r"'m' .* missed offsets 1 to 2"):
        bench.open(monitors=["m", "other"])
    bench.send("A")
    assert bench.spell(monitors=["m", "other"], on_data_loss="continue") == {"A": 2}
    bench.open(monitors=["m", "other"])


def test_a_send_that_kafka_refuses_commits_nothing(bench, kafka):
    kafka.create(name=f"{bench.app_id}.dead-letters", max_message_bytes="1000")
    bench.send("A")
    kafka.send(bench.topic, [b"?" + random.Random(0).randbytes(2000)])
    task = bench.read(bench.open())
    with pytest.raises(LASTING):
        bench.save(task)
    bench.close(task)
    assert bench.open().offset == 0
    assert bench.counts() == {}


@pytest.mark.parametrize("rejected", [False, True])
def test_a_flood_waits_for_checkpoints(bench, kafka, monkeypatch, rejected):
    """New keys overflow a small cache into RocksDB; rejects pile up as dead letters."""
    monkeypatch.setattr(Limits, "of", lambda _: Limits(300, 200_000, 1 << 30, 100_000, 1 << 30))
    monkeypatch.setattr("streamboot.worker.tasks.task._MOST_QUEUED", 1)  # each adds a fetch
    keys, padding = [f"K{n}" for n in range(1500)], "x" * 3000
    value = "?" if rejected else 1
    kafka.send(bench.topic, [{"k": key, "v": value, "_": padding} for key in keys * 2], key="k")
    task, checkpoints = bench.open(memory=100_000), 0
    while task.offset < 3000:
        bench.read(task)
        assert len(task.pipeline.output) < 1200  # the limit, and one fetch
        assert len(task.pipeline.monitors[0].cache.live()) < 200
        checkpoints += bool(bench.save(task))
    assert checkpoints >= 3
    bench.save(task)  # the keys that left memory during the backlog are owed a summary
    assert bench.counts() == ({} if rejected else dict.fromkeys(keys, 2))
    assert len(kafka.records(f"{bench.app_id}.dead-letters")) == 3000 * rejected


def test_changes_to_keys_in_memory_wait_for_checkpoints_too(bench, kafka, monkeypatch):
    """A checkpoint copies all that has changed, which could otherwise double the cache."""
    monkeypatch.setattr(Limits, "of", lambda _: Limits(1 << 30, 1 << 30, 200_000, 1 << 30, 1 << 30))
    keys = [f"K{n}" for n in range(1500)]
    kafka.send(bench.topic, [{"k": key, "v": 1, "_": "x" * 3000} for key in keys], key="k")
    task = bench.read(bench.open(memory=20 << 20))
    assert not task.pipeline.overflows
    assert 0 < task.offset < len(keys)
    while task.offset < len(keys):
        bench.save(task)
        bench.read(task)
    bench.save(task)
    assert bench.counts() == dict.fromkeys(keys, 1)


def test_a_data_folder_that_cannot_be_used_is_named(bench, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StreambootError, match=r"cannot use .*file"):
        bench.open("file")
    bench.open("shared")
    with pytest.raises(StreambootError, match="its own data_dir"):
        bench.open("shared")


def test_a_checkpoint_makes_room_even_if_no_series_has_to_be_saved(bench, monkeypatch):
    """Known keys that publish nothing final would otherwise only be journalled."""
    monkeypatch.setattr(Limits, "of", lambda _: Limits(1 << 30, 1 << 30, 200_000, 1 << 30, 1 << 30))
    keys, task = [f"K{n}" for n in range(1500)], bench.open(memory=20 << 20)
    for _ in range(2):
        bench.send(*keys)
        bench.read(task)
        assert task.throttle.full
        bench.run(task.checkpoint())
        assert task.wants_more


def _between_monitors(bench, monkeypatch, task, then):
    """Start `then()` once the first monitor has had the next batch, and the second has not."""
    monkeypatch.setattr(throttle, "_BUSY_SECONDS", -1)
    first, started = task.pipeline.chains[0], []
    apply = first.apply

    def apply_and_start(*arguments):
        apply(*arguments)
        started.append(asyncio.create_task(then()))

    async def outcome():
        return await started[0]

    first.apply = apply_and_start
    bench.read(task)
    return bench.run(outcome())


def test_the_loop_is_free_between_the_monitors_of_a_batch(bench, monkeypatch):
    bench.send("A")
    task = bench.open(monitors=("l", "m"))

    async def keys_held():
        return [len(monitor.cache) for monitor in task.pipeline.monitors]

    assert _between_monitors(bench, monkeypatch, task, keys_held) == [1, 0]


def test_a_checkpoint_waits_for_the_rest_of_a_batch(bench, monkeypatch):
    bench.send("A")
    task = bench.open(monitors=("l", "m"))
    checkpoint = _between_monitors(bench, monkeypatch, task, lambda: task.checkpoint(last=True))
    assert [(each.monitor, each.n) for each in checkpoint.output.summaries] == [("l", 1), ("m", 1)]
    assert task.committed_offset == 1


def test_a_waiting_checkpoint_saves_nothing_of_a_batch_that_fails(bench, monkeypatch):
    bench.send("A")
    task = bench.open(monitors=("m", "n"))
    task.pipeline.chains[1].apply = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        _between_monitors(bench, monkeypatch, task, lambda: task.checkpoint(last=True))
    bench.close(task)
    assert bench.spell(monitors=("m", "n")) == {"A": 1}


def test_a_task_that_is_closed_in_the_middle_of_a_batch_leaves_the_rest(bench, monkeypatch):
    bench.send("A")
    task = bench.open(monitors=("m", "n"))
    monitors = task.pipeline.monitors
    _between_monitors(bench, monkeypatch, task, task.close)
    assert [len(monitor.cache) for monitor in monitors] == [1, 0]
    assert bench.spell(monitors=("m", "n")) == {"A": 1}
