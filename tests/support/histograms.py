"""A fleet's requests, and their histograms as collectors send them."""

import json
from typing import NamedTuple

import numpy as np

from benchmarks.histograms import MONDAY, USUAL, attributes, otlp, prometheus


class Report(NamedTuple):
    labels: dict
    start: int
    time: int
    so_far: np.ndarray
    new: np.ndarray

    def counts(self, bounds=USUAL):
        return np.bincount(bounds.searchsorted(self.so_far), minlength=len(bounds) + 1)


def fleet(minutes, pods=3, slowness=lambda pod, minute: 1, labels=lambda pod: {}, restarts=()):
    """Reports every 15 s. The first of each pod is empty."""
    random, seen, starts = np.random.default_rng(5), [np.empty(0)] * pods, [MONDAY - 60] * pods
    for step in range(4 * minutes):
        for pod in range(pods):
            time, factor = MONDAY + 15 * step + pod, slowness(pod, step / 4)
            if (pod, step) in restarts:
                seen[pod], starts[pod] = np.empty(0), time - 10
            new = factor * random.lognormal(-3, 0.6, random.poisson(60) if step else 0)
            seen[pod] = np.append(seen[pod], new)
            own = {"job": "shop", "instance": f"pod-{pod}"} | labels(pod)
            yield Report(own, starts[pod], time, seen[pod], new)


def as_prometheus(report, bounds=USUAL):
    return [
        *prometheus(report.labels, report.time, bounds, report.counts(bounds), report.so_far.sum())
    ]


def as_otlp(report, bounds=USUAL, *, delta=False):
    point = {"explicitBounds": bounds.tolist(), "bucketCounts": report.counts(bounds).tolist()}
    point |= {"sum": report.so_far.sum()} | attributes({})
    return [otlp(report.labels, report.start, report.time, [point], delta=delta)]


def as_delta(report):
    return as_otlp(report._replace(so_far=report.new), delta=True)


def as_telegraf_1(report):
    *buckets, total, count = as_prometheus(report)
    fields = {each["labels"]["le"]: int(each["value"]) for each in buckets}
    fields |= {"sum": float(total["value"]), "count": int(count["value"])}
    return [{"name": "took", "tags": report.labels, "fields": fields, "timestamp": report.time}]


def as_telegraf_2(report):
    """In line protocol, with all of a report in one record."""
    lines = []
    for each in as_prometheus(report):
        tags = ",".join(f"{k}={v}" for k, v in each["labels"].items() if k != "__name__")
        lines.append(f"prometheus,{tags} {each['name']}={each['value']} {report.time}000000000")
    return ["\n".join(lines).encode()]


def messages(reports, form=as_prometheus):
    return [m if type(m) is bytes else json.dumps(m).encode() for r in reports for m in form(r)]
