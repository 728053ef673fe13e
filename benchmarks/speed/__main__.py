import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed import commands, latency, library, scale, side_by_side
from devtools.cluster import Cluster
from devtools.kafka import Kafka
from streamboot.worker.warmup import compile_kernels

_USUAL = ("peers", "library")
_SCALE = ("age", "keys", "workers", "latency", "replay", "start")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(_USUAL + _SCALE)}, or scale for the last six"
    )
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shrink", type=int, default=1, help="divide the numbers of keys by this")
    parser.add_argument("--peers-python", default=sys.executable, help="one that has Quix Streams")
    options = parser.parse_args()
    parts = _SCALE if options.parts == ["scale"] else options.parts or _USUAL
    if unknown := set(parts) - {*_USUAL, *_SCALE}:
        parser.error(f"unknown part {unknown.pop()!r}")
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder, Kafka(Path(folder)) as server:
        cluster = Cluster(server.address)
        benchmarks: dict[str, Callable[[], None]] = {
            "peers": lambda: side_by_side.compare(
                cluster, options.events, options.repeats, options.peers_python
            ),
            "library": lambda: library.compare(options.repeats),
            "age": library.ageing,
            "keys": lambda: scale.many_keys(server, options.shrink),
            "workers": lambda: scale.two_workers(cluster, 3 * options.events),
            "latency": lambda: latency.measure(cluster, options.events // 2),
            "replay": lambda: commands.replay(options.events),
            "start": lambda: commands.start_up(options.repeats),
        }
        for part in parts:
            benchmarks[part]()


if __name__ == "__main__":
    main()
