"""Machine code is made anew exactly when something that it depends on has changed."""

import inspect
import os
import platform
import subprocess
import sys
from types import ModuleType

import numba
import pytest

from streamboot.jit import fingerprint

LIMITS = """
import numpy as np
from streamboot.jit import compiled
MOST, UNUSED = 10, 1
ROW = np.dtype([("a", np.int64), ("b", np.int64)])
TABLE = np.arange(5000)

@compiled
def clip(x):
    return min(x, MOST) + TABLE[x]
"""
KERNELS = """
from typing import NamedTuple
import numpy as np
import limits
from limits import ROW
from streamboot.jit import compiled

class Pair(NamedTuple):
    low: int
    high: int

@compiled
def unrelated(x):
    return x + 100

@compiled
def kernel(x):
    # a comment
    if x is None:
        return None
    return Pair(limits.clip(x), 2), np.zeros(1, dtype=ROW)
"""


@pytest.fixture
def key(monkeypatch):
    def of(old="", new="", folder="here"):
        assert old in LIMITS + KERNELS
        for name, source in ("limits", LIMITS), ("kernels", KERNELS):
            monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
            exec(compile(source.replace(old, new), f"{folder}/{name}.py", "exec"), vars(module))
        kind = fingerprint.of_type(numba.typeof((module.Pair(1, 2),)))
        return fingerprint.of_function(inspect.unwrap(module.kernel)), kind

    return of


@pytest.mark.parametrize(
    "edit",
    [
        ("# a comment", "# another,\n\n    # longer"),
        ("# a comment", '"""A docstring."""'),
        ("import numpy", "\n\nimport numpy"),
        ("x + 100", "x + 101"),
        ("10, 1", "10, 2"),
        ("", "", "elsewhere"),
    ],
)
def test_what_does_not_matter(key, edit):
    assert key(*edit) == key()


@pytest.mark.parametrize(
    "edit",
    [
        ("10, 1", "11, 1"),
        ("10, 1", "10.0, 1"),
        ("min(", "max("),
        ("(x), 2", "(x), 3"),
        ('("b", np.int64)', '("c", np.int64)'),
        ("np.arange(5000)", "np.arange(5000); TABLE[2500] = 0"),
    ],
)
def test_what_does(key, edit):
    assert key(*edit)[0] != key()[0]


def test_the_order_of_a_named_tuples_fields_matters_in_code_and_in_arguments(key):
    (code, kind), before = key("low: int\n    high: int", "high: int\n    low: int"), key()
    assert code != before[0] and kind != before[1]


EVERY_KEY = """
import gc
import streamboot.worker.warmup
from streamboot.jit import fingerprint, tiers
functions = [each.py_func for each in gc.get_objects() if isinstance(each, tiers.Entry)]
print(*(f"{each.__name__}-{fingerprint.of_function(each)}" for each in functions))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names features of x86-64")
def test_no_table_in_a_kernel_depends_on_the_cpu():
    """Or else an older CPU would not find the wheel's machine code."""
    older = {
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX,-AVX2,-AVX512F,-FMA,-FMA4",
        "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
    }
    here, there = (
        set(subprocess.check_output([sys.executable, "-c", EVERY_KEY], env=env).split())
        for env in (os.environ, os.environ | older)
    )
    assert len(here) > 100 and here == there
