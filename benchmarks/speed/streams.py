"""The Kafka Streams job in peers/streams: a measured run, with its results checked against ours."""

import hashlib
import math
import secrets
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import msgspec

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.runs import Run, committed, cpu_seconds, log_bytes
from benchmarks.speed.workload import PARTITIONS, Workload, symbol
from devtools.cluster import Cluster, eventually
from devtools.kafka import Kafka, jars

SHAPES = ("flat", "unkeyed", "skewed", "skewed-live", "devices")

_SOURCE = Path(__file__).parent / "peers" / "streams"
# Of Java's collectors the serial one takes the least CPU.
_JAVA = ("java", "-Xmx512m", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error")
_Windows = dict[tuple[str, int], tuple[int, float]]
"""Count and estimate, by key and the window's end in milliseconds."""


class _Theirs(msgspec.Struct):
    window_end: int
    n: int
    estimate: float


class _Ours(msgspec.Struct):
    key: str
    window_end: datetime | None
    n: int
    estimate: float | None
    final: bool


def _their_windows(cluster: Cluster, topic: str) -> _Windows:
    decode, found = msgspec.json.Decoder(_Theirs).decode, _Windows()
    for record in cluster.scan(topic, range(PARTITIONS)):
        each = decode(record.value())
        found[record.key().decode(), each.window_end] = each.n, each.estimate
    return found


def _our_windows(cluster: Cluster, topic: str, workload: Workload) -> _Windows:
    """Those that an event closed. Kafka Streams does not close any for silence."""
    newest = {symbol(number): time for number, time, *_ in workload.rows()}
    decode, found = msgspec.json.Decoder(_Ours).decode, _Windows()
    for record in cluster.scan(topic, range(PARTITIONS)):
        each = decode(record.value())
        if each.final and each.window_end and each.estimate is not None:
            end = round(1000 * each.window_end.timestamp())
            if end <= newest[each.key]:
                found[each.key, end] = each.n, each.estimate
    return found


def _compare(ours: _Windows, theirs: _Windows) -> None:
    if not ours:
        sys.exit("no window closed, so there is nothing to compare; use a larger --size")
    # A quiet key's last events may leap ahead, and then wait for more before they close a window.
    closed = dict(sorted(ours))
    waiting = {(key, end) for key, end in theirs if end > closed.get(key, 0)}
    if len(waiting) > len(theirs) / 20:
        sys.exit(f"streamboot has not closed {len(waiting)} of {len(theirs)} windows")
    for window in ours.keys() | theirs.keys() - waiting:
        one, other = ours.get(window, (0, 0.0)), theirs.get(window, (0, 0.0))
        # Plain sums of a few like values cancel, and the root of that rounding error is near 1e-10.
        if one[0] != other[0] or not math.isclose(one[1], other[1], rel_tol=1e-9, abs_tol=1e-9):
            sys.exit(f"{window}: streamboot has {one}, and Kafka Streams {other}")


def _compare_sizes(ours: _Windows, theirs: _Windows) -> None:
    """Kafka Streams does not restore the order of repartitioned events, so its windows differ."""
    one, other = (sum(n for n, _ in each.values()) for each in (ours, theirs))
    if not one or not math.isclose(one, other, rel_tol=0.1):
        sys.exit(f"streamboot's windows hold {one} values, and those of Kafka Streams {other}")


def run(
    server: Kafka, topic: str, workload: Workload, our_summaries: str, live: bool
) -> tuple[Run, int]:
    """From when the job is running in a warmed-up JVM until all is committed; and bytes written.

    It warms up on `topic`. If `live`, the same events are then sent again to a new one.
    """
    cluster, name = Cluster(server.address), f"streams-{secrets.token_hex(3)}"
    pom = (_SOURCE / "pom.xml").read_text()
    libraries = jars(f"streams-{hashlib.sha256(pom.encode()).hexdigest()[:8]}", pom)
    summaries = cluster.create(PARTITIONS, f"{name}.summaries")
    for other in ("-warm-up.summaries", "-warm-up.repartition", ".repartition"):
        cluster.create(PARTITIONS, name + other)
    source = cluster.create(PARTITIONS, f"{name}.source") if live else topic
    with tempfile.TemporaryDirectory() as folder:
        path = ("-cp", f"{libraries}/*:{folder}")
        subprocess.run(["javac", *path, "-d", folder, _SOURCE / "Volatility.java"], check=True)
        arguments = (cluster.address, topic, str(workload.events), name, f"{folder}/state", source)
        command = [*_JAVA, f"-Djava.io.tmpdir={folder}", *path, "Volatility", *arguments]
        command.append(str(workload.keyed))
        with subprocess.Popen(command, stdout=subprocess.PIPE) as job:

            def finished() -> bool:
                if job.poll() is not None:
                    sys.exit("the Kafka Streams job failed")
                if committed(cluster, name) < workload.events:
                    return False
                return (
                    workload.keyed or sum(cluster.committed(name).values()) >= 2 * workload.events
                )

            try:
                next(job.stdout or iter(()), None)
                began, cpu = time.monotonic(), cpu_seconds(job.pid)
                if live:
                    workload.send(cluster, source, live=True)
                eventually(finished, "the end of the topic", 3600)
                seconds, cpu = time.monotonic() - began, cpu_seconds(job.pid) - cpu
                result = Run.of(workload.events, seconds, cpu, peak_bytes(job.pid))
            finally:
                job.kill()
    ours, theirs = (
        _our_windows(cluster, our_summaries, workload),
        _their_windows(cluster, summaries),
    )
    (_compare if workload.keyed else _compare_sizes)(ours, theirs)
    own_topics = summaries, f"{name}-sums-changelog", f"{name}.repartition"
    written = sum(log_bytes(server, each) for each in own_topics)
    for own in [each for each in cluster.topics() if each.startswith(name)]:
        cluster.delete(own)
    return result, written
