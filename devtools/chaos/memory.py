"""A worker's peak memory on a backlog, or under a flood of new keys."""

import re
import time
from pathlib import Path

from devtools.cluster import Cluster, eventually
from devtools.worker import WorkerProcess

_CACHE_MB = 64
_MOST_GROWTH_MB = 512  # the cache, a checkpoint's copies of it, batches and RocksDB's buffers


def _peak_mb(worker: WorkerProcess) -> int:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) >> 10


def check(cluster: Cluster, folder: Path, events: int, keys: int, *flags: str) -> list[str]:
    """Returns what went wrong. The worker's growth is measured from one that had nothing to do."""
    topic = cluster.create(2)
    arguments = [
        *("--brokers", cluster.address, "--app-id", folder.name, "--topic", topic),
        *("--key", "k", "--value", "v", "--cache-size", f"{_CACHE_MB}MB", *flags),
    ]
    with WorkerProcess(folder, arguments) as worker:
        idle = _peak_mb(worker.wait_ready())
        worker.stop()
    for partition in range(2):  # one after the other, so their timestamps are as uneven as can be
        numbers = range(partition, events, 2)
        messages = (b'{"k":"K%d","v":%d}' % (n % keys, n % 97) for n in numbers)
        cluster.send(topic, messages, partition=partition)
    with WorkerProcess(folder, arguments) as worker:

        def counted(metric: str) -> float:
            return worker.by("monitor", f"streamboot_{metric}").get("mean", 0)

        def finished() -> bool:
            time.sleep(1)  # a scrape takes the worker's time
            return counted("events_total") >= events

        eventually(finished, "the end", 900)
        peak, counts = _peak_mb(worker), [counted("events_total"), counted("keys")]
    what = f"{folder.name}: {events:,} events on {keys:,} keys"
    print(f"{what}, peak memory {peak} MB, against {idle} MB when idle", flush=True)
    problems = [f"{what}: counted {counts}"] * (counts != [events, keys])
    return problems + [f"{what}: memory grew too much"] * (peak - idle > _MOST_GROWTH_MB)
