"""`despike`: reject a value that jumps far and comes straight back.

Only a value that jumps is held back, until the next one shows whether the new level lasts.
"""

import numpy as np

from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.series.steps.base import Context, Ordered, Step, patience, put, wake

_STATE = np.dtype(
    [
        ("begun", "<i8"),
        ("last", "<f8"),  # the last value that was passed on
        ("time", "<i8"),  # of the last value, passed on or not
        ("usual", "<f8"),  # the mean size of the steps that are not zero
        ("steps", "<f8"),  # how many that is of
        ("until", "<i8"),  # when the suspect stops waiting; 0 if there is none
    ]
)
_MEMORY = 100.0  # steps
_LARGEST_LEARNT = 4.0  # usual steps
_FIRST_STEP = 0.01  # of the level: the usual step of a series that has not moved yet


@compiled
def _learn(state: Struct, step: float) -> None:
    if step:
        step = min(step, _LARGEST_LEARNT * state["usual"]) if state["steps"] else step
        state["steps"] = min(state["steps"] + 1.0, _MEMORY)
        state["usual"] += (step - state["usual"]) / state["steps"]


@compiled
def _is_spike(state: Struct, suspect: float, after: float, factor: float) -> bool:
    jump, net = abs(suspect - state["last"]), abs(after - state["last"])
    usual = state["usual"] or max(net, _FIRST_STEP * abs(after))
    return bool(usual > 0.0 and jump > factor * usual and net < jump / 3)


@compiled
def _despike(
    all_series: Structs,
    states: Structs,
    suspects: Floats,
    factor: float,
    ending: bool,
    batch: Ordered,
    out: Ordered,
) -> Ints:
    """Returns the rows of the spikes."""
    spikes, found, kept = np.empty(len(batch.times), np.int64), 0, 0
    for group, slot in enumerate(batch.slots):
        state, suspect, row, end = states[slot], suspects[slot], -1, batch.bounds[group + 1]
        for at in range(batch.bounds[group], end + 1):
            # One step past the last event, the clock may end the wait.
            time = batch.times[at] if at < end else batch.clocks[group]
            waited = time >= state["until"]
            if state["until"] and (at < end or waited or ending):
                state["until"], jump = 0, abs(suspect[0] - state["last"])
                if (
                    at < end
                    and not waited
                    and _is_spike(state, suspect[0], batch.values[at, 0], factor)
                ):
                    spikes[found], found = row, found + 1
                    _learn(state, jump if state["steps"] else 0.0)  # in case all steps have grown
                else:
                    kept, state["last"] = put(out, kept, state["time"], row, suspect), suspect[0]
                    _learn(state, jump)
            if at == end:
                break
            step = abs(batch.values[at, 0] - state["last"]) if state["begun"] else 0.0
            if step > factor * state["usual"]:
                state["until"], row = patience(time, time - state["time"]), batch.rows[at]
                for i in range(len(suspect)):
                    suspect[i] = batch.values[at, i]
                state["time"] = time
            else:
                kept = put(out, kept, time, batch.rows[at], batch.values[at])
                state["begun"], state["last"], state["time"] = 1, batch.values[at, 0], time
                _learn(state, step)
        if state["until"]:
            wake(all_series[slot], state["until"])
            out.clocks[group] = min(batch.clocks[group], state["time"])
        out.bounds[group + 1] = kept
    return spikes[:found]


def despiking(context: Context) -> Step | None:
    if (factor := context.settings.despike) is None:
        return None
    states = context.table.declare("despike", _STATE)
    suspects = context.table.declare("despike suspect", np.float64, (context.inputs,))
    detail = f"the value jumped by over {factor:g} usual steps, and came straight back"

    def despike(batch: Ordered) -> Ordered:
        out, state = batch.room(len(batch.slots)), (context.series.rows, states.rows, suspects.rows)
        context.refuse(_despike(*state, float(factor), context.ending, batch, out), "spike", detail)
        return out.filled()

    return despike
