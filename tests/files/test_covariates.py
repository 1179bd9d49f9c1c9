"""Categories, clusters and exposure."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn

CODES = [3, 1, 10, 2] * 3
DAYS = np.where(np.arange(36) % 5 == 2, 14.0, 28.0)


@pytest.mark.parametrize(
    ("site", "options"),
    [
        (CODES, {"categorical": ["site"]}),
        (pd.Categorical(CODES), {}),
        (list(map(str, CODES)), {}),
    ],
)
def test_categories_stay_categories(site, options, wide):
    found = sn.read_trial(wide.assign(site=site), y="y2", **options).site
    assert found.cat.categories.tolist() == ["1", "2", "3", "10"]
    assert found.astype(int).tolist() == CODES


def test_a_category_keeps_its_first_level_and_a_number_stays_a_number(wide):
    table = wide.astype({"site": pd.CategoricalDtype(["Zürich", "Besançon"]), "age": str})
    trial = sn.read_trial(table)
    assert (trial.site.cat.categories[0], trial.age.dtype) == ("Zürich", float)
    with pytest.warns(UserWarning, match=r"one slope.*categorical=\['site'\]"):
        sn.read_trial(wide.assign(site=CODES), covariates=["site"])


def test_a_cluster_is_kept_whatever_the_covariates(wide):
    table = wide.assign(ward=np.repeat(range(4), 3))
    trial = sn.read_trial(table, cluster="ward", covariates=["age"])
    assert (trial.attrs["cluster"], trial.ward.nunique()) == ("ward", 4)
    assert list(sn.read_trial(table, covariates=["age"]))[-2:] == ["age", "ward"]
    with pytest.raises(sn.InputError, match="Person 1 has no `ward`"):
        sn.read_trial(table.assign(ward=table.ward.where(table.id > 1)), cluster="ward")


def test_exposure_in_a_long_table_or_in_a_column_for_each_occasion(wide, long):
    trial = sn.read_trial(long.assign(days=DAYS).iloc[::-1], exposure="days")
    assert (trial.attrs["exposure"], trial.days.tolist()) == ("days", DAYS.tolist())
    table = wide.assign(**{f"seen_{j}": DAYS[j::3] for j in (2, 0, 1)})
    assert sn.read_trial(table, exposure="seen").seen.tolist() == DAYS.tolist()
    listed = sn.read_trial(table, exposure=["seen_0", "seen_1", "seen_2"])
    assert listed.exposure.tolist() == DAYS.tolist()
    assert sn.read_trial(table, exposure="seen_0").seen_0.tolist() == DAYS[::3].repeat(3).tolist()
    with pytest.warns(UserWarning, match="exposure='seen'"):
        sn.read_trial(table)
    with pytest.raises(sn.InputError, match="Person 1 has an outcome at occasion 3, but 0"):
        sn.read_trial(long.assign(days=DAYS % 14 + DAYS // 28), exposure="days")


@pytest.mark.parametrize(
    ("name", "values"), [("Beobachtungstage", DAYS), ("days_at_risk", np.arange(1.0, 37))]
)
def test_a_column_like_an_exposure_is_kept_with_a_warning(name, values, long):
    table = long.assign(**{name: values})
    with pytest.warns(UserWarning, match=f"exposure='{name}'"):
        assert sn.read_trial(table)[name].tolist() == values.tolist()
    with pytest.warns(UserWarning, match=f"exposure={name!r}"):
        sn.read_pilot(table)
    assert name not in sn.read_trial(table, exposure=False)
    assert "exposure" not in sn.read_trial(long.assign(**{name: 28})).attrs


def test_a_list_of_exposures_is_paired_with_the_outcomes_by_name(wide):
    table = wide.assign(**{f"seen_{j}": DAYS[j::3] for j in range(3)})
    trial = sn.read_trial(table, exposure=["seen_2", "seen_0", "seen_1"])
    assert trial.exposure.tolist() == DAYS.tolist()
    table = wide.assign(first=DAYS[::3], middle=DAYS[1::3], close=DAYS[2::3])
    trial = sn.read_trial(table, exposure=["first", "middle", "close"])
    assert trial.exposure.tolist() == DAYS.tolist()


def test_a_likely_code_for_a_missing_exposure_gets_a_warning(long):
    with pytest.warns(UserWarning, match="The exposure is 999 for person 1"):
        sn.read_trial(long.assign(days=[999, *DAYS[1:]]), exposure="days")
    sn.read_trial(long.assign(days=np.where(long.y.isna(), 999, DAYS)), exposure="days")


def test_intermediate_columns_are_kept_and_marked_through_a_saved_copy(tmp_path):
    rows = [
        (id, week, (-1) ** id, 0, (-1) ** (id // 2), id % 5 + week, id % 3, id + week, mood)
        for id in range(40)
        for week, mood in zip((0, 4, 8), ("low", "Low" if id % 3 else "high", None), strict=True)
    ]
    columns = ["id", "week", "a1", "r", "a2", "y", "pills", "craving", "mood"]
    later = ["pills", "craving", "mood"]
    trial = sn.read_trial(pd.DataFrame(rows, columns=columns), covariates=[], intermediate=later)
    trial.to_csv(tmp_path / "saved.csv", index=False)
    for read in (trial, sn.read_trial(tmp_path / "saved.csv", covariates=[])):
        assert read.craving.tolist() == [row[7] for row in rows]
        assert read.mood[:5].fillna("").str.lower().tolist() == ["low", "high", "", "low", "low"]
        assert set(read.intermediate_columns) == {"pills; craving; mood"}
        with pytest.raises(sn.InputError, match="`pills`, which was read as `intermediate`"):
            sn.fit(read, sn.Design(times=[0, 4, 8], decision=2), covariates="pills")
