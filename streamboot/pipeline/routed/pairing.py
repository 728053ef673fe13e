"""A monitor whose second input is the reference key's last value at or before each event.

The reference has a clock: its newest time less `grace`, and with `repartition` no later than every
origin has reached. Its values behind the clock are settled, and an event waits until it is behind
the clock too. So a pair does not depend on how the two keys' events were interleaved or batched.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Flags, Ints
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.routing.pairing.queue import WAITING, Lot, Queue
from streamboot.routing.pairing.reference import Reference
from streamboot.series.engine import Refusal
from streamboot.series.state import FOREVER, NEVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns
from streamboot.state.budget import Budget
from streamboot.state.names import QUEUE, REFERENCE, monitor_prefix
from streamboot.state.store import Store

_BYTES_FOR_EACH = 256  # of a partition's memory, for one value kept and one event that waits
_FEWEST_KEPT = 100_000
_SETTLED = "the reference has already passed its time; `grace` makes the other keys wait"
_FORGOTTEN = "it is older than the values kept of the reference; sort the input by time"


def is_reference(events: Events, settings: MonitorSettings) -> Flags:
    names = events.keys.names
    code = names.index(settings.against) if settings.against in names else -1
    return np.asarray(events.keys.codes == code)


class PairingMonitor(Monitor):
    def __init__(
        self,
        settings: MonitorSettings,
        store: Store,
        output: Output,
        budget: Budget,
        **options: Any,
    ) -> None:
        super().__init__(settings, store, output, budget, **options)
        prefix, self._most = (
            monitor_prefix(settings.name),
            max(budget.share // _BYTES_FOR_EACH, _FEWEST_KEPT),
        )
        self._reference = Reference(prefix + REFERENCE, store, self._most)
        self._queue = Queue(prefix + QUEUE, store)
        self._grace = duration_ns(settings.grace)
        self._patience = duration_ns(settings.idle_after) + self._grace
        self._now = self._queue.oldest_arrival or 0
        self._unpaired = 0

    @property
    def lacks_reference(self) -> bool:
        return not len(self._reference)

    def take_unpaired(self) -> int:
        count, self._unpaired = self._unpaired, 0
        return count

    def _clocks(self, newest: Ints | int, input_watermark: int) -> Ints:
        reached = np.minimum(newest, input_watermark)
        return np.asarray(np.maximum(reached, NEVER + self._grace) - self._grace)

    def update(
        self, events: Events, now: int, input_watermark: int = FOREVER, written: Ints | None = None
    ) -> list[Refusal]:
        times, own, self._now = events.times, is_reference(events, self.settings), now
        newest = np.maximum.accumulate(np.where(own, times, self._reference.newest))
        clocks = self._clocks(np.maximum(newest, self._reference.newest), input_watermark)
        settled, forgotten = own & (times < clocks), ~own & (times < self._reference.known_from)
        self._reference.add(times[own & ~settled], events.values[own & ~settled, 0])
        waiting = np.empty(len(times), WAITING)
        # A straggler is due at once, behind all that the clock has already let through.
        waiting["due"], waiting["time"] = np.maximum(times, clocks - 1), times
        waiting["value"], waiting["key"] = events.values[:, 0], events.keys.codes
        waiting["written"] = now if written is None else written
        waiting["row"] = np.arange(len(times))
        self._queue.add(Lot(events.keys.names, waiting[~own & ~forgotten], now))
        refusals = [
            Refusal(np.flatnonzero(late), "late", detail)
            for late, detail in ((settled, _SETTLED), (forgotten, _FORGOTTEN))
            if late.any()
        ]
        refusals += self.release(input_watermark)
        self._queue.forget_rows()
        return refusals

    def release(self, input_watermark: int) -> list[Refusal]:
        clock = int(self._clocks(self._reference.newest, input_watermark))
        crowded = int(self._clocks(self._queue.clock_to_shrink(self._most), input_watermark))
        refusals = self._pair(max(clock, crowded))
        self._reference.trim(clock)
        return refusals

    def _pair(self, clock: int) -> list[Refusal]:
        """Apply the events that are due before `clock`."""
        if (lot := self._queue.take(clock)) is None:
            return []
        reference, max_gap = self._reference, duration_ns(self.settings.max_gap or "0")
        rows = reference.rows_at(lot.events["time"])
        paired = rows >= 0
        if max_gap and len(reference):
            paired &= lot.events["time"] - reference.times[rows] <= max_gap
        self._unpaired += int((~paired).sum())
        lot = lot.select(paired)
        values = np.column_stack([lot.events["value"], reference.values[rows[paired]]])
        pairs = Events(lot.keys, lot.events["time"].copy(), values, lot.events["row"])
        written = lot.events["written"] if self.catching_up else None
        refusals = super().update(pairs, self._now, FOREVER, written)
        return [each._replace(rows=np.append(pairs.rows, -1)[each.rows]) for each in refusals]

    def tick(self, quiet_until: int | None) -> list[Refusal]:
        """A silent reference holds no event for long. A key whose events wait is not silent."""
        if quiet_until is None:
            return super().tick(None)
        overdue = self._queue.clock_to_free(arrived_before=quiet_until - self._patience)
        refusals = self._pair(overdue)
        return refusals + super().tick(min(quiet_until, self._queue.oldest_arrival or FOREVER))

    def finish(self) -> Iterable[list[Refusal]]:
        yield self._pair(FOREVER)
        yield from super().finish()

    @property
    def unsaved_bytes(self) -> int:
        return super().unsaved_bytes + self._reference.unsaved_bytes + self._queue.unsaved_bytes

    def save(self, *, everything: bool = False) -> None:
        super().save(everything=everything)
        self._reference.save()
        self._queue.save()
