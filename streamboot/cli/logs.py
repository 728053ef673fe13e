"""Logging for commands that talk to Kafka."""

import logging

import click

log_level_option = click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    envvar="STREAMBOOT_LOG_LEVEL",
    help="debug includes the logs of Faust and aiokafka.",
)


def start_logging(level: str = "warning") -> None:
    """The libraries log a traceback for each retry; streamboot says once what it means."""
    libraries = logging.INFO if level == "debug" else logging.CRITICAL + 1
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=libraries)
    logging.getLogger("streamboot").setLevel(level.upper())
    logging.getLogger("streamboot.worker.internals").setLevel(libraries)  # Faust logs as these
    logging.captureWarnings(True)
