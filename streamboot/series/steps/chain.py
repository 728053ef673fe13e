"""The steps in their order. Each maker gives None if the settings have no use for its step."""

import numpy as np

from streamboot.series.screening import LARGEST, magnitude_faults, result_faults, without
from streamboot.series.steps.base import Context, Ordered, Step
from streamboot.series.steps.despike import despiking
from streamboot.series.steps.filling import filling
from streamboot.series.steps.holding import holding
from streamboot.series.steps.sample import sampling
from streamboot.series.steps.spans import spanning
from streamboot.series.steps.sweeps import sweeping
from streamboot.series.transforms import TRANSFORMS


def _transforming(context: Context) -> Step | None:
    return TRANSFORMS[context.settings.transform].step(context)


def _screening(context: Context) -> Step | None:
    if context.settings.transform == "none" and context.settings.aggregate != "sum":
        return None
    return lambda batch: without(context, batch, result_faults(context.statistic, batch.values))


def _weighing(context: Context) -> Step | None:
    """An event of no weight has no place in a sketch."""
    if not (context.statistic.quantile and "weight" in context.statistic.inputs):
        return None
    return lambda batch: batch.select(batch.values[:, 1] > 1 / LARGEST)


def _featuring(context: Context) -> Step | None:
    if (features := context.statistic.features) is None:
        return None

    def compute(batch: Ordered) -> Ordered:
        if not len(batch.times):
            return batch
        values = np.ascontiguousarray(features(batch.values), float)
        return without(context, batch._replace(values=values), magnitude_faults(values, LARGEST**2))

    return compute


def _recurring(context: Context) -> Step | None:
    if (recursion := context.statistic.recursion) is None:
        return None
    columns = [
        context.table.declare(f"recursion {at}" if at else "recursion", state)
        for at, state in enumerate(recursion.states)
    ]

    def recur(batch: Ordered) -> Ordered:
        batch = batch.with_doubts()
        states = (column.rows for column in columns)
        recursion.apply(*states, batch.slots, batch.bounds, batch.values, batch.doubts)
        return batch

    return recur


_MAKERS = (
    *(filling, despiking, sampling, _transforming, sweeping, spanning, _screening),
    *(holding, _weighing, _featuring, _recurring),
)


def steps_for(context: Context) -> list[Step]:
    return [step for make in _MAKERS if (step := make(context))]
