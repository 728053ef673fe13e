"""Which of the user's topics the app reads just now: they come, grow and go."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

from streamboot.errors import StreambootError, printable
from streamboot.kafka.internals.client import LATEST, Client, TopicInfo
from streamboot.kafka.topics import TopicGone, known_topic, require, topic_exists
from streamboot.routing.stage import OWN
from streamboot.settings import Config
from streamboot.worker.checkpoint.position import check_same_topic
from streamboot.worker.checkpoint.restore import last_position
from streamboot.worker.topics.own import ensure_own_topics, ensure_shared_topics
from streamboot.worker.topology import MERGED, Subtopology, subtopologies_of

log = logging.getLogger(__name__)

_SEARCH_SECONDS = 5.0  # between listings of the cluster's topics
_SHOWN_SECONDS = 3600.0  # for which a topic that only a pattern names counts as missing
_RETRY_SECONDS = 60.0  # for a topic that is there, but cannot be read


class Sources:
    """A topic that cannot be read stops nothing else. The worker stops if nothing else is left."""

    def __init__(self, config: Config, topology: Sequence[Subtopology]) -> None:
        self.config, self._given = config, list(topology)
        self._merged = [each for each in topology if each.origin == MERGED]
        self._read: dict[str, list[Subtopology]] = {}
        self.topics: dict[str, TopicInfo] = {}
        """Those that are read, and their changelogs and repartition topics."""
        self.partitions: dict[str, int] = {}
        self.missing: dict[str, str] = {}
        """Why each topic is not read, or that a pattern matches none."""
        self._matches, self._told = set[str](), set[str]()
        self._refused: dict[str, tuple[str, float]] = {}  # the topic's id, and when to try again
        self._gone: dict[str, float] = {}
        self._searched_at, self._is_new = -math.inf, False

    @property
    def topology(self) -> list[Subtopology]:
        return [*(each for own in self._read.values() for each in own), *self._merged]

    @property
    def named(self) -> set[str]:
        return {each.origin for each in self._given if each.origin != MERGED}

    def is_source(self, topic: str) -> bool:
        return topic in self.named or not self.config.kafka.owns(topic)

    def reconfigure(self, config: Config) -> None:
        """Take new settings of the same monitors, for the pipelines to come."""
        self.config, monitors = config, {each.name: each for each in config.monitors}
        for each in (*self._given, *self.topology):
            each.monitors = tuple(monitors[monitor.name] for monitor in each.monitors)

    async def start(self, client: Client) -> None:
        """Fail if a named topic exists but is unusable: someone is watching a worker's start."""
        await self._search(client)
        wanted = sorted(self.named | self._matches)
        found = {t: await known_topic(client, t) for t in wanted if await topic_exists(client, t)}
        if not found and not self._merged:
            raise StreambootError(f"topic {wanted[0]!r} does not exist")
        kafka = self.config.kafka
        self.topics |= await ensure_shared_topics(client, kafka, [*found.values()], self._merged)
        began = bool(self._merged) and await self._has_state(client, self._merged[0])
        # Together, as each may wait for a new changelog's leader.
        steps = (self._consider(client, t, found.get(t), strict=t in self.named) for t in wanted)
        for failure in filter(None, await asyncio.gather(*steps, return_exceptions=True)):
            raise failure
        self._read = dict(sorted(self._read.items()))
        for each in self.topology:
            each.is_new = began and each.only_relays
        self._is_new = True
        self._settle()

    async def _has_state(self, client: Client, subtopology: Subtopology) -> bool:
        changelog = self.config.kafka.changelog(subtopology.topic)
        return await client.offset(self.topics[changelog].leaders[0], changelog, 0, LATEST) > 0

    async def _search(self, client: Client) -> None:
        patterns = any(each.topic_pattern is not None for each in self.config.monitors)
        if patterns and time.monotonic() - self._searched_at >= _SEARCH_SECONDS:
            names = await client.topic_names()
            self._matches = {name for name in names if subtopologies_of(self.config, name)}
            self._searched_at = time.monotonic()

    async def look(self, client: Client) -> None:
        await self._search(client)
        try:
            for topic in sorted({*self.named, *self._matches, *self._read, *self._refused}):
                await self._consider(client, topic, await self._describe(client, topic))
        finally:
            self._settle()
        # A pattern's topics may be many, and need not come back.
        for topic, since in list(self._gone.items()):
            if time.monotonic() - since > _SHOWN_SECONDS:
                del self._gone[topic], self.missing[topic]

    async def _describe(self, client: Client, topic: str) -> TopicInfo | None:
        try:
            if topic in self._read:
                return await known_topic(client, topic)
            return await client.describe(topic)
        except TopicGone:
            self._drop(topic, f"topic {topic!r} was deleted while the worker ran")
            return None

    async def _consider(
        self, client: Client, topic: str, info: TopicInfo | None, *, strict: bool = False
    ) -> None:
        if info is None:
            self._refused.pop(topic, None)
            if topic in self.named:
                self.missing.setdefault(topic, f"topic {topic!r} does not exist")
            return
        refused_id, retry_at = self._refused.get(topic, (info.id, 0.0))
        if refused_id == info.id and time.monotonic() < retry_at:
            return
        try:
            await self._take_up(client, topic, info)
        except StreambootError as error:
            lasting = strict or topic in self._read
            if lasting and not isinstance(error, TopicGone):
                raise
            self._refused[topic] = info.id, time.monotonic() + _RETRY_SECONDS
            self._drop(topic, str(error))

    async def _take_up(self, client: Client, topic: str, info: TopicInfo) -> None:
        kafka, old = self.config.kafka, self.topics.get(topic)
        if old and old.id == info.id:
            check_same_topic(topic, old.id, len(old.leaders), info)
            if len(old.leaders) == len(info.leaders):
                return
        own = [each for each in self._given if each.origin == topic]
        own = own or self._read.get(topic) or subtopologies_of(self.config, topic)
        if topic not in self.named:
            await require(client, topic, "Read")
        if not own[0].only_relays:
            await self._check_state(client, topic, info)
        self.topics |= await ensure_own_topics(client, kafka, own, info)
        if self._is_new and (old is None or old.id != info.id):
            log.info("topic %r has appeared, and is read from its start", topic)
            own[0].is_new = True
        self._read[topic] = own
        self._refused.pop(topic, None)
        self.missing.pop(topic, None)
        self._gone.pop(topic, None)

    async def _check_state(self, client: Client, topic: str, info: TopicInfo) -> None:
        """Every worker must come to the same answer, whichever partitions it has."""
        changelog = self.config.kafka.changelog(topic)
        if await topic_exists(client, changelog):
            changes = await known_topic(client, changelog)
            if position := await last_position(client, changelog, changes, 0):
                check_same_topic(topic, position.topic_id, position.partitions, info)

    def _drop(self, topic: str, cause: str) -> None:
        for each in self._read.pop(topic, ()):
            del self.topics[each.topic], self.topics[self.config.kafka.changelog(each.topic)]
        self.missing[topic] = cause
        if topic not in self.named:
            self._gone[topic] = time.monotonic()

    def _settle(self) -> None:
        if not self.topology:
            raise StreambootError(next(iter(self.missing.values())))
        for monitor in self.config.monitors:
            if (pattern := monitor.topic_pattern) is None:
                continue
            if any(OWN in monitor.sides(topic) for topic in self._read):
                self.missing.pop(pattern, None)
            else:
                self.missing[pattern] = f"no topic matches {pattern!r}"
        for cause in sorted({*self.missing.values()} - self._told):
            log.warning("%s; going on without it", printable(cause))
        self._told = {*self.missing.values()}
        self.partitions.clear()
        for each in self.topology:
            self.partitions[each.topic] = len(self.topics[each.topic].leaders)
            each.partitions = self.partitions

    @property
    def changelogs(self) -> dict[str, str]:
        return {each.topic: self.config.kafka.changelog(each.topic) for each in self.topology}

    @property
    def identities(self) -> dict[str, str]:
        """This changes when a topic comes, goes or is made again."""
        return {each.topic: self.topics[each.topic].id for each in self.topology}
