import os
import sys
from typing import Any

import click

from streamboot.cli.logs import log_level_option, start_logging
from streamboot.cli.options import setting_options
from streamboot.errors import StreambootError, printable
from streamboot.settings import KafkaSettings, MonitorSettings, load_config


@click.command()
@click.argument("config", required=False, envvar="STREAMBOOT_CONFIG")
@setting_options(KafkaSettings)
@setting_options(MonitorSettings, without=["columns"])
@log_level_option
def run(config: str | None, log_level: str, **flags: Any) -> None:
    """Run a worker.

    It runs the monitors in the TOML file CONFIG, or one monitor given by flags.
    """
    settings = load_config(config, flags)
    start_logging(log_level)

    import asyncio

    from streamboot.worker.runner import run_worker

    code = 0
    try:
        asyncio.new_event_loop().run_until_complete(run_worker(settings))
    except StreambootError as error:
        click.echo(f"streamboot: {printable(str(error))}", err=True)
        code = error.exit_code
    except Exception:
        sys.excepthook(*sys.exc_info())
        code = 1
    sys.stderr.flush()
    os._exit(
        code
    )  # all is checkpointed; a Faust thread that waits for a lost broker must not hold us
