"""From a monitor's window snapshots to its summaries, alerts and gauge readings."""

from collections.abc import Callable

import numpy as np

from streamboot.alerts.judge import Judge
from streamboot.alerts.rules import RULES, baseline_widths
from streamboot.bootstrap.intervals import INTERVAL, Recipe
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.messages import Output
from streamboot.pipeline.summaries import Heading, Source, SummaryColumns
from streamboot.series.engine import Engine
from streamboot.series.estimator import estimate, pane_estimates
from streamboot.series.panes import MARK, Snapshots
from streamboot.series.state import FOREVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.sections import Section


def thresholds_of(settings: MonitorSettings) -> dict[str, float]:
    """The rules that a monitor has."""
    return {rule: at for rule in RULES if (at := getattr(settings.alert, rule)) is not None}


def nullable(values: Floats) -> list[float | None]:
    undefined = ~np.isfinite(values)
    return list(
        (np.where(undefined, np.array(None), values) if undefined.any() else values).tolist()
    )


class Reporter:
    """A sink for snapshots. It adds arrays to the engine's: the `mark` and `interval` that each
    series' gauges show.

    `must_save` is told of the series that have published something that may not be repeated.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        engine: Engine,
        output: Output,
        must_save: Callable[[Ints], None],
        *,
        has_time: bool,
    ) -> None:
        self._name, self._plan, self._arrays = settings.name, engine.plan, engine.arrays
        self._engine, self._output, self._must_save = engine, output, must_save
        self._arrays.add("mark", MARK, section=Section.MARK)
        self._arrays.add("interval", INTERVAL, section=Section.INTERVAL)
        self._arrays.add("cut", np.int64, section=Section.CUT)  # see `moves`
        calibrated = settings.interval == "calibrated"
        self._recipe = Recipe(engine.statistic, calibrated, settings.level, settings.min_n)
        self.judge = Judge(settings, engine, output, must_save)
        self._tumbles = self._plan.step > 0 and self._plan.panes == 1
        self._finals_only = settings.emit_every == "never"
        self._heading, self._offset = Heading(settings, self._plan, has_time, None), 0

    @property
    def judges_open_windows(self) -> bool:
        return self.judge.active and not self._plan.step

    def locate(self, source: Source | None) -> None:
        """Name the last record applied, for the summaries to come."""
        place = (source.topic, source.partition) if source else None
        self._heading = self._heading._replace(place=place)
        self._offset = source.offset if source else 0

    def __call__(self, snapshots: Snapshots) -> None:
        marks, found = estimate(self._engine, self._recipe, snapshots)
        if not len(marks):
            return
        slots, final = marks["slot"], marks["final"] > 0
        self._show(marks, found)
        summaries = self._columns(marks, found, np.full(len(marks), np.nan))
        panes = pane_estimates(self._recipe, snapshots) if self._plan.newest_pane else None
        self.judge(summaries, found["estimate"] if panes is None else panes)
        self._must_save(slots[final])
        if self._finals_only:
            summaries = summaries.select(final)
        if len(summaries.keys):
            self._output.summaries.add(summaries)

    def _show(self, marks: Structs, found: Structs) -> None:
        """A tumbling window's interval starts wide each time, so gauges hold the last whole one."""
        arrays = self._arrays
        if self._tumbles:
            shown = (marks["final"] > 0) | (arrays["mark"]["final"][marks["slot"]] == 0)
            marks, found = marks.compress(shown), found.compress(shown)
        arrays["mark"].put(marks["slot"], marks)
        arrays["interval"].put(marks["slot"], found)

    def _columns(self, marks: Structs, found: Structs, baselines: Floats) -> SummaryColumns:
        keys, offsets = self._arrays["keys"][marks["slot"]], np.full(len(marks), self._offset)
        return SummaryColumns(
            self._heading, keys, marks, found, baselines, offsets, self._partial(marks)
        )

    def _partial(self, marks: Structs) -> Flags:
        """Which windows reach back to before their key came to this partition, or left it."""
        plan, cuts = self._plan, self._arrays["cut"][marks["slot"]]
        partial: Flags = cuts != 0
        if not plan.step or not partial.any():
            return partial
        first_pane = marks["pane"] + 1 - plan.panes
        reaches = self._heading.pane_starts(first_pane) <= cuts if plan.timed else first_pane <= 0
        return np.asarray(partial & (reaches | (cuts == FOREVER)))

    def _shown(self, slots: Ints) -> SummaryColumns:
        """The summaries that some series' gauges show."""
        marks, found = self._arrays["mark"][slots], self._arrays["interval"][slots]
        marks["slot"] = slots
        return self._columns(marks, found, baseline_widths(self._arrays["alert"][slots]))

    def announce(self, slots: Ints) -> None:
        """Tell of the incidents in some series that began in history, and are still going on."""
        self.judge.announce(self._shown(slots))

    def resolve_all(self, slots: Ints) -> None:
        """Resolve the alerts of series that are about to be forgotten."""
        self.judge.expire(self._shown(slots))
