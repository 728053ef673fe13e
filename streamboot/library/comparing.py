"""From values and their cohorts to comparisons, in one call."""

import itertools
import math
import warnings
from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamboot.bootstrap.statistics import Statistic
from streamboot.bootstrap.verdicts import OUTCOME_WORDS, outcomes_of
from streamboot.errors import SettingsError, suggestion
from streamboot.jit import Structs
from streamboot.library.columns import (
    as_rows,
    check_indexes,
    check_usable,
    checked_times,
    checked_values,
    lots,
    statistic_of,
    warn_of_lost,
)
from streamboot.library.estimates import Estimate, estimates_of
from streamboot.library.times import as_setting
from streamboot.series import (
    COHORT,
    Calendar,
    LoneSeries,
    Refusal,
    check_comparable,
    copies_of,
    variant,
)
from streamboot.settings.compare import MOST_COHORTS, cohort_name
from streamboot.settings.fields import build
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.series import SeriesSettings

_NO_PAUSE = "3650d"


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison(Estimate):
    """One window of a cohort against its baseline. The numbers of `Estimate` are the measure's."""

    cohort: str
    cohort_estimate: float | None
    cohort_n: int
    baseline_estimate: float | None
    baseline_n: int
    verdict: str
    finding: str | None = None
    stretch_estimate: float | None = None

    def brief(self) -> str:
        return f"{self.cohort}: {Estimate.brief(self)}, {self.verdict}"


def _cohorts(by: ArrayLike, count: int) -> tuple[list[str], NDArray[np.int32]]:
    """Their names, and each value's place among them, which is −1 for a missing one."""
    labels = by if isinstance(by, np.ndarray) else np.asarray(by, object)
    if labels.shape != (count,):
        raise ValueError(f"by must have a cohort for each of {count} values, not {labels.shape}")
    numbers, names = defaultdict[Any, int](itertools.count().__next__), dict[str, int]()
    each = itertools.chain.from_iterable(labels[lot].tolist() for lot in lots(count))
    codes = np.fromiter(map(numbers.__getitem__, each), np.int32, count)
    places = [
        names.setdefault(cohort_name(label), len(names))
        if isinstance(label, str) or str(label) not in ("None", "nan", "<NA>", "NaT")
        else -1
        for label in numbers
    ]
    return list(names), np.array(places, np.int32)[codes]


def _plain(name: str, number: Any) -> Any:
    if name in OUTCOME_WORDS:
        return OUTCOME_WORDS[name][number]
    return number if math.isfinite(number) else None


class _Cohort:
    """One comparison, and the windows that it has given."""

    def __init__(self, name: str, settings: MonitorSettings, statistic: Statistic) -> None:
        self.name, self._settings = name, settings
        self.series = LoneSeries(settings, [statistic], len(statistic.inputs))
        self.windows: list[Comparison] = []
        self.has_baseline = False

    def collect(self, marks: Structs, rows: list[Structs]) -> None:
        settings, calendar = self._settings, Calendar.of(self._settings)
        marks, found = (each[rows[0]["cohort_n"] > 0] for each in (marks, rows[0]))
        estimates = estimates_of(calendar, marks, [found], settings.level, vector=False)
        outcomes = outcomes_of(found, settings.compare)
        for row, estimate in enumerate(estimates):
            fields = {name: _plain(name, column[row].item()) for name, column in outcomes.items()}
            self.windows.append(Comparison(**asdict(estimate), **fields, cohort=self.name))


def compare(
    values: ArrayLike,
    by: ArrayLike,
    statistic: str | Statistic = "mean",
    *,
    baseline: Any = None,
    measure: Literal["ratio", "difference"] = "ratio",
    margin: float = 0.0,
    worse: Literal["higher", "lower"] = "higher",
    warm_up: Any = None,
    bake: Any = "0",
    weight: ArrayLike | None = None,
    other: ArrayLike | None = None,
    time: Any = None,
    **settings: Any,
) -> list[Comparison]:
    """Each cohort against `baseline`, or else against all the others: one result for each window.

    `by` names each value's cohort. Give the values of all cohorts together, in the order in which
    they arose: a comparison begins with its cohort's first value. NaN is skipped, and `settings`
    are those of `OnlineBootstrap`. Unlike a monitor, this looks once at all that it is given: by
    default it is not sequential and needs no `bake`, and a pause does not begin it afresh.

    >>> random = np.random.default_rng(0)
    >>> release = random.choice(["stable", "canary"], 5000, p=[0.9, 0.1])
    >>> latency = random.lognormal(4.0, 0.5, 5000) * np.where(release == "canary", 1.25, 1.0)
    >>> (canary,) = compare(latency, release, baseline="stable", margin=0.1)
    >>> canary.cohort, canary.lower < 1.25 < canary.upper, canary.verdict
    ('canary', True, 'fail')
    """
    base = statistic_of(statistic)
    given = {name: as_setting(name, value) for name, value in settings.items()}
    build(SeriesSettings, given)  # refuses those that only a monitor has
    table: dict[str, Any] = {
        "by": "by",
        "measure": measure,
        "margin": float(margin),
        "worse": worse,
        "warm_up": as_setting("warm_up", warm_up),
        "bake": as_setting("bake", bake),
    }
    table["baseline"] = name = None if baseline is None else cohort_name(baseline)
    given |= {"statistic": base.name, "value": "values", "compare": table}
    given.setdefault("interval", "calibrated")
    given.setdefault("grace", "0s" if time is None else "auto")  # with no times, none is late
    monitor, seconds = build(MonitorSettings, given), {"weight": weight, "other": other}
    statistic = variant(base, monitor, weighted=weight is not None)
    check_comparable(monitor, statistic)
    patience, monitor = monitor.patience, msgspec.structs.replace(monitor, stale_after=_NO_PAUSE)
    series = LoneSeries(monitor, [statistic], len(statistic.inputs))
    check_indexes(values=values, by=by, time=time, **seconds)
    if (array := checked_values(statistic, values, seconds)).ndim != 1:
        raise ValueError(f"values must be one column, not of shape {array.shape}")
    columns, (names, codes) = as_rows(statistic, array, seconds), _cohorts(by, len(array))
    times = checked_times(time, len(array), monitor.time_zone, series.needs_time)
    kept = ~np.isnan(columns).any(axis=1) & (codes >= 0)
    check_usable(series.faults(columns), kept)
    if not kept.any():
        return []
    if name is not None and name not in names:
        raise SettingsError(f"baseline: there is no cohort {name!r}; {suggestion(name, names)}")
    baselines = None if name is None else np.array(names, object) == name
    roster, cohorts, refusals = np.zeros(len(names), COHORT), dict[int, _Cohort](), list[Refusal]()
    for lot in lots(len(kept)):
        rows = lot.start + np.flatnonzero(kept[lot])
        copies, crowded = copies_of(
            roster, baselines, patience, codes[rows].astype(int), times[rows]
        )
        if len(crowded):
            raise ValueError(f"by has more than {MOST_COHORTS} cohorts at a time, the most")
        for code in np.flatnonzero(np.bincount(copies.cohorts)).tolist():
            if code not in cohorts:
                cohorts[code] = _Cohort(names[code], monitor, statistic)
            cohort, taken = cohorts[code], copies.cohorts == code
            own = copies._replace(rows=rows[copies.rows[taken]], own=copies.own[taken])
            sided = own.values(columns, columns.shape[1])
            refusals += cohort.series.update(times[own.rows], sided, cohort.collect)
            cohort.has_baseline |= not own.own.all()
    found, lost = list[Comparison](), Counter[str]()
    for _, cohort in sorted(cohorts.items()):
        refusals += cohort.series.finish(cohort.collect)
        found += cohort.windows
        if not cohort.has_baseline:
            text = f"no baseline value follows the first of {cohort.name!r}"
            warnings.warn(f"{text}; are they in time order?", stacklevel=2)
    for refusal in refusals:
        lost[refusal.reason] += len(refusal.rows)
    warn_of_lost(lost, 2)
    return found
