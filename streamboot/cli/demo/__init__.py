"""The demo: a broker, the simulated market, a worker process and a live table."""

import asyncio
import logging
import os
import secrets
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import aiohttp
import click

from streamboot.cli.market import STORMY_SYMBOL
from streamboot.cli.produce import Sender
from streamboot.cli.tail import watch
from streamboot.errors import StreambootError
from streamboot.kafka.connection import connected
from streamboot.kafka.embedded import embedded_broker
from streamboot.kafka.internals.admin import delete_topics
from streamboot.kafka.topics import ensure_topic
from streamboot.settings.kafka import KafkaSettings
from streamboot.web.ports import free_port


@asynccontextmanager
async def _worker(kafka: KafkaSettings, topic: str) -> AsyncIterator[asyncio.subprocess.Process]:
    """It starts in plain Python while its kernels compile."""
    inherited = {name: text for name, text in os.environ.items() if "STREAMBOOT_" not in name}
    with tempfile.TemporaryDirectory(prefix="streamboot-demo-") as folder:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "streamboot", "run", Path(__file__).with_name("demo.toml")),
            *("--brokers", ",".join(kafka.servers), "--app-id", kafka.app_id, "--topic", topic),
            *("--data-dir", folder, "--web-port", str(kafka.web_port), "--log-level", "error"),
            "--transactions" if kafka.transactions else "--no-transactions",
            env=inherited | {"STREAMBOOT_JIT": "background"},
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()


async def _until_ready(address: str, process: asyncio.subprocess.Process) -> None:
    async with aiohttp.ClientSession() as http:
        while process.returncode is None:
            with suppress(aiohttp.ClientError):
                async with http.get(f"{address}readyz") as response:
                    if response.ok:
                        return
            await asyncio.sleep(0.2)
    raise StreambootError("the demo's worker did not start")


async def _remove_topics(kafka: KafkaSettings, topic: str) -> None:
    with suppress(StreambootError, TimeoutError):
        async with asyncio.timeout(5), connected(kafka) as client:
            own = [topic, kafka.changelog(topic), kafka.summaries, kafka.alerts, kafka.dead_letters]
            await delete_topics(client, [*own, kafka.groups, kafka.groups_state])


async def run_demo(
    brokers: str | None, port: int | None, seconds: float | None, *, as_json: bool
) -> None:
    """`seconds` count from when the worker is ready."""
    logging.getLogger("streamboot.jit").disabled = True  # the table has the screen
    async with AsyncExitStack() as stack:
        kafka = KafkaSettings(
            brokers=brokers or stack.enter_context(embedded_broker()),
            app_id=f"streamboot-demo-{secrets.token_hex(3)}",
            web_port=port or free_port(KafkaSettings().web_port),
            transactions=brokers is not None,
        )
        topic, address = f"{kafka.app_id}-ticks", f"http://127.0.0.1:{kafka.web_port}/"
        click.echo(f"Starting a worker against {kafka.brokers}.", err=True)
        async with connected(kafka) as client:
            await ensure_topic(client, kafka, topic, 4, -1)
        if brokers:
            stack.push_async_callback(_remove_topics, kafka, topic)
        process = await stack.enter_async_context(_worker(kafka, topic))
        await _until_ready(address, process)
        click.echo(f"Live page: {address}   Metrics: {address}metrics", err=True)
        heading = (
            f"90% intervals on a simulated market. A storm hits {STORMY_SYMBOL} soon. Ctrl-C stops."
        )
        tasks = [
            asyncio.create_task(Sender(kafka, topic).send_market()),
            asyncio.create_task(watch(kafka, as_json=as_json, heading=heading)),
            asyncio.create_task(_fail_on_exit(process)),
        ]
        try:
            done, _ = await asyncio.wait(
                tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        for task in done:
            task.result()


async def _fail_on_exit(process: asyncio.subprocess.Process) -> None:
    if await process.wait():
        raise StreambootError("the demo's worker stopped")
