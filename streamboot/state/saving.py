"""What each checkpoint stores of a monitor: some series whole, and the others' events."""

import numpy as np

from streamboot.jit import Flags, Floats, Ints
from streamboot.series.arena import SIZE
from streamboot.series.engine import Engine
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.encoding import Codec
from streamboot.state.journal import Journal, Stamp
from streamboot.state.manifest import stored_keys, write_manifest
from streamboot.state.store import Store

_SAVED, _CHANGED, _DUE = range(3)

# The journal is dropped, and all series saved, when it is this many times what they would take.
# That bounds the work of a recovery, and the cost of saving them by that of the journal.
_LONGEST_JOURNAL = 2
_CODEC_BYTES = 4 << 20  # moved at a time, which bounds the temporary copies


class Saver:
    """A series must be saved once it has published anything that may not be repeated."""

    def __init__(self, settings: MonitorSettings, engine: Engine, store: Store) -> None:
        self._settings, self._arrays, self._store = settings, engine.arrays, store
        self.key_count = self._stored_count = stored_keys(store, settings)
        self.codec = Codec(settings.name, engine, store)
        self.journal = Journal(settings.name, engine.arrays, store)
        self._arrays.add("unsaved", np.uint8)
        self._saves_all = False
        self._measured_bytes = self._changes_since = 0

    def _with(self, least: int) -> Ints:
        return np.flatnonzero(self._arrays["unsaved"] >= least)

    @property
    def unsaved_bytes(self) -> int:
        """About what saving every series would write. It is measured when much has changed."""
        if self._changes_since > self._arrays.capacity // 2:
            self._measured_bytes, self._changes_since = self.codec.size(self._with(_CHANGED)), 0
        return self._measured_bytes + self._changes_since * self.codec.head_bytes

    def changed(self, slots: Ints) -> None:
        """Note changes that a recovery can do without, such as those that time alone has made."""
        unsaved = self._arrays["unsaved"]
        unsaved[slots] = np.maximum(unsaved[slots], _CHANGED)
        self._changes_since += len(slots)

    def must_save(self, slots: Ints) -> None:
        self._arrays["unsaved"][slots] = _DUE

    def applied(self, stamp: Stamp, slots: Ints) -> None:
        self._arrays["serial"][slots] = stamp.serial
        self.changed(slots)

    def record(self, stamp: Stamp, slots: Ints, times: Ints, values: Floats) -> None:
        """Keep a batch's events for the journal, unless saving their series has become cheaper."""
        if self._saves_all:
            return
        self.journal.add(stamp, slots, times, values)
        if self.journal.nbytes > _LONGEST_JOURNAL * self.unsaved_bytes:
            self._saves_all = True
            self.journal.discard_pending()

    def add(self, slots: Ints) -> None:
        """New series are saved, so the journal's events of a key with no head are of one gone."""
        self.key_count += len(slots)
        self.must_save(slots)

    def load(self, keys: list[str], slots: Ints, *, may_be_stored: bool) -> Flags:
        """Fill freshly reset slots. Returns which of the keys were stored."""
        self.journal.leave_out(slots)
        if not may_be_stored:
            return np.zeros(len(slots), np.bool_)
        stored, converted = self.codec.load(keys, slots)
        self.must_save(converted)
        self._changes_since += len(converted)
        return stored

    def delete(self, slots: Ints) -> None:
        self.codec.delete(self._arrays["keys"][slots].tolist(), slots)
        self.key_count -= len(slots)

    def save_series(self, slots: Ints) -> None:
        if not len(slots := slots[self._arrays["unsaved"][slots] > _SAVED]):
            return
        words = int(self._arrays["extents"][slots, :, SIZE].sum())
        most_bytes = len(slots) * self.codec.head_bytes + 8 * words
        for some in np.array_split(slots, min(1 + most_bytes // _CODEC_BYTES, len(slots))):
            self.codec.save(self._arrays["keys"][some].tolist(), some)
        self._arrays["unsaved"][slots] = _SAVED
        self.journal.leave_out(slots)
        self._changes_since += len(slots)

    def save(self, *, everything: bool = False) -> None:
        """Put into the store all that a recovery needs. With `everything`, it needs no journal."""
        self.save_series(self._with(_CHANGED if everything or self._saves_all else _DUE))
        if not self._arrays["unsaved"].any():
            self.journal.clear()
            self._measured_bytes = self._changes_since = 0
        self._saves_all = False
        self.journal.save()
        if self.key_count != self._stored_count:
            write_manifest(self._store, self._settings, self.key_count)
            self._stored_count = self.key_count
