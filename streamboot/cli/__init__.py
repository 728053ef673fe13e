"""The `streamboot` command."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import click

from streamboot.cli import commands
from streamboot.errors import StreambootError, printable

_NAMES = [module.name for module in iter_modules(commands.__path__)]


@click.group(
    commands=[getattr(import_module(f"{commands.__name__}.{name}"), name) for name in _NAMES],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="streamboot")
def streamboot() -> None:
    """Honest error bars on live data."""


def main() -> None:
    try:
        streamboot(prog_name="streamboot")
    except StreambootError as error:
        click.echo(f"streamboot: {printable(str(error))}", err=True)
        sys.exit(error.exit_code)
    except BrokenPipeError:  # as in `streamboot replay ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
