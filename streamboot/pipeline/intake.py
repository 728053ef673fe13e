"""One monitor's front door: records become events that are safe to apply, or counted rejects."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamboot.ingest.batches import REJECTED, Batch, Events, Reject
from streamboot.ingest.event_times import Last
from streamboot.ingest.extract import Extractor
from streamboot.ingest.messages.sharing import Sharing
from streamboot.ingest.order import arrays_oldest_first
from streamboot.pipeline.advice.spacing import Spacing, uneven_hint
from streamboot.pipeline.messages import Output
from streamboot.routing.sides import Sides, reader_of
from streamboot.routing.stage import OWN, Outcome
from streamboot.series import Refusal, input_faults, magnitude_faults, traits_of
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.messages import packed, unpacked
from streamboot.state.names import LOCAL_TIMES, monitor_prefix
from streamboot.state.store import Store

_MOST_KEYS = 100


@dataclass
class Tally:
    """`read` counts records. The rest count events, of which a record may hold several."""

    read: int = 0
    used: int = 0
    filtered: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    routed: int = 0
    """Sent on by `repartition`; the partition that receives them counts them as `used`."""
    unmatched: str = field(default="", compare=False)
    """What `where` found, if it has passed nothing since the start."""
    out_of_order: int = field(default=0, compare=False)
    """Of those used by a transform that takes steps. The furthest was `lag` nanoseconds behind."""
    lag: int = field(default=0, compare=False)
    passed_over: int = field(default=0, compare=False)
    """Of those used: `sample` kept a later event of their bucket."""
    unpaired: int = 0
    """Of those used with `against`: the reference had no value for them, or one too old."""
    lacks_reference: bool = False
    fast_keys: dict[str, int] = field(default_factory=dict, compare=False)
    """Routed keys whose clocks are fast, each with the nanoseconds by which it is ahead."""
    hints: dict[str, str] = field(default_factory=dict, compare=False)
    """Advice by subject, to be given once."""
    rejected_keys: list[str] = field(default_factory=list, compare=False)
    """The last few keys that had an event rejected."""

    @property
    def accepted(self) -> int:
        return self.used + self.routed

    @property
    def disorder(self) -> str:
        return (
            f"events applied out of order: {self.out_of_order}, up to {self.lag / SECOND:g} s "
            "behind, so the steps to and from them are wrong; set a longer `grace`, sort the "
            "input, or check that `key` tells the series apart"
        )

    @property
    def fast_clocks(self) -> str:
        keys = sorted(self.fast_keys.items(), key=lambda item: -item[1])
        named = ", ".join(f"{key!r} by {lead // SECOND} s" for key, lead in keys[:5])
        more = f", and {len(keys) - 5} more" if len(keys) > 5 else ""
        return f"keys whose times are ahead of the others': {named}{more}; check their clocks"

    def add(self, other: "Tally") -> None:
        self.read += other.read
        self.used += other.used
        self.routed += other.routed
        self.passed_over += other.passed_over
        self.unpaired += other.unpaired
        self.filtered += other.filtered
        self.rejected.update(other.rejected)
        self.unmatched = other.unmatched or self.unmatched
        self.out_of_order += other.out_of_order
        self.lag, self.fast_keys = max(self.lag, other.lag), other.fast_keys or self.fast_keys
        self.lacks_reference |= other.lacks_reference
        self.hints |= other.hints
        self.note_rejected(other.rejected_keys)

    def note_rejected(self, keys: list[str]) -> None:
        if keys:
            newest_first = dict.fromkeys(reversed(self.rejected_keys + keys[-_MOST_KEYS:]))
            self.rejected_keys = list(newest_first)[_MOST_KEYS - 1 :: -1]


class Intake:
    def __init__(
        self,
        settings: MonitorSettings,
        output: Output,
        sharing: Sharing | None = None,
        side: str = OWN,
    ) -> None:
        """Intakes that read the same batches should have one `sharing`. With joins it reads one
        `side`, whose values can be `screened` only once they are joined.
        """
        self.settings, self._output, self._side = settings, output, side
        self._statistic = traits_of(settings).statistic
        reading = Sides(settings).reading(side) if settings.join else None
        self.extractor = Extractor(reader_of(settings, side), sharing, reading)
        self._prefix = monitor_prefix(settings.name) + LOCAL_TIMES + side.encode() + b"\0"
        self._skew = duration_ns(settings.max_skew)
        self.tally = Tally()
        self._matched, self._spacing = False, Spacing(settings)

    def events(self, batch: Batch, now: int) -> Events:
        """The monitor's own events that are rejected for their values go on as NaN."""
        events, rejects, filtered = self.extractor.extract(batch, with_rejected=self._side == OWN)
        self._reject(rejects)
        for name, absence in (
            () if self._matched else (self.extractor.labels.absences or {}).items()
        ):
            self.tally.hints[name] = f"monitor {self.settings.name}: labels: {absence}"
        self._matched = self._matched or bool(events.keys)
        if self._matched:
            self.tally.unmatched = ""
        elif filtered and not self.tally.unmatched:
            self.tally.unmatched = self.extractor.why_filtered(batch)
        if not (self.settings.join or self.settings.histogram):
            events = self.screened(events, batch)
        events = self._without_future(events, batch, now)
        if self.tally.rejected:
            self.tally.note_rejected(events.keys.select(events.rejected).names)
        self.tally.read += len(batch)
        self.tally.filtered += filtered
        if self._spacing.finds_uneven(events):
            self.tally.hints["uneven"] = uneven_hint(self.settings)
        return arrays_oldest_first(events)

    def screened(self, events: Events, batch: Batch) -> Events:
        """Reject the events that cannot be used, and make NaN of them."""
        inputs = events.values[:, :-1] if self.settings.unique else events.values
        checks = input_faults(self.settings, self._statistic, inputs)
        if not (faults := [*(magnitude_faults(inputs) if self.settings.hold else checks)]):
            return events
        rejected = events.rejected
        for failed, reason, detail in faults:
            rows = events.rows[failed & ~rejected].tolist()
            self._reject(batch.reject_events(rows, reason, detail))
            rejected = rejected | failed
        values = events.values.copy()
        values[rejected, 0] = REJECTED
        return events._replace(values=values)

    def _without_future(self, events: Events, batch: Batch, now: int) -> Events:
        limit = np.asarray(now + self._skew)
        if batch.timestamps is not None:
            stamped = batch.timestamps[events.rows]
            limit = np.where(stamped > 0, np.minimum(stamped, now), now) + self._skew
        if not (ahead := events.times > limit).any():
            return events
        detail = f"its time is over {self.settings.max_skew} past the clock or its Kafka timestamp"
        rows = events.rows[ahead & ~events.rejected].tolist()
        self._reject(batch.reject_events(rows, "future", detail))
        return events.select(~ahead)

    def refuse(
        self, refusals: Iterable[Refusal], source: tuple[Batch, Events] | None = None
    ) -> None:
        """Count events that were turned away further on, with their records if at hand."""
        for rows, reason, detail in refusals:
            self.tally.used -= len(rows)
            at_hand = rows[rows >= 0] if source else rows[:0]
            self._reject([Reject(reason, detail)] * (len(rows) - len(at_hand)))
            if source:
                batch, events = source
                self.tally.note_rejected(events.keys.select(at_hand).names)
                self._reject(batch.reject_events(events.rows[at_hand].tolist(), reason, detail))

    def account(self, outcome: Outcome) -> None:
        """Count the events that went no further than a stage of routing."""
        self.tally.add(Tally(0, outcome.used, outcome.filtered, unpaired=outcome.unpaired))
        self._reject(outcome.rejects)

    def restore(self, store: Store) -> None:
        """Go on with the order of local times, which tells apart the halves of a repeated hour."""
        if self.settings.time_zone:
            names = [name for name, _ in store.scan(self._prefix)]
            for name, record in zip(names, store.get(names), strict=True):
                if record:
                    key = name.removeprefix(self._prefix).decode()
                    self.extractor.times.last[key] = unpacked(record, Last)

    def save(self, store: Store) -> None:
        times = self.extractor.times
        while times.changed:
            last = times.last.get(key := times.changed.pop())
            store.put({self._prefix + key.encode(): last and packed(last)})

    def take_tally(self) -> Tally:
        """Counts since the last call."""
        # An event that waited can be refused after it was counted; counters must not fall.
        tally, self.tally = self.tally, Tally(used=min(self.tally.used, 0))
        tally.used -= self.tally.used
        return tally

    def _reject(self, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            self.tally.rejected[reject.reason] += reject.events
            self._output.rejects.append((self.settings.name, reject))
