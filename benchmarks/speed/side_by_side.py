"""streamboot and its peers on one pre-filled topic."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.speed.report import table
from benchmarks.speed.runs import Run, run_peer, run_streamboot
from benchmarks.speed.workload import Workload
from devtools.cluster import Cluster


def compare(cluster: Cluster, events: int, repeats: int, peers_python: str) -> None:
    workload = Workload(events)
    place = cluster, workload.fill(cluster), workload
    contenders: dict[str, Callable[[], Run]] = {
        "streamboot, 250 chains": partial(run_streamboot, *place),
        "streamboot, `exact`": partial(run_streamboot, *place, "--replicates", "exact"),
        "aiokafka + msgspec, decoding only": partial(
            run_peer, *place, "bare_loop", events, sys.executable
        ),
        "Quix Streams, Algorithm 1": partial(run_peer, *place, "quix", events // 20, peers_python),
        "Faust per event, Algorithm 1": partial(
            run_peer, *place, "faust_per_event", events // 200, sys.executable
        ),
    }
    rounds = [[run() for run in contenders.values()] for _ in range(repeats)]  # so drift hits all
    medians = [Run(*row) for row in np.median(rounds, axis=0).tolist()]
    table(
        f"Side by side: {events:,} events, medians of {repeats}",
        ["Contender", "Events/s", "CPU µs an event", "Peak MB", "÷ chains", "÷ `exact`"],
        (
            [name, *run, *(run.cpu_microseconds / ours.cpu_microseconds for ours in medians[:2])]
            for name, run in zip(contenders, medians, strict=True)
        ),
    )
    cluster.delete(place[1])
