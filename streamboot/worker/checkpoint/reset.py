"""Dropping an app's state, or one monitor's, while its workers are stopped.

Firing alerts are resolved first. Only Kafka is touched. Each worker's RocksDB follows its changelog
at the next start.
"""

import asyncio
import logging
import tempfile
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from streamboot.errors import StreambootError, suggestion
from streamboot.kafka.connection import PASSING, connected, explain
from streamboot.kafka.internals.admin import delete_topics
from streamboot.kafka.internals.client import LATEST, Client, TopicInfo
from streamboot.kafka.internals.group import Commit, Group
from streamboot.kafka.topics import existing_topic
from streamboot.pipeline.messages import Output
from streamboot.pipeline.resolving import resolve_alerts
from streamboot.routing.markers import ignoring_earlier_records
from streamboot.settings.kafka import KafkaSettings
from streamboot.worker.checkpoint.ledger import Ledger
from streamboot.worker.checkpoint.local_store import LocalDamage, LocalStore, Scratch
from streamboot.worker.checkpoint.position import Position
from streamboot.worker.checkpoint.publisher import Publisher
from streamboot.worker.checkpoint.restore import last_position
from streamboot.worker.checkpoint.roster import Roster, drop_monitor
from streamboot.worker.tasks.throttle import Scheduler
from streamboot.worker.topology import MERGED

log = logging.getLogger(__name__)

_DELETION_SECONDS = 30.0


@dataclass
class Holdings:
    """What an app keeps in Kafka."""

    sources: list[str] = field(default_factory=list)  # the user's topics
    topics: dict[str, TopicInfo] = field(default_factory=dict)  # its changelogs and repartitions


async def _refuse_if_running(client: Client, kafka: KafkaSettings) -> None:
    if count := len(await Group(client, kafka.app_id).members()):
        raise StreambootError(
            f"app {kafka.app_id!r} has {count} running worker{'s' * (count > 1)}; stop the app "
            "first (a killed worker counts until its session_timeout has passed)"
        )


async def find_holdings(kafka: KafkaSettings, named: Iterable[str]) -> Holdings:
    """For the `named` topics, which may be gone, and for every topic that exists.

    A prefix would not do: app `a` must not take app `a.b`'s topics for its own.
    """
    found = Holdings()
    async with connected(kafka) as client:
        await _refuse_if_running(client, kafka)
        existing = set(await client.topic_names())
        sources = {*named, *(t for t in existing if not t.endswith(".repartition"))} - {MERGED}
        for source in [*sorted(sources), MERGED]:
            routed = kafka.repartition(source)
            # Changelogs first: a reset that is cut short then leaves no state without its topic.
            names = (kafka.changelog(routed), kafka.changelog(source), routed)
            own = [name for name in names if name in existing]
            found.topics |= {name: await existing_topic(client, name) for name in own}
            found.sources += [source] * bool(own)
    return found


async def reset_app(kafka: KafkaSettings, holdings: Holdings) -> None:
    async with connected(kafka) as client:
        await _refuse_if_running(client, kafka)
        group = Group(client, kafka.app_id)
        read = await group.committed_topics()
        for source in holdings.sources:
            for topic in (source, kafka.repartition(source)):
                await resolve_unread(client, kafka, topic)
        for topic in {*holdings.sources, *holdings.topics}.intersection(read):
            if info := await client.describe(topic):
                await group.commit(topic, dict.fromkeys(info.leaders, Commit(-1)))
        for topic, cause in (await delete_topics(client, holdings.topics)).items():
            raise StreambootError(
                f"cannot delete topic {topic!r} ({cause}); have these deleted, or use a new "
                f"app_id: {', '.join(holdings.topics)}"
            )
        deadline = time.monotonic() + _DELETION_SECONDS
        for topic in holdings.topics:
            while await client.describe(topic):
                if time.monotonic() > deadline:
                    raise StreambootError(f"topic {topic!r} is still being deleted; try again")
                await asyncio.sleep(0.1)


@asynccontextmanager
async def _taken_over(
    client: Client, kafka: KafkaSettings, topic: str, partition: int
) -> AsyncIterator[Ledger]:
    with tempfile.TemporaryDirectory(prefix="streamboot-") as folder:
        store = LocalStore(Scratch(Path(folder)), partition)
        ledger = Ledger(store, Publisher(kafka, topic, partition, topic), Scheduler())
        try:
            await ledger.fence()
            changes = await existing_topic(client, kafka.changelog(topic))
            await ledger.restore(client, changes, partial(log.warning, "%s"))
            yield ledger
        finally:
            await ledger.close()


async def resolve_unread(client: Client, kafka: KafkaSettings, topic: str) -> None:
    """Resolve the alerts of a topic that no worker reads, and note its monitors as removed.

    A failure is only logged, as state that cannot be opened must not stand in the way of a reset.
    """
    changelog = kafka.changelog(topic)
    try:
        changes = await client.describe(changelog)
        for partition in changes.leaders if changes else ():
            last = changes and await last_position(client, changelog, changes, partition)
            if not last or (last.routed is not None and last.routed.keys() <= last.removed.keys()):
                continue
            await existing_topic(client, kafka.alerts)
            async with _taken_over(client, kafka, topic, partition) as ledger:
                store, position, output = ledger.store, ledger.position or last, Output()
                routed, names = position.routed or {}, store.monitors()
                for name in names:
                    resolve_alerts(store, name, output)
                removed = dict.fromkeys([*names, *routed], position.offset) | position.removed
                position = replace(position, removed=removed, routed=routed)
                await ledger.commit(store.seal(), position, output)
    except (StreambootError, LocalDamage, *PASSING) as error:
        cause = explain(error) if isinstance(error, PASSING) else error
        log.warning("cannot resolve the alerts that %s may hold: %s", changelog, cause)


async def _drop(
    client: Client, kafka: KafkaSettings, topic: str, count: int, monitor: str, routed: bool
) -> set[str]:
    """Returns the monitors that the partitions knew. `routed` says that events are on their way."""
    seen = set[str]()
    for partition in range(count):
        async with _taken_over(client, kafka, topic, partition) as ledger:
            store, position = ledger.store, ledger.position or Position("", count, 0)
            roster = Roster.of(store)
            seen |= (names := store.monitors() | roster.running | roster.backfills.keys())
            if routed:  # they may have another meaning by the time that they are read
                leader = (await existing_topic(client, topic)).leaders[partition]
                end = await client.offset(leader, topic, partition, LATEST, stable=False)
                store.put(ignoring_earlier_records(monitor, end))
            if monitor in names or routed:
                drop_monitor(store, monitor, output := Output())
                removed = {name: at for name, at in position.removed.items() if name != monitor}
                await ledger.commit(store.seal(), replace(position, removed=removed), output)
    return seen


async def reset_monitor(kafka: KafkaSettings, holdings: Holdings, monitor: str) -> None:
    """Each partition takes one more checkpoint, which lacks the monitor."""
    seen = set[str]()
    async with connected(kafka) as client:
        await _refuse_if_running(client, kafka)
        for source in holdings.sources:
            names = set(seen) if source == MERGED else set()  # any source may have sent to that
            for topic in (source, kafka.repartition(source)):
                if changes := holdings.topics.get(kafka.changelog(topic)):
                    count = len(changes.leaders)
                    names = await _drop(client, kafka, topic, count, monitor, monitor in names)
                    seen |= names
    if monitor not in seen:
        hint = f"; {suggestion(monitor, seen)}" if seen else ""
        raise StreambootError(f"app {kafka.app_id!r} has no state for monitor {monitor!r}{hint}")
