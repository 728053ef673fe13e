"""What the scanner's kernels need of the machine, and numba does not offer.

They go by address. An index would be tested for a negative sign at every byte, and an array would
have its references counted at every call.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamboot.jit import Octets

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
_WORD = ir.IntType(64)


def padded(data: bytes) -> Octets:
    """A copy in which a word can be read at any byte. The zeros at its end stop every token."""
    return np.frombuffer(data + bytes(16), np.uint8)


def _load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


@_intrinsic
def octet(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(_load(builder, arguments[0], ir.IntType(8)), _WORD)

    return types.int64(types.int64), build


@_intrinsic
def word(_: Any, address: Any) -> Any:
    """Eight bytes, of which the first is the lowest, as on every machine that numba supports."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, arguments[0], _WORD)

    return types.uint64(types.int64), build


@_intrinsic
def prefix(_: Any, address: Any, length: Any) -> Any:
    """The word at an address, with zeros past the first `length` bytes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, length = arguments
        mask = builder.not_(builder.shl(_WORD(-1), builder.mul(length, _WORD(8))))
        mask = builder.select(builder.icmp_signed("<", length, _WORD(8)), mask, _WORD(-1))
        return builder.and_(_load(builder, address, _WORD), mask)

    return types.int64(types.int64, types.int64), build


@_intrinsic
def first_flagged(_: Any, flags: Any) -> Any:
    """The place of the first byte of a word whose top bit is set, or 8."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tops = builder.and_(arguments[0], _WORD(0x8080808080808080))
        return builder.lshr(builder.cttz(tops, ir.IntType(1)(0)), _WORD(3))

    return types.int64(types.uint64), build


@_intrinsic
def leading_zeros(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@_intrinsic
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper half of a product of 128 bits."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), build
