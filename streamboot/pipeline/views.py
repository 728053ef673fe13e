"""What a monitor's keys show, whether they are in memory or not."""

from typing import NamedTuple

import numpy as np

from streamboot.alerts.rules import firing
from streamboot.jit import Flags, Ints, Structs
from streamboot.pipeline.backlog import written_at
from streamboot.state.cache import SeriesCache
from streamboot.state.table import SlotArrays


class View(NamedTuple):
    """A copy of what a monitor's keys show, safe to read on another thread."""

    keys: list[str]
    intervals: Structs  # of INTERVAL
    marks: Structs  # of MARK
    firing: Flags  # key, rule
    stale: Flags
    learnt: Ints  # panes that the change rule holds


def _columns(arrays: SlotArrays | Structs, rows: Ints) -> tuple[Structs, Structs, Flags, Ints]:
    """One at a time, as a copy of all that the rows hold would be twice the size."""
    alerts = arrays["alert"]
    learnt = alerts["learnt"][rows].astype(np.int64)
    return arrays["interval"].take(rows), arrays["mark"].take(rows), firing(alerts)[rows], learnt


def view_of(cache: SeriesCache, arrays: SlotArrays, stale_before: int) -> View:
    cold_keys, cold = cache.cold.all()
    slots, shown = np.flatnonzero(arrays["mark"]["total"]), np.flatnonzero(cold["mark"]["total"])
    keys = cache.keys[slots].tolist() + [cold_keys[row] for row in shown]
    seen_at = written_at(arrays["series"]["seen_at"], arrays["backlog"])[slots]
    stale = np.concatenate([seen_at, cold["seen_at"][shown]]) < stale_before
    columns = zip(_columns(arrays, slots), _columns(cold, shown), strict=True)
    intervals, marks, alerting, learnt = map(np.concatenate, columns)
    marks["slot"] = np.concatenate([slots, np.full(len(shown), arrays.capacity)])
    return View(keys, intervals, marks, alerting, stale, learnt)


def firing_keys(cache: SeriesCache, arrays: SlotArrays) -> list[str]:
    cold_keys, cold = cache.cold.all()
    rows = np.flatnonzero(firing(cold["alert"]).any(axis=1))
    return [*cache.keys[firing(arrays["alert"]).any(axis=1)], *(cold_keys[row] for row in rows)]
