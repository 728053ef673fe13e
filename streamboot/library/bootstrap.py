"""`OnlineBootstrap`: a monitor for one series."""

import warnings
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamboot.bootstrap.statistics import STATISTICS, Statistic, mean_of_component
from streamboot.errors import SettingsError, StateError
from streamboot.jit import Floats, Ints
from streamboot.library.buffer import SCALARS, Buffer
from streamboot.library.columns import (
    DISORDER,
    as_rows,
    check_indexes,
    check_usable,
    checked_times,
    checked_values,
    statistic_of,
)
from streamboot.library.estimates import Estimate, estimates_of
from streamboot.library.times import Duration, WindowLike, as_setting
from streamboot.series import Calendar, Collector, LoneSeries, Refusal, variant
from streamboot.settings.fields import build
from streamboot.settings.paper import PAPER_BETA
from streamboot.settings.series import SeriesSettings, Transform, check_level
from streamboot.state.sections import FORMAT_VERSION


class OnlineBootstrap:
    """Confidence intervals for a dependent series, in constant memory.

    This is the bootstrap of Palm and Nagler, "An Online Bootstrap for Time Series". With
    `interval="percentile"` it gives their interval; the default is calibrated for short or
    persistent windows. The arguments are those of a monitor, `statistic` may also be a `Statistic`
    of your own, and durations may be `timedelta`. With `skip_nan`, an event with a NaN is counted
    in `rejected` and is no error. It can be pickled and copied.

    >>> boot = OnlineBootstrap()
    >>> _ = boot.update(np.random.default_rng(1).normal(5.0, size=1000))
    >>> summary = boot.summary(level=0.9)
    >>> summary.n, summary.status, summary.lower < 4.95 < summary.upper
    (1000, 'ok', True)
    """

    # So that `__dict__` holds only what a subclass or a user adds, which a copy keeps as it is.
    __slots__ = (
        *("__dict__", "__weakref__", "_base", "_buffer", "_dimension", "_series", "_given"),
        *("_calendar", "_rejected", "_skip_nan", "_started", "_statistic", "settings"),
    )

    def __init__(
        self,
        statistic: str | Statistic = "mean",
        replicates: int | Literal["exact"] = 250,
        interval: Literal["calibrated", "percentile", "sequential"] = "calibrated",
        seed: int = 0,
        *,
        window: WindowLike = "all",
        transform: Transform = "none",
        sample: Duration | None = None,
        grace: Duration = "auto",
        level: float = 0.95,
        beta: float = PAPER_BETA,
        min_n: int = 30,
        time_zone: str | None = None,
        per: Duration = "1s",
        max_gap: Duration | None = None,
        skip_nan: bool = False,
        aggregate: Literal["last", "sum", "mean"] = "last",
        despike: float | None = None,
        counter_bits: int | None = None,
    ) -> None:
        arguments = dict(locals())
        self._given, self._base, self._skip_nan = statistic, statistic_of(statistic), bool(skip_nan)
        given = {k: as_setting(k, arguments[k]) for k in SeriesSettings.__struct_fields__}
        self.settings = build(SeriesSettings, given | {"statistic": self._base.name})
        self._rejected: dict[str, int] = {}
        self._started = False
        self._start(None)

    def _start(self, dimension: int | None, *, weighted: bool = False) -> None:
        settings, self._dimension = self.settings, dimension
        self._statistic = variant(self._base, settings, weighted=weighted)
        statistics = [self._statistic]
        if dimension is not None:
            statistics = [mean_of_component(i, dimension) for i in range(dimension)]
        self._series = LoneSeries(settings, statistics, dimension or len(self._statistic.inputs))
        self._calendar = Calendar.of(settings)
        self._buffer = Buffer(self._series, vector=dimension is not None)

    def update(
        self,
        values: ArrayLike | None = None,
        *,
        weight: ArrayLike | None = None,
        other: ArrayLike | None = None,
        time: Any = None,
    ) -> list[Estimate]:
        """Add a number or an array, and return the windows that this closes.

        The mean also takes a matrix, with one vector in each row. `time` is seconds since the
        epoch, `datetime`, `datetime64` or pandas' times. If any value is unusable, this raises
        ValueError and adds none of them. A rate with no values counts events.
        """
        if values is None:
            if not self._statistic.counts or self.settings.transform != "none":
                raise SettingsError(f"this {self.settings.statistic} needs values")
            values = np.ones(shape) if (shape := np.shape(time)) else 1.0
        if type(values) in SCALARS:
            buffer = self._buffer
            if buffer.add(float(values), weight, other, time):  # type: ignore[arg-type]
                return [] if buffer.room >= 0 else self._catch_up()
        if not (weight is other is time is None):
            check_indexes(values=values, weight=weight, other=other, time=time)
        columns = self._columns(values, {"weight": weight, "other": other})
        times = checked_times(time, len(columns), self.settings.time_zone, self._series.needs_time)
        skipped = np.isnan(columns).any(axis=1) if self._skip_nan else np.False_
        check_usable(self._series.faults(columns), ~skipped)
        self._catch_up()
        if self._skip_nan and skipped.any():
            self._count([Refusal(np.flatnonzero(skipped), "non_finite", "")])
            columns, times = columns[~skipped], times[~skipped]
        self._buffer.room = 0
        return self._apply(columns, times)

    def _apply(self, columns: Floats, times: Ints) -> list[Estimate]:
        self._started |= len(columns) > 0
        closed: list[Estimate] = []
        self._count(self._series.update(times, columns, self._collector(closed)))
        if self._series.take_counts().out_of_order:
            warnings.warn(DISORDER, stacklevel=3)
        return closed

    def _catch_up(self) -> list[Estimate]:
        """Apply the buffer. Only a value that has just come can close a window."""
        if not self._buffer.values:
            return []
        closed = self._apply(*self._buffer.take())
        self._buffer.look_ahead()
        return closed

    @property
    def rejected(self) -> dict[str, int]:
        """Events that came too late, or that the transform or features spoilt, by reason."""
        self._catch_up()
        return self._rejected

    def summary(self, level: float | None = None) -> Estimate:
        """The open window. Events that `grace` or `sample` still hold are not yet in it."""
        if level is not None:
            check_level(level)
        self._catch_up()
        if self._series.is_empty:
            level = level or self.settings.level
            return Estimate(None, None, None, None, None, 0, "warming_up", level, reason="few")
        found: list[Estimate] = []
        self._series.report(self._collector(found, level), level)
        return found[0]

    def flush(self) -> list[Estimate]:
        """End the series, return its remaining windows, and start afresh."""
        closed = self._catch_up()
        if self._started:
            self._count(self._series.finish(self._collector(closed)))
        self._started = False
        self._start(None)
        return closed

    def draws(self) -> Floats:
        """The paper's replicates of the statistic on the open window: one, or one row, a chain."""
        if self._statistic.quantile:
            raise ValueError("a quantile has no draws: its interval needs no chains")
        self._catch_up()
        if self.settings.replicates == "exact" or self._series.is_empty:
            raise ValueError("draws need a value in the window, and chains instead of 'exact'")
        found = self._series.draws()
        return found[0] if self._dimension is None else np.column_stack(found)

    def __repr__(self) -> str:
        usual = msgspec.structs.asdict(SeriesSettings(interval="calibrated")) | {"skip_nan": False}
        chosen = [f", {k}={v!r}" for k, v in self._arguments().items() if v != usual[k]]
        title = f"{type(self).__name__}({self.settings.statistic!r}{''.join(chosen)})"
        return f"<{title}: {OnlineBootstrap.summary(self).brief()}>"

    def _arguments(self) -> dict[str, Any]:
        """All but the statistic."""
        arguments = msgspec.structs.asdict(self.settings) | {"skip_nan": self._skip_nan}
        return {name: value for name, value in arguments.items() if name != "statistic"}

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, so that later releases can open it whatever becomes of their classes."""
        self._catch_up()
        statistic: Any = self._given
        if isinstance(statistic, Statistic):
            name = statistic.name if STATISTICS.get(statistic.name) is statistic else None
            statistic = statistic.arguments() or name or statistic
        return {
            "version": FORMAT_VERSION,
            "statistic": statistic,
            "arguments": self._arguments(),
            "dimension": self._dimension,
            "weighted": "weight" in self._statistic.inputs,
            "started": self._started,
            "rejected": self._rejected,
            "series": self._series.save(),
            "attributes": self.__dict__,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.get("version")) is None or version > FORMAT_VERSION:
            found = "no format version" if version is None else f"format version {version}"
            raise StateError(
                f"this saved OnlineBootstrap has {found}, and this streamboot reads up to version "
                f"{FORMAT_VERSION}; open it with the release that saved it"
            )
        given = state["statistic"]
        statistic = Statistic.of(**given) if isinstance(given, dict) else given
        OnlineBootstrap.__init__(self, statistic, **state["arguments"])
        self._start(state["dimension"], weighted=state.get("weighted", False))
        self._series.restore(state["series"])
        self._started, self._rejected = state["started"], dict(state["rejected"])
        self.__dict__.update(state["attributes"])

    def _columns(self, values: ArrayLike, seconds: dict[str, ArrayLike | None]) -> Floats:
        if self._base.weighted and not self._started:
            self._catch_up()
            if not self._started:
                self._start(None, weighted=seconds["weight"] is not None)
        array = checked_values(self._statistic, values, seconds)
        dimension = array.shape[1] if array.ndim == 2 else None
        if dimension != self._dimension:
            if self._started:
                expected = "numbers" if self._dimension is None else f"rows of {self._dimension}"
                raise ValueError(
                    f"this series holds {expected}, not an array of shape {array.shape}"
                )
            self._start(dimension)
        return as_rows(self._statistic, array, seconds).copy()  # the steps may write to it

    def _count(self, refusals: list[Refusal]) -> None:
        for rows, reason, _ in refusals:
            self._rejected[reason] = self._rejected.get(reason, 0) + len(rows)

    def _collector(self, into: list[Estimate], level: float | None = None) -> Collector:
        calendar, vector = self._calendar, self._dimension is not None
        shown = level or self.settings.level
        return lambda marks, found: into.extend(
            estimates_of(calendar, marks, found, shown, vector=vector)
        )
