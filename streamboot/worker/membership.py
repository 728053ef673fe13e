"""This worker's place in its consumer group, seen through a client of its own.

aiokafka's client joins the group. Asking through it would let a late answer reset its membership.
"""

import asyncio
import fcntl
import logging
import re
import secrets
from contextlib import suppress
from pathlib import Path

from streamboot.kafka.connection import PASSING, client_options
from streamboot.kafka.internals.client import Client
from streamboot.kafka.internals.connections import Connections
from streamboot.kafka.internals.group import NOBODY, Commit, Group
from streamboot.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

_ANSWER_SECONDS, _COMMIT_SECONDS = 5.0, 1.0


class Membership:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._connections = Connections(**client_options(kafka))
        self._group = Group(Client(self._connections), kafka.app_id)
        self._editing = asyncio.Lock()
        self._client_id: str | None = None
        self.member = NOBODY

    def identify(self, folder: Path, client_id: str) -> str:
        """A client id that only this data folder's worker has, for as long as the folder lasts."""
        with suppress(OSError):  # it is full, or in use: opening a database there will say so
            self._file = file = (folder / "worker-id").open("ab+", buffering=0)
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # so its last worker is dead
            file.seek(0)
            if not re.fullmatch(rb"[0-9a-f]{12}", name := file.read()):
                file.truncate(0)
                file.write(name := secrets.token_hex(6).encode())
            self._client_id = f"{client_id}-{name.decode()}"
        return self._client_id or client_id

    async def replace_predecessor(self) -> None:
        """After a crash, the group would otherwise wait for it for `session_timeout`."""
        own, self._client_id = self._client_id, None  # from now on such a member is this one
        with suppress(*PASSING):
            for member, client_id in (await self._group.members()).items() if own else ():
                if client_id == own:
                    await self._group.remove(member)
                    log.info("took over from the worker that last used this data folder")

    async def confirmed(self) -> bool:
        """Whether the coordinator says, now, that this worker's assignment still stands."""
        with suppress(*PASSING):
            async with asyncio.timeout(_ANSWER_SECONDS):
                return await self._group.confirms(self.member)
        return False

    async def commit(
        self, topic: str, partition: int, offset: int | None, note: str | None
    ) -> bool:
        """What is None stays as it is. There can be no note before there is an offset."""
        with suppress(*PASSING):
            async with (
                asyncio.timeout(_COMMIT_SECONDS if note is not None else None),
                self._editing,
            ):
                old = Commit(-1)
                if offset is None or note is None:
                    old = (await self._group.commits(topic, [partition])).get(partition, old)
                new = Commit(
                    old.offset if offset is None else offset, old.note if note is None else note
                )
                if new.offset >= 0:
                    await self._group.commit(topic, {partition: new}, self.member)
                    return True
        return False

    async def close(self) -> None:
        await self._connections.close()
