"""Averaged SGD on dependent data, with intervals for its coefficients and for a prediction.

Each chain runs its own copy of SGD, with every gradient multiplied by the chain's weight. The
copies then scatter around the real one as the real one does around the truth, provided that the
weights are as dependent as the data. Run it with `python examples/sgd.py`.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from streamboot import ARWeights

COEFFICIENTS = np.array([1.0, -2.0, 0.5])
NEW_POINT = np.array([1.0, 1.0, -1.0])
TARGETS = ("intercept", "slope 1", "slope 2", "prediction")
LEVEL = 0.9
CHAINS = 100


def simulate(runs: int, steps: int, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Regressions whose inputs and errors are AR(1), as arrays of (step, run, ...)."""
    series = lfilter([0.8], [1.0, -0.6], random.standard_normal((steps, runs, 3)), axis=0)
    inputs = np.dstack([np.ones((steps, runs)), series[:, :, :2]])
    return inputs, inputs @ COEFFICIENTS + series[:, :, 2]


def averaged_sgd(inputs: np.ndarray, outputs: np.ndarray, weights: ARWeights) -> np.ndarray:
    """Least squares on all runs at once, as (run, coefficient, copy). Copy 0 is the real one."""
    steps, runs, dimension = inputs.shape
    current = np.zeros((runs, dimension, 1 + CHAINS))
    total = np.zeros_like(current)
    multipliers, burn_in = np.ones((runs, 1, 1 + CHAINS)), steps // 10
    for t, (x, y) in enumerate(zip(inputs[:, :, None], outputs[:, :, None, None], strict=True)):
        multipliers[:, 0, 1:] = next(weights).reshape(runs, CHAINS)
        # Weights stay negative for many steps on end, so a large rate would let copies run away.
        rate = 0.5 * (t + 100) ** -0.6
        current -= x.mT * (rate * multipliers * (x @ current - y))
        if t >= burn_in:
            total += current
    return np.asarray(total / (steps - burn_in))


def coverage(weights: ARWeights, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The share of runs whose percentile interval holds each target."""
    targets = np.vstack([np.eye(len(COEFFICIENTS)), NEW_POINT])
    copies, truth = targets @ averaged_sgd(inputs, outputs, weights), targets @ COEFFICIENTS
    lower, upper = np.quantile(copies[:, :, 1:], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=2)
    print("  first run:")
    for row in zip(TARGETS, copies[0, :, 0], lower[0], upper[0], truth, strict=True):
        print("    {:<10} {:6.3f} in [{:6.3f}, {:6.3f}], truth {:4.1f}".format(*row))
    return np.asarray(((lower <= truth) & (truth <= upper)).mean(axis=0))


def main(runs: int = 200, steps: int = 4000, seed: int = 0) -> dict[str, np.ndarray]:
    random = np.random.default_rng(seed)
    inputs, outputs = simulate(runs, steps, random)
    covered = {}
    for name, options in {"AR": {}, "iid": {"beta": 0.0}}.items():
        print(f"{name} weights")
        covered[name] = coverage(ARWeights(runs * CHAINS, seed=random, **options), inputs, outputs)
        shares = ", ".join(f"{t} {c:.0%}" for t, c in zip(TARGETS, covered[name], strict=True))
        print(f"  coverage of {LEVEL:.0%} intervals in {runs} runs: {shares}")
    return covered


if __name__ == "__main__":
    main()
