"""The start of the third step: who responds, and how responders do."""

from dataclasses import replace
from typing import Any

from smartnb.files.fields import RULES, field_at
from smartnb.files.sections import rule_name
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Change, Rate, Response, Rule
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import KEPT, FormPass
from smartnb.planner.steps import ask, kinds

RULE, EXPECTED = field_at("response.rule"), field_at("response.rate").label
WAYS = {"same": "The same way in every arm", "own": "Differently in each arm"}


def ask_response(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> tuple[Any, bool]:
    """A plan's `response`, and whether some arm has only a rate.

    The response is None if no arm has one, or if there is a fault.
    """
    arms = [arm for arm in numbered.design.tree if arm.assessed]
    before = {str(at): rule for at, rule in enumerate(opened.rules) if rule}
    if not arms:
        return None, False
    with sheet.group("response.fields", "fields") as group:
        way = "own" if len(set(before.values())) > 1 else "same"
        if len(arms) > 1:
            about = "The arms may have rules or response rates of their own."
            way = sheet.choose("rules", "Response is defined", about, WAYS, way)
        if clustered := numbered.design.clustered:  # a cluster has no outcome to set against a rule
            before = {key: rule for key, rule in before.items() if isinstance(rule, Rate)}
        first = next(iter(before.values()), None)
        names = {numbered.arm(arm): arm.name for arm in arms}
        asked = [("rule", f"rule.{next(iter(names))}", "", first)]
        if way == "own":
            asked = [(f"rule.{k}", "rule", name, before.get(k, first)) for k, name in names.items()]
        chosen, rules = zip(*(_rule(sheet, *each, clustered) for each in asked), strict=True)
        # A refusal of the whole plan may be about any arm's rule.
        sheet.note("response", label=RULE.label, names="response" + " rate" * (way == "own"))
        sheet.words["rate"] = EXPECTED
    response = dict(zip(names.values(), rules, strict=True)) if way == "own" else rules[0]
    return response if sheet.sound(group) else None, "rate" in chosen


def _rule(
    sheet: FormPass, key: str, like: str, arm: str, start: Response | None, clustered: bool
) -> tuple[str, Any]:
    """The kind of one rule, and the rule, which is None if it has a fault."""
    first = (rule_name(start) or KEPT) if start else "at_most"
    name, whom = "rate", f" to {arm}" if arm else ""
    if not clustered:
        offered, label = kinds("response.rule", first), RULE.label + whom
        name = ask(sheet, "response.rule", first, key, label=label, options=offered, like=[like])
    if name not in RULE.choices:
        sheet.keep(key, f"the rule of response{whom}")
        return name, start
    (kind, parts), values = RULES[name], dict[str, Any]()
    with sheet.group(f"{key}.pair", "pair") as pair:
        for part in parts:
            # A fall, a rise and a known rate all have a `share`, but never the same answer.
            own = name if issubclass(kind, Change) else part
            label = field_at(f"response.{own}").label
            label = "Share of clusters that respond" if clustered else label
            label += whom if kind is Rate else whom.replace(" to ", " for ", 1)
            value = getattr(start, part, None) if name == first or part == "cutoff" else None
            how = {"label": label, "like": [f"{like}.{own}"], "assumed": True}
            names = "response" if kind is Rate else part
            values[part] = ask(sheet, f"response.{own}", value, f"{key}.{own}", names=names, **how)
        if kind is not Rate:
            value = (start.rate or None) if isinstance(start, Rule) else None
            how = {"label": EXPECTED + whom, "like": [f"{like}.rate"]}
            values["rate"] = ask(sheet, "response.rate", value, f"{key}.rate", **how)
    if sheet.sound(pair):
        with sheet.refusals(f"{key}.{own}"):
            rule = kind(**values)
            if isinstance(rule, Rule):
                for each in (rule, rule.replace(rate=None)):
                    sheet.phrases[repr(each)] = f"“{rule.description}”"
            return name, rule.share if isinstance(rule, Rate) else rule
    return name, None


def ask_responders(sheet: FormPass, opened: Plan, within: str, by_rate: bool) -> float | None:
    """The ratio `responders` of a `ByRegimen`, which is asked for only where it can matter."""
    start = _ratio(opened)
    if within == "regimen" and not by_rate and (opened.within == "cell" or start == 1):
        return None
    return ask(sheet, "outcome.responders", start, assumed=start != 1)


def with_responders(sheet: FormPass, outcome: Family, ratio: float) -> Family:
    """The outcome, whose means are a `ByRegimen`, with this ratio."""
    with sheet.refusals("responders"):
        return outcome.replace(means=replace(outcome.inputs["means"], responders=ratio))
    return outcome


def _ratio(plan: Plan) -> float:
    """The stated ratio, or else roughly that of the cells' last means, to start editing from."""
    if isinstance(means := plan.outcome.inputs.get("means"), ByRegimen) or plan.within != "cell":
        return getattr(means, "responders", 1)
    last, cells = plan.means.to_numpy()[:, -1], plan.design.cells
    parts = [sum(last[c.position] * c.p_second for c in cells if c.r == r) for r in (1, 0)]
    return float(f"{parts[0] / parts[1]:.2g}") if parts[0] * parts[1] > 0 else 1
