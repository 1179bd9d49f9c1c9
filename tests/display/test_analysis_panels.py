"""The panels of the chapters on analysis and on missing data."""

import pytest
from example_plans import Z, scenario, uneven

import smartnb as sn

FINAL_ONLY = sn.Plan(sn.Design([1], 0), sn.Normal(means=1, sds=1), sn.Rates(0.4, 0.5))
PLANS = [
    FINAL_ONLY,
    uneven("gamma", "everyone").replace(missing=sn.MCAR(0.15)),
    uneven("binary", "non-responders to +1").replace(
        missing=sn.MAR(cutoff=1, intercept=1), aims=[sn.AllEqual()]
    ),
]


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("name", ["analysis", "missing-data", "reporting"])
def test_they_take_any_plan(name, plan):
    view = sn.panel(name, plan).at()
    assert view.plan.design == plan.design
    assert view.readout
    assert not any("nan" in text for text in view.readout.values())


def test_the_cost_of_missing_data_is_the_closed_form_where_nothing_predicts():
    view = sn.panel("missing-data", FINAL_ONLY).at(kind="mcar", share=0.2)
    dot = view.charts[0].marks[1]
    assert view.plan.missing == sn.MCAR(0.2)
    assert view.readout["N / (1 − share): more people"] == "25%"
    error = (dot.high[0] - dot.y[0]) / 1.96
    assert dot.y[0] == pytest.approx(0.25 * (1 + 1 / 10), abs=Z * error)


def test_both_intervals_are_about_one_estimate_and_shrink_with_n():
    panel = sn.panel("analysis", scenario())
    small, large = (panel.at(n=n).charts[1].marks[1:] for n in (100, 1600))
    assert small[0].y == small[1].y
    for few, many in zip(small, large, strict=True):
        assert many.high[0] - many.low[0] < few.high[0] - few.low[0]


@pytest.mark.filterwarnings("ignore:Coverage is", "ignore:.*could not be fitted")
@pytest.mark.parametrize("plan_name", ["clusters", "by regimen"])
@pytest.mark.parametrize("name", ["analysis", "missing-data", "uncertainty"])
def test_they_take_clusters_and_covariates_or_say_why_not(plan_named, name, plan_name):
    plan = plan_named(plan_name)
    if name == "missing-data" and plan.design.clustered:
        with pytest.raises(sn.InputError, match="a cluster trial is not imputed"):
            sn.panel(name, plan)
        return
    panel = sn.panel(name, plan)
    assert not any("nan" in text for text in panel.at(trials=20).readout.values())
    labels = [control.label for control in panel.definition.controls]
    assert ("Clusters, N" in labels) == plan.design.clustered


@pytest.mark.parametrize("largest_plan", [""], indirect=True)
def test_a_plan_with_64_regimens_gets_a_trial_that_fills_its_cells(largest_plan):
    assert len(sn.panel("analysis", largest_plan).at().readout) == 4
