"""Which topics an app reads, and what it does with each."""

from dataclasses import dataclass

from streamboot.errors import SettingsError
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.routed.merging import MergingPipeline
from streamboot.pipeline.routed.sending import RoutingPipeline
from streamboot.settings import Config, MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.budget import Budget
from streamboot.state.store import Store

_SLOWEST_PACE = 5 * SECOND


@dataclass(frozen=True)
class Subtopology:
    """One topic with its agent and table. `origin` is the user's topic behind it."""

    topic: str
    origin: str
    monitors: tuple[MonitorSettings, ...]
    pace: int  # of checkpoints, in nanoseconds
    backlog_pace: int  # the same, while a backlog is read

    @property
    def merges(self) -> bool:
        return self.topic != self.origin

    @property
    def stateful_monitors(self) -> int:
        return sum(monitor.repartition == self.merges for monitor in self.monitors)

    def pipeline(
        self, store: Store, budget: Budget, partition: int, count: int, initial_count: int
    ) -> Pipeline:
        """Routed keys stay in the first `initial_count` of the `count` partitions."""
        if self.merges:
            return MergingPipeline(self.monitors, store, budget, count)
        return RoutingPipeline(self.monitors, store, budget, partition, count, initial_count)


def topology_of(config: Config) -> list[Subtopology]:
    """Each origin comes before its repartition topic. Checks all that needs no broker."""
    kafka, topology = config.kafka, []
    for monitor in config.monitors:
        if monitor.topic is None:
            raise SettingsError(
                f"monitor {monitor.name!r} needs a topic: set it in the file or pass --topic"
            )
        if monitor.topic in (kafka.summaries, kafka.alerts, kafka.dead_letters):
            raise SettingsError(f"monitor {monitor.name!r} would read this app's own output")
        Intake(monitor, Output())
    for topic in dict.fromkeys(str(monitor.topic) for monitor in config.monitors):
        monitors = tuple(monitor for monitor in config.monitors if monitor.topic == topic)
        pace = min(_SLOWEST_PACE, *(monitor.summary_pace for monitor in monitors))
        pace = duration_ns(kafka.checkpoint_every) if kafka.checkpoint_every else pace
        routed = tuple(monitor for monitor in monitors if monitor.repartition)
        # Routed events move on only at a checkpoint, so a slower pace would hold them up.
        backlog_pace = pace if routed or kafka.checkpoint_every else _SLOWEST_PACE
        topology.append(Subtopology(topic, topic, monitors, pace, backlog_pace))
        if routed:
            topology.append(Subtopology(kafka.repartition(topic), topic, routed, pace, pace))
    return topology
