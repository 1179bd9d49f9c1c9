"""The fit with covariates, against statsmodels' GEE and against the closed form."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from example_plans import AUC, DESIGNS, END, WORKINGS, Z, scenario, uneven, wide
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn
from smartnb.estimation.adjusted import Adjusted
from smartnb.estimation.ipwr import Solution
from smartnb.model.moments import Moments
from smartnb.model.records import Records

LINKS = {
    "log": ("negative-binomial", sm.families.Poisson()),
    "logit": ("binary", sm.families.Binomial()),
    "identity": ("normal", sm.families.Gaussian()),
}
PLAN = scenario()


def with_covariates(plan, n=250, seed=1):
    rng = np.random.default_rng(seed)
    trial = sn.simulate(plan, n, rng=rng)
    level = trial.groupby("id")["y"].mean()
    people = pd.DataFrame(
        {
            "age": 40 + 5 * level / level.std() + rng.normal(0, 8, n),
            "site": rng.choice(["north", "south", "west"], n),
        }
    )
    return trial.join(people, on="id")


def replicated(trial, aim, design):
    """Each person's rows once for each group that they are in, and the model's columns."""
    groups = aim.groups(design)
    numbers = groups.parameters(design.occasions)
    cell = design.locate(trial["a1"].to_numpy(), trial["r"].to_numpy(), trial["a2"].to_numpy())
    x = np.column_stack([trial["age"], trial["site"] == "south", trial["site"] == "west"])
    copies = [
        trial.assign(
            group=g,
            weight=np.array(weights)[cell],
            term=numbers[g, trial["occasion"] - 1],
            row=range(len(trial)),
        )
        for g, weights in enumerate(groups.weights)
    ]
    data = pd.concat(copies).query("weight > 0").sort_values(["id", "group", "occasion"])
    columns = np.hstack([np.eye(numbers.max() + 1)[data["term"]], (x - x.mean(0))[data["row"]]])
    return data, columns, numbers


def delta(aim, design, numbers, family, beta, covariance):
    rows = [np.bincount(numbers.flat, c.flat, len(beta)) for c in aim.coefficients(design)]
    gradient = rows[0] * family.link.inverse_deriv(beta)
    return rows[0] @ family.link.inverse(beta), np.sqrt(gradient @ covariance @ gradient)


@pytest.mark.parametrize("rerandomized", DESIGNS)
@pytest.mark.parametrize("link", LINKS)
def test_independence_is_the_gee_of_statsmodels(link, rerandomized):
    name, family = LINKS[link]
    plan = uneven(name, rerandomized)
    trial = with_covariates(plan)
    fit = sn.fit(trial, plan.design, covariates=["age", "site"], working="independence")
    assert fit.link == link
    for aim in (sn.SecondStage(), sn.FirstStage("auc"), plan.aims[1]):
        data, columns, numbers = replicated(trial, aim, plan.design)
        y, ids, weights = (data[name].to_numpy() for name in ("y", "id", "weight"))
        gee = sm.GEE(y, columns, groups=ids, weights=weights, family=family).fit(ctol=1e-10)
        found = fit.compare(aim)
        expected = delta(aim, plan.design, numbers, family, gee.params, gee.cov_params())
        np.testing.assert_allclose([found.estimate, found.se], expected, rtol=1e-7)
    np.testing.assert_allclose(fit.slopes, np.c_[gee.params, gee.bse][-3:], rtol=1e-7)
    np.testing.assert_allclose(
        fit.coefficients.loc["intercept"], [gee.params[0], gee.bse[0]], rtol=1e-7
    )
    assert list(fit.coefficients.index[-3:]) == [
        "age",
        "site: south vs north",
        "site: west vs north",
    ]


def slowly(data, columns, family, working, count):
    """The same equations, a block of rows at a time, with the working covariances spelt out."""
    occasions = data["occasion"].max()
    y, x = (
        data["y"].to_numpy().reshape(-1, occasions),
        columns.reshape(len(data) // occasions, occasions, -1),
    )
    group, weight, person = (
        data[name].to_numpy()[::occasions] for name in ("group", "weight", "id")
    )
    beta = (
        sm.GLM(data["y"].to_numpy(), columns, family, var_weights=data["weight"].to_numpy())
        .fit(tol=1e-13)
        .params
    )

    def state(beta):
        mean, average = (
            family.link.inverse(x @ beta),
            family.link.inverse(x[..., :count] @ beta[:count]),
        )
        return mean, np.sqrt(family.variance(mean) / family.variance(average))

    def products(beta, pooled):
        mean, scale = state(beta)
        e = (y - mean) / scale
        chosen = [(group == g) | pooled for g in range(group.max() + 1)]
        return np.array([(e.T * weight * c) @ e / weight[c].sum() for c in chosen])

    def solve(beta, blocks):
        for _ in range(60):
            mean, scale = state(beta)
            d = x * family.link.inverse_deriv(x @ beta)[..., None]
            v = blocks[group] * scale[:, :, None] * scale[:, None]
            left = weight[:, None, None] * np.linalg.solve(v, d).mT
            bread, scores = np.linalg.inv((left @ d).sum(0)), (left @ (y - mean)[..., None])[..., 0]
            beta = beta + bread @ scores.sum(0)
        clusters = pd.DataFrame(scores).groupby(person).sum().to_numpy() @ bread
        return beta, clusters.T @ clusters

    def correlations(matrices):
        sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        return matrices / (sd[:, :, None] * sd[:, None]), sd[:, :, None] * sd[:, None]

    first = products(beta, pooled=working != "ar1-by-regimen")
    r, sds = correlations(first)
    lags = np.abs(np.subtract.outer(range(occasions), range(occasions)))
    if working == "ar1-by-regimen":
        r, _ = correlations(products(solve(beta, first * (lags == 0))[0], pooled=False))
    if working.startswith("ar1"):
        r = r[:, lags == 1].mean(axis=1)[:, None, None] ** lags
    if working == "exchangeable":
        r = r[:, lags > 0].mean(axis=1)[:, None, None] ** (lags > 0)
    return solve(beta, r * sds)


@pytest.mark.parametrize("working", [name for name in WORKINGS if name != "independence"])
@pytest.mark.parametrize("link", LINKS)
def test_other_working_covariances_match_a_slow_version(link, working):
    name, family = LINKS[link]
    plan = uneven(name, "non-responders")
    trial, aim = with_covariates(plan), plan.aims[1]
    data, columns, numbers = replicated(trial, aim, plan.design)
    beta, covariance = slowly(data, columns, family, working, numbers.max() + 1)
    found = sn.fit(trial, plan.design, covariates=["age", "site"], working=working).compare(aim)
    expected = delta(aim, plan.design, numbers, family, beta, covariance)
    np.testing.assert_allclose([found.estimate, found.se], expected, rtol=1e-7)


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize("rerandomized", DESIGNS)
@pytest.mark.parametrize("link", LINKS)
def test_without_covariates_it_is_the_closed_form(link, rerandomized, working):
    plan = uneven(LINKS[link][0], rerandomized)
    people, y = wide(sn.simulate(plan, 300, rng=2))
    cell = plan.design.locate(*people.to_numpy().T)
    moments = Moments.from_people(cell[None], y[None], len(plan.design.cells))
    for aim in (sn.AllEqual("auc"), sn.FirstStage()):
        groups, coefficients = aim.groups(plan.design), aim.coefficients(plan.design)
        found = Adjusted([Records(cell, cell, cell, y, y[:, :0])], groups, working, link).estimate(
            coefficients
        )
        expected = Solution(moments, groups, working).estimate(coefficients)
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize(("times", "decision"), [([1], 0), ([1, 2], 0), ([0, 1], 1)])
def test_short_trials_gain_from_a_good_covariate(times, decision, working):
    plan = sn.Plan(
        sn.Design(times, decision), sn.Normal(means=5, sds=1), sn.Rates(0.4, 0.5), sn.AR1(rho=0.1)
    )
    trial = sn.simulate(plan, 2000, rng=3)
    trial["age"] = np.random.default_rng(3).normal(size=2000)[trial["id"] - 1]
    trial["y"] += 2 * trial["age"]
    fit = sn.fit(trial, plan.design, covariates="age", working=working)
    slope, se = fit.slopes.loc["age"]
    assert abs(slope - 2) < Z * se
    assert fit.compare(END).se < sn.fit(trial, plan.design, working=working).compare(END).se


@given(st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from(WORKINGS))
def test_units_and_row_order_change_nothing(power, shift, working):
    trial, options = with_covariates(PLAN, 120), {"covariates": ["age", "site"], "working": working}
    moved = trial.assign(
        age=(trial["age"] + shift) * 10**power,
        site=pd.Categorical(trial["site"], ["west", "unused", "south", "north"]),
    ).sample(frac=1, random_state=1)
    first, second = (sn.fit(t, PLAN.design, **options) for t in (trial, moved))
    np.testing.assert_allclose(first.means[["estimate", "se"]], second.means[["estimate", "se"]])
    np.testing.assert_allclose(first.slopes.loc["age"], second.slopes.loc["age"] * 10**power)
    assert list(second.slopes.index[1:]) == ["site: south vs west", "site: north vs west"]


@pytest.mark.parametrize(("scale", "level"), [(1e-8, 0), (1e8, 0), (1, 1e7)])
def test_the_outcomes_unit_changes_nothing(scale, level):
    trial, options = with_covariates(PLAN), {"covariates": "age", "link": "identity"}
    moved = trial.assign(y=trial["y"] * scale + level)
    first, second = (sn.fit(t, PLAN.design, **options).compare(AUC) for t in (trial, moved))
    assert (second.estimate, second.se) == pytest.approx(
        (first.estimate * scale, first.se * scale), rel=1e-6, abs=0
    )


def test_columns_as_people_have_them():
    trial = with_covariates(PLAN)
    trial["old"] = (trial["age"] > 45).astype(int)
    expected = sn.fit(trial, PLAN.design, covariates="old").compare(AUC).estimate
    words = np.where(trial["old"], "yes", "no")
    for column in (
        trial["old"] == 1,
        trial["old"].astype("Int64").where(trial["occasion"] == 1),
        trial["old"].astype(str),
        trial["old"].astype("category"),
        trial["old"].astype(float).astype("category"),
        (trial["old"] == 1).astype("boolean"),
        words,
        np.where(trial["occasion"] == 1, np.char.add(words, " "), ""),
        pd.Categorical(np.char.add(words, " ")),
    ):
        fit = sn.fit(trial.assign(old=column), PLAN.design, covariates=["old"])
        assert fit.compare(AUC).estimate == pytest.approx(expected)


@pytest.mark.parametrize("working", WORKINGS)
def test_a_baseline_of_all_zeros_takes_no_part(working):
    trial = with_covariates(PLAN)
    trial.loc[trial["occasion"] == 1, "y"] = 0
    fit = sn.fit(trial, PLAN.design, covariates="age", working=working)
    assert list(fit.means.loc[0, ["estimate", "se"]]) == [0, 0]
    assert abs(fit.compare(AUC).estimate - PLAN.effect(AUC)) < Z * fit.compare(AUC).se


@pytest.mark.parametrize(
    ("change", "covariates", "message"),
    [
        ({}, ["agee"], "Did you mean `age`"),
        ({}, ["age", "age"], "`age` twice"),
        ({}, [3], "must be text"),
        ({}, ["r"], "part of the trial's design"),
        ({}, ["time"], "Person 1 has both 0.0 and 1.0 for `time`.*at baseline"),
        ({"x": 4}, ["x"], "`x` is 4 for everyone"),
        ({"x": lambda t: t.age.where(t.id != 7)}, ["x"], "Person 7 has no value for the covariate"),
        ({"x": lambda t: t.site.where(t.id != 7, " ")}, ["x"], "Person 7 has no value"),
        ({"x": lambda t: t.age.where(t.id != 7, np.inf)}, ["x"], "Person 7 has 'inf'"),
        ({"x": lambda t: t.age.astype(object).where(t.id != 7, "?")}, ["x"], r"Person 7 has '\?'"),
        ({"x": lambda t: 12 * t.age + 3}, ["age", "site", "x"], "`x` is collinear with `age`, so"),
        ({"x": lambda t: t.a1 > 0}, ["x"], "collinear with the first treatment"),
        ({"x": lambda t: "P" + t.id.astype(str)}, ["x"], "with 250 levels, makes too many terms"),
        ({"x": pd.Timestamp("2020-01-01")}, ["x"], "dates or times"),
        ({"y": lambda t: t.y * (t.site != "west")}, ["age", "site"], "not converge.*`site: west"),
        ({"y": lambda t: t.y - 1}, ["age"], "outcome -1, which the log `link` cannot fit"),
    ],
)
def test_refusals(change, covariates, message):
    trial = with_covariates(PLAN).assign(**change)
    with pytest.raises(sn.InputError, match=message):
        sn.fit(trial, PLAN.design, covariates=covariates, link="log")
