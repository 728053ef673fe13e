"""A bandit that explores by bootstrap draws, when each arm's rewards are autocorrelated.

Each round it draws one replicate of every arm's mean reward, and plays the arm with the largest.
Under iid weights a streak of bad luck looks like firm evidence, so the best arm can be dropped for
good. AR weights explore more: that costs a little in a typical game, and loses fewer games badly.
Run it with `python examples/bandit.py`.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from streamboot import ARWeights

MEANS = np.array([0.0, 0.5, 1.0])
PERSISTENCE = 0.8
CHAINS = 100
PULLS = 10  # in a round


def play(games: int, rounds: int, weights: ARWeights, random: Generator) -> np.ndarray:
    """Play many games at once. Returns how many rounds each one gave to each arm."""
    arms, game = len(MEANS), np.arange(games)
    # An arm's rewards and weights both follow its own pulls. The games share the weights.
    table = weights.take(rounds * PULLS).reshape(rounds, PULLS, arms, CHAINS)
    luck = random.standard_normal((games, arms))
    sums, totals = np.zeros((2, games, arms, CHAINS))
    played = np.zeros((games, arms), int)
    for turn in range(rounds):
        if turn < arms:
            arm = np.full(games, turn)
        else:
            chain = random.integers(CHAINS, size=games)
            arm = (sums[game, :, chain] / totals[game, :, chain]).argmax(axis=1)
        noise = np.sqrt(1 - PERSISTENCE**2) * random.standard_normal((games, PULLS))
        streak, _ = lfilter([1], [1, -PERSISTENCE], noise, zi=PERSISTENCE * luck[game, arm, None])
        luck[game, arm], rewards = streak[:, -1], MEANS[arm, None] + streak
        multipliers = table[played[game, arm], :, arm]
        sums[game, arm] += np.einsum("gp,gpc->gc", rewards, multipliers)
        totals[game, arm] += multipliers.sum(axis=1)
        played[game, arm] += 1
    return played


def main(games: int = 500, rounds: int = 1000, seed: int = 0) -> dict[str, np.ndarray]:
    random, regrets = np.random.default_rng(seed), {}
    for name, options in {"AR": {}, "iid": {"beta": 0.0}}.items():
        weights = ARWeights(len(MEANS) * CHAINS, seed=random, **options)
        played = play(games, rounds, weights, random)
        regrets[name] = regret = PULLS * played @ (MEANS.max() - MEANS)
        print(
            f"{name:>3} weights: regret after {rounds * PULLS} pulls has mean {regret.mean():.0f} "
            f"± {regret.std() / np.sqrt(games):.0f} and median {np.median(regret):.0f}; "
            f"a worse arm was the favourite in {np.mean(played.argmax(1) != MEANS.argmax()):.1%} "
            f"of {games} games"
        )
    return regrets


if __name__ == "__main__":
    main()
