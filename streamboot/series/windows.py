"""Adding ordered values to their windows, and closing the windows that end on the way."""

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import fade
from streamboot.jit import Floats, Ints, Struct, Structs, compiled, inlined
from streamboot.jit.borrowing import borrowed, shaped
from streamboot.series import misses
from streamboot.series.arena import FOLDED, LIMIT, MISSED, SIZE, START, TAIL, TOP, reserve
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.panes import Snapshots, fold, moments_of, rotate
from streamboot.series.reading import CLOSED, ENDED, HIDDEN, OPEN, snapshot
from streamboot.series.state import Pace, Plan, State
from streamboot.series.steps.base import Ordered
from streamboot.series.tail import BEFORE, ENTRY_HEADER, FAINTEST, RING, SAVED, VALUES, fade_tail

# Every summary goes through all the values in the tail. From this many a pane, it is quicker to
# join folded panes, which take a few times the memory.
_FOLD_FROM = 128
_MOST_HALF_LIVES = 8.0  # that decay weights may grow by, before all are scaled back

APPLY, REPORT_OPEN, REPORT_FINAL = range(3)
"""What `advance` does with each series of its batch."""


@compiled
def _half_lives(plan: Plan, series: Struct, time: int) -> float:
    """Since the series' origin, at which a decay weight is 1."""
    position, origin = (time if plan.timed else series["total"]), series["origin"]
    if abs(float(position) - float(origin)) > 2.0**62:
        return float((float(position) - float(origin)) / plan.half_life)
    return float((position - origin) / plan.half_life)


@compiled
def _move_origin(plan: Plan, basis: Basis, state: State, slot: int, time: int) -> None:
    """Decay weights grow from the origin, so what came before fades only when that moves."""
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents[slot]
    if series["total"]:
        factor = 2.0 ** -_half_lives(plan, series, time)
        if factor * series["weight"] < FAINTEST:
            factor = 0.0
        series["weight"] *= factor
        series["weight_squares"] *= factor * factor
        misses.fade(state, slot, factor)
        if series["tail"]:
            fade_tail(plan, basis, words, extents[TAIL, START], factor)
        if extents[FOLDED, SIZE]:
            pane = extents[FOLDED, START] + plan.weight_words
            fade(moments_of(plan, words, pane), basis, factor)
            words[pane + SAVED] = 0.0
    series["origin"] = time if plan.timed else series["total"]


@compiled
def _trace_due(pace: Pace, series: Struct, time: int) -> bool:
    if pace.every == 0 or series["reported"] == series["total"]:
        return False
    if pace.timed:
        return bool(time // pace.every > series["time"] // pace.every)
    return bool(series["total"] % pace.every == 0)


@compiled
def _memory_due(plan: Plan, series: Struct, time: int) -> bool:
    """A decay window never closes, so it is remembered before each new stretch's first value."""
    if not (plan.remember_every and series["total"]):
        return False
    if plan.timed:
        return bool(time // plan.remember_every > series["time"] // plan.remember_every)
    return bool(series["total"] % plan.remember_every == 0)


@compiled
def _copy_run(
    series: Struct, words: Floats, end: int, batch: Ordered, start: int, count: int
) -> bool:
    """Add values of weight 1 at the tail's end. Returns whether any is negative."""
    values = shaped(batch.values[start:], (count * batch.values.shape[1],))
    times = batch.times[start:]
    target, negatives, newest = words[end:], 0, series["time"]
    for at in range(len(values)):
        target[at] = values[at]
        negatives += values[at] < 0.0
    for at in range(count):
        newest = max(newest, times[at])
    series["weight"] += count
    series["weight_squares"] += count
    series["total"] += count
    series["time"] = newest
    return negatives > 0


@compiled
def _fill_block(
    plan: Plan, pace: Pace, state: State, slot: int, batch: Ordered, start: int, room: int
) -> int:
    """Add up to `room` values to the open pane's entry in the tail. Returns how many."""
    series, words, inputs = state.series[slot], state.arena.words, batch.values.shape[1]
    header = 0 if series["open"] else ENTRY_HEADER
    end = reserve(state.arena, slot, TAIL, header + room * plan.width) + header
    entry = end - series["open"] * plan.width - ENTRY_HEADER
    if header:
        words[entry + RING], words[entry + SAVED] = series["pane"] % plan.panes, 0.0
        words[entry + BEFORE] = series["weight"]
    count, negative = 0, series["nonnegative"] < 0
    if not (pace.every or plan.half_life):  # nothing can end the run early, and each weight is 1
        negative |= _copy_run(series, words, end, batch, start, room)
        count = room
    while count < room:
        time, weight = batch.times[start + count], 1.0
        if pace.every and count and _trace_due(pace, series, time):
            break
        if plan.half_life:
            age = _half_lives(plan, series, time)
            if age > _MOST_HALF_LIVES or (count and _memory_due(plan, series, time)):
                break
            weight = max(2.0**age, FAINTEST)
        series["weight"] += weight
        series["weight_squares"] += weight * weight
        for i in range(inputs):
            words[end + i] = batch.values[start + count, i]
            negative |= words[end + i] < 0.0
        if plan.half_life:
            words[end + inputs] = weight
            words[end + inputs + 1] = series["weight"] ** 2 / series["weight_squares"]
        series["total"] += 1
        series["time"] = max(series["time"], time)
        end, count = end + plan.width, count + 1
    series["nonnegative"] = -1 if negative else series["nonnegative"] + count
    series["open"] += count
    series["tail"] += count
    words[entry + VALUES] = series["open"]
    state.arena.extents[slot, TAIL, SIZE] += header + count * plan.width
    return count


@compiled
def _fitting(plan: Plan, zone: Ints, series: Struct, times: Ints, start: int, end: int) -> int:
    """How many of the next values fit both the block and the pane."""
    room = min(end - start, plan.block - series["open"])
    if plan.step and not plan.timed:
        return int(min(room, plan.step - series["total"] % plan.step))
    if plan.step:
        pane_end = pane_start(zone, plan.step, series["pane"] + 1)
        for count in range(room):
            if times[start + count] >= pane_end:
                return count
    return int(room)


@compiled
def has_news(plan: Plan, zone: Ints, series: Struct) -> bool:
    """Whether a time window gives a summary as it closes. So do a rate's first empty ones."""
    if series["weight"] > 0:
        return True
    end = pane_start(zone, plan.step, series["pane"] + 1)
    return bool(plan.linger > 0 and series["total"] > 0 and end <= series["time"] + plan.linger)


@compiled
def _pane_is_over(plan: Plan, zone: Ints, series: Struct, clock: int) -> bool:
    """An empty window jumps to the clock, so a gap of years costs what a gap of one window does."""
    pane = pane_at(zone, plan.step, clock) if plan.timed and plan.step else series["pane"]
    if pane > series["pane"] and not has_news(plan, zone, series):
        series["pane"] = pane
    return bool(pane > series["pane"])


@compiled
def _entries(plan: Plan, series: Struct, extents: Ints, slot: int) -> int:
    return int((extents[slot, TAIL, SIZE] - series["tail"] * plan.width) // ENTRY_HEADER)


@compiled
def _most_growth(plan: Plan, series: Struct, extents: Ints, slot: int) -> int:
    """The most words of the arena that one step of a series can take."""
    panes = (_entries(plan, series, extents, slot) + 1) * plan.pane_words + plan.weight_words
    held = extents[slot, TAIL, SIZE] + extents[slot, FOLDED, SIZE] + extents[slot, MISSED, SIZE]
    most = 2 * (held + panes + ENTRY_HEADER + plan.block * plan.width)
    return int(2 * most + 6 * plan.pane_words if plan.has_trees else most)


@compiled
def _count_miss(plan: Plan, state: State, slot: int, miss: Struct) -> None:
    series, pane, weight = state.series[slot], 0, 1.0
    if plan.step and plan.timed:
        pane = pane_at(state.zone, plan.step, miss["time"])
    elif plan.step:
        pane = series["total"] // plan.step
    elif plan.half_life and series["total"]:
        weight = 2.0 ** min(_half_lives(plan, series, miss["time"]), 2 * _MOST_HALF_LIVES)
    misses.count(state, slot, pane, miss["kind"], weight)


@inlined
def _add_values(
    plan: Plan,
    pace: Pace,
    basis: Basis,
    state: State,
    slot: int,
    batch: Ordered,
    start: int,
    end: int,
) -> int:
    """Add values up to the end of the block or the pane. Returns how many: at least one."""
    series, time = state.series[slot], batch.times[start]
    if plan.step and not plan.timed and series["total"] // plan.step > series["pane"]:
        rotate(plan, state, slot)  # only now: until this value the full window was current
    if plan.half_life and (
        not series["total"] or _half_lives(plan, series, time) > _MOST_HALF_LIVES
    ):
        _move_origin(plan, basis, state, slot, time)
    room = _fitting(plan, state.zone, series, batch.times, start, end)
    return _fill_block(plan, pace, state, slot, batch, start, room)


@compiled
def advance(
    plan: Plan,
    pace: Pace,
    basis: Basis,
    state: State,
    batch: Ordered,
    missed: Structs,
    action: int,
    place: tuple[int, int, int],
    out: Snapshots,
    taken: Ints,
) -> tuple[tuple[int, int, int], int]:
    """Go through a batch from a `place`, which is a series, a value and a miss, taking snapshots.

    It stops early when `out` or the arena is full. Returns where to go on from, and how many words
    the arena must have free by then.
    """
    basis, state, batch, missed, out, taken = borrowed((basis, state, batch, missed, out, taken))
    group, at, miss = place
    extents, usage = state.arena.extents, state.arena.usage
    counted = plan.step > 0 and not plan.timed
    while group < len(batch.slots) and taken[0] < len(out.marks) and taken[1] < len(out.moments):
        slot, end = batch.slots[group], batch.bounds[group + 1]
        series, closes, due = state.series[slot], False, True
        growth = _most_growth(plan, series, extents, slot)
        if (action == APPLY or plan.has_trees) and usage[TOP] + growth > usage[LIMIT]:
            return (group, at, miss), growth
        if miss < len(missed) and missed[miss]["group"] == group:
            end = missed[miss]["place"]
            if at == end:
                _count_miss(plan, state, slot, missed[miss])
                miss += 1
                continue
        if action != APPLY:
            group += 1
        else:
            clock = batch.times[at] if at < end else batch.clocks[group]
            closes = _pane_is_over(plan, state.zone, series, clock)
            due = closes or (at < end and _trace_due(pace, series, clock))
            if not due and at == end:
                misses.forget(plan, state, slot)
                group += 1
                continue
            if not due:
                if _memory_due(plan, series, clock):
                    snapshot(plan, basis, state, state.thresholds, slot, HIDDEN, out, taken)
                at += _add_values(plan, pace, basis, state, slot, batch, at, end)
                if len(batch.doubts):
                    series["doubt"] = batch.doubts[at - 1]
                closes = due = counted and series["total"] % plan.step == 0
            entries = _entries(plan, series, extents, slot)
            large = closes and plan.panes > 1 and series["tail"] >= _FOLD_FROM * entries > 0
            if large or series["open"] == plan.block:
                fold(plan, basis, state, state.thresholds, slot, entries)
        if due:
            occasion = CLOSED if closes else ENDED if action == REPORT_FINAL else OPEN
            snapshot(plan, basis, state, state.thresholds, slot, occasion, out, taken)
            if action == APPLY:
                series["reported"] = series["total"]
        if closes and plan.timed:
            rotate(plan, state, slot)
    return (group, at, miss), 0
