"""Working out a mean or a spread that was left out, so that a rule gives the rate it carries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smartnb.common.checks import InputError
from smartnb.common.numerics import root_from_zero
from smartnb.model.design import Design, DesignArm
from smartnb.model.family import Family
from smartnb.model.outcomes import Normal
from smartnb.model.regimen_means import ByRegimen, CellMeans
from smartnb.model.response import Cutoff, Response, Rule

EXACT, SAMPLED = 1e-9, 1e-4  # how nearly a rate is met: for one cutoff, and for any other rule
LEAST_SPREAD = 1e-3  # a dispersion of zero could not be multiplied


@dataclass(frozen=True)
class Tuning:
    """A plan's regimen means and spreads, as far as they are given or follow from its rates."""

    means: np.ndarray | None  # (regimens, occasions), NaN if left out; None without a `ByRegimen`
    widening: np.ndarray  # (arms, occasions): the factor on a spread that was left out
    #: For each arm that was tuned, by its position: "mean" or "spread", and at which occasions.
    solved: dict[int, tuple[str, list[int]]] = field(default_factory=dict)

    def widened(self, spread: dict[str, float], arm: int, occasion: int) -> dict[str, float]:
        """A `spread` that was carried to `occasion`, as the arm's response rate needs it."""
        if (factor := float(self.widening[arm, occasion])) == 1:
            return spread
        return {name: (value or LEAST_SPREAD) * factor for name, value in spread.items()}


def tuned(
    family: Family,
    design: Design,
    rules: Sequence[Response | None],
    rate_of: Callable[[DesignArm, Tuning], float],
) -> Tuning:
    """The tuning under which each arm's `rate_of` is the `rate` of its rule, where one can be."""
    given = family.inputs.get("means")
    means = given.stated(design) if isinstance(given, ByRegimen) else None
    tuning = Tuning(means, np.ones((len(design.tree), design.occasions)))
    wanted = {
        arm: rule
        for arm, rule in zip(design.tree, rules, strict=True)
        if isinstance(rule, Rule) and rule.rate
    }
    # Arms that are still alike at a look have one distribution there, and so are tuned as one.
    together = [arm for arm in wanted if arm.decision <= design.alike]
    for arms in [together] * bool(together) + [[arm] for arm in wanted if arm not in together]:
        tuning = _tuned(family, design, {arm: wanted[arm] for arm in arms}, rate_of, tuning)
    return tuning


def _tuned(
    family: Family,
    design: Design,
    rules: dict[DesignArm, Rule],
    rate_of: Callable[[DesignArm, Tuning], float],
    start: Tuning,
) -> Tuning:
    looks = np.zeros(start.widening.shape, dtype=bool)  # (arms, occasions)
    for arm in rules:
        looks[arm.position, np.array(arm.looks) - 1] = True
    looks[:, : design.alike] = looks[:, : design.alike].any(axis=0)
    dial = _of_means(family, design, looks, start) or _of_spreads(family, design, looks, start)
    if dial is None:
        return start
    what, free, step, turned = dial
    target, seen = np.mean([rule.rate for rule in rules.values()]), []

    def gap(turn: float) -> float:
        tuning = turned(turn)
        seen.append(float(np.mean([rate_of(arm, tuning) for arm in rules])))
        return seen[-1] - target

    exact = all(isinstance(rule, Cutoff) and len(arm.looks) == 1 for arm, rule in rules.items())
    if abs(at_start := gap(0)) < EXACT:
        return start
    for first in (step, -step):
        if (turn := root_from_zero(gap, at_start, first, EXACT if exact else SAMPLED)) is not None:
            solved = {int(a): (what, np.flatnonzero(free[a]).tolist()) for a in free.nonzero()[0]}
            return replace(turned(turn), solved=start.solved | solved)
    arm, rule = next(iter(rules.items()))
    kept = "spread" if what == "mean" else "mean"
    raise InputError(
        f"`rate` is {rule.rate:g} for {arm.name}, but no {what} at {design.look_names(arm)} gives "
        f"that under the rule {rule.replace(rate=None)}: the rate can only be from about "
        f"{min(seen):.2f} to {max(seen):.2f}. Change the `rate`, the rule, or the {kept} there."
    ).about("rate", rule.rate, place=arm.name)


#: What is turned, for which arms and occasions, a first step, and the tuning for any turn.
Dial = tuple[str, np.ndarray, float, Callable[[float], Tuning]]


def _of_means(family: Family, design: Design, looks: np.ndarray, start: Tuning) -> Dial | None:
    """Move the arms' means at the looks that have none. Their regimens stay as far apart."""
    if (stated := start.means) is None:
        return None
    arm = np.array([design.cells_of(regimen)[0].arm for regimen in design.regimens])
    of_arm = arm == np.arange(len(design.tree))[:, None]  # (arms, regimens)
    free = looks & ~(of_arm @ np.isfinite(stated))
    if not free.any():
        return None
    filled = CellMeans.of_regimens(stated, design)
    level = (of_arm @ filled / of_arm.sum(axis=1, keepdims=True))[arm]
    early = np.arange(design.occasions) < np.array([[design.tree[at].decision] for at in arm])
    moved = free[arm] & (early | np.isfinite(stated[:, -1:]))
    by_factor = bool((level > 0).all()) and not isinstance(family, Normal)

    def turned(turn: float) -> Tuning:
        shift = level * np.expm1(min(turn, 20)) if by_factor else turn
        return replace(start, means=np.where(moved, filled + shift, stated))

    return "mean", free, -0.3 if by_factor else -0.3 * (float(np.ptp(filled)) or 1), turned


def _of_spreads(family: Family, design: Design, looks: np.ndarray, start: Tuning) -> Dial | None:
    """Widen or narrow the arms' spreads at the looks that have none."""
    free = looks & family.spread_left_out(design)[[arm.cells[0].position for arm in design.tree]]

    def turned(turn: float) -> Tuning:
        return replace(start, widening=np.where(free, np.exp(min(turn, 20)), start.widening))

    return ("spread", free, -0.3, turned) if free.any() else None
