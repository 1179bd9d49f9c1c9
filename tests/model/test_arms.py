"""Designs typed as arms: their cells, regimens, names, tables, rules and aims."""

import dataclasses

import numpy as np
import pytest
from example_plans import DESIGNS, as_arms, assert_mean, assert_rate, designs, plans, uneven
from hypothesis import given, settings
from hypothesis import strategies as st

import smartnb as sn
from smartnb.model import groups

MIXED = sn.Design(
    times=[0, 1, 2, 3],
    decision=2,
    arms=[
        sn.Arm("control"),
        sn.Arm("early", non_responders=["coach", "email"]),
        sn.Arm(
            "late",
            non_responders={"coach": 2, "email": 1},
            responders=["keep", "stop"],
            ratio=2,
            decision=3,
        ),
        sn.Arm("both", everyone=["text", "call"]),
    ],
)
MEANS = {
    "baseline": 5,
    "control": [5, 5, 6],
    "early": [4],
    ("early", "responders"): [2, 1],
    ("early", "coach"): [4, 3],
    ("early", "email"): [5, 7],
    "late": [4.5, 4],
    ("late", "keep"): 1.5,
    ("late", "stop"): 2.5,
    ("late", "non-responders", "coach"): 4,
    "late, email": 5,
    "both": 3,
    ("both", "text"): [3, 2],
    ("both", "call"): [3, 3.5],
}
PLAN = sn.Plan(MIXED, sn.Poisson(means=MEANS), {"early": 0.25, "late": 0.4}, sn.AR1(rho=0.3))


def test_cells_weights_and_regimens_by_hand():
    assert [(c.letter, c.a1, c.r, c.a2, c.weight) for c in MIXED.cells] == [
        ("A", "control", None, None, 5),
        ("B", "early", 1, None, 5),
        ("C", "early", 0, "coach", 10),
        ("D", "early", 0, "email", 10),
        ("E", "late", 1, "keep", 5),
        ("F", "late", 1, "stop", 5),
        ("G", "late", 0, "coach", pytest.approx(3.75)),
        ("H", "late", 0, "email", pytest.approx(7.5)),
        ("I", "both", None, "text", 10),
        ("J", "both", None, "call", 10),
    ]
    assert MIXED.regimens == (
        ("control",),
        *(("early", rescue) for rescue in ("coach", "email")),
        *(("late", go, rescue) for go in ("keep", "stop") for rescue in ("coach", "email")),
        ("both", "text"),
        ("both", "call"),
    )


def test_effects_by_hand():
    early = 0.25 * 1 + 0.75 * np.array([3, 7])
    late = 0.4 * 2 + 0.6 * (4 * 2 / 3 + 5 / 3)
    offered = np.array([0.2 * 0.75, 0.4 * 0.6])  # the non-responders of early and of late
    for aim, effect in (
        (sn.Compare(("early", "coach"), "control"), early[0] - 6),
        (sn.Compare([("early", "coach"), ("early", "email")], ("control",)), early.mean() - 6),
        (sn.Compare(("Late", "STOP", "email"), ("both", "text")), 0.4 * 2.5 + 0.6 * 5 - 2),
        (sn.FirstStage(arms=(["early", "late"], "control")), (early.mean() + late) / 2 - 6),
        (sn.SecondStage(options=("coach", "email")), np.average([-4, -1], weights=offered)),
        (sn.SecondStage(options=("coach", "email"), among="late"), -1),
        (sn.SecondStage(options=("stop", "keep")), 1),
        (sn.SecondStage(among="both"), -1.5),
    ):
        assert PLAN.effect(aim) == pytest.approx(effect)


def test_an_option_keeps_its_side_however_the_arms_list_it():
    arms = [sn.Arm("a", everyone=["x", "y"]), sn.Arm("b", everyone=["y", "x"])]
    means = {("x",): 1, ("y",): 3}
    plan = sn.Plan(sn.Design([1], 0, arms=arms), sn.Poisson(means=means))
    assert plan.effect(sn.SecondStage()) == pytest.approx(-2)


def test_a_side_with_several_options_is_their_average_whatever_their_ratios():
    arms = [sn.Arm("a", everyone={"x": 1, "y": 5, "z": 1})]
    plan = sn.Plan(sn.Design([1], 0, arms=arms), sn.Poisson(means=[[1], [3], [7]]))
    assert plan.effect(sn.SecondStage(options=(["x", "y"], "z"))) == pytest.approx(2 - 7)


@pytest.mark.parametrize(
    ("design", "on", "freedom"),
    [
        (sn.read_plan("adapt-r").design, "end_of_study", 10),
        (sn.Design([0, 1], 1, rerandomized="everyone"), "auc", 5),
        (MIXED, "end_of_study", 1 + 2 + 3 + 2 - 1),
        (MIXED, [0, 0, 1, 0], 1 + 2 + 1 + 2 - 1),  # the late arm has not yet split
        (MIXED, [0, 1, 0, 0], 3),
    ],
)
def test_all_equal_counts_only_the_differences_that_can_exist(design, on, freedom):
    assert len(sn.AllEqual(on).coefficients(design)) == freedom


@given(designs(), st.floats(0.05, 0.95))
def test_weights_and_shares_add_up(design, rate):
    shares = design.shares({arm.name: rate for arm in design.tree if arm.assessed})
    assert shares.sum() == pytest.approx(1)
    for of in (groups.by_regimen(design), groups.by_first_treatment(design)):
        np.testing.assert_allclose(np.array(of.weights) @ shares, 1)


@given(designs())
def test_regimens_share_a_mean_until_a_choice_has_parted_them(design):
    number = groups.by_regimen(design).parameters(design.occasions)
    for occasion in range(design.occasions):
        made = [
            () if occasion < design.alike else r[:1] if occasion < design.arm(r[0]).decision else r
            for r in design.regimens
        ]
        same = [[one == other for other in made] for one in made]
        np.testing.assert_array_equal(number[:, occasion, None] == number[:, occasion], same)


@settings(max_examples=8)
@given(plans())
def test_simulated_people_follow_the_plan(plan):
    design, n = plan.design, 20_000
    trial = sn.simulate(plan, n, rng=1)
    people, y = trial[trial["occasion"] == 1], trial["y"].to_numpy().reshape(n, -1)
    cell = design.locate(*(people[name].to_numpy() for name in ("a1", "r", "a2")))
    assert_rate(np.bincount(cell, minlength=len(design.cells)) / n, plan.shares, n)
    for regimen, means in zip(design.regimens, plan.regimen_means.to_numpy(), strict=True):
        weight = sum((cell == c.position) * c.weight for c in design.cells_of(regimen))
        assert_mean(weight[:, None] * (y - means), 0)
    for arm, rule in zip(design.tree, plan.rules, strict=True):
        if hasattr(rule, "interval"):
            own = (people["a1"] == arm.name).to_numpy()
            responds = rule.interval.holds(y[own, arm.decision - 1])
            np.testing.assert_array_equal(people["r"][own], responds)


@settings(max_examples=10)
@given(plans(lambda means: sn.Normal(means=means, sds=2)), st.floats(-1, 2))
def test_effect_scale_multiplies_every_difference_between_regimens(plan, scale):
    before, after = plan.regimen_means, plan.replace(effect_scale=scale).regimen_means
    last = before.iloc[-1]
    np.testing.assert_allclose(after - last, scale * (before - last), atol=1e-9)


@pytest.mark.parametrize("who", DESIGNS)
def test_a_design_typed_as_arms_draws_the_trials_of_its_shorthand(who):
    plan = uneven("negative-binomial", who).replace(missing=sn.Dropout(0.2))
    short, typed = (sn.simulate(each, 200, rng=3) for each in (plan, as_arms(plan)))
    np.testing.assert_array_equal(short[["r", "y"]], typed[["r", "y"]])
    np.testing.assert_array_equal(short["a1"], typed["a1"].astype(int))
    np.testing.assert_allclose(as_arms(plan).effects["effect"], plan.effects["effect"])


def test_names_work_wherever_codes_do_in_the_shorthand():
    design = sn.Design([0, 1], 1, first_names=["App", "Coach"], second_names=["Add", "Switch"])
    named = {"baseline": 1, "responders": 2, ("App", "Add"): 3, "app, switch": 4}
    named[("Coach", "non-responders")] = 5
    plan = sn.Plan(design, sn.Poisson(means=named), {"Coach": 0.5, "App": 0.25}, sn.AR1(rho=0))
    rows = [[1, end] for end in (2, 3, 4, 2, 5, 5)]
    assert plan == sn.Plan(design, sn.Poisson(means=rows), sn.Rates(0.25, 0.5), sn.AR1(rho=0))
    by_name = sn.Compare(("App", "Switch"), ("Coach", +1))
    assert plan.effect(by_name) == plan.effect(sn.Compare((+1, -1), (-1, +1)))
    assert sn.Design(
        [0, 1], 1, first_names=["App", "Coach"], p_second={"Coach": 0.3, "App": 0.6}
    ).p_second == (0.6, 0.3)


def test_treatments_may_be_named_like_cells():
    design = sn.Design([1], 0, arms=[sn.Arm(name, non_responders=["D", "E"]) for name in "AB"])

    def means(table):
        return list(sn.Plan(design, sn.Poisson(means=table), 0.5).means[1])

    assert means(dict(zip("ABCDEF", range(1, 7), strict=True))) == [1, 2, 3, 4, 5, 6]
    assert means({"A": 1, "B": 2}) == [1, 1, 1, 2, 2, 2]
    swapped = sn.Design([1], arms=[sn.Arm("B"), sn.Arm("A")])
    with pytest.raises(sn.InputError, match="both the letter of a cell and the name"):
        sn.Plan(swapped, sn.Poisson(means={"A": 1, "B": 2}))


def test_the_largest_design_has_a_letter_for_every_cell():
    options = [f"option {k}" for k in range(8)]
    design = sn.Design([0, 1], 1, arms=[sn.Arm(k, non_responders=options) for k in range(8)])
    assert (len(design.regimens), design.letters[25:28]) == (64, ["Z", "AA", "AB"])
    means = {letter: [1, 1 + place] for place, letter in enumerate(design.letters)}
    plan = sn.Plan(design, sn.Poisson(means=means), 0.5, sn.AR1(tau=0.2))
    assert list(plan.means[2]) == list(range(1, 73))


def test_a_decision_may_be_given_by_its_time():
    design = sn.Design([0, 4, 8, 12], decision_time=4)
    assert design == sn.Design([0, 4, 8, 12], 2) == dataclasses.replace(design)
    plan = sn.Plan(design, sn.Poisson(means=2), 0.5, sn.AR1(rho=0))
    assert plan.replace(decision_time=8).design.decision == 3


def test_the_order_of_options_is_part_of_an_arm():
    assert sn.Arm("a", everyone={"x": 2, "y": 1}) != sn.Arm("a", everyone={"y": 1, "x": 2})
    assert sn.Arm("a", everyone={"x": 2, "y": 2}) == sn.Arm("a", everyone=["x", "y"])


def two(**design):
    arms = [sn.Arm("a", non_responders=["x", "y"]), sn.Arm("b")]
    return sn.Design(**{"times": [0, 4, 8], "decision": 2, "arms": arms, **design})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sn.Arm("a", everyone=["x", "y"], responders=["z"]), "`everyone`"),
        (lambda: sn.Arm("a", non_responders=["x", "x"]), "'x' twice"),
        (lambda: sn.Arm("a", non_responders=[]), "is empty"),
        (lambda: sn.Arm("a", non_responders={"x": 0, "y": 1}), "above 0"),
        (lambda: sn.Arm("a", nonresponders=["x"]), "Did you mean `non_responders`"),
        (lambda: two(arms=[sn.Arm("a"), sn.Arm("a")]), "'a' twice"),
        (lambda: two(arms=[sn.Arm("a")]), "only one regimen"),
        (lambda: two(arms=[sn.Arm(k) for k in range(13)]), "limit is 12 arms and 64"),
        (lambda: two(arms=[sn.Arm("a", responders=range(9), non_responders=range(9))]), "81"),
        (lambda: two(arms=["a", "b"]), "sn.Arm"),
        (lambda: two(p_first=0.7), "cannot be used with `arms`"),
        (lambda: two(decision=None), "needs `decision`"),
        (lambda: two(decision_time=4), "not both"),
        (lambda: two(decision=None, decision_time=5), "0, 4 and 8"),
        (lambda: two(decision=None, decision_time=8), "the last of the `times`"),
        (lambda: two(decision=1, alike_until=2), "`alike_until` is 2"),
        (lambda: PLAN.replace(response={"early": 0.3}), "nothing for late"),
        (lambda: PLAN.replace(response={"early": 0.3, "late": 0.3, "both": 0.3}), "never assessed"),
        (lambda: PLAN.replace(response={"erly": 0.3}), "Did you mean `early`"),
        (lambda: PLAN.replace(response=None), "`response` is None"),
        (lambda: PLAN.replace(means={**MEANS, "contrl": 1}), "Did you mean `control`"),
        (lambda: PLAN.replace(alike_until=2), "alike until time 1"),
        (lambda: PLAN.effect(sn.Compare("early", "control")), r"\('early', 'coach'\)"),
        (lambda: PLAN.effect(sn.FirstStage()), "Say which to compare"),
        (lambda: PLAN.effect(sn.FirstStage(arms=("early", "Early"))), "Both sides"),
        (lambda: PLAN.effect(sn.SecondStage(options=("coach", "stop"))), "different kinds"),
        (lambda: PLAN.effect(sn.SecondStage(options=("coach", "emial"))), "mean `email`"),
        (lambda: sn.read_plan("adapt-r").effect(sn.SecondStage()), "Say which"),
        (lambda: sn.Subgroups(PLAN), "need two arms"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(sn.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("stated", "unequal"),
    [
        ({"p_first": 2 / 3}, ["treatment -1 with probabilities 2/3 and 1/3"]),
        (
            {"p_second": 0.6, "second_names": ["Add", "Switch"]},
            ["“Add” or “Switch” with probabilities 0.6 and 0.4"],
        ),
        (
            {"arms": [sn.Arm("control"), sn.Arm("app", ratio=3, responders={"go": 4, "stop": 1})]},
            ["“app” with probabilities 0.25 and 0.75", "“stop” with probabilities 0.8 and 0.2"],
        ),
        ({}, []),
        ({"arms": [sn.Arm(name, non_responders=["x", "y", "z"]) for name in "abc"]}, []),
    ],
)
def test_unequal_chances_are_read_back_by_name(stated, unequal):
    design = sn.Design([0, 1, 2], 2, **stated)
    for printed in (design, sn.Plan(design, sn.Normal(means=1, sds=1), 0.4, sn.AR1(tau=0.3))):
        shown = " ".join(str(printed).split())
        assert all(words in shown for words in unequal)
        assert shown.count("probabilities") == len(unequal)
