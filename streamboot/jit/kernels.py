"""The decorators that make kernels of functions."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from streamboot.jit import interpreter
from streamboot.jit.dispatchers import OPTIONS, Callee
from streamboot.jit.tiers import Entry, Interpreted

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def compiled(function: _Kernel) -> _Kernel:
    """A function that numba compiles, when that is worth its while (see `tiers`)."""
    interpreter.keep_source(function)
    if numba.config.DISABLE_JIT:
        return cast(_Kernel, wraps(function)(lambda *given: interpreter.run(function, given)))
    entry = Entry(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return entry(*arguments)

    cpu_target.typing_context.insert_global(call, numba.typeof(callee := Callee(function)))
    vars(call).update(entry=entry, callee=callee)
    return cast(_Kernel, call)


def inlined(function: _Kernel) -> _Kernel:
    """A kernel whose code is pasted into the kernel that calls it.

    numba compiles all that a kernel calls over again as part of it. So a kernel with one caller and
    large callees costs seconds of compiling, unless it is inlined. It must not depend on numba
    dropping a branch for an argument that is None.
    """
    interpreter.keep_source(function)
    return cast(_Kernel, numba.njit(inline="always", **OPTIONS)(function))


def instruction(lowering: Callable[..., Any]) -> Callable[[_Kernel], _Kernel]:
    """For use inside kernels: a numba intrinsic, and the same in Python for the interpreter."""

    def decorate(in_python: _Kernel) -> _Kernel:
        made = intrinsic(lowering)
        made.in_python = in_python
        return cast(_Kernel, made)

    return decorate


def shortcut(kernel: _Kernel) -> Callable[[_Kernel], _Kernel]:
    """What the interpreter runs in place of a busy kernel: the same result, by NumPy."""

    def decorate(in_python: _Kernel) -> _Kernel:
        vars(inspect.unwrap(kernel))["in_python"] = in_python
        return in_python

    return decorate


def pinned(kernel: _Kernel) -> _Kernel:
    """A compiled kernel, for the argument types of its first call alone.

    numba takes about 10 µs a call to tell the types of large tuples. This skips that, so the caller
    must see to it that every array keeps its dtype and layout.
    """
    if numba.config.DISABLE_JIT:
        return kernel
    machine_code: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            found = vars(kernel)["entry"].compile((*map(numba.typeof, arguments),))
            if isinstance(found, Interpreted):
                return found(*arguments)
            machine_code = found
        return machine_code(*arguments)

    return cast(_Kernel, call)
