"""Rates, where outcomes were counted over different lengths of time."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from example_plans import AUC, END, WORKINGS, Z

import smartnb as sn
from smartnb.model import groups

DESIGN = sn.Design(range(4), 2, p_first=0.6, p_second=0.4)
PLAN = sn.Plan(
    DESIGN,
    sn.Poisson(means={"ABC": [6, 7, 8, 9], "DEF": [6] * 4}),
    sn.Rates(0.4, 0.5),
    sn.Exchangeable(rho=0.6),
)


def thinned(n, seed=1):
    """Counts of 28 days, of which some are seen: fewer in the first arm than in the other."""
    rng, trial = np.random.default_rng([seed, 1]), sn.simulate(PLAN, n, rng=seed)
    age = (trial.query("occasion == 1")["y"].to_numpy() + rng.normal(40, 2, n))[trial["id"] - 1]
    days = rng.integers(7, np.where((trial["a1"] == 1) & (trial["occasion"] > 1), 15, 29))
    return trial.assign(y=rng.binomial(trial["y"], days / 28), days=days, age=age)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_independence_is_the_gee_with_an_offset(covariates):
    trial, regimens = thinned(200), groups.by_regimen(DESIGN)
    fit = sn.fit(trial, DESIGN, exposure="days", covariates=covariates, working="independence")
    number = regimens.parameters(4)
    weights = np.array(regimens.weights)[:, DESIGN.locate(trial["a1"], trial["r"], trial["a2"])]
    group, row = np.nonzero(weights)
    data, x = trial.iloc[row], (trial[covariates] - trial[covariates].mean()).to_numpy()
    columns = np.hstack([np.eye(number.max() + 1)[number[group, data["occasion"] - 1]], x[row]])
    y, ids, days = (data[name].to_numpy() for name in ("y", "id", "days"))
    options = {"weights": weights[group, row], "family": sm.families.Poisson()}
    gee = sm.GEE(y, columns, groups=ids, offset=np.log(days), **options).fit(ctol=1e-10)
    rates = np.exp(gee.params)
    expected = np.c_[rates, rates * gee.bse][number.ravel()]
    np.testing.assert_allclose(fit.means[["estimate", "se"]], expected, rtol=1e-7)
    gradient = np.bincount(number.flat, AUC.coefficients(DESIGN).flat, len(rates)) * rates
    expected = gradient.sum(), np.sqrt(gradient @ gee.cov_params() @ gradient)
    assert (fit.compare(AUC).estimate, fit.compare(AUC).se) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize(
    "options", [{}, {"covariates": "age"}, {"covariates": ["age", "y0"], "marginal": True}]
)
def test_one_exposure_for_all_only_changes_the_unit(working, options):
    trial = thinned(150).assign(days=28)
    rates = sn.fit(trial, DESIGN, working=working, exposure="days", **options)
    means = sn.fit(trial, DESIGN, working=working, **options).means
    for name in ("estimate", "se"):
        np.testing.assert_allclose(28 * rates.means[name], means[name], rtol=1e-7)
    assert "rates per unit of days" in " ".join(repr(rates.compare(END)).split())


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize("options", [{}, {"covariates": "age", "marginal": True}])
@pytest.mark.parametrize("imputations", [None, 3])
def test_it_recovers_the_rates(working, options, imputations):
    trial = thinned(3000)
    if imputations:
        lost = (np.random.default_rng([1, 1]).random(len(trial)) < 0.2) & (trial["occasion"] > 1)
        trial = trial.assign(y=trial["y"].mask(lost), days=trial["days"].mask(lost, 0))
    options = {"working": working, "imputations": imputations, "rng": 1, **options}
    fit = sn.fit(trial, DESIGN, exposure="days", **options)
    truth = np.asarray(PLAN.regimen_means).ravel() / 28
    np.testing.assert_array_less((fit.means["estimate"] - truth).abs(), Z * fit.means["se"])
    pairs = ["occasion", "y", "days"]
    seen = pd.MultiIndex.from_frame(trial[pairs].dropna().astype(float))
    assert pd.MultiIndex.from_frame(fit.imputed[pairs].astype(float)).isin(seen).all()


@pytest.mark.parametrize("options", [{}, {"covariates": "age", "marginal": True}])
def test_the_bootstrap_agrees_with_the_sandwich(options):
    trial, count = thinned(600), 1000
    sandwich = sn.fit(trial, DESIGN, exposure="days", **options).means["se"]
    boot = sn.fit(trial, DESIGN, exposure="days", bootstrap=count, rng=1, **options).means["se"]
    np.testing.assert_allclose(boot, sandwich, rtol=Z / np.sqrt(2 * count))


def test_the_column_that_the_reader_was_told_of_is_the_default():
    trial = thinned(100)
    named, plain = sn.fit(trial, DESIGN, exposure="days"), sn.fit(trial, DESIGN)
    trial["exposure_column"] = "days"
    assert sn.fit(trial, DESIGN).compare(END) == named.compare(END)
    assert sn.fit(trial, DESIGN, exposure=False).compare(END) == plain.compare(END)


def test_an_exposure_that_was_not_named_is_pointed_out():
    trial = thinned(100).rename(columns={"days": "days_observed"})
    with pytest.warns(UserWarning, match='exposure="days_observed"'):
        sn.fit(trial, DESIGN)
    sn.fit(trial, DESIGN, exposure=False)
    sn.fit(trial.assign(days_observed=28), DESIGN)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"days": lambda t: t.days.mask(t.index == 5, 0)}, {}, "Person 2 .* occasion 2, but 0"),
        ({"days": lambda t: t.days.mask(t.index == 5)}, {}, "Person 2 .* but nothing for"),
        ({"days": "long"}, {}, "'long' for `days`"),
        ({"y": lambda t: t.y - 0.5}, {}, "below 0"),
        ({}, {"link": "logit"}, 'link="log"'),
        ({}, {"link": "identity", "covariates": "age"}, 'link="log"'),
        ({}, {"exposure": "day"}, "Did you mean `days`"),
        ({}, {"exposure": "y"}, "design or outcome"),
        ({}, {"exposure": 28}, "must be text"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(thinned(60).assign(**change), DESIGN, **{"exposure": "days", **options})
