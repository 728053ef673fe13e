import os
import signal
from typing import Any

import click

from streamboot.cli.logs import log_level_option, start_logging
from streamboot.cli.options import SectionedCommand, setting_options
from streamboot.settings import KafkaSettings, MonitorSettings, load_config
from streamboot.settings.monitor import FILE_SETTINGS


@click.command(cls=SectionedCommand)
@click.argument("config", required=False, envvar="STREAMBOOT_CONFIG")
@setting_options(KafkaSettings)
@setting_options(MonitorSettings, without=FILE_SETTINGS)
@log_level_option
def run(config: str | None, log_level: str, **flags: Any) -> None:
    """Run a worker.

    It runs the monitors in the TOML file CONFIG, or one monitor given by flags.
    """
    settings = load_config(config, flags)
    start_logging(log_level)

    for number in (signal.SIGINT, signal.SIGTERM):  # until the worker has something to save
        signal.signal(number, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    # Arrays keep room to grow, which costs no memory as long as its pages are small and untouched.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")

    from streamboot.worker.runner import run_worker

    run_worker(settings, lambda: load_config(config, flags))
