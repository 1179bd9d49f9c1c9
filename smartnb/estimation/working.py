"""The five working covariances.

After the decision every group has its own means, so the fit uses only the columns of a working
covariance that lie up to the decision. That is all that is made here: (groups or 1, occasions,
early occasions, trials), with NaN in a trial where it does not exist.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from smartnb.model.analysis import DEFAULT

FALLBACK = "independence"  # for a trial in which the chosen one does not exist
UNDEFINED = (
    "That happens where a regimen's outcomes do not vary at some occasion, or two occasions move "
    "in step. The estimates and their standard errors remain valid."
)


class Fitter(Protocol):
    """What a working covariance is estimated from; see `Residuals` for the shapes."""

    occasions: int
    decision: int
    total: np.ndarray
    #: Whether the baseline takes no part, because the covariates hold all that it could tell.
    baseline_apart: bool
    #: A variance this small is only what rounding leaves of outcomes that covariates explain fully.
    rounding: np.ndarray | float

    def means(self, variances: np.ndarray | float) -> np.ndarray: ...

    def products(self, means: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray: ...


class _Spread:
    """The residuals about some means, within each group or pooled over all."""

    def __init__(self, fitter: Fitter, means: np.ndarray, pooled: bool) -> None:
        self._fitter, self._means, self._pooled = fitter, means, pooled
        every = np.arange(fitter.occasions)
        variances = self.products(every, every)  # (groups or 1, occasions, trials)
        level = (means**2).reshape(len(means), len(every), -1).max(axis=0)
        none = variances <= 1e-20 * level + fitter.rounding
        # An early occasion at which everybody has the same value carries no information, and
        # takes no part. Anywhere else, a variance of zero leaves the correlations undefined.
        self.flat = none.all(axis=0) & (every < fitter.decision)[:, None]
        self.flat[0] |= fitter.baseline_apart
        self.variances = np.where(self.flat, 1, np.where(none, np.nan, variances))
        self.sd = np.sqrt(self.variances)

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        each, total = self._fitter.products(self._means, left, right), self._fitter.total[:, None]
        return (
            (each * total).sum(axis=0, keepdims=True) / total.sum(axis=0) if self._pooled else each
        )

    def correlations(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.products(left, right) / (self.sd[:, left] * self.sd[:, right])

    def mean_correlation(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        counted = ~(self.flat[left] | self.flat[right])
        total = (self.correlations(left, right) * counted).sum(axis=1)
        return total / np.maximum(counted.sum(axis=0), 1)  # (groups or 1, trials)

    def covariance(self, correlation: np.ndarray) -> np.ndarray:
        early = correlation.shape[2]
        if self.flat.any():
            alone = self.flat[:, None] | self.flat[None, :early]
            correlation = np.where(alone, np.eye(len(self.flat), early)[..., None], correlation)
        return correlation * self.sd[:, :, None] * self.sd[:, None, :early]


def _lags(fitter: Fitter) -> np.ndarray:
    return np.abs(np.subtract.outer(range(fitter.occasions), range(fitter.decision)))


def _fading(fitter: Fitter, spread: _Spread) -> np.ndarray:
    """AR1 by occasion index, at the mean lag-one correlation."""
    earlier = np.arange(fitter.occasions - 1)
    lag_one = spread.mean_correlation(earlier, earlier + 1)
    powers = np.ones((len(lag_one), fitter.occasions, lag_one.shape[1]))
    for lag in range(1, fitter.occasions):
        powers[:, lag] = powers[:, lag - 1] * lag_one
    return powers[:, _lags(fitter)]


def _independence(fitter: Fitter) -> np.ndarray:
    return np.eye(fitter.occasions, fitter.decision)[None, :, :, None]


def _ar1_by_regimen(fitter: Fitter) -> np.ndarray:
    """The authors' own: variances from a first fit, and correlations from a second."""
    first = _Spread(fitter, fitter.means(1), pooled=False)
    second = _Spread(fitter, fitter.means(first.variances), pooled=False)
    return first.covariance(_fading(fitter, second))


def _ar1(fitter: Fitter) -> np.ndarray:
    spread = _Spread(fitter, fitter.means(1), pooled=True)
    return spread.covariance(_fading(fitter, spread))


def _exchangeable(fitter: Fitter) -> np.ndarray:
    spread = _Spread(fitter, fitter.means(1), pooled=True)
    common = spread.mean_correlation(*np.triu_indices(fitter.occasions, 1))
    return spread.covariance(np.where(_lags(fitter)[..., None] == 0, 1, common[:, None, None]))


def _unstructured(fitter: Fitter) -> np.ndarray:
    spread = _Spread(fitter, fitter.means(1), pooled=True)
    left, right = np.indices((fitter.occasions, fitter.decision))
    pairs = spread.correlations(left.ravel(), right.ravel())
    return spread.covariance(pairs.reshape(1, *left.shape, -1))


WORKING: dict[str, Callable[[Fitter], np.ndarray]] = {
    DEFAULT: _ar1_by_regimen,
    "independence": _independence,
    "unstructured": _unstructured,
    "ar1": _ar1,
    "exchangeable": _exchangeable,
}
