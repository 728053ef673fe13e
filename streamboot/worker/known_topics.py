"""Describing a topic that was there a moment ago."""

import asyncio

from streamboot.errors import StateError
from streamboot.worker.internals.client import Client, TopicInfo

_TRIES, _PAUSE_SECONDS = 10, 0.2


async def known_topic(client: Client, topic: str) -> TopicInfo:
    """One broker's word that it is gone is not enough: the broker or the topic may be new."""
    for _ in range(_TRIES):
        if info := await client.describe(topic):
            return info
        await asyncio.sleep(_PAUSE_SECONDS)
    raise deleted(topic)


def deleted(topic: str) -> StateError:
    return StateError(
        f"topic {topic!r} was deleted while the worker ran; if it is one of the app's own, "
        "starting again makes an empty one"
    )
