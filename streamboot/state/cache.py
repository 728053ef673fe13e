"""Keys to slots: those that are in memory, over a store of all of them."""

import sys
from collections.abc import Callable, Container, Iterator
from itertools import compress, islice, repeat
from typing import Protocol

import numpy as np

from streamboot.jit import Flags, Ints, Structs
from streamboot.state.budget import Budget
from streamboot.state.encoding import Codec
from streamboot.state.saving import Saver
from streamboot.state.store import Store
from streamboot.state.table import Rows, Table

_KEY_OVERHEAD = 350  # bytes for each key in memory: its Python objects, and its row in a view
_FEWEST_LOADED, _LOAD_BYTES = 16, 32 << 20
_PEEKED = 2048  # keys at a time
_FEWEST_RECORDS, _MOST_RECORDS = 500, 50_000


class Owner(Protocol):
    @property
    def typical_bytes(self) -> int:
        """A first guess at the size of a stored key's buffers."""

    def arrived(self, keys: list[str], new: Ints) -> None:
        """Some keys have come into memory. Those in the slots `new` have no state yet."""

    def leaving(self, slots: Ints) -> None:
        """Some keys are about to be saved, and to leave memory."""


class KeyCache:
    """A slot stays its key's until the budget is next enforced."""

    def __init__(
        self, table: Table, store: Store, saver: Saver, budget: Budget, owner: Owner
    ) -> None:
        self._table, self._store, self._budget, self._owner = table, store, budget, owner
        self.saver = saver
        self._last_use = table.declare("last use", np.int64, place="memory")  # 0: a free slot
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._sweep: Iterator[tuple[bytes, bytes]] = iter(())
        self._typical_bytes = owner.typical_bytes
        budget.note(self)

    def close(self) -> None:
        self._budget.release(self)

    def fit(self) -> None:
        """Enforce the budget, after this cache's series may have grown."""
        self._budget.note(self)
        self._budget.enforce()

    @property
    def keys(self) -> Structs:
        return self._table.keys.rows

    def live(self) -> Ints:
        return np.flatnonzero(self._last_use.rows)

    @property
    def key_count(self) -> int:
        return self.saver.key_count

    @property
    def has_cold_keys(self) -> bool:
        return self.key_count > len(self._slots)

    @property
    def overflows(self) -> bool:
        return self.has_cold_keys and self._budget.is_full

    @property
    def max_records(self) -> int:
        """Once keys overflow the cache, each event may push one out into the next checkpoint.

        If keys are few, a small batch has them all too, and would only load them more often.
        """
        most = min(max(len(self) // 4, _FEWEST_RECORDS), _MOST_RECORDS)
        return most if self.overflows and self.key_count > most else _MOST_RECORDS

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def _slot_bytes(self) -> int:
        return self._table.row_bytes + _KEY_OVERHEAD

    @property
    def nbytes(self) -> int:
        return len(self._slots) * self._slot_bytes + sum(b.nbytes for b in self._table.buffers)

    def occupants(self) -> tuple[Ints, Ints, Ints]:
        slots = self.live()
        sizes = sum((b.sizes(slots) for b in self._table.buffers), np.zeros_like(slots))
        return slots, self._last_use.rows[slots], self._slot_bytes + sizes

    @property
    def _load_limit(self) -> int:
        """How many stored keys to load at once, going by the size of the last that were."""
        room = min(self._budget.limit // 8, _LOAD_BYTES)
        return max(room // (self._slot_bytes + self._typical_bytes), _FEWEST_LOADED)

    def assign_slots(self, keys: list[str], *, most: int = sys.maxsize) -> Iterator[Ints]:
        """Slots for distinct keys, in as many rounds as it takes to keep within the budget.

        Each round has -1 for the keys of other rounds, and for unknown keys that are not created.
        None is created once there are `most`, so with 0 keys are only loaded.
        """
        slots = np.fromiter(map(self._slots.get, keys, repeat(-1)), np.int64, len(keys))
        missing, use = np.flatnonzero(slots < 0), self._budget.next_use()
        self._last_use.rows[slots[slots >= 0]] = use
        while True:
            count = self._load_limit if self.has_cold_keys else len(missing)
            some, missing = missing[:count], missing[count:]
            if len(some):
                slots[some] = self._admit([keys[row] for row in some.tolist()], most)
            if len(missing) and not self._budget.is_full:
                continue
            yield slots
            self.fit()
            if not len(missing):
                return
            slots = np.full(len(keys), -1)

    def _take_slots(self, count: int) -> Ints:
        reused = [self._free.pop() for _ in range(min(count, len(self._free)))]
        first, new = len(self._slots) + len(reused), count - len(reused)
        if new and first + new > self._table.capacity:
            self._table.grow((first + new) * 3 // 2)
        return np.concatenate([np.array(reused, np.int64), first + np.arange(new)])

    def _admit(self, keys: list[str], most: int) -> Ints:
        may_be_stored, before, slots = self.has_cold_keys, self.nbytes, self._take_slots(len(keys))
        self._slots.update(zip(keys, slots.tolist(), strict=True))
        self.keys[slots], self._last_use.rows[slots] = keys, self._budget.next_use()
        stored = self.saver.load(keys, slots, may_be_stored=may_be_stored)
        if may_be_stored:
            loaded = (self.nbytes - before) // len(keys) - self._slot_bytes
            self._typical_bytes = max(loaded, self._typical_bytes // 4)
        self._budget.note(self)
        new, unwanted = np.split(np.flatnonzero(~stored), [max(most - self.key_count, 0)])
        self._owner.arrived(keys, slots[new])
        self.saver.add(slots[new])
        if len(unwanted):
            self._vacate(slots[unwanted])
            slots[unwanted] = -1
        return slots

    def evict(self, slots: Ints) -> None:
        self._owner.leaving(slots)
        self.saver.save_keys(slots)
        self._vacate(slots)

    def _vacate(self, slots: Ints) -> None:
        for key in self.keys[slots].tolist():
            del self._slots[key]
        self._free += slots.tolist()
        self._table.clear(slots)
        self.saver.journal.leave_out(slots)
        self._budget.note(self)

    def forget(self, slots: Ints) -> None:
        """Remove keys from memory and from the store."""
        self.saver.delete(slots)
        self._vacate(slots)

    def export(self, slots: Ints) -> dict[bytes, bytes]:
        """Forget keys, and return their records for another partition to `adopt`."""
        self.saver.save_keys(slots)
        records = self.saver.codec.export(self.keys[slots].tolist(), slots)
        self.forget(slots)
        return records

    def adopt(self, keys: list[str], records: dict[bytes, bytes], source: Codec) -> None:
        self.saver.codec.adopt(keys, records, source)
        self.saver.key_count += len(keys)
        for slots in self.assign_slots(keys, most=0):
            self.saver.journal.serials.rows[slots[slots >= 0]] = 0  # they were of another journal
            self._table.must_save(slots[slots >= 0])

    def sweep(self, limit: int, is_due: Callable[[list[str], Rows], Flags] | None) -> None:
        """Look at the next `limit` stored keys, and load them: with `is_due`, only those due.

        Keys outside memory have no timers; going round them this way needs no index.
        """
        if not (records := list(islice(self._sweep, limit))):
            self._sweep = self._store.scan(self.saver.codec.head_prefix)
            records = list(islice(self._sweep, limit))
        start = len(self.saver.codec.head_prefix)
        cold = [key for name, _ in records if (key := name[start:].decode()) not in self._slots]
        if is_due is not None and cold and (found := self._peek(cold)):
            cold = list(compress(found[0], is_due(*found).tolist()))
        while cold and (is_due is not None or not self._budget.is_full):
            some, cold = cold[: self._load_limit], cold[self._load_limit :]
            self._admit(some, 0)

    def _peek(self, keys: list[str]) -> tuple[list[str], Rows] | None:
        """Those that are stored: a scan may lag behind the writes that are not yet committed."""
        codec = self.saver.codec
        heads = self._store.get(codec.head_names(keys))
        found = {key: head for key, head in zip(keys, heads, strict=True) if head}
        return (list(found), codec.peek(list(found.values()))) if found else None

    def _stored_keys(self) -> Iterator[str]:
        prefix = self.saver.codec.head_prefix
        return (name[len(prefix) :].decode() for name, _ in self._store.scan(prefix))

    def stored(self, besides: Container[str]) -> Iterator[tuple[list[str], Rows]]:
        """The other keys' columns as they were last saved, some at a time. None is loaded."""
        names = (key for key in self._stored_keys() if key not in besides)
        while keys := list(islice(names, _PEEKED)):
            if found := self._peek(keys):
                yield found

    def everything(self) -> Iterator[Ints]:
        """Bring in every key, some at a time. The caller forgets each lot in turn."""
        yield self.live()
        names = self._stored_keys()
        while keys := list(islice(names, self._load_limit)):
            yield self._admit(keys, sys.maxsize)
