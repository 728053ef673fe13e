"""The mathematics of comparisons, against direct sums and the textbook intervals."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

from streamboot import OnlineBootstrap, compare, rolling_intervals
from streamboot.bootstrap import mover
from streamboot.bootstrap.basis import exponential, polynomial, two_sided
from streamboot.bootstrap.moments import begin, extend, kernel_sums, moments_length, sums_of
from streamboot.bootstrap.sides import split
from streamboot.bootstrap.student import normal_quantiles


def moments_of(basis, values, weights):
    moments = np.empty(moments_length(basis))
    begin(moments, basis, np.full(basis.inputs, 0.3))
    extend(moments, basis, values, weights, np.arange(1.0, len(values) + 1), 0.4)
    return moments


@pytest.mark.parametrize("basis", [polynomial(1), polynomial(2, [(0, 1)]), exponential()])
def test_a_side_has_the_moments_of_the_series_with_no_weight_on_the_other(basis):
    random = np.random.default_rng(0)
    values, own = random.normal(size=(60, basis.inputs)), random.random(60) < 0.3
    both = moments_of(two_sided(basis), np.column_stack([values, own]), np.ones(60))
    for (found,), side in zip(split(both[None], basis), (own, ~own), strict=True):
        wanted, thirds_end = moments_of(basis, values, side * 1.0), -8 * (1 + 2 * basis.size)
        thirds_end -= kernel_sums(wanted, basis)[3].size
        assert (found[0], sums_of(found, basis)[0]) == (side.sum(), side.sum())
        assert found[1:thirds_end] == pytest.approx(wanted[1:thirds_end])
        assert kernel_sums(found, basis)[3] == pytest.approx(kernel_sums(wanted, basis)[3])


def bounded(estimate, lower, upper):
    return mover.Bounded(*np.array([[estimate], [lower], [upper]], float))


@pytest.mark.parametrize(("top", "base"), [(5, 4), (-5, 4), (0.5, 4), (5, -4), (-0.5, -4)])
def test_the_ratio_of_symmetric_intervals_is_fiellers(top, base):
    def excess(ratio):
        return abs(top - ratio * base) - np.hypot(1.0, 2.0 * ratio)

    _, lower, upper = mover.ratio(bounded(top, top - 1, top + 1), bounded(base, base - 2, base + 2))
    wanted = [optimize.brentq(excess, top / base, end) for end in (-100, 100)]
    assert [*lower, *upper] == pytest.approx(wanted)


@np.errstate(all="ignore")
def test_a_ratio_to_what_may_be_zero_has_no_bound_on_that_side():
    top = bounded(5, 4, 6)
    assert np.isnan(mover.ratio(top, bounded(1, -1, 3))[1:]).all()
    assert np.isnan(mover.ratio(top, bounded(1, 0, 3))[1:]).ravel().tolist() == [False, True]


def errors(cohort, baseline):
    """Each is errors and requests. They are spread evenly, and the cohort comes first."""
    places = [np.linspace(0, 1, n, endpoint=False) for _, n in (cohort, baseline)]
    failed = [np.diff(np.arange(n + 1) * k // n) for k, n in (cohort, baseline)]
    order = np.argsort(np.concatenate(places), kind="stable")
    names = np.repeat(["canary", "stable"], (cohort[1], baseline[1]))
    return np.concatenate(failed)[order], names[order], "proportion"


@pytest.mark.parametrize("measure", ["ratio", "difference"])
def test_no_errors_in_a_small_cohort_prove_nothing(measure):
    (found,) = compare(*errors((0, 150), (6, 2850)), baseline="stable", measure=measure)
    assert (found.status, found.verdict, found.cohort_estimate) == ("ok", "undecided", 0.0)
    exact = stats.binomtest(0, 150).proportion_ci().high
    assert found.upper > {"ratio": exact / (6 / 2850), "difference": exact - 6 / 2850}[measure]


def test_errors_against_a_flawless_baseline_fail_and_none_at_all_can_pass():
    (found,) = compare(*errors((40, 400), (0, 4000)), baseline="stable", margin=1)
    assert (found.estimate, found.upper, found.verdict) == (None, None, "fail")
    flawless = errors((0, 2000), (0, 20_000))
    (found,) = compare(*flawless, baseline="stable", measure="difference", margin=0.01)
    assert found.verdict == "pass"
    (found,) = compare(*flawless, baseline="stable")
    assert (found.status, found.reason, found.verdict) == ("degenerate", "undefined", "undecided")


def test_min_n_applies_to_each_side():
    values = np.random.default_rng(0).lognormal(size=1000)
    few, many = compare(values, np.where(np.arange(1000) % 50, "many", "few"))
    assert (few.cohort_n, few.baseline_n, many.cohort_n, many.baseline_n) == (20, 980, 980, 19)
    assert {(each.status, each.lower, each.verdict) for each in (few, many)} == {
        ("warming_up", None, "undecided")
    }


def test_on_independent_values_the_difference_is_welchs():
    random = np.random.default_rng(0)
    own = np.append(True, random.random(39_999) < 0.2)
    values = random.normal(10, np.where(own, 3, 1))
    (found,) = compare(values, own, baseline=False, measure="difference")
    welch = stats.ttest_ind(values[own], values[~own], equal_var=False).confidence_interval()
    assert found.estimate == pytest.approx(np.mean(welch), abs=0.05 * np.ptp(welch))
    assert found.width == pytest.approx(np.ptp(welch), rel=0.1)


def test_what_the_sides_share_cancels_and_what_they_do_not_widens():
    random, own = np.random.default_rng(0), np.arange(20_000) % 2 == 0
    noise = random.normal(size=20_000)
    first, second = signal.lfilter([0.3], [1, -0.98], random.normal(size=(2, 20_000)))
    alone, shared, apart = (
        compare(noise + load, own, baseline=False, measure="difference")[0].width
        for load in (0, first, np.where(own, first, second))
    )
    assert shared == pytest.approx(alone, rel=0.15)
    assert apart == pytest.approx(2 * 1.96 * np.sqrt(2 * 15**2 + 4) / 20_000**0.5, rel=0.3)


def test_a_cohort_that_drifts_away_is_unreliable_and_fails_by_a_stretch():
    random, own = np.random.default_rng(0), np.arange(4000) % 2 == 0
    values = 10 + random.normal(size=4000) + own * np.linspace(5, 25, 4000)
    (found,) = compare(values, own, baseline=False)
    assert (found.status, found.reason, found.verdict) == ("unreliable", "dependent", "fail")
    assert found.finding == "regressed"


@pytest.mark.parametrize(
    ("cohort", "baseline", "worse", "verdict"),
    [
        *((12, 10, "higher", "fail"), (10.5, 10, "higher", "pass"), (11, 10, "higher", None)),
        *((8, 10, "lower", "fail"), (12, 10, "lower", "pass"), (9, 10, "lower", None)),
        *((-12, -10, "lower", "fail"), (-12, -10, "higher", "pass"), (-8, -10, "higher", "fail")),
    ],
)
def test_the_verdict_sets_the_whole_interval_against_the_margin(cohort, baseline, worse, verdict):
    own, noise = np.arange(2000) % 2 == 0, np.random.default_rng(0).normal(size=2000)
    noise -= np.where(own, noise[own].mean(), noise[~own].mean())
    values = np.where(own, cohort, baseline) + noise
    for measure, margin in (("ratio", 0.1), ("difference", 1.0)):
        (found,) = compare(values, own, baseline=False, measure=measure, margin=margin, worse=worse)
        assert found.verdict == (verdict or "undecided")


def test_the_boundary_holds_for_a_random_walk_at_every_step():
    sizes, walks = np.arange(1.0, 20_001), np.random.default_rng(0).normal(size=(400, 20_000))
    scores = np.abs(walks.cumsum(axis=1)) / np.sqrt(sizes)
    crossed = (scores > normal_quantiles(0.8, sizes, sequential=True)).any(axis=1).mean()
    assert 0.08 < crossed < 0.2


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_sequential_bounds_seldom_miss_at_any_look_and_fixed_ones_often_do(statistic):
    def ever_misses(values, interval):
        table = rolling_intervals(values, "all", statistic, step=40, interval=interval)
        return ((table["lower"] > 0) | (table["upper"] < 0)).any()

    series = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(40, 2000)))
    fixed, always = (
        [ever_misses(x, kind) for x in series] for kind in ("calibrated", "sequential")
    )
    assert sum(always) <= 4 < 8 <= sum(fixed)


@pytest.mark.parametrize(("levers", "status"), [(1, "unreliable"), (5, "unreliable"), (50, "ok")])
def test_a_slope_that_a_few_points_carry_is_unreliable(levers, status):
    boot = OnlineBootstrap("slope")
    boot.update(np.random.default_rng(0).normal(size=1000), other=np.arange(1000) % 1000 < levers)
    assert boot.summary().status == status
