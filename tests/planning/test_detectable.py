"""Setting an effect, the detectable effect, and a plan's `sizing`."""

import json

import numpy as np
import pytest
from example_plans import assert_rate, plans
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.rates import power_negbin_ratio_2indep

import smartnb as sn
from smartnb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")
NORMAL = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Normal(means={"AB": [0, 0.7], "C": [0, 0.3], "DEF": [0, 0]}, sds=1),
    0.4,
    sn.AR1(rho=0),
    aims=[sn.FirstStage(), sn.SecondStage()],
)
RATIO = sn.FirstStage(scale="ratio")
COUNTS = sn.Plan(
    sn.Design([0, 1], 1),
    sn.NegativeBinomial(means={"ABC": [4, 3], "DEF": [4, 4]}, dispersions=0.5),
    0.4,
    sn.AR1(rho=0),
    aims=[RATIO],
)


@given(plans(), st.floats(0.7, 1.4))
def test_an_effect_is_set_exactly_and_the_comparator_keeps_its_means(plan, factor):
    first, *_, last = plan.design.regimens
    aim = sn.Compare(first, last, scale="ratio")
    changed = plan.with_effect(aim, wanted := plan.effect(aim) * factor**0.2)
    assert changed.effect(aim) == pytest.approx(wanted)
    np.testing.assert_allclose(changed.regimen_means.iloc[-1], plan.regimen_means.iloc[-1])


@pytest.mark.parametrize("at", [0, 1])
@pytest.mark.parametrize("name", ["starter", "engage"])
def test_the_other_aim_keeps_its_effect(name, at):
    plan = sn.read_plan(name).replace(aims=[RATIO, sn.SecondStage()])
    effects = plan.effects["effect"].tolist()
    effects[at] = [0.8, -0.6][at]
    assert list(plan.with_effect(plan.aims[at], effects[at]).effects["effect"]) == pytest.approx(
        effects
    )


def test_a_response_rate_still_decides_the_mean_that_it_decided():
    means = sn.ByRegimen({"baseline": 8, +1: 5, -1: 5})
    outcome = sn.NegativeBinomial(means=means, dispersions=0.7)
    rule = sn.AtMost(2, rate=0.3)
    plan = sn.Plan(sn.Design(range(4), 2), outcome, rule, sn.AR1(tau=0.3), within="regimen")
    changed = plan.replace(aims=[RATIO]).with_effect(RATIO, 0.6).replace(rate=0.5)
    typed = plan.replace(rate=0.5, means=sn.ByRegimen({"baseline": 8, +1: 3, -1: 5}))
    np.testing.assert_allclose(changed.regimen_means, typed.regimen_means, rtol=1e-6)
    np.testing.assert_allclose(changed.regimen_sds, typed.regimen_sds, rtol=1e-6)


def test_an_effect_before_the_decision_moves_the_whole_arm():
    plan, aim = sn.read_plan("engage"), sn.FirstStage([0, 1, 0, 0, 0, 0])
    assert plan.with_effect(aim, -1).means.iloc[:, 1].tolist() == pytest.approx(
        [3.8] * 3 + [4.8] * 3
    )


@pytest.mark.parametrize(("aim", "share"), [(sn.FirstStage(), 1), (sn.SecondStage(), 0.6)])
def test_it_is_the_textbooks_for_a_normal_outcome(aim, share):
    found = sn.detectable(NORMAL, aim, n=600, working="independence", rng=1)
    (low, high), expected = found.interval, 2.8016 * np.sqrt(4 / 600 / share)
    assert abs(found.standardised - expected) < high - low  # four standard errors
    assert found.plan.effect(aim) == found.effect
    np.testing.assert_allclose(found.plan.means.iloc[-1], NORMAL.means.iloc[-1])


@pytest.mark.parametrize(
    ("plan", "aim", "options"),
    [
        (COUNTS, RATIO, {}),
        (COUNTS, sn.FirstStage(scale="ratio", alternative="less", margin=1.3), {}),
        (COUNTS.replace(cluster_size=6, icc=0.05), RATIO, {"n": 30}),
        (COUNTS.replace(missing=sn.Dropout(0.2), covariate_correlation=0.3), RATIO, {}),
        (NORMAL, sn.AllEqual(), {}),
        (NORMAL, sn.SetOfBest(better="higher", gap=0.3), {}),
        (NORMAL, None, {"correction": "holm"}),
    ],
)
def test_its_plan_has_the_target_power_in_other_trials(plan, aim, options):
    options = {"n": 200, "trials": 1000} | options
    found = sn.detectable(plan, aim, power=0.9, rng=1, **options)
    power = sn.power(found.plan, aim and found.aims, rng=2, **options).table["power"][0]
    assert_rate(power, 0.9, 1000 / 2)  # both simulations have an error


@pytest.mark.slow
def test_the_monte_carlo_interval_covers():
    options = {"n": 200, "working": "independence"}
    truth = sn.detectable(COUNTS, trials=50_000, rng=0, **options).effect
    ends = np.array(
        [sn.detectable(COUNTS, trials=400, rng=k, **options).interval for k in range(1, 41)]
    )
    assert ((ends[:, 0] < truth) & (truth < ends[:, 1])).sum() >= 34  # under 1% if it is 95%


def test_the_direction_is_the_plans_unless_it_is_given():
    options = {"n": 200, "trials": 200, "rng": 1}
    assert sn.detectable(COUNTS, **options).effect < 1
    assert sn.detectable(COUNTS, direction="higher", **options).effect > 1
    assert sn.detectable(COUNTS.replace(effect_scale=0), direction="lower", **options).effect < 1


def test_refusals():
    rare = COUNTS.replace(outcome=sn.Binary(means={"ABC": [0.5, 0.02], "DEF": [0.5, 0.03]}))
    for plan, aim, options, message in [
        (NORMAL, None, {}, "needs one number"),
        (NORMAL, None, {"n": [100, 200]}, "needs one number"),
        (NORMAL.replace(effect_scale=0), sn.AllEqual(), {"n": 100}, "pattern of means"),
        (NORMAL, sn.FirstStage(alternative="less"), {"n": 99, "direction": "higher"}, "its own"),
        (rare, sn.FirstStage(), {"n": 100}, "No effect was found"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.detectable(plan, aim, trials=200, rng=1, **options)


@pytest.mark.parametrize(("approach", "method"), [(2, "alt"), (3, "ftotal")])
def test_zhu_and_lakkis_is_statsmodels(approach, method):
    given = {"first": 0.68, "second": 0.8, "dispersion": 0.4, "exposure": 0.75}
    size = sn.formulas.negative_binomial(NORMAL.design, approach=approach, **given).unrounded
    options = {"dispersion": 0.4, "method_var": method, "value": 1, "return_results": False}
    power = power_negbin_ratio_2indep(0.68, 0.8, size / 2, exposure=0.75, **options)
    assert power == pytest.approx(0.8, abs=1e-4)


def test_zhu_and_lakkiss_first_approach_by_hand():
    given = {"first": 1, "second": 2, "dispersion": 1, "approach": 1}
    expected = ((1.959964 * np.sqrt(6) + 0.841621 * np.sqrt(7)) / np.log(2)) ** 2
    assert sn.formulas.negative_binomial(NORMAL.design, **given).unrounded == pytest.approx(
        expected
    )


@pytest.mark.parametrize("regimens", [False, True])
def test_zhu_and_lakkis_has_its_power_in_simulation(regimens):
    aim = sn.Compare((1, 1), (-1, 1), scale="ratio") if regimens else RATIO
    given = {"first": 3, "second": 4, "dispersion": 0.5, "rates": 0.4 if regimens else None}
    n = sn.formulas.negative_binomial(COUNTS.design, **given).n
    found = sn.power(COUNTS, aim, n, trials=4000, working="independence", rng=1, keep=True)
    assert_rate(found.table["power"][0], 0.8, 4000)
    logs = np.log(found.estimates["estimate"])
    assert logs.mean() - np.log(0.75) == pytest.approx(found.table["bias"][0])


@pytest.mark.parametrize("suffix", [".toml", ".xlsx"])
def test_the_file_alone_gives_the_same_answer_again(tmp_path, capsys, suffix):
    plan = COUNTS.replace(sizing={"n": 250, "power": 0.9, "trials": 300, "rng": 5})
    sn.write_plan(plan, path := tmp_path / f"plan{suffix}")
    options = {"trials": 300, "rng": 5}
    for command, column, expected in [
        ("size", "n", sn.sample_size(COUNTS, power=0.9, **options).n),
        ("power", "power", sn.power(COUNTS, n=250, **options).table["power"][0]),
        ("detectable", "effect", sn.detectable(COUNTS, n=250, power=0.9, **options).effect),
    ]:
        assert main([command, str(path), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)[0][column] == pytest.approx(expected)
    main(["power", str(path), "--seed", "1", "--trials", "200"])
    assert "200 simulated trials" in (out := capsys.readouterr().out)
    assert "seed 1" in out


def test_a_fit_adjusts_for_the_covariates_that_the_plan_names():
    plan = COUNTS.replace(covariate=sn.Covariate(names=["site", "age"]))
    trial = sn.simulate(plan, 200, rng=1)
    real = trial.rename(columns={"covariate": "age"}).assign(site=trial["id"] % 2)
    assert list(sn.fit(real, plan).covariates) == ["site", "age"]
    with pytest.raises(sn.InputError, match="adjusts for `site`, but the trial has no such column"):
        sn.fit(real.drop(columns="site"), plan)
