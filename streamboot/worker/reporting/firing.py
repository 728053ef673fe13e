"""Telling the other workers which keys fire here, in the note beside each committed offset.

Workers need not reach each other for this, and the last word of a dead one stays in view.
"""

import json
from collections.abc import Mapping

import msgspec

from streamboot.web.shapes import Firing
from streamboot.worker.tasks.task import StreamTask

_MOST_NAMED = 50
_MOST_CHARACTERS = 2000  # a broker takes 4 kB of note, and `splits` has 1.4


def firing_in(task: StreamTask) -> list[Firing]:
    topic, found = task.subtopology.topic, []
    for monitor in task.pipeline.monitors:
        if keys := monitor.firing_keys():
            named = sorted(keys[:_MOST_NAMED])
            found.append(Firing(monitor.settings.name, topic, task.partition, len(keys), named))
    return found


def with_firing(note: str, firing: list[Firing]) -> str:
    """Add as many names as fit. It is ASCII, so that its length is the same to every broker."""
    if not firing:
        return note
    for most in (_MOST_NAMED, 20, 5, 1, 0):
        text = json.dumps([(each.monitor, each.count, each.keys[:most]) for each in firing])
        if len(text) <= _MOST_CHARACTERS:
            return f"{note} {text}"
    return note


def firing_of(topic: str, notes: Mapping[int, str]) -> list[Firing]:
    found = []
    for partition, note in notes.items():
        try:
            rows = msgspec.json.decode(
                note.partition(" ")[2], type=list[tuple[str, int, list[str]]]
            )
        except msgspec.DecodeError:  # nothing fires, or another program left it
            continue
        found += [Firing(monitor, topic, partition, count, keys) for monitor, count, keys in rows]
    return found
