"""Coverage and cost of a percentile from histograms: python -m benchmarks.histograms

`coverage` gives a p95 at the 90% level in ten-minute windows, for three pods whose load drifts
together. `compare` does so for the ratio of one more pod, a canary, to those.
`cost` reads 10,000 series of 15 buckets every 15 s, from records to checkpoints.
"""

import gc
import time
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import click
import msgspec
import numpy as np
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from scipy.signal import lfilter

from streamboot.ingest import formats
from streamboot.ingest.batches import Blobs, Events, Keys, Messages
from streamboot.jit import Floats, Ints
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.pipeline.pipeline import Pipeline
from streamboot.reports import DELTA
from streamboot.settings import AlertSettings, CompareSettings, MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

MONDAY, PODS, DRIFT = 1_709_510_400, 3, 0.1
Random = np.random.Generator

FINE = 2.0 ** (np.arange(-72, 24) / 8)
USUAL = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10])
SHAPES: dict[str, Callable[[Random, int], Floats]] = {
    "lognormal": lambda random, n: random.lognormal(-3, 0.6, n),
    "two modes": lambda random, n: random.lognormal(np.where(random.random(n) < 0.8, -4, -2), 0.3),
    # Its p95 lies on an edge of both kinds of buckets, which then add next to no width.
    "on an edge": lambda random, n: 0.25 * np.exp(0.6 * random.normal(size=n) - 1.0005),
}


def _summaries(events: Events, **settings: Any) -> list[Any]:
    common: dict[str, Any] = {"statistic": "p95", "window": "tumbling:10m", "level": 0.9}
    output = Output()
    made = MonitorSettings(**common | settings)
    monitor = Monitor(made, MemoryStore(), output, Budget(1 << 30))
    monitor.update(events, time.time_ns())
    [*monitor.finish()]
    return [each for each in output.summaries if each.final]


def _events(times: Ints, values: Floats) -> Events:
    return Events(Keys(["all"], np.zeros_like(times)), times, values, np.arange(len(times)))


def measure(
    random: Random,
    shape: str,
    bounds: Floats,
    requests: int,
    memory: float,
    every: int,
    windows: int,
) -> tuple[float, float, float]:
    """The shares that are `ok`, and `ok` and wrong; and width less a bucket, over raw data's."""
    draw, steps, edges = SHAPES[shape], windows * 600 // every, np.append(bounds, np.inf)
    truth = np.quantile(draw(random, 10**6) * random.lognormal(0, DRIFT, 10**6), 0.95)
    load = lfilter([DRIFT * np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=steps))
    reports = np.arange(steps * PODS)
    times = (MONDAY + reports // PODS * every + reports % PODS) * SECOND
    owners = reports.repeat(random.poisson(requests / PODS, len(reports)))
    took = draw(random, len(owners)) * np.exp(load[owners // PODS])
    places = owners * len(edges) + bounds.searchsorted(took)
    counts = np.bincount(places, minlength=len(reports) * len(edges)).reshape(len(reports), -1)
    columns = np.broadcast_arrays(reports[:, None] % PODS, DELTA, edges, counts.cumsum(axis=1))
    rows = np.stack(columns, axis=-1).reshape(-1, len(columns))
    found = _summaries(_events(times.repeat(len(edges)), rows), histogram="took")
    raw = _summaries(_events(times[owners], took[:, None]), value="took")
    ok = [each for each in found if each.status == "ok"]
    wrong = sum(not each.lower <= truth <= each.upper for each in ok)
    widths = [np.median([s.width for s in some if s.width] or np.nan) for some in (found, raw)]
    bucket = np.diff(bounds)[bounds.searchsorted(truth) - 1]
    return len(ok) / windows, wrong / windows, (widths[0] - bucket) / widths[1]


def measure_comparison(
    random: Random, statistic: str, window: str, requests: int, memory: float, count: int
) -> tuple[float, float, float]:
    """The shares that are `ok`, `ok` and wrong, and failed, of a canary that is no slower.

    Each side also has a load of its own, which does not cancel.
    """
    steps, pods, edges = 120 if window == "all" else 40, PODS + 1, np.append(FINE, np.inf)
    records = []
    for key in range(count):
        shocks = random.normal(size=(3, 50 + steps))
        load = lfilter([DRIFT * np.sqrt(1 - memory**2)], [1, -memory], shocks)[:, 50:]
        for step, pod in product(range(steps), range(pods)):
            slowness = np.exp(load[2, step] + load[int(pod == 0), step] / 2)
            took = slowness * SHAPES["on an edge"](random, random.poisson(requests / PODS))
            counts = np.bincount(FINE.searchsorted(took), minlength=len(edges)).tolist()
            point = {
                "explicitBounds": FINE.tolist(),
                "bucketCounts": counts,
                "sum": float(took.sum()),
            }
            labels = {"job": str(key), "instance": str(pod), "version": "ba"[pod > 0]}
            message = otlp(labels, 0, MONDAY + 15 * step + pod, [point], delta=True)
            records.append(msgspec.json.encode(message))
    compare = CompareSettings(by="version", baseline="a", margin=0.01)
    settings = MonitorSettings(
        histogram="took", key="job", statistic=statistic, window=window, level=0.9, compare=compare
    )
    pipeline = Pipeline([settings], MemoryStore(), Budget(1 << 30), stamped=False)
    pipeline.apply(Messages(Blobs.of(records), np.arange(len(records))), time.time_ns())
    outputs = [pipeline.output.take(), *pipeline.finish()]
    found: list[Any] = [each for output in outputs for each in output.summaries if each.final]
    ok = [each for each in found if each.status == "ok"]
    wrong = sum(not each.lower <= 1 <= each.upper for each in ok)
    failed = sum(each.compare.verdict == "fail" for each in found)
    return len(ok) / count, wrong / count, failed / count


def otlp(
    pod: dict[str, str], start: int, at: int, points: list[dict[str, Any]], *, delta: bool = False
) -> dict[str, Any]:
    """A request with some points of the histogram `took`."""
    times = {"startTimeUnixNano": f"{start * SECOND}", "timeUnixNano": f"{at * SECOND}"}
    histogram = {
        "aggregationTemporality": 2 - delta,
        "dataPoints": [times | each for each in points],
    }
    scope = {"metrics": [{"name": "took", "histogram": histogram}]}
    return {"resourceMetrics": [{"resource": attributes(pod), "scopeMetrics": [scope]}]}


def attributes(labels: dict[str, str]) -> dict[str, Any]:
    return {"attributes": [{"key": k, "value": {"stringValue": v}} for k, v in labels.items()]}


def prometheus(
    labels: dict[str, str], at: int, bounds: Floats, counts: Ints, total: float
) -> Iterator[dict[str, Any]]:
    """The messages of one report of `took`."""
    edges = zip([*(f"{bound:g}" for bound in bounds), "+Inf"], counts.cumsum(), strict=True)
    series = [("took_bucket", {"le": edge}, count) for edge, count in edges]
    stamp = f"{np.datetime64(at, 's')}Z"
    for name, more, value in [*series, ("took_sum", {}, total), ("took_count", {}, counts.sum())]:
        own = {"__name__": name, **labels, **more}
        yield {"timestamp": stamp, "value": str(value), "name": name, "labels": own}


def _round(form: str, at: int, counts: Ints) -> Iterator[bytes]:
    """A hundred services of ten pods, each with ten routes."""
    bounds = 0.002 * 2.0 ** np.arange(14)
    for number, routes in enumerate(counts):
        pod = {"job": f"service-{number % 100}", "instance": f"10.0.{number}.1:8080"}
        own, points = at + number * 15 // len(counts), []
        for route, each in enumerate(routes):
            labels = {"route": f"/api/{route}", "method": "GET"}
            if form == "Prometheus":
                yield from map(msgspec.json.encode, prometheus(pod | labels, own, bounds, each, 1))
            shape = {"explicitBounds": bounds.tolist(), "bucketCounts": [*map(str, each)]}
            points.append(attributes(labels) | shape | {"count": str(each.sum()), "sum": 1.0})
        if form == "OTLP JSON":
            yield msgspec.json.encode(otlp(pod, MONDAY - 600, own, points))
        elif form == "OTLP Protobuf":
            yield ParseDict(otlp(pod, MONDAY - 600, own, points), MetricsData()).SerializeToString()


def cost(form: str, key: str, rounds: int) -> float:
    """In cores, once the windows are full. Each second has a batch and a checkpoint."""
    alert, random, spent = AlertSettings(change=0.3), np.random.default_rng(0), []
    settings = MonitorSettings(
        histogram="took", key=key, statistic="p95", window="sliding:10m/1m", alert=alert
    )
    pipeline = Pipeline([settings], MemoryStore(), Budget(1 << 30), stamped=True)
    counts = np.zeros((1000, 10, 15), np.int64)
    for at in range(MONDAY, MONDAY + 15 * rounds, 15):
        counts += random.poisson(20 * np.exp(-((np.arange(15) - 5) ** 2) / 6), counts.shape)
        seconds = np.array_split(np.array([*_round(form, at, counts)], object), 15)
        batches = [Messages(Blobs.of(some.tolist()), np.arange(len(some))) for some in seconds]
        began = time.process_time()
        for batch in batches:
            pipeline.apply(formats.decode(batch, "auto"), time.time_ns())
            pipeline.tick(now := time.time_ns(), now, flush=True)
            pipeline.save()
            pipeline.output.take()
        spent.append(time.process_time() - began)
    return float(np.mean(spent[-4:]) / 15)


@click.command()
@click.argument("what", type=click.Choice(["coverage", "compare", "cost"]))
@click.option("--windows", default=300, help="For each case of coverage.")
@click.option("--key", default="job", help="For cost. job,instance,route gives 10,000 keys.")
def main(what: str, windows: int, key: str) -> None:
    if what == "cost":
        gc.set_threshold(50_000, 20, 20)  # as a worker does
        for form in ("OTLP Protobuf", "OTLP JSON", "Prometheus"):
            print(f"{form}: {cost(form, key, rounds=44):.3f} cores")
        return
    if what == "compare":
        print("statistic, window, requests a report, memory: ok, wrong, failed")
        monitors = [("p95", "tumbling:10m"), ("mean", "tumbling:10m"), ("mean", "all")]
        for monitor, load in product(monitors, [(10, 0.5), (300, 0.0), (300, 0.5), (300, 0.8)]):
            shares = measure_comparison(np.random.default_rng(0), *monitor, *load, windows)
            print(f"{monitor}, {load}: " + ", ".join(f"{share:.3f}" for share in shares))
        return
    print("buckets, shape, requests a report, memory, seconds a report: ok, wrong, width")
    paces = [(10, 0.5, 15), (300, 0.0, 15), (300, 0.5, 15), (300, 0.8, 15), (300, 0.5, 60)]
    for (name, bounds), shape, pace in product(
        {"fine": FINE, "usual": USUAL}.items(), SHAPES, paces
    ):
        random, (requests, memory, every) = np.random.default_rng(0), pace
        ok, wrong, width = measure(random, shape, bounds, requests, memory, every, windows)
        print(f"{name}, {shape}, {pace}: {ok:.2f}, {wrong:.3f}, {width:.2f}")


if __name__ == "__main__":
    main()
