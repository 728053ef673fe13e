"""Arrays with a row for each slot, which grow together."""

from typing import Any

import numpy as np

from streamboot.jit import Ints, Structs
from streamboot.state.sections import Section


class SlotArrays:
    """Growing replaces the arrays, so look one up by its name each time.

    A row of zeros means "nothing yet". An array that has a `Section` is stored with its series.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity, self.row_bytes = capacity, 0
        self.sections: dict[Section, str] = {}
        self._arrays: dict[str, Structs] = {}

    def add(
        self, name: str, dtype: Any, shape: tuple[int, ...] = (), section: Section | None = None
    ) -> None:
        self._arrays[name] = np.zeros((self.capacity, *shape), dtype)
        self.row_bytes += np.zeros(shape, dtype).nbytes
        if section is not None:
            self.sections[section] = name

    def __getitem__(self, name: str) -> Structs:
        return self._arrays[name]

    def grow(self, capacity: int) -> None:
        for name, old in self._arrays.items():
            self._arrays[name] = np.zeros((capacity, *old.shape[1:]), old.dtype)
            self._arrays[name][: len(old)] = old
        self.capacity = capacity

    def clear(self, slots: Ints) -> None:
        for array in self._arrays.values():
            if array.dtype.hasobject or array.ndim > 1:
                array[slots] = np.zeros((), array.dtype)
            else:  # as plain bytes, which is many times faster than field by field
                array.view(np.uint8).reshape(len(array), -1)[slots] = 0
