"""A kernel that runs as plain Python gives the bits that its machine code gives."""

import inspect
import itertools
import math
import traceback

import numpy as np
import pytest

from streamboot.bootstrap.normals import normals
from streamboot.jit import compiled, interpreter
from streamboot.jit.arithmetic import Unsupported

LOWEST, HIGHEST = -(2**63), 2**63 - 1
WHOLE = [0, 1, -1, 7, -7, 255, 2**53 + 1, 1_700_000_000_123_456_789, LOWEST + 1, HIGHEST]
REAL = [0.0, -0.0, 1.0, -1.0, 0.1, -2.5, 3.5, 1e-320, 1e308, math.inf, -math.inf, math.nan]
RECORD = np.dtype([("count", np.int32), ("level", np.float32), ("ring", np.float64, 2)])
ODD, HALF = np.uint64(0x9E3779B97F4A7C15), 0.5


def same(kernel, *arguments):
    """Compares the results and what became of the arguments. Every NaN is one value."""
    outcomes = []
    for run in kernel, lambda *given: interpreter.run(inspect.unwrap(kernel), given):
        given = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
        with np.printoptions(floatmode="unique", threshold=10**6):
            outcomes.append(repr((run(*given), given)))
    assert outcomes[0] == outcomes[1]


@compiled
def _integers(a, b):
    mixed = (np.uint64(a) * ODD ^ np.uint8(b)) >> np.uint64(7)
    narrowed = np.int32(a), np.uint8(a), np.int64(mixed + ODD), mixed + b, ~(a > b)
    return a * b, a // b, a % b, a / b, a << (b & 63), a >> (b & 63), a**3, mixed, narrowed


def test_integers_wrap_and_divide_by_zero():
    for pair in itertools.product(WHOLE, WHOLE):
        same(_integers, *pair)


@compiled
def _reals(x, y):
    powers = x**y, x**2, (x + 0.25) ** -3, 2.0**x, HALF**x, x**0.5, x**2.0, 10.0**x
    growth = math.log(x), math.log1p(x), math.exp(x), math.expm1(x), math.sqrt(x), math.lgamma(x)
    others = math.atanh(x), math.asinh(x), math.tanh(x), math.erfc(x), math.hypot(x, y)
    return x / y, x % y, x // y, min(x, y), max(x, y), max(x, 1), powers, growth, others


def test_floats_leave_a_functions_domain_and_round_alike():
    drawn = np.random.default_rng(0).normal(2, 3, (3000, 2)).tolist()
    for pair in (*itertools.product(REAL, REAL), *drawn):
        same(_reals, *pair)


@compiled
def _arrays(singles, octets, doubles, records):
    a, b = singles[0], singles[1]
    octets[0] += 200
    octets[1] = -octets[2]
    for at, record in enumerate(records):
        record.count += 2**31 - 1
        record["level"] = a * b + at
        record["ring"][at % 2] /= doubles[at]
    view = doubles[1:]
    view *= 0.1
    total = 0
    for octet in octets:
        total += octet << 8
    floats = a * b, a / b, a * 0.1, a + 1, math.exp(a), doubles.sum(), round(doubles[0])
    return floats, np.fmax(a, 0.3), np.maximum(a, b) * b, total, np.argsort(np.floor(doubles))


def test_narrow_types_records_sums_and_ties():
    rng = np.random.default_rng(0)
    for _ in range(30):
        singles, octets = rng.random(2, np.float32), rng.integers(256, size=5, dtype=np.uint8)
        same(_arrays, singles, octets, rng.normal(0, 9, 90), np.ones(3, RECORD))


@compiled
def _draws(stream, position, count):
    return normals(stream, position, count)


@pytest.mark.parametrize("count", [0, 1, 4, 251])
def test_the_shortcut_for_normal_draws(count):
    for stream, position in itertools.product([0, 2**64 - 1, 12345], [0, -3, 2**40]):
        same(_draws, np.uint64(stream), position, count)
        same(normals, np.uint64(stream), position, count)


def test_what_might_differ_is_refused_but_only_if_it_is_reached():
    def spread(values, wanted):
        return np.std(values) if wanted else 0.0

    assert interpreter.run(spread, [np.ones(3), False]) == 0.0
    with pytest.raises(Unsupported, match=r"np\.std"):
        interpreter.run(spread, [np.ones(3), True])


def test_a_traceback_shows_the_kernel_as_it_is_written():
    def last(values):
        return values[len(values)]

    with pytest.raises(IndexError) as caught:
        interpreter.run(last, [np.ones(3)])
    assert traceback.extract_tb(caught.tb)[-1].line == "return values[len(values)]"
