"""The trial that a pilot is fitted for: its design and rules, and whose data each arm takes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.dependence import ONE_NUMBER
from smartnb.model.design import Arm, Design, DesignArm
from smartnb.model.response import Change, Response, Rule, rules_of
from smartnb.model.within import MODELS
from smartnb.pilot.family_matching import Matcher
from smartnb.pilot.grouping import Group, Sample
from smartnb.pilot.people import PilotPeople

PATTERN = "unstructured"
DECISIONS = ("decision", "decision_time")
# A pilot says nothing of clusters, so their size reaches the finished plan, together with `icc`.
DESIGN = tuple(field.name for field in dataclasses.fields(Design) if field.name != "cluster_size")
STAND_IN_RATE = 0.5
LACKS = {
    "design": "A plan from a pilot with these arms needs `design`, as in "
    "design=sn.Design(times=..., decision=2, arms=[sn.Arm(...), ...]).",
    "decision": "A plan needs `decision`, the last occasion of the first stage, or its time as "
    "`decision_time`.",
    "response": "A plan needs `response`: a rule such as sn.AtMost(0) or, if the outcome does not "
    "decide response, rates such as sn.Rates(0.4, 0.5).",
}


def restated(stated: Mapping[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """What is `stated` of the trial, with whatever `changes` says of it taken out of `changes`."""
    names = ("design", "response", "like", "structure", "stage", "within", *DESIGN)
    new = {name: changes.pop(name) for name in names if name in changes}
    new |= {name: tuple(given) for name, given in new.items() if checks.is_list(given)}
    if isinstance(design := new.get("design"), Design):
        new |= {"design": design.replace(cluster_size=None), "cluster_size": design.cluster_size}
    dropped = DESIGN if "design" in new else DECISIONS if set(DECISIONS) & set(new) else ()
    dropped += ("like",) if {"design", "arms"} & set(new) else ()
    found = {name: given for name, given in stated.items() if name not in dropped} | new
    if isinstance(rule := found.get("response"), Response):
        own = {name: changes.pop(name) for name in vars(rule) if name in changes}
        changed: Any = getattr(type(rule), "replace", dataclasses.replace)
        found["response"] = changed(rule, **own) if own else rule
    return {name: given for name, given in found.items() if given is not None}


def sample_for(
    people: PilotPeople, family: Matcher, stated: Mapping[str, Any], earlier: Sample | None = None
) -> Sample:
    """The people, grouped for the `stated` trial. An arm with a rate keeps its `earlier` groups."""
    structure = checks.choice("structure", stated["structure"], [PATTERN, *ONE_NUMBER])
    design, lacks = _design(people, stated)
    response = stated.get("response")
    if design.occasions != people.y.shape[1]:
        raise InputError(
            f"`times` has {design.occasions} values, but the pilot has {people.y.shape[1]} "
            "occasions. Give one for each, or keep only the pilot's matching occasions."
        )
    if "decision" in lacks and isinstance(response, Rule | Mapping):
        raise InputError(
            f"`decision` is None, but {response} needs the occasion at which response is judged, "
            "counted from 1 and after baseline, as in decision=2."
        )
    if not any(arm.assessed for arm in design.tree):
        response = None if earlier and response == earlier.response else response
    elif response is None:
        response, lacks = STAND_IN_RATE, [*lacks, "response"]
    sources, like = [], _like(people, design, stated.get("like", {}))
    rules = rules_of(response, design)
    needed = design.several_looks or any(isinstance(rule, Change) for rule in rules)
    within = checks.choice("within", stated.get("within", "regimen" if needed else "cell"), MODELS)
    for arm, rule in zip(design.tree, rules, strict=True):
        own = like[arm.position]
        if isinstance(rule, Rule):
            sources.append(Group(own, rule, arm.looks))
            continue
        before = (
            earlier.divisions if earlier and rule and within == earlier.within == "cell" else []
        )
        kept = [group for group in before if (group.arm, group.looks) == (own, arm.looks)]
        sources.append(kept[0] if len(kept) == 1 else Group(own))
    lacking = {name: LACKS[name] for name in lacks}
    return Sample(people, family, structure, design, response, (*sources,), lacking, within)


def _design(people: PilotPeople, stated: Mapping[str, Any]) -> tuple[Design, list[str]]:
    """The design, and the names of what had to be made up for it."""
    own = {name: stated[name] for name in DESIGN if name in stated}
    if "design" in stated:
        checks.instance("design", stated["design"], Design, "sn.Design(times=..., decision=2)")
        return stated["design"].replace(**own), []
    lacks, occasions = [], people.y.shape[1]
    if "arms" not in own:
        if not set(DECISIONS) & set(own):
            own["decision"] = min(occasions - 1, 1)
            lacks += ["decision"] * (occasions > 1)
        if people.coded and all(people.names):
            own.setdefault("first_names", people.names)
        elif len(people.arms) > 1 and not people.coded and "first_names" not in own:
            own["arms"] = [Arm(code, non_responders=["one", "other"]) for code in people.codes]
            lacks.insert(0, "design")
    return Design(**own), lacks


def _like(people: PilotPeople, design: Design, given: Any) -> list[int]:
    """For each arm of the design, the pilot's arm that stands for it."""
    checks.instance("like", given, Mapping, '{"new arm": "an arm of the pilot"}')
    known = checks.listing(map(people.arm_name, people.arms))
    chosen = {design.arm(label).position: people.find(other) for label, other in given.items()}
    if None in chosen.values():
        has = f"has {known}" if len(people.arms) > 1 else "has only one. Leave `like` out"
        raise InputError(f"`like` is {dict(given)}, but of arms the pilot {has}.")
    if len(people.arms) == 1:
        return [0] * len(design.tree)

    def own(arm: DesignArm) -> int:
        found = (chosen.get(arm.position), people.find(arm.name), people.find(arm.code))
        for position in found:
            if position is not None:
                return position
        raise InputError(
            f"The design has the arm {arm.name}, but the pilot has {known}. Say which of those it "
            f"is like, as in like={{{arm.name!r}: {people.names[-1] or people.codes[-1]!r}}}, or "
            'pool the pilot\'s arms with pilot.drop(columns="a1").'
        )

    return [own(arm) for arm in design.tree]
