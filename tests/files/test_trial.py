import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import smartnb as sn

NAN = np.nan


def changed(frame, row, **entries):
    frame = frame.astype(dict.fromkeys(entries, object))
    frame.loc[row, list(entries)] = list(entries.values())
    return frame


def test_wide_and_long_agree_and_the_input_is_untouched(wide, long):
    before = wide.copy()
    assert_frame_equal(sn.read_trial(wide), long)
    assert_frame_equal(wide, before)
    assert_frame_equal(sn.read_trial(wide.set_index("id")), long)
    assert_frame_equal(sn.read_trial(wide.convert_dtypes()), long)
    assert_frame_equal(sn.read_trial(wide.drop(columns="id")), long)
    assert_frame_equal(sn.read_trial(long.dropna(subset="y").iloc[::-1]), long)


def test_columns_can_be_named(wide, long):
    names = {"id": "kid", "a1": "first", "r": "ok", "a2": "then"}
    other = wide.rename(columns={**names, "y0": "days_pre", "y1": "days_1", "y2": "days_final"})
    assert_frame_equal(sn.read_trial(other, **names, y="days"), long)
    assert_frame_equal(sn.read_trial(other, **names, y=["Days pre", "days1", "DAYS_FINAL"]), long)
    with pytest.raises(sn.InputError, match="Did you mean `first`"):
        sn.read_trial(other, a1="frist")
    with pytest.raises(sn.InputError, match="something else as well"):
        sn.read_trial(wide, a2="a1")


@pytest.mark.parametrize("y", ["y2", ["y2"]])
def test_a_final_outcome_only(y, wide):
    trial = sn.read_trial(wide.assign(time=range(12)), y=y)
    assert trial.y.tolist() == wide.y2.tolist()
    assert set(trial.occasion) == {1}
    assert "time" not in trial
    assert trial.y0.tolist() == wide.y0.tolist()


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ([0, 4, 12], [0, 4, 12]),
        (["Week 2", "week 10", "WEEK 12"], [2, 10, 12]),
        (["baseline", "week 4", "final"], None),
        (["Baseline", "week 4", "week 12"], [0, 4, 12]),
        (["baseline", 4, 12], [0, 4, 12]),
        (["baseline", "week 0", "week 12"], None),
    ],
)
def test_occasions_go_by_their_numbers(labels, times, long):
    source = long.drop(columns="occasion").assign(week=labels * 12).iloc[::-1]
    trial = sn.read_trial(source, baseline=True)
    assert (trial.pop("time").tolist()[:3] if "time" in trial else None) == times
    assert_frame_equal(trial, long)


def test_times_come_from_a_second_column_or_from_names(wide, long):
    assert sn.read_trial(long.assign(time=[0, 1, 6] * 12)).time.tolist()[:3] == [0, 1, 6]
    assert "time" not in sn.read_trial(long.assign(time=range(36)))
    with pytest.raises(sn.InputError, match="one time for each occasion"):
        sn.read_trial(long.assign(t=range(36)), occasion="occasion", time="t")
    trial = sn.read_trial(wide.rename(columns={"y1": "y4", "y2": "y12"}))
    assert trial.time.tolist()[:3] == [0, 4, 12]
    assert trial.y.equals(long.y)


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["y_baseline", "y_week4", "y_week12"], [0, 4, 12]),
        (["y_bl", "y_m3", "y_m12"], [0, 3, 12]),
        (["y_baseline", "y_visit2", "y_visit3"], None),
        (["days_baseline", "days_2", "days_3"], None),
    ],
)
def test_a_baseline_is_at_zero_only_where_the_other_names_count_time(names, times, wide):
    trial = sn.read_trial(
        wide.rename(columns=dict(zip(["y0", "y1", "y2"], names, strict=True))), y=names
    )
    assert (trial.time.tolist()[:3] if "time" in trial else None) == times


def test_doubtful_occasions(wide, long):
    with pytest.raises(sn.InputError, match="differs between the rows and what the labels"):
        sn.read_trial(long.assign(occasion=["week 1", "day 1", "month 1"] * 12))
    with pytest.raises(sn.InputError, match=r"person 1 in row 2 .*'two'"):
        sn.read_trial(changed(long, 1, occasion="two"))
    with pytest.raises(sn.InputError, match="earliest first"):
        sn.read_trial(wide.assign(y=1))
    with pytest.warns(UserWarning, match="skips numbers"):
        sn.read_trial(long.assign(occasion=[1, 2, 4] * 12))
    twice = pd.concat([long, long.assign(id=long.id + 12)], ignore_index=True)
    with pytest.warns(UserWarning, match="1.5 in only 1 .*person 1 in row 2"):
        sn.read_trial(
            changed(twice, 1, occasion=1.5).rename(columns={"occasion": "month"}), baseline=True
        )


def test_text_ids_stay_as_written_and_in_natural_order(wide, long):
    for form in ("P{}", "{:03}", "1.{}"):
        trial = sn.read_trial(wide.assign(id=wide.id.map(form.format)).iloc[::-1])
        assert_frame_equal(trial, long.assign(id=long.id.map(form.format)))
    with pytest.warns(UserWarning, match="'P1' and 'p1'"):
        sn.read_trial(changed(long.assign(id=long.id.map("P{}".format)), 2, id="p1"))


@pytest.mark.parametrize(
    "answers", [("TRUE", "FALSE"), ("yes", "No"), (True, False), ("R", "NR"), (1, -1)]
)
def test_response_in_words(answers, wide, long):
    assert_frame_equal(sn.read_trial(wide.assign(r=[answers[1 - r] for r in wide.r])), long)


def test_response_in_other_words_must_be_explained(wide, long):
    other = wide.assign(r=2 - wide.r)
    with pytest.raises(sn.InputError, match=r"Person 3 has 2 for `r`.*coding"):
        sn.read_trial(other)
    assert_frame_equal(sn.read_trial(other, coding={"r": 1}), long)


def test_labels_are_ordered_with_a_warning_or_by_choice(wide, long):
    words = wide.assign(a1=["Visit", " visit"] * 3 + ["Phone"] * 6)
    with pytest.warns(UserWarning, match="'Phone' is taken as \\+1"):
        assert sn.read_trial(words).a1.equals(-long.a1)
    trial = sn.read_trial(words, coding={"a1": "VISIT"})
    assert_frame_equal(trial, long)
    assert trial.attrs["coding"] == {"a1": {1: "Visit", -1: "Phone"}, "a2": {1: 1, -1: -1}}
    with pytest.raises(sn.InputError, match="holds 'Phone' and 'Visit'"):
        sn.read_trial(words, coding={"a1": "Text"})


@pytest.mark.parametrize("filler", [NAN, 0, 9, -99, "none", "-", "continue"])
@pytest.mark.parametrize("pair", [(1, -1), (1, 0), (1, 2), ("Add", "Switch")])
def test_a_responders_filler_is_no_treatment(pair, filler, wide, long):
    source = wide.assign(a2=[filler, filler, pair[0], pair[0], pair[1], pair[1]] * 2)
    trial = sn.read_trial(source, coding={"a2": pair[0]} if pair[1] in (2, "Switch") else None)
    assert_frame_equal(trial, long)
    assert trial.attrs["coding"]["a2"] == {1: pair[0], -1: pair[1]}


@pytest.mark.parametrize("minus", [-1, 0])
def test_responders_who_were_randomised_keep_their_treatment(minus, wide):
    trial = sn.read_trial(wide.assign(a2=[1, minus] * 6), y="y2")
    assert trial.a2.tolist() == [1, -1] * 6


@pytest.mark.parametrize(("minus", "filler"), [(-1, 0), (-1, NAN), (0, NAN), (0, -1), (0, 9)])
def test_an_arm_that_was_not_randomised_again(minus, filler, wide):
    trial = sn.read_trial(
        wide.assign(a2=[filler] * 2 + [1, 1, minus, minus] + [filler] * 6), y="y2"
    )
    np.testing.assert_array_equal(trial.a2, [NAN, NAN, 1, 1, -1, -1] + [NAN] * 6)


def test_several_labels_can_share_a_sign(wide):
    source = wide.assign(a2=["Keep", "Taper", "Add", "Add", "Switch", "Switch"] * 2)
    with pytest.warns(UserWarning, match="Responders have 'Keep' and 'Taper'"):
        sn.read_trial(source, coding={"a2": "Add"})
    coding = {"a2": {+1: ["Add", "Keep"], -1: ["Switch", "Taper"]}}
    trial = sn.read_trial(source, y="y2", coding=coding)
    assert trial.a2.tolist() == [1, -1, 1, 1, -1, -1] * 2
    assert trial.attrs["coding"]["a2"] == {1: "Add or Keep", -1: "Switch or Taper"}


@pytest.mark.parametrize(("minus", "empty"), [(-1, NAN), (-1, 0), (0, NAN), (0, 0)])
def test_someone_who_left_before_the_decision_is_kept(minus, empty, wide):
    source = changed(wide.replace({"a2": {-1: minus}}), 2, r=NAN, a2=empty, y1=NAN, y2=NAN)
    person = sn.read_trial(source).query("id == 3")
    assert person[["r", "a2"]].isna().all(axis=None)
    np.testing.assert_array_equal(person.y, [5, NAN, NAN])


@pytest.mark.parametrize("empty", [NAN, 0, "declined"])
def test_someone_who_declined_the_second_randomisation_is_kept(empty, wide):
    person = sn.read_trial(changed(wide, 2, a2=empty)).query("id == 3")
    assert person.a2.isna().all()
    assert (person.r.tolist(), person.y.tolist()) == ([0, 0, 0], [5, 2, 2.25])


@pytest.mark.parametrize("early", [NAN, 0])
def test_response_and_second_treatment_may_start_at_the_decision(early, long):
    late = long.occasion == 3
    source = long.assign(r=long.r.where(late), a2=long.a2.where(late, early))
    assert_frame_equal(sn.read_trial(source), long)


@pytest.mark.parametrize(
    ("row", "entries", "message"),
    [
        (7, {"occasion": 1}, "Person 3 has `occasion` 1 twice .* row 7 and row 8"),
        (7, {"a1": -1}, "Person 3 has both 1 and -1 for `a1`"),
        (7, {"a2": -1}, "Person 3 has both 1 and -1 for `a2`"),
        (7, {"r": 1}, "Person 3 has both 0 and 1 for `r`"),
        (7, {"y": "refused"}, "person 3 in row 8 .*'refused'"),
        (7, {"y": np.inf}, "person 3 in row 8 .*finite"),
        (7, {"id": NAN}, "row 8 has no `id`"),
        (7, {"occasion": NAN}, "person 3 in row 8 has no `occasion`"),
    ],
)
def test_faults_in_a_long_table_name_the_person(row, entries, message, long):
    with pytest.raises(sn.InputError, match=message):
        sn.read_trial(changed(long, row, **entries))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"id": 1}, "Person 1 appears twice"),
        ({"a1": 0}, "Person 3 has 0 for `a1`, a third treatment"),
        ({"a1": NAN}, "Person 3 has no first treatment"),
        ({"a2": 2}, "Person 3 has 2 for `a2`, a third treatment"),
    ],
)
def test_faults_in_a_wide_table_name_the_person(entries, message, wide):
    with pytest.raises(sn.InputError, match=message):
        sn.read_trial(changed(wide, 2, **entries))


@pytest.mark.parametrize("stray", [2, -1])
def test_a_stray_code_beside_0_and_1_is_the_one_named(stray, wide):
    with pytest.raises(sn.InputError, match=f"Person 3 has {stray} for `a2`, a third"):
        sn.read_trial(changed(wide.assign(a2=[0, 0, 1, 1, 0, 0] * 2), 2, a2=stray))


@pytest.mark.parametrize("code", [-99, -9, 99, 999])
def test_a_likely_code_for_missing_warns_until_it_is_declared(code, wide, long, saved):
    path = saved(wide.fillna({"y1": code}).assign(id=wide.id + 90).to_csv(index=False))
    with pytest.warns(UserWarning, match=f"is {code} for person 95"):
        assert code in sn.read_trial(path).y.tolist()
    assert_frame_equal(sn.read_trial(path, missing=[code]), long.assign(id=long.id + 90))


def test_values_within_the_outcomes_range_do_not_warn(wide):
    trial = sn.read_trial(wide.assign(y0=[-9, -12, -1, 60, 99, 80] * 2))
    assert {-9, -1, 99} <= set(trial.y)


def test_a_binary_outcome_as_r_writes_it(wide):
    assert sn.read_trial(wide.assign(y2=["TRUE", "FALSE"] * 6), y="y2").y.tolist() == [1, 0] * 6


def test_covariates(wide, long):
    source = long.assign(age=long.age.where(long.occasion == 1), mood=range(36))
    assert_frame_equal(sn.read_trial(source), long)
    assert list(sn.read_trial(source, covariates=["AGE"]))[-2:] == ["y", "AGE"]
    with pytest.raises(sn.InputError, match=r"Person 1 has both .* `mood`"):
        sn.read_trial(source, covariates=["mood"])
    typo = changed(wide, 1, age="about 40")
    with pytest.warns(UserWarning, match="`age` is left out.*person 2"):
        assert "age" not in sn.read_trial(typo)
    with pytest.warns(UserWarning, match="`age` is -99 for person 2"):
        sn.read_trial(changed(wide, 1, age=-99))


def test_outcomes_can_be_read_without_a_smarts_columns():
    pilot = pd.DataFrame({"who": [5, 2, 2, 5], "week": [8, 0, 4, 0], "days": [1, 9, 3, 7]})
    found = sn.read_pilot(pilot, y="days")
    assert (found.id.unique().tolist(), found.time.unique().tolist()) == ([2, 5], [0, 4, 8])
    np.testing.assert_array_equal(found.y, [9, 3, NAN, 7, NAN, 1])


@given(st.integers(0, 10**6), st.sampled_from(["engage", "abstinence", "symptom-score"]))
def test_a_simulated_trial_comes_back_as_it_was(seed, name):
    trial = sn.simulate(sn.read_plan(name), n=80, rng=seed)
    back = sn.read_trial(trial.sample(frac=1, random_state=seed).astype(str))
    columns = ["id", "occasion", "a1", "r", "a2", "y"]
    expected = trial[columns].astype(float).replace({"a2": {0: NAN}})
    assert_frame_equal(back[columns].astype(float), expected, check_exact=True)
