"""An assigned partition, kept in service by one session after another."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Protocol

from aiokafka.errors import ProducerFenced

from streamboot.errors import StreambootError
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.worker.connection import LASTING, PASSING, explain
from streamboot.worker.local_store import LocalDamage, LocalStore, Table
from streamboot.worker.session import Checkpoint, Session
from streamboot.worker.stages import Stage

log = logging.getLogger(__name__)

_STALL_SECONDS = 60.0  # a broker aborts a transaction after as long
_RETRY_SECONDS = 1.0
_LONG_RESTORE_SECONDS = 5.0
_MOST_REBUILDS = 3


class Group(Protocol):
    """The worker's side of its consumer group."""

    async def is_member(self) -> bool: ...

    def on_checkpoint(self, checkpoint: Checkpoint) -> None: ...

    async def commit_offset(self, session: Session) -> bool: ...


class Partition:
    def __init__(
        self,
        kafka: KafkaSettings,
        stage: Stage,
        table: Table,
        number: int,
        memory: int,
        group: Group,
    ) -> None:
        self.stage, self.number = stage, number
        self._kafka, self._table, self._memory, self._group = kafka, table, memory, group
        self._session: Session | None = None
        self._stopping = self._failing = False
        self.progressed_at = time.monotonic()
        self.recovery_seconds: float | None = None

    @property
    def session(self) -> Session | None:
        """The session, if it is taking batches."""
        return self._session if self._session is not None and self._session.live else None

    def stop(self) -> bool:
        """Ask for a last checkpoint. False if there is none to take, and `run` can be cancelled."""
        self._stopping = True
        if session := self.session:
            session.wake.set()
        return session is not None

    async def run(self) -> None:
        rebuilds = 0
        while not self._stopping:
            # A worker that has lost its place unawares would fence the rightful owner.
            if not await self._group.is_member():
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            store = LocalStore(self._table, self.number)
            session = self._session = Session(self._kafka, self.stage, self.number, store)
            try:
                try:
                    await self._open(session)
                    await self._serve(session)
                finally:
                    await session.close()
            except LocalDamage as damage:
                if (rebuilds := rebuilds + 1) > _MOST_REBUILDS:
                    raise StreambootError(
                        f"{session.name}: RocksDB keeps failing: {damage}"
                    ) from None
                log.warning(
                    "%s: RocksDB is damaged (%s); rebuilding it from the changelog",
                    session.name,
                    damage,
                )
                store.wipe()
            except LASTING as error:
                raise StreambootError(f"{session.name}: {explain(error)}") from None
            except ProducerFenced:
                log.warning(
                    "%s: fenced, as another worker took over; dropping uncommitted work",
                    session.name,
                )
            except PASSING as error:
                log.warning(
                    "%s: %s; going back to the last checkpoint", session.name, explain(error)
                )
            if not self._stopping:
                self._failing = True
                await asyncio.sleep(_RETRY_SECONDS)

    async def _open(self, session: Session) -> None:
        began = time.monotonic()
        async with asyncio.timeout(_STALL_SECONDS) as deadline:

            def on_progress() -> None:
                if time.monotonic() - began > _LONG_RESTORE_SECONDS:  # not just another retry
                    self.progressed_at = time.monotonic()
                deadline.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)

            await session.open(self._memory, on_progress)
        self.recovery_seconds = time.monotonic() - began
        log.info(
            "%s: at offset %d, after restoring %d changelog records in %.1f s",
            *(session.name, session.offset, session.restored, self.recovery_seconds),
        )

    async def _serve(self, session: Session) -> None:
        pace, last, shown = self.stage.pace, False, False
        while not last:
            # On the wall clock's beat, which is also what makes provisional summaries due.
            with suppress(TimeoutError):
                async with asyncio.timeout((pace - time.time_ns() % pace) / SECOND + 0.002):
                    await session.wake.wait()
            session.wake.clear()
            if session.failure:
                raise session.failure
            if last := self._stopping:
                session.live = False
            async with asyncio.timeout(_STALL_SECONDS):
                checkpoint = await session.checkpoint(last=last)
            if checkpoint or session.offset == session.topic_end or not self._failing:
                self.progressed_at, self._failing = time.monotonic(), False
            if checkpoint:
                self._group.on_checkpoint(checkpoint)
            if checkpoint or not shown:  # the last owner may have died before it got this far
                shown = await self._group.commit_offset(session)
