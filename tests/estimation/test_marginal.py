"""The marginal fit, against statsmodels and by simulation; and adjusting for the baseline."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from example_plans import AUC, END, WORKINGS, Z, assert_mean, assert_rate, scenario, uneven, wide
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import smartnb as sn
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model import groups
from smartnb.model.analysis import Analysis
from smartnb.simulation.paths import Paths
from smartnb.simulation.trial import recorded

PLAN = scenario()
OUTCOMES = {
    "counts": sn.NegativeBinomial(
        means={"ABC": [4, 4, 5, 6], "DEF": [4, 4, 4, 4]}, dispersions=0.6
    ),
    "binary": sn.Binary(means={"ABC": [0.3, 0.35, 0.4, 0.45], "DEF": [0.3] * 4}),
    "normal": sn.Normal(means={"ABC": [0, 0.2, 0.4, 0.5], "DEF": [0] * 4}, sds=1),
}


def lasting(outcome, **changes):
    """A plan in which the baseline predicts every later outcome."""
    design, rates = sn.Design(range(4), 2), sn.Rates(0.4, 0.5)
    return sn.Plan(design, OUTCOMES[outcome], rates, sn.Exchangeable(rho=0.7), **changes)


def with_age(plan, n=300, seed=1):
    trial, rng = sn.simulate(plan, n, rng=seed), np.random.default_rng([seed, 1])
    age = trial.query("occasion == 1")["y"].to_numpy() + rng.normal(40, 4, n)
    return trial.assign(age=age[trial["id"] - 1], site=trial["id"].mod(3).astype("category"))


@pytest.mark.parametrize("rerandomized", ["non-responders", "everyone"])
def test_independence_is_a_weighted_regression_at_each_occasion(rerandomized):
    plan = uneven("negative-binomial", rerandomized)
    trial, design = with_age(plan, 2000), plan.design
    options = {"covariates": ["age", "site"], "marginal": True, "working": "independence"}
    fit, (people, y) = sn.fit(trial, design, **options), wide(trial)
    x = pd.get_dummies(trial.groupby("id")[["age", "site"]].first(), drop_first=True)
    x = x.to_numpy(float) - x.to_numpy(float).mean(axis=0)
    regimens = groups.by_regimen(design)
    weights = np.array(regimens.weights)[:, design.locate(*people.to_numpy().T)]
    group, person = np.nonzero(weights)
    for j in range(1, design.occasions):
        term = np.unique(regimens.parameters(design.occasions)[:, j], return_inverse=True)[1]
        columns = np.hstack([np.eye(term.max() + 1)[term[group]], x[person]])
        model = sm.WLS(y[person, j], columns, weights[group, person]).fit()
        found = fit.means.query("occasion == @j + 1")
        np.testing.assert_allclose(found["estimate"], model.params[term], rtol=1e-8)
        np.testing.assert_allclose(fit.slopes[j + 1], model.params[-3:], rtol=1e-7)
        # Each person moves a mean through their residuals, and through the covariates' mean.
        residual = y[person, j] - columns @ model.params
        scores = columns[:, :-3] * (weights[group, person] * residual)[:, None]
        scores /= weights[group, person] @ columns[:, :-3]
        own = pd.DataFrame(scores).groupby(person).sum().to_numpy()
        n = weights.sum() ** 2 / (weights.sum(axis=0) ** 2).sum()
        influence = own * n / (n - 3) + (x @ model.params[-3:] / len(x))[:, None]
        np.testing.assert_allclose(found["se"], np.linalg.norm(influence, axis=0)[term], rtol=1e-7)


def simulated(plan, n, trials, working, imputations=1, noise=1, seed=1):
    """Errors and variances, (2, fits, quantities, trials), without covariates and with them.

    The covariates are the baseline outcome and some of pure noise, of which the first is missing
    for one person in five if outcomes are. The quantities are two aims and one regimen's last mean.
    """
    rng, design = np.random.default_rng([seed, 1]), plan.design
    plain = recorded(plan, *Paths(plan).people(n, trials, rng), rng)
    x = np.concatenate([plain.y[..., :1], rng.normal(size=(trials, n, noise))], axis=2)
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    if plan.missing:
        x[rng.random((trials, n)) < 0.2, 1] = np.nan
    estimator = Estimator(
        design, Analysis(working=working, imputations=imputations if imputations > 1 else None)
    )
    terms = tuple(slice(k, k + 1) for k in range(1 + noise))
    marginal = replace(
        estimator,
        analysis=replace(estimator.analysis, marginal=True),
        covariates=terms,
        baseline_apart=True,
    )
    last = np.maximum(END.coefficients(design), 0)
    asked = np.concatenate([END.coefficients(design), AUC.coefficients(design), last])
    truth = [plan.effect(END), plan.effect(AUC), np.asarray(plan.regimen_means)[0, -1]]
    found = []
    for records, how in ((plain, estimator), (replace(plain, x=x), marginal)):
        pooled = FittedTrials.of(records, how, seed).contrasts(groups.by_regimen(design), asked)
        found.append([pooled.estimate - np.c_[truth], np.einsum("kkb->kb", pooled.covariance)])
    return np.swapaxes(found, 0, 1)


@pytest.mark.parametrize("missing", [None, sn.Dropout(0.2)])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_it_is_unbiased_covers_and_gains_precision(outcome, missing):
    # A binary baseline gains least. With 400 trials its gain is over five Monte Carlo errors.
    few = 400 if outcome == "binary" else 150
    trials, imputations = (few, 5) if missing else (1000, 1)
    plan = lasting(outcome, missing=missing)
    (plain, error), (_, variance) = simulated(plan, 400, trials, "independence", imputations)
    assert_mean(error.T, 0)
    assert_rate((error**2 < special.chdtri(1, 0.05) * variance).mean(axis=1), 0.95, trials)
    gain = plain[1] ** 2 - error[1] ** 2
    assert gain.mean() > 2 * gain.std() / np.sqrt(trials)


def test_many_covariates_do_not_shorten_the_intervals():
    trials = 2000
    (_, error), (_, variance) = simulated(lasting("normal"), 150, trials, "independence", noise=25)
    assert_rate((error**2 < special.chdtri(1, 0.05) * variance).mean(axis=1), 0.95, trials)


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_baseline_outcome_as_a_covariate(outcome, working):
    plan = lasting(outcome)
    trial = sn.simulate(plan, 10_000, rng=1)
    fit = sn.fit(trial, plan.design, covariates="y0", working=working)
    found, baseline = fit.compare(END), trial.query("occasion == 1")["y"]
    assert abs(found.estimate - plan.effect(END)) < Z * found.se
    assert found.se < sn.fit(trial, plan.design, working="independence").compare(END).se
    expected = baseline.mean(), baseline.std(ddof=0) / 100
    assert tuple(fit.means.loc[0, ["estimate", "se"]]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "made",
    [
        lambda y: y,
        np.log1p,
        lambda y: y > 0,
        lambda y: pd.cut(y, [-1, 0, 3, np.inf]),
        lambda y: y.mask(y.index % 25 == 0, y.mean()),
    ],
)
def test_at_average_covariates_the_baseline_outcome_does_not_predict_itself(made):
    plan = lasting("counts")
    trial = sn.simulate(plan, 400, rng=1)
    baseline = trial.query("occasion == 1").set_index("id")["y"].astype(float)
    trial = trial.join(made(baseline).rename("x"), on="id")
    options = {"covariates": "x", "working": "independence"}
    usual, marginal, fit = (
        sn.fit(trial, plan.design, marginal=choice, **options) for choice in (None, True, False)
    )
    assert usual.compare(END) == marginal.compare(END) != fit.compare(END)
    assert "give marginal=False" in " ".join(repr(usual).split())
    for table in ("slopes", "coefficients", "covariance"):
        pd.testing.assert_frame_equal(getattr(usual, table), getattr(marginal, table))
    later = trial.query("occasion > 1").assign(occasion=lambda t: t["occasion"] - 1)
    without = sn.fit(later, sn.Design(range(1, 4), 1, alike_until=0), **options)
    np.testing.assert_allclose(fit.slopes, without.slopes, rtol=1e-7)
    assert fit.compare(END).estimate == pytest.approx(without.compare(END).estimate)
    assert "adjust the later occasions only" in " ".join(repr(fit).split())


def test_with_clusters_and_gaps_the_baseline_is_adjusted_for_in_the_marginal_fit():
    plan = lasting("counts").replace(cluster_size=5, icc=0.05, missing=sn.MCAR(0.1))
    trial = sn.simulate(plan, 60, rng=1)
    with pytest.warns(UserWarning, match="Nothing is imputed"):
        fit = sn.fit(trial, plan.design, covariates="y0", cluster="cluster")
    assert fit.estimand == "marginal means"
    assert np.exp(fit.coefficients["estimate"].iloc[0]) == pytest.approx(fit.means["estimate"][0])


def test_a_later_outcome_is_no_covariate():
    trial = sn.simulate(PLAN, 100, rng=1)
    trial["x"] = trial.query("occasion == 2")["y"].to_numpy()[trial["id"] - 1]
    with pytest.raises(sn.InputError, match="`x` is the outcome at occasion 2"):
        sn.fit(trial, PLAN.design, covariates="x", marginal=True)


@given(st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from(WORKINGS))
def test_units_change_nothing(power, shift, working):
    trial, options = with_age(PLAN, 120), {"covariates": ["age", "y0"], "working": working}
    moved = trial.assign(age=(trial["age"] + shift) * 10**power, y=trial["y"] * 10**-power)
    first, second = (sn.fit(t, PLAN.design, marginal=True, **options) for t in (trial, moved))
    for name in ("estimate", "se"):
        np.testing.assert_allclose(first.means[name], second.means[name] * 10**power, rtol=1e-6)


def test_each_result_says_what_it_estimates():
    trial, margin = with_age(PLAN), sn.Compare((1, 1), (-1, 1), alternative="less", margin=1)
    fit = sn.fit(trial, PLAN.design, covariates="age")
    for table in (fit.means, fit.contrasts, fit.compare(END).table, fit.compare([END, AUC]).table):
        assert set(table["estimand"]) == {"at average covariates"}
    for result in (fit, fit.compare(END), fit.compare([END, AUC])):
        assert "means at average covariates" in " ".join(repr(result).split())
    with pytest.warns(UserWarning, match="`margin`.*marginal=True"):
        fit.compare(margin)
    sn.fit(trial, PLAN.design, covariates="age", link="identity").compare(margin)
    marginal = sn.fit(trial, PLAN.design, covariates="age", marginal=True)
    assert "marginal means" in repr(marginal.compare(margin))
    assert len(marginal.coefficients) == len(fit.coefficients) - 1
    plain = sn.fit(trial, PLAN.design).compare(AUC)
    assert sn.fit(trial, PLAN.design, marginal=True).compare(AUC) == plain


@pytest.mark.parametrize("marginal", [True, False])
def test_missing_covariates_are_imputed_from_what_goes_with_them(marginal):
    plan, n = lasting("normal"), 1500
    whole = sn.simulate(plan, n, rng=1)
    level = whole.groupby("id")["y"].transform("mean")
    whole["score"] = (
        level + np.random.default_rng([1, 1]).normal(0, 0.5, n)[whole["id"] - 1]
    ).round(1)
    whole["band"] = pd.qcut(whole["score"], 3, ["low", "middle", "high"])
    lost = {"score": whole["id"] % 4 == 0, "band": whole["id"] % 5 == 0}
    trial = whole.assign(**{name: whole[name].mask(rows) for name, rows in lost.items()})
    options = {"covariates": ["score", "band"], "marginal": marginal}
    with pytest.raises(sn.InputError, match=r"`score` is missing for 375 of 1,500.*imputations=20"):
        sn.fit(trial, plan.design, **options)
    fit = sn.fit(trial, plan.design, imputations=4, rng=1, **options)
    done = [one.reset_index(drop=True) for _, one in fit.imputed.groupby("imputation")]
    for name, rows in lost.items():
        assert list(done[0][name][~rows]) == list(whole[name][~rows])
    # A proper draw correlates with the true value by the share of variance that can be predicted.
    rows = lost["score"] & ~lost["band"]
    predictors = pd.get_dummies(whole[["band", "a1"]].assign(level=level), dtype=float)
    share = sm.OLS(whole["score"], predictors).fit().rsquared
    error = Z * (1 - share**2) / np.sqrt(rows.sum() / 4)
    assert done[0]["score"][rows].corr(whole["score"]) == pytest.approx(share, abs=error)
    # The band follows from the score, where that is known.
    assert (done[0]["band"] == whole["band"])[lost["band"] & ~lost["score"]].mean() > 0.8
    each = [sn.fit(one, plan.design, **options).compare(END).estimate for one in done]
    assert fit.compare(END).estimate == pytest.approx(np.mean(each))


def test_a_missing_baseline_that_is_also_a_covariate():
    plan = lasting("normal")
    whole = sn.simulate(plan, 3000, rng=1)
    lost = (whole["occasion"] == 1) & (whole["id"] % 3 == 0)
    trial = whole.assign(y=whole["y"].mask(lost))
    fit = sn.fit(trial, plan.design, covariates="y0", marginal=True, imputations=2, rng=1)
    done = fit.imputed.query("imputation == 1")
    assert done["y0"][lost].corr(done["y"][lost]) > 0.99
    last = whole["y"].shift(-3)[lost]
    error = Z * np.sqrt(2 / lost.sum()) * (1 - 0.7**2)
    assert done["y0"][lost].corr(last) == pytest.approx(whole["y"][lost].corr(last), abs=error)
