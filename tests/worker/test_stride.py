"""Batches grow while they are quick, and shrink when they hold the event loop."""

import pytest

from streamboot.worker.tasks.stride import Stride


def sizes(stride, cost, batches=8):
    found = []
    for _ in range(batches):
        found.append(stride.within(50_000))
        stride.note(found[-1], cost(found[-1]))
    return found


def test_a_cheap_job_soon_takes_whole_batches_and_a_lull_does_not_undo_that():
    stride = Stride(1)
    assert sizes(stride, lambda records: 1e-6 * records, 5) == [500, 2000, 8000, 32_000, 50_000]
    stride.note(3, 0.002)
    assert stride.within(50_000) == 50_000


def test_a_job_that_turns_dear_takes_a_quarter_of_a_second_at_a_time():
    stride = Stride(1)
    sizes(stride, lambda records: 1e-6 * records)
    assert sizes(stride, lambda records: 1e-4 * records)[1:] == pytest.approx([2500] * 7, rel=0.02)


def test_the_fixed_cost_of_many_monitors_does_not_shrink_batches_to_nothing():
    assert sizes(Stride(300), lambda records: 300 * (1e-3 + 5e-7 * records))[-1] > 3000
