"""`smartnb analyze --by` gives what `compare` gives."""

import json

import numpy as np
import pytest
from tailored_trials import design_of, long, unmoderated

import smartnb as sn

WIDE = unmoderated(150, np.random.default_rng(1)).drop(columns="best")


def test_a_moderator_is_kept_beside_the_covariates_and_tested_for_each_main_effect(run):
    WIDE.to_csv("trial.csv", index=False)
    status, out, _ = run("analyze trial.csv --decision 2 --covariates x1 --by sex --json")
    fit = sn.fit(long(WIDE), design_of(), covariates="x1")
    found = [fit.compare(aim, by="sex") for aim in (sn.FirstStage(), sn.SecondStage())]
    expected = [se for one in found for se in (*one.table.se, one.interaction.se)]
    rows = json.loads(out)
    assert status == 0
    assert [row["se"] for row in rows] == pytest.approx(expected)
    assert [row["level"] for row in rows] == ["female", "male", None] * 2


def test_an_intermediate_moderator_is_tested_only_at_the_second_stage(run):
    WIDE.to_csv("trial.csv", index=False)
    status, out, err = run("analyze trial.csv --decision 2 --by x2 --intermediate x2")
    assert (status, out.count("The interaction, which")) == (0, 1)
    assert "second treatment" in out
    assert "There is no result for “first treatment" in err
    status, out, err = run("analyze trial.csv --decision 2 --by sx")
    assert (status, out) == (2, "")
    assert "Did you mean `sex`" in err
