"""Plans from a pilot: their aims, their effects and their pattern, in any design."""

import pickle

import numpy as np
import pandas as pd
import pytest
from example_plans import designs
from hypothesis import given, settings

import smartnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:Only \\d+ people", "ignore:The .* does not fit")
RULE = {"response": sn.AtMost(2), "decision": 2}
TWO_ARMS = sn.Plan(
    sn.Design([0, 1, 2, 3], 2),
    sn.NegativeBinomial(means={"ABC": [8, 6, 3, 3], "DEF": [8, 4, 3, 4]}, dispersions=0.5),
    sn.AtMost(2),
    sn.AR1(rho=0.5),
)
ARMS = [
    sn.Arm("control"),
    sn.Arm("early", non_responders=["coach", "email", "call"]),
    sn.Arm("late", non_responders=["coach", "email"], responders=["keep", "stop"], decision=3),
]
THREE = sn.Design([0, 1, 2, 4], 2, arms=ARMS)
RULES = {"early": sn.AtMost(2), "late": sn.AtMost(3)}
WEAK = sn.Plan(
    sn.Design(range(6), 2),
    sn.Normal(means=0, sds=1),
    sn.Rates(0.4, 0.4),
    sn.Fading(adjacent=0.7, distant=0.4, baseline=0),
)


def fitted(pilot, *family, **options):
    return sn.fit_pilot(pilot, *family, resamples=200, rng=1, **options)


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def pilot():
    return sn.simulate(TWO_ARMS, 300, rng=1)


@pytest.fixture(scope="module")
def two(pilot):
    return fitted(pilot, **RULE)


def test_an_effect_of_the_second_treatment_brings_its_own_aims(two):
    slight, large = (two.plan(ratio=ratio, stage=2) for ratio in (0.99, 0.5))
    assert large.aims == (sn.SecondStage(), sn.SecondStage("auc"))
    np.testing.assert_allclose(large.effects["effect"], 50 * slight.effects["effect"])
    assert sn.draw_plans(two, 2, ratio=(0.5, 0.6), stage=2, rng=1)[0].aims == large.aims
    with pytest.warns(UserWarning, match="pilot's own difference"):
        two.plan(ratio=0.99, stage=2, aims=TWO_ARMS.aims)


def test_the_pilots_early_difference_is_warned_of_and_can_be_left_out(pilot, two):
    with pytest.warns(UserWarning, match="stays in the plan at occasion 2.*keep_difference=False"):
        kept = two.plan(ratio=0.7)
    assert kept == two.plan(ratio=0.7, keep_difference=True)
    early = pilot.query("occasion == 2").groupby("a1")["y"].mean()
    assert kept.effect(sn.FirstStage([0, 1, 0, 0])) == pytest.approx(early[1] - early[-1])
    clean = two.plan(ratio=0.7, keep_difference=False)
    assert clean == two.plan(ratio=[1, 1, 0.7, 0.7])
    reference = clean.regimen_means.to_numpy()[-1]
    assert clean.effect(clean.aims[1]) == pytest.approx(-0.3 * reference @ [0, 0, 1, 0.5])
    assert not two.plan(keep_difference=False).effects["effect"].any()
    with pytest.warns(UserWarning, match="pilot's own difference") as caught:
        sn.draw_plans(two, 3, ratio=0.7, rng=1)
    assert sum("own difference" in str(warning.message) for warning in caught) == 1


def test_a_plan_for_another_rule_is_that_of_a_fit_under_it(pilot, two):
    other = fitted(pilot, response=sn.AtMost(3), decision_time=2)
    assert two.plan(cutoff=3, decision=3) == other.plan()


@pytest.mark.filterwarnings("ignore:.* responded, but")
def test_each_named_arm_takes_its_own_people_under_its_own_rule():
    level = {"control": 5, "early": 4, "late": 3}
    means = [[6, *[level[cell.first]] * 3] for cell in THREE.cells]
    truth = sn.Plan(
        THREE, sn.NegativeBinomial(means=means, dispersions=0.4), RULES, sn.AR1(rho=0.4)
    )
    pilot = sn.simulate(truth, 600, rng=1)[["id", "occasion", "time", "a1", "y"]]
    fit = fitted(pilot, design=THREE, response=RULES)
    y = pilot.pivot(index=["a1", "id"], columns="occasion", values="y")
    plan, late = fit.plan(within="cell"), y.loc["late"]
    np.testing.assert_allclose(fit.plan().regimen_means.iloc[-1, 1:], late.mean()[1:])
    assert plan.means.iloc[0, 3] == pytest.approx(y.loc["control"][4].mean())
    assert plan.means.iloc[-1, 2] == pytest.approx(late[3].mean())
    assert plan.means.iloc[-1, 3] == pytest.approx(late[4][late[3] > 3].mean())
    assert plan.aims[0] == sn.Compare(("early", "coach"), ("control",))
    plain = fitted(pilot)
    assert plain.plan(design=THREE, response=RULES) == fit.plan()
    with pytest.raises(sn.InputError, match="needs `design`"):
        plain.plan()
    effect = fit.plan(difference=-1, between=("late", "early"), keep_difference=False)
    assert effect.effect(sn.FirstStage(arms=("late", "early"))) == pytest.approx(-1)
    assert effect.effect(sn.FirstStage(arms=("control", "early"))) == 0
    second = fit.plan(difference=-1, stage=2, between=("call", ["coach", "email"]))
    assert second.effect(second.aims[0]) == pytest.approx(-1)
    borrowed = fit.plan(like={"early": "control"})
    assert borrowed.means.iloc[1, 1] == pytest.approx(y.loc["control"][2].mean())
    drawn = sn.draw_plans(fit, 3, ratio=(0.6, 0.8), keep_difference=False, rng=1)
    assert {each.design for each in drawn} == {THREE}
    assert sum(ax.get_visible() for ax in sn.plot(fit).axes) == 1 + 3 * 3


@settings(max_examples=8)
@given(designs())
def test_one_arm_gives_any_design_exactly_its_effect(design):
    y = np.random.default_rng(1).poisson(np.linspace(2, 5, 80)[:, None], (80, design.occasions))
    people, occasions = np.indices(y.shape).reshape(2, -1)
    pilot = pd.DataFrame({"id": people, "occasion": occasions + 1, "y": y.ravel()})
    arms = [arm for arm in design.tree if arm.assessed]
    rules = dict(
        zip((arm.name for arm in arms), [sn.AtMost(2), 0.3, sn.Above(3)] * 2, strict=False)
    )
    fit = fitted(pilot, design=design, response=rules or None)
    assert np.ptp(fit.plan().regimen_means.to_numpy(), axis=0) == pytest.approx(0, abs=1e-9)
    for stage in (1, 2)[: 1 + bool(design.branches)]:
        plan = fit.plan(difference=-0.5, stage=stage)
        assert plan.effect(plan.aims[0]) == pytest.approx(-0.5)


def test_the_printouts_show_the_reading_and_each_aims_variance(pilot):
    read = sn.read_pilot(pilot[["id", "time", "y"]], y="y", occasion="time")
    read.attrs["reading"] = ["It was read thus."]
    fit = fitted(read, response=sn.Rates(0.4, 0.4), decision=2)
    assert words(fit).startswith("It was read thus. A pilot of 300 people")
    plan = fit.plan(ratio=0.5, aims=[sn.FirstStage("auc")])
    y = pilot.pivot(index="id", columns="occasion", values="y")
    row = plan.aim_variances.iloc[0]
    assert row["pilot"] == pytest.approx(4 * (y @ [0, 1, 1, 0.5]).var())
    assert row["plan"] < row["fitted"] == pytest.approx(row["pilot"], rel=0.02)
    assert f"{row['pilot']:.0f} {row['fitted']:.0f} {row['plan']:.0f}" in words(plan)
    weaker = pickle.loads(pickle.dumps(plan)).replace(tau=0.1).aim_variances.iloc[0]
    assert weaker["plan"] < row["plan"]
    assert weaker["pilot"] == row["pilot"]


def test_small_pilots_are_shrunk_nearer_the_truth_without_losing_variance():
    errors, totals, off = [], [], np.triu_indices(6, 1)
    for seed in range(20):
        pilot = sn.simulate(WEAK, 25, rng=seed).drop(columns="a1")
        latent = fitted(pilot, sn.Normal, response=WEAK.response, decision=2).plan().latent
        raw = pilot.pivot(index="id", columns="occasion", values="y").corr().to_numpy()
        errors.append([((m - WEAK.latent)[off] ** 2).mean() for m in (latent, raw)])
        totals.append(latent[1:, 1:].sum() / raw[1:, 1:].sum())
    assert (np.diff(errors) > 0).sum() >= 17  # by chance, once in 700
    np.testing.assert_allclose(totals, 1, atol=0.01)


def test_one_rho_that_loses_variance_is_warned_of():
    fit = fitted(sn.simulate(WEAK, 300, rng=1), sn.Normal, response=WEAK.response, decision=2)
    with pytest.warns(UserWarning, match=r"AUC, the fitted model has \d+% less.*Leave out `struc"):
        fit.plan(structure="ar1")


def test_a_large_pilot_keeps_a_pattern_that_is_not_smooth():
    rho = WEAK.latent
    rho[0, 3] = rho[3, 0] = -0.3
    pilot = sn.simulate(WEAK.replace(rho=rho), 4000, rng=1)
    plan = fitted(pilot, sn.Normal, response=WEAK.response, decision=2).plan()
    np.testing.assert_allclose(plan.latent, rho, atol=4 / 4000**0.5)
