"""The mean outcome under a learned rule, and under the best embedded regimen, by cross-fitting.

A rule looks better than it is among the people from whom it was learned, and so does the regimen
with the best mean. So the trial is split into parts, and each part is judged by the rule and the
regimen that the other parts choose. Where values are missing, each part is imputed by itself, since
an imputed outcome would otherwise carry what its donors say from one part into another.
"""

from collections.abc import Callable

import numpy as np

from smartnb.estimation.data import PeopleInCells
from smartnb.estimation.tailoring.regressions import RIDGE, CompleteData, Learner
from smartnb.estimation.unrandomised import with_extra_cells
from smartnb.model import groups
from smartnb.model.design import Design, Regimen

SPLITS, PARTS = 20, 10
IMPUTED_PART = 100  # people, in a part that is imputed by itself; there are at least two parts


def parts_for(people: int, imputed: bool) -> int:
    """Into how many parts a trial is split."""
    return min(max(people // IMPUTED_PART, 2), PARTS) if imputed else PARTS


def _weights(design: Design) -> np.ndarray:
    """Each cell's weight in each regimen, extra cells included: (regimens, cells)."""
    return np.array(with_extra_cells(groups.by_regimen(design), design).weights)


def _means(weights: np.ndarray, data: CompleteData, used: np.ndarray) -> np.ndarray:
    """The means, (fits, regimens), of the people `used`; -inf where there are none."""
    own = weights[:, data.cell].T
    total = used @ own
    return np.divide((used * data.y) @ own, total, np.full(total.shape, -np.inf), where=total > 0)


def best_regimen(design: Design, data: CompleteData) -> tuple[Regimen, float]:
    """The regimen with the highest mean among all these people, and that mean."""
    (means,) = _means(_weights(design), data, np.ones((1, len(data.y))))
    return design.regimens[means.argmax()], float(means.max())


def cross_fitted(
    learner: Learner,
    design: Design,
    people: PeopleInCells,
    parts: int,
    samples: Callable[[np.ndarray], list[CompleteData]],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The rule's value, the best regimen's, and their difference, with their standard errors.

    `samples` gives the data of each row of people. The parts share evenly the people of each cell,
    and those of them whose last outcome is missing.
    """
    weights, each = _weights(design), []
    strata = np.isnan(people.y[:, -1]), people.arm, people.cell
    orders = np.array([np.lexsort([rng.random(len(people.y)), *strata]) for _ in range(SPLITS)])
    for split in zip(*(samples(orders[:, k::parts]) for k in range(parts)), strict=True):
        data, part = (
            CompleteData.joined(split),
            np.repeat(range(parts), [len(one.y) for one in split]),
        )
        others, own = 1.0 * (part != np.c_[:parts]), (part, np.arange(len(part)))
        late = learner.late(data, others, RIDGE)
        early = learner.early(data, others, late, RIDGE)
        follows = learner.first.best(data.values, data.arm, early)[own] == data.arm
        follows &= learner.second.best(data.values, data.cell, late)[own] == data.cell
        best = _means(weights, data, others).argmax(axis=1)
        weight = np.array(
            [follows * weights.max(axis=0)[data.cell], weights[best[part], data.cell]]
        )
        with np.errstate(invalid="ignore"):  # in a very small trial, nobody may follow the rule
            weight /= weight.sum(axis=1, keepdims=True)
        means, contrasts = weight @ data.y, np.array([[1, 0], [0, 1], [1, -1]])
        influence = contrasts @ (weight * (data.y - means[:, None]))
        each.append([contrasts @ means, (influence**2).sum(axis=1)])
    estimates, variances = np.swapaxes(each, 0, 1)
    return estimates.mean(axis=0), np.sqrt(variances.mean(axis=0) + estimates.var(axis=0, ddof=1))
