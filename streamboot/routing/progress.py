"""How far a source partition has got in event time, whatever a few keys' clocks say.

The newest time would let one fast clock speak for the whole partition, and the other keys' events
would then be late. So the keys that have written lately each vote with their newest time, and the
lower median counts. A few fast hosts can sway every key's vote, so the partition's `Clock` must
agree too. Too low a figure only delays results.
"""

from typing import NamedTuple

import numpy as np

from streamboot.ingest.batches import Events
from streamboot.jit import Ints, Structs
from streamboot.routing.clock import Clock
from streamboot.series import NEVER
from streamboot.settings.units import SECOND

_SAMPLE = np.dtype([(name, np.int64) for name in ("key", "time", "events", "number", "read_at")])
"""One key in one batch: its newest time, its events, and the running number of the last."""

_MOST_SAMPLES, _FEWEST_VOTES = 4096, 9
_LATELY, _LATELY_EVENTS = 2 * SECOND, 100_000
_QUIET = 5 * SECOND  # after which no event is coming that could contradict the last ones
_FEWEST_WITNESSES = 3  # events: a straggler or two do not make the other keys fast
_STEP = 10 * SECOND  # of leads


class _Fast(NamedTuple):
    time: int  # the key is fast until the partition has reached this
    lead: int  # never more than the truth


class Progress:
    """Keys are known by a hash. `reached` falls again if it turns out to have been wrong."""

    def __init__(self, grace: int, vouched: int, clock: Clock) -> None:
        self.reached, self._median, self._grace, self.clock = NEVER, NEVER, grace, clock
        self.true_time = NEVER
        """The time that leads are measured from."""
        self.vouched = vouched
        """The newest time that nothing speaks against. It counts once the partition is quiet."""
        self._samples = np.empty(0, _SAMPLE)
        self._count = self._read_at = 0
        self._fast: dict[int, _Fast] = {}

    def leads(self, hashes: Ints) -> Ints:
        """By how much these keys' clocks are fast, in coarse steps. A small lead counts as none."""
        if not self._fast:
            return np.zeros(len(hashes), np.int64)
        found = [fast.lead if (fast := self._fast.get(key)) else 0 for key in hashes.tolist()]
        return np.array(found, np.int64) // _STEP * _STEP

    def allowances(self, events: Events, hashes: Ints) -> Ints:
        """For each event, by how much it may go before the other keys'."""
        if not (leads := self.leads(hashes)).any():
            return leads[events.keys.codes]
        # After one wild timestamp, or beside one fast host, the key's other events are on time.
        on_time = events.times <= self.true_time + leads[events.keys.codes] // 2
        leads[events.keys.codes[on_time]] = 0
        return np.asarray(np.maximum(leads - _STEP, 0)[events.keys.codes])

    def observe(self, events: Events, hashes: Ints, now: int) -> Ints:
        """Take a batch, with a hash for each name of its keys. Returns when each event is due."""
        dues, _ = self.clock.follow(events.times, self.allowances(events, hashes) == 0)
        first, samples = self._count, self._sampled(events, hashes, now)
        self._samples = samples = np.concatenate([self._samples, samples])[-_MOST_SAMPLES:]
        lately = samples["read_at"] >= now - _LATELY
        lately &= samples["number"] >= self._count - _LATELY_EVENTS
        votes = samples[-max(int(lately.sum()), _FEWEST_VOTES) :]
        keys, voters = np.unique(votes["key"], return_inverse=True)
        newest = np.full(len(keys), NEVER)
        np.maximum.at(newest, voters, votes["time"])
        median = np.argsort(newest)[(len(keys) - 1) // 2]
        self._median = self.true_time = int(newest[median])
        self._fast = {key: fast for key, fast in self._fast.items() if fast.time > self._median}
        if len(keys) == 1 and self._median > now + _STEP:  # only the wall clock can contradict it
            self._fast[int(keys[0])], self.true_time = _Fast(self._median, self._median - now), now
        elif votes["events"][votes["time"] <= self._median].sum() >= _FEWEST_WITNESSES:
            # A key is fast if it wrote a later time before the median key wrote an earlier one.
            last = int(votes["number"][voters == median][-1])
            earlier, count = samples[samples["number"] < last], max(last - first, 0)
            self._note_fast(earlier["key"], earlier["time"])
            self._note_fast(hashes[events.keys.codes[:count]], events.times[:count])
        trusted = ~np.isin(votes["key"], list(self._fast)) & (votes["time"] <= now)
        # The clock doubts a leap, but one is to be expected after as long a silence.
        paced = min(self.reached + now - (self._read_at or now), self._median - self.clock.lag)
        self.reached = min(self._median, max(self.clock.passed, paced))
        self.vouched, self._read_at = int(votes["time"][trusted].max(initial=self._median)), now
        return dues

    def _sampled(self, events: Events, hashes: Ints, now: int) -> Structs:
        codes, newest, last = events.keys.codes, np.full(len(hashes), NEVER), np.zeros_like(hashes)
        np.maximum.at(newest, codes, events.times)
        np.maximum.at(last, codes, self._count + np.arange(len(codes)))
        self._count += len(codes)
        order = np.argsort(last)[-_MOST_SAMPLES:]
        samples = np.empty(len(order), _SAMPLE)
        samples["key"], samples["time"], samples["read_at"] = hashes[order], newest[order], now
        samples["events"], samples["number"] = np.bincount(codes)[order], last[order]
        return samples

    def _note_fast(self, keys: Ints, times: Ints) -> None:
        rows = np.flatnonzero(times > self._median + self._grace)
        rows = rows[np.argsort(times[rows])[-_MOST_SAMPLES:]]
        for key, time in dict(zip(keys[rows].tolist(), times[rows].tolist(), strict=True)).items():
            if time > self._fast.get(key, (NEVER,))[0]:
                self._fast[key] = _Fast(time, time - self._median)

    @property
    def has_settled(self) -> bool:
        """Whether time alone moves it no further."""
        return self.vouched in (NEVER, self.reached - 1)

    def tick(self, now: int) -> None:
        self._read_at = self._read_at or now
        if now - self._read_at >= _QUIET + self.clock.lag and self.vouched != NEVER:
            self.reached = self.vouched + 1  # no more will come with that time either
