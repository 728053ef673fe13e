"""Receiving replies straight into one buffer. A StreamReader copies each byte three times more."""

import asyncio
from collections.abc import Callable
from typing import Any

_LEAST_BYTES, _KEPT_BYTES = 16 << 10, 2 << 20


class Frames(asyncio.BufferedProtocol):
    """Takes over the reading of an aiokafka connection that has no request under way."""

    def __init__(self, transport: Any, handle: Callable[[bytes], None]) -> None:
        self._handle, self._stream = handle, transport.get_protocol()
        self._buffer, self._filled = memoryview(bytearray(_LEAST_BYTES)), 0
        transport.set_protocol(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        while self._filled >= 4:
            end = 4 + int.from_bytes(self._buffer[:4])
            if self._filled < end:
                if self._filled == len(self._buffer):  # by what has come, not by what is claimed
                    self._keep(0, min(8 * self._filled, end + end // 8))
                return
            self._handle(self._buffer[4:end].tobytes())
            oversized = len(self._buffer) > _KEPT_BYTES > 64 * self._filled
            self._keep(end, _KEPT_BYTES if oversized else len(self._buffer))

    def _keep(self, start: int, size: int) -> None:
        """Move what has come from `start` on to the front of a buffer of this size."""
        kept = self._buffer[start : self._filled]
        if size != len(self._buffer):
            self._buffer = memoryview(bytearray(size))
        self._buffer[: len(kept)], self._filled = kept, len(kept)

    def eof_received(self) -> bool | None:
        stays_open: bool | None = self._stream.eof_received()
        return stays_open

    def connection_lost(self, exc: Exception | None) -> None:
        self._stream.connection_lost(exc)
