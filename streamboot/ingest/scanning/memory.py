"""What the scanner's kernels need of the machine, and numba does not offer.

They go by address. An index would be tested for a negative sign at every byte, and an array would
have its references counted at every call. With NUMBA_BOUNDSCHECK=1, which makes numba check every
index, a read that is not wholly inside a `padded` text raises IndexError too.
"""

import ctypes
import threading
import weakref
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types

from streamboot.jit import Octets, instruction
from streamboot.jit.arithmetic import Unsigned, signed

_WORD = ir.IntType(64)
_TOPS = 0x8080808080808080
_CHECKED = bool(numba.config.BOUNDSCHECK)
_MOST_TEXTS, _TEXTS_SYMBOL = 1024, "streamboot_padded_texts"
_texts, _texts_lock = np.zeros((_MOST_TEXTS, 2), np.int64), threading.Lock()
"""When reads are checked, the first address of each live text and the one after its last."""
binding.add_symbol(_TEXTS_SYMBOL, _texts.ctypes.data)


def padded(data: bytes) -> Octets:
    """A copy in which a word can be read at any byte. The zeros at its end stop every token."""
    text = np.frombuffer(data + bytes(16), np.uint8)
    if _CHECKED:
        with _texts_lock:
            bounds = _texts[np.flatnonzero(_texts[:, 1] == 0)[0]]
            bounds[:] = text.ctypes.data, text.ctypes.data + len(text)
        weakref.finalize(text, bounds.fill, 0)
    return text


def _check(address: int, size: int, texts: Any) -> None:
    for at in range(_MOST_TEXTS):
        if texts[2 * at] <= address <= texts[2 * at + 1] - size:
            return
    raise IndexError("a read outside every padded text")


def _load(context: Any, builder: Any, address: Any, size: int) -> Any:
    if _CHECKED:
        module, signature = builder.module, (types.int64, types.int64, types.CPointer(types.int64))
        texts = module.globals.get(_TEXTS_SYMBOL) or ir.GlobalVariable(module, _WORD, _TEXTS_SYMBOL)
        arguments = address, _WORD(size), texts
        context.compile_internal(builder, _check, types.none(*signature), arguments)
    return builder.load(builder.inttoptr(address, ir.IntType(8 * size).as_pointer()), align=1)


def _read(address: int, kind: Any) -> int:
    if _CHECKED:
        _check(address, ctypes.sizeof(kind), _texts.ravel())
    return int(kind.from_address(address).value)


def _octet(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(_load(context, builder, arguments[0], 1), _WORD)

    return types.int64(types.int64), build


@instruction(_octet)
def octet(address: int) -> int:
    return _read(address, ctypes.c_uint8)


def _word(_: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, arguments[0], 8)

    return types.uint64(types.int64), build


@instruction(_word)
def word(address: int) -> Any:
    """Eight bytes, of which the first is the lowest, as on every machine that numba supports."""
    return Unsigned(_read(address, ctypes.c_uint64))


def _prefix(_: Any, address: Any, length: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, length = arguments
        mask = builder.not_(builder.shl(_WORD(-1), builder.mul(length, _WORD(8))))
        mask = builder.select(builder.icmp_signed("<", length, _WORD(8)), mask, _WORD(-1))
        return builder.and_(_load(context, builder, address, 8), mask)

    return types.int64(types.int64, types.int64), build


@instruction(_prefix)
def prefix(address: int, length: int) -> int:
    """The word at an address, with zeros past the first `length` bytes."""
    return signed(_read(address, ctypes.c_uint64) & (1 << 8 * min(length, 8)) - 1)


def _first_flagged(_: Any, flags: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tops = builder.and_(arguments[0], _WORD(_TOPS))
        return builder.lshr(builder.cttz(tops, ir.IntType(1)(0)), _WORD(3))

    return types.int64(types.uint64), build


@instruction(_first_flagged)
def first_flagged(flags: Any) -> int:
    """The place of the first byte of a word whose top bit is set, or 8."""
    tops = int(flags) & _TOPS
    return (tops & -tops).bit_length() // 8 - 1 if tops else 8


def _leading_zeros(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), build


@instruction(_leading_zeros)
def leading_zeros(value: Any) -> int:
    return 64 - int(value).bit_length()


def _high_product(_: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), build


@instruction(_high_product)
def high_product(left: Any, right: Any) -> Any:
    """The upper half of a product of 128 bits."""
    return Unsigned(int(left) * int(right) >> 64)
