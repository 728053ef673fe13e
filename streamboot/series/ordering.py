"""From events as they arrive to each series' values in time order.

An event waits until its series' *watermark*, which is its clock less the grace, has passed it.
`unique` is decided as it stops waiting, and so in time order. An event behind the watermark does
not wait. If its step has closed, it is late under a fixed grace; under a learnt one it is a
*straggler*, and counts from the start of the oldest open step.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot import reports
from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled, inlined, pinned
from streamboot.jit.borrowing import borrowed
from streamboot.series import waiting
from streamboot.series.arena import Arena
from streamboot.series.disorder import DISORDER, MARGIN, Limits, follow, grace_of, longest_lag
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.misses import MISS, REJECTED, STRAGGLER, UNCOUNTED
from streamboot.series.state import FOREVER, NEVER
from streamboot.series.steps.base import Context, Ordered
from streamboot.series.steps.unique import NO_RINGS, Identities, is_out_of_reach, repeats
from streamboot.series.transforms import TRANSFORMS
from streamboot.series.waiting import ARRIVAL, DUE, TIME, Pool, pop, push
from streamboot.settings.units import duration_ns
from streamboot.state.table import Rows

MOST_WAITING = 1_000_000
"""Per series. Past it the oldest events stop waiting, as if `grace` were shorter."""

_ON_TIME, _CLOSED, _TOO_OLD, _OVERTAKEN, _UNCHECKED, _DUPLICATE, _STRAGGLING = range(7)
_REFUSALS = {
    _DUPLICATE: ("duplicate", "its `unique` field is that of a recent event of its key"),
    _CLOSED: ("late", "its window or sample bucket has closed; `grace` makes them wait"),
    _TOO_OLD: ("late", "it is over 15 minutes, and over a window, behind its key's other events"),
    _OVERTAKEN: ("late", "a later value has been used, and this monitor needs them in order"),
    _UNCHECKED: ("late", "it is too far behind for `unique` to tell whether it is a duplicate"),
}
_NO_ROWS, _NO_DISORDER = np.empty((0, 0)), np.empty(0, DISORDER)


class Clocks(NamedTuple):
    """What the world outside says of a batch."""

    now: int = 0  # by the wall clock
    input_watermark: int = FOREVER  # which no series' watermark may pass
    quiet_until: int = 0  # the wall time up to which all earlier events are known to have come


NO_CLOCKS = Clocks()


class _Rules(NamedTuple):
    """Times are nanoseconds, and a `pane` or `bucket` of 0 is none."""

    grace: int
    pane: int
    bucket: int
    in_order: bool  # a value means nothing except after the one before it
    sided: bool  # each value's last input is its side
    limits: Limits
    zone: Ints


class _Columns(NamedTuple):
    """By slot. Those that the settings have no use for are empty."""

    series: Structs
    disorder: Structs
    firsts: Floats  # a series' only event so far: 1, or 2 once contradicted, and then its values
    rings: Arena


class _Out(NamedTuple):
    values: Ordered
    misses: Structs
    restarted: Flags  # by series
    ends: Ints  # of the values and of the misses


@compiled
def group(slots: Ints, tally: Ints) -> tuple[Ints, Ints, Ints]:
    """A stable counting sort: distinct slots, their bounds, and rows. `tally` is zeroed scratch."""
    distinct, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        if tally[slot] == 0:
            distinct[count] = slot
            count += 1
        tally[slot] += 1
    if 8 * count > len(tally):  # in rising order, the later stages seldom miss the cache
        distinct = np.flatnonzero(tally)
    bounds, rows = np.zeros(count + 1, np.int64), np.empty(len(slots), np.int64)
    for at in range(count):
        bounds[at + 1] = bounds[at] + tally[distinct[at]]
        tally[distinct[at]] = bounds[at]
    for row in range(len(slots)):
        rows[tally[slots[row]]] = row
        tally[slots[row]] += 1
    for at in range(count):
        tally[distinct[at]] = 0
    return distinct[:count], bounds, rows


@compiled
def _open_from(rules: _Rules, step: int, watermark: int) -> int:
    """The start of the oldest pane or bucket that is open."""
    return pane_start(rules.zone, step, pane_at(rules.zone, step, watermark)) if step else NEVER


@compiled
def _fate_behind(rules: _Rules, keys: _Columns, slot: int, time: int) -> tuple[int, int]:
    """What becomes of an event that is behind the watermark, and the time that it counts at."""
    series = keys.series[slot]
    pane = _open_from(rules, rules.pane, series["watermark"])
    start = max(pane, _open_from(rules, rules.bucket, series["watermark"]), time)
    if not len(keys.disorder):
        return _CLOSED if time < start else _ON_TIME, start
    own = keys.disorder[slot]
    lateness = series["newest"] - own["lead"] - time
    if time < start and lateness > rules.limits.oldest:
        return _TOO_OLD, start
    # Further behind than any disorder, it is more likely the clock that is wrong.
    overtaken = time < start or (not rules.bucket and lateness <= longest_lag(rules.limits, own))
    if rules.in_order and lateness > 0 and overtaken:
        return _OVERTAKEN, start
    if time < start and len(keys.rings.extents) and is_out_of_reach(keys.rings, slot, time):
        return _UNCHECKED, start
    return _STRAGGLING if time < pane else _ON_TIME, start


@inlined
def _pass_on(
    rules: _Rules,
    rings: Arena,
    group: int,
    time: int,
    row: int,
    values: Floats,
    fate: int,
    out: _Out,
) -> None:
    """An event's turn has come. It gives a value, a miss, or both."""
    batch, ends = out.values, out.ends
    inputs, place, is_value = batch.values.shape[1], ends[0], fate in (_ON_TIME, _STRAGGLING)
    kind = STRAGGLER if fate == _STRAGGLING else UNCOUNTED
    if math.isnan(values[0]):  # it was rejected, and told of, before it came here
        is_value, fate = False, _ON_TIME
    elif len(rings.extents) and repeats(rings, batch.slots[group], values[-1], time, is_value):
        is_value, fate, kind = False, _DUPLICATE, UNCOUNTED
    if is_value:
        batch.times[place], batch.rows[place], ends[0] = time, row, place + 1
        for i in range(inputs):
            batch.values[place, i] = values[i]
    elif fate != _DUPLICATE:
        kind = REJECTED + (rules.sided and values[inputs - 1] != 0.0)
    if fate != _ON_TIME or not is_value:
        miss = out.misses[ends[1]]
        miss["group"], miss["place"], miss["time"] = group, place, time
        miss["kind"], miss["row"], miss["fate"] = kind, row, fate
        ends[1] += 1


@inlined
def _is_due(series: Struct, pool: Pool, slot: int) -> bool:
    if not series["waiting"]:
        return False
    due = pool.nodes[pool.roots[slot], DUE]
    return bool(due <= series["watermark"] or series["waiting"] > MOST_WAITING)


@inlined
def _release(rules: _Rules, keys: _Columns, pool: Pool, group: int, rows: Ints, out: _Out) -> None:
    """Pass on the events whose wait is over. `rows` are those of the series' last arrivals."""
    slot, nodes = out.values.slots[group], pool.nodes
    series = keys.series[slot]
    while _is_due(series, pool, slot):
        node = pop(pool, slot)
        series["watermark"] = max(series["watermark"], nodes[node, DUE])
        series["waiting"] -= 1
        nth = nodes[node, ARRIVAL] - (series["arrivals"] - len(rows))
        row = rows[nth] if nth >= 0 else -1
        _pass_on(rules, keys.rings, group, nodes[node, TIME], row, pool.values[node], 0, out)


@compiled
def _doubts_first(limits: Limits, series: Struct, first: Floats, time: int) -> bool:
    """Whether a series' only event was ahead of its time. It takes two to say so from far back."""
    lateness = series["newest"] - time
    if not first[0] or series["watermark"] != series["newest"] or lateness <= limits.leap:
        return False
    first[0] += 1.0
    return bool(lateness <= limits.oldest or first[0] > 2.0)


@compiled
def _start_again(keys: _Columns, pool: Pool, group: int, time: int, out: _Out) -> None:
    """Take back a series' first event, which now waits for a clock that starts at `time`."""
    slot = out.values.slots[group]
    series = keys.series[slot]
    push(pool, slot, series["newest"], 0, series["newest"], keys.firsts[slot, 1:])
    series["waiting"], series["watermark"] = 1, NEVER
    keys.disorder[slot]["lead"] = series["newest"] - time
    out.restarted[group], out.ends[0] = True, out.values.bounds[group]
    for miss in out.misses[: out.ends[1]][::-1]:
        if miss["group"] != group:
            break
        miss["kind"] = UNCOUNTED


@compiled
def _mind_first(
    rules: _Rules, keys: _Columns, pool: Pool, group: int, time: int, values: Floats, out: _Out
) -> None:
    """A series' first event has none to be judged against, so the next ones judge it."""
    slot = out.values.slots[group]
    series, first = keys.series[slot], keys.firsts[slot]
    if series["newest"] == NEVER:
        first[0] = 1.0
        for i in range(out.values.values.shape[1]):
            first[1 + i] = values[i]
    elif _doubts_first(rules.limits, series, first, time):
        _start_again(keys, pool, group, time, out)
        first[:] = 0.0
    elif series["newest"] - time <= rules.limits.oldest:
        first[:] = 0.0


@compiled
def admit_all(all_series: Structs, times: Ints) -> None:
    """All that `_order` does to a lone series none of whose events can wait or be late."""
    series = all_series[0]
    newest = series["newest"]
    for time in times:
        newest = max(newest, time)
    series["newest"], series["arrivals"] = newest, series["arrivals"] + len(times)
    series["watermark"] = max(series["watermark"], newest)


@compiled
def _order(
    rules: _Rules, keys: _Columns, pool: Pool, batch: Ordered, clocks: Clocks, out: _Out
) -> None:
    """Admit a batch, whose `rows` index its ungrouped times and values.

    With `unique`, each event's last value is its identity.
    """
    rules, keys, pool, batch, out = borrowed((rules, keys, pool, batch, out))
    admitted, limits = np.empty(len(batch.times), np.int64), rules.limits
    for group, slot in enumerate(batch.slots):
        series, count, grace = keys.series[slot], 0, rules.grace
        if _is_due(series, pool, slot):
            _release(rules, keys, pool, group, admitted[:0], out)
        for row in batch.rows[batch.bounds[group] : batch.bounds[group + 1]]:
            time, values, fate = batch.times[row], batch.values[row], _ON_TIME
            if series["arrivals"] < 2 and len(keys.firsts):
                _mind_first(rules, keys, pool, group, time, values, out)
            counts_at, clock = time, max(series["newest"], time)
            if time < series["watermark"]:
                fate, counts_at = _fate_behind(rules, keys, slot, time)
            if len(keys.disorder) and series["newest"] != NEVER:
                own = keys.disorder[slot]
                clock = series["newest"] - own["lead"]
                if clock - time <= limits.oldest:
                    silence = max(clocks.quiet_until - series["seen_at"], 0)
                    clock = follow(limits, own, series["arrivals"], clock, time, silence)
                own["lead"], grace = max(series["newest"], time) - clock, grace_of(own)
            if fate not in (_ON_TIME, _STRAGGLING):
                _pass_on(rules, keys.rings, group, counts_at, row, values, fate, out)
                continue
            waits, series["newest"] = time > series["watermark"], max(series["newest"], time)
            if clocks.input_watermark != NEVER:
                passed = min(clock, clocks.input_watermark) - grace
                series["watermark"] = max(series["watermark"], passed)
            if waits and (series["waiting"] or time > series["watermark"]):
                push(pool, slot, time, series["arrivals"], time, values)
                series["waiting"] += 1
            else:
                _pass_on(rules, keys.rings, group, counts_at, row, values, fate, out)
            series["seen_at"], admitted[count], count = clocks.now, row, count + 1
            series["arrivals"] += 1
            if _is_due(series, pool, slot):
                _release(rules, keys, pool, group, admitted[:count], out)
        out.values.bounds[group + 1], out.values.clocks[group] = out.ends[0], series["watermark"]
        series["due"] = 0


_pinned_order = pinned(_order)


class Ordering:
    """The first stage of an engine, with the events that wait."""

    def __init__(self, context: Context) -> None:
        settings, plan, table = context.settings, context.plan, context.table
        unique = getattr(settings, "unique", None) is not None
        in_order = TRANSFORMS[settings.transform].takes_steps or context.statistic.holds
        in_order |= context.held is not None
        self.grace, self.bucket = settings.fixed_grace, duration_ns(settings.sample or "0")
        pane, sided = plan.step * plan.timed, settings.measure is not None
        self._context = context
        self.columns = context.held.width if context.held else context.inputs
        if is_histogram := bool(getattr(settings, "histogram", None)):
            self.columns = reports.COLUMNS + sided
        self.width = self.columns + unique
        self._rules = _Rules(
            self.grace, pane, self.bucket, in_order, sided, Limits.of(plan), context.zone
        )
        self._roots = table.declare("roots", np.int64, place="memory")
        self.pool = Pool.empty(self._roots.rows, self.width)
        table.after_growing.append(self._follow_table)
        self._disorder = self._firsts = None
        self._identities = Identities(table) if unique else None
        uses_order = plan.timed or plan.per or self.bucket or settings.despike or in_order
        if settings.grace == "auto" and (uses_order or unique or sided or is_histogram):
            self._disorder = table.declare("disorder", DISORDER)
            if not sided and plan.step != 1:  # or one event may have given a result already
                self._firsts = table.declare("first event", np.float64, (1 + self.width,))
        self.matters = bool(self.grace or pane or self.bucket or self._disorder or unique)
        """Whether an event can wait or be turned away."""

    def _follow_table(self) -> None:
        self.pool = self.pool._replace(roots=self._roots.rows)

    def discard(self, slots: Ints) -> None:
        if self.pool.used:
            waiting.discard(self.pool, slots)

    def waiting_events(self, slots: Ints) -> tuple[Ints, Floats]:
        """The stamps and the values of those of some series, one series after another."""
        counts = self._context.series.rows["waiting"][slots]
        nodes = waiting.members(self.pool, slots[counts > 0], int(counts.sum()))
        return self.pool.nodes[nodes, : TIME + 1], self.pool.values[nodes]

    def refill(self, slots: Ints, stamps: Ints, values: Floats) -> None:
        """The inverse, for series whose columns are loaded."""
        owners = slots.repeat(self._context.series.rows["waiting"][slots])
        self.pool = self.pool.with_room(len(owners))
        waiting.refill(self.pool, owners, stamps.copy(), values.copy())

    def __call__(self, batch: Ordered, clocks: Clocks) -> tuple[Ordered, Structs, Ints]:
        """The values whose turn has come, the misses, and the slots that must start again."""
        context, held = self._context, 0
        series = context.series.rows
        if self.matters or clocks.input_watermark != FOREVER or self.pool.used:
            held = int(series["waiting"][batch.slots].sum()) + len(batch.slots)
            self.pool = self.pool.with_room(len(batch.rows) + len(batch.slots))
        values = batch.room(held, self.columns - batch.values.shape[1])
        out = _Out(
            values._replace(clocks=np.empty_like(batch.slots)),
            np.empty(len(values.times), MISS),
            np.zeros(len(batch.slots), np.bool_),
            np.zeros(2, np.int64),
        )
        rings = NO_RINGS
        if self._identities:
            coming = np.diff(batch.bounds) + series["waiting"][batch.slots]
            rings = self._identities.with_room(batch.slots, coming)
        keys = _Columns(
            series,
            self._disorder.rows if self._disorder else _NO_DISORDER,
            self._firsts.rows if self._firsts else _NO_ROWS,
            rings,
        )
        batch = batch._replace(
            times=np.ascontiguousarray(batch.times, np.int64),
            values=np.ascontiguousarray(batch.values, float),
        )
        _pinned_order(self._rules, keys, self.pool, batch, clocks, out)
        if len(misses := out.misses[: out.ends[1]]):
            for fate, (reason, detail) in _REFUSALS.items():
                context.refuse(misses["row"][misses["fate"] == fate], reason, detail)
            misses = misses[misses["kind"] != UNCOUNTED]
        return out.values.filled(), misses, batch.slots[out.restarted]

    def graces(self, rows: Rows) -> Ints | int:
        if not self._disorder:
            return self.grace
        return np.asarray(MARGIN * rows(self._disorder)["lag"]["usual"].astype(float), np.int64)

    def watermarks(self, rows: Rows) -> Ints:
        """Where each clock, less its grace, stands if no more events come.

        A vote that is open then succeeds, as far as the wall clock had come at the last event.
        """
        series = rows(self._context.series)
        times = series["newest"]
        if self._disorder and np.count_nonzero((own := rows(self._disorder))["lead"]):
            voted = np.where(own["votes"] > 0, np.minimum(own["last"], series["seen_at"]), NEVER)
            times = np.maximum(times - own["lead"], voted)
        return np.asarray(times - self.graces(rows))

    def last_time(self, slots: Ints) -> int:
        """The end of these series' input, leaving out events whose times are not believed."""
        times = self._context.series.rows["newest"][slots]
        if self._disorder:
            own = self._disorder.rows.take(slots)
            times = np.where(own["votes"] > own["refuted"], own["last"], times - own["lead"])
        return int(times.max(initial=NEVER))

    def reaching(self, time: int) -> int:
        """For a lone series: no event before the result can take its watermark to `time`."""
        if not self._disorder:
            return time + self.grace
        series, own = self._context.series.rows[0], self._disorder.rows[0]
        if series["arrivals"] < 2:
            return NEVER
        return min(time + grace_of(own), max(time, int(own["lag"]["until"])))
