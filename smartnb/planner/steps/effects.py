"""Effects that are typed: the means of an aim's first side then follow from its comparator's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from smartnb.common.checks import InputError
from smartnb.common.text import number
from smartnb.model.aims import Aim
from smartnb.model.design import Design
from smartnb.model.effects import with_effect
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.planner.entries import ENTRIES, NUMBER, Entry
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps.means import by_regimen

ROUNDS = 4  # of moving the means, each of which may move a response rate a little
ABOUT = (
    "Optional. {} The comparator keeps its means from step 2, and those of the first side are set "
    "to give this effect. If you leave it empty, the effect follows from the means."
)


class Wanted(NamedTuple):
    """An aim, and the effect that was typed for it."""

    aim: Aim
    effect: float


def ask_effect(sheet: FormPass, key: str, scale: str | None) -> tuple[str, float | None]:
    """The key of an aim's effect, and the effect. One that was typed keeps its scale."""
    key, ratio = f"{key}.effect.{scale}", scale != "difference"
    label = f"{str(scale).capitalize()} to detect"
    example = "Type 0.75 for a quarter less." if ratio else "It is the first minus the second."
    entry = Entry(_ratio, NUMBER.write) if ratio else ENTRIES["amount"]
    return key, sheet.ask(key, label, ABOUT.format(example), entry, None, needed=False)


def _ratio(text: str) -> float:
    if "%" in text:
        raise InputError(f"“{text}” may be a ratio or a fall. For a fall of 25%, type 0.75.")
    return NUMBER.read(text)


def with_stand_ins(outcome: Family, numbered: NumberedDesign, wanted: Mapping[str, Wanted]) -> Any:
    """The outcome, with a last mean to start from for each arm that only an effect describes."""
    design, means = numbered.design, outcome.inputs.get("means")
    if not wanted or not isinstance(means, ByRegimen):
        return outcome
    stated = means.stated(design)
    last, filled = stated[:, -1].copy(), False
    arms = np.array([design.cells_of(regimen)[0].arm for regimen in design.regimens])
    for aim, _ in wanted.values():
        first, second = _sides(aim, design)
        for place in np.flatnonzero(first & ~np.isin(arms, arms[second])):
            if np.isnan(last[arms == arms[place]]).all() and np.isfinite(last).any():
                stated[place, -1], filled = np.nanmean(last), True
    return _with_means(outcome, numbered, stated) if filled else outcome


def _sides(aim: Aim, design: Design) -> list[np.ndarray]:
    """For each side of an aim, the regimens that lie wholly on it."""
    weights, signs = np.array(aim.groups(design).weights), aim.contrasts(design)[0]
    cells = [[cell.position for cell in design.cells_of(regimen)] for regimen in design.regimens]
    sides = (weights[own].any(axis=0) for own in (signs > 0, signs < 0))
    return [np.array([side[own].all() for own in cells]) for side in sides]


def _with_means(outcome: Family, numbered: NumberedDesign, stated: np.ndarray) -> Family:
    means = replace(outcome.inputs["means"], means=by_regimen(numbered, stated))
    return outcome.replace(means=means)


def with_effects(plan: Plan, numbered: NumberedDesign, wanted: Mapping[str, Wanted]) -> Plan:
    """The plan with the effects that are `wanted`. A refusal's `input` is the key of one."""
    for left in reversed(range(ROUNDS)):
        if not _missed(plan, wanted):
            break
        exact = plan
        for key, (aim, effect) in wanted.items():
            try:
                exact = with_effect(exact, aim, effect, [each.aim for each in wanted.values()])
            except InputError as error:
                own = error.input == "effect"
                words = "No means give this effect. " * (not own) + error.without_code()
                raise InputError(words.replace("`effect`", "It")).about(key) from None
        plan = _as_if_typed(plan, exact, numbered, gaps=left == ROUNDS - 1) if left else exact
    if missed := _missed(plan, wanted):
        aim = wanted[missed[0]].aim
        raise InputError(
            f"The effects of the other aims make this one {number(plan.effect(aim))}. Leave one of "
            "them empty."
        ).about(missed[0])
    return plan


def _missed(plan: Plan, wanted: Mapping[str, Wanted]) -> list[str]:
    size = 1e-9 * np.abs(plan.means.to_numpy()).max()
    return [
        key
        for key, (aim, effect) in wanted.items()
        if not np.isclose(plan.effect(aim), effect, rtol=1e-6, atol=size)
    ]


def _as_if_typed(plan: Plan, exact: Plan, numbered: NumberedDesign, gaps: bool) -> Plan:
    """`plan` with the means that `exact` has moved. With `gaps`, empty visits stay empty."""
    if not isinstance(means := plan.outcome.inputs.get("means"), ByRegimen):
        return exact
    before, after = plan.regimen_means.to_numpy(), exact.regimen_means.to_numpy()
    stated, moved = means.stated(plan.design), ~np.isclose(before, after, rtol=1e-8, atol=0)
    # A regimen that was left empty would follow one that has moved, although it is the comparator.
    arms = np.array([plan.design.cells_of(regimen)[0].arm for regimen in plan.design.regimens])
    moved = np.array([moved[arms == arm].any(axis=0) for arm in arms])
    moved[:, -1] |= moved.any(axis=1)
    if gaps:
        moved[:, :-1] &= np.isfinite(stated[:, :-1])
    stated[moved] = [float(f"{mean:.10g}") for mean in after[moved]]
    try:
        return plan.replace(outcome=_with_means(plan.outcome, numbered, stated))
    except InputError:
        return exact
