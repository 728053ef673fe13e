"""A partition's state, kept alike in its changelog and in RocksDB."""

import logging
import time
from collections.abc import Callable
from itertools import chain

from msgspec.structs import replace

from streamboot.kafka.internals.client import Client, TopicInfo
from streamboot.pipeline.messages import Output
from streamboot.state.store import Writes
from streamboot.worker.checkpoint.local_store import LocalStore, Sync
from streamboot.worker.checkpoint.position import POSITION_KEY, Position
from streamboot.worker.checkpoint.publisher import Publisher
from streamboot.worker.checkpoint.restore import Restorer
from streamboot.worker.tasks.throttle import Scheduler

log = logging.getLogger(__name__)


class Ledger:
    """Its owner calls `fence`, then `restore`, then `commit` again and again, and `close`."""

    position: Position | None = None
    """That of the last checkpoint."""

    def __init__(self, store: LocalStore, publisher: Publisher, scheduler: Scheduler) -> None:
        self.store, self._publisher, self._scheduler = store, publisher, scheduler

    async def fence(self) -> None:
        async with self._scheduler.turn():
            self.store.open()
        await self._publisher.start()

    async def restore(
        self,
        client: Client,
        changes: TopicInfo,
        on_loss: Callable[[str], None],
        on_progress: Callable[[], None] = lambda: None,
    ) -> Restorer:
        """Returns what was found in the changelog, which `changes` describes."""
        changelog, partition = self._publisher.place
        restorer = Restorer(client, changelog, changes, partition, on_progress)
        await restorer.restore(self.store, on_loss)
        self._id, self.end = changes.id, restorer.end
        if record := self.store.get([POSITION_KEY])[0]:
            self.position = replace(Position.decode(record), at=None)
        return restorer

    async def rewrite(self, position: Position, on_progress: Callable[[], None]) -> int:
        """Make the changelog whole again. Returns the offset from which it is."""
        log.warning(
            "%s[%d] has lost its first records; writing them again from this worker's copy. A "
            "changelog needs cleanup.policy=compact",
            *self._publisher.place,
        )
        start = self.end
        for writes in chain([self.store.seal()], self.store.everything()):
            writes.pop(POSITION_KEY, None)
            await self.commit(writes, position, Output())
            on_progress()
        return start

    async def commit(self, writes: Writes, position: Position, output: Output) -> None:
        """To Kafka, and only then to RocksDB. `writes` are those that the store has sealed."""
        end = await self._publisher.publish(writes, position, output, self.end)
        writes[POSITION_KEY] = position.encoded()
        async with self._scheduler.turn():
            for _ in self.store.committing(Sync(self._id, end, time.time())):
                await self._scheduler.rest()
        self.position, self.end = position, end

    async def close(self) -> None:
        self.store.close()
        await self._publisher.stop()
