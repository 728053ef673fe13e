import tempfile
from pathlib import Path

import msgspec

from devtools.cluster import Cluster
from devtools.kafka import Kafka
from devtools.worker import WorkerProcess
from streamboot.state.sections import FORMAT_VERSION
from tests.stored import CONFIG, FOLDER, STORED_EVENTS, changelogs, events, wait_until_applied


def main():
    with tempfile.TemporaryDirectory() as folder, Kafka(Path(folder)) as server:
        cluster = Cluster(server.address)
        topic = cluster.create()
        cluster.send(topic, events(STORED_EVENTS))
        flags = ["--brokers", server.address, "--app-id", "app", "--topic", topic]
        with WorkerProcess(
            Path(folder, "worker"), [CONFIG, *flags, "--expire-after", "never"]
        ) as worker:
            wait_until_applied(worker, STORED_EVENTS)
            worker.stop()
        stored = {
            stage: {record.key(): record.value() for record in cluster.records(name)}
            for stage, name in changelogs("app", topic).items()
        }
    with (FOLDER / f"version-{FORMAT_VERSION}.msgpack").open("xb") as file:
        file.write(msgspec.msgpack.encode(stored))


if __name__ == "__main__":
    main()
