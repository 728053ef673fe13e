"""How far behind a partition is, and when it last got on. It outlives the partition's tasks."""

import time

from streamboot.settings.units import SECOND

_STALLED = 20 * SECOND


class Progress:
    """To progress is to reach a new offset, or to be known to have nothing left to read.

    Times are wall-clock nanoseconds.
    """

    def __init__(self) -> None:
        self.made_at = time.time_ns()
        self.heard_at = 0
        self._offset: int | None = None
        self._end: int | None = None
        self._furthest = -1

    def made(self) -> None:
        self.made_at = time.time_ns()

    def hear(self, end: int, asked_at: int) -> None:
        """Note the partition's end offset, as a broker reported it."""
        if asked_at > self.heard_at:
            self._end, self.heard_at = end, asked_at

    def reach(self, offset: int) -> None:
        """Note the next offset to apply. Work that is done again is no progress."""
        self._offset = offset
        if offset > self._furthest:
            self._furthest = offset
            self.made()
        elif self.lag == 0:
            self.made_at = max(self.made_at, self.heard_at)

    @property
    def lag(self) -> int | None:
        if self._end is None or self._offset is None:
            return None
        return max(self._end - self._offset, 0)

    @property
    def stalled(self) -> bool:
        return time.time_ns() - self.made_at > _STALLED
