"""When a worker may take a partition for silent, and close its keys' windows."""

import json
import time

from devtools.cluster import eventually

MONITOR = '[[monitor]]\nname = "{}"\ntopic = "{}"\nvalue = "v"\ntime = "t"\nidle_after = "{}"\n'
START = 1_700_000_000_000


def start(start_worker, folder, topic, **idle_after):
    shared = 'window = "tumbling:100ms"\nemit_every = "100ms"\n'
    monitors = (MONITOR.format(name, topic, idle) + shared for name, idle in idle_after.items())
    (folder / "app.toml").write_text("".join(monitors))
    return start_worker(folder / "app.toml").wait_ready()


def finals(kafka, app_id):
    found = kafka.read(f"{app_id}.summaries")
    return {(each["monitor"], each["key"], each["n"]) for each in found if each["final"]}


def test_an_open_transaction_is_not_silence(kafka, app_id, start_worker, tmp_path):
    """It holds back its own records, and those that a plain producer writes after them."""
    committed, aborted = (
        kafka.producer(transactional_id=app_id),
        kafka.producer(transactional_id=f"{app_id}-2"),
    )
    plain, topic = kafka.producer(), kafka.create(2)

    def send(producer, key, partition):
        producer.produce(topic, json.dumps({"t": START, "v": 1}), key, partition=partition)
        producer.flush(30)

    for partition, producer in enumerate((committed, aborted)):
        send(plain, f"K{partition}", partition)
        producer.init_transactions(30)
        producer.begin_transaction()
        send(producer, f"K{partition}", partition)
    send(plain, "K1", 1)
    worker = start(start_worker, tmp_path, topic, m="200ms")
    eventually(lambda: sum(kafka.committed(app_id).values()) == 2)
    time.sleep(1.5)
    assert finals(kafka, app_id) == set()
    committed.commit_transaction(30)
    aborted.abort_transaction(30)
    eventually(lambda: finals(kafka, app_id) == {("m", "K0", 2), ("m", "K1", 2)})
    assert "late" not in worker.log


def test_a_patient_monitor_does_not_hold_up_the_others(kafka, app_id, start_worker, tmp_path):
    kafka.send(topic := kafka.create(), [{"k": "K", "t": START, "v": 1}], key="k")
    start(start_worker, tmp_path, topic, hasty="200ms", patient="1h")
    assert eventually(lambda: finals(kafka, app_id), seconds=30) == {("hasty", "K", 1)}
