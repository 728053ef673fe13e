"""Opening the file that a command was given."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

from streamboot.errors import SettingsError
from streamboot.ingest.batches import Batch
from streamboot.ingest.files import read_batches
from streamboot.settings import MonitorSettings


@contextmanager
def open_input(path: str) -> Iterator[BinaryIO]:
    """`-` is standard input."""
    if path == "-":
        yield sys.stdin.buffer
        return
    try:
        file = open(path, "rb")  # noqa: SIM115  only opening's errors are the user's
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield file


def file_batches(path: str, monitors: Sequence[MonitorSettings]) -> Iterator[Batch]:
    """The records of a file, read as the monitors' settings say."""
    with open_input(path) as file:
        yield from read_batches(file, monitors[0].columns)
