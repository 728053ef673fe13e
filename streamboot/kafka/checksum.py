"""CRC-32C, the checksum of a record batch, for use inside kernels."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64
from numba.core.cgutils import get_or_insert_function
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from streamboot.jit import Ints, Octets, compiled

_POLYNOMIAL = 0x82F63B78


def _tables() -> Ints:
    """Row k has the checksum of each byte followed by k zero bytes."""
    first = np.arange(256)
    for _ in range(8):
        first = (first >> 1) ^ (first & 1) * _POLYNOMIAL
    rows = [first]
    for _ in range(7):
        rows.append((rows[-1] >> 8) ^ first[rows[-1] & 0xFF])
    return np.array(rows)


_TABLES = _tables()


def add_word(crc: int, word: int) -> int:
    """Take in eight bytes, the first of them lowest."""
    word, crc = word ^ crc, 0
    for at in range(8):
        crc ^= _TABLES[7 - at, (word >> 8 * at) & 0xFF]
    return crc


@intrinsic  # type: ignore[untyped-decorator]
def _x86_crc32(_: Any, crc: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 2)
        function = get_or_insert_function(builder.module, kind, "llvm.x86.sse42.crc32.64.64")
        return builder.call(function, arguments)

    return int64(int64, int64), generate


@overload(add_word, strict=False)  # type: ignore[untyped-decorator]
def _fastest(crc: Any, word: Any) -> Any:
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return (lambda crc, word: _x86_crc32(crc, word)) if "+crc32" in features else add_word


@compiled
def crc32c(data: Octets) -> int:
    """
    >>> hex(crc32c(np.frombuffer(b"123456789", np.uint8)))
    '0xe3069283'
    """
    crc, whole = 0xFFFFFFFF, len(data) & ~7
    for word in data[:whole].view(np.int64):
        crc = add_word(crc, word)
    for octet in data[whole:]:
        crc = _TABLES[0, (crc ^ octet) & 0xFF] ^ (crc >> 8)
    return crc ^ 0xFFFFFFFF
