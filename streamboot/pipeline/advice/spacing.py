"""Noticing returns whose spacing does not suit the settings."""

from itertools import compress, count, islice

import numpy as np

from streamboot.bootstrap.statistics import find_statistic
from streamboot.ingest.batches import Events
from streamboot.jit import Ints
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns

_KEYS, _MOST_EVENTS = 16, 100_000
_DAY = 86_400 * SECOND
_ODD_SHARE = 1 / 3  # weekends make a fifth of daily gaps odd, and chance two thirds of random ones


def _are_uneven(gaps: Ints) -> bool:
    return bool(np.mean(np.abs(gaps - np.median(gaps)) > np.median(gaps) / 2) > _ODD_SHARE)


def _skip_weekends(gaps: Ints) -> bool:
    days = np.rint(gaps / _DAY)
    return bool(np.median(days) == 1 and np.mean(days > 1) > 1 / 10)


def uneven_hint(settings: MonitorSettings) -> str:
    if settings.statistic != "stddev":
        return (
            f"monitor {settings.name}: its values are daily and skip weekends, but `per` counts "
            f"calendar time, so {settings.per} is less than a year; for a year set per = '365d'"
        )
    return (
        f"monitor {settings.name}: its returns span very different times, so their stddev grows as "
        "a key trades less often; statistic = 'volatility' gives it for a unit of time, and "
        "'robust_volatility' does so for trades"
    )


class Spacing:
    """It looks at the first gaps of the first few keys, and then costs nothing."""

    def __init__(self, settings: MonitorSettings) -> None:
        statistic = find_statistic(settings.statistic)
        if 60 * _DAY < duration_ns(settings.per) < 300 * _DAY:  # a year of trading hours or days
            applies, self._gaps, self._misfit = True, 20, _skip_weekends
        else:
            applies = settings.transform in ("return", "log_return") and statistic.needs_even_steps
            self._gaps, self._misfit = 100, _are_uneven
        self._events_left = _MOST_EVENTS if applies else 0
        self._bucket = duration_ns(settings.sample or "1ns")
        self._sampled = settings.sample is not None
        self._times: dict[str, list[int]] = {}

    def finds_uneven(self, events: Events) -> bool:
        """True at most once."""
        if self._events_left <= 0:
            return False
        self._events_left -= len(events.times)
        names = events.keys.names
        newcomers = (key for key in names if key not in self._times)
        self._times |= {key: [] for key in islice(newcomers, _KEYS - len(self._times))}
        for code in compress(count(), map(self._times.__contains__, names)):
            if len(times := self._times[names[code]]) > self._gaps:
                continue
            times += (events.times[events.keys.codes == code] // self._bucket).tolist()
            if self._sampled:
                times[:] = sorted(set(times))
            del times[self._gaps + 1 :]
            if len(times) > self._gaps and self._misfit(np.abs(np.diff(times)) * self._bucket):
                self._events_left = 0
                return True
        return False
