"""Whether a call from Python runs machine code, or runs the kernel as plain Python.

Machine code is used whenever the store has it. Otherwise a small job is over long before the
compiler would be, so kernels run as they are. Once that has taken `PATIENCE` seconds in all, other
processes compile them, and each switches as soon as its code is there.
"""

import inspect
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from streamboot.jit import background, progress
from streamboot.jit.dispatchers import Kinds, Stored, names_reached

PATIENCE = 2.0
_MOST_BYTES = 64 << 20  # of arrays that a call may change, and so must be copied first
_CALLS_BETWEEN_CHECKS = 256

_calls = itertools.count()
_plain_seconds = 0.0
_unsubmitted: list["Uncompiled"] = []
_gathered = ContextVar["list[Uncompiled] | None"]("gathered", default=None)


class _Overtaken(Exception):
    """The machine code is ready."""


class Entry(Stored):
    """Takes the calls from Python. numba calls `compile` for types that it has no code for."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, nogil=True)
        self._uncompiled: dict[Kinds, Uncompiled] = {}

    def compile(self, kinds: Kinds) -> Any:
        eager = os.environ.get("STREAMBOOT_JIT") == "eager" and _gathered.get() is None
        if eager or kinds in self.overloads:
            return self.machine_code(kinds)
        if kinds not in self._uncompiled:
            if self.load(kinds):
                return self.machine_code(kinds)
            self._uncompiled[kinds] = Uncompiled(self, kinds)
            _unsubmitted.append(self._uncompiled[kinds])
        return self._uncompiled[kinds]


def _writable(values: tuple[Any, ...]) -> Iterator[Any]:
    for each in values:
        if isinstance(each, tuple):
            yield from _writable(each)
        elif isinstance(each, np.ndarray | np.void) and each.flags.writeable:
            yield np.asarray(each).view(f"V{each.itemsize}")  # far quicker to copy than fields


class Uncompiled:
    """A kernel, for one list of types, until it has machine code."""

    def __init__(self, entry: Entry, kinds: Kinds) -> None:
        self.entry, self.kinds = entry, kinds
        self._attempts: dict[int, threading.Event] = {}  # by process, as a fork has no compilers

    def submit(self) -> None:
        if os.getpid() not in self._attempts and self.kinds not in self.entry.overloads:
            progress.expect(names_reached(self.entry.py_func))
            self._attempts[os.getpid()] = background.submit(self.entry.py_func, self.kinds)

    def wait(self) -> Any:
        """For the machine code. It is made here, if no other process has made it."""
        while (attempt := self._attempts.get(os.getpid())) and not attempt.wait(1):
            progress.report()
        return self.entry.machine_code(self.kinds)

    def __call__(self, *arguments: Any) -> Any:
        """An attempt that fails or is overtaken is undone, and the machine code starts afresh."""
        since, arrays, gathered = time.thread_time(), [*_writable(arguments)], _gathered.get()

        def check() -> None:
            nonlocal since
            if gathered is None:
                _spend(-since + (since := time.thread_time()))
            if (attempt := self._attempts.get(os.getpid())) and attempt.is_set():
                raise _Overtaken

        if gathered is not None and self not in gathered:
            gathered.append(self)
        if sum(each.nbytes for each in arrays) <= _MOST_BYTES:
            copies = [each.copy() for each in arrays]
            try:
                check()
                result = run_plainly(self.entry.py_func, arguments, check)
                with suppress(_Overtaken):
                    check()
                return result
            except BaseException as error:
                for array, copy in zip(arrays, copies, strict=True):
                    array[...] = copy
                if not isinstance(error, Exception):  # as in machine code, Ctrl-C tears no state
                    raise
                progress.log.debug("%s needs machine code: %r", self.entry.py_func.__name__, error)
        return self.wait()(*arguments)


def _spend(seconds: float) -> None:
    global _plain_seconds
    _plain_seconds += seconds
    with suppress(IndexError):
        while _plain_seconds > PATIENCE:
            _unsubmitted.pop().submit()


@contextmanager
def compiling_ahead(*, wait: bool = True) -> Iterator[list[Uncompiled]]:
    """Gathers the kernels that are called within this and lack machine code, and compiles them."""
    gathered: list[Uncompiled] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)
    # The largest go first. A kernel's further types go last, when their callees are in the store.
    firsts = {each.entry: each for each in reversed(gathered)}.values()
    by_size = sorted(firsts, key=lambda each: -len(names_reached(each.entry.py_func)))
    for each in (*by_size, *gathered):
        each.submit()
    for each in gathered if wait else ():
        each.wait()


class _Thread(threading.local):
    check: Callable[[], None] | None = None
    """Set while the thread is inside `run_plainly`."""


thread = _Thread()


def run_plainly(
    function: Any, arguments: Iterable[Any], check: Callable[[], None] = lambda: None
) -> Any:
    """Run a kernel and its callees as Python. `check` is called at times, and may raise."""
    thread.check = check
    try:
        with np.errstate(all="ignore"):
            return _built_in(call_plainly(inspect.unwrap(function), *arguments))
    finally:
        thread.check = None


def call_plainly(function: Any, *arguments: Any, **named: Any) -> Any:
    """From one kernel to another."""
    if thread.check and not next(_calls) % _CALLS_BETWEEN_CHECKS:
        thread.check()
    return getattr(function, "in_python", function)(*arguments, **named)


def _built_in(value: Any) -> Any:
    """Machine code gives its caller Python's numbers, and not NumPy's."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_built_in, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value
