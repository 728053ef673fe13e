"""This worker's place in its consumer group, seen through a client of its own.

aiokafka's client joins the group. Asking through it would let a late answer reset its membership.

A member's client id ends with fingerprints of its monitors. Two configs in one group would each get
half of the partitions, so a worker leaves a group in which it knows no monitor. In a rolling change
it does know one: from its config, or from the last one that ran on its data folder.
"""

import asyncio
import fcntl
import logging
import re
import secrets
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from streamboot.errors import StreambootError
from streamboot.kafka.connection import PASSING, client_options
from streamboot.kafka.internals.client import Client
from streamboot.kafka.internals.connections import Connections
from streamboot.kafka.internals.group import NOBODY, Commit, Group
from streamboot.settings import Config
from streamboot.state.manifest import meaning_of

log = logging.getLogger(__name__)

_ANSWER_SECONDS, _COMMIT_SECONDS = 5.0, 1.0
_GATHER_SECONDS = 0.1  # in which several partitions' checkpoints end
_PRINTS, _MOST_SHOWN = "-runs.", 16

_Edit = tuple[int | None, str | None]
"""Of a committed offset and its note. What is None stays as it is."""


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _fingerprints(config: Config) -> Iterator[str]:
    """One for each monitor and topic, of all that a rolling change leaves alone."""
    for monitor in config.monitors:
        meaning = meaning_of(replace(monitor, repartition=False))
        for topic in monitor.topics or [monitor.topic_pattern]:
            yield _checksum(f"{monitor.name} {topic} {meaning}")


class Membership:
    def __init__(self, config: Config) -> None:
        kafka, self._prints = config.kafka, set(_fingerprints(config))
        self._app_id, self._accepted, self._earlier = kafka.app_id, False, set[str]()
        self._connections = Connections(**client_options(kafka))
        self._group = Group(Client(self._connections), kafka.app_id)
        self._editing = asyncio.Lock()
        self._unshown: dict[str, dict[int, _Edit]] = {}  # by topic and partition
        self._has_unshown = asyncio.Event()
        self._client_id: str | None = None
        # The last stands for all, as only so many are shown.
        prints = sorted(self._prints)
        self._shown = ".".join([*prints[:_MOST_SHOWN], _checksum(" ".join(prints))])
        self.member = NOBODY

    def identify(self, folder: Path, client_id: str) -> str:
        """A client id whose first part only this data folder's worker has."""
        self._memory = folder / "monitors"
        with suppress(OSError):  # it is full, or in use: opening a database there will say so
            self._file = file = (folder / "worker-id").open("ab+", buffering=0)
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # so its last worker is dead
            file.seek(0)
            if not re.fullmatch(rb"[0-9a-f]{12}", name := file.read()):
                file.truncate(0)
                file.write(name := secrets.token_hex(6).encode())
            self._client_id = f"{client_id}-{name.decode()}"
            self._earlier = set(self._memory.read_text(errors="replace").split())
        return f"{self._client_id or client_id}{_PRINTS}{self._shown}"

    async def replace_predecessor(self) -> None:
        """After a crash, the group would otherwise wait for it for `session_timeout`."""
        own, self._client_id = self._client_id, None  # from now on such a member is this one
        with suppress(*PASSING):
            for member, client_id in (await self._group.members()).items() if own else ():
                if client_id.partition(_PRINTS)[0] == own:
                    await self._group.remove(member)
                    log.info("took over from the worker that last used this data folder")

    async def check_company(self) -> None:
        """Before joining, and once more after, as two workers may start at the same moment."""
        known, shown = self._prints | self._earlier, set[str]()
        with suppress(*PASSING):
            members = {} if self._accepted else await self._group.members()
            for client_id in (each for name, each in members.items() if name != self.member.id):
                shown.update(filter(None, client_id.partition(_PRINTS)[2].split(".")))
        if shown and not shown & known:
            raise StreambootError(
                f"app_id {self._app_id!r} is in use by workers with other monitors, and each "
                "config would see only some of the partitions; give this one its own app_id, or "
                "stop those first (a killed one counts until its session_timeout has passed)"
            )
        if self.member != NOBODY and not self._accepted:
            self._accepted = True
            with suppress(OSError):
                self._memory.write_text(" ".join(self._prints | (shown & known)))

    async def others_differ(self) -> bool:
        """Whether some member is known to define the monitors otherwise, as in a rolling change."""
        with suppress(*PASSING):
            members = (await self._group.members()).values()
            return any(each.partition(_PRINTS)[2] != self._shown for each in members)
        return False

    async def confirmed(self) -> bool:
        """Whether the coordinator says, now, that this worker's assignment still stands."""
        with suppress(*PASSING):
            async with asyncio.timeout(_ANSWER_SECONDS):
                return await self._group.confirms(self.member)
        return False

    def show(self, topic: str, partition: int, offset: int | None, note: str) -> None:
        """Commit it soon, in one request with the topic's other partitions."""
        self._unshown.setdefault(topic, {})[partition] = offset, note
        self._has_unshown.set()

    async def keep_showing(self) -> None:
        while True:
            await self._has_unshown.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._has_unshown.clear()
            if not await self.flush():
                self._has_unshown.set()
                await asyncio.sleep(_COMMIT_SECONDS)

    async def flush(self, *, last: bool = False) -> bool:
        """Whether Kafka took all in time. After the `last`, the partitions may be another's."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_COMMIT_SECONDS if last else _ANSWER_SECONDS):
                for topic, edits in list(self._unshown.items()):
                    for partition, edit in (await self.commit(topic, dict(edits))).items():
                        if edits.get(partition) is edit:
                            del edits[partition]
        if last:
            self._unshown = {}
        return not any(self._unshown.values())

    async def commit(self, topic: str, edits: dict[int, _Edit]) -> dict[int, _Edit]:
        """Returns those that were made. There can be no note before there is an offset."""
        with suppress(*PASSING):
            async with self._editing:
                partial = [partition for partition, edit in edits.items() if None in edit]
                commits = await self._group.commits(topic, partial) if partial else {}
                for partition, (offset, note) in edits.items():
                    old = commits.pop(partition, Commit(-1))
                    if (offset := old.offset if offset is None else offset) >= 0:
                        commits[partition] = Commit(offset, old.note if note is None else note)
                if commits:
                    await self._group.commit(topic, commits, self.member)
                return {partition: edits[partition] for partition in commits}
        return {}

    async def close(self) -> None:
        await self._connections.close()
