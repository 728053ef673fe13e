"""A monitor's keyed state in memory: columns that its stages declare, with a row for each key."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from streamboot.jit import Ints, Structs
from streamboot.state.sections import Sections
from streamboot.state.store import Writes

SAVED, CHANGED, DUE = range(3)

Place: TypeAlias = Literal["head", "buffer", "memory"]
"""Where a column is stored: in the key's head, by a buffer under the column's name, or nowhere."""


@dataclass(eq=False)
class Column:
    """Growing the table replaces `rows`, so keep the column and not its rows."""

    name: str
    place: Place
    rows: Structs


Rows: TypeAlias = Callable[[Column], Structs]
"""Gives a column's rows for some keys, which may be in memory or in the store."""

Take: TypeAlias = Callable[[str], list[bytes]]
"""Gives the records that a column had of its own in version 3."""


class Buffers(Protocol):
    """Keyed state of varying size, which a stage holds beside its columns."""

    @property
    def nbytes(self) -> int: ...

    def sizes(self, slots: Ints) -> Ints:
        """The memory that each key takes."""

    def unsaved_bytes(self, slots: Ints) -> int: ...

    def upgraded(self, heads: list[bytes]) -> list[bytes]:
        """Heads from before there were sections, cut into sections."""

    def encode(self, keys: list[str], slots: Ints) -> tuple[Sections, Writes]:
        """What goes in the keys' heads, and the changes to records of its own."""

    def decode(self, keys: list[str], slots: Ints, sections: Sections) -> Ints:
        """Fill cleared slots, whose columns are loaded. Returns those that it had to convert."""

    def deletions(self, keys: list[str], slots: Ints) -> Writes: ...


def plain(array: Structs) -> Structs:
    """A view of structs as bytes, which NumPy copies many times faster than field by field."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


class Table:
    """A row of zeros means "nothing yet".

    A column is stored by its name. Fields may be added at the end of its type, and read as zeros
    from older state. For any other change, choose a new name and add one of `upgrades`, or
    of `after_loading` if it needs the key's other state.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.columns: list[Column] = []
        self.buffers: list[Buffers] = []
        self.upgrades: list[Callable[[Sections], None]] = []
        self.after_loading: list[Callable[[Ints, Sections, Take], Ints]] = []
        """Each returns the slots that it has converted."""
        self.before_clearing: list[Callable[[Ints], None]] = []
        self.after_growing: list[Callable[[], None]] = []
        self.row_bytes = self.changes = 0
        self.keys = self.declare("keys", object, place="memory")
        self.unsaved = self.declare("unsaved", np.uint8, place="memory")

    def declare(
        self, name: str, dtype: Any, shape: tuple[int, ...] = (), place: Place = "head"
    ) -> Column:
        if any(column.name == name for column in self.columns):
            raise ValueError(f"the state {name!r} is declared twice")
        self.columns.append(Column(name, place, np.zeros((self.capacity, *shape), dtype)))
        self.row_bytes += np.zeros(shape, dtype).nbytes
        return self.columns[-1]

    def rows(self, slots: Ints) -> Rows:
        return lambda column: column.rows.take(slots, 0)

    def changed(self, slots: Ints) -> None:
        """Note changes that a recovery can do without, such as those that time alone has made."""
        self.unsaved.rows[slots] = np.maximum(self.unsaved.rows[slots], CHANGED)
        self.changes += len(slots)

    def must_save(self, slots: Ints) -> None:
        """Note keys that have published something that may not be repeated."""
        self.unsaved.rows[slots] = DUE

    def grow(self, capacity: int) -> None:
        for column in self.columns:
            old = column.rows
            column.rows = np.zeros((capacity, *old.shape[1:]), old.dtype)
            plain(column.rows)[: len(old)] = plain(old)
        self.capacity = capacity
        for grown in self.after_growing:
            grown()

    def clear(self, slots: Ints) -> None:
        for release in self.before_clearing:
            release(slots)
        for array in (plain(column.rows) for column in self.columns):
            array[slots] = np.zeros((), array.dtype)
