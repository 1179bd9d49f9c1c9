"""From what was recorded to pooled estimates: impute if need be, fit, and combine.

One real trial, its bootstrap resamples and simulated trials with missing data all come this way.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from smartnb.common import checks
from smartnb.estimation.adjusted import Adjusted
from smartnb.estimation.imputation.chained import BATCH, impute
from smartnb.estimation.imputation.criterion import Criterion, criteria_of
from smartnb.estimation.imputation.rubin import Pooled
from smartnb.estimation.inference.choice import check_test
from smartnb.estimation.inference.skew import Support, sides_of
from smartnb.estimation.ipwr import Means, Solution
from smartnb.estimation.marginal import Marginal, ValuePlaces, terms_fitted
from smartnb.estimation.unrandomised import extra_cells
from smartnb.model.aims import Aim
from smartnb.model.analysis import Analysis
from smartnb.model.design import Design
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.model.records import UNKNOWN, Records


@dataclass(frozen=True)
class Estimator:
    """A `settled` analysis, with what it needs to know of a trial's design and columns."""

    design: Design
    analysis: Analysis
    covariates: tuple[slice, ...] = ()  # where each one's terms are in the records' `x`
    baseline_apart: bool = False  # whether they hold the baseline outcome
    exposed: bool = False
    unrandomised: bool = False  # whether anybody is in the extra cells
    support: Support = field(default_factory=Support)  # for the skew-aware interval
    criteria: tuple[Criterion | None, ...] = ()  # each arm's rule of response, if they are known

    @classmethod
    def planned(cls, plan: Plan, analysis: Analysis) -> "Estimator":
        """How the plan's trials are fitted and tested, which is how `fit` would take each."""
        analysis, design = analysis.applied_to(plan), plan.design
        check_test(analysis, design, design.clustered)
        terms = plan.covariate.columns if plan.covariate else []
        return cls(
            design,
            analysis,
            covariates=tuple(slice(at, at + 1) for at in range(len(terms))),
            baseline_apart=bool(plan.covariate and plan.covariate.baseline),
            exposed=design.clustered and plan.missing is not None,
            support=Support(*plan.support) if analysis.test == "skew" else Support(),
            criteria=criteria_of(plan) if analysis.imputations else (),
        )

    @property
    def imputations(self) -> int:
        """How many completed copies of a trial are fitted. Complete data have one."""
        return self.analysis.imputations or 1

    @property
    def layout(self) -> ValuePlaces:
        """Where the outcomes, exposures and covariates are among a person's values."""
        return ValuePlaces(self.design.occasions, self.exposed, self.baseline_apart)

    @property
    def at_average(self) -> bool:
        """Whether this is the fit at average covariates, the only one that needs each person."""
        return bool(self.covariates) and not self.analysis.marginal

    @property
    def cells(self) -> int:
        """The number of cells that the records and the groups have."""
        return len(self.design.cells) + self.unrandomised * len(extra_cells(self.design))

    def solve(self, moments: Moments, groups: Groups) -> Solution:
        """The closed-form fit, from the moments of the records' `values`."""
        if not (self.covariates or self.exposed):
            return Solution(moments, groups, self.analysis.working, self.analysis.test == "t")
        return Marginal(
            moments, groups, self.analysis.working, self.layout, self.analysis.test == "t"
        )

    def freedom(self, moments: Moments, groups: Groups) -> np.ndarray:
        """The t test's degrees of freedom: the groups' units, less their means and any slopes."""
        units = np.any(groups.weights, axis=0) @ moments.units
        return units - len(groups.weights) - terms_fitted(moments, self.layout.covariates)

    def pooled(
        self, fit: Means, moments: Moments, groups: Groups, coefficients: np.ndarray
    ) -> Pooled:
        """Combinations of the means, (k, groups, occasions), with all that their test needs.

        A variance of zero becomes NaN.
        """

        def averaged(values: np.ndarray) -> np.ndarray:
            return values.reshape(*values.shape[:-1], self.imputations, -1).mean(axis=-2)

        estimate, covariance = fit.estimate(coefficients)
        found = Pooled.of(estimate, covariance, self.imputations)
        usable = fit.usable(coefficients, covariance).reshape(self.imputations, -1).any(axis=0)
        # A trial that lacks a whole arm is not the one that was designed, whatever the aim.
        for arm in self.design.tree:
            usable &= averaged(moments.count[[c.position for c in arm.cells]].sum(axis=0)) > 0
        if self.analysis.test == "t":
            freedom = averaged(self.freedom(moments, groups))
            usable &= freedom >= 1
            found = replace(found, complete=np.maximum(freedom, 1))
        elif self.analysis.test == "skew" and len(coefficients) == 1 and isinstance(fit, Solution):
            sides = sides_of(fit, groups, coefficients[0], moments.count, self.support)
            found = replace(found, sides=sides.map(averaged) if self.imputations > 1 else sides)
        within = np.where(usable, found.within, np.nan)
        return replace(found, within=within, fell_back=averaged(fit.fell_back) > 0)


class FittedTrials:
    """Some trials under one estimator. Results have them on their last axis, NaN where one failed.

    `batches` gives their records, and the same ones each time that it is called: a large number of
    trials is made again for another set of groups, and never held at once. Where nothing is to be
    imputed, a place whose cell is `UNKNOWN` holds nobody.
    """

    def __init__(
        self, estimator: Estimator, batches: Callable[[], Iterable[Records]], seed: int
    ) -> None:
        self.estimator, self._batches, self._seed = estimator, batches, seed
        self._fits: dict[Groups, list[Means]] = {}

    @classmethod
    def of(cls, records: Records, estimator: Estimator, seed: int) -> "FittedTrials":
        """The fit of trials that are already at hand.

        They are taken a few at a time, so that all the copies of one can share its donors.
        """
        step = max(BATCH // (records.y[0].size * estimator.imputations), 1)
        parts = [slice(at, at + step) for at in range(0, len(records.y), step)]
        return cls(estimator, partial(list, [records.take(at, slice(None)) for at in parts]), seed)

    def completed(self) -> Iterator[tuple[Records, Iterable[Records]]]:
        """Each batch with its completed copies, which are also the same each time."""
        how = self.estimator
        for index, records in enumerate(self._batches()):
            if how.imputations > 1:
                rng = checks.stream(self._seed, index)
                known = how.covariates, how.criteria
                yield records, impute(records, how.design, how.imputations, rng, *known)
            else:
                yield records, [records]

    @cached_property
    def moments(self) -> list[Moments]:
        """Each batch's moments, whose last axis runs through the trials once for each copy."""
        cells = self.estimator.cells
        return [
            Moments.joined([Moments.from_people(r.cell, r.values, cells, r.cluster) for r in some])
            for _, some in self.completed()
        ]

    def fits(self, groups: Groups) -> list[Means]:
        """Each batch's fit, whose last axis runs through the trials once for each imputation."""
        how = self.estimator
        if groups not in self._fits:
            self._fits[groups] = (
                [
                    Adjusted(
                        self._one_by_one(c),
                        groups,
                        how.analysis.working,
                        how.analysis.link or "identity",
                        how.baseline_apart,
                        how.analysis.test == "t",
                    )
                    for _, c in self.completed()
                ]
                if how.at_average
                else [how.solve(moments, groups) for moments in self.moments]
            )
        return self._fits[groups]

    def _one_by_one(self, copies: Iterable[Records]) -> Iterator[Records]:
        for some in copies:
            for index, cell in enumerate(some.cell):
                trial = some.take(index, cell != UNKNOWN)
                # Imputed covariates move the average at which the means are given.
                imputed = self.estimator.imputations > 1
                yield replace(trial, x=trial.x - trial.x.mean(axis=0)) if imputed else trial

    def contrasts(self, groups: Groups, coefficients: np.ndarray) -> Pooled:
        """Combinations of the means, (k, groups, occasions). A variance of zero becomes NaN."""
        each = zip(self.fits(groups), self.moments, strict=True)
        return Pooled.joined([self.estimator.pooled(*one, groups, coefficients) for one in each])

    def of_aim(self, aim: Aim, groups: Groups) -> Pooled:
        """The aim's contrasts. `groups` are its own, with any extra cells."""
        design = self.estimator.design
        return self.contrasts(groups, aim.terms(design)).linked(aim, design)

    def jackknife(self, aim: Aim, groups: Groups) -> Pooled | None:
        """`of_aim` for a single trial without each of its imputations, if it has enough."""
        if self.estimator.imputations < 3:
            return None
        (fit,), terms = self.fits(groups), aim.terms(design := self.estimator.design)
        return self.contrasts(groups, terms).without_each(*fit.estimate(terms)).linked(aim, design)

    def summaries(self, aim: Aim, groups: Groups) -> np.ndarray:
        """Each group's summary in a single trial."""
        (fit,), weights = self.fits(groups), aim.weights(self.estimator.design)
        return weights[weights != 0] @ fit.means[:, weights != 0].mean(axis=-1).T

    def distinct(self, groups: Groups) -> np.ndarray:
        """The combinations that pick each distinct mean: (means, groups, occasions)."""
        number = groups.parameters(self.estimator.design.occasions)
        first = np.unique(number, return_index=True)[1]
        return np.eye(number.size)[first].reshape(-1, *number.shape)

    def parameters(self, groups: Groups) -> np.ndarray:
        """The distinct means, and then any slopes of Equation 1: (parameters, trials)."""
        picked = np.nonzero(self.distinct(groups))[1:]
        found = [
            fit.parameters if isinstance(fit, Adjusted) else fit.means[picked]
            for fit in self.fits(groups)
        ]
        copies = self.estimator.imputations
        return np.hstack([f.reshape(len(f), copies, -1).mean(axis=1) for f in found])

    def covariance(self, groups: Groups) -> np.ndarray:
        """The covariance of `parameters` in the first trial."""
        fit = self.fits(groups)[0]
        each = (
            (fit.parameters, fit.covariance)
            if isinstance(fit, Adjusted)
            else fit.estimate(self.distinct(groups))
        )
        return Pooled.of(*each, self.estimator.imputations).covariance[..., 0]
