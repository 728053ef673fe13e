"""What deploying a config would do to an app's state, read from its changelogs."""

from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from streamboot.errors import StateError
from streamboot.kafka.connection import connected
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client, TopicInfo
from streamboot.kafka.topics import existing_topic
from streamboot.settings import Config, MonitorSettings
from streamboot.state.manifest import stored_manifest
from streamboot.state.names import MANIFEST
from streamboot.state.store import MemoryStore
from streamboot.worker.checkpoint.position import POSITION_KEY, Position, check_same_topic
from streamboot.worker.checkpoint.restore import read_range
from streamboot.worker.checkpoint.roster import Roster
from streamboot.worker.tasks.backfill import why_rebuilt
from streamboot.worker.topology import MERGED, Subtopology, subtopologies_of, topology_of

_MANIFEST = b"\0" + MANIFEST


class Effect(NamedTuple):
    subject: str
    text: str
    refused: bool = False


async def _headings(client: Client, place: tuple[int, str, int]) -> MemoryStore:
    """A changelog partition without its series: the worker's own records, and the manifests."""
    store = MemoryStore()
    first, end = await client.offset(*place, EARLIEST), await client.offset(*place, LATEST)
    async for records, _ in read_range(client, *place, first, end):
        for row, key in enumerate(records.keys.tolist() if records.keys else ()):
            if key and (key.startswith(b"\0") or key[key.find(b"\0") :] == _MANIFEST):
                store.put({key: records.raw(row)})
    return store


class _Survey:
    def __init__(self, config: Config, client: Client) -> None:
        self._config, self._kafka, self._client = config, config.kafka, client
        self._stops = self._kafka.on_data_loss == "stop"
        self._topics: dict[str, Effect] = {}
        self._monitors: dict[str, Effect] = {}
        self._keys, self._stored, self._has_state = Counter[str](), set[str](), False

    async def effects(self) -> list[Effect]:
        # A monitor with "auto" may have state on both sides of a repartition.
        monitors = (replace(m, repartition=bool(m.repartition)) for m in self._config.monitors)
        config = Config(self._kafka, tuple(monitors))
        topology = topology_of(config)
        existing, named = set(await self._client.topic_names()), {s.origin for s in topology}
        for topic in sorted(existing - named):
            topology += subtopologies_of(config, topic)
        nothing_to_read = not ({each.origin for each in topology} & {*existing, MERGED})
        for each in topology:
            if each.origin not in (*existing, MERGED):
                self._topic(each.origin, "does not exist", refused=nothing_to_read)
            elif {each.topic, self._kafka.changelog(each.topic)} <= existing:
                await self._look_at(each)
        removed = sorted(self._stored - {monitor.name for monitor in config.monitors})
        return [
            *map(self._effect_on, config.monitors),
            *(Effect(f"monitor {name}", "is removed; its state stays") for name in removed),
            *self._topics.values(),
        ]

    def _topic(self, topic: str, text: str, *, refused: bool) -> None:
        self._topics.setdefault(topic, Effect(f"topic {topic}", text, refused))

    def _monitor(self, name: str, text: str, *, refused: bool = False) -> None:
        if name not in self._monitors or refused > self._monitors[name].refused:
            self._monitors[name] = Effect(f"monitor {name}", text, refused)

    def _effect_on(self, monitor: MonitorSettings) -> Effect:
        if monitor.name in self._stored:
            count = self._keys[monitor.name]
            text = f"keeps its state, of {count} key{'s' * (count != 1)}"
        elif not self._has_state:
            text = f"is new, and reads from start_from = {self._kafka.start_from!r}"
        elif monitor.backfill:
            text = f"is new, and reads from backfill = {monitor.backfill!r}"
        else:
            text = "is new, and starts where the other monitors of its topic are"
        return self._monitors.get(monitor.name, Effect(f"monitor {monitor.name}", text))

    async def _look_at(self, subtopology: Subtopology) -> None:
        client, changelog = self._client, self._kafka.changelog(subtopology.topic)
        source = await existing_topic(client, subtopology.topic)
        for number, node in (await existing_topic(client, changelog)).leaders.items():
            store = await _headings(client, (node, changelog, number))
            try:
                if record := store.records.get(POSITION_KEY):
                    await self._judge(subtopology, source, number, Position.decode(record), store)
            except StateError as error:
                self._topic(subtopology.topic, f"is refused: {error}", refused=True)

    async def _judge(
        self,
        subtopology: Subtopology,
        source: TopicInfo,
        number: int,
        position: Position,
        store: MemoryStore,
    ) -> None:
        topic, self._has_state = subtopology.topic, True
        manifests = (key for key in store.records if not key.startswith(b"\0"))
        self._stored |= {key.removesuffix(_MANIFEST).decode() for key in manifests}
        self._stored |= Roster.of(store).running
        if subtopology.only_relays and position.topic_id != source.id:
            self._topic(topic, "was made again, and is read from its start", refused=False)
            return
        check_same_topic(topic, position.topic_id, position.partitions, source)
        first = await self._client.offset(source.leaders[number], topic, number, EARLIEST)
        if first > position.offset:
            text = f"has lost offsets {position.offset} to {first - 1} of partition {number} unread"
            self._topic(topic, text, refused=self._stops)
        for monitor in subtopology.monitors:
            name, left_at = monitor.name, position.removed.get(monitor.name, position.offset)
            try:
                if why := why_rebuilt(store, monitor):
                    self._monitor(
                        name, f"is rebuilt from backfill = {monitor.backfill!r}, as {why}"
                    )
                    continue
            except StateError as error:
                cause = str(error).removeprefix(f"monitor {name!r}: ")
                self._monitor(name, f"is refused: {cause}", refused=True)
                continue
            if (manifest := stored_manifest(store, name)).repartitions == subtopology.merges:
                self._keys[name] += manifest.keys
            if left_at < position.offset and monitor.backfill and first <= left_at:
                self._monitor(name, "keeps its state, and catches up on the records that it missed")
            elif left_at < position.offset:
                text = f"has missed records of {topic} while it was out of the config"
                self._monitor(name, text, refused=self._stops)


async def effects_of(config: Config) -> list[Effect]:
    async with connected(config.kafka) as client:
        return await _Survey(config, client).effects()
