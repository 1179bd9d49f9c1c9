"""Q-learning against R's qlaci, and the moderator of a public teaching data set."""

import pandas as pd
import pytest

import smartnb as sn

FINAL = sn.Design(times=[1], decision=0)


def test_everyone_randomised_again(reference):
    trial = sn.read_trial(reference / "tailoring" / "everyone.csv")
    design = FINAL.replace(rerandomized="everyone")
    found = sn.q_learn(trial, design, first=["x1"], second=["a1", "x2"], better="higher", rng=1)
    expected = pd.read_csv(reference / "tailoring" / "everyone_expected.csv")
    expected, found = expected[expected.source == "qlaci"], found.coefficients
    assert found.term.tolist() == expected.term.tolist()
    assert found.estimate.tolist() == pytest.approx(expected.estimate.tolist(), abs=1e-10)
    # Each of two limits from 1,000 resamples has an error of about 2% of the interval's width.
    for limit in ("low", "high"):
        assert (abs(found[limit] - expected[limit]) < 0.13 * (found.high - found.low)).all()


#: From qlaci 1.0 (d3center-isr/qlaci): who is randomised again, the variables, and both stages.
QLACI = {
    "d3_adhd.csv": (
        "non-responders",
        {"first": ["O12", "O13"], "second": ["a1", "O21", "O22"]},
        [3.39664344, -0.35620038, 0.04623917, 0.34261651, 0.15189278, -0.56543676],
        [-1.00373110, -0.17599808, 0.02456958, 1.19789151],
    ),
    "d3_autism.csv": (
        "non-responders to +1",
        {"first": ["O11"], "second": ["O21"]},
        [51.56745127, 0.28718851, -5.37764096, 0.23093066],
        [-26.85563341, 6.21753270],
    ),
}


@pytest.mark.parametrize("name", QLACI)
def test_non_responders_randomised_again(reference, name):
    who, variables, first, second = QLACI[name]
    trial, design = sn.read_trial(reference / "trials" / name), FINAL.replace(rerandomized=who)
    found = sn.q_learn(trial, design, **variables, better="higher", bootstrap=40, rng=1)
    estimates = found.coefficients.estimate.tolist()
    assert estimates[: len(first)] == pytest.approx(first, abs=1e-7)
    assert estimates[-len(second) :] == pytest.approx(second, abs=1e-7)


def test_earlier_medication_reverses_the_first_stage_effect(reference):
    path = reference / "trials" / "d3_adhd.csv"
    found = sn.fit(sn.read_trial(path), FINAL).compare(sn.FirstStage(), by="O13")
    means = pd.read_csv(path).groupby(["O13", "A1"]).Y.mean().unstack()
    assert found.table.estimate.tolist() == pytest.approx((means[1] - means[-1]).tolist())
    assert found.table.estimate[0] > 0 > found.table.estimate[1]
    assert found.interaction.p_value < 0.05
