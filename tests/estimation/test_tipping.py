"""Tipping points, against a case worked by hand and against a loop over the completed trials."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn

ONCE = sn.Design([1], 0, arms=[sn.Arm("new"), sn.Arm("usual")])
DESIGN = sn.Design([0, 1, 2], 2)
FIRST = sn.FirstStage()
SLOW = [{"covariates": "x"}, {"bootstrap": 40}]


def by_hand(new=8.0, scale=1.0):
    """Twenty an arm. On "new", 16 score `new` and 4 are missing, so each is imputed as `new`.

    On "usual", half score 5 and half 7. After a shift d, the difference is new - 6 + 0.2 d, and the
    sandwich gives it the variance (0.2 * 0.8 * d^2 + 1) / 20. The imputations add nothing.
    """
    y = scale * np.array([new] * 16 + [np.nan] * 4 + [5, 7] * 10)
    table = {"id": range(40), "occasion": 1, "a1": np.repeat(["new", "usual"], 20), "y": y}
    return sn.fit(pd.DataFrame(table), ONCE, imputations=3, rng=1)


def nearest_root(gap, z):
    """The d nearest to 0 at which (gap + 0.2 d)^2 = z^2 (0.16 d^2 + 1) / 20."""
    return min(np.roots([0.04 - 0.008 * z**2, 0.4 * gap, gap**2 - z**2 / 20]), key=abs)


def test_the_case_worked_by_hand():
    found = by_hand().tipping_point(FIRST)
    assert found.shift == pytest.approx(nearest_root(2, stats.norm.isf(0.025)))
    d = found.table["shift"].clip(lower=-8)  # an outcome stops at 0
    np.testing.assert_allclose(found.table["mean_change"], d)
    np.testing.assert_allclose(found.table["estimate"], 2 + 0.2 * d)
    np.testing.assert_allclose(found.table["se"] ** 2, (0.16 * d**2 + 1) / 20)
    assert (found.complete_cases.estimate, found.complete_cases.se**2) == pytest.approx((2, 1 / 20))
    assert "would stop being so if the missing outcomes of people on “new” were 5.06 lower" in (
        found.conclusion
    )
    assert pickle.loads(pickle.dumps(found)).shift == found.shift


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(5.8, 9), st.sampled_from([1e-4, 1, 1e5]), st.sampled_from([0.05, 0.1]))
def test_it_is_the_nearest_root_in_either_direction_and_any_unit(new, scale, alpha):
    found = by_hand(new, scale).tipping_point(FIRST, limits=(None, None), alpha=alpha, shifts=[0])
    expected = abs(nearest_root(new - 6, stats.norm.isf(alpha / 2)))
    assert abs(found.shift) / scale == pytest.approx(expected, rel=1e-5)


def test_a_one_sided_test_with_a_margin():
    aim = sn.FirstStage(alternative="greater", margin=0.5)
    expected = nearest_root(2.5, stats.norm.isf(0.05))
    assert by_hand().tipping_point(aim).shift == pytest.approx(expected)


def test_the_range_can_leave_no_tipping_point():
    found = by_hand().tipping_point(FIRST, limits=(4, 10))
    assert np.isnan(found.shift)
    assert "stayed so under any shift within the outcome's range" in found.conclusion
    assert found.table["mean_change"].between(-4, 2).all()


def gappy(n=200, seed=1):
    """Rounded lognormal scores up to 20, which some stop giving after a high one."""
    rng = np.random.default_rng(seed)
    a1, a2, r = *rng.choice([1, -1], (2, n)), rng.integers(2, size=n)
    x, a2 = rng.normal(size=n), np.where(r, np.nan, a2)
    effects = np.outer(a1, [0, 0.1, 0.15]) + np.outer(np.nan_to_num(a2), [0, 0, 0.2])
    y = np.exp(1.5 + 0.4 * x[:, None] + effects + rng.normal(0, 0.5, (n, 3))).round().clip(0, 20)
    y[rng.random(n) < 0.15 + 0.02 * y[:, 1], 2] = np.nan
    left = rng.random(n) < 0.08
    y[left, 1:], r, a2 = np.nan, np.where(left, np.nan, r), np.where(left, np.nan, a2)
    y[rng.random(n) < 0.05, 0] = np.nan
    people = pd.DataFrame({"id": range(n), "a1": a1, "r": r, "a2": a2, "x": x}).loc[
        np.repeat(range(n), 3)
    ]
    return people.assign(
        occasion=np.tile([1, 2, 3], n), y=y.ravel(), days=rng.integers(5, 8, 3 * n)
    )


@pytest.mark.parametrize(
    ("aim", "options", "group", "rows"),
    [
        (FIRST, {}, None, "a1 == 1 and occasion > 1"),
        (FIRST, {"covariates": "x", "marginal": True}, -1, "a1 == -1 and occasion > 1"),
        (
            FIRST,
            {"covariates": "x", "link": "log"},
            (-1, -1),
            "a1 == -1 and a2 != 1 and occasion > 1",
        ),
        (sn.FirstStage("auc"), {"exposure": "days"}, None, "a1 == 1 and occasion > 1"),
        (sn.SecondStage(), {}, None, "a2 == 1 and occasion == 3"),
        (sn.Compare((1, 1), (-1, -1)), {}, None, "a1 == 1 and a2 != -1 and occasion > 1"),
    ],
)
def test_at_the_tipping_point_a_loop_over_the_shifted_trials_gives_alpha(aim, options, group, rows):
    fit = sn.fit(gappy(), DESIGN, imputations=4, rng=1, **options)
    found = fit.tipping_point(aim, group=group, limits=(0, 20), shifts=[0])
    assert found.table["p_value"].item() == pytest.approx(fit.compare(aim).p_value)
    done = fit.imputed
    moved = (done["y"] + found.shift * done.get("days", 1)).clip(0, 20)
    done["y"] = moved.where(done.eval(f"{rows} and not observed"), done["y"])
    each = [sn.fit(one, DESIGN, **options).compare(aim) for _, one in done.groupby("imputation")]
    estimates, within = [c.estimate for c in each], np.mean([c.se**2 for c in each])
    between = 1.25 * np.var(estimates, ddof=1)
    t, freedom = np.mean(estimates) / np.sqrt(within + between), 3 * (1 + within / between) ** 2
    assert 2 * stats.t.sf(abs(t), freedom) == pytest.approx(0.05, rel=1e-4)


def test_a_plan_gives_its_range_and_its_correction_and_a_ratio_tips_at_1():
    aims = [sn.FirstStage(scale="ratio"), sn.SecondStage()]
    outcome = sn.BetaBinomial(size=20, means=6, variances=20)
    plan = sn.Plan(DESIGN, outcome, 0.5, sn.AR1(rho=0.3), aims=aims)
    fit = sn.fit(gappy(), plan.replace(correction="bonferroni"), imputations=4, rng=1)
    found = fit.tipping_point(aims[0])
    middle = found.table.iloc[5]
    assert found.limits == (0, 20)
    assert middle[["shift", "low", "p_value"]].tolist() == pytest.approx([found.shift, 1, 0.05])
    assert found.unshifted.p_value == fit.compare()[0].p_value == 2 * fit.compare().unadjusted[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.tipping_point(sn.AllEqual()), "has no two sides"),
        (lambda fit: fit.tipping_point([FIRST]), "a single aim"),
        (lambda fit: fit.tipping_point(FIRST, group="usual"), "No outcome of people on “usual”"),
        (lambda fit: fit.tipping_point(FIRST, group="nwe"), "Did you mean `new`"),
        (lambda fit: fit.tipping_point(FIRST, limits=(0, 7)), "outcomes run from 5 to 8"),
        (lambda fit: fit.tipping_point(FIRST, limits=28), "two values"),
        (lambda fit: fit.tipping_point(FIRST, shifts=["a"]), "must be a number"),
        (lambda fit: fit.tipping_point(FIRST, shift=[1]), "Did you mean `shifts`"),
        (
            lambda fit: sn.fit(fit.imputed.query("imputation == 1"), ONCE).tipping_point(FIRST),
            "no outcome is missing",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sn.InputError, match=message):
        call(by_hand())


@pytest.mark.parametrize(
    "options",
    [{}, {"test": "skew"}, *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW)],
)
def test_each_row_of_sensitivity_is_a_fit_of_its_own(options):
    trial, aims = gappy(), [FIRST, sn.SecondStage()]
    options = options | {"imputations": 3, "rng": 1, "correction": "holm"}
    options |= {"correction": None} if "bootstrap" in options else {}
    table = sn.fit(trial, DESIGN, **options).sensitivity(aims)
    whole = trial.groupby("id")["y"].transform("count") == 3
    assert len(table) == 2 * (6 - ("test" in options))
    for (analysis, working), rows in table.groupby(["analysis", "working"]):
        data = trial[whole] if analysis == "complete cases" else trial
        expected = sn.fit(data, DESIGN, working=working, **options).compare(aims).table
        columns = ["estimate", "se", "low", "high", "p_value"]
        np.testing.assert_allclose(rows[columns], expected[columns])
        assert set(rows["people"]) == {data["id"].nunique()}


def test_an_analysis_that_cannot_be_done_keeps_its_row_and_says_why():
    trial = gappy()
    trial.loc[trial["occasion"] == trial["id"] % 3 + 1, "y"] = np.nan
    row = sn.fit(trial, DESIGN, imputations=3, rng=1).sensitivity(FIRST).iloc[-1]
    assert row[["analysis", "people"]].tolist() == ["complete cases", 0]
    assert np.isnan(row["p_value"])
    assert row["note"] == "Nobody has every outcome and covariate."


def test_effects_are_on_both_scales_where_there_are_two():
    fit = sn.fit(gappy(), DESIGN, imputations=3, rng=1)
    margin = sn.FirstStage(scale="ratio", alternative="less", margin=1.5)
    table = fit.effects([FIRST, margin, sn.FirstStage("change"), sn.AllEqual()])
    assert table["scale"].str[0].sum() == "drrddd"
    assert table["p_value"].notna().tolist() == [True, False, True, False, True, True]
    ratio = fit.compare(sn.FirstStage(scale="ratio"))
    assert table.loc[1, ["estimate", "low"]].tolist() == [ratio.estimate, ratio.low]
    assert table.loc[3, "high"] == fit.compare(sn.FirstStage(alternative="less")).high
    signed = sn.fit(gappy().eval("y = y - 1.5"), DESIGN, imputations=3, rng=1)
    assert signed.effects(FIRST)["scale"].tolist() == ["difference"]
