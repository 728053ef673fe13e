"""Noticing a series whose events lie in more than one partition.

A series' stream number is a hash of its monitor and key. Partitions on one worker compare all of
theirs. Across workers, each partition notes a fresh sample of its own beside every committed
offset. A topic that is not keyed by the series spreads nearly every key, and one sample shows it.
"""

import base64
import binascii
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamboot.jit import Ints
from streamboot.pipeline.monitor import Monitor
from streamboot.worker.tasks.task import StreamTask

_NOTED = 128  # a broker takes 4 kB of note
_random = np.random.default_rng()


def _compared(task: StreamTask, monitor: Monitor) -> Ints:
    """Slots. A key that moved when the topic grew is in two partitions, but is not split."""
    slots = monitor.cache.live()
    if task.growth is None:
        return slots
    return slots.compress(monitor.series.clocks(slots)[2] > task.growth.settles_at)


def _streams(task: StreamTask, monitor: Monitor) -> NDArray[np.uint64]:
    return monitor.series.streams(_compared(task, monitor))


def note_of(task: StreamTask) -> str:
    own = (_streams(task, monitor) for monitor in task.pipeline.monitors)
    streams = np.concatenate([np.empty(0, np.uint64), *own])
    if len(streams) > _NOTED:
        streams = streams[_random.choice(len(streams), _NOTED, replace=False)]
    return base64.b64encode(streams.astype("<u8").tobytes()).decode()


def _noted(note: str) -> NDArray[np.uint64]:
    try:
        return np.frombuffer(base64.b64decode(note.partition(" ")[0]), "<u8")
    except (binascii.Error, ValueError):  # left by another program
        return np.empty(0, np.uint64)


class Splits:
    """The split series of one topic. It remembers them, as the next samples may miss them."""

    def __init__(self) -> None:
        self._known = np.empty(0, np.uint64)

    def find(self, tasks: Sequence[StreamTask], notes: Mapping[int, str]) -> dict[str, list[str]]:
        """By monitor, the keys in these tasks that another partition has too."""
        here = {task.partition for task in tasks}
        monitors = [(task, monitor) for task in tasks for monitor in task.pipeline.monitors]
        own = [_streams(*each) for each in monitors]
        elsewhere = [_noted(note) for partition, note in notes.items() if partition not in here]
        streams = np.sort(np.concatenate([self._known, *own, *elsewhere]))
        self._known = np.unique(streams[1:][streams[1:] == streams[:-1]])
        found: dict[str, set[str]] = {monitor.settings.name: set() for _, monitor in monitors}
        for (task, monitor), some in zip(monitors, own, strict=True) if len(self._known) else ():
            slots = _compared(task, monitor)[np.isin(some, self._known)]
            found[monitor.settings.name].update(monitor.cache.keys[slots].tolist())
        return {name: sorted(keys) for name, keys in found.items()}
