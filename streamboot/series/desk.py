"""The memory in which snapshots go from an engine to its sink."""

import math
from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.sketch import PANE_WORDS, WINDOW_WORDS
from streamboot.series.panes import NOTE, Snapshots
from streamboot.series.results import MARK
from streamboot.series.state import Plan

_MOST_MARKS, _MOST_FLOATS = 1 << 13, 1 << 19


class Layout(NamedTuple):
    """The sizes of one snapshot's parts."""

    totals: int
    moments: int
    chains: tuple[int, int]
    recent: int
    sketch: int
    stretches: tuple[int, ...]

    @classmethod
    def of(cls, plan: Plan, basis: Basis, stretches: tuple[int, ...]) -> "Layout":
        recent = basis.sides * (1 + PANE_WORDS) if plan.quantile else plan.moments
        sketch = basis.sides * WINDOW_WORDS if plan.quantile else 0
        totals = 1 + basis.inputs + basis.size
        return cls(totals, plan.moments, (basis.size, plan.chains), recent, sketch, stretches)

    def dtype(self, most: int) -> np.dtype:
        """Of room for so many snapshots, or for as many as are worth taking at once."""
        stretches, words = len(self.stretches), self.moments + math.prod(self.chains) + self.sketch
        count = min(most, _MOST_MARKS, 2 * _MOST_FLOATS // (stretches * self.recent + 1) + 1)
        whole = min(count, _MOST_FLOATS // words + 1)
        parts = [
            ("marks", MARK, (count,)),
            ("totals", "f8", (count, self.totals)),
            ("measured", "?", (count,)),
            ("moments", "f8", (whole, self.moments)),
            ("chains", "f8", (whole, *self.chains)),
            ("recent", "f8", (count, stretches, self.recent)),
            ("sketches", "f8", (whole, self.sketch)),
            ("notes", NOTE, (count,)),
        ]
        return np.dtype(parts, align=True)


class Desk:
    """Memory for snapshots, which all engines take turns at.

    Fresh pages for each batch would cost a quarter as much as the snapshots in them.
    """

    def __init__(self) -> None:
        self._bytes, self._laid_out = np.empty(0, np.uint8), dict[tuple[Layout, int], Snapshots]()

    def snapshots(self, layout: Layout, most: int) -> Snapshots:
        most = 1 << (most - 1).bit_length()
        if (found := self._laid_out.get((layout, most))) is None:
            dtype = layout.dtype(most)
            if dtype.itemsize > len(self._bytes):
                self._bytes, self._laid_out = np.empty(dtype.itemsize, np.uint8), {}
            room = self._bytes[: dtype.itemsize].view(dtype)
            parts = (room[name][0] for name in dtype.names or ())
            stretches = np.array(layout.stretches, np.int64)
            found = self._laid_out[layout, most] = Snapshots._make([*parts, stretches])
        return found


_free_desks: list[Desk] = []


def take_desk() -> Desk:
    """One that no other thread has, nor any call that this one is inside of."""
    try:
        return _free_desks.pop()
    except IndexError:
        return Desk()


leave_desk = _free_desks.append
