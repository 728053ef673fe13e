"""A join's CPU, beside plain monitors on the same two topics: python -m benchmarks.joins"""

import argparse
import os
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from devtools.cluster import Cluster, eventually
from devtools.kafka import Kafka
from devtools.worker import WorkerProcess

_PARTITIONS, _QUOTES_A_TRADE = 4, 4
_SHARED = '[[monitor]]\nkey = "symbol"\ntime = "time"\nwindow = "tumbling:1m"\nidle_after = "2s"\n'
_CONFIGS = {
    "plain": f'{_SHARED}name = "trades"\ntopic = "trades"\nvalue = "price"\n'
    f'{_SHARED}name = "quotes"\ntopic = "quotes"\nvalue = "(bid + ask) / 2"\n',
    "join": f'{_SHARED}name = "trades"\ntopic = "trades"\n'
    'value = "2e4 * abs(price / ((quote.bid + quote.ask) / 2) - 1)"\n'
    'join.quote = { topic = "quotes", within = "5s" }\n',
}


def _fill(cluster: Cluster, trades: int, keys: int) -> None:
    """10,000 records a second of event time."""
    random, count = np.random.default_rng(0), trades * (1 + _QUOTES_A_TRADE)
    producer = cluster.producer(queue_buffering_max_messages=count)
    for topic in ("trades", "quotes"):
        cluster.create(_PARTITIONS, topic)
    prices = np.round(100 + random.normal(0, 0.05, count), 2).tolist()
    for row, key in enumerate(random.integers(keys, size=count).tolist()):
        head = f'{{"symbol":"S{key}","time":{1_700_000_000_000 + row // 10}'
        if row % (1 + _QUOTES_A_TRADE):
            value = f'{head},"bid":{prices[row] - 0.01:.2f},"ask":{prices[row] + 0.01:.2f}}}'
            producer.produce("quotes", value, f"S{key}")
        else:
            producer.produce("trades", f'{head},"price":{prices[row]},"size":100}}', f"S{key}")
    producer.flush(300)


def _cpu(worker: WorkerProcess) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def _measure(cluster: Cluster, folder: Path, name: str, events: int, *flags: str) -> float:
    """CPU seconds from readiness until every event is counted."""
    (config := folder / f"{name}.toml").write_text(_CONFIGS[name])
    arguments = [config, "--brokers", cluster.address, "--app-id", name, *flags]
    with WorkerProcess(folder / name, [*arguments, "--max-exported-keys", "0"]) as worker:
        began = _cpu(worker.wait_ready())

        def counted() -> float:
            time.sleep(1)  # a scrape costs the worker CPU too
            lines = re.findall(
                r"(?m)^streamboot_(?:events|rejects)_total\S* (\S+)", worker.get("/metrics")[1]
            )
            return sum(map(float, lines))

        eventually(lambda: counted() >= events, "every event", 600)
        seconds = _cpu(worker) - began
        status = Path(f"/proc/{worker.process.pid}/status").read_text()
        peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) // 1024
    print(f"{name:6}{seconds:6.1f} CPU seconds, peak memory {peak} MB", flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.joins", description=__doc__)
    parser.add_argument("--trades", type=int, default=1_000_000)
    parser.add_argument("--keys", type=int, default=1000)
    parser.add_argument("--cache-size", default="640MB")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Kafka((folder := Path(name)) / "kafka") as broker:
        _fill(cluster := Cluster(broker.address), options.trades, options.keys)
        flags = "--cache-size", options.cache_size
        plain = _measure(cluster, folder, "plain", options.trades * (1 + _QUOTES_A_TRADE), *flags)
        ratio = _measure(cluster, folder, "join", options.trades, *flags) / plain
    print(f"The join takes {ratio:.1f} times the CPU.")


if __name__ == "__main__":
    main()
