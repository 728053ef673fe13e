"""The stored form of keys. docs/state-format.md is its specification.

A quiet key is one small record, its head. What is large and seldom changes has records of its own,
so that saving a key rewrites little.
"""

from functools import partial
from itertools import compress

import numpy as np

from streamboot.jit import Flags, Ints
from streamboot.state.manifest import Manifest
from streamboot.state.names import COLUMN, HEAD, monitor_prefix
from streamboot.state.pages import WHOLE, Pages, page_name, pages_in
from streamboot.state.sections import (
    FIXED_TAGS,
    HEADER_BYTES,
    Sections,
    join_sections,
    nonzero_rows,
    rows_like,
    split_sections,
)
from streamboot.state.store import Store, Writes
from streamboot.state.table import Rows, Table


class Codec:
    """Moves one monitor's keys between its table and a store. The table must be complete."""

    def __init__(self, monitor: str, table: Table, store: Store, manifest: Manifest) -> None:
        self._prefix, self._table, self._store = monitor_prefix(monitor), table, store
        self.head_prefix, self._manifest = self._prefix + HEAD, manifest
        self._in_head = [column for column in table.columns if column.place == "head"]
        self._paged = {each.name: each for each in table.buffers if isinstance(each, Pages)}
        for column in (each for each in table.columns if each.place != "memory"):
            tag = manifest.tag(column.name, apart=column.name in self._paged)
            if column.name in self._paged:
                self._paged[column.name].keep_in(store, self._prefix, tag)
        self._tags = FIXED_TAGS | (manifest.tags or {})
        self.head_bytes = 16 + sum(HEADER_BYTES + each.rows[:1].nbytes for each in self._in_head)
        """Of a head's columns. It begins at the most, and follows the keys that are saved."""

    def head_names(self, keys: list[str]) -> list[bytes]:
        prefix = self.head_prefix
        return [prefix + key.encode() for key in keys]

    def _sections(self, heads: list[bytes]) -> Sections:
        for buffers in self._table.buffers:
            heads = buffers.upgraded(heads)
        sections = split_sections(heads, self._tags)
        for upgrade in self._table.upgrades:
            upgrade(sections)
        return sections

    def peek(self, heads: list[bytes]) -> Rows:
        """The columns that these stored heads hold."""
        sections = self._sections(heads)
        return lambda column: rows_like(column.rows, sections[column.name])

    def size(self, slots: Ints) -> int:
        """About how many bytes `save` would write."""
        varying = sum(buffers.unsaved_bytes(slots) for buffers in self._table.buffers)
        return len(slots) * self.head_bytes + varying

    def save(self, keys: list[str], slots: Ints) -> None:
        """Store what has changed of these keys."""
        sections, writes = Sections(), Writes()
        for buffers in self._table.buffers:  # first, as they note in columns what they store
            own, records = buffers.encode(keys, slots)
            sections, writes = sections | own, writes | records
        for column in self._in_head:
            sections[column.name] = nonzero_rows(column.rows.take(slots, 0))
        lengths = np.array([sections[column.name].lengths for column in self._in_head])
        saved = 16 + int(lengths.sum() + HEADER_BYTES * np.count_nonzero(lengths)) // len(slots)
        self.head_bytes = (self.head_bytes + saved) // 2
        heads = join_sections(len(slots), sections, self._tags)
        writes.update(zip(self.head_names(keys), heads, strict=True))
        self._store.put(writes)

    def load(self, keys: list[str], slots: Ints) -> Flags:
        """Fill cleared slots. Returns which of the keys were stored."""
        stored = self._store.get(self.head_names(keys))
        found = np.array([head is not None for head in stored], np.bool_)
        if not found.any():
            return found
        keys, slots, heads = list(compress(keys, stored)), slots[found], list(filter(None, stored))
        sections = self._sections(heads)
        for column in self._in_head:
            column.rows[slots] = rows_like(column.rows, sections[column.name])
        for buffers in self._table.buffers:
            self._table.must_save(buffers.decode(keys, slots, sections))
        for convert in self._table.after_loading:
            self._table.must_save(convert(slots, sections, partial(self._whole_column, keys)))
        self._drop_outdated_pages(keys, slots, heads, sections)
        return found

    def _whole_column(self, keys: list[str], name: str) -> list[bytes]:
        """A large column that version 3 kept in one record for each key."""
        names = [page_name(self._prefix, key, self._tags[name], WHOLE) for key in keys]
        return [(record or b"")[1:] for record in self._store.get(names)]

    def _drop_outdated_pages(
        self, keys: list[str], slots: Ints, heads: list[bytes], sections: Sections
    ) -> None:
        """Those of version 3, and of columns that are gone, which the next save would lose."""
        for name, tag in self._tags.items():
            if tag in self._manifest.apart and name not in self._paged:
                pages = [[row, WHOLE] for row, head in enumerate(heads) if head[0] < 4]
                pages += np.argwhere(pages_in(sections[name])).tolist()
                names = (page_name(self._prefix, keys[row], tag, page) for row, page in pages)
                self._store.put(dict.fromkeys(names))
                self._table.must_save(slots[[row for row, _ in pages]])

    def delete(self, keys: list[str], slots: Ints) -> None:
        self._store.put(self._deletions(keys, slots))

    def export(self, keys: list[str], slots: Ints) -> dict[bytes, bytes]:
        """All the records of some keys, as they were last saved."""
        names = list(self._deletions(keys, slots))
        return {
            n: record for n, record in zip(names, self._store.get(names), strict=True) if record
        }

    def adopt(self, keys: list[str], records: dict[bytes, bytes], source: "Codec") -> None:
        """Store what another partition has exported, whose columns may have other tags."""
        names = self.head_names(keys)
        sections = split_sections([records[name] for name in names], source._tags)
        known = {name: each for name, each in sections.items() if name in self._tags}
        writes = Writes(zip(names, join_sections(len(keys), known, self._tags), strict=True))
        tags = {source._tags[name]: self._tags[name] for name in known}
        for name, record in records.items():
            is_page = name.startswith(self._prefix + COLUMN)  # whose name ends with its tag
            writes.setdefault(name[:-1] + bytes([tags[name[-1]]]) if is_page else name, record)
        self._store.put(writes)

    def _deletions(self, keys: list[str], slots: Ints) -> Writes:
        writes = Writes.fromkeys(self.head_names(keys))
        for buffers in self._table.buffers:
            writes |= buffers.deletions(keys, slots)
        return writes
