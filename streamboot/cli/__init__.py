"""The `streamboot` command."""

import gc
import os
import sys

import click

from streamboot.cli.commands import streamboot
from streamboot.errors import StreambootError, printable

__all__ = ["main", "streamboot"]


def main() -> None:
    # numba's objects all stay. Scanning them as they load, and at exit, takes half a second.
    gc.set_threshold(200_000, 20, 20)
    try:
        streamboot(prog_name="streamboot")
    except StreambootError as error:
        click.echo(f"streamboot: {printable(str(error))}", err=True)
        sys.exit(error.exit_code)
    except BrokenPipeError:  # as in `streamboot replay ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()
