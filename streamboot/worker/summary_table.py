"""Each key's latest summary, for the user's own agents to look up."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import msgspec

from streamboot.errors import SettingsError, suggestion
from streamboot.ingest.batches import Messages
from streamboot.kafka.connection import shared_client
from streamboot.kafka.following import Recent, follow
from streamboot.kafka.topics import require
from streamboot.settings.units import duration_ns

if TYPE_CHECKING:
    from streamboot.worker.internals.faust_app import BatchApp


class _Heading(msgspec.Struct):
    monitor: str
    key: str
    final: bool


class SummaryTable(Mapping[str, dict[str, Any]]):
    """A read-only table of one monitor's latest summaries, by key, as they were published.

    Like a Faust `GlobalTable` it holds every key on every worker. It follows the summaries topic,
    of which it reads the `recent` last records of each partition before any agent starts. With
    `final`, it holds only summaries of closed windows. A key leaves it after `expire_after`.
    """

    def __init__(
        self, app: "BatchApp", monitor: str, *, final: bool = False, recent: int = 100_000
    ) -> None:
        config = app.owner.config
        monitors = {each.name: each for each in config.monitors}
        if monitor not in monitors:
            raise SettingsError(
                f"the app has no monitor {monitor!r}; {suggestion(monitor, monitors)}"
            )
        self._kafka, self._monitor, self._final = config.kafka, monitor, final
        self._recent, lifetime = Recent(recent), monitors[monitor].expire_after
        self._lifetime = None if lifetime == "never" else duration_ns(lifetime)
        self._latest = OrderedDict[str, tuple[int, bytes]]()  # with the time of publishing
        self._decode = msgspec.json.Decoder(_Heading).decode
        app.followers.append(self._follow)

    def __getitem__(self, key: str) -> dict[str, Any]:
        return msgspec.json.decode(self._latest[key][1], type=dict[str, Any])

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._latest))  # an agent may await while it iterates

    def __len__(self) -> int:
        return len(self._latest)

    async def _follow(self, loaded: asyncio.Event) -> None:
        topic, began = self._kafka.summaries, time.time_ns()
        async with shared_client(self._kafka, "summary tables") as client:
            await require(client, topic, "Read")
            async for found in follow(client, [topic], self._recent):
                if min((self._take(records) for _, records in found), default=began) >= began:
                    loaded.set()
                self._expire()

    def _take(self, records: Messages) -> int:
        """Returns when the last of them was published."""
        assert records.timestamps is not None
        times = records.timestamps.tolist()
        for value, at in zip(records.values.tolist(), times, strict=True):
            with suppress(msgspec.DecodeError):  # not ours
                summary = self._decode(text := value or b"")
                if summary.monitor == self._monitor and summary.final >= self._final:
                    self._latest[summary.key] = at, text
                    self._latest.move_to_end(summary.key)
        return max(times, default=0)

    def _expire(self) -> None:
        if self._lifetime is not None:
            oldest = time.time_ns() - self._lifetime
            while self._latest and next(iter(self._latest.values()))[0] < oldest:
                self._latest.popitem(last=False)
