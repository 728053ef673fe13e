"""Opening the file that a command was given."""

import io
import os
import sys
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from streamboot.errors import SettingsError, printable
from streamboot.ingest.batches import Batch
from streamboot.ingest.extract import Extractor
from streamboot.ingest.files.reading import FileFormat, read_batches
from streamboot.ingest.files.sorting import oldest_first
from streamboot.ingest.paths import fold
from streamboot.inspection.advice import backward_clock
from streamboot.series import TRANSFORMS
from streamboot.settings import MonitorSettings
from streamboot.settings.fields import layer
from streamboot.settings.parts import parts

_STEPPING = [name for name, transform in TRANSFORMS.items() if transform.takes_steps]


def say(text: str) -> None:
    click.echo(printable(text), err=True)


def format_from(flags: dict[str, Any]) -> FileFormat:
    """For commands that take the settings of files, but have no monitor."""
    given = {name: flags.get(name) for name in FileFormat._fields}
    return FileFormat.of([layer(MonitorSettings, {"value": "value"}, given)])


@contextmanager
def _opened(path: str) -> Iterator[io.BufferedReader]:
    """`-` is standard input."""
    if path == "-":
        given: Any = sys.stdin.buffer
        yield given if isinstance(given, io.BufferedReader) else io.BufferedReader(given)
        return
    try:
        file = open(path, "rb")  # noqa: SIM115  only opening's errors are the user's
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield file


@contextmanager
def _progress(file: io.BufferedReader) -> Iterator[Callable[[], None]]:
    """Gives a function that draws a bar, on a terminal and for a file of known size."""
    if not (sys.stderr.isatty() and file.seekable()):
        yield lambda: None
        return
    console = Console(stderr=True)
    bar = Progress(BarColumn(), DownloadColumn(), TimeRemainingColumn(), console=console)
    task = bar.add_task("", total=os.fstat(file.fileno()).st_size)

    def draw() -> None:
        # The cursor goes back to the start of the line, so that results print over the bar.
        bar.update(task, completed=file.tell())
        with console.capture() as drawn:
            console.print(bar.get_renderable())
        click.echo(f"\x1b[K{drawn.get().rstrip()}\r", err=True, nl=False)

    try:
        yield draw
    finally:
        click.echo("\x1b[K", err=True, nl=False)


def read_file(
    path: str, format: FileFormat, wanted: Collection[str] = ()
) -> Generator[Batch, None, None]:
    with _opened(path) as file, _progress(file) as draw:
        for batch in read_batches(file, format, wanted, say):
            draw()
            yield batch


def by_own_clock(batches: Iterator[Batch]) -> Iterator[Batch]:
    """`oldest_first`, where no setting names the time."""
    if (first := next(batches, None)) is None:
        return
    if clock := backward_clock(first):
        say(f"the time is taken to be in {','.join(parts(clock.time))}")
    yield from oldest_first(chain([first], batches), [clock] if clock else [], say)


def file_batches(path: str, monitors: Sequence[MonitorSettings]) -> Iterator[Batch]:
    """The records of a file, read as the monitors' settings say, and not newest first."""
    batches = _checked_batches(path, monitors)
    # Without `time`, nothing else would show that every step has the wrong sign.
    if any(m.transform in _STEPPING for m in monitors) and not any(m.has_times for m in monitors):
        return by_own_clock(batches)
    return oldest_first(batches, monitors, say)


def _checked_batches(path: str, monitors: Sequence[MonitorSettings]) -> Iterator[Batch]:
    extractors = [Extractor(monitor) for monitor in monitors]
    wanted = {fold(f.text.strip("`")) for extractor in extractors for f in extractor.fields}
    for batch in read_file(path, FileFormat.of(monitors), wanted):
        while extractors:
            extractors.pop().check_names(batch)
        yield batch
