"""True inputs give a true size, in populations that our model did not make."""

import numpy as np
import pytest
from example_plans import Z, assert_mean

import smartnb as sn
from smartnb.replication import populations

GRID = populations.populations()


@pytest.mark.parametrize("name", GRID)
def test_baseline_predicts_response_and_only_non_responders_get_the_second_treatment(name):
    people = GRID[name]
    (cell, other, *_), (y, otherwise, *_) = people.paths
    responds = np.all([people.rule.responds(y, k - 1) for k in people.design.tree[0].looks], axis=0)
    np.testing.assert_array_equal(responds, cell == 0)
    np.testing.assert_array_equal(responds, other == 0)
    np.testing.assert_array_equal(y[responds], otherwise[responds])
    assert abs(np.corrcoef(y[:, 0], responds)[0, 1]) > 0.1


def test_real_power_is_that_of_fitting_trials_one_by_one():
    people = GRID["Classes"]
    plan, aim = people.plan(), sn.FirstStage()
    n, power = populations.real_power(people, plan, aim, 4000, 1)
    cell, y = populations._Sampled(plan, people).people(n, 150, np.random.default_rng(2))
    codes = np.array([(c.a1, c.r, c.a2) for c in plan.design.cells])
    trial, rejected = sn.simulate(plan, n, rng=1), []
    for own, outcomes in zip(cell, y, strict=True):
        trial[["a1", "r", "a2"]], trial["y"] = codes[own].repeat(5, axis=0), outcomes.ravel()
        rejected.append(sn.fit(trial, plan.design).compare(aim).p_value < 0.05)
    assert_mean(rejected, power)


@pytest.mark.slow
@pytest.mark.parametrize("name", GRID)
def test_a_promised_80_per_cent_is_a_real_77_to_86(name):
    trials = 20_000
    found = populations.real_powers({name: GRID[name]}, trials=trials, rng=1)
    error = Z * np.sqrt(2 * 0.16 / trials)  # of the size that was found, and of its power
    assert (found["power"] > 0.77 - error).all()
    assert (found.query("aim != 'second stage'")["power"] < 0.86 + error).all()


def test_the_papers_model_undersizes_the_same_inputs():
    people, aim = GRID["Frailty"], populations.AIMS["regimens"]
    with pytest.warns(UserWarning, match="too small, by up to a quarter"):
        _, power = populations.real_power(people, people.plan("cell"), aim, 8000, 1)
    assert power < 0.8 - Z * np.sqrt(2 * 0.16 / 8000)
