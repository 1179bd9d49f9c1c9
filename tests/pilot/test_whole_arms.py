"""Plans from a pilot in the whole-regimen model, with people whom our model did not make."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn
from smartnb.replication.populations import PEOPLE, frailty

pytestmark = pytest.mark.filterwarnings("ignore:The .* does not fit", "ignore:In the pilot")
Y = frailty(np.random.default_rng(1), np.zeros((PEOPLE, 5)))[:1500]


def fitted(response, decision=2):
    person, occasion = np.indices(Y.shape).reshape(2, -1)
    pilot = pd.DataFrame({"id": person, "occasion": occasion + 1, "y": Y.ravel()})
    return sn.fit_pilot(pilot, response=response, decision=decision, resamples=200, rng=1)


@pytest.fixture(scope="module")
def fit():
    return fitted(sn.AtMost(2))


def test_the_plan_has_the_pilots_whole_arm(fit):
    plan = fit.plan()
    assert plan.within == "regimen"
    np.testing.assert_allclose(plan.regimen_means.iloc[0], Y.mean(axis=0))
    np.testing.assert_allclose(plan.regimen_sds.iloc[0], Y.std(axis=0, ddof=1), rtol=1e-3)
    # Smoothing moves each correlation within its sampling error, and keeps their sum.
    moved = plan.solved.correlations[0] - np.corrcoef(Y.T)
    assert np.abs(moved).max() < 2 / np.sqrt(len(Y))
    assert abs(moved.mean()) < 0.005
    table = plan.aim_variances
    np.testing.assert_allclose(table["fitted"], table["pilot"], rtol=0.15)


@pytest.mark.parametrize(
    "changes",
    [{"stage": 2}, {"structure": "ar1"}, {"tau": 0.4}, {"dispersions": 1}, {"response": 0.4}],
)
@pytest.mark.filterwarnings("ignore:.*less variance", "ignore:The AR1")
def test_what_speaks_of_response_groups_keeps_the_papers_model(fit, changes):
    assert fit.plan(**changes).within == "cell"


def test_the_other_model_is_fitted_again_and_not_given_the_same_numbers(fit):
    plan, cells = fit.plan(ratio=0.7), fit.plan(ratio=0.7, within="cell")
    assert plan.replace(within="cell") == cells
    assert cells.replace(title="x").replace(within="regimen") == plan.replace(title="x")
    assert sn.Subgroups(plan).plan == cells
    assert plan.replace(means=0.9 * plan.means) == cells.replace(means=0.9 * plan.means)


@pytest.mark.parametrize("decision", [2, [2, 3]])
def test_a_fall_from_baseline_is_counted_in_the_pilot_and_sized(decision):
    fit = fitted(sn.Falls(share=0.5), decision)
    real = (2 * Y[:, np.atleast_1d(decision) - 1] <= Y[:, :1]).all(axis=1).mean()
    assert fit.rates["estimate"].item() == pytest.approx(real)
    assert fit.plan(rate=real).response_rates[+1] == pytest.approx(real, abs=1e-3)
    last = fit.plan(ratio=0.7).regimen_means.iloc[:, -1]
    np.testing.assert_allclose(last, Y[:, -1].mean() * np.array([0.7, 0.7, 1, 1]))
    second = fit.plan(ratio=0.7, stage=2).means.iloc[:, -1]
    assert second["B"] / second["C"] == pytest.approx(0.7, rel=1e-3)
    assert {plan.within for plan in sn.draw_plans(fit, 3, ratio=0.7, rng=1)} == {"regimen"}
