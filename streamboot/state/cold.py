"""What gauges need of the series that are not in memory."""

from collections.abc import Iterable, Mapping

import numpy as np

from streamboot.alerts.rules import ALERT, firing
from streamboot.bootstrap.intervals import INTERVAL
from streamboot.jit import Structs
from streamboot.jit.ragged import Ragged
from streamboot.pipeline.backlog import written_at
from streamboot.series.panes import MARK

SHOWN = {"mark": MARK, "interval": INTERVAL, "alert": ALERT}
"""The arrays that a key's gauges are made from, beside when its last record was written."""

_READING = np.dtype([*SHOWN.items(), ("seen_at", "<i8")])


def readings(arrays: Mapping[str, Structs]) -> Structs:
    """From the rows of some series in `series`, `backlog` and each of SHOWN."""
    found = np.empty(len(arrays["series"]), _READING)
    found["seen_at"] = written_at(arrays["series"]["seen_at"], arrays["backlog"])
    for name in SHOWN:
        found[name] = arrays[name]
    return found


class ColdReadings:
    """Those of at least `most` keys: first the firing ones, then the most recently seen."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._rows: dict[str, bytes] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, keys: list[str], found: Structs) -> None:
        self._rows.update(zip(keys, Ragged.of_rows(found).tolist(), strict=True))
        if len(self._rows) > 2 * self.most:
            keys, found = self.all()
            alerting = firing(found["alert"]).any(axis=1)
            kept = np.sort(np.lexsort((-found["seen_at"], ~alerting))[: self.most]).tolist()
            self._rows = {keys[row]: self._rows[keys[row]] for row in kept}

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys if self._rows else ():
            self._rows.pop(key, None)

    def all(self) -> tuple[list[str], Structs]:
        return list(self._rows), np.frombuffer(b"".join(self._rows.values()), _READING)
