"""Telling the user why nothing is happening, when the reason is the compiler."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import cast

from numba.core import event

NOTICE = "compiling the kernels, which can take a minute the first time"


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say(NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass


def announced(say: Callable[[str], None]) -> AbstractContextManager[None]:
    """Within this, say once that numba compiles, if it does. Loading its cache does not count."""
    listening = event.install_listener("numba:compile", _FirstCompile(say))
    return cast(AbstractContextManager[None], listening)
