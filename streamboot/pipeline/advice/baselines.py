"""Noticing a cohort that has nothing to be compared with."""

from collections.abc import Iterator

import numpy as np

from streamboot.jit import Structs
from streamboot.pipeline.summaries import Summaries
from streamboot.settings.monitor import MonitorSettings


def lacking_baseline(settings: MonitorSettings, found: Structs) -> int | None:
    """The first of some results that has enough values of its cohort, and none of the baseline."""
    if not settings.measure:
        return None
    rows = np.flatnonzero((found["baseline_n"] == 0) & (found["cohort_n"] >= settings.min_n))
    return int(rows[0]) if len(rows) else None


def why_no_baseline(settings: MonitorSettings) -> str:
    by, baseline = settings.compare.by, settings.compare.baseline
    if baseline is None:
        return f"no baseline has appeared, as its key has had no other {by} in the window"
    return (
        f"the baseline {baseline!r} has not appeared as the {by} of its key's events in the "
        "window; check compare.baseline, and that the cohorts' events come mixed, in time order"
    )


def baseline_hints(summaries: Summaries) -> Iterator[tuple[str, str]]:
    """Each with its monitor's name."""
    for columns in summaries.columns():
        settings = columns.heading.settings
        if (row := lacking_baseline(settings, columns.intervals)) is not None:
            name, why = settings.name, why_no_baseline(settings)
            yield name, f"monitor {name}: it cannot compare {columns.keys[row]!r}: {why}"
