"""Telling the user how far the compiler is: in the log, or else on a terminal or in a notebook."""

import logging
import sys
import time
from collections.abc import Callable, Collection, Iterable

log = logging.getLogger("streamboot.jit")
listeners: list[Callable[[Collection[str]], None]] = []

_SECONDS_BETWEEN_LINES = 3.0
_expected: set[str] = set()
_finished: set[str] = set()
_said_at = -_SECONDS_BETWEEN_LINES


def expect(kernels: Iterable[str]) -> None:
    _expected.update(kernels)


def finish(kernels: Collection[str]) -> None:
    _finished.update(kernels)
    for listener in listeners:
        listener(kernels)


def report() -> None:
    global _said_at
    done = len(_finished & _expected)
    if log.disabled or done == len(_expected):
        return
    if time.monotonic() < _said_at + _SECONDS_BETWEEN_LINES:
        return
    _said_at = time.monotonic()
    line = f"compiling kernels, once for this machine: {done} of {len(_expected)}"
    if log.isEnabledFor(logging.INFO):
        log.info(line)
    elif sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(f"streamboot: {line}", file=sys.stderr, flush=True)
