"""Changing a plan so that each aim's own effect is scaled exactly.

`plan.replace(effect_scale=...)` scales the differences between regimens. Where that also moves a
response rate, an aim that is not made of regimens, such as `SecondStage`, changes by another
factor.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import effects
from smartnb.model.aims import Aim
from smartnb.model.effects import Truths
from smartnb.model.plan import Plan

#: The change, beside those of `plan.replace`, that scales how far each effect is from its margin.
MARGIN_SCALE = "margin_distance_scale"


def varied(plan: Plan, aims: Sequence[Aim] = (), /, **changes: Any) -> Plan:
    """`plan.replace(**changes)`, with `effect_scale` exact for `aims`, or else for the plan's."""
    effect, distance = changes.pop("effect_scale", None), changes.pop(MARGIN_SCALE, None)
    plan = plan.replace(**changes) if changes else plan
    if effect is not None:
        plan = _scaled(plan, aims or plan.aims, checks.number("effect_scale", effect))
    if distance is not None:
        scale = checks.number(MARGIN_SCALE, distance)
        wanted = {a: a.null + scale * (plan.truth(a) - a.null) for a in aims or plan.aims if a.null}
        plan = _first_possible([plan], plan, wanted)
    return plan


def _error(plan: Plan) -> float:
    """Only the paper's model has exact response rates."""
    return effects.EXACT if plan.within == "cell" else effects.JUMP


def held(plan: Plan, changed: Plan, aims: Sequence[Aim]) -> Plan:
    """`changed`, with the effects of `plan`.

    Regimen means that stay as they are imply another effect among the non-responders when more
    people respond. The first of the `aims` keeps its effect, and so does each other one that can.
    """
    wanted = {aim: plan.truth(aim) for aim in aims}
    same = (changed.design.regimens, changed.design.times) == (
        plan.design.regimens,
        plan.design.times,
    )
    if not same or effects.has(changed, wanted, _error(plan)):
        return changed
    with changed._told():
        found = effects.first_and_others(changed, wanted, effects.late(changed), _error(plan))
    return found or _first_possible([], plan, wanted)


def moves_effects(changes: Mapping[str, Any]) -> bool:
    """Whether these changes are meant to move the effects."""
    return bool(changes.keys() & {"effect_scale", MARGIN_SCALE, "means", "outcome"})


def as_varied(
    plan: Plan, aims: Sequence[Aim], changes: Mapping[str, Any]
) -> tuple[Plan, list[Aim]]:
    """The plan and the `aims`, the most important first, of one row of a sensitivity table."""
    found = varied(plan, aims, **changes)
    if not moves_effects(changes):
        found = held(plan, found, aims)
    return found, [aim.with_effect_times(abs(changes.get("effect_scale", 1))) for aim in aims]


def _scaled(plan: Plan, aims: Sequence[Aim], scale: float) -> Plan:
    regimens = plan.replace(effect_scale=scale)
    wanted = {aim: scale * plan.truth(aim) for aim in map(effects.as_difference, aims)}
    if effects.has(regimens, wanted, _error(plan)):
        return regimens
    # With the first stage as it was, the same people respond and are randomised again.
    moved = regimens.means.to_numpy()
    if plan.within == "regimen":  # there the cells' means depend on who responds
        moved = plan.means.to_numpy()
    later = plan.with_means(np.where(effects.late(plan), moved, plan.means))
    return _first_possible([later, regimens], plan, wanted)


def _first_possible(starts: Sequence[Plan], plan: Plan, wanted: Truths) -> Plan:
    """One of `starts`, with the least change to its later means that gives `wanted`."""
    for start in starts:
        with start._told():
            if found := effects.moved(start, wanted, effects.late(start), _error(plan)):
                return found
    labels = checks.listing(aim.label(plan.design) for aim in wanted)
    raise InputError(
        f"No change to the means after the decision scales the effects of {labels} alike. Take "
        "one aim at a time, or give a range of `means`."
    )
