"""How many records to apply at once, so that no batch holds the event loop for long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS, _SECONDS_A_MONITOR = 0.25, 0.002  # a smaller batch costs each monitor no less than that
_GROWTH, _LEAST_SHARE = 4, 100


class Stride:
    """How many records to apply at once. It starts small, as their cost varies a thousandfold."""

    def __init__(self, monitors: int) -> None:
        self._seconds, self._records = _SECONDS + monitors * _SECONDS_A_MONITOR, 0

    def within(self, most: int) -> int:
        return min(max(self._records, most // _LEAST_SHARE, 1), most)

    def note(self, records: int, cpu_seconds: float) -> None:
        """Learn from a batch. One that was small and quick says nothing against a large one."""
        fitting = int(records * min(self._seconds / max(cpu_seconds, 1e-9), _GROWTH))
        self._records = fitting if fitting < records else max(fitting, self._records)

    @contextmanager
    def timing(self, records: int) -> Iterator[None]:
        began = time.thread_time()
        yield
        self.note(records, time.thread_time() - began)
