"""The tables that describe a trial's people, against counts made from the table itself."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smartnb as sn

DESIGN = sn.Design([0, 4, 8], 2, first_names=["App", "Coach"], time_unit="week")


def people(seed, n=120):
    """A row a person. Some leave before the decision, miss it, or decline to be randomised."""
    rng = np.random.default_rng(seed)
    wide = pd.DataFrame(rng.gamma(2, size=(n, 3)), columns=["y1", "y2", "y3"]).assign(
        id=range(n),
        a1=np.arange(n) % 2 * 2 - 1,
        r=(np.arange(n) % 3 == 0) * 1.0,
        a2=lambda t: np.where(t["r"], np.nan, t["id"] // 6 % 2 * 2 - 1),
        age=np.where(rng.random(n) < 0.1, np.nan, rng.normal(40, 9, n)),
        site=rng.choice(["north", " south", ""], n),
        smoker=rng.random(n) < 0.3,
    )
    wide.loc[rng.random(n) < 0.1, ["r", "a2", "y2"]] = np.nan
    wide.loc[rng.random(n) < 0.1, "a2"] = np.nan
    wide.loc[rng.random(n) < 0.3, "y3"] = np.nan
    return wide


def fitted(wide, **options):
    trial = pd.wide_to_long(wide, "y", "id", "occasion").reset_index()
    return sn.fit(trial, DESIGN, imputations=2, rng=1, **options)


pytestmark = pytest.mark.filterwarnings("ignore:.*no second treatment")


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_everyone_is_in_one_row_of_the_flow_and_the_gaps_are_counted(seed):
    wide = people(seed)
    fit, placed = fitted(wide), (wide["r"] == 1) | wide["a2"].notna()
    ways = wide.assign(
        first=wide["a1"].map({1: "App", -1: "Coach"}),
        responds=wide["r"].map({1: "yes", 0: "no"}).fillna("unknown"),
        second=wide["a2"].map({1: "+1", -1: "-1"}).fillna(""),
        status=np.select([placed, wide["y3"].notna()], ["in cell", "followed"], "no later outcome"),
    )
    keys = ["first", "responds", "second", "status"]
    expected = ways.groupby(keys)["y3"].agg(people="size", seen_last="count")
    assert fit.flow.set_index(keys)[list(expected)].sort_index().equals(expected)
    gaps = fit.missing.pivot(index="arm", columns="time", values="missing")
    lost = wide[["y1", "y2", "y3"]].isna()
    assert gaps.loc[["App", "Coach"]].to_numpy().tolist() == (
        lost.groupby(ways["first"]).sum().to_numpy().tolist()
    )
    assert gaps.loc["all arms"].tolist() == lost.sum().tolist()


def test_the_baseline_table_describes_the_values_that_were_seen():
    wide = people(1)
    table = fitted(wide, covariates=["age", "y0"]).baseline(["site", "smoker"])
    assert list(table["variable"].unique()) == ["outcome at week 0", "site", "smoker", "age"]
    own, app = table.set_index(["variable", "level", "arm"]).sort_index(), wide[wide["a1"] == 1]
    described = app["age"].describe()[["count", "mean", "std", "50%", "25%", "75%"]]
    age = own.loc["age", "", "App"]
    assert age[["people", "mean", "sd", "median", "q1", "q3"]].tolist() == pytest.approx(
        described.tolist()
    )
    assert age["missing"] == app["age"].isna().sum() > 0
    south = own.loc["site", "south", "App"]
    assert south["share"] == (app["site"] == " south").sum() / (app["site"] != "").sum()
    assert own.loc[("smoker", "1", "all arms"), "count"] == wide["smoker"].sum()


def test_a_later_change_to_the_table_does_not_reach_the_fit():
    trial = pd.wide_to_long(people(1), "y", "id", "occasion").reset_index()
    fit = sn.fit(trial, DESIGN, imputations=2, rng=1)
    before = fit.baseline("age")
    trial.loc[:, "age"] = 0.5
    assert fit.baseline("age").equals(before)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("agee", "Did you mean `age`"),
        ("y", "part of the trial's design or outcome"),
        ("code", "has 120 levels"),
        ("born", "dates or times"),
        (3, "`characteristics` is 3"),
    ],
)
def test_a_column_that_cannot_be_described_is_refused(name, message):
    wide = people(1).assign(code=lambda t: "p" + t["id"].astype(str), born=pd.Timestamp(0))
    with pytest.raises(sn.InputError, match=message):
        fitted(wide).baseline([name])
