"""Every argument of a plan is declared once, and reaches its file, worksheet, form and cell."""

import dataclasses

import pytest
from planner_cases import cannabis

import smartnb as sn
from smartnb.files.fields import PARTS, RULES, Field, stated
from smartnb.files.plans import parse_plan, plan_text
from smartnb.files.worksheet.writing import worksheet_of
from smartnb.model.aims import AIMS
from smartnb.model.analysis import PLANNED
from smartnb.planner.draft import Draft, simple_example
from smartnb.planner.python_cell import python_cell

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
#: The arguments that are whole sections, or tables, under another name.
SECTIONS = {("plan", "aims"), ("design", "arms")}


def arguments(name):
    part = PARTS[name]
    if name == "plan":
        return {field.name for field in dataclasses.fields(sn.Plan)}
    if name == "outcome":
        return {"responders", *(n for kind in part.kinds.values() for n in kind.parameters())}
    if name == "analysis":
        return set(PLANNED)
    if name == "sizing":
        return {"n", "power", "trials", "rng"}
    kinds = part.kinds.values() or [part.base]
    kinds = [kind for kind, _ in RULES.values()] if name == "response" else kinds
    return {field.name for kind in kinds for field in dataclasses.fields(kind)}


@pytest.mark.parametrize("name", PARTS)
def test_every_argument_is_declared(name):
    declared = set(PARTS[name].fields) | {key for part, key in SECTIONS if part == name}
    if name == "plan":
        declared |= {*PARTS, *(f.argument for part in PARTS.values() for f in part.fields.values())}
    if name == "response":
        declared |= {argument for _, own in RULES.values() for argument in own}
    assert arguments(name) - declared == set()


@pytest.mark.parametrize("name", ["outcome", "aim"])
def test_the_form_has_words_for_every_family_and_aim(name):
    part = PARTS[name]
    assert set(part.fields[part.chooser].choices) == set(part.kinds)


def plans():
    """Plans among which every argument is somewhere not at its default."""
    simple = simple_example()
    aims = [
        sn.Compare((1, 1), (-1, 1), on="auc", alternative="less", margin=0.5),
        sn.FirstStage(arms=("Coach", "App")),
        sn.SecondStage(options=("Switch", "Augment"), among="App"),
        sn.PickBest(better="lower", within=0.2),
        sn.FirstStage(scale="ratio", alternative="less", margin=1.25),
        sn.SetOfBest(on="change", better="lower", gap=0.3),
    ]
    analysis = {"working": "ar1", "test": "t", "correction": "holm", "imputations": 5, "alpha": 0.1}
    yield cannabis().replace(aims=aims, analysis=analysis, title="T", p_first=0.6, p_second=0.4)
    sizing = {"n": 300, "power": 0.9, "trials": 1000, "rng": 7}
    yield simple.replace(sizing=sizing, strata=["site", "sex"], covariate_names=["site", "age"])
    counts = sn.NegativeBinomial(
        means=sn.ByRegimen({"baseline": 6, 1: 4, -1: 3}, responders=0.8), sds=4
    )
    yield simple.replace(outcome=counts, response=0.4, cluster_size=8, icc=0.05, ceiling=60)
    arms = [
        sn.Arm("a", responders=["x", "y"], non_responders={"u": 2, "v": 1}, decision=2, ratio=2),
        sn.Arm("b", everyone=["x", "y"], decision_time=2),
    ]
    design, short = (
        sn.Design([0, 1, 2, 3], arms=arms, alike_until=2),
        sn.Design([0, 1, 2], 2, rerandomized="everyone"),
    )
    missing = sn.MAR(cutoff=1, intercept=1.4, baseline=0.1, treatment=0.2, interaction=0.1)
    fading = {"adjacent": 0.4, "distant": 0.3, "baseline": 0.2}
    for where, spread, rule, dependence in [
        (design, {"zeros": 0.3}, sn.Above(2), sn.Fading(**fading, repair=True, largest_tau=0.3)),
        (design, {"variances": 9}, sn.Between(1, 3), sn.Fading(**fading, largest_rho=0.3)),
        (short, {"dispersions": 0.5}, sn.Rates(0.3, 0.4), sn.AR1(rho=0.3)),
        (short, {"sds": 3}, sn.AtMost(1), sn.Exchangeable(tau=0.3)),
    ]:
        yield sn.Plan(
            where, sn.NegativeBinomial(means=3, **spread), rule, dependence, missing=missing
        )
    yield simple.replace(response=sn.Rises(points=1))


def test_those_plans_use_every_argument():
    used = {name: set() for name in PARTS}
    used["design"].add("decision_time")  # a design keeps it as its `decision`
    for plan in plans():
        parts = [("plan", plan), ("design", plan.design), ("response", plan.response)]
        parts += [(name, getattr(plan, name)) for name in ("dependence", "missing", "covariate")]
        parts += [("arm", arm) for arm in plan.design.arms or ()] + [("aim", a) for a in plan.aims]
        for name, thing in parts:
            used[name] |= set(stated(thing) if dataclasses.is_dataclass(thing) else ())
        means = plan.outcome.by_regimen
        used["outcome"] |= {*plan.outcome.inputs, *(stated(means) if means else ())}
        used["analysis"] |= set(plan.analysis or ())
        used["sizing"] |= set(plan.sizing or ())
    assert {name: arguments(name) - used[name] for name in PARTS} == {name: set() for name in PARTS}


def through_all_four(plan):
    names, reading = {"Scaled": Scaled}, Draft(plan).read()
    exec(python_cell(plan, {}).rpartition("\nsn.")[0], names)
    return [
        parse_plan(plan_text(plan)),
        parse_plan(worksheet_of(plan)),
        reading.plan,
        names["plan"],
    ]


@pytest.mark.parametrize("plan", list(plans()), ids=lambda _: "")
def test_each_comes_back_from_the_file_the_worksheet_the_form_and_the_cell(plan):
    assert through_all_four(plan) == [plan] * 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scaled(sn.FirstStage):
    unit: str = "difference"


def test_a_new_argument_needs_only_its_declaration(monkeypatch):
    choices = {"difference": "A difference", "ratio": "A ratio"}
    field = Field("On what scale?", "Scale", "How the sides are compared.", choices)
    monkeypatch.setitem(AIMS, "first-stage", Scaled)
    monkeypatch.setitem(PARTS["aim"].fields, "unit", field)
    plan = simple_example().replace(aims=[Scaled(unit="ratio")])
    assert through_all_four(plan) == [plan] * 4
    draft = Draft(plan)
    (item,) = (item for item in draft.read().sheet.page.walk() if item.label == "Scale")
    assert (item.text, item.options) == ("ratio", choices)
    draft.typed[item.key] = "difference"
    assert draft.read().plan.aims == (Scaled(),)
