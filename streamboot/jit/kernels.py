"""The decorators that compile kernels."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _source(module: str) -> bytes:
    """Empty for a name that is not a module of this package."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def _imports(module: str) -> set[str]:
    """What a module takes from the package. `from a import b` may name the module a or a.b."""
    found = re.findall(r"^from (streamboot[\w.]*) import ([\w, ]*)", _source(module).decode(), re.M)
    names = {
        f"{origin}.{name.strip()}" for origin, some in found for name in some.split(",") if name
    }
    return names | {origin for origin, _ in found}


@cache
def _kernel_digest(module: str) -> str:
    reached, waiting = set[str](), {module}
    while waiting:
        reached |= waiting
        waiting = set().union(*map(_imports, waiting)) - reached
    kernels = b"".join(
        source
        for source in map(_source, sorted(reached))
        if b"numba" in source or b"streamboot.jit" in source
    )
    return hashlib.blake2b(kernels, digest_size=4).hexdigest()


def compiled(function: _Kernel) -> _Kernel:
    """Compile with numba on first use, and keep the machine code on disk.

    numba notices edits to a kernel's own file only, not to the kernels that it calls. Naming the
    cache after every file of kernels that its module imports closes that gap.
    """
    function.__qualname__ += f"_{_kernel_digest(function.__module__)}"
    try:
        entry = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder, as in a read-only container
        entry = numba.njit(nogil=True, **_OPTIONS)(function)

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
    machine_code: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            machine_code = kernel.__dict__["dispatcher"].compile((*map(numba.typeof, arguments),))
        return machine_code(*arguments)

    return cast(_Kernel, call)
