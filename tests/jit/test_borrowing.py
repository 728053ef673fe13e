"""A borrowed array is the same memory, and leaves its owner's references as they were."""

import sys

import numpy as np
import pytest

from streamboot.jit import compiled
from streamboot.jit.borrowing import borrowed, scratch, shaped


@compiled
def _add(parts, out):
    (step, (rows, _)), out = borrowed((parts, out))
    for at in range(len(rows)):
        out[at] = rows[at][1:].sum() + step


def test_a_kernel_reads_and_writes_borrowed_arrays_and_leaks_none(monkeypatch):
    monkeypatch.setenv("STREAMBOOT_JIT", "eager")
    rows, out = np.arange(6.0).reshape(2, 3), np.zeros(2)
    _add((0.0, (rows, None)), out)
    before = sys.getrefcount(rows), sys.getrefcount(out)
    _add((0.5, (rows, None)), out)
    assert out.tolist() == [3.5, 9.5]
    assert (sys.getrefcount(rows), sys.getrefcount(out)) == before


@compiled
def _table(rows, columns, out):
    first, second = scratch((rows, columns)), scratch((rows * columns,))
    for at in range(rows * columns):
        first[at // columns, at % columns], second[at] = at, -2.0 * at
    out[:] = first + shaped(second, (rows, columns))


@pytest.mark.parametrize("shape", [(0, 3), (2, 3), (133, 8), (213, 5), (500, 700)])
def test_scratch_of_any_size_is_memory_of_its_own(monkeypatch, shape):
    monkeypatch.setenv("STREAMBOOT_JIT", "eager")
    _table(*shape, out := np.empty(shape))
    assert (out == -np.arange(out.size).reshape(shape)).all()
