"""Several tables joined by person, and the rows that `where` asks for."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kept_files import PEOPLE, WINDOWS, N, Y, diary, long, right, wide, without

import smartnb as sn

STAGES = ["a1", "r", "a2"]
WIDE, LONG = wide().drop(columns=STAGES), long().drop(columns=STAGES)


@pytest.mark.parametrize("outcomes", [WIDE, LONG])
@pytest.mark.parametrize("step", [1, -1])
def test_the_randomisation_may_be_kept_apart(outcomes, step, read, saved):
    arms = saved(PEOPLE.sample(frac=1, random_state=1).to_csv(index=False), "arms.csv")
    visits = saved(outcomes.to_csv(index=False, sep=";"), "visits.csv")
    assert "100 people are in both" in right(read([arms, visits][::step]))


def test_sheets_are_joined_and_the_refusal_says_how(tmp_path, read):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        PEOPLE.to_excel(book, sheet_name="Allocation", index=False)
        LONG.to_excel(book, sheet_name="Visits", index=False)
    right(read(path, sheet=["Allocation", "visits"]))
    right(read([path, LONG], sheet="Allocation"))
    with pytest.raises(sn.InputError, match=r"sheet=\[|another file or sheet"):
        sn.read_trial(path)


@pytest.mark.parametrize(
    "tables",
    [
        [PEOPLE[["id", "a1"]], PEOPLE[["id", "r", "a2"]], WIDE],
        [PEOPLE[["id", "a1", "r"]], PEOPLE.dropna()[["id", "a2"]], LONG],
        [wide()[["id", *STAGES, "y0"]], WIDE.drop(columns="y0")],
        [wide()[["id", *STAGES, "y0"]], WIDE],
        [PEOPLE, *(WIDE[["id", name]] for name in ("y0", "y1", "y2", "y3"))],
        [PEOPLE, *(rows for _, rows in LONG.groupby("week"))],
        [long()[: 2 * N], long()[2 * N :].rename(columns=str.upper)],
        [PEOPLE.assign(week=4), LONG.rename(columns={"week": "visit"})],
        [PEOPLE.assign(id=PEOPLE.id.map("{:04}".format)), LONG.astype({"id": float})],
        [PEOPLE.rename(columns={"id": "Subject"}), LONG.rename(columns={"id": "record_id"})],
    ],
)
def test_the_ways_to_split_a_trial(tables):
    right(sn.read_trial(tables))


def test_whoever_is_in_one_table_only_is_counted(read):
    screened = pd.concat([LONG, LONG[:8].assign(id=LONG.id + 500)])
    with pytest.warns(
        UserWarning, match=r"table 1 lacks 2 of the people \(501 and 502\).*left out"
    ):
        right(read([PEOPLE, screened]))
    with pytest.warns(UserWarning, match=r"table 2 lacks 3 of the people.*are kept"):
        right(read([PEOPLE, LONG[12:]]), without(0, 1, 2))


def test_ids_that_do_not_match_are_refused_and_columns_of_ids_can_be_named():
    with pytest.raises(sn.InputError, match=r"Nobody in table 1 is in another.*P1"):
        sn.read_trial([PEOPLE.assign(id="P" + PEOPLE.id.astype(str)), LONG])
    tables = [PEOPLE.rename(columns={"id": "no"}), LONG.rename(columns={"id": "code"})]
    right(sn.read_trial(tables, id=["no", "code"]))


def test_tables_that_disagree_are_refused():
    with pytest.raises(sn.InputError, match=r"Person 1 .*both.*`a1`"):
        sn.read_trial([PEOPLE.assign(a1=-PEOPLE.a1), long()])
    with pytest.raises(sn.InputError, match=r"twice.*table 1.*table 2"):
        sn.read_trial([wide(), WIDE.assign(y3=WIDE.y3 + 1)])


def test_a_diary_a_baseline_and_a_covariate_in_tables_of_their_own():
    intake = PEOPLE.assign(before=Y[:, 0], age=PEOPLE.id % 40 + 20)
    later = {week: days for week, days in WINDOWS.items() if week}
    tables = [intake, diary().drop(columns=STAGES)]
    trial = sn.read_trial(tables, baseline="before", windows=later, combine="sum")
    right(trial)
    np.testing.assert_array_equal(trial.age[::4], intake.age)


def test_where_takes_values_as_they_are_typed(read, saved):
    other = long().assign(y=0)
    rows = pd.concat([long().assign(code=1, flag=""), other.assign(code=2, flag="x")])
    path = saved(rows.to_csv(index=False))
    for where in ({"code": 1}, {"Code": "1"}, {"code": [1.0]}, {"flag": ""}, {"flag": None}):
        assert "Of the 800 rows, the 400 in which" in right(read(path, where=where))
    with pytest.raises(sn.InputError, match="asks for 3 in `code`, but that column has 1 and 2"):
        read(path, where={"code": 3})


def test_where_leaves_a_person_out_of_every_table_and_counts_them():
    arms = PEOPLE.assign(itt=np.where(PEOPLE.id > 10, "Y", "N"))
    trial = sn.read_trial([arms, LONG], where={"itt": "y"})
    np.testing.assert_array_equal(trial.y, Y[10:].ravel())
    assert "leaves out 10 people" in " ".join(trial.attrs["reading"])


def test_whoever_lacks_the_rows_that_where_asks_for_stays_in_the_trial():
    rows = pd.concat([LONG[4:].assign(item="drinks"), LONG.assign(item="craving", y=0)])
    with pytest.warns(UserWarning, match="lacks 1 of the people"):
        right(sn.read_trial([PEOPLE, rows], where={"item": "drinks"}), without(0))
    with pytest.warns(UserWarning, match="leaves out 1 people"):
        sn.read_trial(PEOPLE.merge(rows), where={"item": "drinks"})


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.lists(st.integers(0, 2), min_size=7, max_size=7), st.integers(0, 99))
def test_any_split_of_the_columns_gives_the_same_trial(parts, seed):
    columns = wide().columns[1:]
    tables = [
        wide()[["id", *columns[np.equal(parts, part)]]].sample(frac=1, random_state=seed + part)
        for part in set(parts)
    ]
    right(sn.read_trial(tables))
