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
from streamboot.web.listing import list_keys
from streamboot.web.views import MonitorView, ViewCollector

SETTINGS = MonitorSettings(
    value="v", replicates="exact", min_n=5, alert=AlertSettings(width_above=4.0)
)
REQUESTS: dict[str, Callable[[MonitorView], object]] = {
    "scrape": lambda view: exposition([view], 10_000),
    "table": lambda view: list_keys(view, "", "status", 0, 200),
    "search": lambda view: list_keys(view, "123", "-width", 0, 200),
}


def _partition(number: int, count: int, output: Output) -> Monitor:
    monitor = Monitor(SETTINGS, MemoryStore(), output, Budget(1 << 32))
    keys, rows = [f"key-{number}-{at}" for at in range(count)] * 10, np.arange(10 * count)
    values = np.random.default_rng(number).normal(size=(len(keys), 1))
    monitor.update(Events(Keys.of(keys), rows, values, rows), time.time_ns())
    monitor.emit()
    return monitor


async def _serve(
    monitors: list[Monitor], work: Callable[[MonitorView], object]
) -> tuple[float, float]:
    """Seconds until the answer, and the longest that the event loop stood still meanwhile."""

    async def request() -> None:
        monitor_views = await ViewCollector([SETTINGS], lambda: monitors).take()
        await asyncio.to_thread(work, monitor_views[SETTINGS.name])

    task, beats = asyncio.create_task(request()), [time.perf_counter()]
    while not task.done():
        await asyncio.sleep(0.001)
        beats.append(time.perf_counter())
    task.result()
    return beats[-1] - beats[0], float(np.diff(beats).max())


@click.command()
@click.option("--keys", default=500_000, show_default=True)
@click.option("--partitions", default=6, show_default=True)
def main(keys: int, partitions: int) -> None:
    """Print the median of five tries of each request."""
    output = Output()
    monitors = [_partition(number, keys // partitions, output) for number in range(partitions)]
    began = time.thread_time()
    History([SETTINGS], 1000).record(Output(output.summaries))
    click.echo(f"history: {(time.thread_time() - began) / keys * 1e6:.2f} µs a summary")
    for name, work in REQUESTS.items():
        took, stall = np.median([asyncio.run(_serve(monitors, work)) for _ in range(5)], axis=0)
        click.echo(f"{name}: {took * 1e3:.0f} ms, longest pause of the loop {stall * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
