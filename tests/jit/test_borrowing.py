"""A borrowed array is the same memory, and leaves its owner's references as they were."""

import sys

import numpy as np

from streamboot.jit import compiled
from streamboot.jit.borrowing import borrowed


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
