"""What the two ends of a repartition learn of each other, beside its records.

Origins are kept from running far ahead of the others that feed the same monitors. Every receiver
hears from every origin, so any one knows how far all have got. Faust assigns a topic's own
repartition topic like the topic, so a receiver is at hand. That of the monitors of several topics
may be elsewhere, and leaves its watermarks in the note beside its offset.

Receivers are told where the source partitions end. So an origin with nothing to read need not keep
saying so to each of them, and a dead worker cannot pass for a quiet one.
"""

import asyncio
import base64
import time
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

import msgspec

from streamboot.kafka.connection import PASSING, shared_client
from streamboot.kafka.internals.client import Client
from streamboot.kafka.internals.group import Group
from streamboot.routing.merging import Ends
from streamboot.routing.sending import NEWS_PACE
from streamboot.settings import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.worker.tasks.contact import Contact
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import StreamTask
from streamboot.worker.topology import MERGED, Subtopology


def watermarks_note(watermarks: Mapping[str, int]) -> str:
    return base64.b64encode(zlib.compress(msgspec.json.encode(watermarks))).decode()


def _noted_watermarks(note: str) -> dict[str, int]:
    try:
        text = zlib.decompress(base64.b64decode(note.partition(" ")[0]))
        return msgspec.json.decode(text, type=dict[str, int])
    except (ValueError, zlib.error, msgspec.DecodeError):  # none yet, or another program's
        return {}


class Origins:
    """For one assignment."""

    def __init__(
        self, kafka: KafkaSettings, topology: Sequence[Subtopology], partitions: Sequence[Partition]
    ) -> None:
        self._kafka, self._partitions = kafka, partitions
        self._sources = [each for each in topology if each.targets]
        self._receivers = defaultdict[str, dict[int, Partition]](dict)  # by topic and number
        for each in partitions:
            self._receivers[each.subtopology.topic][each.number] = each
        self._merged, self._noted = kafka.repartition(MERGED), dict[str, int]()
        self._contacts = defaultdict[str, Contact](Contact)

    def runs_ahead(self, task: StreamTask) -> bool:
        if not task.pipeline.outlets:
            return False
        watermarks, topic = dict(self._noted), task.subtopology.topic
        own = self._receivers[self._kafka.repartition(topic)].get(task.partition)
        for receiver in (own, next(iter(self._receivers[self._merged].values()), None)):
            if receiver and receiver.task:
                watermarks |= receiver.task.pipeline.input_watermarks()
        if ahead := task.pipeline.runs_ahead(watermarks):
            self._receivers[topic][task.partition].progress.made()  # it waits, and is not stuck
            if task.pipeline.output.repartitioned:  # the receivers must have these first
                task.wake.set()
        return ahead

    async def run(self) -> None:
        async with shared_client(self._kafka, "origins") as client:
            while True:
                await asyncio.sleep(NEWS_PACE / SECOND)
                for source in self._sources:
                    with suppress(*PASSING):
                        await self._tell_ends(client, source)
                with suppress(*PASSING):
                    await self._read_watermarks(client)

    async def _read_watermarks(self, client: Client) -> None:
        is_fed = any(self._merged in each.targets for each in self._sources)
        if is_fed and not self._receivers[self._merged]:
            commits = await Group(client, self._kafka.app_id).commits(self._merged, [0])
            self._noted |= _noted_watermarks(commits[0].note if commits else "")

    async def _tell_ends(self, client: Client, source: Subtopology) -> None:
        receivers = [each for topic in source.targets for each in self._receivers[topic].values()]
        if not receivers or not (info := await client.describe(source.topic)):
            return
        asked_at, contact = time.time_ns(), self._contacts[source.topic]
        offsets = await client.ends(source.topic, info.leaders)
        contact.answered(asked_at)
        named = Ends(source.topic, info.id, offsets, asked_at, contact.since)
        for task in (each.task for each in receivers if each.task):
            is_merged = task.subtopology.origin == MERGED
            ends = named if is_merged else named._replace(topic="", topic_id="")
            for merger in (chain.merger for chain in task.pipeline.chains if chain.merger):
                merger.hear_ends(ends)
