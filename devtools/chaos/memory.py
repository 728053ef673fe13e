"""A worker's peak memory on a backlog, or under a flood of new keys."""

import re
from pathlib import Path

from devtools.cluster import Cluster, eventually
from devtools.worker import WorkerProcess

_CACHE_MB = 64
_MOST_GROWTH_MB = 512  # the cache, a checkpoint's copies of it, batches and RocksDB's buffers


def _peak_mb(worker: WorkerProcess) -> int:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) >> 10


def check(cluster: Cluster, folder: Path, events: int, keys: int) -> list[str]:
    """Returns what went wrong. The worker's growth is measured from one that had nothing to do."""
    topic = cluster.create(2)
    arguments = [
        *("--brokers", cluster.address, "--app-id", folder.name, "--topic", topic),
        *("--key", "k", "--value", "v", "--cache-size", f"{_CACHE_MB}MB"),
    ]
    with WorkerProcess(folder, arguments) as worker:
        idle = _peak_mb(worker.wait_ready())
        worker.stop()
    for partition in range(2):
        numbers = range(partition, events, 2)
        messages = (b'{"k":"K%d","v":%d}' % (n % keys, n % 97) for n in numbers)
        cluster.send(topic, messages, partition=partition)
    with WorkerProcess(folder, arguments) as worker:
        eventually(lambda: sum(cluster.committed(folder.name).values()) == events, "the end", 900)
        peak = _peak_mb(worker)
        counted = [
            worker.by("monitor", f"streamboot_{n}")["mean"] for n in ("events_total", "keys")
        ]
    what = f"a {folder.name} of {events:,} events on {keys:,} keys"
    print(f"{what}: peak memory {peak} MB, against {idle} MB when idle", flush=True)
    problems = [f"{what}: counted {counted}"] * (counted != [events, keys])
    return problems + [f"{what}: memory grew too much"] * (peak - idle > _MOST_GROWTH_MB)
