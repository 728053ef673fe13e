"""The engine counts a histogram's rounds, and its user counts observations."""

import numpy as np

from streamboot.bootstrap.counts import share_bounds
from streamboot.bootstrap.intervals import OK, UNRELIABLE, WARMING_UP, Recipe
from streamboot.jit import Floats, Structs
from streamboot.series.engine import Engine


def count_observations(engine: Engine, totals: Floats, found: Structs) -> None:
    """Make the counts those of observations, of which each round has its number as an input."""
    basis, column = engine.basis, 0 if engine.statistic.counts else 1
    sums = totals[:, 1 + basis.inputs :].reshape(-1, basis.sides, basis.size // basis.sides)
    parts, rounds = {"n": sums[:, 0]}, np.maximum(found["n"], 1)
    if basis.sides > 1:
        parts = {"cohort_n": sums[:, 1], "baseline_n": sums[:, 0] - sums[:, 1]}
    for name, own in parts.items():
        offsets = own[:, 1 + column] / np.where(own[:, 0] > 0.0, own[:, 0], np.inf)
        found[name] = np.rint(found[name] * (totals[:, 1 + column] + offsets))
    found["n"] = sum(found[name] for name in parts)
    for name in ("size", "effective_n"):
        found[name] *= np.maximum(found["n"], 1) / rounds


def bound_shares(recipe: Recipe, found: Structs) -> None:
    """A proportion's trials are its observations. Rounds may agree by chance, or all be 0."""
    for row, z in zip(found, recipe.reaches(found["size"]).tolist(), strict=True):
        if row["status"] in (OK, UNRELIABLE):
            share, unanimous = row["estimate"], row["estimate"] in (0.0, 1.0)
            trials = row["n"] * (row["effective_n"] / row["size"] if unanimous else 1.0)
            lower, upper = share_bounds(share, trials, z)
            if unanimous:
                row["own_width"], row["std_error"] = upper - lower, 1.0 / trials
            else:
                lower, upper = min(lower, row["lower"]), max(upper, row["upper"])
            row["lower"], row["upper"] = lower, upper


def hold_back(found: Structs, min_n: int) -> None:
    """Take away the intervals of too few observations."""
    few = found["n"] < min_n
    found["status"][few] = WARMING_UP
    for name in ("lower", "upper", "std_error", "effective_n", "own_width"):
        found[name][few] = np.nan
