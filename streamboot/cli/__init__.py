"""The `streamboot` command. Each subcommand is the module or package of its name.

Heavy imports wait until a command runs, for quick help.
"""

import gc
import os
import sys
from importlib import import_module

import click

from streamboot.errors import StreambootError, printable

_COMMANDS = (
    "check",
    "compile",
    "demo",
    "inspect",
    "produce",
    "replay",
    "reset",
    "run",
    "tail",
    "verdict",
)


@click.group(
    commands=[getattr(import_module(f"{__name__}.{name}"), name) for name in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="streamboot")
def streamboot() -> None:
    """Honest error bars on live data."""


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
