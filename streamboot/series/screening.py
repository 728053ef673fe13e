"""Values that must not reach a series' state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.statistics import Statistic
from streamboot.jit import Flags, Floats, compiled
from streamboot.series.state import TRANSFORMS, Plan
from streamboot.series.transforms import outside_domain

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
    if statistic.name == "proportion":
        failed = (values < 0.0) | (values > 1.0)
        yield from _fault(failed, "out_of_domain", "a proportion needs values from 0 to 1")


def input_faults(plan: Plan, statistic: Statistic, values: Floats) -> Iterator[Fault]:
    """Checks on values as they arrive. An event may fail several; the first is its reason."""
    yield from magnitude_faults(values) if plan.transform else result_faults(statistic, values)
    if (failed := outside_domain(plan.transform, values[:, : plan.transformed])) is not None:
        name = TRANSFORMS[plan.transform]
        needs = {"return": "other than", "increase": "of at least"}.get(name, "above")
        yield from _fault(failed, "out_of_domain", f"{name} needs values {needs} zero")
    if "weight" in statistic.inputs:
        yield from _fault(values[:, 1] < 0.0, "out_of_domain", "the weight is negative")
