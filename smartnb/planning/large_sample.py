"""Power as large trials approach it, from the plan's exact moments and with no missing data.

At the sizes of real trials this can be off by several points. It starts a search, and checks the
simulation at large N; it is not an answer.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from smartnb.common import checks
from smartnb.common.numerics import even_normals
from smartnb.estimation.trials import Estimator
from smartnb.model.analysis import POOLED, Analysis
from smartnb.model.clustering import variance_of_mean
from smartnb.model.covariate import Covariate
from smartnb.model.plan import Plan
from smartnb.planning.planned_aims import PlannedAim, analyse, family_of
from smartnb.planning.settings import Settings

POINTS = 2**12


class LargeSample:
    """The normal approximation to one aim's estimates."""

    def __init__(self, plan: Plan, planned: PlannedAim, alpha: float, analysis: Analysis) -> None:
        self._planned, self._alpha = planned, alpha
        # A rough allowance for clusters and covariates is enough to start a search.
        moments, covariate = plan.expected_moments(), plan.covariate or Covariate()
        within = variance_of_mean(plan.design.cluster_sizes, plan.icc or 0)
        moments = replace(
            moments, scatter=moments.scatter * within * (1 - covariate.correlation**2)
        )
        working = POOLED if covariate.baseline else analysis.settled(False).working
        estimator = Estimator(plan.design, Analysis(working=working))
        (evidence,) = analyse(moments, [planned], estimator)
        #: n times the covariance of the aim's contrasts
        self.covariance = evidence.covariance[..., 0]
        values, vectors = np.linalg.eigh(self.covariance)
        self._root = vectors * np.sqrt(values.clip(0))

    def with_effect_of(self, other: "LargeSample") -> "LargeSample":
        """This covariance, with the true effect of the same aim in another plan."""
        found = copy(self)
        found._planned = other._planned
        return found

    def power(self, n: float) -> float:
        """The chance of meeting the aim with `n` people."""
        truth, covariance = self._planned.truth, self.covariance[..., None] / n
        # Evenly spread points in place of random ones let one integral serve every kind of aim.
        estimates = truth[:, None] + self._root / np.sqrt(n) @ even_normals(len(truth), POINTS)
        return float(self._planned.aim.succeeds(estimates, covariance, truth, self._alpha).mean())

    def size(self, target: float) -> float:
        """The size that reaches `target`; infinite if that is past the limit."""
        if self._planned.aim.hopeless(self._planned.truth):
            return np.inf
        if self.power(checks.MAX_PEOPLE) < target:
            return np.inf
        if self.power(1) >= target:
            return 1
        root = optimize.brentq(lambda n: self.power(n) - target, 1, checks.MAX_PEOPLE, rtol=1e-3)
        return float(root)

    @property
    def se(self) -> float:
        """The root of n times the variance of the effect."""
        return float(np.sqrt(self._planned.headline @ self.covariance @ self._planned.headline))

    @property
    def strength(self) -> float:
        """How many times `se` the effect is from the null hypothesis."""
        return abs(self._planned.contrast - self._planned.aim.null) / self.se

    def distance(self, n: float, target: float) -> tuple[float, float]:
        """How far from the null hypothesis a contrast must be to reach `target` with `n` people.

        With it comes the rise there in the probit of power, for each unit of its logarithm.
        """
        if tails := self._planned.aim.tails:
            z = float(special.ndtri(target) - special.ndtri(self._alpha / tails))
            return z * self.se / np.sqrt(n), z
        size = min(self.size(target), checks.MAX_PEOPLE)
        rise = np.diff(special.ndtri([self.power(size / 1.21), self.power(size)]))[0] / np.log(1.1)
        return abs(self._planned.contrast) * np.sqrt(size / n), max(float(rise), 0.3)


def likely_levels(
    planned_aims: Sequence[PlannedAim], settings: Settings, difficulty: Sequence[float]
) -> np.ndarray:
    """The level at which each aim is usually tested. Under Holm, the easiest is tested first."""
    family = family_of(planned_aims, settings)
    levels = family.levels(settings.alpha)
    if settings.correction == "holm" and family.tested.any():
        rank = np.array(difficulty)[family.tested].argsort(kind="stable").argsort()
        levels[family.tested] = settings.alpha / (family.tests - rank)
    return levels
