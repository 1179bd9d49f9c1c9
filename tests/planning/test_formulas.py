"""Simulation against each formula, under that formula's own assumptions."""

import numpy as np
import pytest
from example_plans import DESIGNS, as_arms, assert_rate, uneven

import smartnb as sn

RATES, TRIALS = sn.Rates(0.4, 0.4), 4000


def normal_plan(design, shifted, delta, rho):
    """Equal variances, exchangeable correlation, and a shift at the last occasion in some cells."""
    means = np.zeros((len(design.cells), design.occasions))
    means[:, -1] = [delta * shifted(cell) for cell in design.cells]
    return sn.Plan(design, sn.Normal(means=means, sds=1), RATES, sn.Exchangeable(rho=rho))


def power_at(size, plan, aim=None):
    result = sn.power(plan, aim, n=size.n, trials=TRIALS, working="exchangeable", rng=1)
    return result.table["power"][0]


@pytest.mark.parametrize("p", [0.5, 0.35])
@pytest.mark.parametrize("who", DESIGNS)
def test_continuous_and_main_effects_with_a_baseline(who, p):
    design = sn.Design([0, 1], 1, rerandomized=who, p_first=1 - p, p_second=p)
    by_arm = normal_plan(design, lambda cell: cell.a1 == 1, 0.15, 0.5)
    size = sn.formulas.continuous(design, delta=0.15, rates=RATES, rho=0.5)
    assert_rate(power_at(size, by_arm), 0.8, TRIALS)
    size = sn.formulas.first_stage(design, delta=0.15, rho=0.5)
    assert_rate(power_at(size, by_arm, sn.FirstStage()), 0.8, TRIALS)
    by_second = normal_plan(design, lambda cell: cell.a2 == 1, 0.2, 0.5)
    size = sn.formulas.second_stage(design, delta=0.2, rates=RATES, rho=0.5)
    assert_rate(power_at(size, by_second, sn.SecondStage()), 0.8, TRIALS)


def test_with_three_occasions_the_sharp_form_is_right_and_the_usual_one_conservative():
    design = sn.Design([0, 1, 2], 2)
    plan = normal_plan(design, lambda cell: cell.a1 == 1, 0.15, 0.6)
    sharp, usual = (
        sn.formulas.continuous(design, delta=0.15, rates=0.4, rho=0.6, sharp=s)
        for s in (True, False)
    )
    assert_rate(power_at(sharp, plan), 0.8, TRIALS)
    assert usual.n > sharp.n


@pytest.mark.parametrize("who", DESIGNS)
def test_binary(who):
    design = sn.Design([1], 0, rerandomized=who)
    means = [[0.5 if cell.a1 == 1 else 0.58] for cell in design.cells]
    plan = sn.Plan(design, sn.Binary(means=means), sn.Rates(0.3, 0.6))
    size = sn.formulas.binary(design, first=0.5, second=0.58, rates=plan.response_rates)
    assert_rate(power_at(size, plan), 0.8, TRIALS)


@pytest.mark.parametrize("who", DESIGNS)
def test_pilot_is_the_smallest_size_that_fills_every_cell_often_enough(who):
    design, rng = sn.Design([1], 0, rerandomized=who), np.random.default_rng(1)
    n = sn.formulas.pilot(design, rates=(0.7, 0.5), per_cell=4, probability=0.8).n

    def chance(arm):
        responders = {+1: rng.binomial(arm, 0.7, 10**6), -1: rng.binomial(arm, 0.5, 10**6)}
        counts = [
            (responders[c.a1] if c.r else arm - responders[c.a1]) // (2 if c.a2 else 1)
            for c in design.cells
        ]
        return (np.min(counts, axis=0) >= 4).mean()

    assert chance(n // 2 - 1) < 0.8 < chance(n // 2)


DESIGN = sn.Design([0, 1, 2], 2)


def two(**options):
    return sn.Design([0, 1, 2], 2, arms=[sn.Arm("A", **options), sn.Arm("B")])


@pytest.mark.parametrize("who", DESIGNS)
def test_a_design_typed_as_arms_gets_the_sizes_of_its_shorthand(who):
    def sizes(plan, even):
        design, rates = plan.design, plan.response_rates
        return [
            sn.formulas.continuous(design, delta=0.3, rates=rates, rho=0.4).unrounded,
            sn.formulas.binary(design, first=0.4, second=0.5, rates=rates).unrounded,
            sn.formulas.first_stage(design, delta=0.3).unrounded,
            sn.formulas.second_stage(design, delta=0.3, rates=(0.3, 0.5)).unrounded,
            sn.formulas.pilot(even.design, rates=0.4).unrounded,
        ]

    plan = uneven("poisson", who)
    even = plan.replace(p_first=0.5, p_second=0.5)
    assert sizes(as_arms(plan), as_arms(even)) == pytest.approx(sizes(plan, even))


def test_an_arm_that_is_never_assessed_needs_no_rate():
    typed = sn.formulas.continuous(two(non_responders=["x", "y"]), delta=0.3, rates={"A": 0.4})
    adept = DESIGN.replace(rerandomized="non-responders to +1")
    assert typed.n == sn.formulas.continuous(adept, delta=0.3, rates=0.4).n


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.continuous(DESIGN, delta=0, rates=0.4), "zero effect"),
        (lambda f: f.continuous(DESIGN, delta=1, rates=40), "write 0.4"),
        (lambda f: f.continuous(DESIGN, delta=1, rates=(0.3, 0.4), sharp=True), "`sharp`"),
        (lambda f: f.continuous(DESIGN, delta=1, rates=0.4, rho=1), "`rho`"),
        (lambda f: f.continuous("II", delta=1, rates=0.4), "`design`"),
        (lambda f: f.binary(DESIGN, first=0.5, second=0.5, rates=0.4), "zero effect"),
        (lambda f: f.first_stage(DESIGN, delta=1, power=80), "write 0.8"),
        (lambda f: f.second_stage(DESIGN, delta=1, rates=0.4, among="responders"), "`among`"),
        (lambda f: f.pilot(sn.Design([1], 0, p_first=0.6), rates=0.4), "1:1"),
        (lambda f: f.first_stage(sn.read_plan("m-bridge").design, delta=1), "two arms.* has 3: "),
        (lambda f: f.pilot(two(non_responders=["x", "y", "z"]), rates=0.4), "non-responders to A"),
        (lambda f: f.first_stage(sn.read_plan("bestfit").design, delta=1), "one time of decision"),
        (lambda f: f.first_stage(sn.read_plan("adhd").design, delta=1), "several looks"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sn.InputError, match=message):
        call(sn.formulas)
