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
        self._bulletins: dict[Subtopology, Bulletin] = {}
        self.split_keys: dict[str, int] = {}
        self.firing: dict[str, list[Firing]] = {}  # by topic, on the partitions not served here

    async def look(self, client: Client) -> None:
        await self._check_own_topics(client)
        await self._measure_lag(client)
        for subtopology in self._topology:
            await self._read_firing(client, subtopology)
        for subtopology in self._splits:
            own = [each for each in self._partitions if each.subtopology == subtopology]
            await self._read_claims(client, subtopology, own)
            await self._check_for_splits(client, subtopology, own)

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

    async def _read_firing(self, client: Client, subtopology: Subtopology) -> None:
        topic, notes = subtopology.topic, {}
        own = {p.number for p in self._partitions if p.subtopology == subtopology and p.task}
        others = [number for number in self._topics[topic].leaders if number not in own]
        if others and any(map(thresholds_of, subtopology.monitors)):
            commits = await Group(client, self._kafka.app_id).commits(topic, others)
            notes = {partition: commit.note for partition, commit in commits.items()}
        self.firing[topic] = firing_of(topic, notes)

    async def _read_claims(
        self, client: Client, subtopology: Subtopology, own: list[Partition]
    ) -> None:
        changelog, tasks = self._kafka.changelog(subtopology.topic), [each.task for each in own]
        if not (settling := [(t.settling, t.partitions) for t in tasks if t and t.settling]):
            if all(tasks):
                self._bulletins.pop(subtopology, None)
            return
        count, bulletin = max(count for _, count in settling), self._bulletins.get(subtopology)
        if bulletin is None or bulletin.count != count:
            bulletin = self._bulletins[subtopology] = Bulletin(changelog, count)
        await bulletin.read(client, await known_topic(client, changelog))
        for each, _ in settling:
            each.bulletin = each.bulletin or bulletin

    async def _check_for_splits(
        self, client: Client, subtopology: Subtopology, own: list[Partition]
    ) -> None:
        numbers, notes = list(self._topics[subtopology.topic].leaders), {}
        if 0 < len(own) < len(numbers):
            commits = await Group(client, self._kafka.app_id).commits(subtopology.topic, numbers)
            notes = {partition: commit.note for partition, commit in commits.items()}
        tasks = [partition.task for partition in own if partition.task]
        for monitor, keys in self._splits[subtopology].find(tasks, notes).items():
            self.split_keys[monitor] = len(keys)
            self._notices.on_split(monitor, subtopology.topic, keys)
