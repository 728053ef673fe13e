"""Which way time runs among events, and arrays that list their newest event first."""

from typing import NamedTuple

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Ints


class Steps(NamedTuple):
    """How often time moves each way from one event of a series to the next."""

    rises: int
    falls: int

    @classmethod
    def of(cls, series: Ints, times: Ints) -> "Steps":
        order = np.argsort(series, kind="stable")
        within, times = np.diff(series[order]) == 0, times[order]
        rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
        return cls(int((rises & within).sum()), int((falls & within).sum()))

    @property
    def newest_first(self) -> bool:
        return self.falls > 3 * self.rises


def arrays_oldest_first(events: Events) -> Events:
    """Sorts the events of each record in which a series' times mostly fall.

    Equal times in such an array are taken to be newest first too, and so are turned round.
    """
    rows, times = events.rows, events.times
    shared = rows[1:] == rows[:-1]
    if not shared.any() or not (shared & (times[1:] < times[:-1])).any():
        return events
    series = np.unique(rows * len(events.keys.names) + events.keys.codes, return_inverse=True)[1]
    order = np.argsort(series, kind="stable")
    later, earlier = times[order[1:]], times[order[:-1]]
    signs = ((later > earlier).astype(np.int64) - (later < earlier)) * (np.diff(series[order]) == 0)
    votes = np.bincount(series[order[1:]], signs, series.max() + 1)[series]
    turned = np.isin(rows, rows[votes < 0])
    places = np.arange(len(rows))
    ties = np.where(turned & (votes <= 0), -places, places)
    order = np.lexsort((ties, np.where(turned, times, 0), rows))
    return Events(events.keys.select(order), times[order], events.values[order], rows[order])
