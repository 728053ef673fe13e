"""`/api/v1/verdict`: one word on a rollout, from the comparisons of every worker."""

import asyncio
import re
from collections.abc import Iterable
from difflib import get_close_matches
from heapq import nsmallest

import msgspec
import numpy as np

from streamboot.bootstrap.verdicts import verdicts_of
from streamboot.ingest.keys import cohort_of, key_of, without_cohort
from streamboot.jit import Ints
from streamboot.web.listing import rows_of
from streamboot.web.peers import Peers
from streamboot.web.queries import Query, Refused, choice
from streamboot.web.releases import WORST_FIRST, Judged, Verdict, judged, no_comparison, overall
from streamboot.web.status import WorkerStatus
from streamboot.web.views import MonitorView, ViewCollector

_MOST_LISTED, _MOST_SUGGESTED, _MOST_COMPARED = 100, 5, 1000
_ESCAPED = re.compile(r"[|\\]")  # in a part of a key


class _Part(msgspec.Struct):
    """One worker's, of one monitor."""

    monitor: str
    comparisons: list[Judged]
    left_out: bool  # whether a key that was asked for may be only on disk
    nearest: list[str]  # keys, if it has no comparison of the one that was asked for


def _wanted(names: list[str], key: str | None, cohort: str | None) -> Ints:
    """Only the names that begin and end rightly are taken apart, as there may be very many."""
    rows: Iterable[int] = range(len(names))
    if key is not None:
        start = _ESCAPED.split(key)[0]
        rows = (row for row in rows if names[row].startswith(start))
        rows = (row for row in rows if key in (names[row], key_of(names[row])))
    if cohort is not None:
        end = _ESCAPED.split(cohort)[-1]
        rows = (row for row in rows if names[row].endswith(end) and cohort == cohort_of(names[row]))
    return np.fromiter(rows, np.int64)


def _nearest(key: str, keys: Iterable[str]) -> list[str]:
    """Of very many keys, only those with much the same letters are compared closely."""
    letters = set(key)
    alike = nsmallest(_MOST_COMPARED, set(keys), lambda k: (k != key, len(letters ^ set(k)), k))
    return get_close_matches(key, alike, _MOST_SUGGESTED, cutoff=0.0)


def _part(view: MonitorView, seen: list[list[str]], key: str | None, cohort: str | None) -> _Part:
    """Stale comparisons count only where there is no other. `seen` are keys that had events."""
    settings, rows, nearest = view.settings, _wanted(view.keys, key, cohort), []
    ranks = np.argsort(WORST_FIRST)[verdicts_of(view.intervals.take(rows), settings.compare)]
    rows = rows[np.lexsort((ranks, view.stale[rows]))][:_MOST_LISTED]
    if key is not None and not len(rows):
        names = {*map(without_cohort, view.keys)}.union(*seen)
        known = {key_of(f"{name}|") if "\\" in name else name for name in names}
        nearest = [key] if key_of(key) in known else _nearest(key, known)  # it may name a cohort
    just_one = key is not None and (cohort is not None or key in view.keys)
    comparisons = [judged(settings, row) for row in rows_of(view, rows.tolist())]
    return _Part(settings.name, comparisons, view.on_disk > 0 and not just_one, nearest)


class Verdicts:
    def __init__(self, worker: WorkerStatus, collector: ViewCollector, peers: Peers) -> None:
        self._worker, self._collector = worker, collector
        self._ask = peers.question("verdict", self._own, tuple[list[_Part], list[str]])

    def _monitors(self, query: Query) -> list[str]:
        names = [each.name for each in self._worker.config.monitors if each.compare.by]
        if not names:
            raise Refused(404, "no monitor of this app compares cohorts; set compare.by")
        return [choice(query, "monitor", names, 404)] if "monitor" in query else names

    async def _own(self, query: Query) -> tuple[list[_Part], list[str]]:
        behind = [
            f"{each.topic}[{each.number}] is {'stalled' if each.stalled else 'catching up'}"
            for each in self._worker.partition_statuses()
            if each.catching_up or each.backfill or each.stalled
        ]
        names, views = self._monitors(query), await self._collector.take()
        wanted, monitors = (query.get("key"), query.get("cohort")), self._collector.monitors()
        seen = [each.cohorts.seen for each in monitors if each.cohorts]

        parts = [await asyncio.to_thread(_part, views[name], seen, *wanted) for name in names]
        return parts, behind

    async def __call__(self, query: Query) -> Verdict:
        for name in query:  # a misspelt one would widen the question, and might pass
            choice({"parameter": name}, "parameter", ("monitor", "key", "cohort"))
        names, (answers, missing) = self._monitors(query), await self._ask(query)
        parts, comparisons = [part for some, _ in answers for part in some], list[Judged]()
        doubts = [f"{each.url}: {each.reason}" for each in missing]
        doubts += [text for _, behind in answers for text in behind]
        nearest, key = [name for part in parts for name in part.nearest], query.get("key", "")
        found = any(part.comparisons or part.left_out for part in parts)
        if nearest and key not in nearest and not (found or doubts):
            known = ", ".join(map(repr, _nearest(key, nearest)))
            doubt = f"no event has had the key {key!r}; the nearest are {known}"
            return msgspec.structs.replace(overall([], [doubt]), unknown_key=True)
        for name in names:
            own = [each for part in parts if part.monitor == name for each in part.comparisons]
            comparisons += [each for each in own if not each.summary.stale] or own
            if not own:
                doubts.append(no_comparison(name))
            if any(part.left_out for part in parts if part.monitor == name):
                doubts.append(f"monitor {name} has keys outside memory; name a key and a cohort")
        return overall(comparisons, doubts, _MOST_LISTED)
