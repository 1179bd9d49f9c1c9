"""The estimates and standard errors that the authors' own estimator gives."""

import pandas as pd
import pytest

import smartnb as sn


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("case", ["three_waves", "six_waves", "late_decision"])
def test_every_pair_of_regimens(reference, case, shuffled):
    expected = pd.read_csv(reference / "fits" / "expected.csv").query("case == @case")
    trial = pd.read_csv(reference / "fits" / f"{case}.csv")
    design = sn.Design(range(trial["occasion"].max()), expected["decision"].iloc[0])
    fit = sn.fit(trial.sample(frac=1, random_state=1) if shuffled else trial, design)
    assert len(expected) == 12
    for row in expected.itertuples():
        pair = ([int(code) for code in text.split(",")] for text in (row.first, row.second))
        found = fit.compare(sn.Compare(*pair, on=row.estimand))
        assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se), abs=1e-8)
