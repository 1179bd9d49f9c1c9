"""For the planner's tests: plans with invented values, a real server, and a way to type."""

import re
import subprocess
import sys
import warnings
from contextlib import contextmanager
from dataclasses import replace

from example_plans import designs
from hypothesis import reject
from hypothesis import strategies as st

import smartnb as sn

#: What people who write no code should not be shown.
CODE = (
    r"\w=|`|\[\[|sn\.|\b[Cc]ell [A-Z]\b|\boccasions? \d|\b(None|True|False|[A-Z][a-z]+[A-Z]\w+)\b"
)


def visits(*times):
    return [(f"Visit {place}", str(time)) for place, time in enumerate(times, start=1)]


def treatments(*names):
    labels = [f"{stage} treatment {place}" for stage in ("First", "Second") for place in (1, 2)]
    return list(zip(labels, names, strict=False))


#: Each field's label and its answer, or the label of a button.
CANNABIS = [
    *visits(0, 4, 8, 12),
    ("Add a visit",),
    ("Visit 5", "24"),
    ("Second randomisation", "After week 4"),
    *treatments("App", "Coach", "Augment", "Switch"),
    ("More about the design: several looks, clusters, unequal allocation",),
    ("Also after week 8", "yes"),
    ("Name of the outcome", "Days of cannabis use out of 14"),
    ("Kind of outcome", "A count with an upper limit, such as days out of 28 (beta-binomial)"),
    ("Upper limit", "14"),
    ("Mean for everyone at week 0", "8"),
    ("Mean for (Coach, Augment) at week 24", "3.5"),
    ("Mean for (App, Switch) at week 24", "5"),
    ("Standard deviation at week 0", "3.5"),
    ("Give each arm its own spread",),
    ("Standard deviation for App at week 24", "4.5"),
    ("Standard deviation for Coach at week 24", "4"),
    ("Who responds", "Those who fall from their baseline by a percentage"),
    ("Least fall", "50%"),
    ("Share expected to respond", "40%"),
    ("Correlation of neighbouring visits", "0.6"),
    ("Correlation of distant visits", "0.4"),
    ("Correlation with baseline", "0.3"),
    ("Missing data", "People drop out for good, at a steady rate"),
    ("Share lost", "20%"),
    ("More about dropout",),
    ("Odds ratio of leaving", "1.5"),
    ("Regimen", "(Coach, Augment)"),
    ("Compared with", "(App, Switch)"),
    ("Add an aim",),
    ("Question", "Which first treatment is better?"),
    ("The analysis adjusts for", "The baseline outcome, and other covariates"),
    ("Correlation of the covariates with the outcome", "0.2"),
    ("Adjustment for several aims", "holm"),
]
FADING = sn.Fading(adjacent=0.6, distant=0.4, baseline=0.3)


def cannabis():
    best, worst = ("Coach", "Augment"), ("App", "Switch")
    design = sn.Design(
        times=[0, 4, 8, 12, 24],
        decision_time=[4, 8],
        time_unit="week",
        first_names=["App", "Coach"],
        second_names=["Augment", "Switch"],
    )
    means = sn.ByRegimen({"baseline": 8, best: 3.5, worst: 5})
    sds = {"baseline": 3.5, "App": {24: 4.5}, "Coach": {24: 4}}
    return sn.Plan(
        design,
        sn.BetaBinomial(size=14, means=means, sds=sds),
        sn.Falls(share=0.5, rate=0.4),
        FADING,
        within="regimen",
        missing=sn.Dropout(0.2, odds_ratio=1.5),
        covariate=sn.Covariate(0.2, baseline=True),
        aims=[sn.Compare(best, worst), sn.FirstStage()],
        outcome_name="Days of cannabis use out of 14",
    )


#: A grant with a fixed budget. Its numbers are invented.
DRINKING = [
    ("Unit of time", "month"),
    ("Add a visit",),
    *visits(0, 1, 2, 3, 6),
    ("Second randomisation", "After month 1"),
    *treatments("Medication", "Counselling", "Combine", "Switch"),
    ("Stratified by", "site, sex"),
    ("Name of the outcome", "Heavy drinking days out of 28"),
    ("Kind of outcome", "A count with an upper limit, such as days out of 28 (beta-binomial)"),
    ("Upper limit", "28"),
    ("Mean for everyone at month 0", "16"),
    ("Mean for Medication at month 1", "9"),
    ("Mean for Counselling at month 1", "11"),
    ("Mean for (Counselling, Combine) at month 6", "7"),
    ("Mean for (Counselling, Switch) at month 6", "9"),
    ("Standard deviation at month 0", "6"),
    ("Standard deviation at month 6", "7"),
    ("Who responds", "Those who fall from their baseline by a percentage"),
    ("Least fall", "50%"),
    ("Correlation of neighbouring visits", "0.6"),
    ("Correlation of distant visits", "0.4"),
    ("Correlation with baseline", "0.3"),
    ("Missing data", "People drop out for good, at a steady rate"),
    ("Share lost", "20%"),
    ("Question", "Which first treatment is better?"),
    ("Measured as", "A ratio"),
    ("Ratio to detect", "0.75"),
    ("Add an aim",),
    ("Question", "Which second treatment is better?"),
    ("Add an aim",),
    ("Question", "Which regimens cannot be told from the best?"),
    ("What is better", "Lower outcomes"),
    ("Shortfall that matters", "2"),
    ("What to find", "The power of a size that is fixed"),
    ("Number of people", "300"),
]


def drinking():
    names = {"first_names": ["Medication", "Counselling"], "second_names": ["Combine", "Switch"]}
    rows = {("Counselling", "Combine"): {1: 11, 6: 7}, ("Counselling", "Switch"): 9}
    # The comparator's two regimens average 8, and 0.75 of that is 6.
    means = sn.ByRegimen({"baseline": 16, "Medication": {1: 9, 6: 6}, **rows})
    return sn.Plan(
        sn.Design([0, 1, 2, 3, 6], decision_time=1, time_unit="month", **names),
        sn.BetaBinomial(size=28, means=means, sds={0: 6, 6: 7}),
        sn.Falls(share=0.5),
        FADING,
        within="regimen",
        missing=sn.Dropout(0.2),
        aims=[sn.FirstStage(scale="ratio"), sn.SecondStage(), sn.SetOfBest(better="lower", gap=2)],
        outcome_name="Heavy drinking days out of 28",
        strata=["site", "sex"],
    )


RULES = [sn.AtMost(3), sn.Above(5), sn.Between(1, 3), sn.Falls(share=1 / 3), sn.Falls(points=2)]
RULES += [sn.Rises(share=0.1), sn.Rises(points=1)]


@st.composite
def whole_plans(draw):
    """A plan from the numbers of whole arms, with any of that model's options."""
    design = draw(designs() | st.just(sn.Design([0, 2, 4, 8, 12], 2, time_unit="week")))

    def looks(first):
        return [first, *(k for k in range(first + 1, design.occasions) if draw(st.booleans()))]

    if design.coded:
        design = design.replace(decision=looks(2))
    else:
        arms = []
        for arm in design.arms:
            own = looks(arm.decision) if arm.non_responders else [arm.decision]
            timed = {"decision": None, "decision_time": [design.times[k - 1] for k in own]}
            arms.append(replace(arm, **draw(st.sampled_from([{"decision": own}, timed]))))
        design = sn.Design(design.times, arms=arms, alike_until=design.alike_until)

    def rule():
        chosen = draw(st.sampled_from([*RULES, 0.35]))
        rated = chosen != 0.35 and design.alike == 1 and draw(st.booleans())
        return chosen.replace(rate=0.1) if rated else chosen

    same = rule() if draw(st.booleans()) else None
    response = {arm.name: same or rule() for arm in design.tree if arm.assessed}
    last = {arm.name: 4 + arm.position / 3 for arm in design.tree}
    means = sn.ByRegimen({"baseline": 6, **last}, responders=draw(st.sampled_from([1, 0.8])))
    if draw(st.booleans()) and not any(getattr(r, "rate", 0) for r in response.values()):
        means = [[6] * (design.occasions - 1) + [last[cell.first]] for cell in design.cells]
    by_arm = [[4, *[None] * (design.occasions - 2), last[cell.first]] for cell in design.cells]
    sds = draw(st.sampled_from([{"baseline": 4, design.times[-1]: 4.5}, 4, by_arm]))
    outcome = draw(st.sampled_from([sn.NegativeBinomial, sn.Gamma]))(means=means, sds=sds)
    dependence = draw(st.sampled_from([sn.AR1(tau=0.4), FADING]))
    missing = draw(st.sampled_from([None, sn.Dropout(0.2), sn.Dropout(0.2, odds_ratio=1.5)]))
    try:
        with warnings.catch_warnings(action="ignore"):
            return sn.Plan(design, outcome, response, dependence, within="regimen", missing=missing)
    except sn.InputError:
        reject()  # such as a rate that no mean gives; Hypothesis fails if there are many


def answer(draft, *answers):
    """Answer fields by their labels, and press buttons by theirs, as a person would."""
    for label, *text in answers:
        found = [item for item in draft.read().sheet.page.walk() if item.label == label]
        item = [item for item in found if item.kind != "note"][-1]
        if item.kind == "button":
            draft.typed |= item.sets
        elif item.kind == "choice":
            (draft.typed[item.key],) = (k for k, words in item.options.items() if words == text[0])
        else:
            draft.typed[item.key] = text[0]
    return draft.read()


@contextmanager
def served(*before, port=0, seconds="limits.MAX_SECONDS"):
    """A real planner's address and process, on loopback. The lines `before` are run in it first."""
    lines = ["from smartnb.planner import limits, serve", *before]
    lines += [f"serve(port={port}, browser=False, max_seconds={seconds})"]
    command = [sys.executable, "-c", "\n".join(lines)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0], server
        finally:
            server.terminate()


def type_in(page, answers):
    """Give answers in a browser. A label that two aims share means the later aim's field."""
    for label, *text in answers:
        if not text:
            page.get_by_role("button", name=label).first.press("Enter")
            page.locator("#form:not(.sn-unread)").wait_for()
            continue
        field = page.get_by_label(label, exact=True).last
        kind = field.evaluate("field => field.type")
        if kind == "select-one":
            field.select_option(label=text[0])
        elif kind == "checkbox":
            field.set_checked(bool(text[0]))
        else:
            field.fill(text[0])
    page.locator("#form:not(.sn-unread)").wait_for()
