"""The inverse-probability weighted and replicated (IPWR) fit, for many trials at once.

Without covariates, Equation 1 is weighted least squares whatever the link. It splits in two. The
early means, up to the decision, are shared between groups and come from a small linear system. Each
group's late means are free, so they are its weighted averages, less the working regression of late
on early outcomes times the group's early residual: an analysis of covariance.
"""

from functools import cached_property

import numpy as np

from smartnb.estimation.matrices import inverse
from smartnb.estimation.residuals import Residuals
from smartnb.estimation.sandwich import ByCluster, ByPerson, Influence, undefined
from smartnb.estimation.working import FALLBACK, WORKING
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments


class Means:
    """The fitted means of some groups in many trials. A trial that cannot be fitted gives NaN."""

    means: np.ndarray  # (groups, occasions, trials)
    fell_back: np.ndarray  # (trials,): whether `FALLBACK` took the working covariance's place

    def estimate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Combinations of the means, (k, groups, occasions), with their sandwich covariance.

        Returns (k, trials) and (k, k, trials).
        """
        raise NotImplementedError

    def usable(self, coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Whether each trial gives these combinations a standard error, and one above zero."""
        size = np.tensordot(np.abs(coefficients), np.fmax(np.abs(self.means), 0), axes=2)
        return (np.einsum("kkb->kb", covariance) > (1e-12 * size) ** 2).all(axis=0)


class Solution(Means):
    """The fit without covariates, from each cell's moments.

    The sandwich is by cluster if the moments have clusters. With `leverage`, it is made from
    residuals that are scaled for their leverage.
    """

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(
        self, moments: Moments, groups: Groups, working: str, leverage: bool = False
    ) -> None:
        self._moments, self._leverage = moments, leverage
        data = self._data = self._residuals(groups)
        early, (count, _, trials) = data.decision, data.raw.shape
        covariance = WORKING[working if early else FALLBACK](data)
        precision = inverse(covariance[:, :early])
        exists = np.isfinite(covariance.sum(axis=(0, 1, 2)) + precision.sum(axis=(0, 1, 2)))
        self.fell_back = np.broadcast_to(~exists, trials)
        if not exists.all():
            simple = WORKING[FALLBACK](data)
            covariance = np.where(exists, covariance, simple)
            precision = np.where(exists, precision, simple[:, :early])
        slopes = np.einsum("glkb,gkjb->gljb", covariance[:, early:], precision)
        # (groups, late, early, trials) and (groups, early, early, trials)
        slopes = np.broadcast_to(slopes, (count, *slopes.shape[1:3], trials))
        precision = np.broadcast_to(precision, (count, early, early, trials))
        weighted = precision * data.total[:, None, None]
        parameters = data.shared.max(initial=-1) + 1
        information = np.zeros((parameters, parameters, trials))
        for numbers, part in zip(data.shared, weighted, strict=True):
            information[np.ix_(numbers, numbers)] += part
        bread = inverse(information)
        # Solving for a correction to the plain means keeps a large common level out of the system.
        plain = data.means(1)[:, :early]
        score = data.collect(np.einsum("gjkb,gkb->gjb", weighted, data.raw[:, :early] - plain))
        shared = plain + np.einsum("pqb,qb->pb", bread, score)[data.shared]
        shift = np.einsum("glkb,gkb->glb", slopes, shared - data.raw[:, :early])
        self.means = np.concatenate([shared, data.raw[:, early:] + shift], axis=1)
        block = np.broadcast_to(covariance[:, :early], precision.shape)
        self._plain = Influence(data, block, precision, slopes, bread, origin=self.means)
        if data.empty.any():
            number = groups.parameters(data.occasions)
            held = np.tensordot(number[:, :, None] == number.T, ~data.empty, axes=1)
            self.means = np.where(held, self.means, np.nan)

    def _residuals(self, groups: Groups) -> Residuals:
        """The outcomes that are fitted, group by group."""
        return Residuals(self._moments, groups)

    def _influence(self) -> Influence:
        """How a person's values move the means."""
        return self._plain

    @cached_property
    def sandwich(self) -> ByPerson | ByCluster:
        """What gives the covariances."""
        kind = ByPerson if self._moments.clusters is None else ByCluster
        return kind(self._influence(), self._leverage)

    @np.errstate(invalid="ignore", divide="ignore")
    def estimate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        estimate = np.tensordot(coefficients, self._plain.origin, axes=2)
        covariance = self.sandwich.covariance(coefficients)
        if not self._data.empty.any():
            return estimate, covariance
        lacking = np.tensordot(coefficients != 0, np.isnan(self.means), axes=2)
        return np.where(lacking, np.nan, estimate), undefined(covariance, lacking)

    def outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weighted mean and variance of each group's outcomes, and what one event adds to them.

        Each is (groups, occasions, trials), and takes no account of covariates.
        """
        data, every = self._data, np.arange(self._data.occasions)
        return data.raw, data.products(data.raw, every, every), np.ones_like(data.raw)
