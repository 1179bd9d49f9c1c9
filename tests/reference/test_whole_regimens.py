"""From a real trial's means, SDs and correlations alone, to the variances that its people give."""

import numpy as np
import pandas as pd
import pytest

import smartnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:The count is U-shaped")


def completers(reference, trial):
    table = pd.read_csv(reference / "trials" / f"ctn{trial}_use_days.csv")
    return table.pivot(index=["treatment", "who"], columns="period", values="days").dropna()


def plan_of(people, rule):
    """The plan from the table that a paper would print."""
    arms = [y for _, y in people.groupby(level=0)]
    means, sds = (
        {cells: [f(people[0]), *f(y)[1:]] for cells, y in zip(("ABC", "DEF"), arms, strict=True)}
        for f in (lambda y: y.mean(), lambda y: y.std(ddof=0))
    )
    tau = np.mean([y.corr() for y in arms], axis=0)
    outcome = sn.BetaBinomial(size=28, means=means, sds=sds)
    design = sn.Design(range(people.shape[1]), 2)
    return sn.Plan(design, outcome, rule, sn.Unstructured(tau=tau), within="regimen")


def resampled_variance(people, rule, weights, regimen, n=300, trials=20_000):
    """The variance of a difference between the arms, or between a regimen of each."""
    rng, estimate = np.random.default_rng(1), 0
    for sign, (_, arm) in zip((1, -1), people.groupby(level=0), strict=True):
        y = arm.to_numpy()
        who = rng.integers(len(y), size=(trials, n // 2))
        weight = np.ones(who.shape)
        if regimen:
            weight = np.where(rule.responds(y, 1)[who], 1, 2 * rng.integers(2, size=who.shape))
        late = np.average((y[:, 2:] @ weights[2:])[who], axis=1, weights=weight)
        estimate += sign * (weights[1] * y[who, 1].mean(axis=1) + late)
    return estimate.var()


@pytest.mark.parametrize("rule", [sn.AtMost(0), sn.Falls(share=0.9)])
@pytest.mark.parametrize("trial", ["0051", "0030"])
def test_variances_are_within_15_per_cent_of_those_of_resampled_trials(reference, trial, rule):
    people = completers(reference, trial)
    plan = plan_of(people, rule)
    aims = [sn.FirstStage(on) for on in ("end_of_study", "auc")] + list(plan.aims)
    table = sn.power(plan, aims, 300, working="independence", trials=20_000, rng=1).table
    real = [
        resampled_variance(people, rule, aim.weights(plan.design), isinstance(aim, sn.Compare))
        for aim in aims
    ]
    # Each ratio has a Monte Carlo standard error of 1.4%.
    np.testing.assert_allclose(table["empirical_se"] ** 2, real, rtol=0.15)


def test_responders_come_out_like_the_real_ones(reference):
    people = completers(reference, "0051")
    plan = plan_of(pd.concat({arm: people.droplevel(0) for arm in "ab"}), sn.AtMost(0))
    real = people.groupby(people[1] > 0).mean().to_numpy()
    assert plan.response_rates[+1] == pytest.approx((people[1] == 0).mean(), abs=0.06)
    implied = [[row[0].mean, row[-1].mean] for row in plan.margins[:2]]
    np.testing.assert_allclose(implied, real[:, [0, -1]], rtol=0.1)
