"""Prometheus metrics, built at scrape time from what this worker owns: a moved key leaves none."""

import math
import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from streamboot.pipeline.intake import Tally
from streamboot.worker.session import Checkpoint
from streamboot.worker.worker import Worker

_KEY_GAUGES = {
    "streamboot_estimate": "The statistic on the key's window.",
    "streamboot_interval_lower": "Lower bound of the confidence interval.",
    "streamboot_interval_upper": "Upper bound of the confidence interval.",
    "streamboot_interval_width": "Upper minus lower bound.",
    "streamboot_observations": "Values in the key's window.",
}


class WorkerCollector:
    def __init__(self, worker: Worker, registry: CollectorRegistry) -> None:
        self._worker = worker
        self._tallies = {monitor.name: Tally() for monitor in worker.config.monitors}
        self._checkpoints = Histogram(
            "streamboot_checkpoint_seconds",
            "Time to take and commit a checkpoint.",
            registry=registry,
        )
        worker.listeners.append(self._on_checkpoint)
        registry.register(self)
        ProcessCollector(registry=registry)

    def _on_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._checkpoints.observe(checkpoint.seconds)
        for monitor, tally in checkpoint.tallies.items():
            self._tallies[monitor].add(tally)

    def collect(self) -> Iterator[Metric]:
        yield from self._keys()
        yield from self._counts()
        yield from self._partitions()

    def _keys(self) -> Iterator[Metric]:
        gauges = [
            GaugeMetricFamily(*each, labels=["monitor", "key"]) for each in _KEY_GAUGES.items()
        ]
        for monitor in self._worker.monitors():
            view = monitor.view(time.time_ns())
            for key, row, stale in zip(view.keys, view.intervals, view.stale, strict=True):
                values = (
                    row["estimate"],
                    row["lower"],
                    row["upper"],
                    row["upper"] - row["lower"],
                    row["n"],
                )
                for gauge, value in zip(gauges, values, strict=True):
                    if not stale and math.isfinite(value):
                        gauge.add_metric([monitor.settings.name, key], value)
        yield from gauges

    def _counts(self) -> Iterator[Metric]:
        events = CounterMetricFamily("streamboot_events", "Events applied.", labels=["monitor"])
        filtered = CounterMetricFamily(
            "streamboot_filtered", "Events that `where` left out.", labels=["monitor"]
        )
        rejects = CounterMetricFamily(
            "streamboot_rejects", "Events rejected.", labels=["monitor", "reason"]
        )
        keys = GaugeMetricFamily(
            "streamboot_keys", "Keys in this worker's state.", labels=["monitor"]
        )
        split = GaugeMetricFamily(
            "streamboot_split_keys", "Keys found in more than one partition.", labels=["monitor"]
        )
        counts = Counter[str]()
        for monitor in self._worker.monitors():
            counts[monitor.settings.name] += monitor.cache.key_count
        for name, tally in self._tallies.items():
            events.add_metric([name], tally.used)
            filtered.add_metric([name], tally.filtered)
            keys.add_metric([name], counts[name])
            split.add_metric([name], self._worker.split_keys.get(name, 0))
            for reason, count in tally.rejected.items():
                rejects.add_metric([name, reason], count)
        yield from (events, filtered, rejects, keys, split)

    def _partitions(self) -> Iterator[Metric]:
        labels = ["topic", "partition"]
        lag = GaugeMetricFamily("streamboot_lag_records", "Offsets not yet applied.", labels=labels)
        recovery = GaugeMetricFamily(
            "streamboot_recovery_seconds",
            "Time that the last fence and restore took.",
            labels=labels,
        )
        for partition in self._worker.partitions:
            place, session = [partition.stage.topic, str(partition.number)], partition.session
            if session and session.topic_end is not None:
                lag.add_metric(place, max(session.topic_end - session.offset, 0))
            if partition.recovery_seconds is not None:
                recovery.add_metric(place, partition.recovery_seconds)
        yield from (lag, recovery)
