"""numba's arithmetic in plain Python, so that a kernel gives the same bits either way.

Integers wrap at 64 bits, dividing by zero and leaving a function's domain give a value rather than
an error, and operands are promoted by numba's rules, which are not NumPy's.
"""

import ctypes
import math
import operator
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

_HALF, _ALL = 1 << 63, (1 << 64) - 1
_C_LIBRARY = ctypes.PyDLL("ucrtbase" if sys.platform == "win32" else None)
_EXACT_ARRAYS = tuple(map(np.dtype, (np.float64, np.int64, np.bool_)))


class Unsupported(Exception):
    """Plain Python might not give the machine code's result here."""


def unsupported(what: str, otherwise: Any) -> Any:
    """With no compiler to turn to, the result is Python's own, which may differ."""
    if numba.config.DISABLE_JIT:
        return otherwise
    raise Unsupported(what)


class Narrow(int):
    """An unsigned integer of under 64 bits. It leaves an `Unsigned` unsigned, as `int` does not."""


class Unsigned(int):
    """A uint64."""

    def __invert__(self) -> "Unsigned":
        return Unsigned(_ALL - int(self))


class Single(float):
    """A float32. With another of its kind it gives one, and with any other number a float64."""

    def __neg__(self) -> "Single":
        return Single(-float(self))

    def __abs__(self) -> "Single":
        return Single(abs(float(self)))


def signed(value: int) -> int:
    return value if -_HALF <= value < _HALF else (value + _HALF & _ALL) - _HALF


def unsigned(value: Any) -> Unsigned:
    whole = int(value) if isinstance(value, int) or 0 <= value <= _ALL else truncate(value)
    return Unsigned(whole & _ALL)


def _define(name: str) -> None:
    operation, general = getattr(int, f"__{name}__"), getattr(operator, f"__{name}__")

    def of_unsigned(left: Any, right: Any) -> Any:
        if type(left) is int or type(right) is int:
            return signed(operation(signed(+left), signed(+right)))
        result = operation(left, right)
        return result if result is NotImplemented else Unsigned(result & _ALL)

    def of_single(left: Single, right: Any) -> Any:
        result = general(float(left), float(right) if type(right) is Single else right)
        return Single(np.float32(result)) if type(right) is Single else result

    setattr(Unsigned, f"__{name}__", of_unsigned)
    setattr(Unsigned, f"__r{name}__", lambda right, left: of_unsigned(left, right))
    if hasattr(float, f"__{name}__"):
        setattr(Single, f"__{name}__", of_single)


for _name in ("add", "sub", "mul", "floordiv", "mod", "and", "or", "xor"):
    _define(_name)


def _same(value: Any) -> Any:
    return value


class _ByType(dict[type, Callable[[Any], Any]]):
    def __missing__(self, kind: type) -> Callable[[Any], Any]:
        return self.setdefault(kind, _same)


def exact(array: Any) -> Any:
    """NumPy and numba promote the narrower types of array differently."""
    if array.dtype not in _EXACT_ARRAYS:
        return unsupported(f"arithmetic on an array of {array.dtype}", array)
    return array


_SCALARS: dict[type, Callable[[Any], Any]] = {
    **dict.fromkeys((float, np.float64), float),
    **dict.fromkeys((bool, np.bool_), bool),
    **dict.fromkeys((np.int8, np.int16, np.int32, np.int64, np.longlong), int),
    **dict.fromkeys((np.uint8, np.uint16, np.uint32), Narrow),
    **dict.fromkeys((np.uint64, np.ulonglong), Unsigned),
    np.float32: Single,
}
_POWERS_OF = {float, int, bool, Narrow, Unsigned}
READ = _ByType({**_SCALARS, int: lambda value: value if value < _HALF else Unsigned(value)})
"""For each type of value that a kernel may read, what makes one of this module's numbers of it."""
RESULT = _ByType({**_SCALARS, int: signed, np.ndarray: exact})
"""The same for the result of an operator."""


def read(value: Any) -> Any:
    return READ[type(value)](value)


def to_python(value: Any) -> Any:
    """What a caller gets from machine code: built-in numbers."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(to_python, value))
    value = read(value)
    return +value if isinstance(value, Narrow | Unsigned | Single) else value


def divide(left: Any, right: Any) -> Any:
    if type(left) is Single is type(right):
        return Single(np.float32(left) / np.float32(right))
    try:  # Python would divide two integers exactly, and round only then
        return RESULT[type(result := left / (right * 1.0))](result)
    except ZeroDivisionError:
        return float(np.float64(left) / right)


def floor_divide(left: Any, right: Any) -> Any:
    try:
        return RESULT[type(result := left // right)](result)
    except ZeroDivisionError:
        return right * 0 if isinstance(left + right, int) else divide(left, right)


def remainder(left: Any, right: Any) -> Any:
    try:
        return RESULT[type(result := left % right)](result)
    except ZeroDivisionError:
        return right * 0 if isinstance(left + right, int) else math.nan


def shift_left(left: Any, right: Any) -> Any:
    if not isinstance(left, int):
        return exact(left << right)
    shifted = int(left) << (int(right) & 63)
    return Unsigned(shifted & _ALL) if type(left) is Unsigned else signed(shifted)


def shift_right(left: Any, right: Any) -> Any:
    if not isinstance(left, int):
        return exact(left >> right)
    shifted = left >> (int(right) & 63)
    return Unsigned(shifted) if type(left) is Unsigned else shifted


def invert(value: Any) -> Any:
    return not value if type(value) is bool else ~value


def power(base: Any, exponent: Any, fixed_base: bool = False, fixed_exponent: bool = False) -> Any:
    """Whole powers go by repeated squaring. LLVM has its own ways for some constants."""
    if type(base) is np.ndarray and base.dtype == np.float64 and exponent == 2:
        return base * base
    if not (type(base) in _POWERS_OF and type(exponent) in _POWERS_OF):
        return unsupported("a power of an array or a float32", base**exponent)
    if isinstance(exponent, int) and abs(exponent) <= 0x10000:
        result, rest = 1 if isinstance(base, int) else 1.0, abs(exponent)
        while rest:
            result = RESULT[type(base)](result * base) if rest & 1 else result
            base, rest = RESULT[type(base)](base * base), rest >> 1
        if exponent < 0:
            return truncate(divide(1, result)) if isinstance(result, int) else divide(1.0, result)
        return result
    if fixed_base and base != 1 and math.frexp(base)[0] == 0.5:
        return of_c_library("exp2")(math.log2(base) * exponent)
    if fixed_exponent and exponent in (2.0, -1.0):
        return power(float(base), int(exponent))
    if fixed_exponent and exponent == 0.5 and base > 0:
        return math.sqrt(base)
    return of_c_library("pow")(base, exponent)


@cache
def of_c_library(name: str) -> Callable[..., Any]:
    """The function that machine code calls. Python's raise errors, and NumPy's round otherwise."""
    double = _C_LIBRARY[name]
    double.restype = ctypes.c_double

    def call(*given: Any) -> Any:
        if len(given) == 1 and type(given[0]) is float:
            return double(ctypes.c_double(given[0]))
        if any(type(each) is np.ndarray for each in given):
            return np.vectorize(call, [np.float64])(*(exact(np.asarray(each)) for each in given))
        if not all(type(each) is Single for each in given):
            return double(*map(ctypes.c_double, given))
        function = getattr(_C_LIBRARY, f"{name}f")
        function.restype = ctypes.c_float
        return Single(function(*map(ctypes.c_float, given)))

    return call


def truncate(value: Any) -> Any:
    """`int`, which keeps an integer's type."""
    if isinstance(value, float):
        return int(value) if -_HALF <= value < _HALF else -_HALF
    return value if isinstance(value, Unsigned | Narrow) else int(value)


def cast(value: Any, dtype: np.dtype[Any]) -> Any:
    """A number as it is stored in this type. Integers wrap."""
    if dtype.kind not in "iu" or not isinstance(value, int | float):
        return float(value) if isinstance(value, Unsigned) and dtype.kind == "f" else value
    whole = int(unsigned(value) if dtype.kind == "u" else truncate(value))
    half = 1 << 8 * dtype.itemsize - 1
    return (whole + half) % (2 * half) - half if dtype.kind == "i" else whole % (2 * half)
