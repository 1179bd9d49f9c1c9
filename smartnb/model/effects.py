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
STEPS = 12  # of Newton's method
#: The relative errors that are allowed in an effect. A response rate that is found numerically
#: moves in small jumps, so a second step may leave one that no further step removes.
EXACT, JUMP, ROUGH = 1e-9, 5e-4, 2e-3
FARTHEST = 1.0  # in standard deviations: an aim that needs a larger change is not held


def late(plan: Assumptions) -> np.ndarray:
    """Which means come after their arm's last look, and so move no response rate."""
    design = plan.design
    last = np.array([design.tree[cell.arm].looks[-1:] for cell in design.cells])
    return np.arange(design.occasions) >= last


def has(plan: Assumptions, wanted: Truths, error: float = EXACT) -> bool:
    """Whether the plan's aims have these true contrasts."""
    size = np.abs(plan.means.to_numpy()).max()
    return all(
        np.abs(plan.truth(aim) - truth).max()
        <= error * (np.abs(truth).max() + (1 if aim.measure.needs else size) / 100)
        for aim, truth in wanted.items()
    )


def _solved(
    plan: Assumptions, wanted: Truths, free: np.ndarray, error: float
) -> tuple[np.ndarray, float]:
    """The means that give `wanted` at the plan's response rates, and how far they have moved.

    Only the `free` ones move, and they move as little as they can, by their root mean square over
    people in standard deviations. That is infinite if nothing gives `wanted`.
    """
    design, numbers, means = plan.design, dict[object, int](), plan.means.to_numpy().ravel()
    places = [
        (j, design.history(cell, j)) for cell in design.cells for j in range(design.occasions)
    ]
    number = np.array([numbers.setdefault(place, len(numbers)) for place in places])
    precision = plan.shares[:, None] / plan.variances.to_numpy().clip(1e-300)
    room = (np.bincount(number, ~free.ravel()) == 0) / np.bincount(number, precision.ravel()) ** 0.5
    rows = {
        aim: np.einsum("kgt,gc->kct", aim.terms(design), aim.groups(design).shares(plan.shares))
        for aim in wanted
    }
    size, slack = 0.0, 1e-12 * max(np.abs(means).max(), 1)
    allowed = (
        np.concatenate([np.full(len(t), error * np.abs(t).max()) for t in wanted.values()]) + slack
    )
    for _ in range(STEPS):
        gaps, slopes = [], []
        for aim, own in rows.items():
            own = own.reshape(len(own), -1)
            truth, link = aim.linked(design, own @ means[:, None])
            gaps += list(wanted[aim] - truth[:, 0])
            slopes += list(own if link is None else link[..., 0] @ own)
        if not np.isfinite(gaps).all():
            break
        system = np.array([np.bincount(number, row) for row in slopes]) * room
        step = np.linalg.lstsq(system, gaps, rcond=1e-10)[0]
        # Aims that follow from each other may disagree by as much as the `error`.
        if (np.abs(system @ step - gaps) > allowed + 1e-8 * np.abs(gaps).max()).any():
            break
        if np.abs(system @ step).max() < slack:
            return means.reshape(free.shape), size
        change = (room * step)[number]
        if any(aim.measure.needs for aim in wanted):  # a ratio's step must not overshoot zero
            step /= max(np.max(-change / np.abs(means).clip(1e-300)) / 0.8, 1)
        means, size = means + (room * step)[number], size + float(np.linalg.norm(step))
    return means, np.inf


def moved(plan: Plan, wanted: Truths, free: np.ndarray, error: float = EXACT) -> Plan | None:
    """The plan with those true contrasts, by a change to its `free` means, if there is one."""
    for steps in range(STEPS):
        if has(plan, wanted, error if steps < 2 else max(error, JUMP)):
            return plan
        means, size = _solved(plan, wanted, free, error)
        if np.isinf(size):
            break
        plan = with_means(plan, means, follow=True)
    return None


def first_and_others(
    plan: Plan, wanted: Truths, free: np.ndarray, error: float = EXACT
) -> Plan | None:
    """`moved`, for the first aim that is `wanted`, and for each of the others that it allows."""
    first, *others = wanted
    kept = alone = {first: wanted[first]}
    limit = max(FARTHEST, 2 * _solved(plan, alone, free, error)[1])
    for aim in others:
        if _solved(plan, more := kept | {aim: wanted[aim]}, free, error)[1] < limit:
            kept = more
    try:
        found = moved(plan, kept, free, error) if len(kept) > 1 else None
    except InputError:
        found = None
    return found or moved(plan, alone, free, error)


def _comparator(plan: Assumptions, aim: Aim) -> np.ndarray:
    """The cells that the effect subtracts, with the other groups of their arms."""
    design = plan.design
    sides = aim.headline(design, plan.truth(aim)) @ aim.contrasts(design)
    inside = np.array(aim.groups(design).weights)[sides < -1e-9].any(axis=0)
    own = [cell for cell in design.cells if inside[cell.position]]
    arms, branches = {cell.arm for cell in own}, {cell.branch for cell in own}
    return inside | [cell.arm in arms and cell.branch not in branches for cell in design.cells]


def with_effect(
    plan: Plan, aim: Aim, effect: float, others: Sequence[Aim], error: float = EXACT
) -> Plan:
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
        if found := first_and_others(plan, wanted, free & when, error):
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
