"""A simulated person's values: the outcomes, then a covariate's score, then a copy of baseline.

The last two are there only if the plan's `covariate` has them.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import stats

from smartnb.model.margins import Margin, margin_of
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.model.within import WithinCells
from smartnb.simulation.copula import Copula
from smartnb.simulation.lookup import Lookup


@cache
def _score() -> Margin:
    return margin_of(stats.norm())


def copulas_of(plan: Plan) -> list[Copula]:
    """Each cell's joint distribution of the values that are drawn, which are all but the copy."""
    assert isinstance(plan.population, WithinCells)
    whole, shared = plan.population.latents
    rows = [[*row, *[_score()] * (whole.shape[1] - len(row))] for row in plan.margins]
    lookup = Lookup(margin for row in rows for margin in row)
    return [Copula(row, whole[at], lookup, shared[at]) for at, row in enumerate(rows)]


def people_with_baseline(plan: Plan, values: np.ndarray) -> np.ndarray:
    """`values`, (..., values), with the copy of baseline if the analysis adjusts for it."""
    adjusted = plan.covariate and plan.covariate.baseline
    return np.concatenate([values, values[..., :1]], axis=-1) if adjusted else values


def with_baseline(plan: Plan, moments: Moments) -> Moments:
    """The same for the moments of those values."""
    at = people_with_baseline(plan, np.arange(moments.mean.shape[1]))
    if len(at) == moments.mean.shape[1]:
        return moments
    clusters = moments.clusters and replace(moments.clusters, total=moments.clusters.total[at])
    return Moments(
        moments.count, moments.mean[:, at], moments.scatter[:, at[:, None], at], clusters
    )
