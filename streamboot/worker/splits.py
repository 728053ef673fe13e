"""Noticing a series whose events lie in more than one partition.

A series' stream number is a hash of its monitor and key. Partitions on one worker compare all of
theirs. Across workers, each partition notes its smallest few beside its committed offset: a topic
that is not keyed by the series spreads nearly every key, so a few are enough.
"""

import base64
import binascii
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamboot.pipeline.monitor import Monitor
from streamboot.worker.session import Session

_NOTED = 64


def _streams(monitor: Monitor) -> NDArray[np.uint64]:
    return np.asarray(monitor.engine.state.series["stream"][monitor.cache.live()])


def note_of(session: Session) -> str:
    streams = np.concatenate([np.empty(0, np.uint64), *map(_streams, session.pipeline.monitors)])
    smallest = np.partition(streams, _NOTED)[:_NOTED] if len(streams) > _NOTED else streams
    return base64.b64encode(smallest.astype("<u8").tobytes()).decode()


def _noted(note: str) -> NDArray[np.uint64]:
    try:
        return np.frombuffer(base64.b64decode(note), "<u8")
    except (binascii.Error, ValueError):  # left by another program
        return np.empty(0, np.uint64)


def split_series(sessions: Sequence[Session], notes: Mapping[int, str]) -> dict[str, list[str]]:
    """By monitor, the keys in these sessions of one topic that another partition has too."""
    here = {session.partition for session in sessions}
    monitors = [monitor for session in sessions for monitor in session.pipeline.monitors]
    elsewhere = [_noted(note) for partition, note in notes.items() if partition not in here]
    streams = np.sort(
        np.concatenate([np.empty(0, np.uint64), *map(_streams, monitors), *elsewhere])
    )
    repeated = streams[1:][streams[1:] == streams[:-1]]
    found: dict[str, set[str]] = {}
    for monitor in monitors:
        slots = monitor.cache.live()[np.isin(_streams(monitor), repeated)]
        found.setdefault(monitor.settings.name, set()).update(
            monitor.cache.keys[slot] for slot in slots.tolist()
        )
    return {name: sorted(keys) for name, keys in found.items()}
