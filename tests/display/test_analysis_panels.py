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
@pytest.mark.parametrize("name", ["analysis", "missing-data"])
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
