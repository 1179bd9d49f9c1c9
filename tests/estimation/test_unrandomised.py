"""People who missed the decision visit and came back, or declined the second randomisation."""

import numpy as np
import pandas as pd
import pytest
from example_plans import END, WORKINGS, Z, scenario, uneven

import smartnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:.*have later outcomes but no second treatment")
SHIFT = 6  # how much higher their later outcomes are than on any second treatment


def with_unrandomised(plan, n, seed=1):
    """A trial, and its regimens' true last means, where high baselines often decline or miss.

    The true means come from the same people's rule applied to a far larger trial of each regimen.
    """

    def trial_of(size, seed):
        trial, rng = sn.simulate(plan, size, rng=seed), np.random.default_rng([seed, 1])
        high = trial.query("occasion == 1")["y"].to_numpy() > 3
        chance = (rng.random(size) / np.where(high, 0.4, 0.1))[trial["id"] - 1]
        missed, declined = chance < 0.5, (chance < 1) & (trial["a2"] != 0)
        later = (missed | declined) & (trial["occasion"] > 2)
        # Nothing about them may depend on the second treatment that they would have been given.
        own = trial.groupby("id")["y"].transform("first") + SHIFT + trial["a1"]
        y = trial["y"].mask(later, own + rng.normal(size=len(trial)))
        return trial.assign(y=y), missed, declined

    large = trial_of(100_000, seed + 1)[0].query("occasion == 4")
    cell = pd.Series(plan.design.locate(large["a1"], large["r"], large["a2"]), large.index)
    weight = cell.map({c.position: c.weight for c in plan.design.cells})
    inside = [
        cell.isin([c.position for c in plan.design.cells_of(r)]) for r in plan.design.regimens
    ]
    truth = [np.average(large["y"][rows], weights=weight[rows]) for rows in inside]
    trial, missed, declined = trial_of(n, seed)
    return trial.assign(r=trial["r"].mask(missed), a2=trial["a2"].mask(missed | declined)), truth


@pytest.fixture(scope="module", params=["non-responders", "everyone"])
def differing(request):
    plan = uneven("normal", request.param)
    return plan.design, *with_unrandomised(plan, 10_000)


def assert_last_means(fit, truth):
    last = fit.means.query("occasion == 4")
    # The true means have a tenth of the variance of these.
    np.testing.assert_array_less((last["estimate"] - truth).abs(), Z * last["se"] * np.sqrt(1.1))


@pytest.mark.parametrize("working", WORKINGS)
def test_it_is_unbiased_although_they_differ(differing, working):
    design, trial, truth = differing
    assert_last_means(sn.fit(trial, design, working=working), truth)


def test_leaving_them_out_is_biased(differing):
    design, trial, truth = differing
    last = sn.fit(trial.dropna(), design).means.query("occasion == 4")
    assert (truth - last["estimate"] > 2 * Z * last["se"]).all()


def test_with_covariates_and_missing_outcomes(differing):
    design, trial, truth = differing
    lost = (np.random.default_rng([1, 1]).random(len(trial)) < 0.2) & (trial["occasion"] > 3)
    gappy = trial.assign(y=trial["y"].mask(lost | trial["r"].isna() & (trial["occasion"] == 2)))
    fit = sn.fit(gappy, design, covariates="y0", marginal=True, imputations=3, rng=1)
    assert_last_means(fit, truth)
    done = fit.imputed.query("imputation == 1")
    assert done["y"].notna().all()
    for name in ("r", "a2"):
        assert list(done[name].isna()) == list(trial[name].isna())


def test_the_main_effects(differing):
    design, trial, _ = differing
    fit, options = sn.fit(trial, design, working="independence"), {"working": "independence"}
    second = sn.fit(trial.dropna(), design, **options).compare(sn.SecondStage())
    assert fit.compare(sn.SecondStage()).table.iloc[0, 1:].tolist() == pytest.approx(
        second.table.iloc[0, 1:].tolist()
    )
    arms = trial.query("occasion == 4").groupby("a1")["y"].mean()
    assert fit.compare(sn.FirstStage()).estimate == pytest.approx(arms[1] - arms[-1])


def test_they_count_as_a_responder_does_and_the_summary_counts_them():
    plan = scenario()
    trial = sn.simulate(plan, 120, rng=1)
    first, second = trial.query("r == 1")["id"].unique()[:2]
    changed = trial.assign(r=trial["r"].mask(trial["id"] == first).mask(trial["id"] == second, 0))
    for options in ({}, {"covariates": "y0", "marginal": False}, {"bootstrap": 50, "rng": 1}):
        fit, same = (sn.fit(each, plan.design, **options) for each in (changed, trial))
        pd.testing.assert_frame_equal(fit.means, same.means)
        assert fit.compare(END).low == pytest.approx(same.compare(END).low)
    assert sorted(fit.unrandomised["responds"]) == ["no", "unknown"]
    words = " ".join(repr(fit).split())
    assert "2 more were followed after the decision but not randomised again: 1 with no" in words


@pytest.mark.parametrize("share", [0.05, 0.45])
def test_blank_second_treatments_are_pointed_out_with_what_they_do(share):
    means = {"A": [0, 0, 0], "BE": [0, 0, 30], "CDF": [0, 0, 0]}
    plan = sn.Plan(sn.Design(range(3), 2), sn.Normal(means=means, sds=1), 0.4, sn.AR1(rho=0.3))
    trial, aim = sn.simulate(plan, 4000, rng=1), sn.Compare((1, 1), (1, -1))
    blank = (trial["id"] % 100 < 100 * share) & (trial["r"] == 0)
    found = blank.sum() / (trial["r"] == 0).sum()
    with pytest.warns(UserWarning, match=f"never randomised again.*shrinks.*by about {found:.0%}"):
        diluted = sn.fit(trial.assign(a2=trial["a2"].mask(blank)), plan.design).compare(aim)
    assert abs(diluted.estimate - (1 - found) * plan.effect(aim)) < Z * diluted.se


def test_most_people_without_a_response_is_pointed_out():
    trial = sn.simulate(scenario(), 200, rng=1).astype(float)
    trial.loc[trial["id"] > 60, ["r", "a2"]] = np.nan
    with pytest.warns(UserWarning, match="140 people .*count as never randomised again"):
        sn.fit(trial, scenario().design)
