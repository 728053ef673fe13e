"""Following an app's output topics."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing, suppress
from typing import NamedTuple

import msgspec

from streamboot.cli.tables import LiveTable, print_json, wants_json
from streamboot.errors import StreambootError
from streamboot.kafka.connection import connected
from streamboot.kafka.following import Recent, Start, follow
from streamboot.kafka.topics import existing_topic, require, topic_exists
from streamboot.pipeline.messages import Alert
from streamboot.pipeline.summaries import Summary
from streamboot.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5


class Selection(NamedTuple):
    """Which messages to show. No monitors, or no keys, means all."""

    start: Start = "earliest"
    monitors: Collection[str] = ()
    keys: Collection[str] = ()

    def has(self, message: Summary | Alert) -> bool:
        monitors, keys = self.monitors or [message.monitor], self.keys or [message.key]
        return message.monitor in monitors and message.key in keys


async def _waited_for(kafka: KafkaSettings, topic: str) -> bool:
    """Whether the topic had yet to be created, as it has when its worker is just starting."""
    async with connected(kafka) as client:
        if await topic_exists(client, topic):
            return False
        log.warning("waiting for topic %r, which the app's first worker creates", topic)
        try:
            while not await topic_exists(client, topic):
                await asyncio.sleep(_LOOK_SECONDS)
        except asyncio.CancelledError:
            raise StreambootError(f"topic {topic!r} does not exist") from None
    await asyncio.sleep(_LOOK_SECONDS)  # for the app's other topics
    return True


async def _follow(
    kafka: KafkaSettings, kinds: dict[str, type[Summary | Alert]], selection: Selection
) -> AsyncGenerator[list[Summary | Alert], None]:
    async with connected(kafka) as client:
        for topic in kinds:
            await existing_topic(client, topic)
            await require(client, topic, "Read")
        async for found in follow(client, list(kinds), selection.start):
            messages: list[Summary | Alert] = []
            for topic, records in found:
                for value in records.values.tolist():
                    with suppress(msgspec.DecodeError):  # not ours
                        messages.append(msgspec.json.decode(value or b"", type=kinds[topic]))
            yield list(filter(selection.has, messages))


async def watch(
    kafka: KafkaSettings,
    selection: Selection,
    *,
    as_json: bool,
    alerts: bool = False,
    heading: str = "",
) -> None:
    kinds: dict[str, type[Summary | Alert]] = (
        {kafka.alerts: Alert} if alerts else {kafka.summaries: Summary}
    )
    if await _waited_for(kafka, *kinds) and isinstance(selection.start, Recent):
        selection = selection._replace(start="earliest")
    if alerts or wants_json(as_json):
        async with aclosing(_follow(kafka, kinds, selection)) as lots:
            async for messages in lots:
                print_json(messages)
        return
    async with connected(kafka) as client:
        with suppress(StreambootError):  # the table can do without alerts
            await existing_topic(client, kafka.alerts)
            await require(client, kafka.alerts, "Read")
            kinds[kafka.alerts] = Alert
    with LiveTable(heading or f"{kafka.summaries} (Ctrl-C to stop)") as table:
        async with aclosing(_follow(kafka, kinds, selection)) as lots:
            async for messages in lots:
                table.show(messages)
