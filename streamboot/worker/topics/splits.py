"""Noticing a series whose events lie in more than one partition.

A series' stream number is a hash of its monitor and key. Partitions on one worker compare all of
theirs. Across workers, each partition notes a fresh sample of its own beside every committed
offset. A topic that is not keyed by the series spreads nearly every key, and one sample shows it.
A partition that repartitions a monitor notes the monitor's own hash, so that the others follow.
"""

import base64
import binascii
import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from streamboot.bootstrap.normals import streams_for
from streamboot.jit import Ints
from streamboot.pipeline.keying import Keying
from streamboot.pipeline.monitor import Monitor
from streamboot.settings.units import SECOND
from streamboot.worker.tasks.task import StreamTask

_NOTED = 128  # a broker takes 4 kB of note
_DOUBTED = 60 * SECOND
_random = np.random.default_rng()


def _compared(task: StreamTask, monitor: Monitor) -> Ints:
    """Slots. A key that moved when the topic grew is in two partitions, but is not split."""
    slots = monitor.cache.live()
    if task.growth is None:
        return slots
    return slots.compress(monitor.series.clocks(slots)[2] > task.growth.settles_at)


def _streams(task: StreamTask, monitor: Monitor) -> NDArray[np.uint64]:
    return monitor.series.streams(_compared(task, monitor))


def _marks(monitors: Iterable[str]) -> NDArray[np.uint64]:
    return streams_for(0, "", monitors)


def _sample(streams: NDArray[np.uint64], most: int) -> NDArray[np.uint64]:
    return _random.choice(streams, most, replace=False) if len(streams) > most else streams


def note_of(task: StreamTask) -> str:
    own = (_streams(task, monitor) for monitor in task.pipeline.monitors)
    marks = _sample(_marks(outlet.name for outlet in task.pipeline.outlets), _NOTED // 2)
    streams = np.concatenate([np.empty(0, np.uint64), *own])
    streams = np.concatenate([marks, _sample(streams, _NOTED - len(marks))])
    return base64.b64encode(streams.astype("<u8").tobytes()).decode()


def _noted(note: str) -> NDArray[np.uint64]:
    try:
        return np.frombuffer(base64.b64decode(note.partition(" ")[0]), "<u8")
    except (binascii.Error, ValueError):  # left by another program
        return np.empty(0, np.uint64)


class Splits:
    """The split series of one topic. It remembers them, as the next samples may miss them."""

    def __init__(self, keyings: Mapping[str, Keying]) -> None:
        self._keyings, self._known = keyings, np.empty(0, np.uint64)

    def find(self, tasks: Sequence[StreamTask], notes: Mapping[int, str]) -> dict[str, list[str]]:
        """By monitor, the keys in these tasks that another partition has too, and will keep.

        `notes` are those of the other partitions.
        """
        monitors = [(task, monitor) for task in tasks for monitor in task.pipeline.monitors]
        own = [_streams(*each) for each in monitors]
        elsewhere = np.concatenate([self._known, *map(_noted, notes.values())])
        for name in compress(self._keyings, np.isin(_marks(self._keyings), elsewhere)):
            self._keyings[name].has_begun = True
        streams = np.sort(np.concatenate([elsewhere, *own]))
        self._known = np.unique(streams[1:][streams[1:] == streams[:-1]])
        found: dict[str, set[str]] = {monitor.settings.name: set() for _, monitor in monitors}
        for (task, monitor), some in zip(monitors, own, strict=True) if len(self._known) else ():
            slots = _compared(task, monitor)[np.isin(some, self._known)]
            keys, keying = monitor.cache.keys[slots], self._keyings.get(monitor.settings.name)
            if keying and len(keys):
                keying.split(f"{keys[0]!r} lies in several partitions")
            if not (keying and keying.repartitions):
                found[monitor.settings.name].update(keys.tolist())
                _doubt(monitor, slots)
        return {name: sorted(keys) for name, keys in found.items()}


def _doubt(monitor: Monitor, slots: Ints) -> None:
    """Their windows are not `ok` from now until well after the next look."""
    cuts, until = monitor.reporter.cuts.rows, monitor.series.clocks(slots)[0].clip(time.time_ns())
    cuts[slots] = np.maximum(cuts[slots], until + _DOUBTED)
    monitor.table.changed(slots)
