"""At a usual size, imputation adds little bias and keeps the test's level."""

import pytest
from example_plans import Z
from imputed_trials import (
    AIMS,
    APART,
    FAMILIES,
    MOST_BIAS,
    POPULATIONS,
    apart,
    compared,
    excess_level,
    foreign,
    modelled,
)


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


def test_rare_events_that_lead_to_heavy_dropout():
    assert_sound(compared(*modelled("rare binary", "heavy dropout"), 1500))


@pytest.mark.slow
@pytest.mark.parametrize("name", POPULATIONS())
def test_people_whom_the_model_did_not_make(name):
    assert_sound(compared(*foreign(name), 1000))


@pytest.mark.parametrize(
    "name", [n if n == "fivefold" else pytest.param(n, marks=pytest.mark.slow) for n in APART]
)
def test_second_treatments_that_differ_greatly(name):
    assert_sound(compared(*apart(name, odds_ratio=2), 1500))


def test_second_treatments_are_not_drawn_toward_each_other():
    plan, draw = apart("normal", odds_ratio=1)
    row = compared(plan, draw, 1000, {"second": AIMS["second stage"]}).iloc[0]
    assert abs(row["bias"]) < Z * row["bias_se"]
