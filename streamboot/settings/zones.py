"""A time zone as a table of its clock changes. Times are nanoseconds since the epoch."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamboot.jit import Ints

_SECOND = 10**9
_FIRST, _LAST = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (1840, 2224))
_PROBE_EVERY = 4 * 86_400  # no zone has changed its clocks and changed them back any sooner


class Zone(NamedTuple):
    """`offsets[i]` is added to UTC until `changes[i]`, and the last one ever after."""

    name: str
    changes: Ints
    offsets: Ints

    def walls(self, times: Ints) -> Ints:
        """What the wall clock shows at these times."""
        return times + self.offsets[np.searchsorted(self.changes, times, "right")]

    def readings(self, walls: Ints) -> tuple[Ints, Ints]:
        """What the wall clock's times mean by the offsets before and after a change near them.

        The two are mostly equal. The first is the earlier where the clock showed that time twice,
        and the later where it skipped it.
        """
        sides = np.maximum, np.minimum
        before, after = (
            np.searchsorted(
                self.changes + side(self.offsets[:-1], self.offsets[1:]), walls, "right"
            )
            for side in sides
        )
        return walls - self.offsets[before], walls - self.offsets[after]


@cache
def zone(name: str) -> Zone:
    """zoneinfo does not list its changes, so they are found by bisection."""
    info = ZoneInfo(name)

    def offset(second: int) -> timedelta:
        return datetime.fromtimestamp(second, info).utcoffset() or timedelta()

    changes, offsets = list[int](), [offset(_FIRST)]
    for probe in range(_FIRST, _LAST, _PROBE_EVERY):
        while offset(probe) != offsets[-1]:
            low, high = max([probe - _PROBE_EVERY, *changes[-1:]]), probe
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            changes.append(high)
            offsets.append(offset(high))
    seconds = [int(each.total_seconds()) for each in offsets]
    return Zone(name, np.array(changes, np.int64) * _SECOND, np.array(seconds) * _SECOND)
