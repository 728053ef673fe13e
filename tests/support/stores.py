"""A store that tells what was asked of it."""

from streamboot.state.store import MemoryStore


class RecordingStore(MemoryStore):
    def __init__(self):
        super().__init__()
        self.written = []
        self.written_bytes = self.scans = 0

    def put(self, writes):
        self.written += [name for name, value in writes.items() if value is not None]
        self.written_bytes += sum(len(value or b"") for value in writes.values())
        super().put(writes)

    def scan(self, prefix):
        self.scans += 1
        return super().scan(prefix)
