"""What the probes answer. A worker is `serving` while it is in its group and has its share."""

import time
from collections.abc import Sequence

from streamboot.kafka.quotas import throttling
from streamboot.settings import KafkaSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.worker.tasks.fetcher import Fetcher
from streamboot.worker.tasks.partition import Partition

_STUCK_SECONDS = 90.0
_MISSED_SESSIONS, _LEAST_OUTSIDE_SECONDS = 3, 10.0


def _why_not_reading(serving: bool, partitions: Sequence[Partition]) -> str | None:
    if not serving:
        return "joining the group"
    waiting = [each.name for each in partitions if each.task is None]
    return f"recovering {', '.join(waiting)}" if waiting else None


class Health:
    def __init__(self, kafka: KafkaSettings) -> None:
        timeout = duration_ns(kafka.session_timeout) / SECOND
        self._patience = max(_MISSED_SESSIONS * timeout, _LEAST_OUTSIDE_SECONDS)
        self.in_group_at: float | None = None
        """None while the worker is still preparing."""

    def why_unready(self, serving: bool, partitions: Sequence[Partition]) -> str | None:
        stalled = [each.name for each in partitions if each.status().stalled]
        stuck = f"stuck on {', '.join(stalled)}" if stalled else None
        return _why_not_reading(serving, partitions) or stuck

    def why_unhealthy(
        self, serving: bool, partitions: Sequence[Partition], fetchers: Sequence[Fetcher]
    ) -> str | None:
        now = time.monotonic()
        if self.in_group_at is None:
            return None
        if serving:
            self.in_group_at = now
        if now - self.in_group_at > self._patience:
            return f"outside its consumer group for {now - self.in_group_at:.0f} s"
        if throttling.lately():
            return None  # slow, but a restart would only lose work
        for partition in partitions:
            if now - partition.progressed_at > _STUCK_SECONDS + partition.subtopology.pace / SECOND:
                return f"{partition.name} has stopped taking checkpoints"
        waiting = _why_not_reading(serving, partitions)
        for fetcher in fetchers:
            if waiting:
                fetcher.heard_at = now
            elif now - fetcher.heard_at > _STUCK_SECONDS:
                return f"cannot fetch from {fetcher.topic}"
        return None
