import pytest
from scipy import stats

import smartnb as sn

PLAN = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Normal(means={"ABC": [0, 0.5], "DEF": [0, 0]}, sds=1),
    sn.Rates(0.4, 0.4),
    sn.AR1(rho=0.3),
    aims=[sn.FirstStage()],
)
OPTIONS = {"trials": 500, "rng": 1}


def test_each_row_is_a_sample_size_and_the_widest_swing_comes_first():
    scale = stats.norm(1, 0.15)
    result = sn.tornado(PLAN, plus=(0.3, 0.5), rho=(0, 0.6), effect_scale=scale, **OPTIONS)
    assert list(result.table["input"].unique()) == ["effect_scale", "rho", "plus"]
    assert result.size.n == sn.sample_size(PLAN, **OPTIONS).n
    weak = sn.sample_size(PLAN.replace(effect_scale=scale.ppf(0.025)), **OPTIONS)
    assert tuple(result.table.iloc[0][1:5]) == ("0.706", weak.n, *weak.interval)


def test_an_end_with_no_size_stays_in_the_table():
    with pytest.warns(UserWarning, match="no N with effect_scale 0.*effect is zero"):
        result = sn.tornado(PLAN, effect_scale=(0, 1.5), **OPTIONS)
    assert list(result.table["n"].isna()) == [True, False]
    assert "effect is zero" in " ".join(repr(result).split())


def test_by_default_it_moves_the_usual_inputs_as_the_formula_says():
    result = sn.tornado(PLAN, **OPTIONS)
    table = result.table.set_index(["input", "value"])
    assert set(result.table["input"]) == {"effect", "variances", "tau", "response rates"}
    for key, factor in [(("effect", "20% smaller"), 0.8**-2), (("variances", "20% larger"), 1.2)]:
        n, low, high = table.loc[key, ["n", "low", "high"]]
        assert n == pytest.approx(factor * result.size.n, abs=1.3 * (high - low))


@pytest.mark.parametrize(
    ("inputs", "message"), [({"rho": 0.2}, "needs a range"), ({"rh": (0, 1)}, "Did you mean `rho`")]
)
def test_refusals(inputs, message):
    with pytest.raises(sn.InputError, match=message):
        sn.tornado(PLAN, **inputs)


@pytest.mark.filterwarnings("ignore:.*[Cc]overage")
def test_it_takes_a_correction_a_pattern_and_a_rate_for_each_arm():
    arms = [sn.Arm("control"), sn.Arm("app", non_responders=["coach", "email"])]
    plan = sn.Plan(
        sn.Design([0, 1, 2], 1, arms=arms),
        sn.Normal(means={"A": 0, "BCD": [0, 0.5, 0.5]}, sds=1),
        {"app": 0.4},
        sn.Fading(adjacent=0.6, distant=0.6, baseline=-0.1),
    )
    options = {"correction": "bonferroni", "trials": 200, "rng": 1}
    result = sn.tornado(plan, **options)
    table = result.table.set_index(["input", "value"])["n"]
    assert table.notna().all()
    assert table["response rates", "30%"] == sn.sample_size(plan.replace(response=0.3), **options).n
    assert table["tau", "0.7"] == sn.sample_size(plan.replace(tau=0.7), **options).n
    assert len(sn.plot(result).axes[0].patches) == len(table)


@pytest.mark.filterwarnings('ignore:.*within="regimen"', "ignore:Coverage")
@pytest.mark.parametrize("within", ["cell", "regimen"])
def test_fewer_non_responders_need_a_larger_trial_for_the_same_second_stage_effect(within):
    means = sn.ByRegimen({"baseline": 10, (1, 1): 6, (1, -1): 7.4, (-1, 1): 6, (-1, -1): 7.4})
    outcome, design = sn.Normal(means=means, sds=6), sn.Design([0, 1, 2], 2)
    plan = sn.Plan(design, outcome, 0.3, sn.AR1(tau=0.3), within=within, aims=sn.SecondStage())
    found = sn.tornado(plan, response=(0.3, 0.6), trials=2000, rng=1).table.set_index("value")["n"]
    # Each size has a Monte Carlo error of about 2%.
    assert found["0.6"] / found["0.3"] == pytest.approx(0.7 / 0.4, rel=4.5 * 0.03)
