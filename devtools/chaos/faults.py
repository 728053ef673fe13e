"""Each fault strikes one worker of a settled group, and leaves as many running as it found."""

import random
import resource
import shutil
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from devtools.chaos.scene import SESSION_SECONDS, Scene
from devtools.chaos.traps import RESTORING
from devtools.chaos.workload import PARTITIONS
from devtools.kafka import Kafka
from devtools.quotas import quotas
from streamboot.worker.checkpoint.position import POSITION_KEY

STOP_SECONDS = 10
ENDED_UNASKED = "has ended unasked"

_QUOTA, _QUOTA_SECONDS = 500_000, 12  # bytes a second

Fault = Callable[[Scene, str], None]


def _pass_time(scene: Scene, seconds: float) -> None:
    end = time.monotonic() + seconds
    scene.until(lambda: time.monotonic() > end, "the end of a pause", seconds + 60)


def stop(scene: Scene, name: str) -> Path:
    """Returns its data folder."""
    worker = scene.workers[name]
    worker.process.terminate()
    if code := worker.process.wait(STOP_SECONDS):
        raise RuntimeError(f"worker {name} exited with {code}:\n{worker.log}")
    scene.remove(name)
    return worker.data


def delete(data: Path) -> None:
    """An earlier fault may have taken the folder, and a running worker may be writing in it."""
    with suppress(FileNotFoundError):
        shutil.rmtree(
            data.rename(data.with_name(f"lost-{time.monotonic_ns()}")), ignore_errors=True
        )


def kill(scene: Scene, name: str, after: float = 0.0) -> None:
    time.sleep(after)
    scene.start(name)


def kill_at(scene: Scene, name: str, step: str) -> None:
    scene.arm(name, step, "kill")
    scene.wait_sprung(name)
    scene.start(name)


def fail_at(scene: Scene, name: str, step: str) -> None:
    scene.arm(name, step, "fail")
    scene.wait_sprung(name)
    _pass_time(scene, 0.3)


def cancel_at(scene: Scene, name: str, step: str) -> None:
    """One of its tasks is cancelled from within, which it must notice."""
    scene.may_refuse[name] = ENDED_UNASKED
    scene.arm(name, step, "cancel")
    scene.until(lambda: name not in scene.workers, f"the exit of worker {name}")
    del scene.may_refuse[name]
    scene.start(name)


def replace(scene: Scene, name: str) -> None:
    """By a worker with another disk. The rest must carry on while the group waits for it."""
    stop(scene, name)
    data = scene.start(name, "--session-timeout", f"{2 * SESSION_SECONDS}s").data
    scene.settle()
    scene.remove(name)
    delete(data)
    scene.start(name)


def freeze_at(scene: Scene, name: str, step: str) -> None:
    """A zombie: it wakes in mid-checkpoint, after the others have moved its partitions on."""
    scene.arm(name, step, "freeze")
    scene.wait_sprung(name)
    zombie = scene.workers.pop(name)
    try:
        scene.settle()
        scene.feed(100)
        scene.catch_up()
    finally:
        scene.workers[name] = zombie
        zombie.process.send_signal(signal.SIGCONT)


def leave_and_return(scene: Scene, name: str) -> None:
    """Its partitions move away, and come back to a stale disk."""
    stop(scene, name)
    scene.settle()
    scene.catch_up()
    scene.start(name)


def leave_during_a_rebalance(scene: Scene, name: str) -> None:
    """Every worker is told to stop, each while the one before it is leaving."""
    for each in sorted(scene.workers, key=lambda each: each != name):
        scene.workers[each].process.terminate()
        time.sleep(0.4)
    for each in list(scene.workers):
        stop(scene, each)
        scene.start(each)


def lose_disk(scene: Scene, name: str) -> None:
    """And die again, halfway through the rebuild."""
    data = scene.workers[name].data
    scene.remove(name)
    delete(data)
    scene.arm(name, RESTORING, "kill")
    scene.start(name)
    scene.wait_sprung(name)
    scene.start(name)


def pull_disk(scene: Scene, name: str) -> None:
    """From under a running worker."""
    delete(scene.workers[name].data)
    scene.catch_up()


def corrupt_disk(scene: Scene, name: str, seed: int = 0) -> None:
    chance = random.Random(seed)
    for file in sorted(stop(scene, name).rglob("*.sst")):
        with file.open("r+b") as table:
            table.seek(chance.randrange(file.stat().st_size // 2))
            table.write(chance.randbytes(64))
    scene.start(name)


def fill_disk(scene: Scene, name: str) -> None:
    """No file can grow while it stops, which is when RocksDB writes out what it holds."""
    resource.prlimit(scene.workers[name].process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    stop(scene, name)
    scene.start(name)


def compact_changelog(scene: Scene, name: str) -> None:
    """And rebuild from what is left."""

    def first_offsets() -> list[int]:
        return [
            scene.cluster.first_offset(scene.changelog, n, POSITION_KEY) for n in range(PARTITIONS)
        ]

    scene.catch_up()
    before = first_offsets()
    scene.cluster.configure(scene.changelog, segment_ms="500", min_cleanable_dirty_ratio="0.0")
    scene.until(lambda: all(map(int.__gt__, first_offsets(), before)), "compaction")
    scene.cluster.configure(scene.changelog, segment_ms="600000")
    delete(stop(scene, name))
    scene.start(name)


def throttle(scene: Scene, name: str) -> None:
    """Quotas on reading and writing, under which a worker has to rebuild a lost disk."""
    with quotas(scene.cluster.address, producer_byte_rate=_QUOTA, consumer_byte_rate=_QUOTA):
        _pass_time(scene, _QUOTA_SECONDS / 3)
        data = scene.workers[name].data
        scene.remove(name)
        delete(data)
        scene.start(name)
        _pass_time(scene, 2 * _QUOTA_SECONDS / 3)


def add_partition(scene: Scene, name: str) -> None:
    """And kill a worker while the others find out."""
    scene.add_partition()
    scene.feed(max((scene.workload.grows_at or 0) - scene.sent, 0) + 5000)
    kill(scene, name, 1.0)


def pass_through(scene: Scene, name: str, partitions: int = 2) -> None:
    """A topic appears, is read while a worker is killed, and is deleted. It may be made again."""
    topic, count = scene.cluster.create(partitions, f"{scene.topic}.guest"), 300
    scene.cluster.send(topic, [{"t": 1_700_000_000_000}] * count, sticky_partitioning_linger_ms=0)
    scene.guests += count
    kill(scene, name, 1.0)
    scene.drain(topic)
    scene.cluster.delete(topic)


def add_monitors(scene: Scene, name: str) -> None:
    """In a rolling restart, so that for a while some workers lack them. Then kill one."""
    scene.add_monitors()
    for each in list(scene.workers):
        stop(scene, each)
        scene.start(each)
        scene.settle()
    kill(scene, name)


def restart_broker(scene: Scene, kafka: Kafka, away: float, *, gracefully: bool = False) -> None:
    kafka.stop(gracefully=gracefully)
    _pass_time(scene, away)
    kafka.start()
    scene.cluster.reconnect()
    _pass_time(scene, SESSION_SECONDS)
