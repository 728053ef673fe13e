"""Following an app's output topics."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from streamboot.cli.tables import LiveTable, print_json, wants_json
from streamboot.errors import StreambootError
from streamboot.kafka.connection import client_options, connected
from streamboot.kafka.topics import existing_topic, require, topic_exists
from streamboot.pipeline.messages import Alert
from streamboot.pipeline.summaries import Summary
from streamboot.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_RECENT = 1000
_LOOK_SECONDS = 0.5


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
    kafka: KafkaSettings, kinds: dict[str, type[Summary | Alert]], everything: bool
) -> AsyncGenerator[list[Summary | Alert], None]:
    async with connected(kafka) as client:
        counts = {topic: len((await existing_topic(client, topic)).leaders) for topic in kinds}
        for topic in kinds:
            await require(client, topic, "Read")
        places = [TopicPartition(topic, n) for topic, count in counts.items() for n in range(count)]
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(
            **client_options(kafka), **options, fetch_max_wait_ms=200
        ) as consumer:
            consumer.assign(places)
            if not everything:
                for place, end in (await consumer.end_offsets(places)).items():
                    consumer.seek(place, max(end - _RECENT, 0))
            while True:
                messages: list[Summary | Alert] = []
                for place, records in (await consumer.getmany(timeout_ms=1000)).items():
                    for record in records:
                        with suppress(msgspec.DecodeError):  # not ours
                            messages.append(
                                msgspec.json.decode(record.value or b"", type=kinds[place.topic])
                            )
                yield messages


async def watch(
    kafka: KafkaSettings,
    *,
    as_json: bool,
    everything: bool,
    alerts: bool = False,
    heading: str = "",
) -> None:
    kinds: dict[str, type[Summary | Alert]] = (
        {kafka.alerts: Alert} if alerts else {kafka.summaries: Summary}
    )
    everything |= await _waited_for(kafka, *kinds)
    if alerts or wants_json(as_json):
        async with aclosing(_follow(kafka, kinds, everything)) as lots:
            async for messages in lots:
                print_json(messages)
        return
    async with connected(kafka) as client:
        with suppress(StreambootError):  # the table can do without alerts
            await existing_topic(client, kafka.alerts)
            await require(client, kafka.alerts, "Read")
            kinds[kafka.alerts] = Alert
    with LiveTable(heading or f"{kafka.summaries} (Ctrl-C to stop)") as table:
        async with aclosing(_follow(kafka, kinds, everything)) as lots:
            async for messages in lots:
                table.show(messages)
