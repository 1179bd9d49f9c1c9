"""A design in a protocol's words: who is randomised to what, and what is measured when."""

from collections.abc import Iterable, Sequence

from smartnb.common.checks import listing
from smartnb.display.labels import capital, chance, condition
from smartnb.model.description import low_baselines
from smartnb.model.design import Branch, Design, DesignArm
from smartnb.model.design.phrases import first, grouped, schedule, second, units, who
from smartnb.model.plan import Plan
from smartnb.model.response import Rule


def _choice(names: Iterable[str], chances: Sequence[float]) -> str:
    odds = f"probabilities {listing(map(chance, chances))}"
    equal = max(chances) - min(chances) < 1e-12
    return f"{listing(names, 'or')} with {'equal probability' if equal else odds}"


def _moment(design: Design, decision: int) -> str:
    """When a decision falls. It is at a visit only if one lies between the randomisations."""
    if decision > 1:
        return f"at {design.occasion_name(decision - 1)}"
    if decision and design.alike:
        return f"between {design.occasion_name(0)} and {design.occasion_name(1)}"
    return f"at {design.occasion_name(0)}" if decision else "before the outcome is first measured"


def _first_stage(design: Design) -> str:
    names = [first(design, arm) for arm in design.tree]
    again = any(branch.randomised for branch in design.all_branches)
    words = "The trial has one randomisation."
    if again and len(names) > 1:
        words = "The trial is a two-stage sequential multiple assignment randomised trial (SMART)."
    if design.clustered:
        words += (
            " It is cluster-randomised: everyone in a cluster has the same treatments, and the "
            "outcome is measured on each participant."
        )
    if len(names) == 1:
        return f"{words} All {units(design)} start with {names[0]}."
    words += (
        f" {capital(units(design))} are {'first ' * again}randomised to "
        f"{_choice(names, [arm.chance for arm in design.tree])}."
    )
    if design.alike > 1:
        words += f" All arms have the same care up to {design.occasion_name(design.alike - 1)}."
    return words


def response(plan: Plan) -> str:
    """How and when response is judged in each arm, or nothing if it plays no part."""
    design = plan.design

    def rule(arm: DesignArm) -> str:
        own, moment = plan.rules[arm.position], _moment(design, arm.decision)
        if len(arm.looks) > 1:
            moment = f"at each of {schedule(design, (look - 1 for look in arm.looks))}"
        if isinstance(own, Rule):
            return f"is defined as {condition(own)} {moment}"
        whole = " for each cluster as a whole" * design.clustered
        return f"is assessed{whole} {moment}, by a measure other than the outcome" if own else ""

    rules = grouped(design.tree, rule)
    unassessed = rules.pop("", [])
    clauses = [
        f"response {f'to {_either(design, arms)} ' * (len(rules) > 1)}{words}"
        for words, arms in rules.items()
    ]
    if rules and unassessed:
        clauses.append(f"it is not assessed on {_either(design, unassessed)}")
    return f"{capital('; '.join(clauses))}." if clauses else ""


def _either(design: Design, arms: Sequence[DesignArm]) -> str:
    return listing((first(design, arm) for arm in arms), "or")


def _second_stage(design: Design) -> str:
    again = " again" * (len(design.tree) > 1)

    def offer(branch: Branch) -> str:
        cells, looks, moment = branch.cells, design.tree[branch.arm].looks, ""
        # Where response is assessed once, it has been given its time already.
        if branch.r is None or len(looks) > 1:
            first_failed = " at the first assessment at which they do not respond"
            moment = first_failed if branch.r == 0 else f" {_moment(design, looks[-1])}"
        if not branch.randomised:
            return f"go on to {second(design, cells[0])}{moment}" if cells[0].second else ""
        options = _choice((second(design, c) for c in cells), [c.p_second for c in cells])
        return f"are randomised{again}{moment}, to {options}"

    offers = grouped(design.all_branches, offer)
    others = offers.pop("", [])
    sentences = [f"{capital(who(design, group))} {words}." for words, group in offers.items()]
    rest = f"The others are not randomised{again}."
    return " ".join([*sentences, *[rest] * bool(offers and others)])


def description(plan: Plan) -> str:
    """The whole design."""
    design = plan.design
    times = schedule(design, range(design.occasions))
    name = f", {plan.outcome_name}," if plan.outcome_name else ""
    parts = [_first_stage(design), response(plan), *low_baselines(plan), _second_stage(design)]
    return " ".join([*filter(None, parts), f"The outcome{name} is measured at {times}."])
