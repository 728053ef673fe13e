"""Which comparisons each event goes to.

A comparison is one series of a cohort's events and its baseline's, in their order. It begins with
the cohort's first event, so that both sides cover the same time. For that reason it also pauses
once the cohort has gone: when the cohort has missed many of its key's events, for a long time.
"""

from typing import NamedTuple

import numpy as np

from streamboot.jit import Flags, Floats, Ints, Structs, compiled
from streamboot.settings.compare import MOST_COHORTS

COHORT = np.dtype([("key", "<i8"), ("live", "<i8"), ("newest", "<i8"), ("missed", "<i8")])
"""Its key's number, whether it is being compared, its newest time, and the key's events since."""

_MOST_MISSED = 1000


class Copies(NamedTuple):
    """Events in the comparisons that they go to."""

    rows: Ints  # of the event
    cohorts: Ints  # whose comparison it is
    own: Flags  # whether the event is that cohort's, and not its baseline's

    def values(self, values: Floats, inputs: int) -> Floats:
        """With the side as one more input. An identity for `unique` follows, and is the side's."""
        taken = values.take(self.rows, 0)
        identities = taken[:, inputs:] * np.where(self.own, 1.0, -1.0)[:, None]
        return np.column_stack([taken[:, :inputs], self.own, identities])


@compiled
def _copy(
    cohorts: Structs,
    baselines: Flags,
    named: bool,
    patience: int,
    codes: Ints,
    times: Ints,
    out: Copies,
    crowded: Flags,
) -> int:
    keys = 1 + cohorts["key"].max()
    live, counts, end = np.empty((keys, MOST_COHORTS), np.int64), np.zeros(keys, np.int64), 0
    for code in range(len(cohorts)):
        if cohorts[code]["live"]:
            key = cohorts[code]["key"]
            live[key, counts[key]] = code
            counts[key] += 1
    for row in range(len(codes)):
        code, time, kept = codes[row], times[row], 0
        own, key = cohorts[code], cohorts[code]["key"]
        for at in range(counts[key]):
            other = cohorts[live[key, at]]
            other["missed"] = 0 if live[key, at] == code else other["missed"] + 1
            other["live"] = other["missed"] <= _MOST_MISSED or time - patience <= other["newest"]
            live[key, kept] = live[key, at]
            kept += other["live"]
        if not (own["live"] or baselines[code]):
            crowded[row] = kept == MOST_COHORTS
            if crowded[row]:
                continue
            live[key, kept], own["live"], own["missed"], own["newest"] = code, 1, 0, time
            kept += 1
        counts[key], own["newest"] = kept, max(own["newest"], time)
        for at in range(kept):
            if live[key, at] == code or baselines[code] or not named:
                out.rows[end], out.cohorts[end] = row, live[key, at]
                out.own[end] = live[key, at] == code
                end += 1
    return end


def copies_of(
    cohorts: Structs, baselines: Flags | None, patience: int, codes: Ints, times: Ints
) -> tuple[Copies, Ints]:
    """Bring `cohorts` up to date with events, whose `codes` index them.

    Without `baselines` to say which are one, a cohort's baseline is its key's other events.
    `patience` is in event time. Also returns the rows of events whose key has too many cohorts.
    """
    named = baselines is not None
    baselines = np.zeros(len(cohorts), np.bool_) if baselines is None else baselines
    compared = np.minimum(np.bincount(cohorts["key"], ~baselines), MOST_COHORTS)
    most = int(compared[cohorts["key"]] @ np.bincount(codes, minlength=len(cohorts)))
    out = Copies(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.bool_))
    crowded, times = np.zeros(len(codes), np.bool_), np.ascontiguousarray(times)
    end = _copy(cohorts, baselines, named, patience, codes, times, out, crowded)
    return Copies(out.rows[:end], out.cohorts[:end], out.own[:end]), np.flatnonzero(crowded)
