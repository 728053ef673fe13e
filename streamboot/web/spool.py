"""All of a file's points, kept on disk until it is known which keys a report should chart."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np

from streamboot.errors import StreambootError
from streamboot.jit import Ints, Structs
from streamboot.web.points import POINT

_ROW = np.dtype([("series", "<i8"), ("point", POINT)])
_AT_A_TIME = 1 << 16


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreambootError(
            f"cannot keep the report's windows in {tempfile.gettempdir()}: {error.strerror}; "
            "TMPDIR may name another folder"
        ) from None


class Spool:
    """Series are numbered over all monitors. Add all points, `seal` it, and then read."""

    def __init__(self) -> None:
        with _on_disk():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._next = count()
        self.numbers: dict[str, dict[str, int]] = defaultdict(
            lambda: defaultdict(self._next.__next__)
        )

    def add(self, monitor: str, keys: list[str], points: Structs) -> None:
        rows = np.empty(len(keys), _ROW)
        rows["series"], rows["point"] = list(map(self.numbers[monitor].__getitem__, keys)), points
        with _on_disk():
            self._file.write(rows.data)

    def seal(self) -> int:
        """Returns how many series there are."""
        with _on_disk(), self._file:
            self._file.flush()
            empty = not self._file.tell()
            self._rows = np.empty(0, _ROW) if empty else np.memmap(self._file, _ROW, "r")
        self._order = self._rows["series"].argsort(kind="stable")
        self._starts = np.append(0, np.bincount(self._rows["series"]).cumsum())
        return len(self._starts) - 1

    def lots(self) -> Iterator[tuple[Ints, Structs]]:
        """All points, each with its series."""
        for start in range(0, len(self._rows), _AT_A_TIME):
            rows = np.array(self._rows[start : start + _AT_A_TIME])
            yield rows["series"], rows["point"]

    def of(self, series: int) -> Structs:
        return np.array(self._rows["point"][self._order[slice(*self._starts[series : series + 2])]])
