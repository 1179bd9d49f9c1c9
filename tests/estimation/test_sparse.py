"""Sparse trials: `fit` and `power` come to one decision, with a fallback where they need it."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from example_plans import END, WORKINGS, assert_rate, scenario
from hypothesis import given, settings
from hypothesis import strategies as st

import smartnb as sn
from smartnb.common import checks
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.moments import Moments
from smartnb.planning.planned_aims import PlannedAim, analyse, imputed_evidence, judge
from smartnb.planning.settings import Settings
from smartnb.simulation.trial import enrolled, recorded, source_of

PLAN = scenario()
TRIAL = sn.simulate(PLAN, 200, rng=1)
COVARIATES = None, sn.Covariate(baseline=True), sn.Covariate(0.2), sn.Covariate(0.2, baseline=True)


def quitting(high, low, rerandomized="non-responders", **changes):
    design = sn.Design([0, 4, 8, 12], 2, rerandomized=rerandomized)
    means = [[low] + [high if cell.a1 == 1 else low] * 3 for cell in design.cells]
    return sn.Plan(design, sn.Binary(means=means), 0.4, sn.Exchangeable(tau=0.3), **changes)


@cache
def varied(rates, design, missing, covariate, members):
    plan = quitting(*rates, design, missing=missing, covariate=covariate)
    return plan.replace(cluster_size=members, icc=0.05) if members else plan


def by_fit(trial, plan, aim, **options):
    """Whether `fit` gives a result and rejects, and its estimate and standard error."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = sn.fit(trial, plan, **options).compare(aim)
    except sn.InputError:
        return [0, 0, 0, 0]
    return [1, found.p_value < 0.05, found.estimate, found.se]


def by_power(plan, aim, n, seed, **options):
    """The same from the code of `power`, for the trial that `simulate` draws from this seed."""
    asked, planned, source = Settings(**options), PlannedAim(plan, aim), source_of(plan)
    estimator, rng, cells = Estimator.planned(plan, asked), checks.stream(seed), len(plan.shares)
    if plan.design.clustered:
        cell, values, cluster = (each[None] for each in source.trial(n, rng))
        records = recorded(plan, cell, values, rng)
        values = records.as_seen().values if plan.missing else values
    else:
        (cell, values, records), cluster = enrolled(source, n, 1, rng, exact=True), None
    if estimator.analysis.imputations and np.isnan(records.y).any():
        evidence = imputed_evidence(FittedTrials.of(records, estimator, seed), [planned])
    else:
        evidence = analyse(Moments.from_people(cell, values, cells, cluster), [planned], estimator)
    fitted, rejected, _, error, se, *_ = judge([planned], evidence, asked)[:, 0, 0]
    return [fitted, rejected, fitted * (planned.effect + error), se]


@settings(max_examples=180)
@given(
    st.sampled_from([(0.25, 0.06), (0.04, 0.2), (0.5, 0.02), (0.6, 0.3)]),
    st.sampled_from(["non-responders", "everyone"]),
    st.sampled_from([None, sn.Dropout(0.3, odds_ratio=1.5), sn.MCAR(0.3)]),
    st.sampled_from(COVARIATES),
    st.sampled_from([None, None, 4, (1, 2, 6)]),
    st.integers(0, 4),
    st.sampled_from(WORKINGS),
    st.sampled_from(["wald", "t"]),
    st.sampled_from([12, 20, 40, 100]),
    st.integers(0, 10**6),
)
def test_one_decision_trial_by_trial(
    rates, design, missing, covariate, members, at, working, test, n, seed
):
    plan = varied(rates, design, missing, covariate, members)
    aim = [*plan.aims, sn.FirstStage(), sn.SecondStage(), sn.AllEqual()][at]
    options = {"working": working, "test": test, "imputations": None if members else 3}
    expected = by_power(plan, aim, n, seed, **options)
    found = by_fit(sn.simulate(plan, n, rng=seed), plan, aim, rng=seed, **options)
    assert found[:2] == expected[:2]
    if not isinstance(aim, sn.AllEqual):
        assert found[2:] == pytest.approx(expected[2:], rel=1e-6, abs=1e-8)


@pytest.mark.filterwarnings("ignore:Coverage is")
@pytest.mark.parametrize("aim", [sn.FirstStage(), END])
def test_rare_events_have_the_power_that_was_promised(aim):
    plan, n, trials = quitting(0.25, 0.06), 100, 200
    with pytest.warns(UserWarning, match='could not be estimated in .*"independence" in its place'):
        row = sn.power(plan, aim, n, rng=1).table.iloc[0]
    found = np.array([by_fit(sn.simulate(plan, n, rng=k), plan, aim) for k in range(trials)])
    assert found[:, 0].all()
    assert (row["failed"], row["fallback"] > 0) == (0, True)
    assert_rate(found[:, 1].mean(), row["power"], trials)


@pytest.mark.parametrize("options", [{}, {"covariates": "y0"}, {"covariates": "age"}])
def test_a_working_covariance_that_does_not_exist_gives_way_to_independence(options):
    flat = (TRIAL["occasion"] == 4) & (TRIAL["a1"] == 1)
    trial = TRIAL.assign(y=TRIAL["y"].mask(flat, 0), age=TRIAL["id"] % 7)
    # Covariates give flat outcomes some residuals in the marginal fit, which needs no fallback.
    options |= {"marginal": False}
    fit = sn.fit(trial, PLAN.design, **options)
    with pytest.warns(UserWarning, match='"independence" takes its place'):
        found = fit.compare(END)
    simple = sn.fit(trial, PLAN.design, working="independence", **options).compare(END)
    assert (found.estimate, found.se) == pytest.approx((simple.estimate, simple.se))
    assert all("takes its place" in " ".join(repr(each).split()) for each in (fit, found))


@pytest.mark.filterwarnings("ignore:The (first|second) randomisation")
@pytest.mark.parametrize("test", ["wald", "t", "skew"])
def test_an_empty_regimen_stops_only_the_aims_that_need_it(test):
    trial = TRIAL.query("a1 == -1 or a2 == 1")
    with pytest.warns(UserWarning, match="Nobody is in cell A or C.*can still be tested"):
        fit = sn.fit(trial, PLAN.design, working="independence", test=test)
    last = trial.query("occasion == 6")
    arms = last.groupby("a1")["y"].mean()
    assert fit.compare(sn.FirstStage()).estimate == pytest.approx(arms[1] - arms[-1])
    other = last.query("a1 == -1 and a2 != -1")
    expected = arms[1] - np.average(other["y"], weights=2 - other["r"])
    assert fit.compare(END).estimate == pytest.approx(expected)
    for refused in (sn.Compare((1, -1), (-1, 1)), sn.PickBest(better="lower")):
        with pytest.raises(sn.InputError, match="Nobody is in cell A or C"):
            fit.compare(refused)
    with pytest.raises(sn.InputError, match="Nobody is in cell A or C"):
        fit.coefficients  # noqa: B018
    lacking = fit.means.loc[fit.means["estimate"].isna(), ["regimen", "occasion"]]
    assert lacking.to_numpy().tolist() == [[(1, -1), occasion] for occasion in (3, 4, 5, 6)]
    assert pd.notna(fit.contrasts["se"]).sum() == 6
    assert "too few in it" in " ".join(repr(fit).split())


@pytest.mark.filterwarnings("ignore:The (first|second) randomisation", "ignore:Nobody is in cell")
def test_people_who_were_never_randomised_again_do_not_make_a_regimen():
    trial = TRIAL.query("a1 == -1 or a2 == 1").astype(float)
    trial.loc[trial["id"] == trial.query("a1 == 1")["id"].min(), "a2"] = np.nan
    with pytest.raises(sn.InputError, match="Nobody is in cell A or C"):
        sn.fit(trial, PLAN.design).compare(sn.Compare((1, -1), (-1, 1)))
