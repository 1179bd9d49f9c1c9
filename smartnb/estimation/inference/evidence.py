"""From estimates to intervals and tests, by the same code for one trial and for thousands."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from smartnb.estimation.imputation.rubin import Pooled
from smartnb.estimation.inference.skew import Sides, Skewed
from smartnb.model.aims import Difference, wald

Level = float | np.ndarray


class Pivot(Protocol):
    """The distribution of (estimate - truth) / se in each trial."""

    def reach(self, tail: Level) -> tuple[Level, Level]:
        """How many standard errors below and above the estimate leave `tail` on that side."""

    def above(self, z: np.ndarray) -> Level:
        """The chance of at least `z`."""

    def below(self, z: np.ndarray) -> Level:
        """The chance of at most `z`."""


class Student:
    """The t distribution, which without `freedom` is the normal."""

    def __init__(self, freedom: np.ndarray | None) -> None:
        self._freedom = freedom

    def reach(self, tail: Level) -> tuple[Level, Level]:
        if self._freedom is None:
            far = -special.ndtri(tail)
        elif np.ndim(tail):
            far = -special.stdtrit(self._freedom, tail)
        else:  # a quantile is slow to find, and most trials have the same degrees of freedom
            distinct, which = np.unique(self._freedom, return_inverse=True)
            far = -special.stdtrit(distinct, tail)[which]
        return far, far

    def above(self, z: np.ndarray) -> Level:
        return self.below(-z)

    def below(self, z: np.ndarray) -> Level:
        return special.ndtr(z) if self._freedom is None else special.stdtr(self._freedom, z)


@dataclass(frozen=True)
class Evidence:
    """What some trials say about one aim's k contrasts. A trial that failed has NaN."""

    estimate: np.ndarray  # (k, trials)
    covariance: np.ndarray  # (k, k, trials)
    steady: np.ndarray  # (k, k, trials): the covariance that tests use; see `Pooled.steady`
    freedom: np.ndarray | None = None  # (trials,): of a t or F reference, if it is not normal
    missing_information: np.ndarray | None = None  # (trials,)
    sides: Sides | None = None  # for the skew-aware interval
    fell_back: np.ndarray | None = None  # (trials,)

    @classmethod
    def of(cls, pooled: Pooled, region: np.ndarray) -> "Evidence":
        """From an aim's contrasts, of which the combinations `region` are tested."""
        covariance = steady = pooled.within
        freedom, missing, k = pooled.complete, None, len(region)
        if pooled.imputations > 1:
            tested, covariance = pooled.along(region), pooled.covariance
            # For a single combination of the contrasts, the total covariance is the steady one.
            steady = covariance if k == 1 else pooled.steady
            freedom, missing = tested.freedom, tested.missing_information
        if pooled.complete is not None and freedom is not None and k > 1:
            # Hotelling's test: estimating a whole covariance matrix takes k - 1 more degrees.
            kept = np.where(pooled.complete >= k, 1 - (k - 1) / pooled.complete, np.nan)
            steady, freedom = steady / kept, freedom * kept
        return cls(
            pooled.estimate, covariance, steady, freedom, missing, pooled.sides, pooled.fell_back
        )

    @property
    def pivot(self) -> Pivot:
        """The distribution that the test supposes for a single contrast."""
        if self.sides:
            return Skewed(self.sides, np.sqrt(self.covariance[0, 0]), self.freedom)
        return Student(self.freedom)

    def difference(self, aim: Difference, pivot: Pivot | None = None) -> "OneDifference":
        """The test of a single contrast, against its own pivot unless another is given."""
        se = np.sqrt(self.covariance[0, 0])
        return OneDifference(aim, self.estimate[0], se, pivot or self.pivot)

    def joint_p(self, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The p-value of the test that `values`, with this `covariance`, all estimate zero."""
        k, statistic = len(values), wald(values, covariance)
        if self.freedom is None:
            return special.chdtrc(k, statistic)
        return special.fdtrc(k, self.freedom, statistic / k)


@dataclass(frozen=True)
class OneDifference:
    """The intervals and tests of one difference. Arrays have an entry for each trial."""

    aim: Difference
    estimate: np.ndarray
    se: np.ndarray
    pivot: Pivot

    def limits(self, alpha: Level) -> tuple[np.ndarray, np.ndarray]:
        """The interval that misses with a chance of `alpha`. It is one-sided if the aim is."""
        down, up = self.pivot.reach(alpha / self.aim.tails)
        down = np.inf if self.aim.alternative == "less" else down
        up = np.inf if self.aim.alternative == "greater" else up
        return self.estimate - down * self.se, self.estimate + up * self.se

    def excludes_null(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether these `limits` reject the null hypothesis, as a p-value below alpha would."""
        return (low > -self.aim.margin) | (high < self.aim.margin)

    def rejects(self, alpha: Level) -> np.ndarray:
        """Whether the test rejects at this level."""
        return self.excludes_null(*self.limits(alpha))

    @property
    def p_value(self) -> np.ndarray:
        """The least alpha at which the interval excludes the null hypothesis."""
        aim, chances = self.aim, []
        if aim.alternative != "less":
            chances.append(self.pivot.above((self.estimate + aim.margin) / self.se))
        if aim.alternative != "greater":
            chances.append(self.pivot.below((self.estimate - aim.margin) / self.se))
        return np.minimum(aim.tails * np.array(chances).min(axis=0), 1)
