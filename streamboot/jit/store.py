"""Machine code on disk: one file for each kernel, types of its arguments, and CPU.

A file is named after all that its content depends on and is never changed, so any number of
environments, checkouts and processes share one folder.
"""

import os
import pickle
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from streamboot.jit.fingerprint import digest

_DAY, _KEPT_DAYS = 86_400, 30
_SWITCHES = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


class _Format(CompileResultCacheImpl):  # type: ignore[misc]
    """numba's way to take machine code apart and rebuild it, without its choice of a folder."""

    def __init__(self) -> None:
        pass


def folder() -> Path:
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(root), "streamboot", "kernels")


@cache
def _compiler() -> str:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    switches = [repr(getattr(numba.config, name)) for name in _SWITCHES]
    return digest(versions, switches, cpu_target.target_context.codegen().magic_tuple())


def _path(name: str) -> Path:
    return folder() / _compiler() / name


def is_writable() -> bool:
    with suppress(OSError):
        _path("").mkdir(parents=True, exist_ok=True)
    return os.access(_path(""), os.W_OK)


def load(name: str) -> Any:
    """numba's result of compiling, or None if the file is missing or damaged."""
    try:
        parts = zlib.decompress((path := _path(name)).read_bytes())
    except (OSError, zlib.error):
        return None
    with suppress(OSError):
        if path.stat().st_mtime < time.time() - _DAY:
            path.touch()
    cpu_target.target_context.refresh()
    return _Format().rebuild(cpu_target.target_context, pickle.loads(parts))


def save(name: str, result: Any) -> None:
    """Does nothing where the folder cannot be written, as in a read-only container."""
    if result.library.has_dynamic_globals:  # addresses that hold in this process only
        return
    data, path = zlib.compress(dumps(_Format().reduce(result)), 1), _path(name)
    with suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(data)
        os.chmod(draft.name, 0o644)
        os.replace(draft.name, path)
        _prune()


@cache
def _prune() -> None:
    for path in folder().glob("*/*"):
        if path.stat().st_mtime < time.time() - _KEPT_DAYS * _DAY:
            path.unlink()


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Of several processes that need a kernel, one compiles it and the others wait."""
    path = _path(f"{name}.lock")
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            path.parent.mkdir(parents=True, exist_ok=True)
            import fcntl

            fcntl.lockf(stack.enter_context(path.open("w")), fcntl.LOCK_EX)
            stack.callback(path.unlink, missing_ok=True)
        yield
