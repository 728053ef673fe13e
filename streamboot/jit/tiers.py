"""Whether a call from Python runs machine code, or runs the kernel as plain Python.

Machine code is used whenever the store has it. Otherwise a small job is over long before the
compiler would be, so kernels are interpreted. Once that has taken `PATIENCE` seconds in all, other
processes compile them, and each switches as soon as its code is there.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from streamboot.jit import background, interpreter, progress, store
from streamboot.jit.arithmetic import Unsupported
from streamboot.jit.dispatchers import Kinds, Stored, names_reached

PATIENCE = 2.0
_MOST_BYTES = 64 << 20  # of arrays that a call may change, and so must be copied first

_interpreted_for = 0.0
_unsubmitted: list["Interpreted"] = []
_gathered = ContextVar["list[Interpreted] | None"]("gathered", default=None)


class Entry(Stored):
    """Takes the calls from Python. numba calls `compile` for types that it has no code for."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, nogil=True)
        self._interpreted: dict[Kinds, Interpreted] = {}

    def compile(self, kinds: Kinds) -> Any:
        eager = os.environ.get("STREAMBOOT_JIT") == "eager" and _gathered.get() is None
        if eager or kinds in self.overloads:
            return self.machine_code(kinds)
        if kinds not in self._interpreted:
            if self.load(kinds):
                return self.machine_code(kinds)
            self._interpreted[kinds] = Interpreted(self, kinds)
            _unsubmitted.append(self._interpreted[kinds])
        return self._interpreted[kinds]


def _writable(values: tuple[Any, ...]) -> Iterator[Any]:
    for each in values:
        if isinstance(each, tuple):
            yield from _writable(each)
        elif isinstance(each, np.ndarray | np.void) and each.flags.writeable:
            yield np.asarray(each).view(f"V{each.itemsize}")  # far quicker to copy than fields


class Interpreted:
    """A kernel, for one list of types, until it has machine code."""

    def __init__(self, entry: Entry, kinds: Kinds) -> None:
        self._entry, self._kinds = entry, kinds
        self._compiled: threading.Event | None = None
        self._asked_by = 0

    def submit(self) -> None:
        if self._asked_by != os.getpid():  # a fork has none of its parent's compilers
            self._asked_by, self._compiled = os.getpid(), threading.Event()
            if store.is_writable():
                progress.expect(names_reached(self._entry.py_func))
                self._compiled = background.submit(self._entry.py_func, self._kinds)
            else:
                self._compiled.set()

    def wait(self) -> Any:
        """For the machine code. It is made here, if no other process has made it."""
        while self._asked_by == os.getpid() and self._compiled and not self._compiled.wait(1):
            progress.report()
        with suppress(ValueError):
            _unsubmitted.remove(self)
        return self._entry.machine_code(self._kinds)

    def __call__(self, *arguments: Any) -> Any:
        """An attempt that fails or is overtaken is undone, and the machine code starts afresh."""
        since, arrays = time.thread_time(), [*_writable(arguments)]

        def check() -> None:
            global _interpreted_for
            nonlocal since
            _interpreted_for -= since - (since := time.thread_time())
            if self._compiled or _interpreted_for > PATIENCE or _gathered.get() is not None:
                self.submit()
            while _interpreted_for > PATIENCE and _unsubmitted:
                with suppress(IndexError):
                    _unsubmitted.pop().submit()
            if self._compiled and self._compiled.is_set():
                raise Unsupported("the machine code is ready")

        if (gathered := _gathered.get()) is not None:
            gathered.append(self)
        if sum(each.nbytes for each in arrays) <= _MOST_BYTES:
            copies = [each.copy() for each in arrays]
            try:
                check()
                result = interpreter.run(self._entry.py_func, arguments, check)
                with suppress(Unsupported):
                    check()
                return result
            except BaseException as error:
                for array, copy in zip(arrays, copies, strict=True):
                    array[...] = copy
                if not isinstance(error, Exception):  # as in machine code, Ctrl-C tears no state
                    raise
                progress.log.debug("%s is compiled", self._entry.py_func.__name__, exc_info=True)
        return self.wait()(*arguments)


@contextmanager
def compiling_ahead(*, wait: bool = True) -> Iterator[None]:
    """Every kernel that is called within this is compiled, several at a time."""
    gathered: list[Interpreted] = []
    token = _gathered.set(gathered)
    try:
        yield
    finally:
        _gathered.reset(token)
    for each in dict.fromkeys(gathered if wait else ()):
        each.wait()
