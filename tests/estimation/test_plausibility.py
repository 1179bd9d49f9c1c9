"""The warnings that the data do not look like the design: when they come, and how seldom."""

import numpy as np
import pandas as pd
import pytest
from example_plans import as_arms, scenario
from scipy import stats

import smartnb as sn
from smartnb.estimation import plausibility

PLAN = scenario()


def test_the_levels_add_up_to_less_than_1_in_500():
    levels = plausibility.FIRST_LEVEL, plausibility.SECOND_LEVEL, plausibility.CLUSTER_LEVEL
    assert sum(levels) < 1 / 500


@pytest.mark.parametrize("chances", [(0.5, 0.5), (0.9, 0.1), (0.5, 0.3, 0.2)])
@pytest.mark.parametrize("n", [5, 20, 60])
def test_the_allocation_test_keeps_its_level_exactly(n, chances):
    counts = np.indices([n + 1] * (len(chances) - 1)).reshape(len(chances) - 1, -1).T
    counts = np.c_[counts, n - counts.sum(axis=1)][counts.sum(axis=1) <= n]
    p_values = np.array([plausibility._chance_of(each, chances) for each in counts])
    for level in (0.0005, 0.05):
        assert stats.multinomial.pmf(counts, n, chances)[p_values < level].sum() <= level


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"p_first": 2 / 3}, "first randomisation.*`p_first`"),
        ({"p_second": 0.7}, "non-responders to \\+1 and non-responders to -1 assigned.*`p_second`"),
        ({"p_second": [0.85, 0.5]}, "second randomisation of non-responders to \\+1"),
    ],
)
def test_an_implausible_allocation(truth, message):
    design = PLAN.design.replace(**truth)
    trial = sn.simulate(PLAN.replace(design=design), 500, rng=1)
    with pytest.warns(UserWarning, match=message):
        sn.fit(trial, PLAN.design)
    sn.fit(trial, design)


def test_an_implausible_allocation_among_three_options():
    plan = sn.read_plan("adapt-r").replace(missing=None)
    trial = sn.simulate(plan, 1500, rng=1)
    with pytest.warns(UserWarning, match="to navigator.*0.333.*ratios of the options"):
        sn.fit(trial[(trial["a2"] != "navigator") | (trial["id"] % 3 == 0)], plan.design)


def test_responders_who_hold_both_second_treatments():
    trial = sn.simulate(PLAN, 100, rng=1)
    both = trial.assign(a2=trial["a2"].mask(trial["r"] == 1, (-1) ** trial["id"]))
    with pytest.warns(UserWarning, match="responders to -1 have both .*`rerandomized`"):
        sn.fit(both, PLAN.design)


@pytest.mark.parametrize("everyone", [False, True])
@pytest.mark.parametrize("source", ["table", "file", "file with its design"])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.filterwarnings("ignore:`a2` does not say which treatment is")
def test_responders_who_hold_one_second_treatment(named, source, everyone, tmp_path):
    plan = PLAN.replace(second_names=("Add", "Switch"))
    plan = as_arms(plan) if named else plan
    trial = sn.simulate(plan, 100, rng=1)
    given = (trial["r"] == 1) & (everyone | (trial["id"] % 4 == 0))
    trial = trial.assign(a2=trial["a2"].mask(given, trial.query("r == 0")["a2"].iloc[0]))
    if source != "table":
        trial.to_csv(path := tmp_path / "trial.csv", index=False)
        trial = sn.read_trial(path, design=None if source == "file" else plan.design)
    with pytest.warns(UserWarning, match=f"have a second treatment .*{given.sum() // 6} of them"):
        sn.fit(trial, plan.design)


def test_columns_that_are_no_clusters():
    trial, rng = sn.simulate(PLAN, 200, rng=1), np.random.default_rng([1, 1])
    people = pd.DataFrame({f"x{k}": rng.integers(k, size=200) for k in (2, 5, 50, 150, 10_000)})
    trial = trial.join(people.set_axis(range(1, 201)), on="id").assign(
        arm=trial["a1"].map({1: "Phone", -1: "Visit"}),
        weight=4 - 2 * trial["r"],
        cell=trial["a1"].astype(str) + trial["a2"].astype(str),
        name="P" + trial["id"].astype(str),
        notes=[[]] * len(trial),
        empty=np.nan,
        entered=pd.Timestamp("2020-01-01") + pd.to_timedelta(trial["id"] // 3, "D"),
    )
    assert sn.fit(trial, PLAN.design).cluster is None
