"""Several inputs through the pipelines of `run`, in one process and with no broker between them."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch, Blobs, Messages
from streamboot.pipeline.advice.hints import TOO_MANY_KEYS
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.history import limit_for
from streamboot.routing.sending import Origin, Route
from streamboot.routing.stage import OWN
from streamboot.series import FOREVER
from streamboot.settings import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore


class Input(NamedTuple):
    """A file, or a stretch of a partition."""

    origin: Origin
    readers: Sequence[tuple[MonitorSettings, str]]  # each monitor, with the side that this is to it
    batches: Iterable[Batch]


class LocalRun:
    """A monitor is routed if its series may lie in several inputs, or if it has joins."""

    def __init__(
        self, inputs: Sequence[Input], budget: Budget, *, stamped: bool, trace: bool
    ) -> None:
        self._sources: dict[str, dict[tuple[str, str], int]] = {}
        monitors: dict[str, MonitorSettings] = {}
        for origin, readers, _ in inputs:
            for monitor, side in readers:
                monitors[monitor.name] = monitor
                self._sources.setdefault(monitor.name, {})[side, origin.topic] = origin.partitions
        routed = {name: each for name, each in monitors.items() if self._is_routed(each)}
        pipeline = partial(Pipeline, budget=budget, stamped=stamped, trace=trace)
        self._receiver = pipeline(
            list(routed.values()), MemoryStore(), sources=lambda m: self._sources[m.name]
        )
        self._inputs: dict[Pipeline, Input] = {}
        for each in inputs:
            routes = [
                Route(monitor, each.origin, "", 1, side=side, most_ahead=limit_for(budget.share))
                for monitor, side in each.readers
                if monitor.name in routed
            ]
            reading = [monitor for monitor, _ in each.readers]
            self._inputs[pipeline(reading, MemoryStore(), routes=routes)] = each
        for made in (self._receiver, *self._inputs):
            made.set_behind(True)

    def _is_routed(self, monitor: MonitorSettings) -> bool:
        spread = sum(self._sources[monitor.name].values()) > 1
        return bool(monitor.join) or (spread and (bool(monitor.repartition) or not monitor.topic))

    def _turn(self, pipeline: Pipeline, input_watermarks: Mapping[str, int]) -> tuple[bool, int]:
        """The input furthest behind goes first. But joined records are read as far ahead as memory
        allows, so that files of a moderate size need not be sorted by time.
        """
        joined = all(side != OWN for _, side in self._inputs[pipeline].readers)
        progress = min((each.sender.progress for each in pipeline.outlets), default=FOREVER)
        return not joined or pipeline.runs_ahead(input_watermarks), progress

    def outputs(self) -> Iterator[tuple[Output, bool]]:
        """Each with whether it comes from the end of an input."""
        for output, at_end in self._outputs():
            for name, reject in output.rejects:
                if reject.reason == TOO_MANY_KEYS:  # none expires here, so no room will come
                    raise StreambootError(f"monitor {name}: {reject.detail}")
            yield output, at_end

    def _outputs(self) -> Iterator[tuple[Output, bool]]:
        unread = {pipeline: iter(each.batches) for pipeline, each in self._inputs.items()}
        while unread:
            watermarks = self._receiver.input_watermarks()
            pipeline = min(unread, key=lambda each: self._turn(each, watermarks))
            if (batch := next(unread[pipeline], None)) is None:
                del unread[pipeline]
                for output in pipeline.finish():
                    yield from self._relay(pipeline, output, at_end=True)
            else:
                batch.topic = self._inputs[pipeline].origin.topic or None
                pipeline.backlog.caught_up(now := time.time_ns())  # so alerts are told as news
                pipeline.apply(batch, now)
                yield from self._relay(pipeline, pipeline.output.take(), at_end=False)
        yield from ((output, True) for output in self._receiver.finish())

    def _relay(
        self, pipeline: Pipeline, output: Output, *, at_end: bool
    ) -> Iterator[tuple[Output, bool]]:
        origin = self._inputs[pipeline].origin
        for at, (name, reject) in enumerate(output.rejects if origin.topic else ()):
            output.rejects[at] = (
                name,
                reject._replace(topic=origin.topic, partition=origin.partition),
            )
        yield output, at_end
        if records := [each.record for each in output.repartitioned]:
            batch = Messages(Blobs.of(records), np.arange(len(records)))
            self._receiver.apply(batch, time.time_ns())
            yield self._receiver.output.take(), False

    def tallies(self) -> dict[str, Tally]:
        totals: dict[str, Tally] = {}
        for pipeline in (*self._inputs, self._receiver):
            for name, tally in pipeline.take_tallies().items():
                totals.setdefault(name, Tally()).add(tally)
        return totals
