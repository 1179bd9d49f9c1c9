"""What a plan adds to a fit: its range, its rule, its covariates, and enough imputations."""

import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, END, Z, scenario, uneven
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn
from smartnb.estimation.imputation.rubin import Pooled

RULES = [
    sn.AtMost(9),
    sn.Above(5),
    sn.Between(4, 14),
    sn.Falls(share=0.2),
    sn.Falls(points=1),
    sn.Rises(points=1),
    sn.Rises(share=0.1),
]


def walking(rule, looks=(2, 4, 8), family=sn.NegativeBinomial, **changes):
    design = sn.Design([0, 2, 4, 8, 12], decision_time=list(looks))
    means = {r: [10, 9, 9, 9, 9] for r in design.regimens} | {(1, 1): [10, 9, 8.5, 8, 7.5]}
    outcome = family(means=sn.ByRegimen(means), sds=5)
    return sn.Plan(design, outcome, rule, sn.AR1(tau=0.6), within="regimen", **changes)


@given(
    st.sampled_from(RULES),
    st.sampled_from([(2,), (2, 4, 8)]),
    st.sampled_from([sn.NegativeBinomial, sn.Normal]),
    st.sampled_from([sn.MCAR(0.4), sn.Dropout(0.5, odds_ratio=2)]),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore:Nobody was seen in")
def test_imputed_trials_obey_the_rule_exactly(rule, looks, family, missing, seed):
    plan = walking(rule, looks, family, missing=missing)
    trial = sn.simulate(plan, 200, rng=seed)
    trial.loc[(trial["id"] % 9 == 0) & (trial["occasion"] == 1), "y"] = np.nan
    done = sn.fit(trial, plan, imputations=5, rng=seed).imputed
    y, r = (done[name].to_numpy(dtype=float).reshape(-1, 5) for name in ("y", "r"))
    passes = [rule.responds(y, look - 1) for look in plan.design.tree[0].looks]
    np.testing.assert_array_equal(np.all(passes, axis=0), r[:, 0])
    np.testing.assert_array_equal(done["a2"] == 0, done["r"] == 1)
    assert family is sn.Normal or ((y >= 0) & (y % 1 == 0)).all()


@pytest.mark.parametrize("missing", [None, sn.Dropout(0.4, odds_ratio=2)])
def test_several_looks_are_fitted_without_bias(missing):
    plan = walking(sn.Falls(points=1), family=sn.Normal, missing=missing)
    fit = sn.fit(sn.simulate(plan, 30_000, rng=1), plan, imputations=5, rng=1)
    # Someone who left between two looks had yet to be judged, and was not passed over.
    assert fit.unrandomised.empty
    stated = np.array([[10, 9, 8.5, 8, 7.5], *[[10, 9, 9, 9, 9]] * 3]).ravel()
    np.testing.assert_array_less((fit.means["estimate"] - stated).abs(), Z * fit.means["se"])


@pytest.mark.parametrize("rule", RULES[::3])
@pytest.mark.parametrize("looks", [(2,), (2, 4, 8)])
def test_a_response_that_contradicts_the_rule_is_pointed_out(rule, looks):
    plan = walking(rule, looks)
    trial = sn.simulate(plan, 200, rng=1)
    changed = trial["id"].isin(trial.query("r == 0")["id"].unique()[:3])
    trial.loc[changed, ["r", "a2"]] = 1, 0
    first = trial.loc[changed, "id"].min()
    with pytest.warns(UserWarning, match=f"For 3 of 200 people, `r` contradicts.*person {first} "):
        fit = sn.fit(trial, plan)
    assert fit.compare(END) == sn.fit(trial, plan.design).compare(END)


@pytest.mark.parametrize(
    ("family", "value"),
    [("beta-binomial", 82), ("beta-binomial", -1), ("binary", 2), ("poisson", -9), ("gamma", -1)],
)
def test_an_outcome_beyond_the_plans_range_is_refused(family, value):
    plan = uneven(family, "non-responders")
    trial = sn.simulate(plan, 100, rng=1)
    trial.loc[(trial["id"] == 7) & (trial["occasion"] == 4), "y"] = value
    with pytest.raises(sn.InputError, match=f"Person 7 has the outcome {value} at time 4"):
        sn.fit(trial, plan)


@pytest.mark.parametrize(
    ("value", "words"), [(82, "above the plan's `ceiling`"), (2.5, "not whole")]
)
def test_an_outcome_that_the_plan_would_not_give_is_pointed_out(value, words):
    plan = uneven("poisson", "non-responders").replace(ceiling=28)
    trial = sn.simulate(plan, 100, rng=1).astype({"y": float})
    trial.loc[(trial["id"] == 7) & (trial["occasion"] == 4), "y"] = value
    with pytest.warns(UserWarning, match=f"{words}.*person 7"):
        sn.fit(trial, plan)


@pytest.mark.parametrize(
    ("covariate", "named", "expected"),
    [
        (None, "age", ["age"]),
        (sn.Covariate(baseline=True), "age", ["age", "y0"]),
        (sn.Covariate(baseline=True), ["age", "baseline"], ["age", "y0"]),
        (sn.Covariate(baseline=True), ["age", "at_entry"], ["age", "y0"]),
        (sn.Covariate(0.3, baseline=True), "age", ["age", "y0", "covariate"]),
    ],
)
def test_named_covariates_add_to_the_plans_own_and_the_fit_is_marginal(covariate, named, expected):
    plan = scenario(covariate=covariate)
    trial = sn.simulate(plan, 200, rng=1)
    trial = trial.assign(age=trial["id"] % 11, at_entry=trial.groupby("id")["y"].transform("first"))
    found = sn.fit(trial, plan, covariates=named).compare(AUC)
    same = sn.fit(trial, plan.design, covariates=expected, marginal=True).compare(AUC)
    assert (found.estimate, found.se) == pytest.approx((same.estimate, same.se))


def test_a_real_trial_is_imputed_enough_and_a_simulated_one_ten_times():
    plan = scenario(missing=sn.Dropout(0.3))
    trial = sn.simulate(plan, 150, rng=1)
    fit = sn.fit(trial, plan, rng=1)
    assert fit.imputations == 500
    assert fit.compare(END).mc_se < 0.03 * fit.compare(END).se
    assert "Monte Carlo standard error" in " ".join(repr(fit.compare(END)).split())
    assert sn.fit(trial, plan.replace(imputations=7)).imputations == 7
    assert sn.fit(trial, plan, bootstrap=40, rng=1).imputations == 10


@pytest.mark.parametrize(("aim", "test"), [(END, "wald"), (END, "skew"), (sn.AllEqual(), "t")])
def test_the_monte_carlo_error_is_how_much_results_vary_over_seeds(aim, test):
    plan, seeds = uneven("poisson", "non-responders").replace(missing=sn.Dropout(0.4)), 60
    trial = sn.simulate(plan, 150, rng=1)
    fits = (sn.fit(trial, plan, imputations=40, test=test, rng=seed) for seed in range(seeds))
    rows = pd.concat(fit.compare(aim).table for fit in fits)
    for value, error in (("estimate", "mc_se"), ("p_value", "p_mc_se")):
        stated = np.sqrt((rows[error] ** 2).mean())
        assert stated / rows[value].std() == pytest.approx(1, abs=Z / np.sqrt(2 * seeds))


@pytest.mark.parametrize(("k", "m"), [(3, 10), (3, 2), (2, 3), (2, 4)])
def test_the_joint_test_has_the_degrees_of_freedom_of_li_and_others(k, m):
    estimates, within = np.random.default_rng(1).normal(size=(k, m)), np.diag(np.arange(2, 2 + k))
    r = (1 + 1 / m) * np.trace(np.cov(estimates) @ np.linalg.inv(within)) / k
    t = k * (m - 1)
    large, small = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2, t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
    pooled = Pooled.of(estimates, np.dstack([within] * m), m)
    assert pooled.freedom.item() == pytest.approx(large if t > 4 else small)
