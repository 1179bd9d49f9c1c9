"""The margin of each second treatment, and the distribution that follows in each cell."""

import numpy as np

from smartnb.common.checks import InputError
from smartnb.common.numerics import root_from_zero
from smartnb.model.design import Branch, Cell, DesignArm
from smartnb.model.margins import Discrete, Margin
from smartnb.model.within.arm_tables import References
from smartnb.model.within.passing import Curves

TOLERANCE = 1e-5  # standard deviations, by which a simulated regimen's mean may miss the stated one


class Occasion:
    """One arm at one occasion. `curves` tells its groups apart, and `rate` is who responds."""

    def __init__(
        self, references: References, arm: DesignArm, occasion: int, curves: Curves, rate: float
    ) -> None:
        self._references, self._arm, self._occasion, self._curves = (
            references,
            arm,
            occasion,
            curves,
        )
        self._shares = [rate, 1 - rate] if arm.assessed else [1.0]  # of the branches
        self.reference = references.margin(arm, occasion)
        #: For each cell, the margin of those of its people who have been given their option.
        self.given = [self._option(cell, b) for b in arm.branches for cell in b.cells]

    def _groups(self, branch: Branch) -> tuple[list[int], list[int]]:
        """The branch's groups that have been given their option, and those that have not yet."""
        looks = self._arm.looks
        groups = {0: list(range(len(looks))), 1: [len(looks)], None: [0]}[branch.r]
        given = [k for k in groups if looks[min(k, len(looks) - 1)] <= self._occasion]
        return given, [k for k in groups if k not in given]

    def _option(self, cell: Cell, branch: Branch) -> Margin:
        """The margin with the reference's dispersion under which the regimens have their means."""
        references, arm, occasion = self._references, self._arm, self._occasion
        if not (gain := float(references.gains[cell.position, occasion])):
            return self.reference
        given = self._groups(branch)[0]
        levels, mass = self._curves.part(self.reference, given)
        wanted = float(levels @ mass) + gain

        def gap(shift: float) -> float:
            return self._curves.total(references.shifted(arm, occasion, shift), given) - wanted

        share, tolerance = max(mass.sum(), 1e-9), TOLERANCE * np.sqrt(self.reference.variance)
        if (shift := root_from_zero(gap, -gain, gain / share, tolerance)) is None:
            when = references.tables.design.occasion_name(occasion)
            raise InputError(
                f"The regimens of {arm.name} cannot have these `means` at {when}. They differ only "
                f"in the {share:.0%} of people who have been randomised again by then, so the "
                f"{cell.name} would need a mean of {wanted / share:.3g}, which this outcome cannot "
                "have. Bring the regimens' means closer together, or check the response rate."
            )
        return references.shifted(arm, occasion, shift)

    def cells(self) -> list[Margin]:
        """The distribution among each cell's own people, as a list of values and their shares.

        The sums are right to about four digits. The means are then made to add up exactly, so that
        the true effects are the stated ones.
        """
        arm, reference, found = self._arm, self.reference, []
        plain = [self._mixed(branch, reference) for branch in arm.branches]
        means, variances = np.array([(m.mean, m.variance) for m in plain]).T
        means += (
            (reference.mean - self._shares @ means) * variances / (self._shares @ variances or 1)
        )
        for branch, share, mean in zip(arm.branches, self._shares, means, strict=True):
            for cell in branch.cells:
                found.append(self._mixed(branch, self.given[arm.cells.index(cell)]))
                gain = self._references.gains[cell.position, self._occasion]
                found[-1].mean = float(mean + gain / share)
        return found

    def _mixed(self, branch: Branch, option: Margin) -> Margin:
        parts = zip((option, self.reference), self._groups(branch), strict=True)
        levels, mass = np.hstack([self._curves.part(margin, groups) for margin, groups in parts])
        values, which = np.unique(levels, return_inverse=True)
        return Discrete(values, np.bincount(which, mass))
