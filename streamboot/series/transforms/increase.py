"""`increase`: a counter's steps, across resets and wraps, without stray readings.

A fall is a reset only if the new value could have been counted since the last reading. A rise far
above the recent ones may be a burst or another counter's reading, so it waits for the next reading.
A fall to 0 may be a reset or a meter that is offline, so the next reading above 0 decides.
"""

import math

import numpy as np

from streamboot.bootstrap.reasons import MIXED
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.series.state import PREVIOUS
from streamboot.series.steps.base import Context, Ordered, Step, patience, put, wake

_STATE = np.dtype(
    [
        ("time", "<i8"),  # of the last reading that was used; 0 if unknown
        ("steps", "<i8"),  # taken so far
        ("gap", "<f8"),  # the usual time between readings
        ("peak", "<f8"),  # the largest recent step in such a time
        ("stray", "<f8"),  # the last reading that was rejected, or that a reset left behind
        ("strays", "<f8"),  # a fading count of those
        ("in_a_row", "<i8"),  # rejected readings that have followed on from each other
        ("since_reset", "<f8"),  # counted since the reset that left `stray`; or as below
        ("suspect_time", "<i8"),
        ("until", "<i8"),  # when the suspect stops waiting; 0 if there is none
    ]
)
_FADE = 0.95  # of `peak` and `strays`, at each reading
_RECENT, _MIXED = 0.4, 2.5  # `strays` at which the last one matters, and at which they keep coming
_AFTER_RESET, _BURST = 3.0, 10.0  # times the peak step
_SMALL = 100.0  # any counter may count this much, whatever it has done before
_MOVED = 3  # readings in a row, after which the counter is taken to go on from them

_NO_RESET, _AT_ZERO = -1.0, -2.0  # of `since_reset`

_USE, _WAIT, _REJECT, _RESTART, _REST = range(5)


@compiled
def _step(value: float, previous: float, modulus: float) -> float:
    """A fall is a wrap if that is the shorter way round, and otherwise a reset."""
    if value >= previous:
        return value - previous
    wrapped = modulus - previous + value
    return wrapped if 0.0 < wrapped < modulus / 2 else value


@compiled
def _gaps(state: Struct, time: int) -> float:
    """How many usual gaps have passed since the last reading; at least one."""
    return float(max((time - state["time"]) / state["gap"], 1.0)) if state["gap"] else 1.0


@compiled
def _judge(
    state: Struct, value: float, previous: float, time: int, modulus: float
) -> tuple[int, float]:
    """What to do with a reading, and its step."""
    usual, step = state["peak"] * _gaps(state, time), _step(value, previous, modulus)
    most, wraps = _BURST * usual + _SMALL, value < previous and step != value
    if state["since_reset"] == _AT_ZERO:
        if value == 0.0:
            return _REST, 0.0
        state["since_reset"] = _NO_RESET
        if value < previous:
            return _USE, value
    if (value >= previous or wraps) and step <= most:
        return _USE, step
    # A count that is only a few steps high could well be reached again after a reset.
    if value == 0.0 and previous > _BURST * max(state["peak"], 0.0 if previous % 1.0 else 1.0):
        state["since_reset"] = _AT_ZERO
        return _REST, 0.0
    if state["strays"] > _RECENT and 0.0 <= value - state["stray"] <= 2.0 * most:
        if state["since_reset"] >= 0.0:  # that was no reset, but one low reading
            step = max(value - state["stray"] - state["since_reset"], 0.0)
            state["stray"], state["since_reset"] = previous, _NO_RESET
            state["strays"] += 1.0
            return _USE, step
        state["in_a_row"] += 1
        return (_REJECT if state["in_a_row"] < _MOVED else _RESTART), math.nan
    counted = value <= _AFTER_RESET * usual or value <= min(_SMALL, previous / 2)
    if value < previous and counted and state["strays"] < _MIXED:
        state["stray"], state["since_reset"] = previous, 0.0
        state["strays"] += 0.5
        return _USE, value
    if value >= previous or wraps or (not state["steps"] and value < previous / 2):
        return _WAIT, step
    state["in_a_row"] = 1
    return _REJECT, math.nan


@compiled
def _went_back(previous: float, suspect: float, value: float) -> bool:
    """Whether a reading goes on from the one before the suspect, and not from it or from zero."""
    if suspect < previous:
        return value >= previous
    step = value - previous
    nearer = step < previous or (value > 0.0 and _SMALL * step < suspect - previous)
    return bool(0.0 <= step < suspect - value and nearer)


@compiled
def _use(
    state: Struct, previous: Floats, step: float, modulus: float, out: Ordered, at: int
) -> None:
    """Turn the reading that was put at this place into its step, and learn from it."""
    time, values = out.times[at], out.values[at]
    for i in range(len(previous)):
        own = _step(values[i], previous[i], modulus) if i else step
        previous[i], values[i] = values[i], own
    if not math.isnan(step):
        state["peak"] = max(_FADE * state["peak"], step / _gaps(state, time))
        state["steps"] += 1
        if state["since_reset"] >= 0.0:
            state["since_reset"] += step
        if state["time"] and time > state["time"]:
            state["gap"] += (time - state["time"] - state["gap"]) / min(state["steps"], 5)
    state["time"], state["in_a_row"] = time, 0
    out.doubts[at] = MIXED if state["strays"] >= _MIXED else 0


@compiled
def _reject(state: Struct, value: float, row: int, rejected: Ints, count: int) -> int:
    state["stray"], state["since_reset"] = value, _NO_RESET
    state["strays"] += 1.0
    rejected[0, count], rejected[1, count] = row, state["strays"] >= _MIXED
    return count + 1


@compiled
def _increase(
    all_series: Structs,
    carried: Floats,
    states: Structs,
    suspects: Floats,
    how: tuple[int, float, bool],
    batch: Ordered,
    out: Ordered,
) -> Ints:
    """Returns the rows that it rejects, and for each whether such readings keep coming."""
    (inputs, modulus, ending), kept, count = how, 0, 0
    rejected = np.empty((2, len(batch.times) + len(batch.slots)), np.int64)
    for group, slot in enumerate(batch.slots):
        state, suspect, previous = states[slot], suspects[slot], carried[slot, PREVIOUS, :inputs]
        begun, row, end = all_series[slot]["has_previous"], -1, batch.bounds[group + 1]
        for at in range(batch.bounds[group], end + 1):
            # One step past the last event, the clock may end the wait.
            time = batch.times[at] if at < end else batch.clocks[group]
            value, waited = batch.values[at, 0] if at < end else 0.0, time >= state["until"]
            if state["until"] and (at < end or waited or ending):
                state["until"] = 0
                if at < end and not waited and _went_back(previous[0], suspect[0], value):
                    count = _reject(state, suspect[0], row, rejected, count)
                else:
                    kept = put(out, kept, state["suspect_time"], row, suspect)
                    step = _step(suspect[0], previous[0], modulus)
                    _use(state, previous, step, modulus, out, kept - 1)
            if at == end:
                break
            state["strays"] *= _FADE
            verdict, step = _judge(state, value, previous[0], time, modulus)
            if not begun:
                begun, verdict, step = 1, _RESTART, math.nan
            if verdict == _REJECT:
                count = _reject(state, value, batch.rows[at], rejected, count)
            elif verdict == _WAIT:
                gap = max(state["gap"], time - state["time"] if state["time"] else 0.0)
                state["suspect_time"], state["until"] = time, patience(time, gap)
                row = batch.rows[at]
                for i in range(len(suspect)):
                    suspect[i] = batch.values[at, i]
            else:
                if verdict == _RESTART:
                    state["stray"] = previous[0]
                kept = put(out, kept, time, batch.rows[at], batch.values[at])
                for i in range(inputs if verdict == _REST else 0):
                    out.values[kept - 1, i] = previous[i]
                _use(state, previous, step, modulus, out, kept - 1)
        if state["until"]:
            wake(all_series[slot], state["until"])
            out.clocks[group] = min(batch.clocks[group], state["suspect_time"])
        out.bounds[group + 1] = kept
    return rejected[:, :count]


def counting(context: Context) -> Step:
    states = context.table.declare("counter", _STATE)
    suspects = context.table.declare("counter suspect", np.float64, (context.inputs,))
    bits, inputs = context.settings.counter_bits, context.transformed

    def count(batch: Ordered) -> Ordered:
        out = batch.room(len(batch.slots))
        out = out._replace(doubts=np.zeros(len(out.times), np.uint8))
        state = context.series.rows, context.carried.rows, states.rows, suspects.rows
        how = inputs, 2.0**bits if bits else 0.0, context.ending
        rows, keep_coming = _increase(*state, how, batch, out)
        context.refuse(
            rows[keep_coming == 0],
            "stray_reading",
            "the counter went back, and not to a value that it could have counted since a reset; "
            "if it wraps, set `counter_bits`",
        )
        context.refuse(
            rows[keep_coming == 1],
            "mixed_counters",
            "the readings keep going back, so the key mixes several counters; add the field that "
            "tells them apart, such as the host or pod, to `key`",
        )
        return out.filled()

    return count
