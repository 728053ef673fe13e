import logging

import click

from streamboot.cli.logs import start_logging
from streamboot.cli.options import json_option
from streamboot.settings.units import SECOND, duration_ns


@click.command()
@click.option("--duration", help="Stop after this long, such as 30s. Default: at Ctrl-C.")
@click.option("--brokers", help="Use this Kafka cluster, not the embedded broker.")
@click.option("--web-port", type=click.IntRange(1, 65535), help="Default: 6066, or any free port.")
@json_option
def demo(duration: str | None, brokers: str | None, web_port: int | None, as_json: bool) -> None:
    """Watch a simulated market, with nothing to set up.

    This starts an embedded broker, the market and a real worker, and removes them all at the end.
    """
    seconds = duration_ns(duration) / SECOND if duration else None
    start_logging()
    logging.getLogger("streamboot.jit").disabled = True  # the table has the screen

    from streamboot.cli.demo.launcher import run_demo
    from streamboot.cli.interrupts import until_interrupted

    until_interrupted(run_demo(brokers, web_port, seconds, as_json=as_json))
