"""An assigned partition, kept in service by one task after another."""

import asyncio
import logging
import time
from typing import TYPE_CHECKING

from aiokafka.errors import ProducerFenced

from streamboot.errors import StreambootError
from streamboot.kafka.connection import LASTING, PASSING, explain
from streamboot.kafka.quotas import throttling, unless_stalled
from streamboot.pipeline.keying import KeysSplit
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.web.status import PartitionStatus
from streamboot.worker.checkpoint.local_store import LocalDamage, LocalStore, Table
from streamboot.worker.tasks.contact import Progress
from streamboot.worker.tasks.task import STALL_SECONDS, StreamTask
from streamboot.worker.topology import Subtopology

if TYPE_CHECKING:
    from streamboot.worker.worker import Worker

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_LONG_RESTORE_SECONDS = 5.0
_MOST_REBUILDS = 3
_REFUSALS_A_WARNING = 30


class Partition:
    def __init__(
        self,
        kafka: KafkaSettings,
        subtopology: Subtopology,
        table: Table,
        number: int,
        budget: Budget,
        worker: "Worker",
    ) -> None:
        self.subtopology, self.number = subtopology, number
        self.name = f"{subtopology.topic}[{number}]"
        self._kafka, self._table, self._budget, self._worker = kafka, table, budget, worker
        self._task: StreamTask | None = None
        self._stopping = self._failing = False
        self._pace = subtopology.pace
        self.progressed_at = time.monotonic()
        self.recovery_seconds: float | None = None
        self.progress = Progress()
        self._saved_offset: int | None = None

    @property
    def task(self) -> StreamTask | None:
        """The task, if it is taking batches."""
        return self._task if self._task is not None and self._task.live else None

    def status(self) -> PartitionStatus:
        """While checkpoints fail, what was applied since the last good one does not count."""
        task, progress = self.task, self.progress
        if task is not None and task.topic_end is not None:
            progress.hear(task.topic_end, task.heard_at)
        offset = task.offset if task and not self._failing else self._saved_offset
        if offset is not None:
            progress.reach(offset)
        return PartitionStatus(
            self.subtopology.topic,
            self.number,
            progress.lag,
            self.recovery_seconds,
            progress.made_at / SECOND,
            progress.stalled,
            task is not None and task.pipeline.backlog.catching_up,
            backfill=task.backfill_left if task else None,
        )

    def stop(self) -> bool:
        """Ask for a last checkpoint. False if there is none to take, and `run` can be cancelled."""
        self._stopping = True
        if task := self.task:
            task.wake.set()
        return task is not None

    async def run(self) -> None:
        rebuilds = refusals = 0
        while not self._stopping:
            # A worker that has lost its place unawares would fence the rightful owner.
            if not await self._worker.is_member():
                if (refusals := refusals + 1) % _REFUSALS_A_WARNING == 0:
                    log.warning("%s: the group does not confirm this worker as a member", self.name)
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            store, worker = LocalStore(self._table, self.number), self._worker
            task = self._task = StreamTask(
                self._kafka,
                self.subtopology,
                self.number,
                store,
                worker.scheduler,
                worker.page,
                worker.others_differ,
            )
            try:
                try:
                    await self._open(task)
                    await self._serve(task)
                finally:
                    await task.close()
            except LocalDamage as damage:
                if (rebuilds := rebuilds + 1) > _MOST_REBUILDS:
                    raise StreambootError(f"{task.name}: RocksDB keeps failing: {damage}") from None
                log.warning(
                    "%s: RocksDB is damaged (%s); rebuilding it from the changelog",
                    task.name,
                    damage,
                )
                store.wipe()
            except KeysSplit:
                if not self._stopping:
                    await asyncio.Event().wait()  # until the worker starts its partitions anew
            except PASSING as error:
                self._on_error(task, error)
            if not self._stopping:
                self._failing = True
                await asyncio.sleep(_RETRY_SECONDS)

    def _on_error(self, task: StreamTask, error: BaseException) -> None:
        if isinstance(error, LASTING):
            raise StreambootError(f"{task.name}: {explain(error)}") from None
        if isinstance(error, ProducerFenced):
            cause = "another worker took over"
            if throttling.lately("produce"):
                cause = f"its checkpoint outlasted its transaction under a quota, or {cause}"
            # A stopping partition's next owner may just be quicker than its last checkpoint.
            level = logging.INFO if self._stopping else logging.WARNING
            log.log(level, "%s: fenced, as %s; dropping uncommitted work", task.name, cause)
            return
        fault = explain(error)
        if isinstance(error, TimeoutError):
            fault = f"Kafka did not answer in time while it was {task.doing}"
        log.warning("%s: %s; going back to the last checkpoint", task.name, fault)

    async def _open(self, task: StreamTask) -> None:
        began = time.monotonic()
        async with unless_stalled(STALL_SECONDS) as restart_timeout:

            def on_progress() -> None:
                if time.monotonic() - began > _LONG_RESTORE_SECONDS:  # not just another retry
                    self.progressed_at = time.monotonic()
                    self.progress.made()
                restart_timeout()

            await task.open(self._budget, on_progress)
        self.recovery_seconds, self._saved_offset = time.monotonic() - began, task.offset
        log.info(
            "%s: at offset %d, after restoring %d changelog records in %.1f s",
            *(task.name, task.offset, task.restored, self.recovery_seconds),
        )

    async def _serve(self, task: StreamTask) -> None:
        def is_due() -> bool:
            return self._failing or not (task.live and task.may_skip_checkpoint)

        last = shown = False
        while not last:
            pace = min(self._pace, SECOND) if self._failing else self._pace
            await self._worker.beats.wait(task.wake, pace, is_due)
            async with self._worker.turns.taken(task.published):
                if task.failure:
                    raise task.failure
                if last := self._stopping:
                    task.live = False
                checkpoint = await task.checkpoint(last=last)
            if self._stopping:  # perhaps since this checkpoint began, so one more may be due
                task.wake.set()
            if checkpoint or task.offset == task.topic_end or not self._failing:
                self.progressed_at, self._failing = time.monotonic(), False
            if checkpoint:
                self._saved_offset = task.committed_offset
                self._worker.on_checkpoint(checkpoint)
            if checkpoint or not shown:  # the last owner may have died before it got this far
                shown = True
                self._worker.show_offset(task)
            del checkpoint  # its results would otherwise stay in memory beside the next one's
