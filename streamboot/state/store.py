"""Where series rest when they are not in memory."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeAlias

Writes: TypeAlias = dict[bytes, bytes | None]
"""New values by key. None deletes."""


class Store(Protocol):
    def get(self, keys: Sequence[bytes]) -> list[bytes | None]: ...

    def put(self, writes: Writes) -> None: ...

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Records under a prefix. It may lag behind `put`, so it only suggests what to `get`."""


class MemoryStore:
    def __init__(self) -> None:
        self.records: dict[bytes, bytes] = {}

    def get(self, keys: Sequence[bytes]) -> list[bytes | None]:
        return [self.records.get(key) for key in keys]

    def put(self, writes: Writes) -> None:
        for key, value in writes.items():
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        return iter([record for record in self.records.items() if record[0].startswith(prefix)])
