"""What the brokers' answers say of a partition's silence. Times are wall-clock nanoseconds."""

from collections import deque

from streamboot.settings.units import SECOND

_LOST_AFTER = 5 * SECOND
_MOST_ENDS = 1024


class Contact:
    def __init__(self) -> None:
        self.since = 0
        """The start of the unbroken run of answers."""
        self.complete_until = 0
        """Every record written before this time has been applied, or was aborted."""
        self._asked_at = 0
        self._ends = deque[tuple[int, int]](maxlen=_MOST_ENDS)

    def hear(self, asked_at: int, end: int) -> None:
        """`end` is the high watermark. An open transaction holds back the records before it, its
        own and other producers', so a partition with nothing to fetch need not be silent.
        """
        if asked_at - self._asked_at > _LOST_AFTER:
            self.since = asked_at
        self._asked_at = asked_at
        self._ends.append((asked_at, end))

    def reach(self, offset: int) -> None:
        """Note the next offset to apply."""
        while self._ends and self._ends[0][1] <= offset:
            self.complete_until, _ = self._ends.popleft()
