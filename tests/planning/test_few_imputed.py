"""A few imputed trials in place of many, against imputing every one."""

import numpy as np
import pandas as pd
import pytest
from example_plans import AUC, END, Z, assert_mean, assert_rate, scenario, uneven
from scipy import stats

import smartnb as sn
from smartnb.planning import few_imputed
from smartnb.planning.planned_aims import PlannedAim
from smartnb.simulation.paths import Paths
from smartnb.simulation.trial import recorded

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")
SELECTIVE = sn.MAR(cutoff=2, intercept=1, treatment=-0.75, interaction=1.5)
SINGLE = sn.Plan(
    sn.Design([1], 0),
    sn.Normal(means={"ABC": [0.45], "DEF": [0]}, sds=1),
    sn.Rates(0.4, 0.4),
    missing=sn.MCAR(0.3),
    aims=[sn.FirstStage()],
)


def test_every_kind_of_aim_agrees_with_imputing_every_trial():
    plan, trials = uneven("poisson", "non-responders", 1.8), 1500
    plan = plan.replace(p_first=0.5, p_second=0.5, missing=sn.Dropout(0.3))
    aims = [END, sn.FirstStage(alternative="greater"), sn.AllEqual(), sn.PickBest(better="higher")]
    options = {"trials": trials, "imputations": 3, "correction": "holm"}
    slow = sn.power(plan, aims, 500, rng=1, keep=True, **options)
    fast = sn.power(plan, aims, [500, 560], rng=2, **options)
    assert few_imputed.smallest_size(plan, fast.settings) < 500
    assert (slow.donors, 0 < fast.donors < trials / 2) == (0, True)
    for name in ("power", "coverage"):
        assert_rate(fast.table[name][:4], slow.table[name], trials / 2)
    assert_rate(fast.joint[["all", "any"]][:1], slow.joint[["all", "any"]].to_numpy(), trials / 2)
    power = fast.table["power"]
    assert (fast.table["mc_se"] ** 2 <= np.maximum(power * (1 - power), 0.05) / trials).all()
    assert "includes both steps" in " ".join(repr(fast).split())


def test_a_joint_test_in_small_cells_has_every_trial_imputed():
    plan, options = scenario(missing=sn.Dropout(0.4)), {"trials": 100, "imputations": 2, "rng": 1}
    assert sn.power(plan, END, 250, **options).donors > 0
    assert sn.power(plan, sn.AllEqual(), 250, **options).donors == 0


@pytest.mark.parametrize("share", [0.3, 0.01])  # most of the noise is the donors', or is not
def test_the_monte_carlo_error_is_as_large_as_power_really_varies(share):
    runs, options = 60, {"n": 150, "trials": 150, "imputations": 2, "workers": 1}
    plan = SINGLE.replace(missing=sn.MCAR(share))
    rows = pd.concat(sn.power(plan, rng=seed, **options).table for seed in range(runs))
    stated = np.sqrt((rows["mc_se"] ** 2).mean())
    assert abs(stated / rows["power"].std() - 1) < Z / np.sqrt(2 * runs)


@pytest.mark.parametrize("missing", [SELECTIVE, sn.Dropout(0.3)])
def test_the_control_variates_have_a_mean_of_zero(missing):
    plan, rng = scenario(structure="exchangeable", missing=missing), np.random.default_rng(1)
    cell, y = Paths(plan).people(200, 1000, rng)
    seen = np.isfinite(recorded(plan, cell, y, rng).y)
    recipients = Paths(plan).moments([100, 200], 3000, rng)
    loadings = few_imputed._loadings(plan, [PlannedAim(plan, aim) for aim in (END, AUC)])
    assert_mean(few_imputed._seen_excess(plan, loadings, cell, y, seen).T, 0)
    assert_mean(few_imputed._drawn_excess(plan, loadings, recipients, 3000).T, 0)


def test_one_seed_gives_one_result_whatever_the_workers():
    options = {"n": [30, 300, 900], "trials": 300, "imputations": 2, "rng": 1}
    with pytest.warns(UserWarning, match="could not be fitted"):
        one, other = (sn.power(SINGLE, workers=count, **options) for count in (1, 3))
    pd.testing.assert_frame_equal(one.table, other.table, check_exact=True)
    assert one.donors > 0


def test_where_trials_can_fail_every_one_is_imputed_and_counted():
    rare = SINGLE.replace(outcome=sn.Binary(means=0.02))
    with pytest.warns(UserWarning, match="could not be fitted"):
        found = sn.power(rare, n=150, trials=200, imputations=2, rng=1)
    assert (found.donors, found.table["failed"].item() > 0) == (0, True)


def test_assurance_recovers_the_plans_powers_from_a_few_donors_each():
    effects, m = np.linspace(0.2, 0.5, 20), 10
    plans = [SINGLE.replace(means={"ABC": [effect], "DEF": [0]}) for effect in effects]
    found = sn.assurance(plans, n=300, trials=100, rng=1)
    # This normal power is about 0.02 too high for every plan, which leaves their spread right.
    exact = stats.norm.cdf(effects / np.sqrt(4 / (300 * 0.7) * (1 + 0.3 / m)) - 1.96)
    slow = pd.concat(
        sn.power(plan, n=300, trials=100, rng=k, keep=True).table for k, plan in enumerate(plans)
    )
    error = np.hypot(found.details["mc_se"].item(), np.linalg.norm(slow["mc_se"]) / len(plans))
    assert abs(found.table["assurance"].item() - slow["power"].mean()) < Z * error
    errors = [np.std(found.powers[name] - exact) for name in ("power", "simulated")]
    assert errors[0] < errors[1]
