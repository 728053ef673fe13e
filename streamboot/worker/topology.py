"""Which topics an app reads, and what it does with each."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamboot.errors import SettingsError
from streamboot.pipeline.intake import Intake
from streamboot.pipeline.keying import Keying
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.history import limit_for
from streamboot.routing.sending import MOST_AHEAD, Origin, Route
from streamboot.routing.stage import OWN
from streamboot.settings import Config, KafkaSettings, MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.budget import Budget
from streamboot.state.store import Store

MERGED = "merged-topics"
"""Stands for the source of the one repartition topic that all monitors of several topics share."""

_SLOWEST_PACE = 5 * SECOND
_LONGEST_NAME = 249


@dataclass(eq=False)
class Subtopology:
    """One topic with its changelog. `origin` is the user's topic behind it, or MERGED."""

    kafka: KafkaSettings
    topic: str
    origin: str
    monitors: tuple[MonitorSettings, ...]
    keyings: Mapping[str, Keying] = field(default_factory=dict)
    """Of the origin's monitors whose `repartition` is "auto", and that are not repartitioned."""
    partitions: Mapping[str, int] = field(default_factory=dict)
    """Of the topics that the app reads now. The worker keeps it up to date."""
    merged_homes: int = 0
    """How many partitions of the shared repartition topic own keys: those that it began with."""
    is_new: bool = False
    """Whether the topic appeared after the app began, so that all its records are news."""

    @property
    def merges(self) -> bool:
        return self.topic != self.origin

    @property
    def stateful_monitors(self) -> int:
        return len(self.routed) if self.merges else len(self.monitors) - len(self.routed)

    @property
    def routed(self) -> list[MonitorSettings]:
        return [monitor for monitor in self.monitors if monitor.repartition is True]

    @property
    def is_outdated(self) -> bool:
        """Whether it has a monitor that must now be repartitioned."""
        return any(keying.repartitions for keying in self.keyings.values())

    @property
    def only_relays(self) -> bool:
        """Whether no state depends on the topic's offsets or partitions, so it may come and go."""
        return not self.merges and all(monitor.several_topics for monitor in self.monitors)

    @property
    def targets(self) -> set[str]:
        """The repartition topics that it writes to."""
        return set() if self.merges else set(map(self._target, self.routed))

    def _target(self, monitor: MonitorSettings) -> str:
        return self.kafka.repartition(MERGED if monitor.several_topics else self.topic)

    @property
    def pace(self) -> int:
        """Of checkpoints, in nanoseconds."""
        if self.kafka.checkpoint_every:
            return duration_ns(self.kafka.checkpoint_every)
        return min(_SLOWEST_PACE, *(monitor.summary_pace for monitor in self.monitors))

    @property
    def backlog_pace(self) -> int:
        """Routed events move on only at a checkpoint, so a slower pace would hold them up."""
        return self.pace if self.routed or self.kafka.checkpoint_every else _SLOWEST_PACE

    def check_name(self) -> None:
        name = self.kafka.changelog(self.topic)
        if (excess := len(name) - _LONGEST_NAME) > 0:
            shorter = (
                "an app_id" if excess < len(self.kafka.app_id) else "a source topic with a name"
            )
            raise SettingsError(
                f"the app needs the topic {name!r}, but Kafka allows {_LONGEST_NAME} characters in "
                f"a name; use {shorter} that is shorter by {excess}"
            )

    def pipeline(self, store: Store, budget: Budget, origin: Origin, initial: int) -> Pipeline:
        """`origin` is the partition. Keys routed within a topic stay in its first `initial`."""
        if self.origin == MERGED:
            return Pipeline(self.monitors, store, budget, sources=self._sources)
        if self.merges:
            sources = {(OWN, ""): origin.partitions}
            return Pipeline(
                self.monitors, store, budget, sources=lambda _: sources, keyings=self.keyings
            )
        routes, keyings = self.routes(budget, origin, initial), self.keyings
        keyings = keyings if origin.partitions > 1 else {}
        return Pipeline(
            self.monitors, store, budget, routes=routes, keyings=keyings, partition=origin.partition
        )

    def routes(self, budget: Budget, origin: Origin, initial: int) -> list[Route]:
        routes, most_ahead = [], min(limit_for(budget.share), MOST_AHEAD)
        for monitor in () if self.merges else self.routed:
            target = self._target(monitor)
            if monitor.several_topics:
                route = Route(monitor, origin, target, self.partitions[target], self.merged_homes)
                sides = self._sides(monitor, self.topic)
                routes += [route._replace(side=each, most_ahead=most_ahead) for each in sides]
            else:
                unnamed = Origin(origin.partition, origin.partitions)
                routes.append(Route(monitor, unnamed, target, origin.partitions, initial))
        return routes

    def _sides(self, monitor: MonitorSettings, topic: str) -> list[str]:
        return monitor.sides(topic, own=self.kafka.owns(topic))

    def _sources(self, monitor: MonitorSettings) -> dict[tuple[str, str], int]:
        return {
            (side, topic): count
            for topic, count in self.partitions.items()
            for side in self._sides(monitor, topic)
        }


def subtopologies_of(
    config: Config, topic: str, keyings: Mapping[str, Keying] = {}
) -> list[Subtopology]:
    """A source's, if any monitor reads it, and then that of its own repartition topic.

    `keyings` say which monitors with `repartition = "auto"` are repartitioned.
    """
    kafka, monitors, direct = config.kafka, [], dict[str, Keying]()
    for each in (m for m in config.monitors if m.sides(topic, own=kafka.owns(topic))):
        if (keying := keyings.get(each.name)) and keying.repartitions:
            monitors.append(replace(each, repartition=True))
        else:
            monitors.append(each)
            direct |= {each.name: keying} if keying else {}
    found = [Subtopology(kafka, topic, topic, tuple(monitors), direct)] if monitors else []
    if routed := tuple(m for m in monitors if m.repartition is True and not m.several_topics):
        found.append(Subtopology(kafka, kafka.repartition(topic), topic, routed, direct))
    return found


def topology_of(config: Config) -> list[Subtopology]:
    """Without the topics that only a pattern finds. Checks all that needs no broker."""
    kafka = config.kafka
    for monitor in config.monitors:
        if monitor.topic is None and monitor.topic_pattern is None:
            raise SettingsError(
                f"monitor {monitor.name!r} needs a topic: set it in the file or pass --topic"
            )
        if {*monitor.named_topics} & {kafka.summaries, kafka.alerts, kafka.dead_letters}:
            raise SettingsError(f"monitor {monitor.name!r} would read this app's own output")
        if MERGED in monitor.named_topics:
            raise SettingsError(f"monitor {monitor.name!r}: the topic name {MERGED!r} is reserved")
        for side in (OWN, *monitor.joins):
            Intake(monitor, Output(), side=side)
    named = dict.fromkeys(topic for monitor in config.monitors for topic in monitor.named_topics)
    topology = [each for topic in named for each in subtopologies_of(config, topic)]
    if merged := tuple(monitor for monitor in config.monitors if monitor.several_topics):
        topology.append(Subtopology(kafka, kafka.repartition(MERGED), MERGED, merged))
    for each in sorted(topology, key=lambda each: -len(each.topic)):
        each.check_name()
    return topology
