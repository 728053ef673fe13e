"""`/api/v1/verdict`: one word on a rollout, from the comparisons of every worker."""

import asyncio

import msgspec

from streamboot.bootstrap.comparison import FAIL, PASS, UNDECIDED, VERDICTS
from streamboot.ingest.keys import cohort_of, key_of
from streamboot.web.listing import rows_of
from streamboot.web.peers import Peers
from streamboot.web.queries import Query, Refused, choice
from streamboot.web.shapes import KeyRow
from streamboot.web.status import WorkerStatus
from streamboot.web.views import MonitorView, ViewCollector

_MOST_LISTED = 100
_WORST_FIRST = [VERDICTS[each] for each in (FAIL, UNDECIDED, PASS)]


class Judged(msgspec.Struct):
    monitor: str
    verdict: str
    summary: KeyRow


class Verdict(msgspec.Struct):
    """`doubts` say why it is not `pass` even if every comparison is."""

    verdict: str
    comparisons: list[Judged]  # the worst first
    doubts: list[str]


class _Part(msgspec.Struct):
    """One worker's, of one monitor."""

    monitor: str
    comparisons: list[Judged]
    left_out: bool  # whether a key that was asked for may be only on disk


def _is_wanted(name: str, key: str | None, cohort: str | None) -> bool:
    return key in (None, name, key_of(name)) and cohort in (None, cohort_of(name))


def _worst(comparisons: list[Judged]) -> list[Judged]:
    comparisons.sort(key=lambda c: (_WORST_FIRST.index(c.verdict), c.monitor, c.summary.key))
    return comparisons[:_MOST_LISTED]


def _part(view: MonitorView, key: str | None, cohort: str | None) -> _Part:
    """A comparison that is stale says nothing of now, so it is not among them."""
    name = view.settings.name
    rows = [at for at, each in enumerate(view.keys) if _is_wanted(each, key, cohort)]
    found = rows_of(view, [row for row in rows if not view.stale[row]])
    comparisons = [Judged(name, row.compare.verdict, row) for row in found if row.compare]
    just_one = key is not None and (cohort is not None or key in view.keys)
    return _Part(name, _worst(comparisons), view.on_disk > 0 and not just_one)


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
        wanted = query.get("key"), query.get("cohort")
        return await asyncio.to_thread(lambda: [_part(views[n], *wanted) for n in names]), behind

    async def __call__(self, query: Query) -> Verdict:
        for name in query:  # a misspelt one would widen the question, and might pass
            choice({"parameter": name}, "parameter", ("monitor", "key", "cohort"))
        names, (answers, missing) = self._monitors(query), await self._ask(query)
        parts = [part for some, _ in answers for part in some]
        doubts = [f"{each.url}: {each.reason}" for each in missing]
        doubts += [text for _, behind in answers for text in behind]
        for name in names:
            own = [part for part in parts if part.monitor == name]
            if not any(part.comparisons for part in own):
                doubts.append(f"monitor {name} has no such comparison with recent events")
            if any(part.left_out for part in own):
                doubts.append(f"monitor {name} has keys outside memory; name a key and a cohort")
        comparisons = _worst([each for part in parts for each in part.comparisons])
        found = [each.verdict for each in comparisons[:1]] + [VERDICTS[UNDECIDED]] * bool(doubts)
        return Verdict(min(found, key=_WORST_FIRST.index), comparisons, doubts)
