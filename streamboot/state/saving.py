"""What each checkpoint stores of a monitor: some keys whole, and the others' events."""

import numpy as np

from streamboot.jit import Flags, Floats, Ints
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.encoding import Codec
from streamboot.state.journal import Journal, Stamp
from streamboot.state.manifest import Manifest, write_manifest
from streamboot.state.store import Store
from streamboot.state.table import CHANGED, DUE, SAVED, Table

# The journal is dropped, and all keys saved, when it is this many times what they would take.
# That bounds the work of a recovery, and the cost of saving them by that of the journal.
_LONGEST_JOURNAL = 2
_CODEC_BYTES = 4 << 20  # moved at a time, which bounds the temporary copies


class Saver:
    """A key must be saved once it has published anything that may not be repeated."""

    def __init__(
        self, settings: MonitorSettings, table: Table, store: Store, manifest: Manifest
    ) -> None:
        self._settings, self._table, self._store, self._manifest = settings, table, store, manifest
        self.key_count = manifest.keys
        self._stored = manifest.keys, len(manifest.tags or ()) * bool(manifest.keys)
        self.journal = Journal(settings.name, table, store)
        self.codec = Codec(settings.name, table, store, manifest)
        self._saves_all, self._measured_bytes = False, 0
        self._saved_some = False

    def _with(self, least: int) -> Ints:
        return np.flatnonzero(self._table.unsaved.rows >= least)

    @property
    def unsaved_bytes(self) -> int:
        """About what saving every key would write. It is measured when much has changed."""
        table = self._table
        if table.changes > table.capacity // 2:
            self._measured_bytes, table.changes = self.codec.size(self._with(CHANGED)), 0
        return self._measured_bytes + table.changes * self.codec.head_bytes

    def applied(self, stamp: Stamp, slots: Ints) -> None:
        self.journal.serials.rows[slots] = stamp.serial
        self._table.changed(slots)

    def record(self, stamp: Stamp, slots: Ints, times: Ints, values: Floats) -> None:
        """Keep a batch's events for the journal, unless saving their keys has become cheaper."""
        if self._saves_all:
            return
        self.journal.add(stamp, slots, times, values)
        if self.journal.nbytes > _LONGEST_JOURNAL * self.unsaved_bytes:
            self._saves_all = True
            self.journal.discard_pending()

    def add(self, slots: Ints) -> None:
        """New keys are always saved, so a journalled key with no head must have expired."""
        self.key_count += len(slots)
        self._table.must_save(slots)

    def load(self, keys: list[str], slots: Ints, *, may_be_stored: bool) -> Flags:
        """Fill cleared slots. Returns which of the keys were stored."""
        self.journal.leave_out(slots)
        return self.codec.load(keys, slots) if may_be_stored else np.zeros(len(slots), np.bool_)

    def delete(self, slots: Ints) -> None:
        self.codec.delete(self._table.keys.rows[slots].tolist(), slots)
        self.key_count -= len(slots)

    def save_keys(self, slots: Ints) -> None:
        table = self._table
        if not len(slots := slots[table.unsaved.rows[slots] > SAVED]):
            return
        most = len(slots) * table.row_bytes + sum(int(b.sizes(slots).sum()) for b in table.buffers)
        for some in np.array_split(slots, min(1 + most // _CODEC_BYTES, len(slots))):
            self.codec.save(table.keys.rows[some].tolist(), some)
        table.unsaved.rows[slots], self._saved_some = SAVED, True
        self.journal.leave_out(slots)
        table.changes += len(slots)

    def save(self, *, everything: bool = False) -> None:
        """Put into the store all that a recovery needs. With `everything`, it needs no journal."""
        self.save_keys(self._with(CHANGED if everything or self._saves_all else DUE))
        if not self._table.unsaved.rows.any():
            self.journal.clear()
            self._measured_bytes = self._table.changes = 0
        self._saves_all = False
        self.journal.save()
        current = self.key_count, len(self._manifest.tags or ()) * bool(self.key_count)
        # No key is readable without it, so it must be as new as any, should old records be lost.
        if current != self._stored or self._saved_some:
            write_manifest(self._store, self._settings, self.key_count, self._manifest)
            self._stored, self._saved_some = current, False
