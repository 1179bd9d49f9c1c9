"""The skew-aware interval: its parts against closed forms, its level, and where it declines."""

import numpy as np
import pytest
from example_plans import AUC, END, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn
from smartnb.estimation.inference.skew import Support
from smartnb.estimation.trials import Estimator
from smartnb.estimation.working import WORKING
from smartnb.model import groups
from smartnb.model.analysis import Analysis
from smartnb.model.moments import Moments
from smartnb.replication.levels import nulls

PLAN = scenario()
DESIGN = PLAN.design
TRIAL = sn.simulate(PLAN, 100, rng=1)
NULLS = nulls()


@pytest.mark.parametrize(
    ("distribution", "scale"),
    [
        (stats.nbinom(0.7, 0.2), Support(True, True)),
        (stats.poisson(3), Support(True, True)),
        (stats.bernoulli(0.8), Support(True, True)),
        (stats.bernoulli(0.2), Support(True, True, 1)),
        (stats.gamma(1.5, scale=4), Support(False, True)),
        (stats.betabinom(28, 0.4, 2), Support(True, True, 28)),
        (stats.betabinom(28, 5, 0.7), Support(True, True, 28)),
        (stats.binom(7, 0.9), Support(True, True, 7)),
        (stats.beta(3, 0.8, scale=100), Support(False, True, 100)),
        (stats.norm(), Support()),
    ],
)
def test_the_implied_skewness_is_that_of_each_family(distribution, scale):
    mean, variance, skewness = distribution.stats("mvs")
    lean, _ = scale.shape(np.array(mean), np.array(variance), np.array(float(scale.whole)))
    assert 2 * lean * np.sqrt(variance) == pytest.approx(skewness)


@settings(max_examples=15)
@given(st.sampled_from(list(WORKING)), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_covariance_with_every_mean_is_that_of_the_whole_sandwich(working, exposed, x, seed):
    rng, regimens = np.random.default_rng(seed), groups.by_regimen(DESIGN)
    values = rng.gamma(3, size=(2, 60, 6 + 6 * exposed + 2 * x))
    moments = Moments.from_people(np.tile(range(6), (2, 10)), values, 6)
    how = Estimator(
        DESIGN,
        Analysis(working=working, marginal=True),
        covariates=(slice(2),) * x,
        exposed=exposed,
    )
    fit, rows = how.solve(moments, regimens), rng.normal(size=(2, 4, 6))
    whole = fit.estimate(np.concatenate([np.eye(24).reshape(24, 4, 6), rows]))[1]
    found = fit.sandwich.with_means(rows).reshape(24, 2, 2)
    np.testing.assert_allclose(found, whole[:24, 24:], atol=1e-10)


@pytest.mark.parametrize(
    "name",
    ["Zeros 60%", "Zeros 20% and 60%", "Dispersions differ", "23 days of 28"],
)
def test_each_tail_is_within_a_point_of_its_level(name):
    found = sn.power(NULLS[name].plan(), n=100, test="skew", alpha=0.025, trials=10_000, rng=1)
    assert ((found.table["power"] - 0.025).abs() < 0.01 + 2 * found.table["mc_se"]).all()


def test_it_loses_at_most_two_points_of_power_on_engage():
    options = {"n": 450, "trials": 4000, "rng": 1}
    wald, skew = (sn.power(sn.read_plan("engage"), test=t, **options) for t in ("wald", "skew"))
    assert (skew.table["power"] > wald.table["power"] - 0.02).all()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_p_value_is_the_level_at_which_the_interval_touches_the_null(alternative):
    fit = sn.fit(TRIAL, DESIGN, test="skew")
    margin = 0 if alternative == "two-sided" else 8
    aim = sn.Compare((1, 1), (-1, 1), alternative=alternative, margin=margin)
    found = fit.compare(aim, alpha=fit.compare(aim).p_value)
    assert min(abs(found.low + margin), abs(found.high - margin)) < 1e-6


def test_counting_down_from_the_ceiling_turns_the_interval_round():
    trial = sn.simulate(NULLS["23 days of 28"].plan(), 100, rng=1)
    up, down = (
        sn.fit(trial.assign(y=y), DESIGN, test="skew", ceiling=28).compare(AUC)
        for y in (trial["y"], 28 - trial["y"])
    )
    assert (up.low, up.high) == pytest.approx((-down.high, -down.low), rel=0.01)
    with pytest.warns(UserWarning, match="looks like a ceiling. If it is one, give ceiling=28"):
        sn.fit(trial, DESIGN, test="skew")


def test_a_rate_is_the_mean_over_a_common_exposure():
    plain = sn.fit(TRIAL, DESIGN, test="skew").compare(AUC)
    rate = sn.fit(TRIAL.assign(days=28), DESIGN, test="skew", exposure="days").compare(AUC)
    assert (28 * rate.low, 28 * rate.high) == pytest.approx((plain.low, plain.high))


def test_a_change_from_the_shared_baseline_is_the_end_of_study():
    fit = sn.fit(TRIAL, DESIGN, test="skew")
    change = fit.compare(sn.Compare((1, 1), (-1, 1), [-1, 0, 0, 0, 0, 1]))
    assert change.low == pytest.approx(fit.compare(END).low)


def test_results_say_whose_method_it_is_and_which_working_covariance_it_took():
    for result in (
        sn.fit(TRIAL, DESIGN, test="skew"),
        sn.power(PLAN, n=300, trials=20, test="skew", rng=1),
    ):
        words = " ".join(repr(result).split())
        assert "unstructured (the default for this test)" in words
        assert "own" in words
        assert "published" in words
    fit = sn.fit(TRIAL, DESIGN, test="skew", working="ar1")
    assert fit.working == "ar1"
    assert "unpublished" in repr(fit.compare(END))


@pytest.mark.parametrize(
    ("options", "aim", "message"),
    [
        ({"working": "ar1-by-regimen"}, END, "biases the estimate"),
        ({}, sn.AllEqual(), 'Use test="t" for that aim'),
        ({}, sn.Compare((1, 1), (-1, 1), [0, -1, 0, 0, 0, 1]), "a change between follow-up"),
    ],
)
def test_fit_and_power_refuse_alike(options, aim, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(TRIAL, DESIGN, test="skew", **options).compare(aim)
    with pytest.raises(sn.InputError, match=message):
        sn.power(PLAN, aim, n=100, test="skew", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 100}, "Choose one"),
        ({"covariates": "y0", "marginal": False}, "add marginal=True"),
        ({"ceiling": 5}, "Person .* run from 0 to 5"),
        ({"ceiling": 0}, "must be above 0"),
        ({"ceiling": 500, "exposure": "days"}, "ceiling of its own"),
        ({"test": "skewed"}, "Did you mean"),
    ],
)
def test_refusals_of_the_fit(options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(TRIAL.assign(days=28), DESIGN, **{"test": "skew", **options})


@pytest.mark.filterwarnings("ignore:Coverage is", "ignore:.*could not be fitted")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Normal", "can be below 0"),
        ("Lognormal", "as a lognormal's is"),
        ("Rare events", "loses power"),
        ("Responders far lower", "end far below"),
    ],
)
def test_fit_and_power_warn_where_it_is_not_known_to_help(name, message):
    plan = NULLS[name].plan()
    with pytest.warns(UserWarning, match=message):
        sn.fit(sn.simulate(plan, 100, rng=1), DESIGN, test="skew")
    with pytest.warns(UserWarning, match=message):
        sn.power(plan, n=100, trials=20, test="skew", rng=1)


def test_a_plan_gives_its_ceiling_only_if_its_outcomes_keep_to_it():
    assert Support(*NULLS["4 days of 28"].plan().support) == Support(True, True, 28)
    few = sn.Plan(DESIGN, sn.Poisson(means=3), 0.4, sn.AR1(tau=0.3), ceiling=28)
    assert Support(*few.support).ceiling == 28
    with pytest.warns(UserWarning, match="above the ceiling"):
        assert Support(*PLAN.replace(ceiling=28).support).ceiling is None


def test_each_mean_has_limits_by_the_fits_own_test():
    for test, far in (("wald", stats.norm.ppf(0.975)), ("t", stats.t.ppf(0.975, 96))):
        fit = sn.fit(TRIAL, DESIGN, test=test)
        expected = fit.means["estimate"] + far * fit.means["se"]
        np.testing.assert_allclose(fit.mean_limits[1].ravel(), expected)
    fit = sn.fit(TRIAL, DESIGN, test="skew")
    (low, high), means = fit.mean_limits, fit.means["estimate"].to_numpy().reshape(4, 6)
    assert (low > 0).all()
    assert (high - means > means - low).all()
