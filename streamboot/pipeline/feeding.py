"""Events into a monitor's series and its journal, and out of the journal again in a recovery."""

from collections.abc import Iterator

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Flags, Ints
from streamboot.series import Clocks, KeyedSeries, Refusal
from streamboot.state.cache import KeyCache
from streamboot.state.journal import Stamp
from streamboot.state.saving import Saver
from streamboot.state.table import Table


class Feeder:
    """`slots` has one for each name of the events' keys, or -1 for a key that is left out."""

    def __init__(self, series: KeyedSeries, table: Table, saver: Saver, cache: KeyCache) -> None:
        self._series, self._table, self._saver, self._cache = series, table, saver, cache

    def feed(self, events: Events, slots: Ints, clocks: Clocks) -> tuple[list[Refusal], Flags]:
        """Returns what was refused, and which events their series admitted."""
        stamp = self._saver.journal.stamp(*clocks)
        refusals = self._apply(events, slots, stamp)
        owners, times, values = slots[events.keys.codes], events.times, events.values
        admitted = owners >= 0
        for late in (each.rows for each in refusals if each.reason == "late"):
            # Silence may have made them late, and the journal knows nothing of silence.
            self._table.must_save(owners[late])
            admitted[late] = False
        if not admitted.all():
            owners, times, values = owners[admitted], times[admitted], values[admitted]
        self._saver.record(stamp, owners, times, values)
        return refusals, admitted

    def recover(self) -> Iterator[None]:
        """Apply the journal's events to the keys that lack them, a batch at each step.

        Unless settings have changed this publishes nothing, as a key that did was saved.
        """
        journal = self._saver.journal
        for stamp, events in journal.stored():
            for slots in self._cache.assign_slots(events.keys.names, most=0):
                slots[journal.serials.rows[slots] >= stamp.serial] = -1
                self._apply(events, slots, stamp)  # what it refuses has been told of before
                yield

    def _apply(self, events: Events, slots: Ints, stamp: Stamp) -> list[Refusal]:
        owners, times, values, rows = slots[events.keys.codes], events.times, events.values, None
        if len(distinct := slots[slots >= 0]) < len(slots):
            rows = np.flatnonzero(owners >= 0)
            owners, times, values = owners[rows], times[rows], values[rows]
        self._saver.applied(stamp, distinct)
        refusals = self._series.update(owners, times, values, Clocks(*stamp[1:]))
        if rows is not None:
            refusals = [r._replace(rows=np.append(rows, -1)[r.rows]) for r in refusals]
        return refusals
