"""The sandwich covariance of the closed-form fit, by person or by cluster, plain or for leverage.

A unit is whatever was randomised: a person or a cluster. It has a copy in each group that it
belongs to. A copy pulls its group's means toward itself, so its residuals e are too small. Scaling
for leverage replaces them by (I - H)^-1 e, with H = w X A X' V^-1, where w is the copy's weight, X
its rows of the mean model, A the inverse bread and V the working covariance.

The people of a copy have the same rows, so only the sum of their residuals counts, and H comes
apart as the fit does. A copy of mass w m, for m people, is left out of the total weight behind each
late mean, and its early residuals are weighted by (V - w m A)^-1 in place of V^-1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smartnb.estimation.matrices import inverse
from smartnb.estimation.residuals import Residuals
from smartnb.estimation.view import AdjustedOutcomes

ALONE = 1 - 1e-9  # a copy with more of a mean's weight than this is all that there is of it


@dataclass(frozen=True)
class Influence:
    """A fit, as a linear function of each copy's residuals: `view.of(values) - origin`."""

    data: Residuals
    working: np.ndarray  # (groups, early, early, trials): V
    precision: np.ndarray  # its inverse
    slopes: np.ndarray  # (groups, late, early, trials): the working regression of late on early
    bread: np.ndarray  # (shared means, shared means, trials): A
    origin: np.ndarray  # (groups, occasions, trials)
    view: AdjustedOutcomes | None = None  # None where the values are the outcomes
    #: (occasions, values, trials): how the population's values move the means of all groups alike.
    common: np.ndarray | None = None
    allowance: np.ndarray | None = None  # (trials,): a factor on all the residuals

    def pull(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some combinations, (k, groups, occasions), two arrays of (groups, early, k, trials).

        The first is how they lean on each group's early means through its late ones. The second is
        the inverse bread times all that they take from the early means.
        """
        data, early = self.data, self.data.decision
        through_late = np.einsum("kgl,gljb->gjkb", coefficients[:, :, early:], self.slopes)
        direct = coefficients[:, :, :early].transpose(1, 2, 0)[..., None]
        pull = np.einsum("pqb,qkb->pkb", self.bread, data.collect(direct + through_late))
        return through_late, pull[data.shared]

    @cached_property
    def own_bread(self) -> np.ndarray:
        """The inverse bread at each group's early means: (groups, early, early, trials)."""
        return self.bread[self.data.shared[:, :, None], self.data.shared[:, None]]


class ByPerson:
    """The sandwich by person, from each cell's moments.

    Without leverage, all the copies in a group have the same loadings on their residuals. With it,
    each of the group's cells has its own.
    """

    def __init__(self, influence: Influence, leverage: bool) -> None:
        data = influence.data
        self._influence, self._moments = influence, data.moments
        self._group: slice | np.ndarray = slice(None)
        self._weights = data.weights.T  # (cells, kinds of copy)
        self._precision, rest = influence.precision, data.total
        self._alone = None
        if leverage:
            self._group, cell = np.nonzero(data.weights)
            weight = data.weights[self._group, cell]
            self._weights = np.eye(data.weights.shape[1])[:, cell] * weight
            mass = weight[:, None] * (self._moments.count[cell] > 0)
            own = influence.own_bread[self._group] * mass[:, None, None]
            self._precision = inverse(influence.working[self._group] - own)
            alone = mass > ALONE * data.total[self._group]
            rest = np.where(alone, np.inf, data.total[self._group] - mass)
            self._alone = (data.weights > 0) @ self._moments.count < 2  # (groups, trials)
        self._share = 1 / rest[:, None, None]

    def _scores(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A person's part in each estimate's error, as loading' (values - cell's mean) + offset.

        Returns (cells, values, k, trials) and (cells, k, trials). A person's copies are summed.
        """
        fit, group = self._influence, self._group
        through_late, pull = (each[group] for each in fit.pull(coefficients))
        late = coefficients[:, group, fit.data.decision :].transpose(1, 2, 0)[..., None]
        early = np.einsum("gijb,gjkb->gikb", self._precision, pull) - through_late * self._share
        loading = np.concatenate([early, late * self._share], axis=1)
        if fit.allowance is not None:
            loading *= fit.allowance
        expected = np.einsum("gtkb,gtb->gkb", loading, fit.origin[group])
        if fit.view is not None:
            loading = fit.view.loading(loading, group)
        loading, expected = (np.tensordot(self._weights, v, axes=1) for v in (loading, expected))
        if fit.common is not None:
            common = np.einsum("kt,tvb->vkb", coefficients.sum(axis=1), fit.common)
            inside = fit.data.population[:, None, None]
            loading += inside[..., None] * common
            expected += inside * np.einsum("vkb,vb->kb", common, fit.data.average)
        return loading, np.einsum("cvkb,cvb->ckb", loading, self._moments.mean) - expected

    def covariance(self, coefficients: np.ndarray) -> np.ndarray:
        """The covariance, (k, k, trials), of combinations of the means, (k, groups, occasions)."""
        moments, (loading, offset) = self._moments, self._scores(coefficients)
        spread = np.einsum("cstb,ctkb->cskb", moments.scatter, loading)
        covariance = np.einsum("cskb,cslb->klb", loading, spread)
        covariance += np.einsum("ckb,clb->klb", offset * moments.count[:, None], offset)
        if self._alone is None:
            return covariance
        late = coefficients[:, :, self._influence.data.decision :].any(axis=2)
        return undefined(covariance, late @ self._alone)

    def with_means(self, coefficients: np.ndarray) -> np.ndarray:
        """The covariance of every mean with each combination: (groups, occasions, k, trials).

        The means are linear in the residuals, so this is the fit itself, applied to the products of
        residuals and scores. That is much less work than the covariance of all the means. It is
        for the plain sandwich only.
        """
        fit, moments, (loading, offset) = self._influence, self._moments, self._scores(coefficients)
        data, early = fit.data, fit.data.decision
        summed = offset * moments.count[:, None]
        products = np.einsum("cstb,ctkb->cskb", moments.scatter, loading)
        products += moments.mean[:, :, None] * summed[:, None]
        sums = np.tensordot(data.weights, products, axes=1)
        if fit.view is not None:
            sums = fit.view.of(sums)
        sums -= fit.origin[:, :, None] * np.tensordot(data.weights, summed, axes=1)[:, None]
        if fit.allowance is not None:
            sums *= fit.allowance
        score = data.collect(np.einsum("gijb,gjkb->gikb", fit.precision, sums[:, :early]))
        shared = np.einsum("pqb,qkb->pkb", fit.bread, score)[data.shared]
        sums *= self._share
        sums[:, early:] += np.einsum("gljb,gjkb->glkb", fit.slopes, shared - sums[:, :early])
        sums[:, :early] = shared
        if fit.common is not None:
            centred = products - data.average[:, None] * summed[:, None]
            centred = np.tensordot(data.population, centred, axes=1)
            sums += np.einsum("tvb,vkb->tkb", fit.common, centred)
        return sums


@dataclass(frozen=True)
class _Copies:
    """The clusters of one group, in all the trials, with residuals that are ready to be summed."""

    place: np.ndarray  # (copies,): where each is among the flattened (clusters, trials)
    trial: np.ndarray  # (copies,)
    early: np.ndarray  # (early, copies): weighted by the working precision
    late: np.ndarray  # (late, copies): less their regression on the early, per unit of weight
    alone: np.ndarray  # (late, trials): whether a single cluster makes up the group's mean


class ByCluster:
    """The sandwich by cluster. Leverage depends on a cluster's size, so each is taken by itself."""

    def __init__(self, influence: Influence, leverage: bool) -> None:
        clusters = influence.data.moments.clusters
        assert clusters is not None
        self._influence, self._clusters, self._leverage = influence, clusters, leverage
        self._totals = clusters.total.reshape(len(clusters.total), -1)
        self._groups: dict[int, _Copies] = {}

    def _copies(self, group: int) -> _Copies:
        fit, data, clusters = self._influence, self._influence.data, self._clusters
        weights, cell = np.append(data.weights[group], 0), clusters.cell.ravel()
        place = np.flatnonzero((weights > 0)[cell])
        trial, weight = place % clusters.cell.shape[1], weights[cell[place]]
        size, sums = clusters.size.ravel()[place], self._totals.take(place, axis=1)
        early = data.decision

        def own(values: np.ndarray) -> np.ndarray:
            return values[group].take(trial, axis=-1)

        mass = early_mass = late_mass = weight * size
        if fit.view is not None:
            view = fit.view.take(group, trial)
            if view.rate is not None:  # a cluster weighs as much as it has of the exposure
                mass = weight * sums[data.occasions : 2 * data.occasions] / view.usual[0]
                early_mass, late_mass = np.sqrt(mass[:early] * mass[:early, None]), mass[early:]
            sums = view.of(sums[None, :, None])[0, :, 0]
        sums -= own(fit.origin) * size
        sums *= weight if fit.allowance is None else weight * fit.allowance[trial]
        late, total = sums[early:], own(data.total)
        if early:
            late -= np.einsum("ljn,jn->ln", own(fit.slopes), sums[:early])
        alone = np.zeros((len(late), clusters.cell.shape[1]), dtype=bool)
        whole = np.broadcast_to(late_mass > ALONE * total, late.shape)
        occasion, copy = np.divmod(np.flatnonzero(whole), len(place))
        alone[occasion, trial[copy]] = True
        if self._leverage:
            precision = inverse(own(fit.working) - early_mass * own(fit.own_bread))
            late /= total - late_mass
        else:
            precision = own(fit.precision)
            late /= total
        late[occasion, copy] = 0
        return _Copies(place, trial, np.einsum("ijn,jn->in", precision, sums[:early]), late, alone)

    def covariance(self, coefficients: np.ndarray) -> np.ndarray:
        """The covariance, (k, k, trials), of combinations of the means, (k, groups, occasions)."""
        fit, clusters, early = self._influence, self._clusters, self._influence.data.decision
        scores = np.zeros((len(coefficients), *clusters.cell.shape))
        alone = np.zeros((len(scores), scores.shape[2]), dtype=bool)
        for group, pull in enumerate(fit.pull(coefficients)[1]):
            late = coefficients[:, group, early:]
            if not (early or late.any()):
                continue
            if group not in self._groups:
                self._groups[group] = self._copies(group)
            copies = self._groups[group]
            parts = np.einsum("jkn,jn->kn", pull.take(copies.trial, axis=-1), copies.early)
            for score, part in zip(scores, parts + late @ copies.late, strict=True):
                score.ravel()[copies.place] += part
            alone |= (late != 0) @ copies.alone
        if fit.common is not None:
            common = np.einsum("kt,tvb->vkb", coefficients.sum(axis=1), fit.common)
            centred = clusters.total - fit.data.average[:, None] * clusters.size
            centred *= np.append(fit.data.population, 0)[clusters.cell]
            scores += np.einsum("vkb,vnb->knb", common, centred)
        return undefined(np.einsum("knb,lnb->klb", scores, scores), alone)


def undefined(covariance: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """NaN for the combinations, (k, trials), in which a mean rests on too few units."""
    return np.where(alone[:, None] | alone, np.nan, covariance)
