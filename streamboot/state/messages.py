"""Stored records that are a version byte and then MessagePack."""

from typing import Any

import msgspec

from streamboot.state.sections import FORMAT_VERSION, check_version


def packed(value: object) -> bytes:
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(value)


def unpacked(record: bytes, kind: Any = Any) -> Any:
    """Raises StateError for a version that is too new."""
    check_version(record[0])
    return msgspec.msgpack.decode(record[1:], type=kind)
