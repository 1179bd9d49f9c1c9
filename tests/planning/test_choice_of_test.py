"""`test=` in planning: the test that is sized is the one that `fit` runs, and what is advised."""

import numpy as np
import pytest
from example_plans import AUC, END, scenario

import smartnb as sn
from smartnb.estimation.trials import Estimator
from smartnb.model.moments import Moments
from smartnb.planning.planned_aims import MEASURES, PlannedAim, analyse, judge
from smartnb.planning.settings import Settings
from smartnb.replication.levels import nulls, rejections

NULLS = nulls()
UNEQUAL = NULLS["Zeros 20% and 60%"].plan().replace(aims=[END, AUC])
NORMAL = NULLS["Normal"].plan().replace(aims=[END])
CLINICS = scenario(k=9).replace(response=0.4, cluster_size=list(range(3, 15)), icc=0.1)
DIFFERENCES = [END, AUC, sn.FirstStage(alternative="greater", margin=0.3), sn.SecondStage()]
DAYS = NULLS["23 days of 28"].plan(higher=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("plan", "n", "options", "told"),
    [
        (scenario(k=9), 120, {"test": "skew", "correction": "holm"}, {}),
        (scenario(k=9), 80, {"test": "t", "correction": "holm"}, {}),
        (DAYS, 60, {"test": "skew"}, {"ceiling": 28}),
        (
            scenario(k=9).replace(covariate=sn.Covariate(correlation=0.4)),
            100,
            {"test": "skew", "working": "ar1"},
            {"covariates": "covariate", "marginal": True},
        ),
        (CLINICS, 30, {"correction": "bonferroni"}, {}),
        (CLINICS.replace(missing=sn.Dropout(0.3)), 30, {}, {}),
    ],
)
def test_fit_decides_each_trial_as_power_does(plan, n, options, told):
    aims = DIFFERENCES + [sn.AllEqual()] * (options.get("test") != "skew")
    settings, planned_aims = Settings(alpha=0.3, **options), [PlannedAim(plan, aim) for aim in aims]
    fits = [sn.fit(sn.simulate(plan, n, rng=k), plan.design, **options, **told) for k in range(12)]
    records = [fit._trial.records for fit in fits]
    each = [Moments.from_people(r.cell, r.values, 6, r.cluster) for r in records]
    evidence = analyse(Moments.joined(each), planned_aims, Estimator.planned(plan, settings))
    engine = dict(zip(MEASURES, judge(planned_aims, evidence, settings), strict=True))
    truth = np.array([planned.effect for planned in planned_aims])
    for k, fit in enumerate(fits):
        table = fit.compare(aims, alpha=0.3).table
        covered = (table["low"] <= truth) & (truth <= table["high"])
        np.testing.assert_array_equal(table["p_value"] < 0.3, engine["success"][:, k])
        np.testing.assert_array_equal(covered[:4], engine["covered"][:4, k])
        np.testing.assert_allclose(table["se"][:4], engine["se"][:4, k])
    assert 0 < engine["success"].mean() < 1


@pytest.mark.filterwarnings("ignore:.*could not be fitted")
@pytest.mark.parametrize("occasions", [1, 4])
def test_the_t_test_covers_with_twenty_clusters_of_unequal_size(occasions):
    design = sn.Design(range(occasions), occasions // 2, cluster_size=list(range(3, 15)))
    plan = sn.Plan(design, sn.Normal(means=0, sds=1), 0.4, sn.AR1(tau=0.5), icc=0.1)
    assert sn.power(plan, n=20, trials=10_000, rng=1).table["coverage"].between(0.94, 0.965).all()
    with pytest.warns(UserWarning, match='Coverage is 0.8.*Use test="t"'):
        sn.power(plan, n=20, trials=2000, rng=1, test="wald")


@pytest.mark.filterwarnings("ignore:.*could not be fitted", "ignore:The outcome is not a count")
@pytest.mark.parametrize(
    ("plan", "n", "options", "advice"),
    [
        (UNEQUAL, 100, {}, 'Try test="t" with a pooled.*try test="skew".* not been published'),
        (
            UNEQUAL,
            100,
            {"working": "ar1-by-regimen"},
            'working="unstructured". If coverage is still short',
        ),
        (UNEQUAL.replace(aims=[sn.AllEqual()]), 100, {}, 'Try test="t" with a pooled working'),
        (NORMAL, 30, {"working": "ar1"}, r'Try test="t"\.'),
        (NULLS["Lognormal"].plan().replace(aims=[END]), 100, {"test": "skew"}, "A larger n helps"),
    ],
)
def test_the_warning_advises_what_helps_that_plan(plan, n, options, advice):
    with pytest.warns(UserWarning, match=f"Coverage is .*{advice}"):
        sn.power(plan, n=n, trials=2000, rng=1, **options)


def test_a_sweep_over_tests_gives_each_its_own_working_covariance_and_advice():
    options = {"n": 100, "trials": 1500, "rng": 1}
    with pytest.warns(UserWarning, match='test=wald.*try test="skew"'):
        found = sn.sweep(UNEQUAL, grid={"test": ["wald", "skew"]}, workers=1, **options)
    alone = sn.power(UNEQUAL, test="skew", working="unstructured", **options)
    assert list(found.table.query("test == 'skew'")["power"]) == list(alone.table["power"])
    assert "ar1-by-regimen (unstructured for skew)" in " ".join(repr(found).split())


@pytest.mark.filterwarnings("ignore:Coverage is")
@pytest.mark.parametrize("test", ["t", "skew"])
def test_donors_carry_the_test_to_complete_trials(test):
    plan, options = UNEQUAL.replace(missing=sn.Dropout(0.2)), {"n": 200, "imputations": 3}
    aim = sn.Compare((1, 1), (-1, 1), alternative="greater")
    quick, full = (
        sn.power(plan, aim, test=test, trials=1500, rng=1, keep=keep, **options)
        for keep in (False, True)
    )
    assert quick.donors
    error = np.hypot(quick.table["mc_se"], full.table["mc_se"])
    assert (quick.table["power"] - full.table["power"]).abs().item() < 3.5 * error.item()


@pytest.mark.filterwarnings("ignore:.*could not be fitted")
@pytest.mark.parametrize("name", ["m-bridge", "bestfit"])
def test_in_a_large_trial_of_any_design_the_tests_agree(name):
    plan = sn.read_plan(name).replace(missing=None, outcome=sn.Poisson(means=3), response=0.4)
    trial = sn.simulate(plan, 3000, rng=1)
    aim = sn.Compare(list(plan.design.regimens[1:]), plan.design.regimens[0], "auc")
    wald, *others = (
        sn.fit(trial, plan.design, working="ar1", test=test).compare(aim)
        for test in ("wald", "t", "skew")
    )
    for found in others:
        assert (found.low, found.high) == pytest.approx((wald.low, wald.high), abs=0.1 * wald.se)


def test_the_grid_has_no_effect_until_a_regimen_is_raised():
    for null in NULLS.values():
        effects = [null.plan(higher).effects["effect"] for higher in (None, 0, 1)]
        assert [set(np.sign(each)) for each in effects] == [{0}, {1}, {-1}]
    table = rejections({"one": NULLS["Zeros 20% and 60%"]}, trials=2000, rng=1)
    first = table.set_index(["summary", "test"])["first"]
    assert first["AUC", "wald"] > 2 * first["AUC", "skew"]
