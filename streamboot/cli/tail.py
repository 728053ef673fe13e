"""Following an app's output topics."""

import asyncio
import logging
from collections.abc import Callable, Collection
from contextlib import AsyncExitStack, aclosing, suppress

import msgspec

from streamboot.cli.tables import LiveTable, print_json, wants_json
from streamboot.errors import StreambootError
from streamboot.kafka.connection import connected
from streamboot.kafka.following import Recent, Start, follow
from streamboot.kafka.internals.client import Client
from streamboot.kafka.topics import existing_topic, require, topic_exists
from streamboot.pipeline.messages import Alert
from streamboot.pipeline.summaries import Summary
from streamboot.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5


async def _waited_for(client: Client, topic: str) -> bool:
    """Whether the topic had yet to be created, as it has when its worker is just starting."""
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


async def watch(
    kafka: KafkaSettings,
    start: Start = "earliest",
    monitors: Collection[str] = (),
    keys: Collection[str] = (),
    *,
    as_json: bool,
    alerts: bool = False,
    heading: str = "",
) -> None:
    """No `monitors`, or no `keys`, means all."""
    topic = kafka.alerts if alerts else kafka.summaries
    kinds: dict[str, type[Summary | Alert]] = {topic: Alert if alerts else Summary}
    show: Callable[[list[Summary | Alert]], None] = print_json
    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(connected(kafka))
        if await _waited_for(client, topic) and isinstance(start, Recent):
            start = "earliest"
        await existing_topic(client, topic)
        await require(client, topic, "Read")
        if not (alerts or wants_json(as_json)):
            with suppress(StreambootError):  # the table can do without alerts
                await existing_topic(client, kafka.alerts)
                await require(client, kafka.alerts, "Read")
                kinds[kafka.alerts] = Alert
            show = stack.enter_context(LiveTable(heading or f"{topic} (Ctrl-C to stop)")).show
        lots = await stack.enter_async_context(aclosing(follow(client, list(kinds), start)))
        async for found in lots:
            messages: list[Summary | Alert] = []
            for name, records in found:
                for value in records.values.tolist():
                    with suppress(msgspec.DecodeError):  # not ours
                        messages.append(msgspec.json.decode(value or b"", type=kinds[name]))
            own = (each for each in messages if not monitors or each.monitor in monitors)
            show([each for each in own if not keys or each.key in keys])
