"""Arrays that cost a kernel no allocation, and no counting of references.

numba counts each view and each argument with an atomic instruction, and allocates and reshapes by
calls into C. Together those took half the time of a summary.
"""

import math
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from streamboot.jit import Floats, instruction

_Value = TypeVar("_Value")
_Number = TypeVar("_Number", bound=np.generic)
_STACK_WORDS = 1064  # no multiple of a page, so that such arrays do not compete for the cache


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = ir.Constant(array.meminfo.type, None)
        return array._getvalue()
    for at, inner in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        member = _uncounted(context, builder, inner, builder.extract_value(value, at))
        value = builder.insert_value(value, member, at)
    return value


def _borrow(_: Any, kind: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _uncounted(context, builder, kind, given[0])

    return kind(kind), build


@instruction(_borrow)
def borrowed(value: _Value) -> _Value:
    """Only for arguments that come from Python, which keeps them alive until the call ends.

    They may be arrays, numbers and tuples of these. No part of the result may be returned.
    """
    return value


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, owner: Any) -> Any:
    sizes, array = cgutils.unpack_tuple(builder, shape), context.make_array(kind)(context, builder)
    strides = [sizes[0].type(kind.dtype.bitwidth // 8)]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    context.populate_array(
        array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=owner
    )
    return array._getvalue()


def _shape(_: Any, old: Any, shape: Any) -> Any:
    assert old.layout == "C"
    kind = old.copy(ndim=len(shape))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        array = context.make_array(old)(context, builder, given[0])
        context.nrt.incref(builder, old, given[0])
        return _array(context, builder, kind, array.data, given[1], array.meminfo)

    return kind(old, types.UniTuple(types.intp, len(shape))), build


@instruction(_shape)
def shaped(array: NDArray[_Number], shape: tuple[int, ...]) -> NDArray[_Number]:
    """A view of a contiguous array's first elements, of which it must have enough."""
    return array.reshape(-1)[: math.prod(shape)].reshape(shape)


def _scratch(_: Any, shape: Any) -> Any:
    kind = types.Array(types.float64, len(shape), "C")

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        words, *others = cgutils.unpack_tuple(builder, given[0])
        for size in others:
            words = builder.mul(words, size)
        with builder.goto_entry_block():
            data = builder.alloca(ir.DoubleType(), _STACK_WORDS)
            data.align = 64
        small = _array(context, builder, kind, data, given[0], None)
        made = cgutils.alloca_once_value(builder, small)
        with builder.if_then(builder.icmp_signed(">", words, words.type(_STACK_WORDS))):
            large = context.compile_internal(builder, lambda s: np.empty(s), signature, given)
            builder.store(large, made)
        return builder.load(made)

    return kind(types.UniTuple(types.intp, len(shape))), build


@instruction(_scratch)
def scratch(shape: tuple[int, ...]) -> Floats:
    """`np.empty`, on the stack if it is small. Only an `inlined` kernel may return it.

    In a loop, each turn may get the same memory. With a constant shape it may live in registers.
    """
    return np.empty(shape)
