"""One bound on the memory of all a worker's series, shared out by need."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from streamboot.jit import Ints

_NEARLY = 0.9
_LITTLE, _STUCK_SECONDS = 20 << 20, 10.0


class Cache(Protocol):
    @property
    def nbytes(self) -> int: ...

    def occupants(self) -> tuple[Ints, Ints, Ints]:
        """The slot, last use and bytes of each series."""

    def evict(self, slots: Ints) -> None: ...


class Budget:
    """Past `limit` bytes, the series unused for longest leave, whichever cache they are in.

    Each cache keeps the gauges of up to `exported_keys` series that have left. `partitions`
    is how many share the budget.
    """

    def __init__(self, limit: int, exported_keys: int = 0, partitions: int = 1) -> None:
        self.limit, self.exported_keys = limit, exported_keys
        self.share = limit // max(partitions, 1)
        self._sizes: dict[Cache, int] = {}
        self._sending: list[tuple[int, float]] = []
        self.used = self._uses = 0

    def note(self, cache: Cache) -> None:
        """Record one cache's size. Asking every cache each time would take quadratic time."""
        size = cache.nbytes
        self.used += size - self._sizes.get(cache, 0)
        self._sizes[cache] = size

    def release(self, cache: Cache) -> None:
        self.used -= self._sizes.pop(cache, 0)

    def next_use(self) -> int:
        self._uses += 1
        return self._uses

    @property
    def is_full(self) -> bool:
        return self.used >= _NEARLY * self.limit

    @contextmanager
    def sending(self, size: int) -> Iterator[None]:
        """While a checkpoint holds so many bytes of state, beside the caches."""
        self._sending.append(entry := (size, time.monotonic() + _STUCK_SECONDS))
        try:
            yield
        finally:
            self._sending.remove(entry)

    @property
    def sends_much(self) -> bool:
        """A checkpoint that is stuck does not count, or it would hold up the other partitions."""
        now = time.monotonic()
        held = sum(size for size, stuck_at in self._sending if now < stuck_at)
        return held > max(self.limit // 8, _LITTLE)

    def enforce(self) -> None:
        """Call it only between batches, as it takes slots away."""
        if (excess := self.used - self.limit) <= 0:
            return
        caches = list(self._sizes)
        slots, uses, sizes = zip(*(cache.occupants() for cache in caches), strict=True)
        order = np.argsort(np.concatenate(uses), kind="stable")
        freed = np.cumsum(np.concatenate(sizes)[order])
        leaving = np.zeros(len(order), np.bool_)
        # A little more than needed, which spreads the cost of the search.
        leaving[order[: np.searchsorted(freed, excess + self.limit // 32) + 1]] = True
        chosen = np.split(leaving, np.cumsum(list(map(len, slots)))[:-1])
        for cache, own, leaves in zip(caches, slots, chosen, strict=True):
            if leaves.any():
                cache.evict(own[leaves])
