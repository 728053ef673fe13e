"""Values that must not reach a series' state."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, compiled
from streamboot.series.steps.base import Context, Ordered
from streamboot.series.transforms import TRANSFORMS
from streamboot.settings.series import SeriesSettings

LARGEST = 1e30
"""Sums of a value's sixth power must stay finite."""


class Fault(NamedTuple):
    """The events that fail one check."""

    failed: Flags
    reason: str
    detail: str


def _fault(failed: Flags, reason: str, detail: str) -> Iterator[Fault]:
    if failed.any():
        yield Fault(np.asarray(failed.reshape(len(failed), -1).any(axis=1)), reason, detail)


@compiled
def _within(values: Floats, largest: float) -> bool:
    outside = 0
    for at in range(len(values)):
        outside += not abs(values[at]) <= largest
    return outside == 0


def magnitude_faults(values: Floats, largest: float = LARGEST) -> Iterator[Fault]:
    if not _within(values.ravel(), largest):
        yield from _fault(~np.isfinite(values), "non_finite", "the value is not finite")
        yield from _fault(np.abs(values) > largest, "too_large", f"the value is past ±{largest:g}")


def result_faults(statistic: Statistic, values: Floats) -> Iterator[Fault]:
    """Checks on values as they come out of the transform."""
    yield from magnitude_faults(values)
    if statistic.domain:
        low, high = statistic.domain
        detail = f"a {statistic.name} needs values from {low:g} to {high:g}"
        yield from _fault((values[:, 0] < low) | (values[:, 0] > high), "out_of_domain", detail)


def input_faults(settings: SeriesSettings, statistic: Statistic, values: Floats) -> Iterator[Fault]:
    """Checks on values as they arrive. An event may fail several; the first is its reason."""
    name, weighted = settings.transform, "weight" in statistic.inputs
    yield from result_faults(statistic, values) if name == "none" else magnitude_faults(values)
    transformed = values[:, :1] if weighted else values
    if domain := TRANSFORMS[name].domain:
        detail = f"{name} needs values {domain.needs}"
        yield from _fault(domain.excludes(transformed), "out_of_domain", detail)
    if bits := settings.counter_bits:
        detail = f"the reading does not fit in {bits} bits; check `counter_bits`"
        yield from _fault(transformed > 2.0**bits, "out_of_domain", detail)
    if weighted:
        yield from _fault(values[:, 1] < 0.0, "out_of_domain", "the weight is negative")


def without(
    context: Context, batch: Ordered, faults: Iterable[Fault], when: str = "once transformed, "
) -> Ordered:
    if not (faults := list(faults)):
        return batch
    kept = np.ones(len(batch.times), np.bool_)
    for failed, reason, detail in faults:
        context.refuse(batch.rows[failed & kept], reason, when + detail)
        kept &= ~failed
    return batch.select(kept)
