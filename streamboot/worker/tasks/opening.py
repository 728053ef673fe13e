"""Taking up a partition, before any of its records is read.

1. Check the topics and the grants on them.
2. Restore the state. If the changelog has lost its start, mend it or keep what is whole.
3. Find the position: the stored one or else the first, in a source that may have grown since.
4. Commit what is owed for monitors that have gone, come, or turned to repartitioning.
5. Build the pipeline.
"""

import asyncio
import dataclasses
import logging
import secrets
import time
from collections.abc import Callable, Iterator
from functools import partial

from msgspec.structs import replace

from streamboot.errors import StateError, printable
from streamboot.kafka.internals.client import Client
from streamboot.kafka.internals.group import Group
from streamboot.kafka.topics import known_topic, require
from streamboot.pipeline.handover import hand_over, start_late
from streamboot.pipeline.keying import KeysSplit
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.resolving import resolve_alerts
from streamboot.pipeline.salvage import salvage
from streamboot.pipeline.summaries import Source
from streamboot.routing.sending import Origin, Route
from streamboot.settings.kafka import KafkaSettings
from streamboot.state.budget import Budget
from streamboot.state.manifest import stored_manifest
from streamboot.worker.checkpoint.ledger import Ledger
from streamboot.worker.checkpoint.position import Growth, Position, check_same_topic
from streamboot.worker.checkpoint.restore import last_position
from streamboot.worker.tasks.backfill import Backfills, first_offset
from streamboot.worker.topology import Subtopology

log = logging.getLogger(__name__)

_WITNESSES = 3  # other partitions that are asked whether the app is older than this one


def lose(kafka: KafkaSettings, loss: str, alternative: str = "") -> None:
    if kafka.on_data_loss == "stop":
        raise StateError(
            f"{loss}; to go on without them, set on_data_loss = 'continue'{alternative}"
        )
    log.warning("%s; going on without them", loss)


class Opening:
    restored: int  # changelog records read
    is_first: bool  # whether the partition had no checkpoint

    def __init__(
        self,
        client: Client,
        subtopology: Subtopology,
        partition: int,
        ledger: Ledger,
        on_progress: Callable[[], None],
    ) -> None:
        self._client, self._kafka, self._subtopology = client, subtopology.kafka, subtopology
        self._topic, self._partition, self._ledger = subtopology.topic, partition, ledger
        self._name, self._on_progress = f"{self._topic}[{partition}]", on_progress
        self._changelog = self._kafka.changelog(self._topic)

    async def run(self, budget: Budget, backfills: Backfills) -> tuple[Position, Pipeline]:
        subtopology, store, output = self._subtopology, self._ledger.store, Output()
        await self._check_topics()
        whole_from = await self._restore()
        position, self.is_first = await self._position(), self._ledger.position is None
        self._check_routing(position)
        position = await backfills.open(self._client, self._place, position, self.is_first, output)
        position = replace(
            position,
            topic_id=self._source.id,
            landmark=None if self._source.id else position.landmark,
            removed=self._removed_monitors(position),
            whole_from=whole_from,
            routed={each.name: each.repartition is True for each in subtopology.monitors},
        )
        running = dataclasses.replace(subtopology, monitors=backfills.monitors)
        origin = Origin(self._partition, position.partitions, self._topic, self._source.id)
        initial = position.initial_partitions or position.partitions
        if self.is_first:  # a second task must begin where this one does, and "latest" moves on
            backfills.save_roster()
            await self._ledger.commit(store.seal(), position, output)
        else:
            routes = running.routes(budget, origin, initial)
            await self._take_up_changes(position, routes, budget, output)
        pipeline = running.pipeline(store, budget, origin, initial)
        pipeline.locate(Source(self._topic, self._partition, position.offset - 1))
        return position, pipeline

    async def go_through(self, steps: Iterator[None]) -> None:
        for _ in steps:
            self._on_progress()
            await asyncio.sleep(0)

    async def _check_topics(self) -> None:
        kafka, client, targets = self._kafka, self._client, self._subtopology.targets
        alike = [self._topic, self._changelog, *targets & {kafka.repartition(self._topic)}]
        self._source, self._changes, *_ = found = [await known_topic(client, t) for t in alike]
        count = max(len(self._source.leaders), self._partition + 1)
        for name, info in zip(alike, found, strict=True):
            if len(info.leaders) < count:
                raise ConnectionError(f"{name} does not have {count} partitions yet")
        self._place = self._source.leaders[self._partition], self._topic, self._partition
        # To a producer, a grant that was withdrawn looks like a fault that will pass.
        for name in (self._changelog, *targets, kafka.summaries, kafka.alerts, kafka.dead_letters):
            await require(client, name, "Write")

    async def _restore(self) -> int:
        """Returns the offset from which the changelog is whole."""
        ledger, on_loss = self._ledger, partial(lose, self._kafka)
        found = await ledger.restore(self._client, self._changes, on_loss, self._on_progress)
        self.restored, whole_from = found.count, found.whole_from
        if found.needs_rewriting and ledger.position:
            whole_from = await ledger.rewrite(ledger.position, self._on_progress)
        for monitor in self._subtopology.monitors if found.truncated else ():
            await self.go_through(salvage(monitor, ledger.store))
        return whole_from

    async def _position(self) -> Position:
        position, source = self._ledger.position or await self._first_position(), self._source
        count, made_again = len(source.leaders), position.topic_id not in ("", source.id)
        if made_again and source.id and self._subtopology.only_relays:
            log.info("%s: the topic was made again, and is read from its start", self._name)
            offset = await first_offset(self._client, self._place, "earliest")
            position = Position(source.id, count, offset, lineage=position.lineage)
        check_same_topic(self._topic, position.topic_id, position.partitions, source)
        if position.landmark:
            await position.landmark.check(self._client, *self._place)
        if not self._changes.id and not position.lineage:
            position = replace(position, lineage=secrets.token_hex(8))
        if position.partitions == count:
            return position
        log.info(
            "%s: the topic has grown from %d to %d partitions",
            *(self._name, position.partitions, count),
        )
        for keying in self._subtopology.keyings.values():  # so that no key loses its state
            keying.split("its topic has gained partitions")
        unsettled = position.growth if position.growth and not position.growth.settled else None
        growth = Growth(time.time_ns(), unsettled.since if unsettled else self._ledger.end)
        initial = position.initial_partitions or position.partitions
        return replace(position, partitions=count, initial_partitions=initial, growth=growth)

    def _check_routing(self, position: Position) -> None:
        """Raises KeysSplit if the partition's last owner repartitioned a monitor that we do not."""
        for name, keying in self._subtopology.keyings.items():
            stored = stored_manifest(self._ledger.store, name).repartitions
            keying.has_begun |= stored or bool((position.routed or {}).get(name))
        if self._subtopology.is_outdated:
            raise KeysSplit

    async def _take_up_changes(
        self, opened: Position, routes: list[Route], budget: Budget, output: Output
    ) -> None:
        ledger, store, before = self._ledger, self._ledger.store, self._ledger.position
        assert before
        for name in opened.removed:
            resolve_alerts(store, name, output)
        position = replace(before, routed=opened.routed)
        for route in routes:
            is_added = before.routed is not None and route.monitor.name not in before.routed
            if is_added and not route.monitor.backfill:
                output.repartitioned += start_late(route)
        if output:
            await ledger.commit(store.seal(), position, output.take())
        for route in routes:
            for _ in hand_over(route, store, budget, output):
                await ledger.commit(store.seal(), position, output.take())
                self._on_progress()

    async def _initial_partitions(self) -> int:
        """How many partitions the app began with."""
        others = [each for each in sorted(self._changes.leaders) if each != self._partition]
        for other in others[:_WITNESSES]:
            if found := await last_position(self._client, self._changelog, self._changes, other):
                return found.initial_partitions or found.partitions
        return len(self._source.leaders)

    async def _first_position(self) -> Position:
        kafka, client, topic, partition = self._kafka, self._client, self._topic, self._partition
        initial, subtopology = await self._initial_partitions(), self._subtopology
        initial = min(initial, len(self._source.leaders)) if subtopology.only_relays else initial
        all_news = subtopology.merges or subtopology.is_new or partition >= initial
        start = "earliest" if all_news else kafka.start_from
        offset = await first_offset(client, self._place, start)
        commit = (await Group(client, kafka.app_id).commits(topic, [partition])).get(partition)
        if commit is not None and commit.offset > 0:
            log.warning(
                "%s: group %r had reached offset %d, but %s holds no state: counting afresh from "
                "offset %d, which may repeat results",
                *(self._name, kafka.app_id, commit.offset, self._changelog, offset),
            )
        return Position(self._source.id, initial, offset)

    def _removed_monitors(self, position: Position) -> dict[str, int]:
        """State outlives its monitor's place in the config, but misses the records meanwhile."""
        running = {each.name for each in self._subtopology.monitors}
        stored = self._ledger.store.monitors()
        for name in sorted(running.intersection(stored, position.removed)):
            if (left_at := position.removed[name]) < position.offset:
                lose(
                    self._kafka,
                    f"monitor {name!r} was out of the config, and missed offsets {left_at} to "
                    f"{position.offset - 1} of {self._name}",
                    f", or start it afresh with `streamboot reset --monitor {name}`",
                )
        removed = {n: position.removed.get(n, position.offset) for n in sorted(stored - running)}
        for name in removed:
            log.warning(
                "%s holds state of monitor %r, which is not in the config; "
                "`streamboot reset --monitor %s` drops it",
                *(self._name, name, printable(name)),
            )
        return removed
