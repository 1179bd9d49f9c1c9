"""The groups of people whose mean trajectories an aim compares. Each is a weighted set of cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smartnb.model.design import ARMS, Cell, Design


@dataclass(frozen=True)
class Groups:
    """Weighted sets of cells, and the means that they share before the decision.

    `weights[g][c]` is the weight of cell c's people in group g, or 0. `shared[g][j]` numbers the
    mean of group g at occasion j, up to the decision; equal numbers are one parameter. After the
    decision each group has its own means.
    """

    labels: tuple[Any, ...]
    weights: tuple[tuple[float, ...], ...]
    shared: tuple[tuple[int, ...], ...]

    def shares(self, sizes: np.ndarray) -> np.ndarray:
        """Each cell's part in each group's mean, (groups, cells), from the cells' sizes."""
        mass = np.array(self.weights) * sizes
        return mass / mass.sum(axis=1, keepdims=True)

    def parameters(self, occasions: int) -> np.ndarray:
        """The number of every mean, (groups, occasions), in the order of Equation 1."""
        shared = np.array(self.shared, dtype=int).reshape(len(self.labels), -1)
        groups, early = shared.shape
        own = np.arange(groups * (occasions - early)).reshape(groups, -1)
        return np.hstack([shared, own + shared.max(initial=-1) + 1])


def _shared_by_arm(design: Design, arms: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """One baseline mean for all, then one mean an arm at each occasion up to the decision."""
    early = design.decision
    return tuple(tuple(j and j + ARMS.index(a1) * (early - 1) for j in range(early)) for a1 in arms)


def by_regimen(design: Design) -> Groups:
    """The embedded regimens, weighted and replicated: the paper's Equation 1."""
    weights = tuple(
        tuple(cell.weight * (cell in design.cells_of(regimen)) for cell in design.cells)
        for regimen in design.regimens
    )
    arms = [regimen[0] for regimen in design.regimens]
    return Groups(design.regimens, weights, _shared_by_arm(design, arms))


def by_first_treatment(design: Design) -> Groups:
    """The two arms, each with its second treatments as they were randomised."""
    weights = tuple(tuple((cell.a1 == a1) / cell.p_first for cell in design.cells) for a1 in ARMS)
    return Groups(ARMS, weights, _shared_by_arm(design, ARMS))


def by_second_treatment(design: Design, among: Sequence[Cell]) -> Groups:
    """The people of the cells `among`, by second treatment. They are alike up to the decision."""
    weights = tuple(
        tuple((cell in among and cell.a2 == a2) / cell.p_second for cell in design.cells)
        for a2 in ARMS
    )
    return Groups(ARMS, weights, (tuple(range(design.decision)),) * len(ARMS))
