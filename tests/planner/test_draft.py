"""From answers to a plan, and from a plan to Python, without any widgets."""

import random
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from example_plans import DESIGNS, FAMILY_NAMES, plans, scenario, uneven
from hypothesis import given, settings
from hypothesis import strategies as st
from planner_cases import CANNABIS, CODE, answer, cannabis, treatments, visits, whole_plans
from scipy import stats

import smartnb as sn
from smartnb.files.plans import examples, parse_plan, plan_text
from smartnb.planner import read_back
from smartnb.planner.draft import Draft, simple_example
from smartnb.planner.entries import ENTRIES
from smartnb.planner.page import BARE
from smartnb.planner.python_cell import python_cell
from smartnb.planner.steps.sizing import GOALS
from smartnb.planning.settings import Settings

NUMBERS, ONE_OR_MORE = ENTRIES["numbers"], ENTRIES["one or more"]
ARM_BY_ARM = ("Kind of design", "Any other design, arm by arm")


def fields(reading):
    return [item for item in reading.sheet.page.walk() if item.kind in ("text", "choice")]


def run(code, **names):
    """The plan that a cell makes. Its last statement, the search, is left out."""
    exec(code[: code.rindex("\nsn.")], names)
    return names["plan"]


def comes_back(plan, **names):
    reading = Draft(plan).read()
    assert reading.sheet.faults == {}
    assert reading.plan == plan
    assert run(python_cell(reading.plan, reading.options), **names) == plan
    return reading


@pytest.mark.parametrize("name", examples())
def test_an_example_comes_back_equal_and_the_form_says_what_it_keeps(name):
    plan = sn.read_plan(name)
    reading = comes_back(plan)
    by_cell = not isinstance(plan.outcome.inputs["means"], sn.ByRegimen)
    assert any("mean of each" in what for what in reading.sheet.kept) == by_cell
    assert max(map(len, python_cell(reading.plan, {}).splitlines())) <= 88


@pytest.mark.parametrize("name", examples())
def test_an_example_can_be_edited_by_regimen(name):
    plan = sn.read_plan(name)
    draft = Draft(plan)
    draft.typed["means.way"] = "regimen"
    reading = draft.read()
    assert reading.sheet.faults == {}
    np.testing.assert_allclose(reading.plan.regimen_means, plan.regimen_means, rtol=2e-3)


@settings(max_examples=15)
@given(plans())
def test_any_plan_comes_back_equal(plan):
    comes_back(plan)
    rows = dict(zip(plan.design.regimens, plan.regimen_means.to_numpy(), strict=True))
    firsts = {regimen[0]: regimen for regimen in reversed(rows)}.values()
    means = sn.ByRegimen({regimen: rows[regimen] for regimen in firsts}, responders=0.9)
    assert comes_back(plan.replace(means=means)).sheet.kept == []


@pytest.mark.filterwarnings("ignore:`responders` is", "ignore:The expected response rate")
@settings(max_examples=15)
@given(whole_plans())
def test_any_plan_from_published_numbers_is_opened_and_saved_unchanged(plan):
    reading = comes_back(plan)
    assert parse_plan(plan_text(reading.plan)) == plan
    assert set(reading.sheet.kept) <= {"the mean of each arm"}
    assert None not in read_back.words(reading).values()


@pytest.mark.parametrize("name", ["format-1.toml", "format-1.xlsx"])
def test_a_file_from_the_first_release_stays_in_the_papers_model(name):
    plan = sn.read_plan(Path(__file__).parents[1] / "files" / name)
    assert comes_back(plan).plan.within == "cell"


def test_the_example_is_from_published_numbers_and_needs_no_caution():
    reading = comes_back(simple_example())
    assert reading.plan.within == "regimen"
    assert read_back.cautions(reading, example=False) == []
    course = read_back.words(reading)["course"]
    assert f"{reading.plan.means.iloc[-1, -1]:.3g}</td>" in course
    assert f"{reading.plan.dependence.distant:g}</td>" in course


def test_looks_a_rise_and_dropout_that_depends_on_the_outcome_are_typed():
    draft = Draft(simple_example())
    reading = answer(
        draft,
        ("Also after week 8", "yes"),
        ("Who responds", "Those who rise from their baseline by some points"),
        ("Least rise in points", "1"),
        ("Share expected to respond", ""),
        ("Missing data", "People drop out for good, at a steady rate"),
        ("Share lost", "20%"),
        ("Odds ratio of leaving", "1.5"),
    )
    assert reading.plan == simple_example().replace(
        decision_time=[4, 8], response=sn.Rises(points=1), missing=sn.Dropout(0.2, odds_ratio=1.5)
    )
    reading = answer(
        draft,
        ("Kind of design", "Any other design, arm by arm"),
        ("Also after week 8", ""),
        ("This arm's decision", "After week 4"),
        ("Also after week 8, in this arm", "yes"),
    )
    assert [arm.looks for arm in reading.plan.design.tree] == [(2,), (2, 3)]


def test_each_arm_can_have_its_own_spread_which_starts_as_the_common_one():
    draft = Draft(simple_example())
    common = answer(draft, ("Standard deviation at week 12", "4.4")).plan
    own = "Give each arm its own spread"
    for button in (own, "Give one spread for all arms", own):
        reading = answer(draft, (button,))
        assert (reading.plan, draft.whereabouts.gone) == (common, [])
    reading = answer(draft, ("Standard deviation for Coach at week 12", ""))
    assert "Coach at week 12" in reading.sheet.faults["spread"]
    reading = answer(draft, ("Share of zeros for Coach at week 12", "30%"))
    assert reading.plan.distribution("A", 4).std() == pytest.approx(4.4)
    assert reading.plan.distribution("F", 4).pmf(0) == pytest.approx(0.3)
    assert comes_back(reading.plan).sheet.kept == []


def test_a_real_trials_printed_numbers_give_the_power_that_is_promised(reference):
    """Usual care is CTN-0051's people. On the new treatment, 30% of them stop using as well."""
    days = pd.read_csv(reference / "trials" / "ctn0051_use_days.csv")
    usual = days.pivot(index="who", columns="period", values="days").dropna().to_numpy()
    arms = {"New": np.vstack([usual] * 7 + [usual * (np.arange(6) == 0)] * 3), "Usual": usual}
    tau = np.corrcoef(usual.T)
    answers = [
        *[("Add a visit",)] * 2,
        *visits(0, 4, 8, 12, 16, 20),
        ("Second randomisation", "After week 4"),
        *treatments("New", "Usual"),
        ("Kind of outcome", "A count with an upper limit, such as days out of 28 (beta-binomial)"),
        ("Upper limit", "28"),
        ("Mean for everyone at week 0", f"{usual[:, 0].mean():.1f}"),
        ("Standard deviation at week 0", f"{usual[:, 0].std():.1f}"),
        ("Give each arm its own spread",),
        ("Cutoff", "0"),
        ("Response is defined", "Differently in each arm"),
        ("Correlation of neighbouring visits", f"{tau.diagonal(1)[1:].mean():.2f}"),
        ("Correlation of distant visits", f"{tau[1, -1]:.2f}"),
        ("Correlation with baseline", f"{tau[0, 1:].mean():.2f}"),
        ("Regimen", "(New, +1)"),
        ("Compared with", "(Usual, +1)"),
        ("Working covariance", "independence"),  # so that the real variance has a closed form
    ]
    for name, y in arms.items():
        answers += [
            (f"Mean for {name} at week 4", f"{y[:, 1].mean():.1f}"),
            (f"Mean for ({name}, +1) at week 20", f"{y[:, -1].mean():.2f}"),
            (f"Standard deviation for {name} at week 20", f"{y[:, -1].std():.1f}"),
            (f"Share expected to respond to {name}", f"{(y[:, 1] == 0).mean():.0%}"),
        ]
    reading = answer(Draft(simple_example(), blank=True), *answers)
    n = sn.sample_size(reading.plan, trials=2000, **reading.options).n
    # N times the variance of a regimen's weighted mean, in which a non-responder counts double.
    variance = sum(
        np.mean(np.where(y[:, 1] == 0, 2, 4) * (y[:, -1] - y[:, -1].mean()) ** 2)
        for y in arms.values()
    )
    power = stats.norm.cdf(0.3 * usual[:, -1].mean() * np.sqrt(n / variance) - 1.96)
    assert 0.77 <= power <= 0.86


def test_the_responders_ratio_is_asked_for_only_where_it_is_used():
    draft, label = Draft(simple_example()), "Responders' mean, as a multiple"
    assert label not in [item.label for item in fields(draft.read())]
    known = ("Who responds", "A known share, judged by something other than the outcome")
    reading = answer(draft, known, ("Share who respond", "40%"), (label, "0.6"))
    assert reading.plan == simple_example().replace(response=0.4, responders=0.6)
    reading = answer(draft, ("Who responds", "Those who fall from their baseline by a percentage"))
    assert list(reading.sheet.faults) == ["rule.falls_share"]  # the 40% was no fall
    assert answer(draft, ("Least fall", "50%")).plan.outcome.means.responders == 1


def test_a_plan_in_the_papers_model_can_be_moved_to_whole_arms():
    old = simple_example().replace(within="cell", sds={"baseline": 4}, responders=0.5)
    draft = Draft(old)
    caution = read_back.cautions(draft.read(), example=False)[-1]
    assert "choose “Whole arms, as papers print them” under “More about the outcome”" in caution
    whole = ("The spreads and correlations describe", "Whole arms, as papers print them")
    assert list(answer(draft, whole).sheet.faults) == ["spread"]
    assert answer(draft, ("Standard deviation at week 12", "4.2")).plan == simple_example()
    assert "means" in answer(Draft(sn.read_plan("engage")), whole).sheet.faults


def test_a_correlation_that_the_visits_cannot_use_is_not_asked_for():
    means = sn.ByRegimen({"baseline": 6, "App": 4.5, "Coach": 4})
    two = simple_example().replace(times=[0, 4, 12], means=means)
    assert "fading.distant" not in [item.key for item in fields(comes_back(two))]
    reading = answer(Draft(simple_example()), ("Remove visit 3",))
    assert reading.plan.dependence == sn.Fading(adjacent=0.6, distant=0.6, baseline=0.3)


@pytest.mark.parametrize(("family", "design"), list(zip(FAMILY_NAMES, 2 * DESIGNS, strict=True)))
def test_each_family_and_shorthand_comes_back_equal(family, design):
    comes_back(uneven(family, design))


def test_every_kind_of_aim_comes_back_as_it_was_spelled():
    aims = [
        sn.Compare([(1, 1), (-1, -1)], ("MI-IOP", "MI-Choice"), on=[0, 0, 1, 1, 1, 1]),
        sn.Compare((-1, 1), (1, -1), alternative="less", margin=1 / 3),
        sn.FirstStage(arms=(-1, 1), on="auc"),
        sn.FirstStage(),
        sn.SecondStage(),
        sn.SecondStage(options=("NFC", 1), among="non-responders to MI-IOP"),
        sn.SecondStage(options=(-1, 1)),
        sn.AllEqual(),
        sn.PickBest(better="lower", within=0.2),
    ]
    comes_back(sn.read_plan("engage").replace(aims=aims, response=sn.Rates(0.3, 1 / 3)))


def test_awkward_names_and_designs_come_back_equal():
    names = ['a, "b"', "$5: 2"]
    comes_back(scenario(first_names=names, second_names=[["x", "y"], names], title=" \\ "))
    arms = [sn.Arm("A"), sn.Arm("4", everyone={"a, b": 1 / 3, "c": 1}, decision_time=1e-5)]
    means = sn.ByRegimen({("A",): [5, None, 3], ("4", "c"): 2, ("4", "a, b"): 2.5})
    outcome = sn.Normal(means=means, sds=[2, 3, None])
    comes_back(sn.Plan(sn.Design([0, 1e-5, 2], arms=arms), outcome, dependence=sn.AR1(tau=0.3)))
    once = sn.Design([6], decision=0)
    comes_back(sn.Plan(once, sn.Binary(means=sn.ByRegimen({+1: 0.3, -1: 0.5})), 0.4))


def test_what_the_form_does_not_show_is_kept_through_other_changes():
    @dataclass(frozen=True)
    class Mine(sn.FirstStage):
        pass

    class Geometric(sn.Family):
        def distribution(self, means):
            return stats.nbinom(1, 1 / (1 + means))

    plan = scenario(
        outcome=Geometric(means=3),
        dependence=sn.Unstructured(rho=0.6 * np.eye(6) + 0.4),
        missing=sn.MAR(cutoff=1, intercept=1.4),
        aims=[Mine(on="auc")],
    )
    kept = " ".join(comes_back(plan, Mine=Mine, Geometric=Geometric).sheet.kept)
    assert all(word in kept for word in ("Geometric", "unstructured", "log odds", "the aim first"))
    reading = answer(Draft(plan), ("Cutoff", "1"), *treatments("A1", "A2"))
    assert reading.plan == plan.replace(cutoff=1, first_names=["A1", "A2"])


def test_a_fading_correlation_is_shown_unless_it_was_rescaled():
    plan = simple_example().replace(dependence=sn.Fading(adjacent=0.6, distant=0.4, baseline=0.1))
    assert comes_back(plan).sheet.kept == []
    assert answer(Draft(plan), ("Correlation with baseline", "0.2")).plan.dependence.baseline == 0.2
    assert comes_back(plan.replace(tau=0.5)).sheet.kept == ["the fading pattern of correlations"]


def test_the_cannabis_study_is_typed_into_a_blank_form_and_gives_a_short_cell():
    draft = Draft(simple_example(), blank=True)
    assert not draft.read().ready
    reading = answer(draft, *CANNABIS)
    typed = cannabis().replace(analysis={"correction": "holm"})
    assert (reading.plan, reading.options) == (typed, {"rng": 1})
    code = python_cell(reading.plan, reading.options)
    assert run(code) == typed
    assert len(code.splitlines()) <= 18
    assert code.endswith("sn.sample_size(plan, rng=1)\n")


@pytest.mark.parametrize("text", [" 0, 4 ,8,  12 ", "0,4,8,12,", "0 4 8 12", "0; 4; 8; 12"])
def test_a_list_is_read_however_it_is_spaced(text):
    assert NUMBERS.read(text) == [0, 4, 8, 12]


def test_a_decimal_comma_in_a_list_is_not_taken_for_two_numbers():
    assert NUMBERS.read("0; 1,5; 6") == [0, 1.5, 6]
    assert NUMBERS.read("0,1,5,6") == [0, 1, 5, 6]
    for text in ("0, 1,5, 6", "0 1,5 6"):
        with pytest.raises(sn.InputError, match="“1,5” may be one number or two"):
            NUMBERS.read(text)


def test_nor_is_one_in_a_cluster_size():
    assert ONE_OR_MORE.read("12, 5") == [12, 5]
    with pytest.raises(sn.InputError, match="“12,5” may be one number or two"):
        ONE_OR_MORE.read("12,5")


def test_a_rule_that_was_typed_for_all_arms_is_where_each_arms_own_starts():
    draft = Draft(simple_example())
    plan = answer(draft, ("Cutoff", "3"), ("Share expected to respond", "45%")).plan
    assert answer(draft, ("Response is defined", "Differently in each arm")).plan == plan


def test_an_impossible_mean_is_marked_in_its_own_field():
    reading = answer(
        Draft(simple_example()),
        ("Kind of outcome", "A count with an upper limit, such as days out of 28 (beta-binomial)"),
        ("Upper limit", "14"),
        ("Mean for (Coach, Switch) at week 12", "35"),
    )
    (fault,) = read_back.faults(reading)
    assert "Mean for (Coach, Switch) at week 12" in fault
    assert "14" in fault


def test_a_level_may_be_a_percentage():
    plan = answer(Draft(simple_example()), ("Significance level", "1%")).plan
    assert plan.analysis == {"alpha": 0.01}


def test_an_opened_plan_keeps_its_analysis():
    chosen = {"working": "ar1", "test": "t", "correction": "holm", "imputations": 5, "alpha": 0.1}
    assert comes_back(simple_example().replace(analysis=chosen)).sheet.kept == []


def test_a_blank_form_asks_for_the_names_of_its_arms():
    draft = Draft(simple_example(), blank=True)
    faults = answer(draft, ("Kind of design", "Any other design, arm by arm")).sheet.faults
    assert {"arm.0.name", "arm.1.non_responders.0"} <= set(faults)


def test_clusters_and_covariates_are_typed_and_come_back():
    draft = Draft(simple_example())
    reading = answer(
        draft,
        ("What is randomised", "Clusters, such as clinics or schools"),
        ("People in a cluster", "8, 12"),
    )
    assert list(reading.sheet.faults) == ["rule.share", "icc"]
    reading = answer(
        draft, ("Share of clusters that respond", "40%"), ("Intraclass correlation (ICC)", "0.95")
    )
    assert list(reading.sheet.faults) == ["icc"]
    plan = simple_example().replace(cluster_size=[8, 12], icc=0.05, response=0.4)
    assert answer(draft, ("Intraclass correlation (ICC)", "0.05")).plan == plan
    for covariate in (sn.Covariate(), sn.Covariate(baseline=True), sn.Covariate(-0.3)):
        assert comes_back(plan.replace(covariate=covariate)).sheet.kept == []


def test_the_default_working_covariance_is_left_to_follow_the_test():
    draft = Draft(simple_example())
    assert answer(draft, ("Test", "skew")).plan.analysis == {"test": "skew"}
    assert not answer(draft, ("Working covariance", "ar1-by-regimen")).ready


def test_any_design_is_typed_arm_by_arm():
    reading = answer(
        Draft(simple_example()),
        ("Kind of design", "Any other design, arm by arm"),
        ("Ratio of option 1 for non-responders to Coach", "2"),
        ("Add an option for non-responders to Coach",),
        ("Option 3 for non-responders to Coach", "Stop"),
        *[("Add an option for responders to Coach",)] * 2,
        ("Option 1 for responders to Coach", "keep"),
        ("Option 2 for responders to Coach", "taper"),
        ("This arm's decision", "After week 8"),
        ("Add an arm",),
        ("First treatment", "Control"),
        ("Allocation ratio", "0.5"),
        ("Mean for Control at week 12", "5.5"),
        ("Regimen", "(Coach, taper, Augment)"),
        ("Compared with", "Control"),
    )
    assert reading.design.arms == (
        sn.Arm("App", non_responders=["Augment", "Switch"]),
        sn.Arm(
            "Coach",
            non_responders={"Augment": 2, "Switch": 1, "Stop": 1},
            responders=["keep", "taper"],
            decision_time=8,
        ),
        sn.Arm("Control", ratio=0.5),
    )
    assert reading.plan.effects["effect"].tolist() == pytest.approx([3 - 5.5])


@pytest.mark.parametrize(
    ("label", "text", "beside", "words"),
    [
        ("Visit 3", "4", "visit.2", "Another visit is at 4"),
        ("Second treatment 2", "Augment", "second.1", "there twice"),
        ("First treatment 2", "", "arm.1.name", "fill this in"),
        ("Share who start on App", "60", "p_first", "0.6"),
        ("Mean for everyone at week 0", "six", "mean.all.0", "not a number"),
        ("Mean for (App, Switch) at week 12", "", "means", "a first and a last mean"),
        ("Mean for (App, Switch) at week 12", "-1", "mean.0-0n1.3", "above 0"),
        ("Standard deviation at week 0", "1", "spread", "“Standard deviation” for"),
        ("Standard deviation at week 12", "", "spread", "at baseline cannot stand in"),
        ("Share expected to respond", "40", "rule.rate", "write 0.4"),
        ("Correlation of neighbouring visits", "0.93", "dependence", "cannot all hold"),
        ("Share of zeros at week 0", "30%", "spread", "only one of them"),
        ("Cutoff", "-1", "rule.rate", "can only be from about 0.00 to 0.00"),
        ("Correlation with baseline", "1.5", "fading.baseline", "1.5"),
        ("Non-inferiority margin", "1", "aim.0.margin", "needs a direction"),
        ("Measured as", "An odds ratio (for yes or no)", "aim.0.scale", "use “A ratio”"),
        ("Compared with", "(Coach, Augment)", "aim.0.compare.1", "are the same"),
        ("Target power", "4%", "power", "higher target"),
        ("Simulated trials", "10", "trials", "too few"),
    ],
)
def test_a_refusal_is_beside_its_field_and_loses_nothing(label, text, beside, words):
    draft = Draft(simple_example())
    before = {
        item.label: item.options.get(item.text, item.text)
        for item in fields(answer(draft, ("Name of the trial", "T")))
    }
    reading = answer(draft, (label, text))
    assert list(reading.sheet.faults) == [beside]
    assert words in reading.sheet.faults[beside]
    assert not re.search(CODE, reading.sheet.faults[beside])
    assert not reading.ready
    folds = [item for item in reading.sheet.page.walk() if "hidden" in item.style]
    assert beside not in [item.key for fold in folds for item in fold.walk()]
    assert answer(draft, (label, before[label])).plan == simple_example().replace(title="T")


def test_every_declared_option_has_a_field_and_every_field_has_help():
    found = fields(Draft(simple_example()).read())
    asked = {item.key.removeprefix("option.") for item in found}
    assert set(Settings.declared()) - asked == {"workers", "progress"}
    assert all(item.help for item in found if item.style not in BARE)


TEXTS = [
    "",
    "0",
    "1",
    "2",
    "0.5",
    "-3",
    "30%",
    "1e300",
    "x",
    "a, b",
    "a, a",
    "c: 2, d, e",
    "0 1 2",
    '"',
]


@settings(max_examples=12)
@given(st.sampled_from([None, "extend", "drinking-days"]), st.integers(0, 999).map(random.Random))
def test_whatever_is_typed_or_pressed_gives_a_plan_or_a_fault_that_is_shown(name, rng):
    draft = Draft(sn.read_plan(name) if name else simple_example())
    reading = last = draft.read()
    for _ in range(10):
        items = list(reading.sheet.page.walk())
        item = rng.choice([each for each in items if each.kind in ("text", "choice", "button")])
        draft.typed |= item.sets or {item.key: rng.choice(list(item.options) or TEXTS)}
        reading = draft.read()
        keys = [each.key for each in reading.sheet.page.walk()]
        assert len(keys) == len(set(keys))
        assert set(reading.sheet.faults) <= set(keys)
        told = [*reading.sheet.faults.values(), *read_back.cautions(reading, example=False)]
        assert not re.search(CODE, " ".join(told))
        assert reading.ready == (not reading.sheet.faults)
        if reading.ready:
            last = reading
    with warnings.catch_warnings(action="ignore"):
        assert run(python_cell(last.plan, last.options)) == last.plan


def test_chances_may_be_percentages_or_fractions_but_are_not_mixed_with_ratios():
    first, second = (f"Ratio of option {at} for non-responders to App" for at in (1, 2))
    draft = Draft(simple_example())
    assert "add up to 100%" in " ".join(read_back.faults(answer(draft, ARM_BY_ARM, (first, "70%"))))
    for one, other, chance in [("70%", "30 %", 0.7), ("2/3", "1/3", 2 / 3), ("1,5", "1", 0.6)]:
        design = answer(draft, (first, one), (second, other)).design
        assert design.cells[1].p_second == pytest.approx(chance)


def test_the_sizing_says_what_is_to_be_found_and_comes_back():
    draft = Draft(simple_example())
    for answers, sizing, function in [
        ([("Target power", "90%"), ("Seed", "7")], {"power": 0.9}, "sample_size"),
        (
            [("What to find", GOALS["power"].choice), ("Number of people", "300")],
            {"n": 300},
            "power",
        ),
        ([("What to find", GOALS["effect"].choice)], {"n": 300, "power": 0.9}, "detectable"),
    ]:
        reading = answer(draft, *answers)
        assert reading.plan == simple_example().replace(sizing=sizing | {"rng": 7})
        assert comes_back(reading.plan).goal == reading.goal
        assert python_cell(reading.plan, reading.options).endswith(f"sn.{function}(plan)\n")


def test_an_effect_that_is_typed_sets_the_first_side_and_says_which_means_it_replaced():
    draft = Draft(simple_example())
    reading = answer(draft, ("Measured as", "A ratio"), ("Ratio to detect", "0.8"))
    typed = answer(
        Draft(simple_example()),
        ("Measured as", "A ratio"),
        ("Mean for (Coach, Augment) at week 12", "3.6"),  # the comparator has 4.5
    )
    np.testing.assert_allclose(reading.plan.regimen_means[:3], typed.plan.regimen_means[:3])
    (note,) = (item for item in reading.sheet.page.walk() if item.key == "means.replaced")
    assert "Mean for (Coach, Augment) at week 12 is 3.6, and not 3." in note.help
    assert answer(draft, ("Measured as", "A difference")).plan == simple_example()
    assert draft.whereabouts.gone == ["Ratio to detect: 0.8"]
    assert list(answer(draft, ("Difference to detect", "-9")).sheet.faults) == [
        "aim.0.compare.effect.difference"
    ]


@pytest.mark.parametrize(
    "summary", ["The mean at the last visit", "The whole course (area under the curve)"]
)
def test_two_typed_effects_both_hold(summary):
    draft = Draft(simple_example())
    answer(draft, ("Question", "Which first treatment is better?"), ("Judged by", summary))
    answer(draft, ("Measured as", "A ratio"), ("Ratio to detect", "1.2"), ("Add an aim",))
    plan = answer(draft, ("Question", "Which second treatment is better?")).plan
    np.testing.assert_allclose(plan.regimen_means[2:], simple_example().regimen_means[2:])
    plan = answer(draft, ("Difference to detect", "-1")).plan
    assert plan.effects["effect"].tolist() == pytest.approx([1.2, -1], rel=1e-6)


def test_only_the_first_side_of_an_effect_may_be_left_without_means():
    draft, last = Draft(simple_example()), "Mean for ({}) at week 12"
    answer(draft, ("Question", "Which first treatment is better?"), ("Difference to detect", "1"))
    assert "means" in answer(draft, (last.format("Coach, Augment"), "")).sheet.faults
    plan = answer(
        draft, (last.format("Coach, Augment"), "3"), (last.format("App, Switch"), "")
    ).plan
    assert plan.regimen_means.iloc[:, -1].tolist() == pytest.approx([4, 4, 3, 3])
