"""Keys to slots: the series that are in memory, over a store of all of them."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice, repeat

import numpy as np

from streamboot.bootstrap.normals import stream_for
from streamboot.jit import Flags, Ints, Structs
from streamboot.series.arena import HELD_WORDS, ROOM
from streamboot.series.engine import Engine
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.cold import SHOWN, ColdReadings, readings
from streamboot.state.saving import Saver
from streamboot.state.store import Store

_KEY_OVERHEAD = 350  # bytes for each key in memory: its Python objects, and its row in a view
_WORD_BYTES = 11  # with the arena's slack
_FEWEST_LOADED, _LOAD_BYTES = 16, 32 << 20


class SeriesCache:
    """It adds the array `keys` to the engine's. A slot stays its key's until the budget is next
    enforced. `before_eviction` sees slots that are about to leave.
    """

    def __init__(
        self,
        settings: MonitorSettings,
        engine: Engine,
        store: Store,
        budget: Budget,
        before_eviction: Callable[[Ints], None],
    ) -> None:
        self._settings, self._engine, self._store, self._budget = settings, engine, store, budget
        self._arrays, self._before_eviction = engine.arrays, before_eviction
        self._arrays.add("keys", object)
        self._arrays.add("last_use", np.int64)  # 0 marks a free slot
        self.saver = Saver(settings, engine, store)
        self.cold = ColdReadings(budget.exported_keys)
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._sweep: Iterator[tuple[bytes, bytes]] = iter(())
        self._typical_bytes = _WORD_BYTES * engine.plan.panes * engine.plan.pane_words
        budget.caches.append(self)

    def close(self) -> None:
        self._budget.caches.remove(self)

    @property
    def keys(self) -> Structs:
        return self._arrays["keys"]

    def live(self) -> Ints:
        return np.flatnonzero(self._arrays["last_use"])

    @property
    def key_count(self) -> int:
        return self.saver.key_count

    @property
    def has_cold_keys(self) -> bool:
        return self.key_count > len(self._slots)

    @property
    def unseen_count(self) -> int:
        """Keys of which nothing at all is in memory."""
        return self.key_count - len(self._slots) - len(self.cold)

    @property
    def overflows(self) -> bool:
        return self.has_cold_keys and self._budget.is_full

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def _slot_bytes(self) -> int:
        return self._arrays.row_bytes + _KEY_OVERHEAD

    @property
    def nbytes(self) -> int:
        words = int(self._engine.state.arena.usage[HELD_WORDS])
        return len(self._slots) * self._slot_bytes + words * _WORD_BYTES

    def occupants(self) -> tuple[Ints, Ints, Ints]:
        slots = self.live()
        words = self._arrays["extents"][slots, :, ROOM].sum(axis=1)
        return slots, self._arrays["last_use"][slots], self._slot_bytes + words * _WORD_BYTES

    @property
    def _load_limit(self) -> int:
        """How many stored series to load at once, going by the size of the last that were."""
        room = min(self._budget.limit // 8, _LOAD_BYTES)
        return max(room // (self._slot_bytes + self._typical_bytes), _FEWEST_LOADED)

    def assign_slots(self, keys: list[str], *, create: bool = True) -> Iterator[Ints]:
        """Slots for distinct keys, in as many rounds as it takes to keep within the budget.

        Each round has -1 for the keys of other rounds and, without `create`, for unknown keys.
        """
        slots = np.fromiter(map(self._slots.get, keys, repeat(-1)), np.int64, len(keys))
        missing, use = np.flatnonzero(slots < 0), self._budget.next_use()
        self._arrays["last_use"][slots[slots >= 0]] = use
        while True:
            count = self._load_limit if self.has_cold_keys else len(missing)
            some, missing = missing[:count], missing[count:]
            if len(some):
                slots[some] = self._admit([keys[row] for row in some.tolist()], create)
            if len(missing) and not self._budget.is_full:
                continue
            yield slots
            self._budget.enforce()
            if not len(missing):
                return
            slots = np.full(len(keys), -1)

    def _take_slots(self, count: int) -> Ints:
        reused = [self._free.pop() for _ in range(min(count, len(self._free)))]
        first, new = len(self._slots) + len(reused), count - len(reused)
        if new and first + new > self._arrays.capacity:
            self._engine.grow((first + new) * 3 // 2)
        return np.concatenate([np.array(reused, np.int64), first + np.arange(new)])

    def _admit(self, keys: list[str], create: bool) -> Ints:
        may_be_stored, before, slots = self.has_cold_keys, self.nbytes, self._take_slots(len(keys))
        self._slots.update(zip(keys, slots.tolist(), strict=True))
        self._engine.reset(slots)
        self.keys[slots], self._arrays["last_use"][slots] = keys, self._budget.next_use()
        self.cold.remove(keys)
        stored = self.saver.load(keys, slots, may_be_stored=may_be_stored)
        if may_be_stored:
            loaded = (self.nbytes - before) // len(keys) - self._slot_bytes
            self._typical_bytes = max(loaded, self._typical_bytes // 4)
        new = slots[~stored]
        if not create:
            self._vacate(new)
            return np.where(stored, slots, -1)
        seed, name = self._settings.seed, self._settings.name
        streams = [stream_for(seed, name, key) for key in self.keys[new].tolist()]
        self._engine.state.series["stream"][new] = np.array(streams, np.uint64)
        self.saver.add(new)
        return slots

    def evict(self, slots: Ints) -> None:
        self._before_eviction(slots)
        self.saver.save_series(slots)
        if self.cold.most:
            rows = {name: self._arrays[name].take(slots) for name in ("series", "backlog", *SHOWN)}
            self.cold.add(self.keys[slots].tolist(), readings(rows))
        self._vacate(slots)

    def _vacate(self, slots: Ints) -> None:
        for key in self.keys[slots].tolist():
            del self._slots[key]
        self._free += slots.tolist()
        self._engine.reset(slots)
        self.saver.journal.leave_out(slots)

    def forget(self, slots: Ints) -> None:
        """Remove series from memory and from the store."""
        self.saver.delete(slots)
        self._vacate(slots)

    def sweep(self, limit: int, is_due: Callable[[Mapping[str, Structs]], Flags] | None) -> None:
        """Look at the next `limit` stored series, and load them: with `is_due`, only those due.

        Series outside memory have no timers; going round them this way needs no index of keys.
        """
        if not (records := list(islice(self._sweep, limit))):
            self._sweep = self._store.scan(self.saver.codec.head_prefix)
            records = list(islice(self._sweep, limit))
        start = len(self.saver.codec.head_prefix)
        names = {name[start:].decode(): name for name, _ in records}
        cold = [key for key in names if key not in self._slots]
        if is_due is not None and cold:
            # A scan may lag behind the writes that no checkpoint has committed yet.
            heads = dict(zip(cold, self._store.get([names[key] for key in cold]), strict=True))
            cold = [key for key in cold if heads[key]]
            fields = self.saver.codec.peek([head for head in heads.values() if head])
            if self.cold.most:
                self.cold.add(cold, readings(fields))
            cold = [cold[row] for row in np.flatnonzero(is_due(fields)).tolist()]
        while cold and (is_due is not None or not self._budget.is_full):
            some, cold = cold[: self._load_limit], cold[self._load_limit :]
            self._admit(some, create=False)

    def everything(self) -> Iterator[Ints]:
        """Bring in every series, some at a time. The caller forgets each lot in turn."""
        yield self.live()
        prefix = self.saver.codec.head_prefix
        names = (name[len(prefix) :].decode() for name, _ in self._store.scan(prefix))
        while keys := list(islice(names, self._load_limit)):
            yield self._admit(keys, create=True)
