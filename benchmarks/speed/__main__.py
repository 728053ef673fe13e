import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed import (
    commands,
    costs,
    first,
    growth,
    latency,
    library,
    scale,
    side_by_side,
    streams,
)
from benchmarks.speed.shapes import SHAPES
from devtools.cluster import Cluster
from devtools.kafka import Kafka
from streamboot.worker.warmup import compile_kernels

_OTHERS = ("latency", "growth", "peers", "library", "age", "workers", "replay", "start", "first")
_GROUPS = {
    "usual": (
        *("streams", "market", "market-live", "million", "avro", "protobuf", "latency", "first"),
    ),
    "shapes": (*SHAPES,),
    "all": (*SHAPES, "streams", *_OTHERS),
}
# Nothing is compacted, so a topic's size is all that was written to it.
_BROKER = {"log.cleaner.min.compaction.lag.ms": str(10**9)}


def main() -> None:
    known = [*_GROUPS, *_GROUPS["all"]]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("parts", nargs="*", default=["usual"], help=f"of {', '.join(known)}")
    parser.add_argument("--size", type=float, default=1, help="multiplies the numbers of events")
    parser.add_argument("--repeats", type=int, default=3, help="of peers, library and start")
    parser.add_argument("--peers-python", default=sys.executable, help="one that has Quix Streams")
    options = parser.parse_args()
    if unknown := set(options.parts) - {*known}:
        parser.error(f"unknown part {unknown.pop()!r}")
    if not options.size >= 0.01:
        parser.error("--size must be at least 0.01")
    parts = {part for name in options.parts for part in _GROUPS.get(name, (name,))}
    parts.update(streams.SHAPES if "streams" in parts else ())
    million = round(1_000_000 * options.size)
    compile_kernels()
    with tempfile.TemporaryDirectory() as folder, Kafka(Path(folder), _BROKER) as server:
        cluster = Cluster(server.address)
        if shapes := parts & SHAPES.keys():
            costs.measure(server, shapes, options.size, "streams" in parts)
        benchmarks: dict[str, Callable[[], None]] = {
            "latency": lambda: latency.measure(cluster, 3 * million),
            "growth": lambda: growth.measure(cluster),
            "peers": lambda: side_by_side.compare(
                cluster, 10 * million, options.repeats, options.peers_python
            ),
            "library": lambda: library.compare(options.repeats),
            "age": library.ageing,
            "workers": lambda: scale.two_workers(cluster, 30 * million),
            "replay": lambda: commands.replay(10 * million),
            "start": lambda: commands.start_up(options.repeats),
            "first": first.measure,
        }
        for part in (part for part in _OTHERS if part in parts):
            benchmarks[part]()


if __name__ == "__main__":
    main()
