"""What an aim is judged by: estimates, and the distributions of their errors.

The same code serves one real trial and thousands of simulated ones.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

Level = float | np.ndarray


class Pivot(Protocol):
    """The distribution of (estimate - truth) / se in each trial."""

    def reach(self, tail: Level) -> tuple[Level, Level]:
        """How many standard errors below and above the estimate leave `tail` on that side."""

    def above(self, z: np.ndarray) -> Level:
        """The chance of at least `z`."""

    def below(self, z: np.ndarray) -> Level:
        """The chance of at most `z`."""


class Shape(Protocol):
    """What is known of the skewness of a single contrast."""

    def pivot(self, se: np.ndarray, freedom: np.ndarray | None) -> Pivot:
        """The distribution that follows."""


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
    sides: Shape | None = None  # for the skew-aware interval
    fell_back: np.ndarray | None = None  # (trials,)
    #: After a bootstrap: the distributions of one contrast's z, and of the joint Wald statistic.
    resampled: tuple[Pivot, Pivot] | None = None

    @property
    def se(self) -> np.ndarray:
        """The standard error of a single contrast."""
        return np.sqrt(self.covariance[0, 0])

    @property
    def pivot(self) -> Pivot:
        """The distribution that the test supposes for a single contrast."""
        if self.resampled:
            return self.resampled[0]
        return self.sides.pivot(self.se, self.freedom) if self.sides else Student(self.freedom)

    def joint_p(self, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The p-value of the test that `values`, with this `covariance`, all estimate zero."""
        k, statistic = len(values), wald(values, covariance)
        if self.resampled:
            return np.where(np.isnan(statistic), np.nan, self.resampled[1].above(statistic))
        if self.freedom is None:
            return special.chdtrc(k, statistic)
        return special.fdtrc(k, self.freedom, statistic / k)


def combined(combinations: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance, (m, m, trials), of `combinations`, (m, k), of k quantities."""
    return combinations @ np.tensordot(combinations, covariance, axes=1)


def wald(values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """values' covariance^-1 values for each trial, by elimination; NaN where it is singular."""
    values, rest, total = values.copy(), covariance.copy(), np.zeros(values.shape[1:])
    for k in range(len(values)):
        pivot = np.where(rest[k, k] > 1e-9 * covariance[k, k], rest[k, k], np.nan)
        total += values[k] ** 2 / pivot
        slope = rest[k + 1 :, k] / pivot
        values[k + 1 :] -= slope * values[k]
        rest[k + 1 :] -= slope[:, None] * rest[k]
    return total
