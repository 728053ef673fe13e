"""One series by itself, for the library."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypedDict

import numpy as np

from streamboot.bootstrap.intervals import Recipe, replicates
from streamboot.bootstrap.normals import streams_for
from streamboot.bootstrap.statistics import Statistic
from streamboot.errors import StateError
from streamboot.jit import Floats, Ints, Structs
from streamboot.jit.ragged import Ragged
from streamboot.series.arena import SIZE, START, TREE
from streamboot.series.elapsed import needing_time, with_elapsed
from streamboot.series.engine import Engine, Sink
from streamboot.series.estimator import estimate
from streamboot.series.gate import Gate
from streamboot.series.ordering import MOST_WAITING
from streamboot.series.panes import Snapshots
from streamboot.series.screening import Fault, input_faults
from streamboot.series.state import FOREVER, NEVER, Plan
from streamboot.series.steps.base import Counts, Refusal
from streamboot.series.stored.buffers import fill_whole
from streamboot.settings.series import SeriesSettings
from streamboot.state.sections import FIXED_TAGS
from streamboot.state.table import Column, Table

_SLOT = np.zeros(1, np.int64)
_UNREADABLE = "this saved OnlineBootstrap is damaged, or comes from a later release of streamboot"

Collector = Callable[[Structs, list[Structs]], None]
"""Takes windows' marks, and their rows of INTERVAL for each of the series' statistics."""


class Saved(TypedDict):
    """A series as plain bytes, in the layouts of docs/state-format.md."""

    sections: dict[str | int, bytes]  # by name; version 2 had tags
    buffers: list[bytes]  # the arena's
    waiting: tuple[bytes, bytes]  # the stamps and the values of events that wait out `grace`


class LoneSeries:
    """Several `statistics` are the coordinates of one vector, and share its basis and chains."""

    def __init__(self, settings: SeriesSettings, statistics: list[Statistic], inputs: int) -> None:
        self.statistic, self._recipes = statistics[0], [Recipe.of(settings, s) for s in statistics]
        plan = with_elapsed(Plan.of(settings, self.statistic), settings, self.statistic)
        self.settings, self.needs_time = settings, needing_time(settings, plan)
        """The first setting that cannot work without event times."""
        plan = plan._replace(min_n=0)  # `draws` needs the chains of any window
        kind: Callable[..., Engine] = Gate if settings.measure else Engine
        self._engine = kind(settings, plan, self.statistic, inputs, Table(1))
        self._engine.start(_SLOT, streams_for(settings.seed, settings.statistic, ["all"]))

    @property
    def is_empty(self) -> bool:
        return not self._engine.state.series["weight"][0]

    def faults(self, values: Floats) -> Iterator[Fault]:
        return input_faults(self.settings, self.statistic, values)

    def _sink(self, collect: Collector, level: float | None = None) -> Sink:
        engine, recipes = self._engine, self._recipes
        if level is not None:
            recipes = [replace(each, level=level) for each in recipes]

        def report(windows: Snapshots) -> None:
            found = [estimate(engine, r, windows, at, len(recipes)) for at, r in enumerate(recipes)]
            collect(found[0][0], [intervals for _, intervals in found])

        return report

    def update(self, times: Ints, values: Floats, collect: Collector) -> list[Refusal]:
        slots = np.zeros(len(values), np.int64)
        return self._engine.update(slots, times, values, self._sink(collect))

    def take_counts(self) -> Counts:
        return self._engine.take_counts()

    def report(self, collect: Collector, level: float | None = None) -> None:
        self._engine.snapshot(_SLOT, self._sink(collect, level))

    def finish(self, collect: Collector) -> list[Refusal]:
        self._engine.end_of_input = self._engine.ordering.last_time(_SLOT)
        return self._engine.finish(_SLOT, self._sink(collect))

    def draws(self) -> list[Floats]:
        """The paper's replicates of each statistic on the open window."""
        found: list[Floats] = []

        def collect(window: Snapshots) -> None:
            for recipe in self._recipes:
                found.extend(replicates(recipe.statistic, window.moments, window.chains))

        self._engine.snapshot(_SLOT, collect)
        return found

    def headroom(self) -> tuple[int, int]:
        """How many events can follow, and up to what time, with no window closing."""
        engine = self._engine
        plan, series = engine.plan, engine.state.series[0]
        waiting = int(series["waiting"])
        room = MOST_WAITING - waiting
        if plan.step and plan.timed:
            end = int(engine.pane_starts(engine.state.series["pane"] + 1)[0])
            # A sample bucket can keep a pane open past the watermark, and a straggler then ends it.
            return room, engine.ordering.reaching(end) if series["watermark"] < end else end
        if plan.step:
            held = waiting + int(series["held_time"] != NEVER) + 2 * int(series["due"] != 0)
            room = min(room, plan.step - int(series["total"]) % plan.step - held - 1)
        return room, FOREVER

    def save(self) -> Saved:
        arena, columns = self._engine.state.arena, self._engine.table.columns
        stamps, values = self._engine.ordering.waiting_events(_SLOT)
        return Saved(
            sections={c.name: c.rows.tobytes() for c in columns if c.place != "memory"},
            buffers=[arena.words[e[START] :][: e[SIZE]].tobytes() for e in arena.extents[0, :TREE]],
            waiting=(stamps.tobytes(), values.tobytes()),
        )

    def restore(self, saved: Saved) -> None:
        """Into a fresh series. What a later release adds to a series reads as zeros."""
        engine = self._engine
        columns: dict[str | int, Column] = {column.name: column for column in engine.table.columns}
        columns |= {tag: columns[name] for name, tag in FIXED_TAGS.items() if name in columns}
        for name, data in saved["sections"].items():
            if name not in columns or len(data) > columns[name].rows.nbytes:
                raise StateError(_UNREADABLE)
            row = columns[name].rows.reshape(-1).view(np.uint8)
            row[:] = np.frombuffer(data.ljust(len(row), b"\0"), np.uint8)
        if len(saved["buffers"]) > TREE or any(len(each) % 8 for each in saved["buffers"]):
            raise StateError(_UNREADABLE)
        for kind, data in enumerate(saved["buffers"]):
            fill_whole(engine, _SLOT, kind, Ragged.of([data]))
        stamps = np.frombuffer(saved["waiting"][0], "<i8").reshape(-1, 3)
        values = np.frombuffer(saved["waiting"][1], "<f8").reshape(-1, engine.ordering.width)
        if not len(stamps) == len(values) == engine.state.series["waiting"][0]:
            raise StateError(_UNREADABLE)
        engine.ordering.refill(_SLOT, stamps, values)
