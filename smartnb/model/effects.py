"""Moving a plan's means as little as will give some aims the effects that are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims import Aim
from smartnb.model.assumptions import Assumptions
from smartnb.model.changes import Plan, changed, check_movable, with_means

Truths = Mapping[Aim, np.ndarray]
STEPS = 12  # of Newton's method; a difference needs one, unless response rates move
FARTHEST = 1.0  # in standard deviations: an aim that needs a larger change is not held


def late(plan: Assumptions) -> np.ndarray:
    """Which means come after their arm's last look, and so move no response rate."""
    design = plan.design
    last = np.array([design.tree[cell.arm].looks[-1:] for cell in design.cells])
    return np.arange(design.occasions) >= last


def has(plan: Assumptions, wanted: Truths) -> bool:
    """Whether the plan's aims have these true contrasts."""
    size = np.abs(plan.means.to_numpy()).max()
    return all(
        np.allclose(plan.truth(aim), truth, 1e-9, 1e-9 if aim.measure.needs else 1e-10 * size)
        for aim, truth in wanted.items()
    )


def _step(plan: Assumptions, wanted: Truths, free: np.ndarray) -> tuple[np.ndarray, float]:
    """To first order, the least change to the `free` means that gives `wanted`, and its size.

    That is its root mean square over people, in standard deviations; infinite if there is none.
    """
    design, numbers = plan.design, dict[object, int]()
    number = np.array(
        [
            numbers.setdefault((j, design.history(cell, j)), len(numbers))
            for cell in design.cells
            for j in range(design.occasions)
        ]
    )
    mass = np.bincount(
        number, (plan.shares[:, None] / plan.variances.to_numpy().clip(1e-300)).ravel()
    )
    room = (np.bincount(number, ~free.ravel()) == 0) / np.sqrt(mass)
    slopes = [
        np.einsum("kgt,gc->kct", plan.gradient(aim), aim.groups(design).shares(plan.shares))
        for aim in wanted
    ]
    system = np.array([np.bincount(number, row.ravel()) for row in np.concatenate(slopes)]) * room
    gaps = np.concatenate([truth - plan.truth(aim) for aim, truth in wanted.items()])
    step = np.linalg.lstsq(system, gaps, rcond=1e-10)[0]
    met = np.allclose(system @ step, gaps, rtol=0, atol=1e-8 * np.abs(gaps).max() + 1e-13)
    return (room * step)[number].reshape(free.shape), float(np.linalg.norm(step)) if met else np.inf


def moved(plan: Plan, wanted: Truths, free: np.ndarray) -> Plan | None:
    """The plan with those true contrasts, by a change to its `free` means, if there is one."""
    for _ in range(STEPS):
        if has(plan, wanted):
            return plan
        step, size = _step(plan, wanted, free)
        if np.isinf(size):
            break
        means = plan.means.to_numpy()
        # A ratio's first step may overshoot, to means that cannot be.
        if any(aim.measure.needs for aim in wanted):
            step /= max(np.max(-step / np.abs(means).clip(1e-300)) / 0.8, 1)
        plan = with_means(plan, means + step)
    return None


def first_and_others(plan: Plan, wanted: Truths, free: np.ndarray) -> Plan | None:
    """`moved`, for the first aim that is `wanted`, and for each of the others that it allows."""
    first, *others = wanted
    kept = alone = {first: wanted[first]}
    limit = max(FARTHEST, 2 * _step(plan, alone, free)[1])
    for aim in others:
        if _step(plan, more := kept | {aim: wanted[aim]}, free)[1] < limit:
            kept = more
    try:
        found = moved(plan, kept, free) if kept != alone else None
    except InputError:
        found = None
    return found or moved(plan, alone, free)


def _comparator(plan: Assumptions, aim: Aim) -> np.ndarray:
    """The cells that the effect subtracts, with the other groups of their arms."""
    design = plan.design
    sides = aim.headline(design, plan.truth(aim)) @ aim.contrasts(design)
    inside = np.array(aim.groups(design).weights)[sides < -1e-9].any(axis=0)
    own = [cell for cell in design.cells if inside[cell.position]]
    arms, branches = {cell.arm for cell in own}, {cell.branch for cell in own}
    return inside | [cell.arm in arms and cell.branch not in branches for cell in design.cells]


def with_effect(plan: Plan, aim: Aim, effect: float, others: Sequence[Aim]) -> Plan:
    """The plan in which `aim` has this effect, and the `others` keep theirs where they can."""
    design, truth = plan.design, plan.truth(aim)
    contrast = aim.measure.linked(checks.number("effect", effect))
    own = float(aim.headline(design, truth) @ truth)
    if not aim.tails and contrast * own <= 0:
        raise InputError(
            f"`effect` is {effect:g}, but for {aim.label(design)} it can only multiply the plan's "
            f"own, {own:.4g}, by a factor above 0. Give the regimens the means that you expect."
        ).about("effect", effect)
    check_movable(plan, "Changing an effect")
    wanted = {aim: np.array([contrast]) if aim.tails else contrast / own * truth}
    wanted |= {other: plan.truth(other) for other in others if other != aim}
    free = ~_comparator(plan, aim)[:, None]
    after_baseline = np.arange(design.occasions) >= design.alike
    for when in (late(plan), after_baseline):
        if found := first_and_others(plan, wanted, free & when):
            break
    else:
        raise InputError(
            f"No change to the means gives {aim.label(design)} an effect of {effect:.4g}."
        ).about("effect", effect)
    scaled = aim if aim.tails else aim.with_effect_times(contrast / own)
    if scaled == aim or aim not in plan.aims:
        return found
    return changed(found, {"aims": [scaled if each == aim else each for each in plan.aims]})


def as_difference(aim: Aim) -> Aim:
    """The difference between the sides of a ratio. Any other aim is returned as it is."""
    return replace(aim, scale="difference") if aim.measure.needs else aim  # type: ignore[type-var]
