"""At a usual size, imputation adds little bias and keeps the test's level."""

from functools import partial

import pytest
from example_plans import Z
from imputed_trials import (
    AIMS,
    FAMILIES,
    MOST_BIAS,
    POPULATIONS,
    compared,
    excess_level,
    foreign,
    modelled,
)

import smartnb as sn
from smartnb.simulation.trial import enrolled, source_of


def assert_sound(table):
    assert (table["failed"] < 0.005).all()
    assert (table["bias"].abs() < MOST_BIAS).all()
    assert (excess_level(table) < Z * table["level_se"]).all()


@pytest.mark.parametrize("mechanism", ["MAR", "dropout"])
@pytest.mark.parametrize(
    "family", [f if f == "binary" else pytest.param(f, marks=pytest.mark.slow) for f in FAMILIES]
)
def test_every_family(family, mechanism):
    assert_sound(compared(*modelled(family, mechanism), 1500))


@pytest.mark.slow
@pytest.mark.parametrize("name", POPULATIONS())
def test_people_whom_the_model_did_not_make(name):
    assert_sound(compared(*foreign(name), 1000))


def test_second_treatments_are_not_drawn_toward_each_other():
    means = {(a1, a2): [5, 5, 4.75 - 0.75 * a2, 4.5 - 1.5 * a2] for a1 in (1, -1) for a2 in (1, -1)}
    plan = sn.Plan(
        sn.Design([0, 4, 8, 12], 2),
        sn.Normal(means=sn.ByRegimen(means), sds=2),
        sn.AtMost(4.5),
        sn.Exchangeable(tau=0.5),
        within="regimen",
        missing=sn.Dropout(0.4),
    )
    draw = partial(enrolled, source_of(plan))
    row = compared(plan, draw, 1000, {"second": AIMS["second stage"]}).iloc[0]
    assert abs(row["bias"]) < Z * row["bias_se"]
