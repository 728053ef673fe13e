"""Noticing a standard deviation of returns that span very different times."""

from itertools import compress, count, islice

import numpy as np

from streamboot.bootstrap.statistics import find_statistic
from streamboot.ingest.batches import Events
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns

_KEYS, _GAPS, _MOST_EVENTS = 16, 100, 100_000
_ODD_SHARE = 1 / 3  # weekends make a fifth of daily gaps odd, and chance two thirds of random ones


class Spacing:
    """It looks at the first gaps of the first few keys, and then costs nothing."""

    def __init__(self, settings: MonitorSettings) -> None:
        of_returns = settings.transform in ("return", "log_return")
        applies = of_returns and find_statistic(settings.statistic).needs_even_steps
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
            if len(times := self._times[names[code]]) > _GAPS:
                continue
            times += (events.times[events.keys.codes == code] // self._bucket).tolist()
            if self._sampled:
                times[:] = sorted(set(times))
            del times[_GAPS + 1 :]
            if len(times) > _GAPS:
                gaps = np.abs(np.diff(times))
                if np.mean(np.abs(gaps - np.median(gaps)) > np.median(gaps) / 2) > _ODD_SHARE:
                    self._events_left = 0
                    return True
        return False
