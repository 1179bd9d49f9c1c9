"""Each group's mean as a function of a moderator, by weighted estimating equations.

Under the independence working covariance, every distinct mean of Equation 1 is a regression of its
own: on the levels of a category, or on a line. Covariates are taken from the outcomes as in the
marginal fit, except that they are centred at their mean among people with the same moderator.
Arrays have the completed copies of the trial first, and then its people.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smartnb.estimation.links import Link
from smartnb.estimation.marginal import RIDGE
from smartnb.estimation.matrices import inverse
from smartnb.estimation.sandwich import ALONE
from smartnb.model.groups import Groups
from smartnb.model.records import Records

ITERATIONS, TOLERANCE = 50, 1e-10


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of matrices on the last two axes, with NaN for a singular one."""
    return inverse(matrices[..., None])[..., 0]


@dataclass(frozen=True)
class LevelMeans:
    """The fit of some complete copies of a trial."""

    trial: Records
    basis: np.ndarray  # (copies, people, terms): the moderator's; 0 for anyone who is not compared
    link: Link
    leverage: bool

    @np.errstate(all="ignore")  # a mean that cannot be fitted is NaN
    def estimate(
        self, groups: Groups, coefficients: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Combinations of the means, (k, groups, occasions), at some `points`, (points, terms).

        Returns them as (k x points, copies), and their sandwich covariance.
        """
        trial, number = self.trial, groups.parameters(self.trial.y.shape[2])
        net = np.array([np.bincount(number.flat, each.flat) for each in coefficients])
        spread = self.basis @ _inverse(self.basis.mT @ self.basis)
        # As in the marginal fit, this allows for the covariates' slopes being estimated.
        used = (coefficients.any(axis=(0, 2)) @ np.array(groups.weights))[trial.cell]
        unit = self._by_unit(used)[0] / self._sizes
        allowance = 1 / np.maximum(1 - self.terms_fitted * (unit @ unit) / unit.sum() ** 2, 0)
        estimate: Any = 0
        errors: Any = 0
        for occasion, numbers in enumerate(number.T):
            means = [mean for mean in np.unique(numbers) if np.abs(net[:, mean]).max() > 1e-12]
            weights = [((numbers == mean) @ groups.weights)[trial.cell] for mean in means]
            y = trial.y[..., occasion]
            exposure = np.ones_like(y) if trial.exposure is None else trial.exposure[..., occasion]
            explained = np.zeros_like(y)
            if trial.x.size and means:
                explained = (self._centred @ self._slopes(y, exposure, weights))[..., 0]
            for mean, weight in zip(means, weights, strict=True):
                slopes = self._solve(y - explained, exposure, weight)
                influence, bread = self._influence(y - explained, exposure, weight, slopes)
                # Everybody also moves the covariates' mean. In a difference this part cancels.
                common = spread * explained[..., None] @ self._products(weight) @ bread
                at = self.link.inverse(slopes @ points.T)
                influence = (allowance * influence + self._by_unit(common)) @ points.T
                estimate += net[:, mean, None] * at[:, None]
                influence *= self.link.slope(at)[:, None]
                errors += net[:, mean, None] * influence[:, :, None]
        errors = errors.reshape(*errors.shape[:2], -1)  # (copies, units, k x points)
        return estimate.reshape(len(errors), -1).T, (errors.mT @ errors).transpose(1, 2, 0)

    @cached_property
    def _centred(self) -> np.ndarray:
        """The covariates, less their mean among the people compared who have the same moderator."""
        compared = np.array(self.basis.any(axis=2), dtype=float)
        return self._residuals(self.trial.x, compared) * compared[..., None]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self._by_unit(np.ones(self.trial.cell.shape))[0]

    @cached_property
    def terms_fitted(self) -> float:
        """The degrees of freedom that the covariates take from the people, or from the clusters.

        Among clusters, a term takes the share of its variance that lies between them.
        """
        x, sums = self._centred[0], self._by_unit(self._centred)[0]
        whole = x.T @ x + RIDGE * len(x) * np.eye(x.shape[1])
        return float(np.trace(np.linalg.solve(whole, sums.T / self._sizes @ sums)))

    def _products(self, weight: np.ndarray) -> np.ndarray:
        return (self.basis * weight[..., None]).mT @ self.basis

    def _residuals(self, x: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The covariates, less their weighted regression on the moderator."""
        sums = (self.basis * weight[..., None]).mT @ x
        return x - self.basis @ (_inverse(self._products(weight)) @ sums)

    def _slopes(self, y: np.ndarray, exposure: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
        """One occasion's slopes on the covariates, which its means share: (copies, terms, 1)."""
        products, sums = [], []
        for weight in weights:
            x = self._residuals(self.trial.x, weight)
            residual = y - exposure * self._fitted(self._solve(y, exposure, weight))
            products.append((x * weight[..., None]).mT @ x)
            sums.append(x.mT @ (weight * residual)[..., None])
        ridge = RIDGE * y.shape[1] * np.eye(self.trial.x.shape[2])
        return np.linalg.solve(np.sum(products, axis=0) + ridge, np.sum(sums, axis=0))

    def _fitted(self, slopes: np.ndarray) -> np.ndarray:
        return self.link.inverse(np.einsum("cnq,cq->cn", self.basis, slopes))

    def _solve(self, y: np.ndarray, exposure: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """One mean's slopes on the moderator's terms, (copies, terms), by Newton's method."""
        slopes = np.zeros(self.basis.shape[::2])
        if curved := np.isfinite(self.link.low):  # the basis is then a 1 and a number
            slopes[:, 0] = self.link.apply(
                (weight * y).sum(axis=1) / (weight * exposure).sum(axis=1)
            )
        for _ in range(ITERATIONS):
            fitted = self._fitted(slopes)
            bread = _inverse(self._products(weight * exposure * self.link.slope(fitted)))
            step = np.einsum("cpq,cnq,cn->cp", bread, self.basis, weight * (y - exposure * fitted))
            longest = np.abs(step).max(axis=1, keepdims=True)
            if not curved or not (longest > TOLERANCE).any():
                return slopes + step
            slopes += step / np.maximum(longest, 1)
        return slopes * np.nan

    def _influence(
        self, y: np.ndarray, exposure: np.ndarray, weight: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's part in the error of the slopes, (copies, units, terms), and the bread.

        Scaled for leverage, it is by how much they would move if that unit were left out.
        """
        fitted, basis = self._fitted(slopes), self.basis
        mass = weight * exposure * self.link.slope(fitted)
        bread = _inverse(information := self._products(mass))
        scores = self._by_unit(basis * (weight * (y - exposure * fitted))[..., None])
        if not self.leverage:
            return scores @ bread, bread
        if self.trial.cluster is None:
            own = mass * (basis @ bread * basis).sum(axis=2)
            return scores @ bread / np.where(own < ALONE, 1 - own, np.nan)[..., None], bread
        own = self._by_unit(np.einsum("cn,cnp,cnq->cnpq", mass, basis, basis))
        return (_inverse(information[:, None] - own) @ scores[..., None])[..., 0], bread

    def _by_unit(self, values: np.ndarray) -> np.ndarray:
        """The sums over each cluster, if there are any. A cluster trial has only one copy."""
        if self.trial.cluster is None:
            return values
        sums = np.zeros((self.trial.cluster.max() + 1, *values.shape[2:]))
        np.add.at(sums, self.trial.cluster[0], values[0])
        return sums[None]
