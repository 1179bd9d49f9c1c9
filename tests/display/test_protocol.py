"""Every sentence of the protocol paragraph against the plan and its simulation."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from example_plans import FAMILY_NAMES, WORKINGS, Z, plans, uneven
from hypothesis import given, settings

import smartnb as sn
from smartnb.common.text import html_text, number
from smartnb.estimation.trials import Estimator
from smartnb.model.moments import Moments
from smartnb.model.words import assumptions, correlation, trial
from smartnb.planner import read_back
from smartnb.planner.draft import Draft
from smartnb.planning.planned_aims import analyse, judge
from smartnb.planning.power import planned_aims_of
from smartnb.planning.settings import Settings
from smartnb.report import protocol

pytestmark = pytest.mark.filterwarnings("ignore:Coverage is", "ignore:.*could not be fitted")
SMALL = sn.Plan(
    sn.Design([0, 1], 1),
    sn.Normal(means={"AB": [0, 0.7], "C": [0, 0.3], "DEF": [0, 0]}, sds=1),
    sn.Rates(0.4, 0.5),
    sn.AR1(rho=0.3),
    aims=[sn.FirstStage()],
)
TWO = SMALL.replace(aims=[sn.FirstStage(), sn.Compare((1, 1), (-1, 1))])
PICK = sn.PickBest(better="higher")


def found(plan, **options):
    options = {"trials": 100, "rng": 7} | options
    size = sn.sample_size(plan, **options)
    return size, sn.power(plan, n=size.n, **options).table


def section(size, check):
    return " ".join(protocol.paragraphs(size, check))


def paragraph(plan, **options):
    return section(*found(plan, **options))


def test_any_plan_states_its_own_numbers(every_plan):
    size, check = found(every_plan)
    text, design = section(size, check), every_plan.design
    units = "clusters" if design.clustered else "participants"
    assert f"We will randomise {size.n:,} {units}" in text
    assert f"randomises each {units[:-1]} independently, with no blocks or strata" in text
    assert ("cluster" in text) == design.clustered
    assert ("adjusts for" in text) == (every_plan.covariate is not None)
    effects = re.findall(r"(?:minus \(b\), is|differ by) (-?[\d,]*\.?\d+)", text)
    stated = [float(effect.replace(",", "")) for effect in effects]
    assert stated == pytest.approx(list(every_plan.effects["effect"]), rel=0.005)
    rates = [float(rate) / 100 for rate in re.findall(r"([\d.]+)% to (?:“|first)", text)]
    assert rates == pytest.approx(list(every_plan.response_rates.values()), abs=0.0005)
    covered = set(re.findall(r"([\d.]+)%", " ".join(re.findall("the truth in (.*?) of sim", text))))
    assert covered == {f"{100 * share:.1f}" for share in check["coverage"]}
    assert ("correlation" in text) == ("working covariance" in text) == (design.occasions > 1)
    assert ("response" in text.lower()) == any(arm.assessed for arm in design.tree)
    assert not re.search(r"\b(nan|None|inf)\b|  | [,.]|\.\.", text)


def test_the_printout_and_the_planner_have_the_protocols_own_sentences(every_plan):
    printed = " ".join(repr(every_plan).split())
    assert all(words in printed for words in [trial(every_plan), *assumptions(every_plan)])
    shown = read_back.words(Draft(every_plan).read())
    assert html_text(every_plan.design.description) in shown["design"]
    assert html_text(correlation(every_plan)) in shown["course"]


@given(plans())
@settings(max_examples=25, deadline=None, derandomize=True)
def test_the_design_can_be_read_back_from_its_words(plan):
    design, text = plan.design, trial(plan)
    choices = []
    pattern = r"randomised(?:[^“.]|\.\d)* to (“[^.]*?”) with "
    pattern += r"(?:equal probability|probabilities (.*?))\.\s"
    for names, odds in re.findall(pattern, text):
        options = re.findall("“(.*?)”", names)
        chances = [float(Fraction(p)) for p in re.split(", | and ", odds)] if odds else []
        choices.append(
            dict(zip(options, chances or [1 / len(options)] * len(options), strict=True))
        )
    again = [branch for branch in design.all_branches if branch.randomised]
    assert choices[0] == pytest.approx({arm.name: arm.chance for arm in design.tree}, abs=0.001)
    for branch in again:
        assert pytest.approx({c.second: c.p_second for c in branch.cells}, abs=0.001) in choices[1:]
    assert len(choices) <= 1 + len(again)
    assert ("SMART" in text) == bool(again)
    assert ("same care" in text) == (design.alike > 1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "every kind of arm",
            "Participants are first randomised to “control”, “early”, “late” or “both” with "
            "probabilities 0.2, 0.2, 0.4 and 0.2. Response to “early” is defined as an outcome of "
            "at most 4 at week 1; response to “late” is assessed at week 2, by a measure other "
            "than the outcome; it is not assessed on “control” or “both”. Responders to “early” go "
            "on to “booster”. Non-responders to “early” are randomised again, to “coach” or "
            "“email” with equal probability. Responders to “late” are randomised again, to “keep” "
            "or “stop” with equal probability. Non-responders to “late” are randomised again, to "
            "“coach” or “email” with probabilities 2/3 and 1/3. All participants on “both” are "
            "randomised again at week 1, to “text” or “call” with equal probability. The others "
            "are not randomised again.",
        ),
        ("one arm", "The trial has one randomisation. All participants start with “all”."),
        ("no response", "equal probability. All participants are randomised again at time 1, to"),
        ("bestfit", "up to week 3. Response to “early” is assessed at week 3, by a measure other"),
        (
            "whole regimens",
            "defined as an outcome at least 50% below the person's baseline at week",
        ),
        ("whole regimens", "Someone whose baseline is zero responds by staying at zero"),
        ("several looks", "at each of months 2, 3 and 4"),
        ("several looks", "again at the first assessment at which they do not respond, to"),
        ("one occasion, binary", "Response is assessed before the outcome is first measured"),
        ("baseline and final, gamma", "Response is assessed between time 0 and time 1"),
    ],
)
def test_who_is_randomised_to_what_and_when(plan_named, name, words):
    assert words in trial(plan_named(name))


@pytest.mark.parametrize(
    ("aim", "words"),
    [
        (
            sn.Compare((1, 1), (-1, 1), on="auc"),
            "difference in the area under the mean curve from time 0 to time 1 between (a) the "
            "regimen [first treatment +1, then second treatment +1 for non-responders] and (b)",
        ),
        (
            sn.Compare((-1, 1), (1, 1), alternative="less"),
            "one-sided test at the 2.5% level, if the true difference, (a) minus (b), is -0.7 (a",
        ),
        (
            sn.Compare((-1, 1), (-1, -1), alternative="greater", margin=0.5),
            "with a margin of 0.5 (higher being better), by a one-sided test at the 2.5% level",
        ),
        (sn.Compare([(1, 1), (1, -1)], (-1, 1)), "(a) the average of the regimens [first"),
        (sn.SecondStage(), "among non-responders, by a two-sided test at the 2.5% level"),
        (sn.AllEqual(), "Wald test on 3 degrees of freedom at the 2.5% level"),
    ],
)
def test_each_kind_of_test(aim, words):
    text = paragraph(SMALL.replace(aims=[aim]), alpha=0.025)
    assert words in text
    kind = {2: "confidence intervals", 1: "one-sided confidence bounds"}
    assert f"97.5% {kind.get(getattr(aim, 'tails', 0), 'joint confidence regions')}" in text
    assert ("two-sided" in text) == (getattr(aim, "tails", 0) == 2)
    assert "no allowance for missing data" in text
    assert not re.search("multiplicity|familywise|at least one", text)


def test_main_effects_say_who_takes_part():
    aims = [
        sn.FirstStage(arms=(["text", "voucher"], "usual care")),
        sn.SecondStage(options=("keep", "stop")),
        sn.SecondStage(options=(["text and voucher", "navigator"], "outreach"), among="text"),
    ]
    text = paragraph(sn.read_plan("adapt-r").replace(aims=aims))
    assert "(a) the average of starting with “text” and “voucher” and (b) starting with" in text
    assert "(b) “stop”, among responders to “text” or “voucher”, by" in text
    assert "and “navigator” and (b) “outreach”, among non-responders to “text”, by" in text


def test_a_pick_has_no_test_level_or_coverage():
    size, check = found(SMALL.replace(aims=[PICK]))
    text = section(size, check.assign(coverage=0.5))
    assert "truly is the highest (a selection, with no hypothesis test)" in text
    assert not re.search("liberal|power|level|cover|standard errors", text)


def test_coverage_is_that_of_the_tests_at_the_trials_own_size():
    size, check = found(TWO.replace(aims=[PICK, *TWO.aims]))
    size = replace(size, table=size.table.assign(coverage=0.6))
    sound = section(size, check.assign(coverage=[0.5, 0.95, 0.95]))
    assert "covered the truth in 95.0% of simulated trials." in sound
    assert "short" not in sound
    short = section(size, check.assign(coverage=[0.5, 0.95, 0.8]))
    assert "in 80.0% to 95.0% of simulated trials. Coverage falls short" in short
    assert short.endswith("for aim 3, so the test may be liberal and the stated power optimistic.")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Each of the 2 tests is at the 5% level, with no further correction"),
        (
            {"alpha": 0.025},
            "2.5% level, so by Bonferroni's inequality the nominal familywise type I error rate "
            "is at most 5%.",
        ),
        ({"correction": "holm"}, "The 2 tests are corrected for multiplicity by Holm's method"),
        ({"correction": "bonferroni"}, "Bonferroni's method, for a nominal familywise type I"),
    ],
)
def test_multiplicity_is_stated_as_it_was_simulated(options, words):
    size, check = found(TWO.replace(aims=[*TWO.aims, PICK]), **options)
    text = section(size, check)
    assert words in text
    assert bool(re.search(r"\bno (\w+ )?(adjust|correct)", text, re.IGNORECASE)) == (not options)
    assert text.count("at a level corrected for") == 2 * ("correction" in options)
    assert f"{'97.5' if options else '95'}% confidence intervals" in text
    assert f"meeting all 3 aims is about {size.joint['all'].item():.0%}" in text


def test_a_pattern_of_correlations_is_given_by_its_range():
    tau = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
    outcome = sn.Normal(means={"ABC": [0, 0, 1], "DEF": 0}, sds=1)
    plan = sn.Plan(sn.Design([0, 1, 2], 1), outcome, 0.4, sn.Unstructured(tau=tau))
    assert "outcomes run from -0.20 to 0.50 (unstructured" in paragraph(plan)


@pytest.mark.parametrize("test", ["wald", "t", "skew"])
def test_the_test_that_was_simulated_is_described(plan, test):
    size, check = found(plan.replace(aims=plan.aims[:1]), test=test)
    text = section(size, check)
    assert size.settings.test_description in text
    assert ("unstructured working covariance" in text) == ("published" in text) == (test == "skew")


def test_one_test_has_nothing_to_correct():
    text = paragraph(SMALL.replace(aims=[sn.FirstStage(), PICK]), correction="holm")
    assert not re.search("level corrected|multiplicity|Holm|Bonferroni", text)


@pytest.mark.parametrize(
    ("family", "working"), list(zip(FAMILY_NAMES, [*WORKINGS, "ar1"], strict=True))
)
def test_each_family_and_working_covariance(family, working):
    plan = uneven(family, "everyone", effect=2).replace(aims=[sn.FirstStage()])
    text = paragraph(plan, working=working)
    assert f"We assume that the outcome is {plan.outcome.label}" in text
    low, high = re.search(r"(?:means|probabilities) of ([\d.]+) to ([\d.]*\d)", text).groups()
    means = plan.means.to_numpy()
    assert (float(low), float(high)) == pytest.approx((means.min(), means.max()), rel=0.005)
    assert ("a ceiling of 28" in text) == ("30% zeros" in text) == (family == "beta-binomial")
    assert "with probabilities 0.6 and 0.4." in text
    assert working.partition("-")[0] in text.partition("The analysis")[2].lower()


@pytest.mark.parametrize("name", ["counts", "one occasion, binary"])
def test_missing_data_speak_of_a_baseline_only_where_there_is_one(plan_named, name):
    plan = plan_named(name).replace(missing=sn.MCAR(0.1), aims=[sn.FirstStage()])
    size, check = found(plan, imputations=2)
    text = section(size, check)
    assert ("after baseline" in text) == (name == "counts")
    assert "multiple imputation with 2 imputations" in text
    assert ("Every simulated trial was imputed" in text) == (not size.donors)


def test_a_cluster_trial_is_told_in_clusters_and_people(plan_named):
    size, check = found(plan_named("clusters"))
    text = section(size, check)
    for words in [
        f"with about {8 * size.n:,} participants in all",
        "Clusters are first randomised",
        "Response is assessed for each cluster as a whole at month 3",
        "Non-responding clusters are randomised again",
        "size is 4, 8 or 12, with equal probability (mean 8, coefficient of variation 0.41)",
        "(ICC) is 0.05",
        "with the cluster as the independent unit",
        "Student's t",
        "Nothing is imputed: the outcomes that were seen are analysed",
        f"With {size.n} clusters, 95% confidence intervals",
    ]:
        assert words in text
    assert not re.search(rf"imputation|was imputed|\b{size.n} participants|biased", text)


def test_equal_clusters_have_an_exact_total_and_gaps_that_are_not_random_are_flagged(plan_named):
    missing = sn.MAR(cutoff=1, intercept=1, baseline=1)
    size, check = found(plan_named("clusters").replace(cluster_size=6, missing=missing))
    text = section(size, check)
    assert f"with {6 * size.n:,} participants in all" in text
    assert "Each cluster has 6 participants." in text
    assert "so the estimates may be biased" in text


def test_a_plan_by_regimen_is_told_as_it_was_stated(plan_named):
    plan = plan_named("by regimen")
    text = " ".join(assumptions(plan))
    for words in [
        "Its mean is 8 at week 0 in all arms; 5 at week 24 under [“App”, then “Switch” for "
        "non-responders]; 3.5 at week 24 under [“Coach”, then “Augment” for non-responders].",
        "Where none was stated (weeks 4, 8 and 12), the mean is interpolated",
        "responders' mean is 0.5 times that of the non-responders",
        "Nothing was stated for “Augment” after “App” (non-responders) or “Switch” after “Coach”",
        "a standard deviation of 4.5 at week 0 and a standard deviation of 4.2 at week 24. At",
        "reaches 0.6 between neighbouring follow-ups, 0.4 between the first follow-up and the last "
        "and 0.3 between baseline and a follow-up",
    ]:
        assert words in text
    whole = sn.ByRegimen({"App": [8, 7, 6, 6, 5.125], "Coach": [8, 7, 6, 5, 4]})
    text = " ".join(assumptions(plan.replace(means=whole, tau=0.3)))
    assert "5.125 at week 24 under every regimen that starts with “App”" in text
    assert not re.search("interpolated|Nothing was stated|0.6 between", text)


@given(plans(lambda means: sn.Normal(means=means, sds=2)))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_any_plan_can_be_told_by_regimen(plan):
    text = " ".join(assumptions(plan.replace(means=sn.ByRegimen(plan.regimen_means))))
    assert re.search("Its mean is|stated by regimen", text)
    assert not re.search(r"interpolated|Nothing was stated|\bnan\b|  | [,.;]", text)


def test_spreads_of_two_kinds_and_outcomes_above_a_ceiling_are_told():
    outcome = sn.NegativeBinomial(means=4, sds={"baseline": 4}, zeros={2: 0.3})
    plan = sn.Plan(sn.Design([0, 1, 2], 2), outcome, 0.4, sn.AR1(rho=0.3), ceiling=30)
    text = " ".join(assumptions(plan))
    assert "30% zeros at time 2" in text
    assert "a standard deviation of 4 at time 0" in text
    assert f"cannot exceed 30, but up to {plan.distribution('A', 3).sf(30):.1%} of" in text


@pytest.mark.parametrize("strata", [1, 2])
def test_blocks_and_strata_give_the_same_power_or_a_little_more(strata):
    """The same people are randomised independently, and then in pairs within any strata."""
    trials, n, rng = 3000, 80, np.random.default_rng(1)
    means = np.array([1.5, 0.3, 0.3, 0.6, -0.6, -0.6])
    outcome = sn.Normal(means=means[:, None], sds=1)
    plan = sn.Plan(sn.Design([1], 0), outcome, 0.4, aims=sn.Compare((1, 1), (-1, 1)))
    stratum = np.arange(n) * 2 // n  # it explains a quarter of the variance within a cell
    noise = stratum - 0.5 + 0.75**0.5 * rng.standard_normal((trials, n))
    responds = rng.random((trials, n)) < 0.4
    order = rng.permuted(np.tile(np.arange(n), (trials, 1)), axis=1)
    noise, stratum = np.take_along_axis(noise, order, 1), stratum[order] * (strata - 1)

    def in_pairs(group):
        coin = np.zeros((trials, n), int)
        for inside in (group == each for each in np.unique(group)):
            turn, first = inside.cumsum(axis=1), rng.integers(2, size=(trials, n))
            coin += inside * ((np.take_along_axis(first, (turn + 1) // 2, 1) + turn) % 2)
        return coin

    def rejected(arm, option):
        cell = 3 * arm + ~responds * (1 + option)
        moments = Moments.from_people(cell, (means[cell] + noise)[..., None], 6)
        planned_aims, how = planned_aims_of(plan, None), Settings(seed=0)
        return judge(
            planned_aims, analyse(moments, planned_aims, Estimator.planned(plan, how)), how
        )[1, 0]

    free, arm = rejected(*rng.integers(2, size=(2, trials, n))), in_pairs(stratum)
    gain = rejected(arm, in_pairs(4 * stratum + 2 * arm + responds)) - free
    error = gain.std() / trials**0.5
    assert 0.7 < free.mean() < 0.9
    assert -Z * error < gain.mean() < 0.05 + Z * error


@pytest.mark.parametrize(
    ("value", "text"),
    [(-11.25, "-11.25"), (11.2534, "11.3"), (0.1 + 0.2, "0.3"), (1200.0, "1,200"), (0.0, "0")],
)
def test_a_number_keeps_a_fourth_digit_that_makes_it_exact(value, text):
    assert number(value) == text
