"""Plans from what an investigator knows: means by regimen and a spread at some times."""

import numpy as np
import pytest
from example_plans import Z, plans, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smartnb as sn

DESIGN = sn.Design(
    [0, 4, 8, 12, 24],
    decision_time=4,
    time_unit="week",
    first_names=["App", "Coach"],
    second_names=["Augment", "Switch"],
)
BEST, WORST = ("Coach", "Augment"), ("App", "Switch")
ENDS = {"baseline": 8, BEST: 3.5, WORST: 5}


def cannabis(means=ENDS, responders=0.5, design=DESIGN, **spread):
    outcome = sn.BetaBinomial(
        size=14,
        means=sn.ByRegimen(means, responders=responders),
        **spread or {"sds": {"baseline": 4.5}},
    )
    aim = sn.Compare(design.regimens[0], design.regimens[-1]) if design != DESIGN else None
    return sn.Plan(
        design, outcome, sn.AtMost(2), sn.AR1(tau=0.5), aims=aim or sn.Compare(BEST, WORST)
    )


def test_two_means_and_one_sd_make_a_plan():
    plan = cannabis()
    times = np.array(DESIGN.times)
    np.testing.assert_allclose(plan.regimen_means.iloc[1], 8 - 3 * times / 24)
    np.testing.assert_allclose(plan.regimen_means.iloc[2], 8 - 4.5 * times / 24)
    np.testing.assert_allclose(plan.means.loc["A", 3:], 0.5 * plan.means.loc["C", 3:])
    # The beta-binomial's variance is n p (1 - p) (1 + (n - 1) d).
    d = (4.5**2 / (8 * 6 / 14) - 1) / 13
    np.testing.assert_allclose(plan.dispersions, d)
    total, p = 1 / d - 1, 7.5 / 14
    responding = stats.betabinom(14, p * total, (1 - p) * total).cdf(2)
    assert plan.response_rates[+1] == pytest.approx(responding)


def test_regimens_of_one_arm_share_its_line_up_to_the_decision():
    plan = cannabis({**ENDS, ("App", "Augment"): {12: 6.5, "week 24": 4}})
    shared = (8 - 3 * 4 / 24 + 8 - 1.5 * 4 / 12) / 2
    augment, switch = plan.regimen_means.iloc[:2].to_numpy()
    np.testing.assert_allclose(augment, [8, shared, (shared + 6.5) / 2, 6.5, 4])
    np.testing.assert_allclose(switch[1:], np.interp([4, 8, 12, 24], [4, 24], [shared, 5]))


@settings(max_examples=15)
@given(plans(lambda means: sn.Normal(means=means, sds=2)), st.floats(0.3, 2))
def test_any_plans_regimen_means_are_met_exactly_with_the_stated_ratio(plan, ratio):
    made = plan.replace(means=sn.ByRegimen(plan.regimen_means, responders=ratio))
    np.testing.assert_allclose(made.regimen_means, plan.regimen_means)
    for arm in (arm for arm in plan.design.tree if arm.assessed):
        yes, no = (
            sum(c.p_second * made.means.iloc[c.position, -1] for c in branch.cells)
            for branch in arm.branches
        )
        assert yes == pytest.approx(ratio * no)


def test_an_aim_that_rests_on_a_regimen_nobody_stated_gets_a_warning():
    with pytest.warns(UserWarning, match="non-responders to App given Augment.*in no regimen"):
        assert cannabis().effect(sn.FirstStage()) == pytest.approx(1.5)
    whole_arms = cannabis({"baseline": 8, "Coach": 3.5, "App": 5})
    assert whole_arms.effect(sn.FirstStage()) == pytest.approx(1.5)


EVERYONE = sn.Design(DESIGN.times, 2, rerandomized="everyone")
THREE = {"baseline": 8, (1, 1, 1): 4, (1, 1, -1): 5, (1, -1, 1): 4.2, -1: 6}


def test_three_regimens_of_an_arm_fix_the_fourth():
    assert cannabis(THREE, design=EVERYONE).regimen_means.iloc[3, -1] == pytest.approx(5.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: cannabis({**THREE, (1, -1, -1): 4}, design=EVERYONE),
            r"\(\+1,\+1,\+1\), .* and \(\+1,-1,-1\) cannot all hold at time 24.*imply 5.2",
        ),
        (
            lambda: cannabis({**ENDS, WORST: {4: 7, 24: 5}, ("App", "Augment"): {4: 6, 24: 5}}),
            r"\(App, Switch\) and \(App, Augment\) cannot both hold. At week 4",
        ),
        (
            lambda: cannabis({BEST: {0: 8, 24: 3}, WORST: {0: 9, 24: 5}}),
            "cannot both hold. At week 0",
        ),
        (
            lambda: cannabis({**ENDS, BEST: 0.5, ("Coach", "Switch"): 12}),
            r"\(Coach, Augment\) at 0.5 and \(Coach, Switch\) at 12.*cannot hold at week 24",
        ),
        (lambda: cannabis({"baseline": 8, BEST: 3}), r"nothing for \(App, Augment\) at week 24"),
        (lambda: cannabis({BEST: 3, WORST: 5}), "at week 0"),
        (lambda: cannabis({**ENDS, BEST: {12: 4}}), r"nothing for \(Coach, Augment\) at week 24"),
        (lambda: cannabis({**ENDS, BEST: {25: 4}}), "0, 4, 8, 12 and 24"),
        (lambda: cannabis({**ENDS, BEST: {"month 6": 4}}), "not a time"),
        (lambda: cannabis({**ENDS, ("Coach", "Wait"): 4}), "no regimen"),
        (lambda: cannabis(responders=0), "above 0"),
        (lambda: cannabis(sds={24: 3}), "nothing at week 0"),
        (lambda: cannabis(sds=7.5), "to below 6.9"),
        (lambda: cannabis(sds={"baseline": 4.5}, zeros={0: 0.1}), "only one of them"),
        (lambda: cannabis(sds=4.5, zeros={24: 0.1}), "exactly one of"),
        (
            lambda: scenario(zeros=[[0.4] * 6] * 5 + [[0.4] * 5 + [None]]),
            "F at occasion 6 is empty",
        ),
        (lambda: scenario(sds=1), "at least an SD of 1.581"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(sn.InputError, match=message):
        make()


def simple(outcome, **options):
    return sn.Plan(sn.Design([0, 4, 8], 1), outcome, 0.4, sn.AR1(rho=0.3), **options)


@pytest.mark.parametrize(
    ("family", "kept"),
    [
        (sn.Normal, [3, 3, 3]),
        (sn.Gamma, [3, 1.5, 0.75]),
        (sn.NegativeBinomial, np.sqrt([9, 2 + 5 / 16 * 4, 1 + 5 / 16])),
    ],
)
def test_a_spread_at_baseline_keeps_its_dispersion(family, kept):
    for sds in ({"baseline": 3}, [3, None, None], {0: 3}, [3, np.nan, np.nan]):
        np.testing.assert_allclose(simple(family(means=[4, 2, 1], sds=sds)).sds, [kept] * 6)


def test_sds_at_some_occasions_and_zeros_at_others():
    plan = simple(sn.NegativeBinomial(means=[4, 2, 1], sds={"baseline": 3}, zeros={4: 0.5}))
    assert (plan.sds.iloc[0, 0], plan.zeros.iloc[0, 1]) == pytest.approx((3, 0.5))
    assert plan.dispersions.iloc[0, 2] == pytest.approx(plan.dispersions.iloc[0, 1])


def test_what_is_read_back_is_what_is_simulated():
    plan, n = cannabis(), 100_000
    trial = sn.simulate(plan, n, rng=1).query("occasion == 5")
    ends = [
        trial[(trial["a1"] == a1) & (trial["a2"] != -a2)].assign(w=lambda t: 2 - t["r"])
        for a1, a2 in (DESIGN.regimen(BEST), DESIGN.regimen(WORST))
    ]
    sds = [np.sqrt(np.cov(end["y"], aweights=end["w"])) for end in ends]
    error = 1 / np.sqrt(
        n / 4
    )  # of a share, or of a standard deviation as a part of itself, at most
    assert sds == pytest.approx(list(plan.regimen_sds.iloc[[2, 1], -1]), rel=Z * error)
    zeros = np.average(ends[0]["y"] == 0, weights=ends[0]["w"])
    assert zeros == pytest.approx(plan.regimen_zeros.iloc[2, -1], abs=Z * error / 2)
    pooled = np.sqrt(np.mean(plan.regimen_sds.iloc[[2, 1], -1] ** 2))
    assert plan.standardised_effect(plan.aims[0]) == pytest.approx(-1.5 / pooled)


def test_the_read_back_says_what_was_filled_in():
    shown = " ".join(repr(cannabis()).split())
    assert "`" not in shown
    for words in (
        "(weeks 4, 8 and 12), the mean is interpolated",
        "0.5 times that of the non-responders",
        "Nothing was stated for “Augment” after “App”",
        "dispersion of the occasion before",
        "B C: non-responders to App",
        "week 24",
        "standard deviations",
        "zeros",
        "standardised",
    ):
        assert words in shown
    assert shown.count("Check this") == 1
    assert "Check this. The spread was given at baseline alone" in shown


def test_a_u_shaped_count_gets_one_warning():
    with pytest.warns(UserWarning, match="U-shaped at week 4.*: 40% of people have 0.*`zeros`"):
        plan = cannabis(responders=1, zeros=0.4)
    assert "U-shaped" in repr(plan.replace(tau=0.4))


def test_people_above_a_stated_ceiling_get_a_warning():
    with pytest.warns(UserWarning, match="2.8% of people would be above the ceiling of 28"):
        scenario(ceiling=28)
    assert not scenario(ceiling=100).doubts


def test_rare_response_and_huge_effects_are_remarked_on():
    plan = simple(sn.Normal(means={+1: [0, 9, 9], -1: 0}, sds=1)).replace(response=0.01)
    assert "1.0% respond" in plan.doubts[0]
    assert "9 standard deviations" in plan.doubts[2]


@pytest.mark.parametrize(
    ("means", "response"),
    [
        ({+1: [0.3, 0.2], -1: [0.2, 0.1]}, sn.Above(0)),
        ({"ABC": [0.3, 0.2], "DEF": [0.2, 0.1]}, 0.4),
        (sn.ByRegimen({(+1, +1): [0.3, 0.2], (-1, +1): [0.2, 0.1]}), 0.4),
    ],
)
def test_a_follow_up_taken_for_baseline_is_refused_with_the_way_out(means, response):
    design = sn.Design([4, 26], decision_time=4, time_unit="week")
    parts = sn.Binary(means=means), response, sn.AR1(tau=0)
    with pytest.raises(sn.InputError, match=r"If week 4 is not a baseline.*`alike_until=0`"):
        sn.Plan(design, *parts)
    plan = sn.Plan(design.replace(alike_until=0), *parts)
    assert plan.means.loc[["A", "D"], 1].tolist() == pytest.approx([0.3, 0.2])


def test_a_correlation_with_an_outcome_that_response_fixes_is_refused_with_the_way_out():
    design = sn.Design([4, 26], decision_time=4, alike_until=0)
    with pytest.raises(sn.InputError, match=r"nothing to correlate.*Give tau=0"):
        sn.Plan(design, sn.Binary(means=0.3), sn.Above(0), sn.AR1(tau=0.3))


@pytest.mark.parametrize(
    ("outcome", "constant"),
    [
        (sn.Binary(means=[0, 0.3, 0.2]), True),
        (sn.Binary(means=[1, 0.3, 0.2]), True),
        (sn.Poisson(means=[0, 3, 2]), True),
        (sn.BetaBinomial(size=28, means=[28, 9, 8], dispersions=0.2), True),
        (sn.Binary(means=[30, 0.3, 0.2]), False),
        (sn.Binary(means=[0.3, 0, 0.2]), False),
    ],
)
def test_a_baseline_that_is_the_same_for_everyone_is_refused_with_the_way_out(outcome, constant):
    with pytest.raises(sn.InputError) as refusal:
        sn.Plan(sn.Design([0, 4, 26], 2), outcome, 0.4, sn.AR1(tau=0.3))
    assert ("Leave it out of `times`" in str(refusal.value)) == constant
