"""A peer's own account of its run, from its first event to its last."""

import json
import os
import re
import sys
import time
from pathlib import Path


def peak_bytes(pid: int) -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


class Meter:
    def __init__(self) -> None:
        self.brokers, self.topic, events, folder = sys.argv[1:]
        self.events, self.folder = int(events), Path(folder)
        self.group = self.folder.name
        self.counts: dict[str, int] = {}
        self.offsets: dict[int, int] = {}
        self._done = 0

    def start(self) -> None:
        self._began = time.monotonic(), time.process_time()

    def note(self, key: str, count: int, partition: int, offset: int) -> None:
        """One event is done, and `count` is what the peer's state says of its key."""
        if not self._done:
            self.start()
        self.counts[key], self.offsets[partition] = count, offset + 1
        self._done += 1
        if self._done == self.events:
            self.finish()

    def finish(self) -> None:
        account = {
            "seconds": time.monotonic() - self._began[0],
            "cpu_seconds": time.process_time() - self._began[1],
            "peak_bytes": peak_bytes(os.getpid()),
            "counts": self.counts,
            "offsets": self.offsets,
        }
        (self.folder / "account.json").write_text(json.dumps(account))
        os._exit(0)  # its last commit is not charged to it
