"""Changing a plan so that each aim's own effect is scaled exactly.

`plan.replace(effect_scale=...)` scales the differences between regimens. Where that also moves a
response rate, an aim that is not made of regimens, such as `SecondStage`, changes by another
factor.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims import Aim
from smartnb.model.plan import Plan

#: The change, beside those of `plan.replace`, that scales how far each effect is from its margin.
MARGIN_SCALE = "margin_distance_scale"
Truths = Mapping[Aim, np.ndarray]


def varied(plan: Plan, aims: Sequence[Aim] = (), /, **changes: Any) -> Plan:
    """`plan.replace(**changes)`, with `effect_scale` exact for `aims`, or else for the plan's."""
    effect, distance = changes.pop("effect_scale", None), changes.pop(MARGIN_SCALE, None)
    plan = plan.replace(**changes) if changes else plan
    if effect is not None:
        plan = _scaled(plan, aims or plan.aims, checks.number("effect_scale", effect))
    if distance is not None:
        scale = checks.number(MARGIN_SCALE, distance)
        wanted = {a: a.null + scale * (plan.truth(a) - a.null) for a in aims or plan.aims if a.null}
        plan = _first_possible([plan], wanted)
    return plan


def held(plan: Plan, changed: Plan, aims: Sequence[Aim]) -> Plan:
    """`changed`, with the effects of `plan` if it has other response rates.

    Regimen means that stay as they are imply another effect among the non-responders when more
    people respond. The first of the `aims` keeps its effect, and so does each other one that can.
    """
    if changed.response_rates == plan.response_rates or changed.design != plan.design:
        return changed
    found, wanted = changed, dict[Aim, np.ndarray]()
    for aim in aims:
        with contextlib.suppress(*[InputError] * bool(wanted)):
            found = _first_possible([changed], wanted | {aim: plan.truth(aim)})
            wanted[aim] = plan.truth(aim)
    return found


def _scaled(plan: Plan, aims: Sequence[Aim], scale: float) -> Plan:
    regimens = plan.replace(effect_scale=scale)
    wanted = {aim: scale * plan.truth(aim) for aim in aims}
    if _has(regimens, wanted):
        return regimens
    # With the first stage as it was, the same people respond and are randomised again.
    moved = regimens.means.to_numpy()
    if plan.within == "regimen":  # there the cells' means depend on who responds
        moved = plan.means.to_numpy()
    later = plan.with_means(np.where(_late(plan), moved, plan.means))
    return _first_possible([later, regimens], wanted)


def _late(plan: Plan) -> np.ndarray:
    """Which means come after their arm's last look, and so move no response rate."""
    design = plan.design
    last = np.array([design.tree[cell.arm].looks[-1:] for cell in design.cells])
    return np.arange(design.occasions) >= last


def _has(plan: Plan, wanted: Truths) -> bool:
    slack = 1e-10 * np.abs(plan.means.to_numpy()).max()
    return all(np.allclose(plan.truth(a), t, rtol=1e-9, atol=slack) for a, t in wanted.items())


def _first_possible(starts: Sequence[Plan], wanted: Truths) -> Plan:
    """One of `starts`, with the least change to its later means, in SDs, that gives `wanted`."""
    for plan in starts:
        design, means = plan.design, plan.means.to_numpy()
        if _has(plan, wanted):
            return plan
        room = (np.sqrt(plan.variances.to_numpy()) * _late(plan)).ravel()
        loadings = [
            np.einsum("kgt,gc->kct", a.coefficients(design), a.groups(design).shares(plan.shares))
            for a in wanted
        ]
        system = np.concatenate(loadings).reshape(-1, means.size) * room
        gaps = np.concatenate([truth - plan.truth(aim) for aim, truth in wanted.items()])
        step = np.linalg.lstsq(system, gaps, rcond=1e-10)[0]
        if np.allclose(system @ step, gaps, rtol=0, atol=1e-8 * np.abs(gaps).max()):
            return plan.with_means(means + (room * step).reshape(means.shape))
    labels = checks.listing(aim.label(starts[0].design) for aim in wanted)
    raise InputError(
        f"No change to the means after the decision scales the effects of {labels} alike. Take "
        "one aim at a time, or give a range of `means`."
    )
