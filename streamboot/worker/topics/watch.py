"""Looking out, every few seconds, for what no fetch or send would show."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from streamboot.alerts.rules import thresholds_of
from streamboot.kafka.connection import PASSING
from streamboot.kafka.internals.client import LATEST, Client, TopicInfo
from streamboot.kafka.internals.group import Group
from streamboot.kafka.topics import deleted, known_topic
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.web.shapes import Firing
from streamboot.worker.reporting.firing import firing_of
from streamboot.worker.reporting.notices import Notices
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import StreamTask
from streamboot.worker.topics.growth import Bulletin
from streamboot.worker.topics.splits import Splits
from streamboot.worker.topology import Subtopology

log = logging.getLogger(__name__)

_UNHEARD = 5 * SECOND // 2  # a fetch that gathers brings word of a second or two ago


class Watch:
    """For one assignment."""

    def __init__(
        self,
        kafka: KafkaSettings,
        topology: Sequence[Subtopology],
        topics: dict[str, TopicInfo],
        partitions: Sequence[Partition],
        notices: Notices,
    ) -> None:
        self._kafka, self._topology, self._topics = kafka, topology, topics
        self._partitions, self._notices = partitions, notices
        self._splits = {
            s: Splits(s.keyings) for s in topology if s.stateful_monitors and not s.merges
        }
        self._bulletins: dict[str, Bulletin] = {}
        self.split_keys: dict[str, int] = {}
        self.firing: dict[str, list[Firing]] = {}  # by topic, on the partitions not served here

    async def look(self, client: Client) -> None:
        await self._check_own_topics(client)
        await self._measure_lag(client)
        for subtopology in self._topology:
            own = [each.task for each in self._partitions if each.subtopology == subtopology]
            topic, tasks = subtopology.topic, [*filter(None, own)]
            compares = bool(own) and subtopology in self._splits
            is_needed = compares or any(map(thresholds_of, subtopology.monitors))
            notes = await self._others_notes(client, topic, tasks) if is_needed else {}
            self.firing[topic] = firing_of(topic, notes)
            if compares:
                await self._read_claims(client, topic, tasks)
                tasks = [each for each in tasks if each.live]  # some may have closed meanwhile
                for monitor, keys in self._splits[subtopology].find(tasks, notes).items():
                    self.split_keys[monitor] = len(keys)
                    self._notices.on_split(monitor, topic, keys)

    async def _check_own_topics(self, client: Client) -> None:
        """A producer waits for a deleted topic for ever, and carries on in one made anew."""
        kafka = self._kafka
        changelogs = [kafka.changelog(subtopology.topic) for subtopology in self._topology]
        for topic in (*changelogs, kafka.summaries, kafka.alerts, kafka.dead_letters):
            info = await known_topic(client, topic)
            if info.id != self._topics.get(topic, info).id:
                raise deleted(topic)

    async def _measure_lag(self, client: Client) -> None:
        """Ask for the end offsets that no recent fetch has reported."""
        described: dict[str, TopicInfo] = {}
        for partition in self._partitions:
            (topic, number, *_), now = partition.status(), time.time_ns()
            if now - partition.progress.heard_at > _UNHEARD:
                with suppress(*PASSING):
                    described[topic] = described.get(topic) or await known_topic(client, topic)
                    if (leader := described[topic].leaders.get(number)) is not None:
                        end = await client.offset(leader, topic, number, LATEST)
                        partition.progress.hear(end, now)

    async def _others_notes(
        self, client: Client, topic: str, tasks: list[StreamTask]
    ) -> dict[int, str]:
        """What the partitions that are not served here have left beside their offsets."""
        others = sorted(self._topics[topic].leaders.keys() - {each.partition for each in tasks})
        commits = await Group(client, self._kafka.app_id).commits(topic, others) if others else {}
        return {partition: commit.note for partition, commit in commits.items()}

    async def _read_claims(self, client: Client, topic: str, tasks: list[StreamTask]) -> None:
        if not (settling := [(t.settling, t.partitions) for t in tasks if t.settling]):
            self._bulletins.pop(topic, None)
            return
        count, bulletin = max(count for _, count in settling), self._bulletins.get(topic)
        changelog = self._kafka.changelog(topic)
        if bulletin is None or bulletin.count != count:
            bulletin = self._bulletins[topic] = Bulletin(changelog, count)
        await bulletin.read(client, await known_topic(client, changelog))
        for each, _ in settling:
            each.bulletin = each.bulletin or bulletin
