"""What a kernel finds under `np`, `math` and the built-in names when it runs as plain Python.

Only what is known to agree with numba in every bit is here. A kernel that uses anything else is
compiled instead.
"""

import builtins
import math
from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numba.misc.quicksort import make_py_quicksort

from streamboot.jit.arithmetic import (
    Single,
    Unsigned,
    cast,
    exact,
    of_c_library,
    power,
    read,
    signed,
    truncate,
    unsigned,
    unsupported,
)

_AGREEING = {
    builtins: "abs all any bool divmod len range tuple AssertionError IndexError ValueError",
    math: "copysign e fabs frexp inf isfinite isinf isnan ldexp nan pi tau",
    np: """all any append arange argmax argmin ascontiguousarray array bincount bool_ concatenate
        copy count_nonzero cumsum diff e empty empty_like flatnonzero full full_like inf max min nan
        nonzero ones ones_like pi repeat roll searchsorted sort unique zeros zeros_like""",
    np.ndarray: """T all any argmax argmin astype copy ctypes cumsum dtype fill flatten itemsize max
        min nbytes ndim nonzero ravel reshape shape size sort view""",
}
_ELEMENTWISE = """abs ceil clip copysign floor fmax fmin isfinite isinf isnan maximum minimum
    nextafter rint sign where"""
_TYPES = "float32 float64 int8 int16 int32 intp uint8 uint16 uint32"
_C_FUNCTIONS = "cos cosh exp exp2 expm1 hypot log log10 log1p log2 sin sinh sqrt tan tanh"
_C_FUNCTIONS_OF_MATH = "acos acosh asin asinh atan atan2 atanh erf erfc lgamma"


def items(values: Any) -> Iterable[Any]:
    return map(read, values) if isinstance(values, np.ndarray | tuple) else values


def _extreme(choose: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        values = values if len(values) > 1 else (*items(values[0]),)
        chosen = choose(values)
        if type(chosen) is not float and any(type(each) is float for each in values):
            return float(chosen)
        return chosen

    return call


def _sum(values: Any, start: Any = 0) -> Any:
    """In order. NumPy adds in pairs, and Python compensates."""
    if isinstance(values, np.ndarray):
        return read(exact(values).cumsum()[-1] + start) if values.size else read(values.sum())
    for each in items(values):
        start = start + each
    return start


def _argsort(values: Any, kind: str = "quicksort") -> Any:
    """The order of ties is up to the algorithm, so with any this runs numba's."""
    order = np.argsort(values, kind="stable")
    if kind != "quicksort" or np.all(values[order][1:] > values[order][:-1]):
        return order
    before = lambda a, b: a < b or (b != b and a == a)  # noqa: E731
    return make_py_quicksort(lt=before, is_argsort=True, is_np_array=True).run_quicksort(values)


class _Type:
    """A NumPy type, to convert a number with or to give as a dtype."""

    def __init__(self, name: str, convert: Callable[[Any], Any] | None = None) -> None:
        self.dtype, self._convert = np.dtype(name), convert

    def __call__(self, value: Any) -> Any:
        if self._convert:
            return self._convert(value)
        return self.dtype.type(cast(value, self.dtype))


def _strictly_typed(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy would fit a Python number to the other argument's type."""
    kinds: dict[type, Any] = {
        float: np.float64,
        int: np.int64,
        Single: np.float32,
        Unsigned: np.uint64,
    }
    return lambda *given: function(*(kinds.get(type(x), np.asarray)(x) for x in given))[()]


def _rounding(function: Callable[[float], int]) -> Callable[[float], Any]:
    return lambda x: truncate(float(function(x)) if math.isfinite(x) else x)


_REDUCTIONS = {
    "sum": lambda values: _sum(values),
    "mean": lambda values: _sum(values.astype(np.float64)) / values.size,
    "argsort": _argsort,
}
_OWN: dict[Any, dict[str, Any]] = {
    builtins: {
        "enumerate": lambda values, start=0: enumerate(items(values), start),
        "float": _Type("float64", lambda value: value if type(value) is Single else float(value)),
        "int": _Type("int64", truncate),
        "max": _extreme(max),
        "min": _extreme(min),
        "pow": power,
        "round": _rounding(round),
        "sum": _sum,
        "zip": lambda *several: zip(*map(items, several), strict=False),
    },
    math: {
        **{name: of_c_library(name) for name in f"{_C_FUNCTIONS} {_C_FUNCTIONS_OF_MATH}".split()},
        **{name: _rounding(getattr(math, name)) for name in ("ceil", "floor", "trunc")},
    },
    np: {
        **{name: of_c_library(name) for name in _C_FUNCTIONS.split()},
        **{name: _strictly_typed(getattr(np, name)) for name in _ELEMENTWISE.split()},
        **_REDUCTIONS,
        **{name: _Type(name) for name in _TYPES.split()},
        "int64": _Type("int64", lambda value: signed(+truncate(value))),
        "uint64": _Type("uint64", unsigned),
    },
}
_KNOWN = {
    owner: {name: getattr(owner, name) for name in names.split()} | _OWN.get(owner, {})
    for owner, names in _AGREEING.items()
}


def member(module: ModuleType, name: str) -> Any:
    """Of a library's module."""
    try:
        return _KNOWN[module][name]
    except KeyError:
        return unsupported(f"{module.__name__}.{name}", getattr(module, name))


def attribute(owner: Any, name: str) -> Any:
    """Of a record, an array or a named tuple."""
    if type(owner) is np.void:
        return read(owner[name])
    if type(owner) is not np.ndarray or name in _KNOWN[np.ndarray]:
        return read(getattr(owner, name))
    if name in (owner.dtype.names or ()):
        return owner[name]
    if name in _REDUCTIONS:
        return partial(_REDUCTIONS[name], owner)
    return unsupported(f"an array's {name}", getattr(owner, name))
