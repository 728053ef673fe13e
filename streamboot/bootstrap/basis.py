"""The features whose means a statistic is a function of.

Features are taken of the inputs minus a reference point, so that prices near 1e9 that vary by 1e-3
do not cancel. Moving the reference is a linear map of the features, which lets blocks of events
with different references be combined exactly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamboot.jit import Floats, Ints, compiled


class Basis(NamedTuple):
    """Features (1, x_1 … x_k, products of two inputs), or (1, exp x) if `exponential`.

    With two `sides`, the last input is 1 for a cohort's value and 0 for its baseline's. The
    features are then those of the other inputs, followed by the same times that last input.
    """

    inputs: int
    products: Ints
    exponential: bool
    size: int
    sides: int = 1


def polynomial(inputs: int, products: Sequence[tuple[int, int]] = ()) -> Basis:
    """The constant, each input, and the listed products of two inputs."""
    pairs = np.array(products, dtype=np.int64).reshape(-1, 2)
    return Basis(inputs, pairs, False, 1 + inputs + len(pairs))


def exponential() -> Basis:
    """The constant and exp x."""
    return polynomial(1)._replace(exponential=True)


def two_sided(basis: Basis) -> Basis:
    return basis._replace(inputs=basis.inputs + 1, size=2 * basis.size, sides=2)


@compiled
def features(basis: Basis, values: Floats, reference: Floats, out: Floats) -> None:
    """Write a row of features for each row of values."""
    inputs = basis.inputs + 1 - basis.sides
    for t in range(len(values)):
        out[t, 0] = 1.0
    for i in range(inputs):
        centre = reference[i]
        for t in range(len(values)):
            out[t, 1 + i] = values[t, i] - centre
    if basis.exponential:
        for t in range(len(values)):
            out[t, 1] = math.expm1(out[t, 1])
    for p in range(len(basis.products)):
        i, j = basis.products[p, 0], basis.products[p, 1]
        for t in range(len(values)):
            out[t, 1 + inputs + p] = out[t, 1 + i] * out[t, 1 + j]
    half = basis.size // basis.sides
    for j in range(half, basis.size):
        for t in range(len(values)):
            out[t, j] = out[t, j - half] * values[t, inputs]


@compiled
def shift_matrix(basis: Basis, old: Floats, new: Floats, shift: Floats) -> None:
    """Write the lower triangle of the T with features(x, new) = T · features(x, old)."""
    inputs = basis.inputs + 1 - basis.sides
    for i in range(basis.size):
        for j in range(i + 1):
            shift[i, j] = i == j
    for i in range(inputs):
        shift[1 + i, 0] = old[i] - new[i]
    if basis.exponential:
        shift[1, 1] = math.exp(old[0] - new[0])
        shift[1, 0] = math.expm1(old[0] - new[0])
    for p in range(len(basis.products)):
        i, j = basis.products[p, 0], basis.products[p, 1]
        row = 1 + inputs + p
        shift[row, 0] = shift[1 + i, 0] * shift[1 + j, 0]
        shift[row, 1 + i] += shift[1 + j, 0]
        shift[row, 1 + j] += shift[1 + i, 0]
    half = basis.size // basis.sides
    for i in range(half, basis.size):
        for j in range(half, i + 1):
            shift[i, j] = shift[i - half, j - half]
