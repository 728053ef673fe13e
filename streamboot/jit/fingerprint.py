"""A digest of all that a kernel's machine code depends on, and of nothing else.

That is its bytecode, the values of the globals that it reads, and the same of every kernel that it
calls. Comments, docstrings, line numbers and the file's path and time are no part of it.
"""

import dis
import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

_TAKE_A_CONSTANT = frozenset(dis.hasconst)
_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}
"""Known by name alone: their versions are part of every key."""


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and the attributes that the code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _code(code: CodeType) -> object:
    """With each constant in place of its number, which a docstring would shift."""
    words, constants = bytearray(code.co_code), []
    for at in range(0, len(words), 2):
        if words[at] in _TAKE_A_CONSTANT:
            high = words[at - 1] if at and words[at - 2] == dis.EXTENDED_ARG else 0
            constants.append(code.co_consts[high << 8 | words[at + 1]])
            words[at + 1] = 0
    shape = code.co_argcount, code.co_varnames, code.co_names, code.co_exceptiontable
    return bytes(words), shape, _value(constants, (), [])


def _is_library(name: str | None) -> bool:
    return (name or "builtins").partition(".")[0] in _LIBRARIES


def _value(value: Any, names: tuple[str, ...], called: list[FunctionType]) -> object:
    """Something whose `repr` tells this value from others. Adds its functions to `called`."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return _value(type(value), names, called), [_value(each, names, called) for each in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return _code(value)
    if isinstance(value, enum.Enum):
        return _value(type(value), names, called), value.name
    if isinstance(value, type):
        members = {k: each.value for k, each in getattr(value, "__members__", {}).items()}
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return value.__module__, value.__qualname__, fields, members
    if isinstance(value, ModuleType):
        own = {} if _is_library(value.__name__) else vars(value)
        read = [name for name in names if name in own and own[name] is not value]
        return value.__name__, [(name, _value(own[name], names, called)) for name in read]
    if callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        if not _is_library(function.__module__):
            called.append(function)
        return function.__module__, function.__name__
    text = repr(value)
    return type(value).__qualname__ if " at 0x" in text else text


@cache
def _own(function: FunctionType) -> tuple[str, list[FunctionType]]:
    """The digest of one function, and the functions that it names."""
    names, scope = tuple(dict.fromkeys(names_in(function.__code__))), function.__globals__
    called: list[FunctionType] = []
    read = [(name, scope[name]) for name in names if name in scope]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    values = _value((read, enclosed, function.__defaults__), names, called)
    if "ir" in scope:  # a module that writes LLVM IR extends numba in ways that no name leads to
        called += [
            plain
            for each in scope.values()
            if callable(each) and isinstance(plain := inspect.unwrap(each), FunctionType)
            if plain.__globals__ is scope
        ]
    return digest(_code(function.__code__), values), called


def reached_from(function: FunctionType) -> list[FunctionType]:
    """The function, and all that it calls directly or not."""
    found, order = {function}, [function]
    for each in order:
        for callee in _own(each)[1]:
            if callee not in found:
                found.add(callee)
                order.append(callee)
    return order


@cache
def of_function(function: FunctionType) -> str:
    return digest(*(_own(each)[0] for each in reached_from(function)))


def of_type(kind: Any) -> object:
    """numba's own name for a named tuple leaves out the names of its fields."""
    if isinstance(kind, types.BaseTuple):
        return _value(getattr(kind, "instance_class", tuple), (), []), [*map(of_type, kind)]
    return str(kind)
