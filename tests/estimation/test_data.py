import numpy as np
import pandas as pd
import pytest
from example_plans import scenario

import smartnb as sn

PLAN = scenario()
TRIAL = sn.simulate(PLAN, 80, rng=1)
WHO = int(TRIAL.query("r == 0")["id"].iloc[3])
THEIRS, THIRD = TRIAL["id"] == WHO, TRIAL["occasion"] == 3


def edited(column, rows, value):
    return TRIAL.assign(**{column: TRIAL[column].astype(object).mask(rows, value)})


@pytest.mark.parametrize(
    "trial",
    [
        edited("a2", TRIAL["r"] == 1, np.nan),
        edited("a2", TRIAL["r"] == 1, 3),
        edited("a2", TRIAL["occasion"] < 3, None),
        TRIAL.assign(r=TRIAL["r"].astype(bool)),
        TRIAL.convert_dtypes(),
        TRIAL.assign(id=TRIAL["id"].astype("category")),
        TRIAL.set_axis([0] * len(TRIAL)),
        TRIAL.drop(columns="time"),
    ],
)
def test_harmless_differences_give_the_same_fit(trial):
    pd.testing.assert_frame_equal(
        sn.fit(trial, PLAN.design).means, sn.fit(TRIAL, PLAN.design).means
    )


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        (pd.concat([TRIAL, TRIAL[THEIRS & THIRD]]), f"Person {WHO} has occasion 3 twice"),
        (edited("a1", THEIRS & THIRD, 2), f"Person {WHO} has both .* `a1`"),
        (edited("a1", THEIRS, 0), f"Person {WHO} has 0 for `a1`"),
        (edited("a2", THEIRS, 2), f"Person {WHO} has 2 for `a2`"),
        (edited("a2", TRIAL["a2"] == -1, 0), "no second treatment.*nobody .* was given -1"),
        (TRIAL.assign(r=1 - TRIAL["r"]), "no second treatment.*`r` is 1 for a responder"),
        (TRIAL.drop(columns="a2"), "no second treatment"),
        (edited("r", THEIRS, np.nan), f"Person {WHO} .* no response"),
        (edited("y", THEIRS & THIRD, "many"), f"Person {WHO} has 'many' for `y`"),
        (edited("y", THEIRS & THIRD, np.inf), f"Person {WHO} has 'inf' for `y`"),
        (edited("y", THEIRS & THIRD, np.nan), "imputations"),
        (TRIAL[~(THEIRS & THIRD)], "imputations"),
        (edited("id", THEIRS, None), "has no `id`"),
        (TRIAL.assign(occasion=TRIAL["occasion"] - 1), "`occasion` 0"),
        (TRIAL[TRIAL["occasion"] < 6], "up to 5, but the design has 6"),
        (TRIAL.drop(columns="r"), "has a response `r`"),
        (TRIAL.drop(columns="y"), "check y"),
        (TRIAL.iloc[:0], "no rows"),
        ("trial.csv", "read_trial"),
    ],
)
def test_refusals_name_the_person(trial, message):
    with pytest.raises(sn.InputError, match=message):
        sn.fit(trial, PLAN.design)


def test_a_design_that_does_not_suit_the_data_is_pointed_out():
    with pytest.warns(UserWarning, match="AUC uses the design's"):
        sn.fit(TRIAL.assign(time=TRIAL["time"] * 4), PLAN.design)
    with pytest.warns(UserWarning, match="non-responders to -1 have both"):
        sn.fit(TRIAL, sn.Design(range(6), 2, rerandomized="non-responders to +1"))
