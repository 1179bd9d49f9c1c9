"""A table whose headings give times is only taken by a design that has those times."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smartnb as sn
from smartnb.files.plans import plan_text

ROW = [8.0, 6, 5, 4]
TAU = 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))


def plan(times=(0, 4, 8, 12), unit="week", dependence=None, **tables):
    design = sn.Design(times, 2, time_unit=unit)
    outcome = sn.Normal(**{"means": ROW, "sds": ROW} | tables)
    return sn.Plan(design, outcome, 0.4, dependence or sn.Unstructured(tau=TAU))


def frame(headings, index="ABCDEF"):
    return pd.DataFrame([ROW] * len(index), list(index), headings)


FORMS = {
    "a frame of means": lambda h: {"means": frame(h)},
    "one row": lambda h: {"means": frame(h, [0])},
    "a frame of sds": lambda h: {"sds": frame(h)},
    "a series": lambda h: {"sds": pd.Series(ROW, h)},
    "a dict": lambda h: {"means": dict(zip(h, ROW, strict=True))},
    "a dict of series": lambda h: {"means": {"ABCDEF": pd.Series(ROW, h)}},
    "regimens": lambda h: {"means": sn.ByRegimen(frame(h, ["+1", "-1"]))},
    "after a baseline": lambda h: {
        "means": sn.ByRegimen(
            {"baseline": 8, **dict(frame(h, ["+1", "-1"]).iloc[:, 1:].iterrows())}
        )
    },
    "correlations": lambda h: {"dependence": sn.Unstructured(tau=pd.DataFrame(TAU, h, h))},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("spelt", ["week {}".format, int, float])
def test_other_times_are_refused_in_every_form(form, spelt):
    with pytest.raises(sn.InputError, match=r"12.*`times` are .*8 and 12|time 24"):
        plan(**FORMS[form]([spelt(week) for week in (0, 4, 12, 24)]))
    right = plan(**FORMS[form]([spelt(week) for week in (0, 4, 8, 12)]))
    assert right.means.loc["F"].tolist() == right.sds.loc["F"].tolist() == pytest.approx(ROW)


@pytest.mark.parametrize("unit", ["week", None])
@pytest.mark.parametrize(
    ("headings", "fits"),
    [
        ("Baseline,4 weeks,12 weeks,24 weeks", False),
        ("baseline,wk4,wk12,end of study", False),
        ("days_w0,days_w8,days_w16,days_w24", False),
        ("t0,t4,t12,t24", False),
        ("baseline,week 4,month 3,month 6", False),
        ("Week 0,Week 4,Week 8,Week 13", False),
        ("baseline,month 1,month 2,month 3", True),
        ("day 0,day 28,day 56,day 84", True),
        ("0,28,56,84", True),
        ("1,2,3,4", True),
        ("PHQ-9 start,PHQ-9 early,PHQ-9 late,PHQ-9 last", True),
        ("baseline (past 30 days),week 4,week 8,week 12", True),
        ("time.1,time.2,time.3,time.4", True),
        ("baseline,t1,t2,t3", True),
        ("visit 1,visit 2,visit 4,visit 6", True),
        ("Baseline,Post,1-month follow-up,2-month follow-up", True),
        ("baseline,weeks 1-4,weeks 5-8,weeks 9-12", True),
    ],
)
def test_headings_in_memory_and_in_a_file_that_a_plan_names(headings, fits, unit, tmp_path):
    table, right = frame(headings.split(",")), plan(unit=unit)
    table.rename_axis("cell").to_csv(tmp_path / "means.csv")
    lines = [
        'means = "means.csv"' if line.startswith("means") else line
        for line in plan_text(right).splitlines()
    ]
    (tmp_path / "plan.toml").write_text("\n".join(lines))
    for make in (
        lambda: plan(unit=unit, means=table),
        lambda: sn.read_plan(tmp_path / "plan.toml"),
    ):
        if fits:
            assert make() == right
        else:
            with pytest.raises(sn.InputError, match="is headed"):
                make()


def test_the_same_numbers_in_another_unit_are_other_times():
    with pytest.raises(sn.InputError, match="are week 0, 4, 8 and 12"):
        plan(means=frame([0, 4, 8, 12]).rename_axis(columns="month"))


def test_a_design_that_only_numbers_its_occasions_takes_them_in_order():
    counted = plan([1, 2, 3, 4], None)
    assert plan([1, 2, 3, 4], None, means=frame([0, 4, 8, 12]).add_prefix("week ")) == counted
    with pytest.warns(UserWarning, match="equally far apart"):
        assert plan([1, 2, 3, 4], None, means=frame([0, 4, 12, 24]).add_prefix("week ")) == counted


def test_the_row_numbers_of_a_filtered_table_are_no_times():
    assert plan(means=pd.Series(ROW, [1, 7, 13, 19])) == plan()


def test_headings_last_through_changes_and_copies():
    first = pickle.loads(pickle.dumps(plan(means=frame([0, 4, 8, 12])))).replace(sds=5)
    with pytest.raises(sn.InputError, match="is headed"):
        first.replace(times=[0, 4, 12, 24])


@settings(derandomize=True, max_examples=25, deadline=None)
@given(*[st.lists(st.integers(1, 52), min_size=3, max_size=3, unique=True).map(sorted)] * 2)
def test_weeks_are_taken_only_by_a_design_that_has_them(ours, theirs):
    table = frame([0, *theirs]).add_prefix("week ")
    assert plan([0, *theirs], means=table).means.loc["A"].tolist() == ROW
    if ours != theirs:
        with pytest.raises(sn.InputError, match="is headed"):
            plan([0, *ours], means=table)
