"""The worker's own Prometheus metrics, built at scrape time. Those of its keys are in `gauges`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import chain, product

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector

from streamboot.alerts.rules import rules_of
from streamboot.pipeline.intake import Tally
from streamboot.web.gauges import rule_labels
from streamboot.web.status import Checkpoint, WorkerStatus

# Each name gets `streamboot_` in front. One that ends in `_total` is a counter.
_METRICS = {
    "info": "Always 1.",
    "ready": "1 while all its partitions are restored and progress.",
    "throttled_seconds_total": "Time held back by Kafka's quotas.",
    "topic_missing": "1 while a source cannot be read.",
    "group_keys": "Keys that fire in a group of alerts.",
    "events_total": "Events applied.",
    "filtered_total": "Events that `where` left out.",
    "passed_over_total": "Used events that `sample` did not keep.",
    "rejects_total": "Events rejected.",
    "keys": "Keys in this worker's state.",
    "split_keys": "Keys found in more than one partition.",
    "reference_missing": "1 until the `against` key has appeared.",
    "unpaired_total": "Events with no recent value of that key.",
    "alert_threshold": "The rule's setting.",
    "alerts_total": "Alerts published as news.",
    "lag_records": "Offsets not yet applied.",
    "backfill_records": "Offsets left to a monitor's backfill.",
    "recovery_seconds": "Time that the last fence and restore took.",
    "last_progress_timestamp_seconds": "When it last reached a new offset, or had nothing to read.",
    "catching_up": "1 while it reads records over a minute old.",
}

_Samples = Iterator[tuple[str, dict[str, str], float | None]]
"""Each is a metric's name, its labels and its value, if it has one."""


def _family(name: str, text: str) -> Metric:
    kind = "counter" if name.endswith("_total") else "gauge"
    return Metric(f"streamboot_{name.removesuffix('_total')}", text, kind)


class WorkerCollector:
    """Counts only what checkpoints have committed, so work that is done again counts once."""

    def __init__(self, worker: WorkerStatus, registry: CollectorRegistry) -> None:
        self._worker, self._version = worker, version("streamboot")
        self._tallies = {monitor.name: Tally() for monitor in worker.config.monitors}
        self._most_used = Counter[str]()
        self._alerts = Counter[tuple[str, str | None, str, str]]()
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
            # An event that waited out `grace` can still be refused, which takes it back from
            # `used`. Prometheus would read the dip as a restart, so the counter waits instead.
            self._most_used[monitor] = max(self._most_used[monitor], self._tallies[monitor].used)
        for alert in checkpoint.output.alerts:
            self._alerts[alert.monitor, alert.name, alert.rule, alert.state] += not alert.historical

    def collect(self) -> Iterable[Metric]:
        families = {name: _family(name, text) for name, text in _METRICS.items()}
        samples = self._of_worker(), self._of_monitors(), self._of_rules(), self._of_partitions()
        for name, labels, value in chain(*samples):
            if value is not None:
                families[name].add_sample(f"streamboot_{name}", labels, value)
        return families.values()

    def _of_worker(self) -> _Samples:
        worker, missing = self._worker, self._worker.missing_topics()
        yield "info", {"app_id": worker.config.kafka.app_id, "version": self._version}, 1
        yield "ready", {}, worker.why_unready() is None
        for kind, seconds in worker.throttled_seconds().items():
            yield "throttled_seconds_total", {"request": kind}, seconds
        named = (topic for each in worker.config.monitors for topic in each.named_topics)
        for topic in sorted({*named, *missing}):
            yield "topic_missing", {"topic": topic}, topic in missing
        for group in worker.groups():
            names = ("monitor", "rule", "name", "severity", "id", "text", "url")
            labels = {name: text for name in names if (text := getattr(group, name))}
            yield "group_keys", labels, group.keys
            if group.escalated:  # a second series makes Alertmanager notify again
                yield "group_keys", labels | {"escalated": "true"}, group.keys

    def _of_monitors(self) -> _Samples:
        keys, lacking = Counter[str](), self._worker.lacking_reference()
        for monitor in self._worker.monitors():
            keys[monitor.settings.name] += monitor.cache.key_count
        for settings in self._worker.config.monitors:
            name = settings.name
            tally, labels = self._tallies[name], {"monitor": name}
            yield "events_total", labels, self._most_used[name]
            yield "filtered_total", labels, tally.filtered
            yield "passed_over_total", labels, tally.passed_over
            for reason, count in tally.rejected.items():
                yield "rejects_total", labels | {"reason": reason}, count
            yield "keys", labels, keys[name]
            yield "split_keys", labels, self._worker.split_keys.get(name, 0)
            if settings.against is not None:
                labels = labels | {"reference": settings.against}
                yield "reference_missing", labels, name in lacking
                yield "unpaired_total", labels, tally.unpaired

    def _of_rules(self) -> _Samples:
        """A rule counts from zero, and goes on counting if a reload removes it."""
        known = {}
        for monitor in self._worker.config.monitors:
            for rule in rules_of(monitor):
                labels = {"monitor": monitor.name, **rule_labels(rule)}
                known[monitor.name, rule.alert.name, rule.rule] = labels
                yield "alert_threshold", labels, rule.threshold or 0.0
        zeros = {(*rule, state): 0 for rule, state in product(known, ("firing", "resolved"))}
        for (name, table, kind, state), count in {**zeros, **self._alerts}.items():
            removed = {"monitor": name, "rule": kind} | ({"name": table} if table else {})
            yield "alerts_total", known.get((name, table, kind), removed) | {"state": state}, count

    def _of_partitions(self) -> _Samples:
        for partition in self._worker.partition_statuses():
            labels = {"topic": partition.topic, "partition": str(partition.number)}
            yield "lag_records", labels, partition.lag
            yield "backfill_records", labels, partition.backfill
            yield "recovery_seconds", labels, partition.recovery_seconds
            yield "last_progress_timestamp_seconds", labels, partition.progress_at
            yield "catching_up", labels, partition.catching_up
