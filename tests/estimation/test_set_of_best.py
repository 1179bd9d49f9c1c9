"""The set of best regimens, against plain Monte Carlo integration."""

import numpy as np
import pytest
from example_plans import assert_rate

import smartnb as sn
from smartnb.model.aims.best_set import Rivals

AIM = sn.SetOfBest(better="higher", gap=0.3)


def plan_of(design, aim=AIM):
    means = np.zeros((len(design.cells), 2))
    means[:, 1] = np.linspace(0.7, 0, len(design.cells))
    response = 0.4 if any(arm.assessed for arm in design.tree) else None
    return sn.Plan(design, sn.Normal(means=means, sds=1), response, sn.AR1(rho=0.3), aims=[aim])


@pytest.mark.parametrize("rank", [2, 4, 7])
def test_critical_values_are_quantiles_even_if_the_covariance_is_singular(rank):
    rng, draws = np.random.default_rng(rank), 200_000
    root = rng.normal(size=(7, rank))
    z, covariance = root @ rng.normal(size=(rank, draws)), root @ root.T
    critical = Rivals(np.zeros((7, 1)), covariance[..., None], None).critical(0.05)
    for own in range(7):
        others = np.arange(7) != own
        se = np.linalg.norm(root[others] - root[own], axis=1)[:, None]
        assert_rate((((z[others] - z[own]) / se).max(axis=0) > critical[own]).mean(), 0.05, draws)


def test_regimens_that_cannot_differ_are_no_rivals():
    covariance = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]])[..., None]
    rivals = Rivals(np.array([[0.0], [0], [5]]), covariance, None)
    assert rivals.critical(0.05) == pytest.approx([1.645] * 3, abs=0.01)


@pytest.mark.parametrize("who", ["non-responders", "everyone"])
def test_power_is_the_share_of_fits_that_leave_the_worse_regimens_out(who):
    plan, trials = plan_of(sn.Design([0, 1], 1, rerandomized=who)), 60
    means = plan.regimen_means.iloc[:, -1].to_numpy()
    worse, met = means <= means.max() - 0.3, []
    for seed in range(trials):
        table = sn.fit(sn.simulate(plan, 300, rng=seed), plan).compare(AIM).regimens
        met.append(not table["in_set"][worse].any())
        clear = (table["statistic"] - table["critical"]).abs() > 0.01
        assert (table["in_set"] == (table["statistic"] < table["critical"]))[clear].all()
    assert_rate(np.mean(met), sn.power(plan, n=300, trials=2000, rng=1).table["power"][0], trials)


def test_it_holds_the_best_as_often_as_it_says_when_all_are_equal():
    plan = plan_of(sn.Design([0, 1], 1)).replace(effect_scale=0)
    row = sn.power(plan, n=200, trials=4000, test="t", working="ar1", rng=1).table.iloc[0]
    assert_rate(row["coverage"], 0.95, 4000)


def test_lower_is_the_mirror_of_higher_and_the_table_has_the_fitted_means():
    plan = plan_of(sn.Design([0, 1], 1))
    trial = sn.simulate(plan, 300, rng=1)
    fit = sn.fit(trial, plan.design)
    higher = fit.compare(AIM).regimens
    lower = sn.fit(trial.assign(y=-trial["y"]), plan.design).compare(sn.SetOfBest(better="lower"))
    assert list(lower.regimens["in_set"]) == list(higher["in_set"]) != [True] * 4
    assert list(higher["estimate"]) == pytest.approx(
        list(fit.means.query("occasion == 2")["estimate"])
    )
    assert "in_set" in repr(lower)


def test_64_regimens():
    arms = [sn.Arm(name, responders=list("wxyz"), non_responders=list("pqrs")) for name in "abcd"]
    plan = plan_of(sn.Design([0, 1], 1, arms=arms))
    table = sn.fit(sn.simulate(plan, 3000, rng=1), plan).compare(AIM).regimens
    assert len(table) == 64
    assert 0 < table["in_set"].sum() < 48
    assert table["critical"].between(2.3, 3.16).all()  # below Bonferroni's for 63 rivals
    powers = sn.power(plan, n=[1500, 8000], trials=30, rng=1).table["power"]
    assert powers[0] < 0.5 < 0.9 < powers[1]


def test_a_pick_says_what_its_number_is():
    plan = plan_of(sn.Design([0, 1], 1))
    found = sn.fit(sn.simulate(plan, 2000, rng=1), plan).compare(sn.PickBest(better="higher"))
    words = "the estimate is (+1,+1), the highest regimen in this trial, minus (+1,-1)"
    assert words in " ".join(repr(found).split())


def test_a_gap_that_no_regimen_has_is_not_a_silent_success():
    plan = plan_of(sn.Design([0, 1], 1), sn.SetOfBest(better="higher", gap=5))
    with pytest.warns(UserWarning, match="every trial counts as a success"):
        assert sn.power(plan, n=200, trials=50, rng=1).table["power"][0] == 1
