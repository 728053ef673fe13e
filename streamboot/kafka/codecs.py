"""The compression of record batches. Nothing here can expand past the room that it is given."""

from collections.abc import Callable
from typing import Any

import cramjam
from isal import isal_zlib

from streamboot.jit import Octets

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}

_XERIAL, _XERIAL_BYTES = b"\x82SNAPPY\0", 16  # the framing that Java puts around snappy
_jam: Any = cramjam  # its stubs lack the codecs' modules


class NoRoom(Exception):
    """The data is larger than the buffer."""


def _lz4(data: Octets) -> bytes:
    # Brokers refuse linked blocks.
    compressor = _jam.lz4.Compressor(level=0, content_checksum=False, block_linked=False)
    compressor.compress(data.tobytes())
    return bytes(compressor.finish())


COMPRESSORS: dict[str, Callable[[Octets], bytes]] = {
    "none": lambda data: data.tobytes(),
    "gzip": lambda data: isal_zlib.compress(data.data, 2, 31),
    "lz4": _lz4,
    "zstd": lambda data: bytes(_jam.zstd.compress(data, level=1)),
}


def _snappy_block(block: Octets, into: Octets) -> int:
    if _jam.snappy.decompress_raw_len(block) > len(into):
        raise NoRoom
    return int(_jam.snappy.decompress_raw_into(block, into))


def _snappy(data: Octets, into: Octets) -> int:
    if data[: len(_XERIAL)].tobytes() != _XERIAL:
        return _snappy_block(data, into)
    at, size = _XERIAL_BYTES, 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4].tobytes())
        size, at = size + _snappy_block(data[at + 4 : end], into[size:]), end
    return size


_DECOMPRESSORS: dict[int, Callable[[Octets, Octets], int]] = {
    CODECS["gzip"]: _jam.gzip.decompress_into,
    CODECS["snappy"]: _snappy,
    CODECS["lz4"]: _jam.lz4.decompress_into,
    CODECS["zstd"]: _jam.zstd.decompress_into,
}


def decompress(codec: int, data: Octets, into: Octets) -> int:
    """Returns the size. Raises NoRoom, or ValueError if the data is damaged."""
    if not codec:
        if len(data) > len(into):
            raise NoRoom
        into[: len(data)] = data
        return len(data)
    try:
        return _DECOMPRESSORS[codec](data, into)
    except (KeyError, cramjam.DecompressionError) as error:
        if "whole buffer" in str(error) and "write" in str(error):
            raise NoRoom from None
        raise ValueError(error) from None
