import copy

import numpy as np
import pytest
from scipy import stats

from streamboot.bootstrap.weights import ARWeights
from streamboot.errors import SettingsError
from tests.support import oracles

CHAINS = 40_000


@pytest.mark.parametrize("beta", [0.0, 0.2, oracles.BETA])
def test_weights_have_mean_one_and_the_papers_covariance(beta):
    weights = ARWeights(CHAINS, beta=beta).take(25)
    expected = oracles.correlations(oracles.persistences(np.arange(1, 26), beta))
    assert np.abs(weights.mean(axis=1) - 1).max() < 4 / np.sqrt(CHAINS)
    assert np.abs(np.cov(weights) - expected).max() < 6 / np.sqrt(CHAINS)
    assert stats.kstest(weights[-1] - 1, "norm").pvalue > 0.001


def test_a_seed_fixes_the_sequence_however_it_is_taken():
    whole, pieces = ARWeights(5, seed=3).take(6), ARWeights(5, seed=3)
    first = next(pieces)
    kept, first[:] = first.copy(), 0  # the caller owns what it is given
    assert np.array_equal(np.vstack([kept, pieces.take(0), pieces.take(5)]), whole)
    assert pieces.t == 6
    assert not np.array_equal(ARWeights(5, seed=4).take(6), whole)


@pytest.mark.parametrize(
    "given", [{"replicates": 0}, {"replicates": "exact"}, {"beta": 0.5}, {"beta": np.nan}]
)
def test_a_bad_argument_is_named(given):
    with pytest.raises(SettingsError, match=next(iter(given))):
        ARWeights(**given)


def test_a_copy_goes_on_as_the_original_would():
    weights = ARWeights(3, beta=0.25)
    next(weights)
    twin = copy.copy(weights)
    assert repr(twin) == "<ARWeights(3, beta=0.25): t=1>"
    assert (twin.take(4) == weights.take(4)).all()
