"""What the brokers' answers say of a partition: how far behind it is, and whether it is silent.

Times are wall-clock nanoseconds.
"""

import time
from collections import deque

from streamboot.settings.units import SECOND

_LOST_AFTER, _STALLED_AFTER = 5 * SECOND, 20 * SECOND
_BEHIND_AFTER = 2 * SECOND  # without reaching the partition's end
_MOST_ENDS = 1024


class Contact:
    """Of one task."""

    def __init__(self) -> None:
        self.since = 0
        """The start of the unbroken run of answers."""
        self.complete_until = 0
        """Every record written before this time has been applied, or was aborted."""
        self.behind = False
        self._asked_at = self._at_end_at = 0
        self._ends = deque[tuple[int, int]](maxlen=_MOST_ENDS)

    def answered(self, asked_at: int) -> None:
        if asked_at - self._asked_at > _LOST_AFTER:
            self.since = asked_at
        self._asked_at = asked_at

    def hear(self, asked_at: int, end: int) -> None:
        """`end` is the high watermark. An open transaction holds back the records before it, its
        own and other producers', so a partition with nothing to fetch need not be silent.
        """
        self.answered(asked_at)
        self._ends.append((asked_at, end))

    def reach(self, offset: int) -> None:
        """Note the next offset to apply."""
        while self._ends and self._ends[0][1] <= offset:
            self.complete_until, _ = self._ends.popleft()

    def note_distance(self, *, at_end: bool) -> None:
        now = time.time_ns()
        self._at_end_at = now if at_end else self._at_end_at
        self.behind = now - self._at_end_at > _BEHIND_AFTER


class Progress:
    """It outlives the partition's tasks. To progress is to reach a new offset, or to be known to
    have nothing left to read.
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
        return time.time_ns() - self.made_at > _STALLED_AFTER
