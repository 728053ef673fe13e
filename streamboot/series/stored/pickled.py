"""An engine's one series as plain bytes, in the layouts of docs/state-format.md."""

from typing import TypedDict

import numpy as np

from streamboot.errors import StateError
from streamboot.jit.ragged import Ragged
from streamboot.series.arena import SIZE, START, TREE
from streamboot.series.engine import Engine
from streamboot.series.stored.buffers import fill_whole
from streamboot.state.sections import FIXED_TAGS
from streamboot.state.table import Column

_SLOT = np.zeros(1, np.int64)


class Saved(TypedDict):
    sections: dict[str | int, bytes]  # by name; version 2 had tags
    buffers: list[bytes]  # the arena's
    waiting: tuple[bytes, bytes]  # the stamps and the values of events that wait out `grace`


def save(engine: Engine) -> Saved:
    arena, (stamps, values) = engine.state.arena, engine.ordering.waiting_events(_SLOT)
    return Saved(
        sections={c.name: c.rows.tobytes() for c in engine.table.columns if c.place != "memory"},
        buffers=[arena.words[e[START] :][: e[SIZE]].tobytes() for e in arena.extents[0, :TREE]],
        waiting=(stamps.tobytes(), values.tobytes()),
    )


def _unreadable() -> StateError:
    return StateError(
        "this saved OnlineBootstrap is damaged, or comes from a later release of streamboot"
    )


def restore(engine: Engine, saved: Saved) -> None:
    """Fill a fresh engine. What a later release adds to a series reads as zeros."""
    columns: dict[str | int, Column] = {column.name: column for column in engine.table.columns}
    columns |= {tag: columns[name] for name, tag in FIXED_TAGS.items() if name in columns}
    for name, data in saved["sections"].items():
        if name not in columns or len(data) > columns[name].rows.nbytes:
            raise _unreadable()
        row = columns[name].rows.reshape(-1).view(np.uint8)
        row[:] = np.frombuffer(data.ljust(len(row), b"\0"), np.uint8)
    if len(saved["buffers"]) > TREE or any(len(each) % 8 for each in saved["buffers"]):
        raise _unreadable()
    for kind, data in enumerate(saved["buffers"]):
        fill_whole(engine, _SLOT, kind, Ragged.of([data]))
    stamps = np.frombuffer(saved["waiting"][0], "<i8").reshape(-1, 3)
    values = np.frombuffer(saved["waiting"][1], "<f8").reshape(-1, engine.ordering.width)
    if not len(stamps) == len(values) == engine.state.series["waiting"][0]:
        raise _unreadable()
    engine.ordering.refill(_SLOT, stamps, values)
