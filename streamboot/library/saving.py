"""An engine's one series as plain bytes, in the layouts of docs/state-format.md."""

from inspect import getclosurevars, isfunction
from typing import Any, TypedDict

import numpy as np

from streamboot.bootstrap.statistics import STATISTICS, Statistic
from streamboot.errors import StateError
from streamboot.series import waiting
from streamboot.series.arena import SIZE, START
from streamboot.series.engine import Engine
from streamboot.state.sections import FORMAT_VERSION

_SLOT = np.zeros(1, np.int64)


class Saved(TypedDict):
    sections: dict[int, bytes]  # by tag
    buffers: list[bytes]  # the arena's
    waiting: tuple[bytes, bytes]  # the stamps and the values of events that wait out `grace`


def check_version(version: int | None) -> None:
    if version is None or version > FORMAT_VERSION:
        found = "no format version" if version is None else f"format version {version}"
        raise StateError(
            f"this saved OnlineBootstrap has {found}, and this streamboot reads up to version "
            f"{FORMAT_VERSION}; open it with the release that saved it"
        )


def statistic_as_data(given: str | Statistic) -> str | dict[str, Any] | Statistic:
    """A form that outlives this release: a name, or the arguments of `Statistic.of`."""
    if isinstance(given, str):
        return given
    made = {"features": given.features, "function": given.value}
    if all(isfunction(f) and f.__qualname__.startswith("Statistic.of.") for f in made.values()):
        own = {name: getclosurevars(f).nonlocals[name] for name, f in made.items() if f}
        return own | {"name": given.name, "inputs": given.inputs, "scale": given.scale}
    return given.name if STATISTICS.get(given.name) is given else given


def save(engine: Engine) -> Saved:
    arrays, arena, pool = engine.arrays, engine.state.arena, engine.pool
    count = int(engine.state.series["waiting"][0])
    nodes = waiting.members(pool, _SLOT, count) if count else _SLOT[:0]
    return Saved(
        sections={int(tag): arrays[name].tobytes() for tag, name in arrays.sections.items()},
        buffers=[arena.words[each[START] :][: each[SIZE]].tobytes() for each in arena.extents[0]],
        waiting=(pool.nodes[nodes, :3].tobytes(), pool.values[nodes].tobytes()),
    )


def _unreadable() -> StateError:
    return StateError(
        "this saved OnlineBootstrap is damaged, or comes from a later release of streamboot"
    )


def restore(engine: Engine, saved: Saved) -> None:
    """Fill a fresh engine. What a later release adds to a series reads as zeros."""
    arrays = engine.arrays
    for tag, data in saved["sections"].items():
        name = next((name for known, name in arrays.sections.items() if known == tag), None)
        if name is None or len(data) > arrays[name].nbytes:
            raise _unreadable()
        row = arrays[name].reshape(-1).view(np.uint8)
        row[:] = np.frombuffer(data.ljust(len(row), b"\0"), np.uint8)
    if len(saved["buffers"]) > engine.state.arena.extents.shape[1]:
        raise _unreadable()
    for kind, data in enumerate(saved["buffers"]):
        words = np.frombuffer(data, "<f8")
        engine.make_room(len(words))
        (start,) = engine.state.arena.allocate(_SLOT, kind, np.array([len(words)]))
        engine.state.arena.words[start : start + len(words)] = words
    stamps = np.frombuffer(saved["waiting"][0], "<i8").reshape(-1, 3)
    values = np.frombuffer(saved["waiting"][1], "<f8").reshape(-1, engine.pool.values.shape[1])
    if not len(stamps) == len(values) == engine.state.series["waiting"][0]:
        raise _unreadable()
    if len(stamps):
        engine.pool = engine.pool.with_room(len(stamps))
        waiting.refill(engine.pool, _SLOT.repeat(len(stamps)), stamps.copy(), values.copy())
