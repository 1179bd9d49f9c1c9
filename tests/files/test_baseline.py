"""Nothing is the baseline without evidence."""

import numpy as np
import pytest
from kept_files import DESIGN, WEEKS, Y, long, pasted, right, wide, without

import smartnb as sn

LATER = ["drinks_w4", "drinks_w8", "drinks_w12"]
FOLLOW_UPS = long().assign(BASE=Y[:, 0].repeat(4)).query("week > 0")


@pytest.mark.parametrize("name", ["baseline", "BASE", "pre", "bl_tlfb", "intake", "before"])
def test_a_baseline_in_a_column_of_its_own(name, read):
    table = wide([name, *LATER])
    with pytest.warns(UserWarning, match="`drinks_w4`, which seems to come after") as caught:
        right(read(table, y="drinks"), Y[:, 1:])
    assert pasted(caught, "baseline")[0] == name
    for y in ("drinks", LATER):
        found = read(table, y=y, baseline=name)
        assert f"The baseline is `{name}`" in right(found)
        assert found.time[:4].tolist() == WEEKS


@pytest.mark.parametrize(("table", "y"), [(wide(["BASE", *LATER]), "drinks"), (FOLLOW_UPS, "y")])
def test_a_design_may_not_take_week_4_for_the_baseline(table, y):
    with pytest.raises(sn.InputError, match="`baseline='BASE'`"):
        sn.read_trial(table, y=y, design=sn.Design([4, 8, 12], 1))
    right(sn.read_trial(table, y=y, design=DESIGN, baseline="BASE"))
    right(sn.read_trial(table, y=y, design=sn.Design([4, 8, 12], 1, alike_until=0)), Y[:, 1:])


@pytest.mark.parametrize("names", [["y1", "y2", "y3"], ["y_mid", "y_post", "y_followup"]])
def test_occasions_without_times_beside_a_baseline(names, read):
    with pytest.warns(UserWarning, match="baseline='baseline'"):
        read(wide(["baseline", *names]))
    right(read(wide(["baseline", *names]), baseline="baseline"))


@pytest.mark.parametrize("labels", [WEEKS, [1, 2, 3, 4]])
def test_a_baseline_that_is_also_the_first_occasion_counts_once(labels, read):
    rows = long(without((0, 0))).drop(columns="week")
    rows = rows.assign(visit=labels * 100, BASE=Y[:, 0].repeat(4))
    assert "fills its gaps" in right(read(rows, baseline="BASE"))


def test_two_baselines_that_differ_are_refused():
    with pytest.raises(sn.InputError, match="one baseline in `BASE`, and another"):
        sn.read_trial(long().assign(BASE=Y[:, 0].repeat(4) + 1), baseline="BASE")
    with pytest.raises(sn.InputError, match="cannot change"):
        sn.read_trial(FOLLOW_UPS.assign(BASE=np.arange(300)), baseline="BASE")


def test_the_user_can_say_that_the_first_occasion_is_the_baseline_or_that_there_is_none(read):
    rows = FOLLOW_UPS.drop(columns="BASE")
    with pytest.warns(UserWarning, match="alike_until=0"):
        read(rows)
    right(read(rows, baseline=True), Y[:, 1:])
    assert "There is no baseline" in right(read(rows, baseline=False), Y[:, 1:])
    with pytest.raises(sn.InputError, match="alike_until=0"):
        sn.read_trial(rows, baseline=False, design=sn.Design([4, 8, 12], 1))


def test_follow_ups_that_are_numbered_from_1_are_no_baseline(read):
    visits = FOLLOW_UPS.drop(columns=["BASE", "week"]).assign(visit=["FU 1", "FU 2", "FU 3"] * 100)
    for table, y in ((wide(["fu1", "fu2", "fu3"], Y[:, 1:]), "fu"), (visits, "y")):
        with pytest.warns(UserWarning, match="seems to come after the baseline"):
            read(table, y=y)


def test_numbered_occasions_are_read_as_the_papers_are_and_the_account_says_so(read):
    assert "Nothing marks `y1` as a baseline" in right(read(wide(["y1", "y2", "y3", "y4"])))
