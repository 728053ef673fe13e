"""Silence counts towards the rate of events, though no value marks it.

The bootstrap sees each value with the gap before it, which gives the relative error of their
ratio. The estimate is their sum over all the time that the window has watched, its *exposure*, so
the interval is scaled to match.
"""

import math

import numpy as np

from streamboot.bootstrap.intervals import DEGENERATE
from streamboot.bootstrap.moments import COUNT
from streamboot.jit import Floats, Ints, Structs
from streamboot.series.engine import Engine, Sink
from streamboot.series.panes import Snapshots

_SCALED = ("lower", "upper", "std_error", "own_width")


def after_silence(sink: Sink, slots: Ints, silences: Ints) -> Sink:
    """A sink for the open windows of ascending `slots`, as they stand so many nanoseconds on."""

    def later(windows: Snapshots) -> None:
        windows.marks["time"] += silences[np.searchsorted(slots, windows.marks["slot"])]
        sink(windows)

    return later


def totals_of(moments: Floats) -> tuple[Floats, Floats]:
    """Of a rate's values, and of the gaps before them."""
    count, value, gap, weight, value_offsets, gap_offsets = moments[:, :6].T
    return np.where(count > 0, value * weight + value_offsets, 0.0), gap * weight + gap_offsets


def exposures_of(engine: Engine, marks: Structs, gaps: Floats, panes: int) -> Floats:
    """Of so many newest panes, in units of `per`, and weighted as the values are."""
    plan, series = engine.plan, engine.state.series.take(marks["slot"])
    if plan.timed and plan.step:
        start, end = (engine.pane_starts(marks["pane"] + 1 - back) for back in (panes, 0))
        end = np.where(marks["final"] > 0, np.minimum(end, engine.end_of_input), marks["time"])
        watched = np.maximum(end - np.maximum(start, series["first_time"]), 0)
        # Events that are stamped after the input's end lie in time that nothing has watched.
        return np.where(marks["time"] > engine.end_of_input, 0.0, watched / plan.per)
    silence = np.maximum(marks["time"] - series["time"], 0).astype(np.float64)
    if plan.half_life:
        age = (series["time" if plan.timed else "total"] - series["origin"]) / plan.half_life
        if plan.timed:  # the integral of a weight that goes on growing
            lifetime = plan.half_life / math.log(2)
            silence = lifetime * np.expm1(np.minimum(silence / lifetime, 200.0))
        silence *= 2.0**age
    return np.asarray(gaps + silence / plan.per)


def count_silence(engine: Engine, windows: Snapshots, found: Structs) -> None:
    """Correct the windows' rows of INTERVAL, in place, if their statistic counts silence."""
    if not engine.plan.linger:
        return
    totals, gaps = totals_of(windows.totals)
    exposures = exposures_of(engine, windows.marks, gaps, engine.plan.panes)
    with np.errstate(all="ignore"):
        rates = totals / exposures
        rates[~np.isfinite(rates)] = np.nan
        factors = gaps / exposures
        for name in _SCALED:
            found[name] *= factors
    found["estimate"] = rates
    found["lower"], found["upper"] = (
        np.minimum(found["lower"], rates),
        np.maximum(found["upper"], rates),
    )
    unwatched = windows.marks["time"] > engine.end_of_input
    found["status"][(windows.totals[:, COUNT] == 0) | unwatched] = DEGENERATE
