"""The bootstrap's autoregressive weights.

A chain's weight is V_t = 1 + U_t, where U_t = ρ_t U_{t−1} + √(1 − ρ_t²) ζ_t, the ζ_t are
independent standard normals and ρ_t = 1 − t^(−β).
"""

import math
from copy import deepcopy
from typing import Self

import numpy as np
from numpy.random import Generator

from streamboot.errors import SettingsError
from streamboot.jit import Floats, compiled
from streamboot.settings.paper import PAPER_BETA


@compiled
def persistence(t: float, beta: float) -> float:
    """ρ_t. In a window, t is the number of events in it, not the age of the series."""
    return float(1.0 - max(t, 1.0) ** -beta)


class ARWeights:
    """The paper's weights for many chains, to bootstrap an online algorithm of your own.

    Run one copy of the algorithm for each chain, and weight what event t does to it by that chain's
    V_t. Weights have mean 1 and variance 1, so some are negative. With `beta=0` they are
    independent, which is the iid multiplier bootstrap.

    >>> weights = ARWeights(replicates=250, seed=0)
    >>> next(weights).shape, weights.take(10).shape, weights.t
    ((250,), (10, 250), 11)
    """

    def __init__(
        self, replicates: int = 250, *, beta: float = PAPER_BETA, seed: int | Generator = 0
    ) -> None:
        if not isinstance(replicates, int | np.integer) or replicates < 1:
            raise SettingsError(f"replicates must be a whole number from 1 up, not {replicates!r}")
        if not 0.0 <= beta < 0.5:
            raise SettingsError(f"beta must be at least 0 and below 0.5, not {beta!r}")
        self.beta = float(beta)
        self.t = 0
        """How many events have been given their weights."""
        self._random = np.random.default_rng(seed)
        self._centred = np.zeros(replicates)

    def __repr__(self) -> str:
        return f"<ARWeights({len(self._centred)}, beta={self.beta:.4g}): t={self.t}>"

    def __copy__(self) -> Self:
        """With a generator of its own, so that it goes on as the original would."""
        return deepcopy(self)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Floats:
        """The next event's weight in each chain."""
        self.t += 1
        rho = persistence(float(self.t), self.beta)
        noise = self._random.standard_normal(len(self._centred))
        self._centred = rho * self._centred + math.sqrt(1.0 - rho**2) * noise
        return 1.0 + self._centred

    def take(self, count: int) -> Floats:
        """The weights of the next `count` events: one row an event, one column a chain."""
        weights = np.empty((count, len(self._centred)))
        for row in weights:
            row[:] = next(self)
        return weights
