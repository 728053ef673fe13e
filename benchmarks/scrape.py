"""What scrapes and the page cost a worker with many keys: python -m benchmarks.scrape"""

import asyncio
import time
from collections.abc import Callable

import click
import numpy as np

from streamboot.ingest.batches import Events, Keys
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from streamboot.web.gauges import exposition
from streamboot.web.history import History
from streamboot.web.listing import ranking
from streamboot.web.views import MonitorView, ViewCollector

REQUESTS: dict[str, Callable[[list[MonitorView]], object]] = {
    "scrape": lambda views: exposition(views, 10_000),
    "table": lambda views: ranking(views[0], "", "status", 200),
    "search": lambda views: ranking(views[0], "123", "-width", 200),
}


def _partition(settings: MonitorSettings, number: int, count: int, output: Output) -> Monitor:
    monitor = Monitor(settings, MemoryStore(), output, Budget(1 << 32))
    keys, rows = [f"key-{number}-{at}" for at in range(count)] * 10, np.arange(10 * count)
    values = np.random.default_rng(number).normal(size=(len(keys), 1))
    monitor.update(Events(Keys.of(keys), rows, values, rows), time.time_ns())
    monitor.series.report()
    return monitor


async def _serve(
    collector: ViewCollector, work: Callable[[list[MonitorView]], object]
) -> tuple[float, float, float]:
    """Seconds until the answer, CPU seconds, and the longest that the event loop stood still."""

    async def request() -> None:
        await asyncio.to_thread(work, list((await collector.take()).values()))

    task, beats, began = asyncio.create_task(request()), [time.perf_counter()], time.process_time()
    while not task.done():
        await asyncio.sleep(0.001)
        beats.append(time.perf_counter())
    task.result()
    return beats[-1] - beats[0], time.process_time() - began, float(np.diff(beats).max())


@click.command()
@click.option("--keys", default=500_000, show_default=True, help="Of each monitor.")
@click.option("--monitors", default=1, show_default=True)
@click.option("--partitions", default=6, show_default=True)
def main(keys: int, monitors: int, partitions: int) -> None:
    """Print the median of five tries of each request."""
    output, alert = Output(), AlertSettings(width_above=4.0)
    settings = [
        MonitorSettings(name=f"m{number}", value="v", replicates="exact", min_n=5, alert=alert)
        for number in range(monitors)
    ]
    held = [
        _partition(each, number, keys // partitions, output)
        for each in settings
        for number in range(partitions)
    ]
    history, began = History(settings, 200), time.thread_time()
    history.record(Output(output.summaries))
    history.traces()
    spent = time.thread_time() - began
    click.echo(f"history: {spent / len(output.summaries) * 1e6:.2f} µs a summary")
    for name, work in REQUESTS.items():
        tries = [asyncio.run(_serve(ViewCollector(settings, lambda: held), work)) for _ in range(5)]
        took, cpu, stall = 1e3 * np.median(tries, axis=0)
        click.echo(f"{name}: {took:.0f} ms, {cpu:.0f} ms of CPU, longest pause {stall:.0f} ms")


if __name__ == "__main__":
    main()
