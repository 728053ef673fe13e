"""Keeping a source partition from running far ahead of the others that feed the same monitors.

Every receiver hears from every origin, so any one knows how far all have got. Faust assigns a
topic's own repartition topic like the topic, so a receiver is at hand. That of the monitors of
several topics may be elsewhere, and leaves its watermarks in the note beside its offset.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property

import msgspec

from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.task import StreamTask
from streamboot.worker.topology import MERGED


def watermarks_note(watermarks: Mapping[str, int]) -> str:
    return base64.b64encode(zlib.compress(msgspec.json.encode(watermarks))).decode()


def noted_watermarks(note: str) -> dict[str, int]:
    try:
        text = zlib.decompress(base64.b64decode(note.partition(" ")[0]))
        return msgspec.json.decode(text, type=dict[str, int])
    except (ValueError, zlib.error, msgspec.DecodeError):  # none yet, or another program's
        return {}


class Pacing:
    """For one assignment."""

    def __init__(self, partitions: Sequence[Partition], noted: Mapping[str, int]) -> None:
        self._partitions, self._noted = partitions, noted

    @cached_property
    def _receivers(self) -> dict[tuple[str, int | None], Partition]:
        found = ((p.subtopology.origin, p) for p in self._partitions if p.subtopology.merges)
        return {(origin, None if origin == MERGED else p.number): p for origin, p in found}

    def runs_ahead(self, task: StreamTask) -> bool:
        if not task.pipeline.outlets:
            return False
        watermarks = dict(self._noted)
        for place in ((task.subtopology.topic, task.partition), (MERGED, None)):
            if (receiver := self._receivers.get(place)) and receiver.task:
                watermarks |= receiver.task.pipeline.input_watermarks()
        ahead = task.pipeline.runs_ahead(watermarks)
        for partition in self._partitions if ahead else ():
            if partition.task is task:
                partition.progress.made()  # waiting for others is not being stuck
        return ahead
