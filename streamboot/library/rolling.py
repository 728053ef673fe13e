"""From whole series to a table of intervals or alerts, in one call."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamboot.bootstrap.intervals import STATUSES, reasons_of
from streamboot.bootstrap.reasons import REASONS
from streamboot.bootstrap.statistics import Statistic
from streamboot.errors import SettingsError, suggestion
from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Ints, Structs
from streamboot.library.columns import (
    DISORDER,
    check_usable,
    checked_times,
    lots,
    statistic_of,
    warn_of_lost,
)
from streamboot.library.estimates import NUMBERS
from streamboot.library.frames import Key, Source, listed, read
from streamboot.library.monitoring import Results, fit_to_the_end, monitor_of, run
from streamboot.library.times import (
    Duration,
    as_setting,
    is_dated,
    nanoseconds,
    window_and_pace,
    zone_name,
    zone_of,
)
from streamboot.pipeline.advice.hints import missing_reference
from streamboot.series import Calendar, input_faults, traits_of, variant
from streamboot.settings import zones
from streamboot.settings.fields import build
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.series import SeriesSettings
from streamboot.settings.units import SECOND

Statistics = str | Statistic | Sequence[str | Statistic]

_ROW = 1000  # With no use for times, an event has its row's number as one, in microseconds.
_ALERT_WORDS = ("rule", "state", "cause", "direction", "name", "severity", "text")


def rolling_intervals(
    values: ArrayLike,
    window: Duration | int,
    statistic: Statistics = "mean",
    *,
    step: Duration | int | None = None,
    weight: ArrayLike | None = None,
    other: ArrayLike | None = None,
    time: Any = None,
    value: Key = None,
    key: Key = None,
    against: Any = None,
    **settings: Any,
) -> Any:
    """The interval on the last `window` of a series, at every `step`.

    Both are a number of values or a duration. `window` may also be a monitor's, such as `all` or
    `decay:10m`. Times come from `time`, or else from a Series' index. NaN is skipped, and
    `settings` are those of `OnlineBootstrap`. A Series gives a DataFrame whose index is each
    window's end; anything else gives a dict of arrays, with the ends under "end".

    With a pandas or Polars frame, `value`, `key`, `time`, `weight` and `other` name its columns.
    Each key is a series of its own, as is each column of a wide frame, and `against` names the one
    that is the others' `other`. The result is one frame of the same kind. With a list of
    statistics, it has rows for each.

    >>> table = rolling_intervals(np.arange(300) % 7, 100, step=50)
    >>> table["end"].tolist(), table["n"].tolist()
    ([49, 99, 149, 199, 249, 299], [50, 100, 100, 100, 100, 100])
    """
    named = {"weight": weight, "other": other, "time": time, "value": value, "key": key}
    roll = _Roll(values, window, statistic, step=step, against=against, **named, **settings)
    for monitor, results in roll.runs(()):
        fit_to_the_end(monitor, roll.names, roll.events(monitor), results)
        marks, found = results.marks, results.intervals
        columns = {name: found[name] for name in (*NUMBERS, "n", "status")}
        columns["reason"] = reasons_of(found)
        roll.add(monitor, marks["slot"], Calendar.of(monitor).ends(marks), columns)
    return roll.table(status=STATUSES, reason=REASONS)


def rolling_alerts(
    values: ArrayLike,
    window: Duration | int,
    statistic: Statistics = "mean",
    *,
    alert: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    **arguments: Any,
) -> Any:
    """The alerts that a monitor would give on these values: a row for each firing and resolving.

    `alert` is a monitor's table of rules, or a list of them. The other arguments and the kind of
    result are those of `rolling_intervals`.

    >>> values = np.arange(600) % 7 + 10 * (np.arange(600) // 200 == 1)
    >>> table = rolling_alerts(values, "tumbling:100", alert={"above": 8})
    >>> table["end"].tolist(), table["state"].tolist()
    ([299, 499], ['firing', 'resolved'])
    """
    if not (tables := listed(alert)) or not all(isinstance(t, Mapping) and t for t in tables):
        raise SettingsError("alert: give a table of rules, such as {'above': 100, 'for': '5m'}")
    tables = [{name: as_setting(name, each) for name, each in table.items()} for table in tables]
    roll = _Roll(values, window, statistic, **arguments)
    for monitor, results in roll.runs(tables):
        codes = {name: code for code, name in enumerate(roll.names)}
        alerts = sorted(results.alerts, key=lambda each: codes[each.key])
        for each in alerts:
            each.text = each.text.replace(monitor.statistic, monitor.name)
        columns = {n: np.array([getattr(a, n) for a in alerts], object) for n in _ALERT_WORDS}
        for name in ("value", "threshold"):
            columns[name] = np.array([getattr(each, name) for each in alerts], float)
        for name in ("estimate", "lower", "upper"):
            columns[name] = np.array([getattr(each.summary, name) for each in alerts], float)
        ends = np.array([str(each.time).removesuffix("Z") for each in alerts], "M8[ns]")
        series = np.array([codes[each.key] for each in alerts], np.int64)
        roll.add(monitor, series, ends.view(np.int64), columns)
    return roll.table()


class _Roll:
    """A call's arguments as a monitor for each statistic, and their results as one table."""

    def __init__(
        self,
        values: ArrayLike,
        window: Duration | int,
        statistic: Statistics,
        *,
        step: Duration | int | None = None,
        value: Key = None,
        key: Key = None,
        against: Any = None,
        skip_nan: bool = True,
        **settings: Any,
    ) -> None:
        self._statistics = [(each, statistic_of(each)) for each in listed(statistic)]
        if not self._statistics:
            raise SettingsError("statistic: name at least one")
        self._is_listed, self._skip_nan = isinstance(statistic, list | tuple), skip_nan
        columns = {name: settings.pop(name, None) for name in ("time", "weight", "other")}
        counts = all(found.counts for _, found in self._statistics)
        self._source = source = read(values, value, key, columns, counts=counts)
        self.names, self._timed = source.names(), columns["time"] is not None
        text, self._pace = window_and_pace(
            window, step, int(np.bincount(source.codes, None, 1).max())
        )
        given = {name: as_setting(name, each) for name, each in settings.items()}
        self._given = {"time_zone": zone_name(zone_of(source.dates))} | given
        shared = build(SeriesSettings, self._given)  # refuses those of monitors alone
        # The rows of all statistics have one kind of label.
        forms = [variant(each, shared, weighted=False) for _, each in self._statistics]
        self._timed |= any(each.per_time or each.holds for each in forms)
        self._given |= {"window": text, "value": "values"}
        self._seconds = {name: name for name in source.seconds}
        if not isinstance(against, Hashable):
            raise SettingsError("against: name a key or a column; give values as other=")
        if against is not None:
            if len(source.values) and str(against) not in self.names:
                hint = suggestion(str(against), self.names) if source.labels else "it needs a frame"
                raise SettingsError(f"against: there is no series {against!r}; {hint}")
            self._seconds["against"] = str(against)
        self._order = _oldest_first(source)
        self._parts: list[dict[str, Any]] = []

    def _inputs(self, statistic: Statistic) -> dict[str, str]:
        """Its second input. One that no statistic takes is left in, for the monitor to refuse."""

        def takes(each: Statistic, name: str) -> bool:
            return name.replace("against", "other") in (each.weighted or each).inputs

        return {
            name: setting
            for name, setting in self._seconds.items()
            if takes(statistic, name) or not any(takes(s, name) for _, s in self._statistics)
        }

    def runs(self, rules: Sequence[Any]) -> Iterator[tuple[MonitorSettings, Results]]:
        for given, statistic in self._statistics:
            settings = self._given | self._inputs(statistic) | {"name": statistic.name}
            if not _has_per(statistic) and any(_has_per(each) for _, each in self._statistics):
                settings.pop("per", None)
            with monitor_of(given, settings | ({"alert": rules} if rules else {})) as monitor:
                needs = [
                    traits_of(monitor).needs_time,
                    self._pace.timed,
                    "against" in self._seconds,
                ]
                needs += [each.needs_time for each in monitor.alerts]
                if (any(needs) or self._timed) and self._source.dates is None:
                    raise SettingsError(
                        "this needs the argument time, or a Series with dates for an index"
                    )
                self._timed |= any(needs) or bool(rules and self._source.dates is not None)
                results = run(monitor, self.names, self.events(monitor), self._pace)
                if results.tally.lacks_reference:
                    raise ValueError(missing_reference(monitor))
                if results.tally.out_of_order:
                    warnings.warn(DISORDER, stacklevel=3)
                lost = results.tally.rejected
                warn_of_lost({why: n for why, n in lost.items() if why != "non_finite"}, 3)
                yield monitor, results

    def events(self, monitor: MonitorSettings) -> Iterator[Events]:
        """Some at a time, with the codes of `names`."""
        source, order, (count, width) = self._source, self._order, self._source.values.shape
        seconds = [column for name, column in source.seconds.items() if getattr(monitor, name)]
        statistic = traits_of(monitor).statistic
        if self._timed:
            dates = checked_times(source.dates, count, monitor.time_zone, None)
            if monitor.against is not None:  # the reference must keep pace with the others
                rows = _rows_at(order, np.arange(count))
                order = rows[np.argsort(dates[rows], kind="stable")]
        for lot in lots(count, width):
            rows = _rows_at(order, places := np.arange(lot.start, lot.stop))
            times = dates[rows] if self._timed else places * _ROW
            codes = source.codes[rows][:, None] * width + np.arange(width)
            firsts, rows = source.values.take(rows, 0).ravel(), rows.repeat(width)
            values = np.column_stack([firsts, *(column[rows] for column in seconds)])
            kept = np.asarray(~(np.isnan(values).any(axis=1) & self._skip_nan))
            check_usable(input_faults(monitor, statistic, values), kept, rows)
            taken = slice(None) if kept.all() else kept
            keys, times = Keys(self.names, codes.ravel()[taken]), times.repeat(width)[taken]
            yield Events(keys, times, values[taken], np.zeros(len(times), np.int64))

    def add(
        self, monitor: MonitorSettings, series: Ints, ends: Ints, columns: dict[str, Any]
    ) -> None:
        if self._is_listed:
            columns = {"statistic": np.full(len(ends), monitor.name), **columns}
        if self._timed:
            labels = _like(self._source.dates, ends, monitor.time_zone)
        else:
            labels = _rows_at(self._order, ends // _ROW)
        self._parts.append({"series": series, "end": labels, **columns})

    def table(self, **words: Sequence[str | None]) -> Any:
        columns = {n: np.concatenate([part[n] for part in self._parts]) for n in self._parts[0]}
        series, ends = columns.pop("series"), columns.pop("end")
        return self._source.table(series, ends, columns, words, timed=self._timed)


def _has_per(statistic: Statistic) -> bool:
    return (statistic.annualised or statistic).per_time


def _oldest_first(source: Source) -> Ints | None:
    """The rows, with a key's reversed if its times fall over three times as often as they rise.

    None leaves them as they are.
    """
    if np.shape(source.dates) != source.codes.shape:
        return None
    try:
        times = nanoseconds(source.dates, None)
    except ValueError:  # times that cannot be read are refused later, if they are needed
        return None
    if not (times[1:] < times[:-1]).any():
        return None
    rows, by_key = np.arange(len(times)), np.argsort(source.codes, kind="stable")
    codes, steps = source.codes[by_key], np.sign(np.diff(times[by_key]))
    votes = np.array([0, -3, 1])[steps] * (codes[1:] == codes[:-1])
    turned, sizes = (np.bincount(codes[1:], votes, codes[-1] + 1) > 0)[codes], np.bincount(codes)
    mirrored = (2 * sizes.cumsum() - sizes - 1)[codes] - rows
    rows[by_key[turned]] = by_key[mirrored[turned]]
    return rows


def _rows_at(order: Ints | None, places: Ints) -> Ints:
    return places if order is None else order[places]


def _like(given: Any, times: Ints, time_zone: str | None) -> Structs:
    """Nanoseconds as the kind of time that was given. Those with a zone stay in UTC."""
    if not is_dated(given):
        return times.view("m8[ns]") if np.asarray(given).dtype.kind == "m" else times / SECOND
    aware = zone_of(given) or any(getattr(t, "tzinfo", None) for t in np.ravel(given)[:1])
    if time_zone and not aware:
        times = zones.zone(time_zone).walls(times)
    return times.view("M8[ns]")
