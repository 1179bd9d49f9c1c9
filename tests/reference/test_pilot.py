"""Real studies as pilots: days of opioid use in CTN-0030 and CTN-0051."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smartnb as sn

RULE = {"response": sn.AtMost(0), "decision": 2, "rng": 1}


@pytest.fixture(scope="module")
def pilot(reference):
    path = reference / "trials" / "ctn0030_use_days.csv"
    return sn.read_pilot(path, y="days", coding={"arm": "Outpatient BUP + EMM"})


def test_the_counts_and_means_are_the_published_ones(pilot):
    # Pooled, the groups are large enough to show that the beta-binomial is not perfect either.
    with pytest.warns(UserWarning, match="does not fit at occasion 4 among non-responders: 38%"):
        fit = sn.fit_pilot(pilot.drop(columns="a1"), sn.BetaBinomial, size=28, **RULE)
    everyone = fit.means[fit.means["group"] == "everyone"]
    assert list(everyone["people"]) == [653, 526, 450, 395]
    np.testing.assert_allclose(everyone["estimate"], [25.73, 2.39, 6.50, 3.24], atol=0.005)
    assert "588 outcomes (23%) are missing" in " ".join(repr(fit).split())


def test_the_negative_binomial_does_not_fit_at_baseline(pilot):
    words = r"negative binomial does not fit at baseline.*underdispersed.*BetaBinomial"
    with pytest.warns(UserWarning, match=words):
        fit = sn.fit_pilot(pilot, sn.NegativeBinomial, **RULE)
    assert not fit.agreement["fits"][0]
    assert "does not fit at baseline" in " ".join(repr(fit).split())


def test_the_beta_binomial_gives_a_usable_plan(pilot):
    fit = sn.fit_pilot(pilot, sn.BetaBinomial, size=28, **RULE)
    assert fit.agreement["fits"].all()
    plan = fit.plan(difference=-1.5, keep_difference=True)
    baseline = pilot.query("occasion == 1")["y"]
    assert plan.variances.iloc[0, 0] == pytest.approx(baseline.var())
    rates = (pilot.query("occasion == 2").dropna().set_index("a1")["y"] == 0).groupby("a1").mean()
    assert plan.response_rates == pytest.approx(rates.to_dict())
    assert sn.simulate(plan, 2000, rng=1)["y"].between(0, 28).all()
    size = sn.sample_size(plan, plan.aims[0], trials=1000, rng=1)
    assert size.table["effect"].item() == pytest.approx(-1.5)
    plans = sn.draw_plans(fit, 30, difference=-1.5, keep_difference=True, rng=1)
    row = sn.assurance(plans, plan.aims[0], size.n, trials=200, rng=1).table.iloc[0]
    assert row["low"] < 0.8 < row["high"]


def completers(path):
    """The outcomes of the people who have them all, by arm and person."""
    table = pd.read_csv(path)
    if "who" not in table:
        return pd.concat({"all": table.set_index("id")})
    return table.pivot(index=["treatment", "who"], columns="period", values="days").dropna()


def resampled_power(pools, n, weights, cutoff, trials=10_000):
    """The power of (+1,+1) against (-1,+1) under independence, with people drawn from `pools`.

    The decision is after occasion 2. An arm's mean there is a plain one, and baseline cancels.
    """
    rng, estimate, variance = np.random.default_rng(1), 0, 0
    first = rng.binomial(n, 0.5, trials)
    for sign, y, size in zip((1, -1), pools, (first, n - first), strict=True):
        responds = y[:, 1] <= cutoff
        # Each person is here once for each second treatment.
        weight = np.r_[np.where(responds, 1, 2), np.where(responds, 1, 0)]
        early, late = np.tile(weights[1] * y[:, 1], 2), np.tile(y[:, 2:] @ weights[2:], 2)
        kinds, counts = np.unique([weight, early, late], axis=1, return_counts=True)
        (weight, early, late), drawn = kinds, rng.multinomial(size, counts / counts.sum())
        total = (drawn @ weight)[:, None]
        means = (drawn @ early / size)[:, None], (drawn @ (weight * late))[:, None] / total
        influence = (early - means[0]) / size[:, None] + weight * (late - means[1]) / total
        estimate += sign * sum(means)[:, 0]
        variance += (drawn * influence**2).sum(axis=1)
    return np.mean(np.abs(estimate) > 1.959964 * np.sqrt(variance))


@pytest.mark.filterwarnings("ignore:The .* does not fit", "ignore:Only", "ignore:.*[Cc]overage")
@pytest.mark.parametrize(
    ("file", "cutoff"),
    [
        ("reference/trials/ctn0051_use_days.csv", 0),
        ("reference/trials/ctn0030_use_days.csv", 0),
        ("cases/pilot_weak_baseline.csv", 2),
    ],
)
@pytest.mark.parametrize(("within", "off"), [("cell", 0.02), ("regimen", 0.15)])
def test_trials_resampled_from_the_pilot_have_the_plans_power(reference, file, cutoff, within, off):
    if not (reference.parent / file).exists():
        pytest.skip(f"no {file} beside the reference data")
    people = completers(reference.parent / file)
    pools = [y.to_numpy(float) for _, y in people.groupby(level=0)]
    family = {"family": sn.BetaBinomial, "size": 28}
    if len(pools) == 1:
        # A second arm: the same people, with 2 more at each occasion after the decision.
        family, pools = {}, [pools[0] + 2 * (np.arange(people.shape[1]) >= 2), pools[0]]
    y = np.vstack(pools)
    person, occasion = np.indices(y.shape).reshape(2, -1)
    arm = np.repeat([1, -1], [len(pool) for pool in pools])[person]
    pilot = pd.DataFrame({"id": person, "occasion": occasion + 1, "a1": arm, "y": y.ravel()})
    rule = {"response": sn.AtMost(cutoff), "decision": 2}
    plan = sn.fit_pilot(pilot, **family, **rule, resamples=200, rng=1).plan(within=within)
    table, auc = plan.aim_variances, plan.aims[1]
    np.testing.assert_allclose(table["plan"], table["pilot"], rtol=off)
    n = round(2.5**2 * table["pilot"][1] / plan.effect(auc) ** 2)  # about 70% power
    # The difference has a Monte Carlo standard error of 0.007.
    promised = sn.power(plan, auc, n, working="independence", trials=8000, rng=1)
    found = resampled_power(pools, n, auc.weights(plan.design), cutoff)
    assert promised.table["power"].item() == pytest.approx(found, abs=0.025)


@pytest.mark.parametrize("trial", ["CTN-0030", "CTN-0051"])
def test_the_books_typical_correlations_are_those_of_the_trials(reference, trial):
    chapter = (Path(__file__).parents[2] / "chapters" / "uncertainty.qmd").read_text("utf-8")
    typed = re.findall(r"[\d.]+", re.search(rf"^\| {trial} (.*)", chapter, re.MULTILINE)[1])
    y = completers(reference / "trials" / f"ctn{trial[-4:]}_use_days.csv")
    users = y[y[1] > 0]
    r = users.corr().to_numpy()
    adjacent = np.diagonal(r[1:, 1:], 1)
    found = [len(users), len(r) - 1, adjacent.min(), adjacent.max(), r[1, -1], r[0, 1:].mean()]
    assert list(map(float, typed)) == [round(value, 2) for value in found]
