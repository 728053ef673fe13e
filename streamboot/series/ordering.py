"""From events as they arrive to each series' values in order: grace, sample, transform."""

import math
from typing import NamedTuple

import numpy as np

from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled
from streamboot.series.grid import pane_at, pane_start
from streamboot.series.state import FOREVER, HELD, NEVER, PREVIOUS, Plan
from streamboot.series.transforms import needs_previous, transformed
from streamboot.series.waiting import ARRIVAL, DUE, TIME, Pool, pop, push

MOST_WAITING = 1_000_000
"""Per series. Past it the oldest events stop waiting, as if `grace` were shorter."""


class Ordered(NamedTuple):
    """Values grouped by series: those of `slots[i]` lie from `bounds[i]` to `bounds[i + 1]`."""

    slots: Ints
    bounds: Ints
    times: Ints
    values: Floats
    rows: Ints  # where in the batch each came from, or -1 if from an earlier batch


@compiled
def group(slots: Ints, tally: Ints) -> tuple[Ints, Ints, Ints]:
    """A stable counting sort: distinct slots, their bounds, and rows. `tally` is zeroed scratch."""
    distinct, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        if tally[slot] == 0:
            distinct[count] = slot
            count += 1
        tally[slot] += 1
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
def _is_late(plan: Plan, zone: Ints, time: int, watermark: int) -> bool:
    """For a time before the watermark."""
    for step in (plan.step * plan.timed, plan.sample):
        if step and pane_at(zone, step, time) < pane_at(zone, step, watermark):
            return True
    return False


@compiled
def _sample(
    zone: Ints, bucket: int, series: Struct, held: Floats, out: Ordered, start: int, end: int
) -> int:
    """Keep the last event of each bucket, in place. Returns the new end."""
    times, values, rows = out.times, out.values, out.rows
    kept, held_row, bucket_end = start, -1, NEVER
    for at in range(start, end + 1):
        # One step past the last event, the watermark closes the bucket.
        time = times[at] if at < end else series["watermark"]
        row = rows[at]
        if bucket_end <= series["held_time"] != NEVER:
            bucket_end = pane_start(zone, bucket, pane_at(zone, bucket, series["held_time"]) + 1)
        closes = series["held_time"] != NEVER and time >= bucket_end
        replaces = at < end and time >= series["held_time"]
        for i in range(len(held)):
            value = values[at, i]
            if closes:
                values[kept, i] = held[i]
            if replaces:
                held[i] = value
        if closes:
            times[kept], rows[kept] = series["held_time"], held_row
            series["held_time"] = bucket_end = NEVER
            kept += 1
        if replaces:
            series["held_time"], held_row = time, row
    return kept


@compiled
def _transform_row(plan: Plan, previous: Floats, values: Floats, at: int, to: int) -> None:
    for i in range(len(previous)):
        value = values[at, i]
        changed = i < plan.transformed
        values[to, i] = transformed(plan.transform, value, previous[i]) if changed else value
        previous[i] = value


@compiled
def _transform(
    plan: Plan, series: Struct, previous: Floats, out: Ordered, start: int, end: int
) -> int:
    """Transform in place. Returns the new end: a series' first event has no difference."""
    times, values, rows = out.times, out.values, out.rows
    kept = start
    for at in range(start, end):
        times[kept], rows[kept] = times[at], rows[at]
        _transform_row(plan, previous, values, at, kept)
        if series["has_previous"] or not needs_previous(plan.transform):
            kept += 1
        series["has_previous"] = 1
    return kept


@compiled
def _counted(plan: Plan, zone: Ints, time: int, gap: int) -> float:
    """The part of the gap before an event that a window with that event can have watched."""
    if plan.linger and plan.timed and plan.step:
        first = pane_at(zone, plan.step, time) + 1 - plan.panes
        return min(gap, time - pane_start(zone, plan.step, first))
    if plan.linger and plan.timed:
        return min(gap, plan.half_life / math.log(2))
    return gap


@compiled
def _time_steps(
    plan: Plan, zone: Ints, series: Struct, previous: Floats, out: Ordered, start: int, end: int
) -> int:
    """`_transform`, where the time that a step spans matters. A straggler's spans none."""
    times, values, rows = out.times, out.values, out.rows
    kept = start
    for at in range(start, end):
        time = times[at]
        times[kept], rows[kept] = time, rows[at]
        _transform_row(plan, previous, values, at, kept)
        if not series["has_previous"]:
            series["has_previous"], series["first_time"], series["previous_time"] = 1, time, time
            continue
        gap = max(time - series["previous_time"], 0)
        series["previous_time"] += gap
        if plan.per:
            values[kept, len(previous)] = _counted(plan, zone, time, gap) / plan.per
        if not 0 < plan.max_gap < gap:
            kept += 1
    return kept


@compiled
def _note_disorder(times: Ints, newest: int, disorder: Ints) -> None:
    for time in times:
        if time < newest:
            disorder[0] += 1
            disorder[1] = max(disorder[1], newest - time)
        newest = max(newest, time)


@compiled
def _release(series: Struct, pool: Pool, slot: int, rows: Ints, out: Ordered, end: int) -> int:
    """Move the events whose wait is over to `out`. `rows` are those just admitted, in order."""
    nodes = pool.nodes
    while series["waiting"]:
        due = nodes[pool.roots[slot], DUE]
        if due > series["watermark"] and series["waiting"] <= MOST_WAITING:
            break
        series["watermark"] = max(series["watermark"], due)
        series["waiting"] -= 1
        node = pop(pool, slot)
        recent = nodes[node, ARRIVAL] - (series["arrivals"] - len(rows))
        out.times[end], out.rows[end] = nodes[node, TIME], rows[recent] if recent >= 0 else -1
        for i in range(pool.values.shape[1]):
            out.values[end, i] = pool.values[node, i]
        end += 1
    return end


def passes_through(plan: Plan) -> bool:
    """Whether events go on as they come: none waits, is late, is dropped or is changed."""
    changes = plan.sample or plan.transform or plan.per or plan.max_gap
    return not (changes or plan.grace or (plan.timed and plan.step))


@compiled
def admit_all(all_series: Structs, times: Ints, now: int) -> None:
    """All that `order` does to a lone series whose events pass through."""
    series = all_series[0]
    newest = series["newest"]
    for time in times:
        newest = max(newest, time)
    series["seen_at"], series["newest"] = now, newest
    series["watermark"] = max(series["watermark"], newest)


@compiled
def order(
    plan: Plan,
    zone: Ints,
    all_series: Structs,
    carried: Floats,
    pool: Pool,
    batch: Ordered,
    input_watermark: int,
    now: int,
    disorder: Ints,
) -> tuple[Ordered, Flags]:
    """Admit a batch, whose `rows` index its ungrouped times and values. Also flags the late rows.

    A series' watermark trails by `grace` the earlier of its newest event and `input_watermark`.
    `disorder` counts the events that take a step out of order, and notes the furthest behind.
    """
    room = len(batch.rows) + len(batch.slots) + 1
    for slot in batch.slots:
        room += all_series[slot]["waiting"]
    times, values, inputs = batch.times, batch.values, batch.values.shape[1]
    out_times, out_values, out_rows = (
        np.empty(room, np.int64),
        np.empty((room, inputs + (plan.per > 0))),
        np.empty(room, np.int64),
    )
    out = Ordered(batch.slots, np.zeros_like(batch.bounds), out_times, out_values, out_rows)
    late, admitted = np.zeros(len(times), np.bool_), np.empty(len(times), np.int64)
    end = 0
    for at, slot in enumerate(batch.slots):
        series, start, count = all_series[slot], end, 0
        waits = plan.grace > 0 or input_watermark != FOREVER or series["waiting"] > 0
        for row in batch.rows[batch.bounds[at] : batch.bounds[at + 1]]:
            time = times[row]
            if time < series["watermark"] and _is_late(plan, zone, time, series["watermark"]):
                late[row] = True
                continue
            if waits:
                # A straggler is due at once, behind all that the watermark has already released.
                push(
                    pool,
                    slot,
                    max(time, series["watermark"]),
                    series["arrivals"],
                    time,
                    values[row],
                )
                series["arrivals"] += 1
                series["waiting"] += 1
                admitted[count] = row
                count += 1
            else:
                out_times[end], out_rows[end] = time, row
                for i in range(inputs):
                    out_values[end, i] = values[row, i]
                end += 1
            series["seen_at"], series["newest"] = now, max(series["newest"], time)
            if input_watermark != NEVER:
                series["watermark"] = max(
                    series["watermark"], min(series["newest"], input_watermark) - plan.grace
                )
        if waits:
            end = _release(series, pool, slot, admitted[:count], out, end)
        if plan.sample:
            end = _sample(zone, plan.sample, series, carried[slot, HELD], out, start, end)
        if needs_previous(plan.transform):
            _note_disorder(out_times[start:end], series["time"], disorder)
        if plan.per or plan.max_gap:
            end = _time_steps(plan, zone, series, carried[slot, PREVIOUS], out, start, end)
        elif plan.transform:
            end = _transform(plan, series, carried[slot, PREVIOUS], out, start, end)
        out.bounds[at + 1] = end
    return Ordered(batch.slots, out.bounds, out_times[:end], out_values[:end], out_rows[:end]), late
