import asyncio
from types import SimpleNamespace

import pytest

from streamboot.pipeline.backlog import Backlog
from streamboot.settings import KafkaSettings
from streamboot.settings.units import SECOND
from streamboot.worker.tasks.partition import Partition
from streamboot.worker.tasks.throttle import Beats, Turns


class Scene:
    """A partition whose tasks apply all that there is, and commit it unless told to fail."""

    def __init__(self, monkeypatch):
        self.now, self.end, self.saved, self.fails, self.checkpoints = 1000, 0, 0, False, 0
        clock = SimpleNamespace(time_ns=lambda: self.now * SECOND)
        monkeypatch.setattr("streamboot.worker.tasks.contact.time", clock)
        monkeypatch.setattr("streamboot.worker.tasks.partition._RETRY_SECONDS", 0)
        monkeypatch.setattr("streamboot.worker.tasks.partition.LocalStore", lambda *_: None)
        monkeypatch.setattr("streamboot.worker.tasks.partition.StreamTask", lambda *_: Task(self))
        subtopology = SimpleNamespace(topic="t", pace=1)
        self.partition = Partition(KafkaSettings(), subtopology, None, 0, 0, self)
        self.seen, self.scheduler, self.turns, self.page = [], None, Turns(), ""
        self.beats, self.others_differ = Beats(), None

    async def is_member(self):
        return True

    def show_offset(self, task):
        pass

    def on_checkpoint(self, checkpoint):
        pass

    async def play(self, checkpoints, arrivals, *, fails):
        """Ten seconds pass with each checkpoint. Returns the status seen before the last."""
        self.arrivals, self.fails, until = arrivals, fails, self.checkpoints + checkpoints
        async with asyncio.timeout(10):
            while self.checkpoints < until:
                await asyncio.sleep(0)
        return self.seen[-1]


class Task:
    name, failure, restored, topic_end, live = "t[0]", None, 0, None, True
    may_skip_checkpoint, backfill_left, doing, published = False, None, "committing", 0
    pipeline = SimpleNamespace(backlog=Backlog())

    def __init__(self, scene):
        self._scene, self.wake = scene, asyncio.Event()
        self.offset = self.committed_offset = scene.saved

    async def open(self, *arguments):
        pass

    async def close(self):
        self.live = False

    async def checkpoint(self, last):
        self.wake.clear()
        scene = self._scene
        scene.now, scene.end = scene.now + 10, scene.end + scene.arrivals
        self.offset = self.topic_end = scene.end
        self.heard_at = scene.now * SECOND
        scene.seen.append(scene.partition.status())
        scene.checkpoints += 1
        if scene.fails:
            raise ConnectionError("refused")
        changed, scene.saved = scene.saved != self.offset, self.offset
        self.committed_offset = self.offset
        return changed


@pytest.mark.parametrize("arrivals", [0, 100])
def test_failing_checkpoints_are_no_progress_and_a_quiet_topic_is(monkeypatch, arrivals):
    async def story():
        scene = Scene(monkeypatch)
        running = asyncio.create_task(scene.partition.run())
        quiet = await scene.play(5, 0, fails=False)
        assert (quiet.lag, quiet.progress_at, quiet.stalled) == (0, 1050, False)
        await scene.play(1, 100, fails=True)
        stuck = await scene.play(5, arrivals, fails=True)
        assert (stuck.lag, stuck.progress_at, stuck.stalled) == (100 + 5 * arrivals, 1060, True)
        well = await scene.play(2, arrivals, fails=False)
        assert (well.lag, well.progress_at, well.stalled) == (0, 1130, False)
        running.cancel()

    asyncio.run(story())
