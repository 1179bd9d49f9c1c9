"""The population's means or rates, from moments of outcomes, exposures and covariates.

Both kinds of adjustment replace a person's outcomes by a linear function of their values, which the
closed-form fit then takes as it takes plain outcomes.

- With exposures t, an outcome y becomes rate + (y - rate * t) / (mean of t). The rate is its
  group's events over its group's exposure, as in a Poisson model with an offset.
- With covariates x, it loses slopes' (x - mean of x), where the mean is over all the people whom
  the groups stand for, and each occasion has its own least-squares slopes. Randomisation gives x
  the same mean in every group, so the slopes need not be right: they remove noise, and leave the
  estimand as it was.
"""

from dataclasses import dataclass, replace

import numpy as np

from smartnb.estimation.ipwr import Solution
from smartnb.estimation.residuals import Residuals
from smartnb.estimation.sandwich import Influence
from smartnb.estimation.view import AdjustedOutcomes
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments

RIDGE = 1e-10  # gives a slope of zero to a covariate that does not vary among the people compared


@dataclass(frozen=True)
class ValuePlaces:
    """A person's values are outcomes, then exposures if `exposed`, then standardised covariates.

    `baseline_apart` says that the covariates hold the baseline outcome, or a function of it.
    """

    occasions: int
    exposed: bool = False
    baseline_apart: bool = False

    @property
    def covariates(self) -> slice:
        """Where the covariates are."""
        return slice(self.occasions * (1 + self.exposed), None)


class _Linearised(Residuals):
    """In each group, the outcomes `raw + view.of(values - centre)`."""

    def __init__(self, moments: Moments, groups: Groups, layout: ValuePlaces) -> None:
        super().__init__(moments, groups)
        self.centre = self.raw  # (groups, values, trials)
        covariance = self.covariance()

        self.occasions, self.baseline_apart = layout.occasions, layout.baseline_apart
        number = groups.parameters(self.occasions).T
        self._alike = number[:, :, None] == number[:, None]  # (occasions, groups, groups)
        self.raw, every = self.centre[:, : self.occasions], np.arange(self.occasions)
        no_slopes = np.empty((self.occasions, 0, self.raw.shape[-1]))
        self.view = AdjustedOutcomes(np.ones_like(self.raw), None, no_slopes)
        if layout.exposed:
            self._per_exposure()
        self._covariance = self._of_outcomes(covariance)
        #: The outcomes' means, variances and steps, before the covariates are taken from them.
        self.unadjusted = self.raw, self._covariance[:, every, every], 1 / self.view.usual
        if self.centre[:, layout.covariates].size:
            self.rounding = 1e-13 * np.fmax.reduce(self.unadjusted[1], axis=(0, 1))
            self._less_covariates(covariance, layout.covariates)
            self._covariance = self._of_outcomes(covariance)

    def _of_outcomes(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of the outcomes in each group, from that of the values."""
        return self.view.of(self.view.of(covariance).swapaxes(1, 2))

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        """Average (groups, occasions, ..., trials) over the groups that share each mean."""
        mass = self._alike[..., None] * self.total
        return np.einsum("tghb,ht...b->gt...b", mass / mass.sum(axis=2, keepdims=True), values)

    def _per_exposure(self) -> None:
        exposure = self.centre[:, self.occasions : 2 * self.occasions]
        usual = self._pooled(exposure)
        rate = self._pooled(self.raw) / usual
        self.view = replace(self.view, usual=usual, rate=rate)
        self.raw = rate + (self.raw - rate * exposure) / usual

    def _less_covariates(self, covariance: np.ndarray, at: slice) -> None:
        x = self.centre[:, at]
        # One regression for each occasion, with an intercept for each of its distinct means.
        each = np.broadcast_to(x[:, None], (len(x), self.occasions, *x.shape[1:]))
        gap, share = each - self._pooled(each), self.total / self.total.sum(axis=0)
        spread = np.einsum("gb,gtpb,gtqb->tbpq", share, gap, gap)
        spread += np.einsum("gb,gpqb->bpq", share, covariance[:, at, at])
        across = gap * (self.raw - self._pooled(self.raw))[:, :, None]
        across += self.view.of(covariance[:, :, at])
        solved = np.linalg.solve(
            spread + RIDGE * np.eye(x.shape[1]),
            np.einsum("gb,gtpb->tbp", share, across)[..., None],
        )
        slopes = np.ascontiguousarray(solved[..., 0].transpose(0, 2, 1))
        self.view = replace(self.view, slopes=slopes)
        self.raw = self.raw - np.einsum("tpb,gpb->gtb", slopes, x - self.average[at])

    def products(self, means: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        gap = self.raw - means
        return self._covariance[:, left, right] + gap[:, left] * gap[:, right]


class Marginal(Solution):
    """The fit of the population's means, from the moments of the values that `layout` lists."""

    _data: _Linearised

    def __init__(
        self,
        moments: Moments,
        groups: Groups,
        working: str,
        layout: ValuePlaces,
        leverage: bool = False,
    ) -> None:
        self._layout = layout
        super().__init__(moments, groups, working, leverage)
        #: Each occasion's slopes on the covariates: (occasions, terms, trials).
        self.slopes = self._data.view.slopes

    def _residuals(self, groups: Groups) -> Residuals:
        return _Linearised(self._moments, groups, self._layout)

    def _influence(self) -> Influence:
        data, at = self._data, self._layout.covariates
        origin = data.view.of(data.centre[:, :, None])[:, :, 0] - data.raw + self._plain.origin
        # Everybody also moves the covariates' mean. In a difference of groups this part cancels.
        common = np.zeros((data.occasions, *data.centre.shape[1:]))
        common[:, at] = self.slopes / (data.population @ self._moments.count)
        return replace(
            self._plain,
            origin=origin,
            view=data.view,
            common=common if self.slopes.size else None,
            allowance=self._allowance(),
        )

    def _allowance(self) -> np.ndarray:
        """The factor on residuals, (trials,), that allows for the slopes being estimated.

        With n people or clusters in effect and p terms, fitting the slopes shrinks the residuals'
        variance by (n - p) / n, and adds as much again to the variance of a contrast.
        """
        weight, units = self._data.weights.sum(axis=0), self._moments.units
        n = (weight @ units) ** 2 / (weight**2 @ units)
        terms = terms_fitted(self._moments, self._layout.covariates)
        return np.where(n > terms, n / (n - terms), np.nan)

    def usable(self, coefficients: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        least = np.abs(coefficients).sum(axis=(1, 2))[:, None] ** 2 * self._data.rounding
        enough = (np.einsum("kkb->kb", covariance) > least).all(axis=0)
        return enough & super().usable(coefficients, covariance)

    def outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._data.unadjusted


def terms_fitted(moments: Moments, at: slice) -> np.ndarray | float:
    """How many degrees of freedom the covariates at `at` take from the units that were randomised.

    Among people each term that varies takes one. Among clusters it takes the share of its variance
    that lies between them, which is all of it for a covariate of the cluster.
    """
    mean, clusters = moments.mean[:, at], moments.clusters
    if not mean.size:
        return 0
    average = moments.average[at]
    gap = mean - average
    whole = np.einsum("cpqb->bpq", moments.scatter[:, at, at])
    whole = whole + np.einsum("cpb,cqb->bpq", gap * moments.count[:, None], gap)
    if clusters is None:
        return (np.einsum("bpp->bp", whole) > RIDGE).sum(axis=1)
    sums = clusters.total[at] - average[:, None] * clusters.size
    between = np.einsum("pnb,qnb->bpq", sums / np.maximum(clusters.size, 1), sums)
    return np.einsum("bpp->b", np.linalg.solve(whole + RIDGE * np.eye(len(average)), between))
