"""The decorators that compile kernels."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from streamboot.jit import fingerprint, store

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Entry(CPUDispatcher):  # type: ignore[misc]
    """Takes the calls from Python. numba calls `compile` for types that it has no code for."""

    def compile(self, kinds: tuple[Any, ...]) -> Any:
        function = self.py_func
        types = [*map(fingerprint.of_type, kinds)]
        key = fingerprint.digest(fingerprint.of_function(function), types, _OPTIONS)
        name = f"{function.__name__}-{key}"
        with global_compiler_lock:
            if kinds not in self.overloads and not self._load(name):
                with store.locked(name):
                    if not self._load(name):
                        super().compile(kinds)
                        store.save(name, self.overloads[kinds])
        return self.overloads[kinds].entry_point

    def _load(self, name: str) -> bool:
        if (result := store.load(name)) is not None:
            self.add_overload(result)
        return result is not None


def compiled(function: _Kernel) -> _Kernel:
    """Compile with numba on first use, and keep the machine code on disk."""
    if numba.config.DISABLE_JIT:
        return function
    entry = _Entry(function, targetoptions={"nopython": True, "nogil": True, **_OPTIONS})

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return entry(*arguments)

    # A call from another kernel needs no wrapper for Python, which is slow to compile.
    overload(call, jit_options=_OPTIONS, strict=False)(lambda *arguments: function)
    call.__dict__["dispatcher"] = entry
    return cast(_Kernel, call)


def inlined(function: _Kernel) -> _Kernel:
    """A kernel whose code is pasted into the kernel that calls it.

    numba compiles all that a kernel calls over again as part of it. So a kernel with one caller and
    large callees costs seconds of the first start, unless it is inlined. It must not depend on
    numba dropping a branch for an argument that is None.
    """
    return cast(_Kernel, numba.njit(inline="always", **_OPTIONS)(function))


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
            machine_code = kernel.__dict__["dispatcher"].compile((*map(numba.typeof, arguments),))
        return machine_code(*arguments)

    return cast(_Kernel, call)
