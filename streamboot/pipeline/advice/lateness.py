"""Noticing that the events which come too late are unlike the others, as timeouts are."""

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.settings.monitor import MonitorSettings

_RECENT, _AT_ONCE, _ENOUGH = 4096, 64, 1000  # events: on time; late in a batch; late in all
_SURE, _LARGE = 4, 0.4


class Lateness:
    """A sign test of each late value against its key's recent ones. It starts with the first."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        # An old price or count differs from the new ones just by being old.
        self._applies = settings.value is not None and settings.transform in ("none", "log")
        self._keys, self._values = np.empty(0, np.int64), np.empty(0)
        self._compared: list[tuple[float, float, float]] = []  # sign, value, the key's mean

    def hint(self, events: Events, late: list[int]) -> str:
        """Empty, except at most once. `late` are places in `events`."""
        if not self._applies or not (late or len(self._keys)):
            return ""
        keys = np.fromiter(map(hash, events.keys.names), np.int64)[events.keys.codes]
        values, kept = events.values[:, 0], np.delete(np.arange(len(keys)), late)
        # The whole batch, since a late event may lie anywhere in it.
        recent_keys = np.append(self._keys, keys[kept])
        recent = np.append(self._values, values[kept])
        self._keys, self._values = recent_keys[-_RECENT:].copy(), recent[-_RECENT:].copy()
        for at in late[:: len(late) // _AT_ONCE + 1]:
            if len(others := recent[recent_keys == keys[at]]):
                sign = float(np.sign(values[at] - others).mean())
                self._compared.append((sign, values[at], others.mean()))
        if not (late and self._compared):
            return ""
        del self._compared[:-_ENOUGH]
        sign, theirs, usual = np.mean(self._compared, axis=0)
        if abs(sign) < max(_LARGE, _SURE / np.sqrt(len(self._compared))):
            return ""
        self._applies = False
        return (
            f"monitor {self._settings.name}: the events rejected as late are unlike its others, "
            f"with a mean of {theirs:.4g} against {usual:.4g}, so its summaries are biased; if "
            "`time` is when a request starts, name the field of its end or set `time_shift` to its "
            "duration in seconds, and otherwise set a longer `grace`"
        )
