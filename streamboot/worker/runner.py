"""Running an app in this process until a signal or a failure ends it."""

import asyncio
import errno
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from aiokafka.errors import InconsistentGroupProtocolError, InvalidSessionTimeoutError

from streamboot.errors import StreambootError, printable
from streamboot.kafka.connection import PASSING, explain
from streamboot.kafka.files import out_of_files
from streamboot.settings import Config
from streamboot.worker.app import create_app
from streamboot.worker.internals.faust_app import BatchApp

log = logging.getLogger(__name__)

_STOP_SECONDS = 8.0


def _plain(error: BaseException, config: Config) -> BaseException:
    kafka = config.kafka
    if isinstance(error, InvalidSessionTimeoutError):
        return StreambootError(
            f"the brokers do not allow session_timeout = {kafka.session_timeout!r}; "
            "they usually take 6s to 30m"
        )
    if isinstance(error, InconsistentGroupProtocolError):
        return StreambootError(
            f"another program is using consumer group {kafka.app_id!r}; choose another app_id"
        )
    if isinstance(error, PASSING):
        return StreambootError(f"Kafka: {explain(error)}")
    if isinstance(error, OSError) and error.errno in (errno.EMFILE, errno.ENFILE):
        return out_of_files()
    if isinstance(error, OSError) and error.filename:
        return StreambootError(f"cannot use data_dir {error.filename}: {error.strerror}")
    if isinstance(error, OSError):
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        return StreambootError(
            f"cannot serve on {kafka.web_host}:{kafka.web_port}: {cause}; see web_port"
        )
    return error


async def _until_stopped(app: BatchApp) -> None:
    await app.start()
    if not app.failure:
        log.info("serving on %s", app.conf.canonical_url)
        # Most objects alive now stay for good; not scanning them again keeps collections short.
        gc.freeze()
        gc.set_threshold(50_000, 20, 20)
    await asyncio.Event().wait()


def _report(failure: BaseException) -> int:
    if isinstance(failure, StreambootError):
        print(f"streamboot: {printable(str(failure))}", file=sys.stderr, flush=True)
        return failure.exit_code
    sys.excepthook(type(failure), failure, failure.__traceback__)
    return 1


async def _run(config: Config, load: Callable[[], Config] | None) -> int:
    app, stop = create_app(config), asyncio.Event()
    app.owner.load_config = load
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    running = asyncio.create_task(_until_stopped(app))
    ends = [running, asyncio.create_task(stop.wait())]
    while not (stop.is_set() or running.done() or app.failure):
        await asyncio.wait(ends, timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
    failure = app.failure or (running.exception() if running.done() else None)
    running.cancel()
    code = _report(_plain(failure, config)) if failure else 0
    # On a thread: with the broker away, Faust's shutdown can block the event loop itself.
    threading.Timer(_STOP_SECONDS, os._exit, [code]).start()
    await asyncio.wait([asyncio.create_task(app.stop())])
    if not failure and isinstance(app.failure, StreambootError):  # in the last checkpoint
        return _report(app.failure)
    return code


def run_worker(config: Config, load: Callable[[], Config] | None = None) -> NoReturn:
    """Ends the process: a Faust thread that waits for a lost broker must not hold it.

    On SIGHUP the worker takes up the alert rules that `load` gives.
    """
    code = asyncio.new_event_loop().run_until_complete(_run(config, load))
    sys.stderr.flush()
    os._exit(code)
