"""Arrays that a kernel uses without counting references to them.

numba counts each view and each argument with an atomic instruction, which took a third of the time
of a kernel that passes large tuples of arrays to many small ones.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types

from streamboot.jit import instruction

_Value = TypeVar("_Value")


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
