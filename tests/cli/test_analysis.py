"""`smartnb analyze` gives what `read_trial` and `fit` give."""

import json
import re

import kept_files as kept
import numpy as np
import pandas as pd
import pytest

import smartnb as sn

PLAN = sn.read_plan("engage")
TRIAL = sn.simulate(PLAN, 120, rng=1).drop(columns="time")[["id", "occasion", "a1", "r", "a2", "y"]]
LABELS = ["Baseline", "Mid", "Post", "3-month follow-up", "6-month follow-up", "9-month follow-up"]


def agrees(run, words, fit):
    status, out, err = run(f"analyze trial.csv {words} --json")
    assert status == 0, err
    found = [(row["estimate"], row["se"], row["p_value"]) for row in json.loads(out)]
    np.testing.assert_allclose(found, fit.contrasts[["estimate", "se", "p_value"]], rtol=1e-8)
    return err


def test_the_advice_on_occasions_can_be_pasted_and_the_reading_comes_first(run):
    visits = TRIAL.assign(occasion=np.array(LABELS)[TRIAL.occasion - 1])
    visits.sample(frac=1, random_state=1).to_csv("trial.csv", index=False)
    status, _, err = run("analyze trial.csv --decision 2")
    advice = re.search(r"\((--occasions .*)\)", err)[1]
    assert status == 2
    agrees(run, f"--decision 2 {advice}", sn.fit(TRIAL, PLAN.design))
    timed = " ".join(f"'{label}={2 * j}'" for j, label in enumerate(LABELS))
    out = " ".join(run(f"analyze trial.csv --decision-time 2 --occasions {timed}")[1].split())
    assert out.index("Read 120 people from trial.csv") < out.index("(3) 'Post' at time 4") < 400


@pytest.mark.parametrize(
    "coding",
    [
        "a2=More",
        "a2:+1=More a2:-1='Add A' --coding a2:-1='Add B'",
        "'a2:-1=Add A,Add B' r:1=1 r:0=0",
        """'{"a2": {"+1": "More", "-1": ["Add A", "Add B"]}}'""",
    ],
)
def test_coding_can_list_labels(run, coding):
    other = np.where(TRIAL.a1 > 0, "Add A", "Add B")
    named = TRIAL.assign(a2=TRIAL.a2.map({1: "More"}).mask(TRIAL.a2 < 0, other))
    named.to_csv("trial.csv", index=False)
    assert not agrees(run, f"--decision 2 --coding {coding}", sn.fit(TRIAL, PLAN.design))


def test_the_options_of_the_reader_and_the_fit(run):
    trial = TRIAL.assign(site=TRIAL.id % 3, days=28 - 7 * (TRIAL.index % 5 == 0))
    trial.to_csv("trial.csv", index=False)
    options = {"covariates": ["site", "y0"], "marginal": True, "correction": "holm"}
    fit = sn.fit(trial.astype({"site": "category"}), PLAN.design, exposure=False, **options)
    flags = "--decision 2 --covariates site y0 --categorical site --marginal --correction holm"
    assert "(--exposure days)" in agrees(run, flags, fit)
    assert not agrees(run, f"{flags} --no-exposure", fit)
    agrees(run, "--decision 2 --exposure days", sn.fit(trial, PLAN.design, exposure="days"))


def test_any_design_comes_from_a_plan_or_from_the_data(run, tmp_path):
    (tmp_path / "design.toml").write_text(
        '[design]\ntimes = [0, 1, 2, 3, 4, 5]\ndecision = 2\n[[design.arms]]\nname = "1"\n'
        'everyone = ["1", "-1"]\n[[design.arms]]\nname = "-1"\neveryone = ["1", "-1"]\n'
    )
    trial = TRIAL.drop(columns="r").assign(a2=1 - 2 * (TRIAL.id % 2))
    trial.to_csv("trial.csv", index=False)
    arms = [sn.Arm(a1, everyone=[1, -1]) for a1 in (1, -1)]
    fit = sn.fit(trial, sn.Design(range(6), 2, arms=arms))
    assert not agrees(run, "--plan design.toml", fit)
    assert "taken from the data" in agrees(run, "--decision 2", fit)
    assert "give --plan" in run("analyze trial.csv --decision 2 --p-first 0.6")[2]


def test_a_refusal_repeats_the_doubts_about_how_the_file_was_read(run):
    wide = TRIAL.pivot(index=["id", "a1", "r", "a2"], columns="occasion", values="y")
    wide.set_axis(["days", *(f"days_{k}" for k in range(1, 6))], axis=1).to_csv("trial.csv")
    status, _, err = run("analyze trial.csv --y days --decision 2")
    assert (status, err.count("smartnb:")) == (2, 1)
    assert "`days_5` are named like the outcome" in err


def test_a_decision_time_needs_the_times(run):
    TRIAL.to_csv("trial.csv", index=False)
    status, _, err = run("analyze trial.csv --decision-time 2")
    assert (status, "Add --times" in err) == (2, True)
    agrees(run, "--decision-time 1 --times 0 1 2 3 4 5", sn.fit(TRIAL, PLAN.design))


def kept_fit(design=kept.DESIGN):
    return sn.fit(sn.read_trial(kept.long()), design)


def test_the_flags_for_joined_files_rows_and_windows(run):
    kept.PEOPLE.assign(randomised=kept.STARTS).to_csv("trial.csv", index=False)
    days = kept.diary().query("-7 < day < 90")
    days = kept.dated(days, days.day)[["id", "date", "y"]].assign(drug="alcohol")
    pd.concat([days, days.assign(drug="cannabis", y=0)]).to_csv("diary.csv", index=False)
    windows = "--windows 0=-6:0 4=22:28 8=50:56 12=78:84 --combine sum --start randomised"
    status, _, err = run(f"analyze trial.csv diary.csv --decision 2 {windows}")
    assert status == 2
    where = re.search(r"\((--where .*?)\)", err)[1]
    agrees(run, f"diary.csv --decision-time 4 {windows} {where}", kept_fit())


def test_a_diary_is_refused_with_windows_to_paste(run):
    kept.diary().query("-7 < day < 85 and (day + 6) % 28 < 7").to_csv("trial.csv", index=False)
    assert run("analyze trial.csv --decision 2")[:2] == (2, "")
    flags = "--decision 2 --times 0 4 8 12"
    windows = re.search(r"\((--windows .*?)\)", run(f"analyze trial.csv {flags}")[2])[1]
    agrees(run, f"{flags} {windows} --combine sum", kept_fit())


def test_week_4_is_not_taken_for_the_baseline(run):
    kept.wide(["BASE", "y_w4", "y_w8", "y_w12"]).to_csv("trial.csv", index=False)
    status, _, err = run("analyze trial.csv --decision-time 4")
    assert (status, "(--baseline BASE)" in err) == (2, True)
    agrees(run, "--decision-time 4 --baseline BASE", kept_fit())
    later = sn.read_trial(kept.long().query("week > 0"), baseline=False)
    agrees(
        run, "--decision 1 --no-baseline", sn.fit(later, sn.Design([4, 8, 12], 1, alike_until=0))
    )


@pytest.mark.parametrize("looks", ["--decision-time 4 8", "--decision 2 3"])
def test_several_looks(looks, run):
    rows = kept.long()
    passed = rows.r.where(rows.week == 8, 1).where(rows.week.isin([4, 8]))
    rows.assign(r=passed).to_csv("trial.csv", index=False)
    fit = kept_fit(sn.Design(kept.WEEKS, decision_time=[4, 8]))
    agrees(run, looks, fit)
    kept.wide(["y0", "y4", "y8", "y12"]).assign(early=1).to_csv("trial.csv", index=False)
    agrees(run, f"{looks} --r early --r r", fit)


@pytest.mark.parametrize(
    "words",
    [
        "--decision 2 --sheet Arms Visits trial.xlsx",
        "--sheet Arms Visits --decision 2 trial.xlsx",
        "--sheet Arms Visits --decision 2 --id id trial.xlsx",
        "--sheet Arms --sheet Visits --decision-time 4 trial.xlsx",
    ],
)
def test_the_file_may_follow_a_flag_that_takes_several_values(words, run):
    with pd.ExcelWriter("trial.xlsx") as book:
        kept.PEOPLE.to_excel(book, sheet_name="Arms")
        kept.long()[["id", "week", "y"]].to_excel(book, sheet_name="Visits")
    status, out, err = run(f"analyze --json {words}")
    assert status == 0, err
    assert json.loads(out)[0]["estimate"] == pytest.approx(kept_fit().contrasts.estimate[0])
