"""A single-node Apache Kafka on loopback, from jars that Maven fetches once.

`python -m devtools.kafka` starts one, prints its address and runs until it is interrupted.
"""

import argparse
import base64
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from streamboot.web.ports import free_port

VERSION = "4.1.1"

_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamboot</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>"""


class Unavailable(Exception):
    """This machine cannot run Kafka."""


def jars(name: str = f"kafka-{VERSION}", pom: str = _POM) -> Path:
    """A folder of a Maven project's dependencies, which are by default the broker's."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamboot"
    folder = cache / name
    for tool in ("java",) if folder.exists() else ("java", "mvn"):
        if shutil.which(tool) is None:
            raise Unavailable(
                f"Kafka needs Java 17 or later and Maven; `{tool}` is not on the PATH"
            )
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            Path(work, "pom.xml").write_text(pom)
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=libs"]
            done = subprocess.run(command, cwd=work, capture_output=True, text=True, timeout=1200)
            if done.returncode:
                raise Unavailable(f"Maven could not fetch {name}: {done.stdout.strip()[:300]}")
            Path(work, "libs").rename(folder)
    return folder


class Kafka:
    """`settings` add to or replace the broker's properties; `format_options` go to StorageTool.

    The first node is also the controller. One that `joins` it is a further broker of its cluster.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, str] | None = None,
        *,
        port: int = 0,
        format_options: Sequence[str] = (),
        joins: "Kafka | None" = None,
    ) -> None:
        self.port, self._folder = free_port(port), folder
        self.address, controller = f"127.0.0.1:{self.port}", f"127.0.0.1:{free_port()}"
        identity = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._quorum: tuple[str, str] = joins._quorum if joins else (identity, controller)
        cluster, controller = self._quorum
        self.logs = folder / "log"
        self._process: subprocess.Popen[bytes] | None = None
        self._java = [
            *("java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
            *("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"),
        ]
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": "PLAINTEXT://{address},CONTROLLER://{controller}",
            "log.dirs": str(self.logs),
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "2",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.state.log.num.partitions": "2",
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
            "log.cleaner.backoff.ms": "500",
            "log.cleaner.dedupe.buffer.size": str(32 << 20),
            "log.index.size.max.bytes": str(1 << 20),
        }
        if joins:
            own = {"process.roles": "broker", "listeners": "PLAINTEXT://{address}"}
            properties |= {**own, "node.id": str(self.port)}
        properties |= settings or {}
        text = "".join(f"{name}={value}\n" for name, value in properties.items())
        folder.mkdir(parents=True, exist_ok=True)
        self._properties = folder / "server.properties"
        self._properties.write_text(
            text.replace("{address}", self.address).replace("{controller}", controller)
        )
        command = [
            "kafka.tools.StorageTool",
            "format",
            f"--cluster-id={cluster}",
            "-c",
            str(self._properties),
        ]
        done = subprocess.run(
            [*self._java, *command, *format_options], capture_output=True, text=True
        )
        if done.returncode:
            raise Unavailable(
                f"Kafka did not format its storage: {(done.stderr or done.stdout)[-500:]}"
            )

    def start(self) -> None:
        log = self._folder / "kafka.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", str(self._properties)]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + 120
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
                return
            time.sleep(0.1)
        self.stop()
        raise Unavailable(f"Kafka did not start: {log.read_text()[-1000:]}")

    def stop(self, *, gracefully: bool = False) -> None:
        if self._process is not None:
            self._process.send_signal(signal.SIGTERM if gracefully else signal.SIGKILL)
            self._process.wait()
            self._process = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description="Run a throwaway Apache Kafka on loopback.")
    parser.add_argument("--port", type=int, default=9092, help="if it is free; else any port")
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as folder, Kafka(Path(folder), port=port) as kafka:
            print(kafka.address, flush=True)
            print(
                f"Apache Kafka {VERSION} is running. Ctrl-C stops it and deletes its data.",
                file=sys.stderr,
            )
            signal.pause()
    except KeyboardInterrupt:
        pass
    except Unavailable as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
