"""Which of the user's topics the app reads just now: they come, grow and go."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

from msgspec.structs import replace

from streamboot.errors import StreambootError, printable
from streamboot.kafka.internals.client import Client, TopicInfo
from streamboot.kafka.topics import TopicGone, known_topic, require, topic_exists
from streamboot.routing.stage import OWN
from streamboot.settings import Config
from streamboot.worker.checkpoint.position import check_same_topic
from streamboot.worker.checkpoint.restore import last_positions
from streamboot.worker.topics.own import ensure_merged, ensure_own_topics, ensure_shared_topics
from streamboot.worker.topics.survey import Survey
from streamboot.worker.topology import MERGED, Subtopology, subtopologies_of

log = logging.getLogger(__name__)

_SEARCH_SECONDS = 5.0  # between listings of the cluster's topics
_SHOWN_SECONDS = 3600.0  # for which a topic that only a pattern names counts as missing
_RETRY_SECONDS = 60.0  # for a topic that is there, but cannot be read


class Sources:
    """A topic that cannot be read stops nothing else. The worker stops if nothing else is left."""

    def __init__(self, config: Config, topology: Sequence[Subtopology]) -> None:
        self.config, self.named = config, {each.origin for each in topology} - {MERGED}
        self.surveys: dict[str, Survey] = {}
        self._merged_homes = 0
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

    def is_source(self, topic: str) -> bool:
        return topic in self.named or not self.config.kafka.owns(topic)

    def reconfigure(self, config: Config) -> None:
        """Take new settings of the same monitors, for the pipelines to come."""
        self.config, alerts = config, {each.name: each.alert for each in config.monitors}
        for each in self.topology:
            each.monitors = tuple(replace(m, alert=alerts[m.name]) for m in each.monitors)

    async def start(self, client: Client) -> None:
        """Fail if a named topic exists but is unusable: someone is watching a worker's start."""
        await self._search(client)
        wanted = sorted(self.named | self._matches)
        found = {t: await known_topic(client, t) for t in wanted if await topic_exists(client, t)}
        if not found and not self._merged:
            raise StreambootError(f"topic {wanted[0]!r} does not exist")
        kafka = self.config.kafka
        self.topics |= await ensure_shared_topics(client, kafka, [*found.values()], self._merged)
        began = False
        for each in self._merged:
            positions = await last_positions(client, kafka.changelog(each.topic))
            counts = [position.initial_partitions or position.partitions for position in positions]
            self._merged_homes = min(counts, default=len(self.topics[each.topic].leaders))
            began = bool(positions)
        # Together, as each may wait for a new changelog's leader.
        steps = (self._consider(client, t, found.get(t), strict=t in self.named) for t in wanted)
        for failure in filter(None, await asyncio.gather(*steps, return_exceptions=True)):
            raise failure
        self._read = dict(sorted(self._read.items()))
        for each in self.topology:
            each.is_new = began and each.only_relays
        self._is_new = True
        self._settle()

    async def _search(self, client: Client) -> None:
        patterns = any(each.topic_pattern is not None for each in self.config.monitors)
        if patterns and time.monotonic() - self._searched_at >= _SEARCH_SECONDS:
            names = await client.topic_names()
            self._matches = {name for name in names if subtopologies_of(self.config, name)}
            self._searched_at = time.monotonic()

    async def look(self, client: Client) -> None:
        await self._search(client)
        try:
            for topic in (each.topic for each in self._merged):
                info = await known_topic(client, topic)
                if len(info.leaders) > len(self.topics[topic].leaders):
                    self.topics |= await ensure_merged(client, self.config.kafka, topic, info)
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
        old, running = self.topics.get(topic), self._read.get(topic)
        if old and running and old.id == info.id:
            check_same_topic(topic, old.id, len(old.leaders), info)
            if len(old.leaders) == len(info.leaders) and not running[0].is_outdated:
                return
            is_new = running[0].is_new
        else:
            await self._examine(client, topic, info)
            if is_new := self._is_new:
                log.info("topic %r has appeared, and is read from its start", topic)
        own = await self._ensure(client, topic, info)
        own[0].is_new = is_new
        self._read[topic] = own
        self._refused.pop(topic, None)
        self.missing.pop(topic, None)
        self._gone.pop(topic, None)

    async def _examine(self, client: Client, topic: str, info: TopicInfo) -> None:
        """Every worker must come to the same answer, whichever partitions it has."""
        if topic not in self.named:
            await require(client, topic, "Read")
        (source, *_), positions = subtopologies_of(self.config, topic), []
        if not source.only_relays:
            positions = await last_positions(client, self.config.kafka.changelog(topic))
        for position in positions[:1]:
            check_same_topic(topic, position.topic_id, position.partitions, info)
        survey = self.surveys[topic] = Survey(source, positions)
        await survey.look(client, info, may_wait=True)

    async def _ensure(self, client: Client, topic: str, info: TopicInfo) -> list[Subtopology]:
        """An app that may not make a repartition topic goes on without, if it has not begun to."""
        kafka, keyings = self.config.kafka, self.surveys[topic].keyings
        own = subtopologies_of(self.config, topic, keyings)
        try:
            self.topics |= await ensure_own_topics(client, kafka, own, info)
        except StreambootError as error:
            if not (wanting := [k for k in keyings.values() if k.repartitions and not k.has_begun]):
                raise
            for keying in wanting:
                keying.is_excused = True
            own = await self._ensure(client, topic, info)
            log.error("cannot repartition %s, so split keys get no `ok` result: %s", topic, error)
        return own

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
            each.partitions, each.merged_homes = self.partitions, self._merged_homes

    @property
    def changelogs(self) -> dict[str, str]:
        return {each.topic: self.config.kafka.changelog(each.topic) for each in self.topology}

    @property
    def identities(self) -> list[object]:
        """This changes when the partitions must be started anew."""
        return [(each, len(self.topics[each.topic].leaders)) for each in self.topology]
