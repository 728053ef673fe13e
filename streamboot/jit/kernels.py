"""The decorators that make kernels of functions."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher, cpu_target
from numba.extending import _Intrinsic, intrinsic

from streamboot.jit.dispatchers import OPTIONS, Callee
from streamboot.jit.tiers import Entry, Uncompiled, call_plainly, run_plainly, thread

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def compiled(function: _Kernel) -> _Kernel:
    """A function that numba compiles, when that is worth its while (see `tiers`)."""
    entry = Entry(function)
    start = (lambda *given: run_plainly(function, given)) if numba.config.DISABLE_JIT else entry

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        if thread.check:
            return call_plainly(function, *arguments, **named)
        return start(*arguments, **named)

    cpu_target.typing_context.insert_global(call, numba.typeof(callee := Callee(function)))
    vars(call).update(entry=entry, callee=callee)
    return cast(_Kernel, call)


class _Inlined(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return call_plainly(self.py_func, *arguments, **named)


def inlined(function: _Kernel) -> _Kernel:
    """A kernel whose code is pasted into the kernel that calls it.

    numba compiles all that a kernel calls over again as part of it. So a kernel with one caller and
    large callees costs seconds of compiling, unless it is inlined. It must not depend on numba
    dropping a branch for an argument that is None.
    """
    options = {"nopython": True, "inline": "always", **OPTIONS}
    return cast(_Kernel, _Inlined(function, targetoptions=options))


class _Instruction(_Intrinsic):  # type: ignore[misc]
    def __call__(self, *arguments: Any) -> Any:
        return self.in_python(*arguments)


def instruction(lowering: Callable[..., Any]) -> Callable[[_Kernel], _Kernel]:
    """For use inside kernels: a numba intrinsic, and the same in plain Python."""

    def decorate(in_python: _Kernel) -> _Kernel:
        made = intrinsic(lowering)
        made.__class__, made.in_python = _Instruction, in_python
        return cast(_Kernel, made)

    return decorate


def shortcut(kernel: _Kernel) -> Callable[[_Kernel], _Kernel]:
    """What plain Python runs in place of a busy kernel: the same result, by NumPy."""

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
            if isinstance(found, Uncompiled):
                return found(*arguments)
            machine_code = found
        return machine_code(*arguments)

    return cast(_Kernel, call)
