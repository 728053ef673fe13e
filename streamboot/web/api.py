"""The read-only JSON API. docs/metrics.md is its reference.

Each route asks every worker for its own part, through `peers`, and joins the parts.
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamboot.alerts.rules import thresholds_of
from streamboot.errors import suggestion
from streamboot.pipeline.advice.baselines import lacking_baseline, why_no_baseline
from streamboot.pipeline.messages import Alert, encode, iso_time
from streamboot.settings import MonitorSettings
from streamboot.web import events, listing, shapes
from streamboot.web.history import MOST_ALERTS, MOST_LOGGED, MOST_POINTS, History, Trace
from streamboot.web.incidents import Incidents, find_peaks, newest_first
from streamboot.web.peers import Peers
from streamboot.web.points import chart_of
from streamboot.web.queries import Query, Refused, choice, integer, moment
from streamboot.web.recall import Recaller, read_groups, read_log, read_period, read_trace
from streamboot.web.shapes import Incident, IncidentPage, MonitorInfo, PartitionInfo, Series
from streamboot.web.status import Checkpoint, WorkerStatus
from streamboot.web.views import MonitorView, ViewCollector

T = TypeVar("T")

_USUAL_INCIDENTS = 200
_TRACED_KEYS, _FEWEST_TRACED, _MOST_TRACED = 1000, 5, 200  # in all, and of each monitor
_MOST_ROWS, _LAST_OFFSET = 1000, 10_000
_FRESH_SECONDS = 5.0  # for what other workers have published


def _page_wanted(query: Query) -> tuple[str, int, int]:
    """The sort, offset and limit of a list of keys."""
    sort = query.get("sort", "status")
    if sort.removeprefix("-") not in listing.SORTS:
        raise Refused(400, f"unknown sort {sort!r}; {suggestion(sort, listing.SORTS)}")
    offset = integer(query, "offset", 0, 0, _LAST_OFFSET)
    return sort, offset, integer(query, "limit", 100, 1, _MOST_ROWS)


def _problems(view: MonitorView, missing: Mapping[str, str], lacking: set[str]) -> Iterator[str]:
    settings = view.settings
    if (row := lacking_baseline(settings, view.intervals)) is not None:
        yield f"It cannot compare {view.keys[row]!r}: {why_no_baseline(settings)}."
    for topic, cause in missing.items():
        if topic == settings.topic_pattern or settings.sides(topic):
            yield f"It lacks some input: {cause}."
    if settings.name in lacking:
        yield f"Its reference key {settings.against!r} has not appeared, so no event gives a value."


def _muted(settings: MonitorSettings, now: int) -> Iterator[str]:
    for alert in settings.alerts:
        if ends := [end for start, end in alert.muted(settings.time_zone) if start <= now < end]:
            rules = f"The rules of {alert.name}" if alert.name else "Its rules"
            yield f"{rules} are muted until {iso_time(max(ends))}."


def _of_all_workers(name: str, workers: Sequence[shapes.WorkerInfo]) -> MonitorInfo:
    parts = [each for worker in workers for each in worker.monitors if each.name == name]
    counts = ("keys", "keys_firing", "keys_left_out", "keys_learning")
    return msgspec.structs.replace(
        parts[0],
        events=events.merged([each.events for each in parts]),
        problems=sorted({problem for each in parts for problem in each.problems}),
        has_read=any(each.has_read for each in parts),
        **{field: sum(getattr(each, field) for each in parts) for field in counts},
    )


def _incidents(
    alerts: list[Alert], views: list[MonitorView], traces: dict[tuple[str, str], Trace], most: int
) -> list[Incident]:
    known = Incidents(alerts)
    found = known.resolved[-most:]
    for view in views:
        if rows := np.flatnonzero(view.alerting)[:most].tolist():
            found += known.ongoing(view.settings.name, listing.rows_of(view, rows))
    for each in found:
        if trace := traces.get((each.monitor, each.key)):
            find_peaks([each], trace.points())
    return newest_first(found)


def _limits_of(trace: Trace, topic: str) -> str | None:
    notes = []
    if len(trace.points()) > MOST_POINTS:
        notes.append(f"These are the last {MOST_POINTS}; {topic} has earlier ones.")
    elif trace.cut_short:
        notes.append(f"Only the end of {topic} was read back; it may have more.")
    if len(trace.alerts) == MOST_ALERTS:
        notes.append(f"The incidents are those of the key's last {MOST_ALERTS} alert messages.")
    return " ".join(notes) or None


class Api:
    def __init__(self, worker: WorkerStatus, collector: ViewCollector, peers: Peers) -> None:
        self._worker, self._collector, monitors = worker, collector, worker.config.monitors
        traced = min(max(_TRACED_KEYS // len(monitors), _FEWEST_TRACED), _MOST_TRACED)
        self._history, self._events = History(monitors, traced), events.EventLog()
        self._recall = Recaller(worker).get
        self._thread = ThreadPoolExecutor(1, "api")  # one, so that many readers queue up
        self._ask_workers = peers.question("worker", self.worker, shapes.WorkerInfo)
        self._ask_keys = peers.question("keys", self._own_keys, listing.Ranking)
        self._ask_series = peers.question("series", self._own_series, Series | None)
        self._ask_incidents = peers.question("incidents", self._own_incidents, IncidentPage)
        self._ask_alerts = peers.question("alerts", self._own_alerts, list[tuple[int, msgspec.Raw]])
        worker.listeners.append(self._on_checkpoint)

    def _on_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._history.record(checkpoint.output)
        self._events.record(checkpoint.output.rejects, checkpoint.tallies, datetime.now(UTC))

    async def _off_the_loop(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._thread.submit(work, *arguments))

    async def _view(self, query: Query) -> MonitorView:
        views = await self._collector.take()
        return views[choice(query, "monitor", views, 404)]

    async def app(self, query: Query) -> shapes.AppInfo:
        workers, missing = await self._ask_workers(query)
        own, members = workers[0], [shapes.Member(w.url, True, w.partitions) for w in workers]
        for peer in own.peers:
            if all(peer.url != each.url for each in workers[1:]):
                held = [PartitionInfo(t, n) for t, some in peer.partitions.items() for n in some]
                members.append(shapes.Member(peer.url, False, held))
        monitors = [_of_all_workers(each.name, workers) for each in own.monitors]
        return shapes.AppInfo(own.app_id, own.url, monitors, members, own.firing, missing)

    async def worker(self, query: Query) -> shapes.WorkerInfo:
        views, worker, now = await self._collector.take(), self._worker, datetime.now(UTC)
        missing, lacking = worker.missing_topics(), worker.lacking_reference()
        sources = ((each.settings.name, each.reporter.source) for each in worker.monitors())
        begun = {name for name, source in sources if source and source.offset >= 0}
        monitors = [
            MonitorInfo.of(
                view.settings,
                events=self._events.counts(name, now, of_reports=bool(view.settings.histogram)),
                problems=list(_problems(view, missing, lacking)),
                unjudged=list(_muted(view.settings, time.time_ns())),
                has_read=name in begun,
                keys=len(view.keys) + view.on_disk,
                keys_firing=int(np.count_nonzero(view.alerting)),
                keys_learning=int(np.count_nonzero(view.learning)),
                keys_left_out=view.on_disk,
            )
            for name, view in views.items()
        ]
        statuses = worker.partition_statuses()
        return shapes.WorkerInfo(
            worker.config.kafka.app_id,
            worker.url,
            worker.why_unready(),
            monitors,
            [PartitionInfo(p.topic, p.number, p.lag, p.catching_up) for p in statuses],
            worker.peers(),
            worker.firing(),
        )

    async def keys(self, query: Query) -> shapes.KeyPage:
        wanted = _page_wanted(query)
        rankings, missing = await self._ask_keys(query)
        total = sum(each.total for each in rankings)
        return shapes.KeyPage(total, listing.page_of(rankings, *wanted), missing)

    async def _own_keys(self, query: Query) -> listing.Ranking:
        """All the rows up to the end of the page, any of which the app's page may need."""
        (sort, offset, limit), search = _page_wanted(query), query.get("search", "")
        view = await self._view(query)
        return await self._off_the_loop(listing.ranking, view, search, sort, offset + limit)

    async def series(self, query: Query) -> Series:
        if own := await self._own_series(query):
            return own
        found, missing = await self._ask_series(query)
        if series := next(filter(None, found), None):
            return series
        unsure = "".join(f"; it may be with {each.url}: {each.reason}" for each in missing)
        raise Refused(404, f"there is no key {query['key']!r} in memory{unsure}")

    async def _own_series(self, query: Query) -> Series | None:
        if (key := query.get("key")) is None:
            raise Refused(400, "name a key, as in ?key=BTCUSDT")
        since, until = moment(query, "from"), moment(query, "to")
        view, topic = await self._view(query), self._worker.config.kafka.summaries
        if (current := await self._off_the_loop(listing.find_key, view, key)) is None:
            return None
        trace = self._history.watch(view.settings.name, key)
        _, note = await self._recall(query, read_trace, view.settings, key, trace)
        known, points = Incidents(trace.alerts), trace.points()
        incidents = newest_first(known.resolved + known.ongoing(view.settings.name, [current]))
        alerts = [msgspec.Raw(encode(alert)) for alert in trace.alerts]
        is_partial, points = len(points) > MOST_POINTS or trace.cut_short, points[-MOST_POINTS:]
        note = note or _limits_of(trace, topic)
        if is_partial and since and until and len(points) and since < points["time"][0]:
            period, note = await self._recall(query, read_period, view.settings, key, since, until)
            earlier, count = period or (points[:0], 0)
            points = np.concatenate([earlier[earlier["time"] < points["time"][0]], points])
            if not note and not count:
                note = f"This range could not be read back; {topic} may no longer hold it."
            elif count > len(earlier):
                note = f"These are {len(earlier)} of {count:,} windows; zoom in for all."
        find_peaks(incidents, points)
        return Series(current, chart_of(points), alerts, incidents, note)

    async def incidents(self, query: Query) -> IncidentPage:
        most = integer(query, "limit", _USUAL_INCIDENTS, 1, MOST_LOGGED)
        pages, missing = await self._ask_incidents(query)
        found, notes = [each for page in pages for each in page.incidents], [p.note for p in pages]
        if missing:  # only the alerts topic tells what goes on for those workers' keys
            alerts, _ = await self._logged(query, _FRESH_SECONDS)
            known = await self._off_the_loop(Incidents, alerts)
            found += [msgspec.structs.replace(each, confirmed=False) for each in known.unresolved]
        groups, unread = None, None
        if any(map(thresholds_of, self._worker.config.monitors)):
            groups, unread = await self._recall(query, read_groups, age=_FRESH_SECONDS)
        note = next(filter(None, notes), unread)
        return IncidentPage(newest_first(found)[:most], note, missing, groups or [])

    async def _own_incidents(self, query: Query) -> IncidentPage:
        """Those of any key that have ended, and those of its own keys that go on."""
        most = integer(query, "limit", _USUAL_INCIDENTS, 1, MOST_LOGGED)
        alerts, note = await self._logged(query)
        views, traces = list((await self._collector.take()).values()), self._history.traces()
        return IncidentPage(await self._off_the_loop(_incidents, alerts, views, traces, most), note)

    async def _logged(self, query: Query, age: float = math.inf) -> tuple[list[Alert], str | None]:
        _, note = await self._recall(query, read_log, self._history, age=age)
        return [alert for _, alert in self._history.log], note

    async def alerts(self, query: Query) -> list[msgspec.Raw]:
        logs, _ = await self._ask_alerts(query)
        in_order = sorted((entry for log in logs for entry in log), key=lambda entry: entry[0])
        distinct = dict.fromkeys(bytes(message) for _, message in in_order)
        return list(map(msgspec.Raw, distinct))[-MOST_ALERTS:]

    async def _own_alerts(self, query: Query) -> list[tuple[int, msgspec.Raw]]:
        """Each with when it was published."""
        await self._logged(query)
        last = list(self._history.log)[-MOST_ALERTS:]
        return [(message.at, msgspec.Raw(message.value)) for message, _ in last]
