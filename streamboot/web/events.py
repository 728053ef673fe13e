"""What became of each monitor's events: how many were used, filtered and rejected, and why."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta

import msgspec

from streamboot.ingest.batches import Reject
from streamboot.ingest.quoting import unquoted
from streamboot.pipeline.intake import Tally

_LATELY = timedelta(seconds=5)
_FEWEST = 10  # events that count as "lately", however long ago they came
_MOST_CHARACTERS = 300
_SHORTEST_SILENCE, _PAUSES_OF_SILENCE = timedelta(seconds=10), 3
_BETWEEN_REPORTS = timedelta(seconds=75)  # OpenTelemetry exports once a minute by default
_MOST_PAUSES = 600
_REJECTS_SHOWN = timedelta(minutes=5)
_NEVER = datetime.min.replace(tzinfo=UTC)


class Rejection(msgspec.Struct):
    reason: str
    detail: str
    offset: int | None
    time: datetime | None


class EventCounts(msgspec.Struct):
    used: int = 0
    filtered: int = 0
    rejected: dict[str, int] = {}
    rejects: list[Rejection] = []  # the latest for each reason, newest first
    unmatched: str = ""
    used_at: datetime | None = None
    lately_used: int = 0
    lately_rejected: int = 0
    silent_seconds: float | None = None  # since one was used, if that is unusually long
    rejected_keys: list[str] = []


def _active_at(counts: EventCounts) -> datetime:
    return max(at or _NEVER for at in [counts.used_at, *(each.time for each in counts.rejects)])


def merged(workers: Sequence[EventCounts]) -> EventCounts:
    """A worker that has had no events for a while has no say in how they fare lately."""
    newest = max(map(_active_at, workers))
    active = [each for each in workers if newest - _active_at(each) <= 2 * _LATELY]
    rejects: dict[str, Rejection] = {}
    of_all = (reject for each in workers for reject in each.rejects)
    for reject in sorted(of_all, key=lambda each: each.time or _NEVER, reverse=True):
        rejects.setdefault(reject.reason, reject)
    last = max(workers, key=lambda each: each.used_at or _NEVER)
    return EventCounts(
        sum(each.used for each in workers),
        sum(each.filtered for each in workers),
        dict(sum((Counter(each.rejected) for each in workers), Counter[str]())),
        list(rejects.values()),
        max(each.unmatched for each in workers),
        last.used_at,
        sum(each.lately_used for each in active),
        sum(each.lately_rejected for each in active),
        last.silent_seconds,
        [key for each in workers for key in each.rejected_keys],
    )


class _Account:
    def __init__(self) -> None:
        self.tally = Tally()
        self.rejects: dict[str, Rejection] = {}  # the latest last
        self.used_at: datetime | None = None
        self.lately: deque[tuple[datetime, int, int]] = deque()  # when, used and rejected
        self.pauses = deque([timedelta(0)] * 2, _MOST_PAUSES)  # between checkpoints that used some
        self.rejected_at: dict[str, datetime] = {}  # by key

    def silent_seconds(self, now: datetime, shortest: timedelta) -> float | None:
        """The longest pause is left out, so that one outage does not hide the next."""
        silence, pause = now - (self.used_at or now), sorted(self.pauses)[-2]
        unusual = silence > max(shortest, _PAUSES_OF_SILENCE * pause)
        return round(silence.total_seconds()) if unusual else None

    def rejected_keys(self, now: datetime | None) -> list[str]:
        keys = self.tally.rejected_keys
        return [key for key in keys if not now or now - self.rejected_at[key] < _REJECTS_SHOWN]

    def forget(self, now: datetime) -> None:
        lately = self.lately
        while lately and now - lately[0][0] > _LATELY:
            if sum(used + rejected for _, used, rejected in lately) - sum(lately[0][1:]) < _FEWEST:
                break
            lately.popleft()


class EventLog:
    """`now` is None for a file, where the time of reading means nothing. Only a file's details
    may quote its records.
    """

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = defaultdict(_Account)

    def record(
        self,
        rejects: Iterable[tuple[str, Reject]],
        tallies: Mapping[str, Tally],
        now: datetime | None = None,
    ) -> None:
        for (monitor, reason), each in {(name, r.reason): r for name, r in rejects}.items():
            latest = self._accounts[monitor].rejects
            latest.pop(reason, None)
            detail = unquoted(each.detail, reason) if now else each.detail
            latest[reason] = Rejection(reason, detail[:_MOST_CHARACTERS], each.offset, now)
        for monitor, tally in tallies.items():
            account = self._accounts[monitor]
            account.tally.add(tally)
            if now and tally.rejected_keys:
                times = account.rejected_at | dict.fromkeys(tally.rejected_keys, now)
                account.rejected_at = {key: times[key] for key in account.tally.rejected_keys}
            if now and tally.used:
                account.pauses.append(now - (account.used_at or now))
                account.used_at = now
            if now and (tally.used or tally.rejected):
                account.lately.append((now, tally.used, tally.rejected.total()))
                account.forget(now)

    def counts(
        self, monitor: str, now: datetime | None = None, *, of_reports: bool = False
    ) -> EventCounts:
        account = self._accounts[monitor]
        shortest = _BETWEEN_REPORTS if of_reports else _SHORTEST_SILENCE
        if now:
            account.forget(now)
        unmatched = "" if account.tally.accepted else account.tally.unmatched
        return EventCounts(
            account.tally.used,
            account.tally.filtered,
            dict(account.tally.rejected),
            [*reversed(account.rejects.values())],
            (unquoted(unmatched) if now and unmatched else unmatched)[:_MOST_CHARACTERS],
            account.used_at,
            sum(used for _, used, _ in account.lately),
            sum(rejected for *_, rejected in account.lately),
            account.silent_seconds(now, shortest) if now else None,
            account.rejected_keys(now),
        )
