"""Eight floats as one value, so that a kernel does the arithmetic of all eight in one instruction.

numba leaves a loop over them scalar, which is several times slower. These exist only inside
`@compiled` kernels, where they take +, − and ×, with each other or with a float on the right.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from streamboot.jit import instruction

WIDTH = 8
Vector: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR_TYPE = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector(builder: Any, floats: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for at, value in enumerate(floats):
        vector = builder.insert_element(vector, value, _INDEX(at))
    return vector


def _address(context: Any, builder: Any, kind: Any, rows: Any, index: Any) -> Any:
    assert kind.dtype == types.float64 and kind.layout == "C"
    data = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _of(_: Any, floats: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _vector(builder, [builder.extract_value(given[0], at) for at in range(WIDTH)])

    return _VECTOR_TYPE(types.UniTuple(types.float64, WIDTH)), build


def _row(_: Any, rows: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, rows, *given), align=8)

    return _VECTOR_TYPE(rows, types.intp), build


def _set_row(_: Any, rows: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _address(context, builder, rows, *given[:2]), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _VECTOR_TYPE), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            other = given[1] if right == _VECTOR_TYPE else _vector(builder, [given[1]] * WIDTH)
            return getattr(builder, instruction)(given[0], other)

        return _VECTOR_TYPE(left, _VECTOR_TYPE if right == _VECTOR_TYPE else types.float64), build

    apply = intrinsic(typed)
    overload(operation, jit_options={"no_cpython_wrapper": True})(
        lambda left, right: (
            (lambda left, right: apply(left, right)) if left == _VECTOR_TYPE else None
        )
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@instruction(_of)
def vector_of(floats: tuple[float, ...]) -> Vector:
    return np.array(floats, np.float64)


def _view_of_row(rows: Any, index: int) -> Any:
    return rows[index] if rows.ndim == 2 else rows[index * WIDTH : (index + 1) * WIDTH]


@instruction(_row)
def row(rows: Any, index: int) -> Vector:
    """A row of an array that has eight columns, or that is flat."""
    return _view_of_row(rows, index).copy()


@instruction(_set_row)
def set_row(rows: Any, index: int, value: Vector) -> None:
    _view_of_row(rows, index)[:] = value
