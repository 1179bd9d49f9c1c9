"""Equation 1 with baseline covariates: weighted estimating equations, by Fisher scoring.

A person's working covariance is their group's, rescaled at each occasion by the link's variance
function: v(their mean) / v(the group's mean at average covariates). Without covariates that ratio
is 1, which gives the closed-form fit. Under "independence" the group's variances are v itself,
which gives the usual Poisson, binomial or normal GEE. An exposure multiplies the mean, as an offset
does under the log link.

Where the covariates hold the baseline outcome, they would predict it all but perfectly, and that
would spoil the slope that the occasions share. The baseline then has no slope, and takes no part in
the working covariance.
"""

from collections.abc import Iterable

import numpy as np

from smartnb.estimation.ipwr import Means
from smartnb.estimation.links import LINKS
from smartnb.estimation.matrices import inverse
from smartnb.estimation.sandwich import ALONE
from smartnb.estimation.working import FALLBACK, WORKING
from smartnb.model.groups import Groups
from smartnb.model.records import Records

ITERATIONS = 100
TOLERANCE = 1e-10
BATCH = 2**21  # numbers held at once in scaling for leverage


class Unfitted(Exception):
    """Why a trial has no fit. `term` is the covariate that was running away, if one was."""

    def __init__(self, reason: str, term: int | None = None) -> None:
        super().__init__(reason)
        self.term = term


class Adjusted(Means):
    """The fit with covariates. Its means are those of people with average covariates."""

    def __init__(
        self,
        trials: Iterable[Records],
        groups: Groups,
        working: str,
        link: str,
        baseline_apart: bool = False,
        leverage: bool = False,
    ) -> None:
        """Each of `trials` is one complete trial, whose arrays have no axis for trials."""
        self.failure: Unfitted | None = None
        fits: list[tuple[np.ndarray, np.ndarray, bool]] = []
        for trial in trials:
            self._number = groups.parameters(trial.y.shape[1])
            try:
                with np.errstate(all="ignore"):
                    fits.append(
                        _Equations(trial, groups, link, baseline_apart).fit(working, leverage)
                    )
            except Unfitted as failure:
                self.failure = failure.with_traceback(None)
                size = self._number.max() + 1 + trial.x.shape[1]
                fits.append((np.full(size, np.nan), np.full((size, size), np.nan), False))
        #: The distinct means and then the covariates' slopes, with trials last.
        self.parameters, self.covariance, self.fell_back = (
            np.stack(each, axis=-1) for each in zip(*fits, strict=True)
        )
        self.means = self.parameters[self._number]

    def estimate(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.parameters)
        rows = np.array([np.bincount(self._number.flat, c.flat, count) for c in coefficients])
        spread = np.tensordot(rows, self.covariance, axes=1)
        return rows @ self.parameters, np.einsum("kpb,lp->klb", spread, rows)


class _Equations:
    """One trial, with each person copied into every group that they belong to.

    Arrays are (groups, most members, ...), filled out with people of weight 0. It is a `Fitter`
    whose `decision` is the last occasion, since covariates need the whole working covariance.
    """

    rounding: np.ndarray | float = 0

    def __init__(self, trial: Records, groups: Groups, link: str, baseline_apart: bool) -> None:
        y, x, weights = trial.y, trial.x, np.array(groups.weights)[:, trial.cell]
        most = np.count_nonzero(weights, axis=1).max()
        self._who = np.argsort(weights == 0, axis=1, kind="stable")[:, :most]
        self._weight = np.take_along_axis(weights, self._who, axis=1)[..., None]
        self._y, self._x, self._link = y[self._who], x[self._who], LINKS[link]
        self._exposure = 1 if trial.exposure is None else trial.exposure[self._who]
        self._cluster = self._who if trial.cluster is None else trial.cluster[self._who]
        self.occasions = self.decision = y.shape[1]
        self.baseline_apart = baseline_apart
        self._sloped = np.arange(self.occasions) >= baseline_apart
        self.total = self._weight.sum(axis=1)
        self._number = groups.parameters(self.occasions)
        self._count = self._number.max() + 1
        # Which parameters a group's occasions and covariates are: (groups, local terms, parameters)
        slopes = np.tile(self._count + np.arange(x.shape[1]), (len(weights), 1))
        self._place = np.eye(self._count + x.shape[1])[np.hstack([self._number, slopes])]
        sums, totals = np.broadcast_arrays(
            (self._weight * self._y).sum(axis=1), (self._weight * self._exposure).sum(axis=1)
        )
        plain = np.bincount(self._number.flat, sums.flat) / np.bincount(
            self._number.flat, totals.flat
        )
        if not (self.total.all() and np.isfinite(plain).all()):
            raise Unfitted("Some regimen has nobody in it.")
        self._beta = np.append(self._link.apply(plain), np.zeros(x.shape[1]))
        # A mean of exactly 0 (or 1) is infinite on the link's scale. It stays, and takes no part.
        self._pinned = ~np.isfinite(self._beta)
        self._unit = (y.std() or 1) if link == "identity" else 1
        self._seen: list[tuple[np.ndarray, np.ndarray]] = []

    def _current(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The groups' means; and everyone's residuals and slopes, each over their own scale."""
        linear = self._beta[self._number][:, None]
        average = self._link.inverse(linear)
        shift = (self._x @ self._beta[self._count :])[..., None] * self._sloped
        own = self._link.inverse(linear + shift) * self._exposure
        slope = self._link.slope(own)
        free = ~self._pinned[self._number][:, None]
        scale = np.where(free, np.sqrt(slope / self._link.slope(average)), 1)
        return average[:, 0], (self._y - own) / scale, slope / scale

    def _weighting(self, precision: np.ndarray | None) -> np.ndarray:
        """`precision`, or for None the inverse of the link's own variances."""
        if precision is not None:
            return precision
        average = self._link.inverse(self._beta[self._number])
        variance = np.where(self._pinned[self._number], 1, self._link.slope(average))
        return np.eye(self.occasions) / variance[:, None]

    def _information(
        self, weight: np.ndarray, slope: np.ndarray, x: np.ndarray, precision: np.ndarray
    ) -> np.ndarray:
        """The information, in a group's own terms, of the people on the last axis but one."""
        weighted = weight * slope
        along = weighted * ((slope * self._sloped) @ precision)
        own, across = (weighted.mT @ slope) * precision, along.mT @ x
        covariates = (x * (along @ self._sloped)[..., None]).mT @ x
        return np.block([[own, across], [across.mT, covariates]])

    def _terms(self, precision: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The inverse information, and the score of every copy in its group's own terms."""
        (_, residual, slope), precision = self._current(), self._weighting(precision)
        local = self._information(self._weight, slope, self._x, precision)
        information = (self._place.mT @ local @ self._place).sum(axis=0) + np.diag(self._pinned)
        score = self._weight * slope * (residual @ precision)
        scores = np.concatenate([score, self._x * (score @ self._sloped)[..., None]], axis=2)
        return inverse(information[..., None])[..., 0], scores

    def _scale(self, scores: np.ndarray, bread: np.ndarray, precision: np.ndarray) -> None:
        """Scale the scores for leverage, in place.

        The residuals (I - H)^-1 e give the score (I - F A)^-1 u, where F and u are the information
        and the score of a unit's copy, and A is the inverse bread.
        """
        slopes = self._current()[2]
        for group, place in enumerate(self._place):
            own, members = place @ bread @ place.T, np.flatnonzero(self._weight[group])
            members = members[np.argsort(self._cluster[group, members], kind="stable")]
            _, starts, sizes = np.unique(
                self._cluster[group, members], return_index=True, return_counts=True
            )
            for size in np.unique(sizes):
                units = members[starts[sizes == size, None] + np.arange(size)]
                for some in np.array_split(units, -(-len(units) * own.size // BATCH)):
                    weight, slope, x = (a[group, some] for a in (self._weight, slopes, self._x))
                    leverage = self._information(weight, slope, x, precision[group]) @ own
                    rest = np.eye(len(own)) - leverage
                    # Only a unit whose leverages add up to 1 can have one as large as that.
                    large = leverage[np.einsum("npp->n", leverage) > ALONE]
                    if (np.linalg.eigvals(large).real > ALONE).any():
                        raise Unfitted(
                            "One person or cluster alone decides a mean or a covariate's effect, "
                            'so test="t" has no standard error. Use marginal=True, or merge levels.'
                        )
                    scores[group, some] = np.linalg.solve(rest, scores[group, some].mT).mT

    def _solve(self, precision: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Move to the root for this inverse working covariance, and give `_terms` there."""
        for iteration in range(ITERATIONS):
            bread, scores = self._terms(precision)
            step = bread @ np.einsum("gl,glp->p", scores.sum(axis=1), self._place)
            longest = np.abs(step).max() / self._unit
            if not np.isfinite(longest):
                if iteration:
                    break
                raise Unfitted(
                    "The `covariates` are collinear, or constant, among the people compared. Use "
                    "fewer of them."
                )
            # A level far above its spread leaves rounding error in the residuals.
            rounding = 1e-14 * np.abs(self._beta[~self._pinned]).max() / self._unit
            if longest < TOLERANCE + rounding:
                return bread, scores
            self._beta += step / max(longest / 2, 1)
        raise Unfitted("The fit did not converge.", int(np.abs(self._beta[self._count :]).argmax()))

    def means(self, variances: np.ndarray | float) -> np.ndarray:
        """Fit with these variances, or with the link's own for a plain number."""
        if isinstance(variances, np.ndarray) and np.isfinite(variances).all():
            self._solve(np.eye(self.occasions) / variances)
        else:
            self._solve(None)
        average, residual, _ = self._current()
        products = (self._weight * residual).mT @ residual / self.total[..., None]
        self._seen.append((average[..., None], products[..., None]))
        return self._seen[-1][0]

    def products(self, means: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The weighted mean products of the residuals of the fit that gave `means`."""
        return next(products for fitted, products in self._seen if fitted is means)[:, left, right]

    def fit(self, working: str, leverage: bool) -> tuple[np.ndarray, np.ndarray, bool]:
        """The distinct means and the slopes, their sandwich covariance, and `Means.fell_back`."""
        precision = None
        if working != FALLBACK:
            precision = inverse(WORKING[working](self))[..., 0]
            if not np.isfinite(precision).all():
                precision = None
        bread, scores = self._solve(precision)
        if leverage:
            self._scale(scores, bread, self._weighting(precision))
        # All the copies of a person, or of a cluster's people, are summed before squaring.
        clusters = np.zeros((self._cluster.max() + 1, len(bread)))
        for cluster, part, place in zip(self._cluster, scores, self._place, strict=True):
            np.add.at(clusters, cluster, part @ place)
        means, slopes = np.split(self._beta, [self._count])
        means = self._link.inverse(means)
        influence = clusters @ bread * np.append(self._link.slope(means), np.ones_like(slopes))
        return (
            np.append(means, slopes),
            influence.T @ influence,
            precision is None and working != FALLBACK,
        )
