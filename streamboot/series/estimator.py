"""From snapshots of windows to their intervals, for the library and the pipeline alike."""

from functools import partial

import numpy as np

from streamboot.bootstrap.comparison import comparisons
from streamboot.bootstrap.intervals import (
    INTERVAL,
    OK,
    UNRELIABLE,
    WARMING_UP,
    Recipe,
    Remember,
    intervals,
    values_at,
)
from streamboot.bootstrap.memory import MEMORY, MEMORY_WORDS, remember, upgraded
from streamboot.bootstrap.moments import COUNT
from streamboot.bootstrap.quantiles import quantile_intervals
from streamboot.jit import Ints, Structs, compiled
from streamboot.series.arena import HELD_WORDS, PAST, ROOM, SIZE, START
from streamboot.series.engine import Engine
from streamboot.series.gate import Gate
from streamboot.series.misses import heed_misses
from streamboot.series.panes import Snapshots
from streamboot.series.rates import count_silence
from streamboot.series.results import MARK
from streamboot.state.table import plain

_WARMING = np.zeros(1, INTERVAL)
for _name in INTERVAL.names or ():
    _WARMING[_name] = np.nan if INTERVAL[_name].kind == "f" else 0
_WARMING["status"] = WARMING_UP


def _begin_memories(engine: Engine, slots: Ints, words: int) -> None:
    """Give series a memory of so many words, which holds any shorter one of an earlier version."""
    engine.make_room(len(slots) * words)
    arena = engine.state.arena
    earlier = arena.extents[slots, PAST]
    arena.usage[HELD_WORDS] -= earlier[:, ROOM].sum()
    first = arena.allocate(slots, PAST, np.full(len(slots), words))[0]
    memories = arena.words[first : first + len(slots) * words].reshape(-1, words)
    memories[:] = 0.0
    for row in np.flatnonzero(earlier[:, SIZE]):
        memories[row] = upgraded(arena.words[earlier[row, START] :][: earlier[row, SIZE]])


def memory_of(
    engine: Engine, windows: Snapshots, min_n: int, component: int, components: int
) -> Remember | None:
    """What recalls the past of each measured window, and remembers those that are due."""
    slots = windows.marks["slot"][windows.measured]
    due = windows.notes["remembered"][windows.measured] & (windows.moments[:, COUNT] >= min_n)
    # Only a series that has a window to remember takes room, so a quiet key costs nothing.
    extents, size = engine.state.arena.extents[:, PAST], components * MEMORY_WORDS
    sizes = extents[:, SIZE][slots]
    if not np.count_nonzero(kept := due | (sizes > 0)):
        return None
    if np.count_nonzero(lacking := kept & (sizes != size)):
        _begin_memories(engine, np.unique(slots[lacking]), size)
    words, starts = engine.state.arena.words, extents[:, START][slots]
    places = np.where(extents[:, SIZE][slots], starts + component * MEMORY_WORDS, -1)
    # A memory may begin at any word, so this view has one at each.
    memories: Structs = np.ndarray(len(words) - MEMORY_WORDS + 1, MEMORY, words.data, 0, (8,))
    return partial(remember, memories, places, due)


@compiled
def _keep_sign(found: Structs, notes: Structs) -> None:
    for row in range(len(found)):
        if notes[row]["nonnegative"] and found[row]["lower"] < 0.0 <= found[row]["estimate"]:
            found[row]["lower"] = 0.0


def _heed_doubts(found: Structs, doubts: Structs) -> None:
    """What a step knows of a series says more than the symptoms that its window shows."""
    rows = np.flatnonzero((doubts > 0) & np.isin(found["status"], (OK, UNRELIABLE)))
    found["status"][rows], found["doubt"][rows] = UNRELIABLE, doubts[rows]


def estimate(
    engine: Engine, recipe: Recipe, windows: Snapshots, component: int = 0, components: int = 1
) -> tuple[Structs, Structs]:
    """The mark and INTERVAL of each window to publish. Every snapshot must pass here just once.

    A window that is warming up costs only its estimate. Each of a vector's components has its own
    memory.
    """
    found = _WARMING[:0]
    if len(windows.moments):
        past = None
        if engine.plan.remembers:
            past = memory_of(engine, windows, recipe.min_n, component, components)
        if recipe.measure:
            sketches = windows.sketches.reshape(len(windows.moments), 2, -1).swapaxes(0, 1)
            found = comparisons(
                recipe, windows.moments, sketches, windows.notes["nonnegative"], past
            )
        elif recipe.statistic.quantile:
            found = quantile_intervals(recipe, windows.moments, windows.sketches, past)
        else:
            found = intervals(recipe, windows.moments, windows.chains, past)
    if len(found) < len(windows.marks):
        found, measured = _WARMING.repeat(len(windows.marks)), found
        found["estimate"] = values_at(recipe.statistic, windows.totals)
        found["n"] = found["size"] = windows.totals[:, COUNT]
        found.put(windows.measured.nonzero()[0], measured)
    return conclude(engine, recipe, windows, found)


def conclude(
    engine: Engine, recipe: Recipe, windows: Snapshots, found: Structs
) -> tuple[Structs, Structs]:
    """Allow for what the engine knows of the windows, beyond their values."""
    count_silence(engine, windows, found)
    heed_misses(recipe, windows.marks, windows.notes, found)
    if isinstance(engine, Gate):
        engine.add_findings(windows, found)
    if np.count_nonzero(doubts := windows.notes["doubt"]):
        _heed_doubts(found, doubts)
    if recipe.calibrated and recipe.statistic.averages and not recipe.measure:
        _keep_sign(found, windows.notes)
    if engine.plan.remember_every:
        shown = ~windows.notes["hidden"]
        return windows.marks.compress(shown), found.compress(shown)
    return plain(windows.marks).copy().view(MARK), found
