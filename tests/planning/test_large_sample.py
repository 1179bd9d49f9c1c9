"""Every design with every family, at sizes where the theory holds."""

import numpy as np
import pytest
from example_plans import DESIGNS, FAMILY_NAMES, Z, assert_rate, uneven
from scipy import stats

import smartnb as sn
from smartnb.model.analysis import Analysis
from smartnb.planning.large_sample import LargeSample
from smartnb.planning.planned_aims import PlannedAim

# Coverage is asserted here, at a stricter level of significance than the warning's.
pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")
N, TRIALS = 4000, 2000
everything = pytest.mark.parametrize(
    ("family", "who"), [(family, who) for family in FAMILY_NAMES for who in DESIGNS]
)


def pair(plan, **options):
    return sn.Compare(plan.design.regimens[0], plan.design.regimens[-1], **options)


def exact_variance(plan, regimens):
    """N times the variance of a difference of weighted final means, from the elicited tables."""
    total = 0
    for regimen in regimens:
        centre = plan.regimen_means.loc[[regimen]].iloc[0, -1]
        for cell in plan.design.cells_of(regimen):
            rate, final = plan.response_rates[cell.a1], plan.distribution(cell.letter, 4)
            spread = final.var() + (final.mean() - centre) ** 2
            total += (rate if cell.r else 1 - rate) / (cell.p_first * cell.p_second) * spread
    return total


@everything
def test_a_true_null_is_rejected_at_its_level(family, who):
    plan = uneven(family, who, effect=0)
    aims = [pair(plan), pair(plan, on="auc", alternative="greater"), sn.AllEqual()]
    aims += [sn.FirstStage(), sn.SecondStage()]
    table = sn.power(plan, aims, n=N, trials=TRIALS, rng=1).table
    assert (table["effect"] == 0).all()
    assert_rate(table["power"], 0.05, TRIALS)
    assert_rate(table["coverage"], 0.95, TRIALS)


@everything
def test_power_matches_the_closed_form_variance(family, who):
    plan = uneven(family, who, effect=0.5)
    aim = pair(plan)
    se = np.sqrt(exact_variance(plan, (aim.first, aim.second)) / N)
    row = sn.power(plan, aim, n=N, trials=TRIALS, working="independence", rng=2).table.iloc[0]
    shift = plan.effect(aim) / se
    assert_rate(row["power"], stats.norm.sf(1.96 - shift) + stats.norm.cdf(-1.96 - shift), TRIALS)
    assert abs(row["empirical_se"] / se - 1) < Z / np.sqrt(2 * TRIALS)
    theory = LargeSample(plan, PlannedAim(plan, aim), 0.05, Analysis(working="independence"))
    assert theory.covariance[0, 0] == pytest.approx(N * se**2)


@everything
def test_every_aim_is_unbiased_and_has_its_large_sample_power(family, who):
    plan = uneven(family, who, effect=0.4)
    margin = 1.5 * plan.effect(pair(plan))
    aims = [pair(plan, on="auc"), pair(plan, alternative="less", margin=margin), sn.AllEqual()]
    aims += [sn.FirstStage(), sn.SecondStage(), sn.PickBest(better="higher")]
    table = sn.power(plan, aims, n=N, trials=TRIALS, rng=3).table
    theory = [
        LargeSample(plan, PlannedAim(plan, aim), 0.05, Analysis(working="ar1-by-regimen"))
        for aim in aims
    ]
    assert_rate(table["power"], np.array([each.power(N) for each in theory]), TRIALS)
    assert (table["bias"].abs() < Z * table["empirical_se"] / np.sqrt(TRIALS)).all()
    assert_rate(table["coverage"], 0.95, TRIALS)


@pytest.mark.parametrize(("who", "freedom"), list(zip(DESIGNS, [3, 5, 2], strict=True)))
def test_the_omnibus_power_is_the_noncentral_chi_squared(who, freedom):
    plan = uneven("poisson", who)
    planned = PlannedAim(plan, sn.AllEqual())
    theory = LargeSample(plan, planned, 0.05, Analysis(working="unstructured"))
    shift = 500 * planned.truth @ np.linalg.solve(theory.covariance, planned.truth)
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, freedom), freedom, shift)
    assert_rate(theory.power(500), expected, 4096)


def test_non_inferiority_has_its_level_at_the_margin():
    plan = uneven("normal", "non-responders")
    aim = pair(plan, alternative="less", margin=plan.effect(pair(plan)))
    table = sn.power(plan, aim, n=N, trials=4000, alpha=0.025, rng=1).table
    assert_rate(table["power"], 0.025, 4000)


def test_the_second_stage_among_responders_who_all_had_zero_at_the_decision():
    plan = uneven("negative-binomial", "everyone").replace(cutoff=0)
    table = sn.power(plan, sn.SecondStage(among="responders"), n=N, trials=TRIALS, rng=1).table
    assert (table["failed"][0], table["effect"][0]) == (0, pytest.approx(0.3))
    assert_rate(table["coverage"], 0.95, TRIALS)


@pytest.mark.parametrize("missing", [None, sn.MCAR(0.1)])
def test_picking_among_eight_regimens_made_of_the_same_cells_does_not_fail(missing):
    plan = uneven("binary", "everyone", effect=0.2).replace(missing=missing)
    aim = sn.PickBest(better="higher")
    table = sn.power(plan, aim, n=1000, trials=400, working="independence", rng=1).table
    assert table["failed"][0] == 0
    assert_rate(table["coverage"], 0.95, 400)
