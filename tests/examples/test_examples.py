"""The paper's applications: AR weights must do what iid weights cannot."""

import numpy as np

from examples import bandit, sgd


def test_sgd_intervals_cover_with_ar_weights_only():
    covered = sgd.main()
    assert (np.abs(covered["AR"] - sgd.LEVEL) < 0.065).all()  # three Monte Carlo errors
    assert (covered["iid"] < 0.8).all()


def test_the_bandit_has_less_mean_regret_with_ar_weights():
    regrets = bandit.main()
    ar, iid = regrets["AR"], regrets["iid"]
    assert iid.mean() - ar.mean() > 2 * np.sqrt((ar.var() + iid.var()) / len(ar))
    assert ar.mean() < 500  # playing at random loses 5,000
