"""An input is used as it is labelled, and a change does what it says or says what it does."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn

DESIGN = sn.Design([0, 4, 8, 12], decision_time=4, time_unit="week")
MEANS = sn.ByRegimen({"baseline": 8, +1: 4, -1: 6})
PLAN = sn.Plan(DESIGN, sn.Normal(means=MEANS, sds=4), 0.4, sn.AR1(tau=0.4))
WEEKS = ["baseline", "week 4", "week 8", "week 12"]


def test_sorted_labels_of_occasions_give_the_same_plan():
    sds = pd.Series([3, 4, 5, 6], WEEKS)
    assert PLAN.replace(sds=sds.sort_index()).sds.loc["A"].tolist() == [3, 4, 5, 6]
    means = pd.DataFrame([[8, 6, 5, 3], [8, 7, 6.5, 6]], ["+1", "-1"], WEEKS).sort_index(axis=1)
    assert PLAN.replace(means=sn.ByRegimen(means)).effect(PLAN.aims[0]) == pytest.approx(-3)
    tau = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(4), range(4))), WEEKS, WEEKS)
    for typed in (tau.sort_index().sort_index(axis=1), tau.sort_index(axis=1)):
        assert sn.Unstructured(tau=typed) == sn.Unstructured(tau=tau.to_numpy())


def test_a_decision_neither_moves_nor_stays_in_silence():
    with pytest.warns(UserWarning, match="moves from time 4 to 1"):
        PLAN.replace(times=[0, 1, 4, 8, 12])
    assert PLAN.replace(times=[0, 1, 4, 8, 12], decision_time=4).design.decision == 3
    arms = [sn.Arm(name, non_responders=["x", "y"], decision_time=4) for name in ("app", "coach")]
    with pytest.raises(sn.InputError, match="changes nothing"):
        sn.Design(DESIGN.times, arms=arms).replace(decision_time=8)


def test_a_change_of_dependence_is_not_undone_by_another():
    fading = sn.Fading(adjacent=0.6, distant=0.4, baseline=0.1)
    assert PLAN.replace(dependence=fading, structure="ar1").tau == pytest.approx(0.6)
    weaker = PLAN.replace(dependence=fading).replace(tau=0.3)
    assert weaker.replace(repair=True).tau == pytest.approx(0.3)


def test_a_pilot_at_other_times_than_the_designs_gets_a_warning():
    pilot, longer = sn.simulate(PLAN, 200, rng=1), sn.Design([0, 12, 24, 52], decision_time=12)
    with pytest.warns(UserWarning, match="taken to be at the design's time"):
        sn.fit_pilot(pilot, sn.Normal, response=0.4, design=longer, resamples=200, rng=1)


def test_a_comparison_counts_the_people_with_a_blank_second_treatment():
    trial = sn.simulate(PLAN, 500, rng=1)
    blank = (trial.id % 4 == 0) & (trial.r == 0)
    with pytest.warns(UserWarning, match="no second treatment"):
        fit = sn.fit(trial.assign(a2=trial.a2.mask(blank)), DESIGN)
    result = fit.compare(PLAN.aims[0])
    assert f"takes {trial.id[blank].nunique()} of the people as never" in result.note


def test_a_formula_says_what_it_ignores_of_an_aim():
    aim = sn.Compare((+1, +1), (-1, +1), alternative="greater", margin=0.2)
    design = DESIGN.replace(cluster_size=10)
    with pytest.warns(UserWarning, match="two-sided test at the end"):
        sn.formulas.clustered(design, delta=0.3, rates=0.4, icc=0.05, aim=aim)
