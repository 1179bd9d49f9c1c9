"""Diaries and dated visits, placed in windows of days."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kept_files import (
    DAYS,
    DESIGN,
    DRINKS,
    LATE,
    PEOPLE,
    STARTS,
    VISITS,
    WEEKS,
    WINDOWS,
    Y,
    dated,
    diary,
    long,
    pasted,
    right,
    visits,
    without,
)

import smartnb as sn

SUM = {"windows": WINDOWS, "combine": "sum"}
DIARY = diary()
WEEKLY = DIARY[(DIARY.day + 6).between(0, 90) & ((DIARY.day + 6) % 28 < 7)]


def test_a_diary_of_more_than_a_year_is_summed(read, saved):
    table = read(saved(DIARY.sample(frac=1, random_state=1).to_csv(index=False)), **SUM)
    assert "Of the 45,500 records, 42,700 fell outside" in right(table)
    assert table.time[:4].tolist() == WEEKS


@pytest.mark.parametrize(
    "name",
    [
        "day_{}".format,
        "Day {}".format,
        "day{}".format,
        lambda day: f"day_m{-day}" if day < 0 else f"day_{day}",
        lambda day: f"dayneg{-day}" if day < 0 else f"day{day}",
    ],
)
def test_a_diary_with_a_column_for_each_day(name, read):
    calendar = PEOPLE.join(pd.DataFrame(DRINKS, columns=list(map(name, DAYS))))
    right(read(calendar, y="day", **SUM))
    with pytest.raises(sn.InputError, match="`windows="):
        read(calendar, y="day")


def test_a_day_whose_sign_is_in_doubt_is_refused():
    calendar = PEOPLE.join(pd.DataFrame(DRINKS, columns=[f"day_{day}" for day in DAYS]))
    with pytest.raises(sn.InputError, match=r"`day_-6` and `day_minus6` .* for one day"):
        sn.read_trial(calendar.assign(day_minus6=0), y="day", **SUM)
    with pytest.raises(sn.InputError, match=r"'\(6\)' in `day` does not give one"):
        sn.read_trial(WEEKLY.astype({"day": object}).replace({"day": {-6: "(6)"}}), **SUM)


def test_columns_that_are_only_days_or_are_listed():
    calendar = PEOPLE.join(pd.DataFrame(DRINKS, columns=DAYS))
    right(sn.read_trial(calendar, **SUM))
    right(sn.read_trial(calendar, y=list(map(str, DAYS)), **SUM))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d", "%F 21:30"],
)
def test_dates_in_any_form_count_from_the_start(form, saved):
    rows = dated(WEEKLY, WEEKLY.day).drop(columns="day")
    rows = rows.assign(randomised=STARTS[rows.id - 1])
    path = saved(rows.to_csv(index=False, date_format=form))
    right(sn.read_trial(path, occasion="date", start="randomised", **SUM))


def test_without_a_start_the_first_date_is_day_0(read):
    rows = dated(WEEKLY, WEEKLY.day).drop(columns="day")
    right(read(rows, windows={t: (a + 6, b + 6) for t, (a, b) in WINDOWS.items()}, combine="sum"))
    with pytest.raises(sn.InputError, match=r"Nobody has day -6.*`start`"):
        read(rows, **SUM)


def test_the_start_may_be_in_another_table_and_places_whoever_missed_the_baseline(read):
    tables = [PEOPLE.assign(randomised=STARTS), visits()[["id", "date", "y"]][1:]]
    right(read(tables, windows=VISITS, start="randomised"), without((0, 0)))
    with pytest.warns(UserWarning, match="for 1 people it is not their first.*start='randomised'"):
        read(tables, windows=VISITS)


def test_a_first_date_that_is_a_later_visit_gets_a_warning():
    rows = visits().assign(visit=[1, 2, 3, 4] * 100)
    right(sn.read_trial(rows, windows=VISITS))
    with pytest.warns(UserWarning, match="For 1 people, the first record has another `visit`"):
        sn.read_trial(rows[1:], windows=VISITS)


def test_dates_that_could_be_read_two_ways_are_refused():
    rows = long().assign(date=[f"0{month}/02/2024" for month in (1, 2, 3, 4)] * 100)
    with pytest.raises(sn.InputError, match="whether the day or the month comes first"):
        sn.read_trial(rows, occasion="date", windows=VISITS)


@pytest.mark.parametrize("gap", [lambda rows: rows.drop(index=117), lambda rows: rows])
def test_a_day_without_a_record_is_never_a_zero(gap, read):
    assert DIARY.loc[117, ["id", "day"]].tolist() == [1, 28]
    rows = gap(DIARY.assign(y=DIARY.y.mask(DIARY.index == 117)))
    with pytest.warns(UserWarning, match="not recorded in 1 of the 400 windows"):
        right(read(rows, **SUM), without((0, 1)))


def test_the_days_that_were_recorded_can_be_the_exposure():
    trial = sn.read_trial(DIARY.drop(index=[116, 117]), exposure="days_recorded", **SUM)
    assert trial.days_recorded[:3].tolist() == [7, 5, 7]
    assert trial.y[1] == Y[0, 1] - DRINKS[0, 116:118].sum()
    assert sn.fit(trial, DESIGN).means.to_numpy().size


@pytest.mark.filterwarnings("ignore:The outcome is a count")
def test_a_diary_of_drinking_days_only_is_not_summed_in_silence():
    with pytest.warns(UserWarning, match="add it with a 0"):
        sn.read_trial(WEEKLY[WEEKLY.y > 0], **SUM)


def test_a_code_for_missing_is_not_added_to_a_sum():
    rows = DIARY.assign(y=DIARY.y.mask(DIARY.index == 117, 999))
    with pytest.warns(UserWarning, match="999"):
        sn.read_trial(rows, **SUM)
    with pytest.warns(UserWarning, match="not recorded in 1 of"):
        right(sn.read_trial(rows, missing=[999, 28], **SUM), without((0, 1)))


def test_a_day_twice_is_refused_with_the_column_that_tells_them_apart():
    rows = pd.concat([WEEKLY.assign(drug="alcohol"), WEEKLY.assign(drug="cannabis", y=0)])
    with pytest.raises(sn.InputError, match="`day` -6 twice") as caught:
        sn.read_trial(rows, **SUM)
    right(sn.read_trial(rows, where=pasted(caught, "where")[0], **SUM))


def test_a_diary_without_windows_is_offered_them():
    with pytest.raises(sn.InputError, match="as in a diary") as caught:
        sn.read_trial(WEEKLY, design=DESIGN)
    assert pasted(caught, "windows") == [WINDOWS]
    with pytest.raises(sn.InputError, match=r"455 different values.*`windows="):
        sn.read_trial(DIARY)
    with pytest.warns(UserWarning, match="combine='sum'"):
        sn.read_trial(WEEKLY, windows=WINDOWS)


def test_each_day_can_still_be_an_occasion(read):
    with pytest.warns(UserWarning, match="as in a diary"):
        np.testing.assert_array_equal(read(WEEKLY).y, WEEKLY.y)
    daily = sn.Design(WEEKLY.day.unique(), 14)
    np.testing.assert_array_equal(sn.read_trial(WEEKLY, design=daily).y, WEEKLY.y)


@pytest.mark.parametrize("by_date", [True, False])
def test_visits_are_placed_by_their_dates_or_days(by_date, read):
    days = (7 * np.array(WEEKS) + LATE).ravel()
    rows = visits() if by_date else visits().drop(columns="date").assign(day=days)
    right(read(rows, windows=VISITS))
    with pytest.raises(sn.InputError, match="`windows=") as caught:
        sn.read_trial(rows, design=DESIGN)
    right(read(rows, windows=pasted(caught, "windows")[0]))


def test_the_nearest_visit_is_used_and_one_outside_the_windows_is_counted():
    rows = long().rename(columns={"week": "day"}).assign(day=[0, 29, 56, 84] * 100)
    extra = rows[rows.day == 29].assign(day=24, y=0)[:10]
    assert "leaves out 10 others" in right(sn.read_trial(pd.concat([extra, rows]), windows=VISITS))
    rows.loc[3, "day"] = 95
    with pytest.warns(UserWarning, match="1 fell outside every window"):
        right(sn.read_trial(rows, windows=VISITS), without((0, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windows": {0: (-6, 0), 4: (0, 28)}}, "No day can count twice"),
        ({"windows": {0: (0, -6)}}, "must run forward"),
        ({"windows": {0: (-6, 0, 3)}}, "a first and a last day"),
        ({"windows": [(-6, 0)]}, "`windows`"),
        ({"windows": {0: (-6, 0), 99: (700, 706)}}, "run from -6 to 84"),
        ({"combine": "sum"}, "needs `windows`"),
        ({"start": "day"}, "needs `windows`"),
        ({"windows": WINDOWS, "combine": "total"}, "`combine`"),
    ],
)
def test_faulty_options_are_named(options, message, read):
    with pytest.raises(sn.InputError, match=message):
        read(WEEKLY, **options)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.lists(st.integers(1, 365), min_size=4, max_size=4, unique=True).map(sorted))
def test_any_windows_hold_the_sum_of_their_days(ends):
    spans = [(-29, 0), ends[:2], ends[2:]]
    sums = [DRINKS[:, (first <= DAYS) & (last >= DAYS)].sum(axis=1) for first, last in spans]
    table = sn.read_pilot(DIARY, windows=dict(enumerate(spans)), combine="sum")
    right(table, np.transpose(sums))
