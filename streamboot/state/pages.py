"""A long array of 16-bit cells for each key, of which only the written pages take any room.

Each page is a record of its own, so a save rewrites only those that have changed.
"""

from typing import NamedTuple

import numpy as np

from streamboot.jit import Flags, Ints, Structs, compiled
from streamboot.jit.ragged import Ragged
from streamboot.state.names import COLUMN, part_name
from streamboot.state.sections import FORMAT_VERSION, Sections, check_version, rows_like
from streamboot.state.store import Store, Writes
from streamboot.state.table import Table

PAGE, MOST_PAGES = 256, 32
WHOLE = -1  # stands for a page, where version 3 stored a whole column


class Pool(NamedTuple):
    """The pages of all keys, as kernels take them. Page 0 stands for any that was never written."""

    cells: Structs  # by page
    unsaved: Flags
    places: Structs  # by slot, where each of the key's pages is
    free: Ints  # a stack of pages, after its height


@compiled
def read(pool: Pool, slot: int, index: int) -> int:
    """An index past the key's last page wraps round."""
    return int(pool.cells[pool.places[slot, index // PAGE % pool.places.shape[1]], index % PAGE])


@compiled
def write(pool: Pool, slot: int, index: int, value: int) -> None:
    """`Pages.with_room` must have allowed for this."""
    places, page = pool.places[slot], index // PAGE % pool.places.shape[1]
    if not places[page]:
        if not value:
            return
        places[page] = pool.free[pool.free[0]]
        pool.free[0] -= 1
    pool.cells[places[page], index % PAGE], pool.unsaved[places[page]] = value, True


def page_name(prefix: bytes, key: str, tag: int, page: int) -> bytes:
    return part_name(prefix, COLUMN, key, (page + 1) << 8 | tag)


def pages_in(section: Ragged) -> Flags:
    """By key and page, whether it is stored."""
    held = rows_like(np.zeros(0, np.uint32), section)
    return np.asarray(held[:, None] >> np.arange(MOST_PAGES) & 1 > 0)


class Pages:
    """One of a table's `buffers`. A key's head has a bit for each of its pages."""

    def __init__(self, table: Table, name: str, count: int) -> None:
        self.name, self._bits = name, 1 << np.arange(count)
        self._held = table.declare(name, np.uint32)
        self._places = table.declare(f"places of {name}", np.int32, (count,), "memory")
        self._cells, self._unsaved = np.zeros((1, PAGE), "<u2"), np.zeros(1, np.bool_)
        self._free = np.zeros(1, np.int64)
        table.buffers.append(self)
        table.before_clearing.append(self._release)

    def keep_in(self, store: Store, prefix: bytes, tag: int) -> None:
        self._store, self._prefix, self._tag = store, prefix, tag

    def with_room(self, more: int) -> Pool:
        """The pool, in which `more` pages can be begun."""
        if self._free[0] < more:
            old, size = len(self._cells), len(self._cells) * 3 // 2 + more
            cells, unsaved = np.zeros((size, PAGE), "<u2"), np.zeros(size, np.bool_)
            cells[:old], unsaved[:old] = self._cells, self._unsaved
            self._cells, self._unsaved, self._free = cells, unsaved, np.resize(self._free, size)
            self._give_back(np.arange(size - 1, old - 1, -1))
        return Pool(self._cells, self._unsaved, self._places.rows, self._free)

    def _give_back(self, pages: Structs) -> None:
        self._free[1 + self._free[0] :][: len(pages)] = pages
        self._free[0] += len(pages)

    def _release(self, slots: Ints) -> None:
        places = self._places.rows[slots]
        self._give_back(pages := places[places > 0])
        self._cells[pages], self._unsaved[pages] = 0, False

    def _names(self, keys: list[str], chosen: Flags) -> list[bytes]:
        found = np.argwhere(chosen).tolist()
        return [page_name(self._prefix, keys[row], self._tag, page) for row, page in found]

    @property
    def nbytes(self) -> int:
        return int(len(self._cells) - 1 - self._free[0]) * 2 * PAGE

    def sizes(self, slots: Ints) -> Ints:
        return np.asarray(np.count_nonzero(self._places.rows[slots], axis=1) * 2 * PAGE)

    def unsaved_bytes(self, slots: Ints) -> int:
        return int(self._unsaved[self._places.rows[slots]].sum()) * 2 * PAGE

    def upgraded(self, heads: list[bytes]) -> list[bytes]:
        return heads

    def encode(self, keys: list[str], slots: Ints) -> tuple[Sections, Writes]:
        places = self._places.rows[slots]
        self._held.rows[slots], changed = (places > 0) @ self._bits, self._unsaved[places]
        self._unsaved[places[changed]] = False
        values = (bytes([FORMAT_VERSION]) + page.tobytes() for page in self._cells[places[changed]])
        return {}, Writes(zip(self._names(keys, changed), values, strict=True))

    def decode(self, keys: list[str], slots: Ints, sections: Sections) -> Ints:
        held = pages_in(sections[self.name])
        records = self._store.get(self._names(keys, held))
        self.with_room(len(records))
        for (row, page), record in zip(np.argwhere(held).tolist(), records, strict=True):
            if record:  # else the changelog has lost it, and it is learnt again
                check_version(record[0])
                place = self._places.rows[slots[row], page] = self._free[self._free[0]]
                self._cells[place] = np.frombuffer(record, "<u2", offset=1)
                self._free[0] -= 1
        return slots[:0]

    def deletions(self, keys: list[str], slots: Ints) -> Writes:
        return Writes.fromkeys(self._names(keys, self._places.rows[slots] > 0))
