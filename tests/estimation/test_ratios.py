"""Ratios and odds ratios, against statsmodels' GEE and on data that are not our model's."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn
from smartnb.estimation.trials import Estimator
from smartnb.model.analysis import Analysis
from smartnb.model.moments import Moments

DESIGN = sn.Design([0, 1, 2], 2)
PAIR = (1, 1), (-1, 1)
RATIO, SECOND = sn.Compare(*PAIR, scale="ratio"), sn.SecondStage(scale="ratio")


def people(rng, shape, effect=0.0, dispersion=1.0):
    """Poisson counts about a lasting gamma frailty, with response read from the second."""
    a1, frailty = rng.choice([1, -1], shape), rng.gamma(1 / dispersion, dispersion, shape)
    rate = 3 * frailty[..., None] * np.exp(effect * (a1 == 1)[..., None] * np.array([0, 0, 1]))
    y = rng.poisson(rate)
    r = y[..., 1] <= 1
    return a1, r, np.where(r, 0, rng.choice([1, -1], shape)), y


def trial_of(seed, n=200, effect=-0.3):
    a1, r, a2, y = people(np.random.default_rng(seed), n, effect)
    each = pd.DataFrame({"id": range(n), "a1": a1, "r": r.astype(int), "a2": a2})
    rows = each.loc[each.index.repeat(3)].reset_index(drop=True)
    return rows.assign(occasion=np.tile([1, 2, 3], n), y=y.ravel())


def gee(trial, family, offset=None):
    """The log or logit contrast of the two regimens at the last occasion, and its error."""
    last = trial.query("occasion == 3 and a2 >= 0")
    x = np.column_stack([np.ones(len(last)), last["a1"] == 1])
    y, who, r = last[["y", "id", "r"]].to_numpy().T
    own = {"weights": 4 - 2 * r, "offset": offset and np.log(last[offset].to_numpy())}
    found = sm.GEE(y, x, who, family=family, **own).fit()
    return found.params[1], found.bse[1]


@pytest.mark.parametrize("kind", ["rate", "exposure", "risk", "odds"])
def test_it_is_the_coefficient_of_a_weighted_gee(kind):
    trial, options = trial_of(1), {"working": "independence"}
    if kind in ("risk", "odds"):
        trial["y"] = (trial["y"] > 2).astype(int)
    if kind == "exposure":
        trial["days"] = np.random.default_rng(2).integers(10, 29, len(trial))
        options["exposure"] = "days"
    aim = sn.Compare(*PAIR, scale="odds ratio" if kind == "odds" else "ratio")
    found = sn.fit(trial, DESIGN, **options).compare(aim)
    family = sm.families.Binomial() if kind == "odds" else sm.families.Poisson()
    coefficient, se = gee(trial, family, options.get("exposure"))
    assert (np.log(found.estimate), found.se) == pytest.approx((coefficient, se), rel=1e-5)
    limits = np.exp(coefficient + np.array([-1, 1]) * 1.959964 * se)
    assert (found.low, found.high) == pytest.approx(tuple(limits), rel=1e-5)


@given(st.integers(0, 10**6), st.sampled_from(["end_of_study", "auc"]), st.floats(0.1, 50))
def test_swapped_sides_give_the_reciprocal_in_any_unit(seed, on, unit):
    trial = trial_of(seed)
    one = sn.fit(trial, DESIGN).compare(sn.Compare(*PAIR, on, scale="ratio"))
    scaled = sn.fit(trial.assign(y=unit * trial["y"]), DESIGN)
    other = scaled.compare(sn.Compare(*PAIR[::-1], on, scale="ratio"))
    assert (
        1 / other.estimate,
        1 / other.high,
        other.p_value,
        -other.standardised,
    ) == pytest.approx((one.estimate, one.low, one.p_value, one.standardised))


def test_imputations_are_pooled_before_the_logarithm_is_taken():
    trial = trial_of(3)
    trial.loc[(trial["occasion"] == 3) & (trial["id"] % 4 == 0), "y"] = np.nan
    fit = sn.fit(trial, DESIGN, imputations=20, rng=1)
    means = fit.means.query("occasion == 3").set_index("regimen")["estimate"]
    found = fit.compare(RATIO)
    assert found.estimate == pytest.approx(means[[PAIR[0]]].item() / means[[PAIR[1]]].item())
    assert 0 < found.mc_se < found.se * found.estimate


@pytest.mark.parametrize("size", [1, 4])
def test_a_covariate_that_predicts_response_leaves_a_second_stage_ratio_as_it_was(size):
    """Clusters of `size` share their treatments and their response."""
    rng, trials, units = np.random.default_rng(1), 2000, 200
    x = rng.normal(size=(trials, units, 1)) + rng.normal(size=(trials, units, size)) * (size > 1)
    r, a2 = x.mean(axis=2) < 0, rng.choice([1, -1], (trials, units))
    cell = 3 * rng.integers(2, size=r.shape) + np.where(r, 0, 1 + (a2 < 0))
    y = 6 + 2 * x + 2 * (a2 * ~r)[..., None] + rng.normal(size=x.shape)
    values = np.stack([*rng.normal(size=(2, *x.shape)), y, x], axis=-1).reshape(trials, -1, 4)
    cluster = np.tile(np.arange(units).repeat(size), (trials, 1)) if size > 1 else None
    moments, aim = Moments.from_people(cell.repeat(size, 1), values, 6, cluster), SECOND
    analysis = Analysis(working="independence", marginal=True)
    how, groups = Estimator(DESIGN, analysis, (slice(0, 1),)), aim.groups(DESIGN)
    pooled = how.pooled(how.solve(moments, groups), moments, groups, aim.terms(DESIGN))
    (estimate,), variance = pooled.linked(aim, DESIGN).estimate, pooled.linked(aim, DESIGN).within
    level = 6 + 2 * x[~r].mean()
    error = estimate.std() / np.sqrt(trials)
    assert estimate.mean() == pytest.approx(np.log((level + 2) / (level - 2)), abs=4 * error)
    assert variance.mean() == pytest.approx(estimate.var(), rel=4 * np.sqrt(2 / trials))


def test_the_bootstrap_agrees_with_the_delta_method():
    trial = trial_of(4, n=300)
    plain, resampled = (
        sn.fit(trial, DESIGN, bootstrap=b, rng=1).compare(RATIO) for b in (None, 999)
    )
    assert resampled.estimate == plain.estimate
    assert resampled.se == pytest.approx(plain.se, rel=4 / np.sqrt(2 * 999))
    assert resampled.low < plain.estimate < resampled.high


def test_the_standardised_effect_and_the_change_by_hand():
    trial = trial_of(5)
    wide = trial.pivot_table(index=["id", "a1"], columns="occasion", values="y").reset_index()
    change = (wide[3] - wide[1]).groupby(wide["a1"])
    fit = sn.fit(trial, DESIGN, working="independence")
    found = fit.compare(sn.FirstStage("change"))
    assert found.estimate == pytest.approx(fit.compare(sn.FirstStage([-1, 0, 1])).estimate)
    assert found.standardised == pytest.approx(found.estimate / change.var(ddof=0).mean() ** 0.5)


@pytest.mark.parametrize(("margin", "alternative"), [(1.25, "less"), (0.8, "greater")])
def test_a_margin_is_the_ratio_at_which_the_bound_and_the_p_value_meet(margin, alternative):
    fit = sn.fit(trial_of(6, effect=0), DESIGN)
    aim = sn.FirstStage(scale="ratio", alternative=alternative, margin=margin)
    found = fit.compare(aim)
    edge = fit.compare(aim, alpha=min(found.p_value, 0.5))
    assert sorted([edge.low, edge.high]) == pytest.approx(
        [0, margin] if margin > 1 else [margin, np.inf]
    )


@pytest.mark.parametrize(("test", "most"), [("wald", 0.075), ("t", 0.06)])
@pytest.mark.parametrize(
    "aim", [sn.FirstStage(scale="ratio"), RATIO, sn.SecondStage(scale="ratio")]
)
def test_its_level_with_100_people(aim, test, most):
    trials = 10_000
    a1, r, a2, y = people(np.random.default_rng(1), (trials, 100))
    moments = Moments.from_people(3 * (a1 < 0) + np.where(r, 0, 1 + (a2 < 0)), y, 6)
    how, groups = Estimator(DESIGN, Analysis(working="independence", test=test)), aim.groups(DESIGN)
    pooled = how.pooled(how.solve(moments, groups), moments, groups, aim.terms(DESIGN))
    level = (aim.p_value(pooled.linked(aim, DESIGN).evidence(np.eye(1))) < 0.05).mean()
    assert 0.04 < level < most + 3 * np.sqrt(most * (1 - most) / trials)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "change"}, "may be 0 or negative"),
        ({"alternative": "less", "margin": 0.25}, "For 25% higher, give 1.25"),
        ({"alternative": "less", "margin": 25}, "For 25% higher, give 1.25"),
        ({"alternative": "greater", "margin": 0.2}, "For 20% lower, give 0.8"),
        ({"alternative": "greater", "margin": 1.25}, "reciprocal is 0.8"),
        ({"scale": "rate ratio"}, '"ratio"'),
    ],
)
def test_an_aim_that_has_no_meaning_is_refused(options, message):
    with pytest.raises(sn.InputError, match=message):
        sn.FirstStage(**{"scale": "ratio"} | options)


def test_data_that_have_no_ratio_are_refused():
    trial = trial_of(7)
    with pytest.raises(sn.InputError, match="needs an outcome of 0 or 1"):
        sn.fit(trial, DESIGN).compare(sn.FirstStage(scale="odds ratio"))
    with pytest.raises(sn.InputError, match="needs each side to be above 0"):
        sn.fit(trial.assign(y=trial["y"] - 10), DESIGN).compare(RATIO)
    with pytest.raises(sn.InputError, match="made for a difference"):
        sn.fit(trial, DESIGN, test="skew").compare(RATIO)


@pytest.mark.parametrize("name", ["theta", "k"])
def test_a_reciprocal_dispersion_is_explained(name):
    with pytest.raises(sn.InputError, match=r"the reciprocal: give dispersions=0\.25"):
        sn.NegativeBinomial(means=3, **{name: 4})
