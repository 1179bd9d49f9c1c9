"""Planning for designs that are typed as arms, or drawn at random."""

import numpy as np
import pandas as pd
import pytest
from example_plans import DESIGNS, Z, as_arms, assert_rate, plans, uneven
from hypothesis import given, settings
from scipy import stats

import smartnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")


def final_mean(plan, regimen):
    """A regimen's last mean, and N times the variance of its weighted average, by hand."""
    cells, last = plan.design.cells_of(regimen), plan.design.occasions
    rate = plan.response_rates.get(regimen[0])
    shares = np.array([1 if c.r is None else rate if c.r else 1 - rate for c in cells])
    means, variances = np.transpose([plan.distribution(c.letter, last).stats() for c in cells])
    mean, chances = shares @ means, np.array([c.p_first * c.p_second for c in cells])
    return mean, shares / chances @ (variances + (means - mean) ** 2)


@settings(max_examples=10)
@given(plans())
def test_estimates_are_unbiased_and_power_follows_the_exact_variance(plan):
    n, trials, pair = 5000, 1000, (plan.design.regimens[0], plan.design.regimens[-1])
    (first, one), (second, other) = (final_mean(plan, regimen) for regimen in pair)
    se, (low, high) = np.sqrt((one + other) / n), sorted([first, second])
    # Whatever the effect is, this margin leaves two standard errors to be found.
    side = "less" if first > second else "greater"
    aim = sn.Compare(*pair, alternative=side, margin=high - low + 2 * se)
    row = sn.power(plan, aim, n, trials=trials, working="independence", rng=1).table.iloc[0]
    assert row["effect"] == pytest.approx(first - second)
    assert_rate(row["power"], stats.norm.cdf(2 - stats.norm.isf(0.05)), trials)
    assert abs(row["bias"]) < Z * se / np.sqrt(trials)
    assert abs(row["empirical_se"] / se - 1) < Z / np.sqrt(2 * trials)


@settings(max_examples=8)
@given(plans())
def test_every_aim_is_unbiased_and_covered_with_the_default_working_covariance(plan):
    trials, arms = 500, [arm.name for arm in plan.design.tree]
    aims = [*plan.aims, sn.FirstStage("auc", arms=(arms[1:], arms[0])), sn.AllEqual()]
    table = sn.power(plan, [*aims, sn.PickBest(better="lower")], 10_000, trials=trials, rng=1).table
    assert (table["bias"].abs() < Z * table["empirical_se"] / np.sqrt(trials)).all()
    assert_rate(table["coverage"], 0.95, trials)


@pytest.mark.parametrize("who", DESIGNS)
def test_a_design_typed_as_arms_gives_the_results_of_its_shorthand(who):
    def results(plan):
        pair = plan.design.regimens[0], plan.design.regimens[-1]
        aims = [sn.Compare(*pair, on="auc"), sn.FirstStage(), sn.AllEqual()]
        options, gappy = {"trials": 100, "rng": 1}, plan.replace(missing=sn.Dropout(0.2))
        found = [
            sn.power(plan, [*aims, sn.SecondStage()], [200, 300], **options),
            sn.power(gappy, aims, 300, imputations=2, **options),
            sn.sample_size(plan, aims, correction="holm", **options),
            sn.assurance([plan, plan.replace(tau=0.1)], aims[0], 200, **options),
        ]
        return [each.table.drop(columns="aim") for each in found]

    plan = uneven("negative-binomial", who, effect=2)
    for coded, typed in zip(results(plan), results(as_arms(plan)), strict=True):
        pd.testing.assert_frame_equal(coded, typed)


@pytest.mark.parametrize("name", ["m-bridge", "adapt-r", "bestfit", "extend", "adhd"])
def test_each_example_is_sized_and_swept(name):
    plan, options = sn.read_plan(name), {"trials": 600, "workers": 1}
    size = sn.sample_size(plan, plan.aims[0], rng=1, **options)
    swept = sn.sweep(plan, plan.aims[0], size.n, grid={"effect_scale": [1, 0]}, rng=2, **options)
    assert_rate(swept.table["power"][0], 0.8, 300)
    assert swept.table["effect"][1] == 0
