"""Which potential outcomes each subgroup has, and how their latent normals are correlated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from smartnb.common.checks import InputError
from smartnb.model.design import Code
from smartnb.model.margins import Margin
from smartnb.model.plan import Plan

#: Whether each subgroup would respond in the first arm and in the second.
RESPONSES = ((1, 1), (1, 0), (0, 1), (0, 0))
DEFINITE = 1e-9  # the smallest eigenvalue of a usable correlation matrix


class PotentialOutcomes(NamedTuple):
    """The potential outcomes of one subgroup."""

    names: list[str]
    margins: list[Margin]
    paths: dict[int, list[int]]  # for each cell that it can reach, the outcomes seen there


def layout_of(plan: Plan, reach: Sequence[int]) -> PotentialOutcomes:
    """The distinct outcomes along the paths to the cells `reach`, in order of time."""
    design = plan.design
    layout = PotentialOutcomes([], [], {position: [] for position in reach})
    columns: dict[str, int] = {}
    for occasion in range(design.occasions):
        for position, path in layout.paths.items():
            history = design.history(design.cells[position], occasion)
            name = f"y{occasion + 1}{_sequence(history)}"
            if name not in columns:
                columns[name] = len(columns)
                layout.names.append(name)
                layout.margins.append(plan.margins[position][occasion])
            path.append(columns[name])
    return layout


def _sequence(history: tuple[Code, ...]) -> str:
    """A treatment sequence as the paper writes it: nothing, (+1), or (+1,0,-1)."""
    steps = [
        f"{step:+d}" if isinstance(step, int) and step and place != 1 else str(step or 0)
        for place, step in enumerate(history)
    ]
    return f"({','.join(steps)})" if steps else ""


def layouts(plan: Plan) -> list[PotentialOutcomes]:
    """The potential outcomes of subgroups 1 to 4."""
    design = plan.design
    if [arm.assessed for arm in design.tree] != [True, True] or design.alike > 1:
        raise InputError(
            "The paper's four subgroups need two arms, both with a response, that are alike only "
            "at baseline. For any other design, give `power` or `simulate` the plan itself: the "
            "trials that they draw do not depend on subgroups."
        )
    if design.clustered or plan.covariate:
        raise InputError(
            "The paper's four subgroups have no clusters and no covariates. Give `power` or "
            "`simulate` the plan itself."
        )
    cells = list(enumerate(design.cells))
    return [layout_of(plan, [i for i, c in cells if c.r == r[c.arm]]) for r in RESPONSES]


def latent(plan: Plan, layout: PotentialOutcomes, eta: float) -> np.ndarray:
    """Equation 8: the plan's correlations along each path, and eta between paths."""
    matrix = np.full((len(layout.names),) * 2, float(eta))
    for path in layout.paths.values():
        matrix[np.ix_(path, path)] = plan.latent
    return matrix


def room(plan: Plan, subgroups: Sequence[PotentialOutcomes], eta: float) -> float:
    """Above 0 where every subgroup's matrix is positive definite."""
    return min(float(np.linalg.eigvalsh(latent(plan, x, eta))[0]) for x in subgroups) - DEFINITE


def feasible_eta(plan: Plan) -> tuple[float, float] | None:
    """The range of eta, rounded inward to 4 places, that `plan` allows; None if it is empty."""
    subgroups = layouts(plan)

    def spare(eta: float) -> float:
        return room(plan, subgroups, eta)

    # The least eigenvalue is concave in eta, so the feasible values surround its peak.
    peak = optimize.minimize_scalar(lambda eta: -spare(eta), bounds=(-1, 1)).x
    if spare(peak) <= 0:
        return None
    low, high = (optimize.brentq(spare, peak, end) for end in (-1, 1))
    low, high = math.ceil(low * 1e4) / 1e4, math.floor(high * 1e4) / 1e4
    return (low, high) if low <= high else None
