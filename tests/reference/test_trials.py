"""Public data sets, from their files to the regimen means that R's geepack gives."""

import json

import numpy as np
import pytest

import smartnb as sn
from smartnb.files.plans import parse_plan

DESIGNS = {
    "d3_adhd.csv": "non-responders",
    "catie_adhd.csv": "non-responders",
    "d3_autism.csv": "non-responders to +1",
    "catie_autism.csv": "non-responders to +1",
    "codiacs.csv": "everyone",
}


def expected(reference, name):
    return json.loads((reference / "trials" / "expected.json").read_text())["files"][name]


def regimen(row):
    if "A2" in row:
        return (row["A1"], row["A2"] or 0)
    return tuple(2 * row[code] - 1 for code in ("A1", "A2_if_O2_1", "A2_if_O2_0"))


def check(fit, rows):
    last = fit.means[fit.means.occasion == fit.means.occasion.max()]
    found = {row.regimen: (row.estimate, row.se) for row in last.itertuples()}
    assert set(found) == set(map(regimen, rows))
    for row in rows:
        assert found[regimen(row)] == pytest.approx((row["estimate"], row["se"]), abs=1e-7)


# In codiacs.csv, people chose their second treatment.
@pytest.mark.filterwarnings("ignore:The second randomisation.*implausible")
@pytest.mark.parametrize("name", DESIGNS)
def test_the_final_outcome(name, reference):
    known = expected(reference, name)
    r = "O2" if name == "codiacs.csv" else None
    trial = sn.read_trial(reference / "trials" / name, r=r, y=known["outcome"])
    assert len(trial) == known["n"]
    design = sn.Design(times=[1], decision=0, rerandomized=DESIGNS[name])
    check(sn.fit(trial, design), known["regimens"])


@pytest.mark.parametrize("name", ["catie_adhd.csv", "catie_autism.csv"])
@pytest.mark.parametrize(("y", "decision"), [(None, 2), (["Y0", "Y2"], 1)])
def test_earlier_waves_leave_the_final_means_alone(name, y, decision, reference):
    trial = sn.read_trial(reference / "trials" / name, y=y)
    design = sn.Design(range(decision + 1), decision, rerandomized=DESIGNS[name])
    check(sn.fit(trial, design, working="independence"), expected(reference, name)["regimens"])


def test_a_study_with_gaps_and_no_second_stage(reference):
    pilot = sn.read_pilot(reference / "trials" / "ctn0030_use_days.csv", y="days", arm=False)
    days = pilot.pivot(index="id", columns="occasion", values="y").to_numpy()
    assert np.isfinite(days).sum(axis=0).tolist() == [653, 526, 450, 395]
    assert np.nanmean(days, axis=0) == pytest.approx([25.73, 2.39, 6.50, 3.24], abs=0.005)


def test_the_authors_tables_give_the_example(reference):
    plan = parse_plan(
        """
        design = { times = [0, 1, 2, 3, 4, 5], decision = 2 }
        response.at_most = 0
        dependence = { structure = "ar1", tau = 0.32 }
        [outcome]
        family = "negative-binomial"
        means = "input_means.csv"
        zeros = "input_prop_zeros.csv"
        """,
        reference / "published" / "effect_ar1" / "scenario_07",
    )
    assert plan.inputs.keys() == {"means", "zeros"}
    assert plan.means.equals(sn.read_plan("engage").means)
    assert plan.zeros.equals(sn.read_plan("engage").zeros)


@pytest.mark.parametrize(
    ("name", "arms", "options"),
    [("control_arm", 3, 2), ("three_options", 3, 5), ("decision_time", 2, 2)],
)
@pytest.mark.filterwarnings("ignore:`a1` does not say which treatment")
def test_trials_with_other_arms_are_read_as_they_come(name, arms, options, reference):
    trial = sn.read_trial(reference / "arms" / f"{name}.csv")
    assert (trial.a1.nunique(), trial.a2.nunique()) == (arms, options)
