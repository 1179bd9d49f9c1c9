"""Treatments of any design, by their names."""

import numpy as np
import pytest
from example_plans import END, scenario

import smartnb as sn
from smartnb.estimation.labels import for_design


def columns(trial):
    """The treatments as text, with nothing for none."""
    return trial[["a1", "r", "a2"]].astype(object).fillna("").astype(str).to_numpy().tolist()


@pytest.mark.parametrize("name", ["m-bridge", "adapt-r", "bestfit", "extend"])
@pytest.mark.filterwarnings("ignore:.*does not say which treatment is")
def test_a_trial_of_any_shape_comes_back_with_or_without_its_design(name, tmp_path):
    plan = sn.read_plan(name)
    trial = sn.simulate(plan, 300, rng=1)
    shouted = trial.assign(a1=trial.a1.str.upper(), a2=trial.a2.str.replace(" ", "_"))
    shouted.sample(frac=1, random_state=1).to_csv(tmp_path / "a.csv", index=False)
    assert columns(sn.read_trial(tmp_path / "a.csv", design=plan.design)) == columns(trial)
    assert columns(for_design(sn.read_trial(tmp_path / "a.csv"), plan.design)) == columns(trial)


def test_an_arm_without_response_keeps_even_two_names(wide):
    control = wide.a1 < 0
    table = wide.assign(
        a1=np.where(control, "usual care", "app"),
        r=wide.r.astype(object).mask(control, "not assessed"),
        a2=wide.a2.map({1: "coach", -1: "email"}).mask(control),
    )
    trial = sn.read_trial(table, y="y2")
    assert (trial.a1.tolist(), trial.a2.dropna().tolist()) == (
        table.a1.tolist(),
        table.a2.dropna().tolist(),
    )


def test_a_response_column_may_be_absent_only_if_nothing_shows_that_there_was_one(wide):
    everyone = wide.drop(columns="r").assign(a2=[1, -1] * 6)
    trial = sn.read_trial(everyone, y="y2")
    assert (trial.r.isna().all(), trial.a2.tolist()) == (True, [1, -1] * 6)
    with pytest.raises(sn.InputError, match="No column is named `r`"):
        sn.read_trial(wide.rename(columns={"r": "remitted"}))
    with pytest.raises(sn.InputError, match="No column is named `r`"):
        sn.read_trial(everyone, design=sn.Design(range(3), 2))
    assert sn.read_trial(wide.rename(columns={"r": "remitted"}), r=False).r.isna().all()


def test_codes_can_be_given_the_names_of_a_design(wide):
    arms = [sn.Arm(name, non_responders=["add", "switch"]) for name in ("app", "coach", "usual")]
    options = {"y": "y2", "design": sn.Design([1], 0, arms=arms)}
    table = wide.assign(a1=[0, 1, 2] * 4)
    with pytest.raises(sn.InputError, match=r"`a1` has 0, but the design has only 'app'.*coding="):
        sn.read_trial(table, **options)
    coding = {"a1": {"usual": 0, "app": 1, "coach": 2}, "a2": {"add": 1, "switch": -1}}
    trial = sn.read_trial(table, coding=coding, **options)
    assert trial.a1.tolist() == ["usual", "app", "coach"] * 4
    assert trial.a2.equals(wide.a2.map({1: "add", -1: "switch"}))


def test_a_design_in_shorthand_gives_its_codes_to_its_names():
    plan = scenario().replace(first_names=["Phone", "App"], second_names=[["X", "Y"], ["Y", "X"]])
    trial = sn.simulate(plan, 100, rng=1)
    second = (trial.a1 * trial.a2).map({1: "x", -1: "y"})
    named = trial.assign(a1=trial.a1.map({1: "phone", -1: "app"}), a2=second)
    found = sn.fit(sn.read_trial(named, design=plan.design), plan.design).compare(END)
    assert found.estimate == pytest.approx(sn.fit(trial, plan.design).compare(END).estimate)


def test_a_second_treatment_may_have_another_label_in_each_arm(wide, long):
    other = np.where(wide.a1 > 0, "Add medication", "Add therapy")
    table = wide.assign(a2=wide.a2.map({1: "Intensify"}).mask(wide.a2 < 0, other))
    assert sn.read_trial(table).a2.nunique() == 3
    assert sn.read_trial(table, coding={"a2": "Intensify"}).a2.equals(long.a2)
    with pytest.warns(UserWarning, match="guess is that 'Intensify' is \\+1"):
        assert sn.read_trial(table, design=sn.Design(range(3), 2)).a2.equals(long.a2)


def test_a_slip_does_not_pass_for_another_treatment():
    trial = sn.simulate(sn.read_plan("m-bridge"), 300, rng=1)
    for stage in ("a1", "a2"):
        slip = trial.id == trial.id[trial.a2.notna()].iloc[0]
        with pytest.warns(UserWarning, match=f"Few people have 'oops' for `{stage}`"):
            sn.read_trial(trial.assign(**{stage: trial[stage].mask(slip, "oops")}))


def test_a_pilot_keeps_the_names_of_three_arms(wide):
    pilot = sn.read_pilot(wide.assign(a1=["A", "B", "C"] * 4), y="y2")
    assert pilot.a1.tolist() == ["A", "B", "C"] * 4


def test_the_reading_names_spellings_that_were_taken_as_one(wide):
    names = np.where(wide.a1 < 0, "coach", np.where(np.arange(len(wide)) % 3, "app", "App "))
    trial = sn.read_trial(wide.assign(a1=names), y="y2", coding={"a1": "app"})
    said = [words for words in trial.attrs["reading"] if "spellings" in words]
    assert said == ["In `a1`, the spellings 'App' and 'app' are taken as one treatment."]
    assert trial.a1.tolist() == wide.a1.tolist()


def test_the_reading_says_plainly_when_no_coding_was_needed(wide):
    reading = sn.read_trial(wide, y="y2").attrs["reading"]
    assert "First treatment: already coded +1 and -1." in reading
