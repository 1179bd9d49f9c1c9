"""The effect to detect, put into the means that a pilot gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.aims import SUMMARIES, Aim, Compare, FirstStage, SecondStage, default_aims
from smartnb.model.design import Cell, DesignArm
from smartnb.model.plan import Plan
from smartnb.model.response import Rule, rules_of
from smartnb.pilot.grouping import Sample

SIZES = ("difference", "ratio")
ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Effect:
    """The arguments of `PilotFit.plan` that set the effect, for the design of `sample`."""

    sample: Sample
    difference: Any = None
    ratio: Any = None
    stage: int = 1
    between: Any = None
    keep_difference: bool | None = None

    def __post_init__(self) -> None:
        checks.whole("stage", self.stage, 1, 2)
        if self.difference is not None and self.ratio is not None:
            raise InputError("Give the effect as either `difference` or `ratio`, not both.")
        if self.keep_difference is not None:
            checks.instance("keep_difference", self.keep_difference, bool, "True or False")
        if self.between is not None and not (
            checks.is_list(self.between) and len(self.between) == 2
        ):
            raise InputError(
                f'`between` is {self.between!r}, but must have two sides, as in ("app", "control").'
            )
        if self.stage == 1 and self.given is not None and not self._arms[0]:
            raise InputError("The design has one arm, so an effect needs stage=2.")

    @property
    def name(self) -> str:
        """Which of `SIZES` was given."""
        return "ratio" if self.difference is None else "difference"

    @property
    def given(self) -> Any:
        """Its value, or None if there is no effect."""
        return getattr(self, self.name)

    @cached_property
    def _arms(self) -> list[list[DesignArm]]:
        """The arms that get an effect of the first stage, and those that they are set against."""
        design = self.sample.design
        if self.stage == 1 and self.between is not None:
            aim = FirstStage(arms=self.between)
            aim.contrasts(design)  # which refuses an arm that is on both sides
            return aim.sides(design)
        controls = [arm for arm in design.tree if len(arm.cells) == 1]
        if len(controls) == 1 or len(design.tree) == 1:
            against = controls or list(design.tree)
            return [[arm for arm in design.tree if arm not in against], against]
        return [[arm] for arm in design.tree[:2]]

    @cached_property
    def _options(self) -> Any:
        """The two sides of an effect of the second stage, as `SecondStage` takes them."""
        widest = max(self.sample.design.all_branches, key=lambda branch: len(branch.cells)).cells
        if self.between is None and len(widest) > 2:
            return [cell.a2 for cell in widest[:2]]
        return self.between

    @cached_property
    def _cells(self) -> list[list[Cell]]:
        return SecondStage(options=self._options).sides(self.sample.design)

    @property
    def aims(self) -> tuple[Aim, ...]:
        """Aims that compare the two sides of the effect: on end of study, and then on AUC."""
        design = self.sample.design
        summaries = list(SUMMARIES)[: design.occasions]
        if self.stage == 2:
            return tuple(SecondStage(on, options=self._options) for on in summaries)
        if not self._arms[0]:
            return default_aims(design)
        first, second = (
            [next(r for r in design.regimens if r[0] == arm.code) for arm in side]
            for side in self._arms
        )
        return tuple(
            Compare(first[0], second if len(second) > 1 else second[0], on) for on in summaries
        )

    @cached_property
    def _sizes(self) -> dict[int, float]:
        """The size of the effect at each occasion that has one."""
        if self.given is None:
            return {}
        design, name = self.sample.design, self.name
        decision = min(arm.decision for side in self._arms for arm in side)
        if self.stage == 2:  # by the last look, everyone has their second treatment
            decision = min(self._last_look(cell) for side in self._cells for cell in side)
        if not checks.is_list(self.given):
            return dict.fromkeys(range(decision, design.occasions), checks.number(name, self.given))
        first = decision if self.stage == 2 else design.alike
        none, row = int(name == "ratio"), [checks.number(name, size) for size in self.given]
        if len(row) != design.occasions or any(size != none for size in row[:first]):
            raise InputError(
                f"`{name}` is {row}, but needs one number, or one for each of the "
                f"{design.occasions} occasions with {none} at those before the randomisation."
            )
        return dict(list(enumerate(row))[first:])

    def _last_look(self, cell: Cell) -> int:
        return self.sample.design.tree[cell.arm].looks[-1]

    def _target(self, reference: float, occasion: int) -> float:
        size, family = self._sizes[occasion], self.sample.family
        target = reference * size if self.name == "ratio" else reference + size
        if not family.low < target < family.high:
            raise InputError(
                f"`{self.name}` {size:g} takes the mean at {self.sample.when(occasion)} from "
                f"{reference:.3g} to {target:.3g}, but the {family.name} has only "
                f"{family.support}. Choose a smaller effect."
            )
        return target

    def _shares(self, arm: DesignArm, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Each cell's share of its arm. Where whole arms are fitted, any shares will do."""
        if self.sample.within == "regimen":
            return np.full(len(arm.cells), 1 / len(arm.cells))
        rule = rules_of(self.sample.response, self.sample.design)[arm.position]
        at = (arm.cells[0].position, max(arm.decision - 1, 0))
        rate = rule.responding(self.sample.family.margin(means[at], spreads[at])) if rule else 0
        rate = rule.rate or rate if isinstance(rule, Rule) else rate
        return np.array([(rate if cell.r else 1 - rate) * cell.p_second for cell in arm.cells])

    def _kept(self, arm: DesignArm) -> list[int]:
        """The occasions at which an arm is left to differ as it did in the pilot."""
        sources, design = self.sample.sources, self.sample.design
        treated, against = self._arms
        alike = all(sources[arm.position].arm == sources[other.position].arm for other in against)
        if alike or self.keep_difference is False or (arm in against and len(against) == 1):
            return []
        set_here = self._sizes if self.stage == 1 and arm in treated else {}
        return [j for j in range(design.alike, design.occasions) if j not in set_here]

    def applied(self, observed: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """The means with the effect in them: (cells, occasions)."""
        design, means, (treated, against) = self.sample.design, observed.copy(), self._arms
        rows = [[cell.position for cell in arm.cells] for arm in design.tree]
        reference = np.mean(
            [self._shares(arm, means, spreads) @ means[rows[arm.position]] for arm in against], 0
        )
        for arm, own in zip(design.tree, rows, strict=True):
            kept, shares = self._kept(arm), None
            for j in (j for j in range(design.alike, design.occasions) if j not in kept):
                changed = self.stage == 1 and arm in treated and j in self._sizes
                target = self._target(reference[j], j) if changed else reference[j]
                if j < arm.decision:
                    shares, part = None, np.full(len(own), 1 / len(own))
                else:  # an earlier occasion may have moved the response rate
                    shares = part = self._shares(arm, means, spreads) if shares is None else shares
                if not np.isclose(part @ means[own, j], target, rtol=1e-13, atol=0):
                    means[own, j] = self.sample.family.moved(means[own, j], part, target)
        return self._in_options(means) if self.sample.within == "cell" else means

    def _in_options(self, means: np.ndarray) -> np.ndarray:
        """The cells' means, with an effect of the second stage in them."""
        means = means.copy()
        for cell in self._cells[0] if self.stage == 2 else ():
            group = self.sample.design.all_branches[cell.branch].cells
            other = next(each for each in group if each not in self._cells[0])
            for j in (j for j in self._sizes if j >= self._last_look(cell)):
                means[cell.position, j] = self._target(means[other.position, j], j)
        return means

    def completed(self, plan: Plan) -> Plan:
        """`plan`, with an effect of the second stage if that needs the cells' implied means.

        Those move a little with the effect itself, so a ratio takes a few rounds.
        """
        for _ in range(ROUNDS * (plan.within == "regimen" and self.stage == 2)):
            means = plan.means.to_numpy()
            if np.allclose(wanted := self._in_options(means), means, rtol=1e-4, atol=0):
                break
            plan = plan.with_means(wanted)
        return plan

    @property
    def kept(self) -> str:
        """Where the pilot's own differences between arms stay in the plan, in words; or nothing."""
        arms = {arm.name: self._kept(arm) for arm in self.sample.design.tree}
        occasions = sorted({j for kept in arms.values() for j in kept})
        if not occasions:
            return ""
        when = checks.listing(map(self.sample.when, occasions))
        return f"at {when if len(occasions) <= 3 else f'{len(occasions)} occasions'}"

    @property
    def description(self) -> str:
        """What was done to the pilot's means, in a sentence or two."""
        words = "No effect was added."
        if self._sizes:
            cells = self._cells if self.stage == 2 else []
            names = [[c.second for c in side] for side in cells] or [
                [arm.name for arm in side] for side in self._arms
            ]
            first, second = (checks.listing(dict.fromkeys(side)) for side in names)
            sizes = self._sizes.values() if checks.is_list(self.given) else [self.given]
            words = (
                f"The effect is a {self.name} of {checks.listing(f'{s:g}' for s in sizes)} for the "
                f"{'first' if self.stage == 1 else 'second'} treatment {first} against {second}, "
                f"from {self.sample.when(min(self._sizes))} on."
            )
        return words + (f" The arms differ as in the pilot {self.kept}." if self.kept else "")
