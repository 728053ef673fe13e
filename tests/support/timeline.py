"""A pipeline driven by hand, for tests written as timelines. Times are seconds."""

import json

import msgspec
import numpy as np

from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.summaries import Summaries
from streamboot.settings import MonitorSettings
from streamboot.settings.fields import build
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

EPOCH = 1_700_000_400  # a whole number of ten minutes
SECOND = 10**9


def recovered(pipeline):
    for _ in pipeline.recover():
        pass
    return pipeline


class Timeline:
    """Event times count from EPOCH. `wall` is the wall clock, which starts a year later."""

    def __init__(self, memory=1 << 24, store=None, exported=0, budget=None, **settings):
        self.settings = build(MonitorSettings, {"key": "k", "time": "t", "value": "v", **settings})
        self.store, self._memory, self._exported = store or MemoryStore(), memory, exported
        self.wall = (EPOCH + 365 * 86400) * SECOND
        self.summaries, self.alerts, self.rejects = [], [], []
        self.columns, self._offset = Summaries(), 0
        self.crash(budget)

    def crash(self, budget=None):
        """Start from what the store holds."""
        budget = budget or Budget(self._memory, self._exported)
        self.pipeline = recovered(Pipeline([self.settings], self.store, budget))

    def send(self, *events, stamped=None):
        """Each event is (time, value), (key, time, value) or a whole message."""
        values = []
        for event in events:
            if not isinstance(event, dict):
                key, time, value = ("a", *event)[-3:]
                event = {"k": key, "t": round((EPOCH + time) * 1000), "v": value}
            values.append(json.dumps(event).encode())
        offsets, self._offset = self._offset + np.arange(len(values)), self._offset + len(values)
        stamps = None if stamped is None else np.full(len(values), (EPOCH + stamped) * SECOND)
        self.pipeline.apply(Messages(Blobs.of(values), offsets, stamps), self.wall)
        return self._collect(self.pipeline.output.take())

    def wait(self, seconds, caught_up=True):
        self.wall += round(seconds * SECOND)
        self.pipeline.set_behind(not caught_up)
        if caught_up:
            self.pipeline.backlog.caught_up(self.wall)
        self.pipeline.tick(self.wall, self.wall if caught_up else None)
        return self._collect(self.pipeline.output.take())

    def restart(self):
        self.pipeline.save()
        self.crash()

    def finish(self):
        return [row for output in self.pipeline.finish() for row in self._collect(output)]

    def _collect(self, output):
        """Returns the new final summaries as (window end, n, estimate)."""
        summaries = list(output.summaries)
        self.summaries += summaries
        for columns in output.summaries.columns():
            self.columns.add(columns)
        self.alerts += output.alerts
        self.rejects += [(reject.reason, reject.offset) for _, reject in output.rejects]
        return [(seconds(s.window_end), s.n, s.estimate) for s in summaries if s.final]

    def finals(self):
        """By key, as plain dicts."""
        found = {}
        for summary in self.summaries:
            if summary.final:
                found.setdefault(summary.key, []).append(msgspec.to_builtins(summary))
        return found

    def gauges(self):
        view = self.pipeline.monitors[0].view(self.wall)
        rows = zip(view.keys, view.intervals["n"].tolist(), view.stale, strict=True)
        return {key: n for key, n, stale in rows if not stale}


def seconds(iso):
    return iso and (np.datetime64(iso.removesuffix("Z"), "ms").astype(int) / 1000 - EPOCH).item()
