"""Moderators against statsmodels' GEE, fits of subgroups, a jackknife, and simulated trials."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from example_plans import Z
from hypothesis import given, settings
from hypothesis import strategies as st
from tailored_trials import (
    EFFECTS,
    design_of,
    interaction_p_values,
    long,
    people,
    unmoderated,
    with_dropout,
)

import smartnb as sn

FAMILIES = {
    "difference": sm.families.Gaussian,
    "ratio": sm.families.Poisson,
    "odds ratio": sm.families.Binomial,
}
REGIMENS = (1, 1), (-1, -1)


def sample(n=200, **kind):
    return unmoderated(n, np.random.default_rng(1), **kind)


def fitted(wide, **options):
    return sn.fit(long(wide), design_of(), **{"working": "independence"} | options)


def followers(wide):
    """The people who follow either of `REGIMENS`, with their weights."""
    rows = wide[wide.a2.fillna(wide.a1) == wide.a1]
    return rows.assign(side=1.0 * (rows.a1 == 1), weight=np.where(rows.r, 2.0, 4.0))


def gee(formula, rows, scale="difference", unit="id", **options):
    family = FAMILIES[scale]()
    model = smf.gee(formula, unit, rows, family=family, weights=rows.weight, **options)
    return model.fit(ctol=1e-10)


@pytest.mark.parametrize("scale", FAMILIES)
@pytest.mark.parametrize(("by", "term"), [("sex", "side:sex[T.male]"), ("x1", "side:x1")])
def test_the_interaction_is_that_of_a_weighted_gee(scale, by, term):
    wide = sample(counts=True)
    if scale == "odds ratio":
        wide[["y0", "y1", "y2"]] = 1.0 * (wide[["y0", "y1", "y2"]] > 4)
    aim = sn.Compare(*REGIMENS, scale=scale)
    found = fitted(wide, test="wald").compare(aim, by=by)
    model, shown = gee(f"y2 ~ side * {by}", followers(wide), scale), aim.measure.shown
    assert found.interaction.estimate == pytest.approx(shown(model.params[term]))
    assert found.interaction.se == pytest.approx(model.bse[term])
    assert found.interaction.p_value == pytest.approx(model.pvalues[term])
    level = found.table.level if by == "x1" else np.arange(2)
    expected = shown(model.params["side"] + model.params[term] * level)
    assert found.table.estimate.to_numpy() == pytest.approx(np.asarray(expected))


@pytest.mark.parametrize(
    "aim",
    [
        sn.FirstStage("auc", scale="ratio"),
        sn.SecondStage(alternative="less", margin=0.5),
        sn.Compare((1, 1), (1, -1), "auc"),
        sn.Compare([(1, 1), (1, -1)], (-1, 1), "change"),
    ],
)
def test_each_level_has_the_fit_of_its_own_people(aim):
    wide = sample(300)
    wide.loc[wide.index[wide.r == 0][:2], "a2"] = np.nan  # never randomised again
    columns = ["estimate", "se", "low", "high", "p_value"]
    table = fitted(wide, test="wald").compare(aim, by="sex").table
    for level, rows in wide.groupby("sex"):
        own = fitted(rows).compare(aim).table[columns]
        assert table[table.level == level][columns].to_numpy() == pytest.approx(own.to_numpy())


def test_more_levels_have_a_joint_test():
    wide = sample()
    found = fitted(wide, test="wald").compare(sn.Compare(*REGIMENS), by="site")
    model = gee("y2 ~ side * site", followers(wide))
    joint = model.wald_test("side:site[T.B] = 0, side:site[T.C] = 0", scalar=True)
    assert found.interaction.p_value == pytest.approx(joint.pvalue)
    assert found.interaction.estimate == pytest.approx(np.ptp(found.table.estimate))
    assert np.isnan(found.interaction.low)
    assert found.table.people.tolist() == followers(wide).site.value_counts().sort_index().tolist()


def test_an_exposure_is_an_offset():
    wide = sample(counts=True).assign(days=np.resize([7.0, 14, 28], 200))
    fit, rows = fitted(wide, exposure="days", test="wald"), followers(wide)
    found = fit.compare(sn.Compare(*REGIMENS, scale="ratio"), by="x1").interaction
    model = gee("y2 ~ side * x1", rows, "ratio", offset=np.log(rows.days))
    assert [np.log(found.estimate), found.se] == pytest.approx(
        [model.params["side:x1"], model.bse["side:x1"]]
    )


@pytest.mark.parametrize("unit", ["id", "clinic"])
def test_the_default_test_leaves_out_one_unit_at_a_time(unit):
    wide = sample(100, clusters=30 * (unit == "clinic"))
    fit = fitted(wide, cluster=unit == "clinic" and unit)
    found, rows = fit.compare(sn.Compare(*REGIMENS), by="x1").interaction, followers(wide)

    def slope(rows):
        fits = [np.polyfit(r.x1, r.y2, 1, w=r.weight**0.5)[0] for _, r in rows.groupby("side")]
        return fits[1] - fits[0]

    moves = [slope(rows[rows[unit] != one]) - slope(rows) for one in rows[unit].unique()]
    assert [found.estimate, found.se] == pytest.approx([slope(rows), np.linalg.norm(moves)])


def test_clusters_may_have_a_moderator_of_the_person_and_missing_outcomes():
    wide = sample(400, clusters=40)
    wide.loc[wide.id % 7 == 0, "y2"] = np.nan
    with pytest.warns(UserWarning, match="Nothing is imputed"):
        fit = fitted(wide, cluster="clinic", test="wald")
    found = fit.compare(sn.Compare(*REGIMENS), by="sex").interaction
    model = gee("y2 ~ side * sex", followers(wide).dropna(subset="y2"), unit="clinic")
    term = "side:sex[T.male]"
    assert [found.estimate, found.se] == pytest.approx([model.params[term], model.bse[term]])


def test_covariates_are_adjusted_for_and_may_include_the_moderator():
    wide = sample(300)
    fit = fitted(wide, covariates=["y0", "x1", "sex"], test="wald")
    found = fit.compare(sn.Compare(*REGIMENS), by="sex").interaction
    model, term = gee("y2 ~ side * sex + y0 + x1", followers(wide)), "side:sex[T.male]"
    assert found.estimate == pytest.approx(model.params[term])
    # GEE makes no allowance for the fitted slopes, and has their error to second order.
    assert found.se == pytest.approx(model.bse[term], rel=0.04)


def test_an_adjusted_ratio_has_the_spread_of_a_jackknife():
    wide, aim = sample(300), sn.FirstStage(scale="ratio")
    wide["y2"] += (2 * wide.x1 + 6) * np.where(wide.a1 == 1, 1, 0.3) + 2 * wide.x1

    def logarithm(rows):
        model = smf.ols("y2 ~ 0 + C(a1):sex + x1", rows).fit()
        women = rows[rows.sex == "female"]
        return np.log(np.divide(*(model.predict(women.assign(a1=a)).mean() for a in (1, -1))))

    found = fitted(wide, covariates="x1", test="wald").compare(aim, by="sex").table.iloc[0]
    x, y = np.c_[pd.get_dummies(wide.sex + wide.a1.astype(str)), wide.x1], wide.y2.to_numpy()
    each = []
    for kept in ~np.eye(300, dtype=bool):
        minus, plus, *_, slope = np.linalg.lstsq(x[kept].astype(float), y[kept])[0]
        shift = slope * wide.x1[kept & (wide.sex == "female")].mean()
        each.append(np.log((plus + shift) / (minus + shift)))
    assert np.log(found.estimate) == pytest.approx(logarithm(wide))
    assert found.se == pytest.approx(np.std(each) * np.sqrt(299), rel=0.04)


@settings(max_examples=10)
@given(st.floats(0.001, 1000), st.floats(-1e4, 1e4))
def test_a_numbers_unit_does_not_change_the_test(scale, origin):
    wide = sample(100)
    fit = fitted(wide.assign(other=scale * (wide.x1 + origin)))
    plain, moved = (fit.compare(sn.SecondStage(), by=by).interaction for by in ("x1", "other"))
    assert [moved.estimate * scale, moved.p_value] == pytest.approx([plain.estimate, plain.p_value])


@pytest.mark.parametrize(
    ("aim", "by"),
    [(sn.FirstStage(), "x1"), (sn.SecondStage(), "x2"), (sn.SecondStage(), "y_decision")],
)
def test_imputation_keeps_the_interaction(aim, by):
    rng = np.random.default_rng(1)
    wide = people(20_000, rng, EFFECTS["regular"])
    wide["y2"] += wide.a2.fillna(0) * (wide.y1 - 4)
    whole = fitted(wide).compare(aim, by=by).interaction
    found = fitted(with_dropout(wide, rng), imputations=10, rng=1).compare(aim, by=by).interaction
    assert abs(found.estimate - whole.estimate) < Z * np.sqrt(found.se**2 - whole.se**2)


def test_people_who_left_early_still_count_in_their_arm():
    wide = with_dropout(sample(), np.random.default_rng(1))
    found = fitted(wide, imputations=2, rng=1).compare(sn.FirstStage(), by="sex")
    assert found.table.people.tolist() == wide.sex.value_counts().sort_index().tolist()


def test_a_moderators_own_gaps_are_imputed_or_refused():
    wide = sample()
    wide.loc[:19, "site"] = None
    with pytest.raises(sn.InputError, match=r"missing for 20 of the 200 .*imputations=200"):
        fitted(wide).compare(sn.FirstStage(), by="site")
    fit = fitted(wide, imputations=20, rng=1)
    found = fit.compare(sn.FirstStage(), by="site")
    assert found.table.missing_information.between(0.01, 0.5).all()
    assert repr(found) == repr(fit.compare(sn.FirstStage(), by="site"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(differs between the arms|implausible)")
def test_the_test_keeps_its_level_with_skewed_counts():
    """A smaller tests/benchmarks/bench_tailoring.py."""
    asked = [(sn.FirstStage(), "site"), (sn.SecondStage(scale="ratio"), "x1")]
    p_values = interaction_p_values(300, 120, 1, asked, counts=True)
    assert np.isfinite(p_values).all()
    assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=Z * np.sqrt(0.0475 / p_values.size))


LATER = {
    "r": "it is the response",
    "a1": "it is the first treatment",
    "y_decision": "it is the outcome at the decision",
    "copy": "it is the outcome at time 1",
    "months": "none of the responders has a value",
    "x2": "it was read as `intermediate`",
    "craving": "it changes from one occasion to another",
}


@pytest.mark.parametrize("by", LATER)
def test_what_follows_the_first_randomisation_moderates_only_the_second_stage(by):
    wide = sample()
    trial = long(wide.assign(copy=wide.y1, months=wide.x1.where(wide.r == 0)))
    trial = trial.assign(craving=trial.x1**trial.occasion, intermediate_columns="x2")
    fit = sn.fit(trial, design_of())
    for aim in (sn.FirstStage(), sn.Compare(*REGIMENS), sn.Compare((1, 1), (1, -1))):
        with pytest.raises(sn.InputError, match=f"before the first randomisation: {LATER[by]}"):
            fit.compare(aim, by=by)
    if by != "r":  # which is 0 for all who are randomised again
        same = {"y_decision": wide.y1, "copy": wide.y1, "craving": wide.x1**2, "months": wide.x1}
        rows = wide.assign(m=same[by] if by in same else wide[by] * (1 if by == "x2" else -1))
        model = smf.ols("y2 ~ a2 * m", rows).fit()
        found = fit.compare(sn.SecondStage(), by=by).interaction
        assert found.estimate == pytest.approx(model.params["a2:m"] * (2 if by in same else 4))


def test_a_variable_that_differs_between_the_arms_gets_a_warning():
    wide = sample()
    with pytest.warns(UserWarning, match="`dose` differs between the arms"):
        fitted(wide.assign(dose=wide.x1 + wide.a1)).compare(sn.FirstStage(), by="dose")


@pytest.mark.parametrize(
    ("aim", "by", "message"),
    [
        (sn.FirstStage(), "same", "`same` is yes for everyone"),
        (sn.SecondStage(), "r", "the same for all the people who could be randomised again"),
        (sn.FirstStage(), "rare", "missing for 150 of the 200 people. That is too many"),
        (sn.FirstStage(), "few", "is Z for only . of the people in cell .* Merge that level"),
        (sn.FirstStage(), "name", "with 200 levels"),
        (sn.FirstStage(scale="ratio"), "none", "where `none` is 1: .* not above 0"),
        (sn.FirstStage(), "sx", "Did you mean `sex`"),
        (sn.FirstStage(), ["sex", "site"], "`by`"),
        (sn.FirstStage(scale="odds ratio"), "sex", "needs an outcome of 0 or 1"),
        (sn.AllEqual(), "sex", "compares two sides"),
        ([sn.FirstStage(), sn.SecondStage()], "sex", "one aim at a time"),
    ],
)
def test_bad_input_is_refused_with_its_cause(aim, by, message):
    wide, row = sample(counts=True), np.arange(200)
    wide = wide.assign(
        same="yes",
        rare=wide.x1.where(row < 50),
        few=np.where(row < 4, "Z", "A"),
        name=[f"p{k}" for k in row],
        none=1 * (row < 40),
        y2=wide.y2.mask((row < 40) & (wide.a1 == 1), 0),
    )
    with pytest.raises(sn.InputError, match=message):
        fitted(wide).compare(aim, by=by)
