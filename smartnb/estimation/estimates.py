"""What can be asked of a fitted trial: its tables, and the test of any aim."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import overload

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.adjusted import Adjusted
from smartnb.estimation.coefficients import coefficients
from smartnb.estimation.inference import bootstrap as resampling
from smartnb.estimation.inference.choice import check_aims
from smartnb.estimation.inference.comparison import (
    Comparison,
    Comparisons,
    comparison,
    with_monte_carlo_error,
)
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.estimation.marginal import Marginal
from smartnb.estimation.prepared import Prepared, completed_table
from smartnb.estimation.tailoring.moderators import Moderation, moderation
from smartnb.estimation.trials import FittedTrials
from smartnb.estimation.unrandomised import extra_cells, with_extra_cells
from smartnb.estimation.working import FALLBACK, UNDEFINED
from smartnb.model import groups
from smartnb.model.aims import SUMMARIES, Aim, Compare, aim_list
from smartnb.model.analysis import ALPHA, TESTS, Analysis, warn_of_uncounted
from smartnb.model.groups import Groups
from smartnb.model.plan import Plan
from smartnb.model.records import UNKNOWN

AT_AVERAGE = "at average covariates"


def _no_ratio(aim: Aim, label: str) -> str:
    return aim.measure.needs and (
        f"The aim {label} needs each side to be {aim.measure.needs}, and in this trial one is "
        "not. Compare the sides by their difference."
    )


class Estimates:
    """The results of one trial under one analysis."""

    def __init__(
        self,
        trial: Prepared,
        bootstrap: int | None,
        seed: int,
        plan: Plan | None = None,
        fitted: FittedTrials | None = None,
    ) -> None:
        how, self.plan = trial.estimator, plan
        self.analysis = analysis = how.analysis
        self.bootstrap, self.seed = bootstrap, seed
        self.design, self.working, self.link = how.design, analysis.working, str(analysis.link)
        self.covariates, self.marginal = trial.covariates.names, bool(analysis.marginal)
        self.exposure, self.cluster = trial.exposure, trial.cluster
        self.test, self.imputations = str(analysis.test), analysis.imputations
        self._trial, self._fitted = trial, fitted or FittedTrials.of(trial.records, how, seed)
        self._regimens = self._groups(None)
        self._number = self._regimens.parameters(self.design.occasions)
        self._check_fitted()
        self._resamples, self.failed = None, 0
        if bootstrap:
            other_seed = checks.seed_of(checks.stream(seed))
            self._resamples = resampling.resampled(trial.records, how, bootstrap, other_seed)
            self.failed = int((~self._resampled()[1]).sum())
            resampling.check_failures(self.failed, bootstrap)

    def _groups(self, aim: Aim | None) -> Groups:
        """The groups of `aim`, or the regimens."""
        found = aim.groups(self.design) if aim else groups.by_regimen(self.design)
        extra = self._trial.estimator.unrandomised
        return with_extra_cells(found, self.design, aim) if extra else found

    def _check_fitted(self) -> None:
        """Refuse a trial of which nothing can be asked. A sparse regimen stops only its aims."""
        absent = ~np.isin(range(len(self.design.tree)), self._trial.people.arm)
        if absent.any():
            raise InputError(self._sparse(groups.by_first_treatment(self.design), absent))
        if self._trial.estimator.at_average and (failure := self._failure(self._regimens)):
            raise InputError(self._sparse(self._regimens) or failure)
        if sparse := self._sparse(self._regimens):
            checks.warn(f"{sparse} Aims that do not need that regimen can still be tested.")
        elif empty := list(self.cells.query("people == 0").index):
            checks.warn(
                f"Nobody is in cell {checks.listing(empty, 'or')}. The regimens that pass through "
                "it are estimated from their other cell alone, and may be badly biased."
            )

    def _sparse(self, of: Groups, needed: np.ndarray | slice = slice(None)) -> str:
        """Why one of the `needed` groups has too few in it to be fitted, if one has."""
        design, count = self.design, self._counts["clusters" if self.cluster else "people"]
        for inside in np.array(of.weights)[needed, : len(count)] > 0:
            letters = checks.listing(np.array(design.letters)[inside], "or")
            if not count[inside].any():
                return (
                    f"Nobody is in cell {letters}, so their mean cannot be estimated. Check the "
                    "design, and the codes of `a1`, `r` and `a2`."
                )
            if self.cluster and count[inside].sum() == 1:
                return f"Only one cluster is in cell {letters}, which gives no standard error."
            people = self._trial.people
            seen = np.isfinite(people.y[np.isin(people.cell, np.flatnonzero(inside))]).any(axis=0)
            if self.cluster and not seen.all():
                return (
                    f"Nobody in cell {letters} has an outcome at "
                    f"{design.occasion_name(seen.argmin())}, so their mean there cannot be "
                    "estimated."
                )
        return ""

    def _failure(self, of: Groups) -> str:
        """Why the fit at average covariates failed, if it did."""
        (fitted,) = self._fitted.fits(of)
        failure = fitted.failure if isinstance(fitted, Adjusted) else None
        if failure and failure.term is not None:
            return (
                f"{failure} The effect of `{self._trial.covariates.terms[failure.term]}` may be "
                "without bound, as when all the outcomes of one level are 0. Merge levels, leave "
                "it out, or use marginal=True."
            )
        return str(failure or "")

    def _fallback(self, of: Groups) -> str:
        """That these groups were fitted with another working covariance, if they were."""
        (fitted,) = self._fitted.fits(of)
        if not (count := fitted.fell_back.sum()):
            return ""
        where = f" in {count:,} of the imputations" if self.imputations else ""
        return (
            f'The `working` covariance "{self.working}" cannot be estimated{where}, so '
            f'"{FALLBACK}" takes its place. {UNDEFINED}'
        )

    def _resampled(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters in each resample, and which resamples have all that the trial has."""
        assert self._resamples
        draws, own = (each.parameters(self._regimens) for each in (self._resamples, self._fitted))
        return draws, (np.isfinite(draws) | np.isnan(own)).all(axis=0)

    @cached_property
    def _counts(self) -> dict[str, np.ndarray]:
        people, cells = self._trial.people, {"people": self._trial.people.cell}
        if people.cluster is not None:
            cells["clusters"] = people.cell[np.unique(people.cluster, return_index=True)[1]]
        size = len(self.design.cells)
        return {k: np.bincount(v[v != UNKNOWN], minlength=size) for k, v in cells.items()}

    @property
    def cells(self) -> pd.DataFrame:
        """The design's cells, with the people, and any clusters, known to be in each."""
        return self.design.table.assign(**self._counts)

    @property
    def unrandomised(self) -> pd.DataFrame:
        """The people who were followed but not randomised again, counted as in `cells`."""
        design, rows = self.design, []
        count = np.bincount(self._trial.records.cell[0] + 1)[len(design.cells) + 1 :]
        for place, people in zip(extra_cells(design), count, strict=False):
            cell = place.cells[0]
            responds = design.table["responds"][cell.letter] if hasattr(place, "r") else "unknown"
            rows += [(cell.first, responds, 1 / cell.p_first, people)] if people else []
        return pd.DataFrame(rows, columns=["first", "responds", "weight", "people"])

    @property
    def imputed(self) -> pd.DataFrame:
        """The completed trials, one under another: `imputation, id, occasion, a1, r, a2, y`.

        The column `observed` is False where `y` was imputed. The exposure and the covariates, which
        are completed too, follow it.
        """
        return completed_table(self._trial, next(self._fitted.completed())[1])

    @property
    def estimand(self) -> str:
        """What the fitted means are, in a few words."""
        what = f"rates per unit of {self.exposure}" if self.exposure else "means"
        if self._trial.estimator.at_average:
            return f"{what} {AT_AVERAGE}"
        return f"marginal {what}" if self.covariates else what

    @property
    def note(self) -> str:
        """What is estimated, in a sentence or two. It is empty for a plain fit."""
        if not (self.covariates or self.exposure):
            return ""
        words = f"The estimates are of {self.estimand}"
        if self._conditional:
            return (
                f"{words}. With the {self.link} link these differ from those of the whole "
                "population, which a plan states. For those, use marginal=True."
            )
        if self.covariates and self.marginal:
            return f"{words}: those of the whole population, as a plan states them."
        return f"{words}."

    @property
    def _conditional(self) -> bool:
        """Whether a contrast is another quantity than the one that a plan states."""
        return self._trial.estimator.at_average and self.link != "identity"

    @cached_property
    def _free(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct means and then any slopes of Equation 1, with their covariance."""
        values = self._fitted.parameters(self._regimens)[:, 0]
        if self._resamples is None:
            covariance = self._fitted.covariance(self._regimens)
        else:
            draws, whole = self._resampled()
            covariance = np.cov(draws[:, whole])
        unit = np.append(np.ones(self._number.max() + 1), self._trial.covariates.scale)
        unit = unit[: len(values)]
        return values / unit, covariance / np.outer(unit, unit)

    @property
    def means(self) -> pd.DataFrame:
        """Each regimen's mean at each occasion: `regimen, occasion, estimate, se, low, high`.
        The last two bound a 95% interval, by the fit's own test or bootstrap.
        """
        means, covariance = self._free
        se = np.sqrt(np.maximum(np.diag(covariance), 0))
        rows = [
            (regimen, occasion + 1, means[index], se[index])
            for regimen, indices in zip(self.design.regimens, self._number, strict=True)
            for occasion, index in enumerate(indices)
        ]
        table = pd.DataFrame(rows, columns=["regimen", "occasion", "estimate", "se"])
        table["low"], table["high"] = (limits.ravel() for limits in self.mean_limits)
        return table.assign(estimand=AT_AVERAGE) if self._trial.estimator.at_average else table

    @cached_property
    def mean_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The `low` and `high` of `means`, each as (regimens, occasions).

        A mean with no standard error has NaN.
        """
        limits = []
        for row in self._fitted.distinct(self._regimens):
            found = self._fitted.contrasts(self._regimens, row[None]).evidence(np.eye(1))
            pivot = found.pivot
            if self._resamples:
                again = self._resamples.contrasts(self._regimens, row[None]).evidence(np.eye(1))
                z = (again.estimate[0] - found.estimate[0]) / again.se
                pivot = resampling.Resampled(z[np.isfinite(z)])
            down, up = pivot.reach(0.025)
            limits.append(found.estimate[0] + np.array([-down * found.se, up * found.se]).ravel())
        low, high = np.transpose(limits)[:, self._number]
        return low, high

    @property
    def slopes(self) -> pd.DataFrame:
        """The covariates' part of `coefficients`.

        In a marginal fit they are its slopes at each occasion, on the scale of
        the outcome. Those serve only to remove noise, and have no standard errors.
        """
        covariates, (fitted,) = self._trial.covariates, self._fitted.fits(self._regimens)
        terms = pd.Index(covariates.terms, name="term")
        if self.covariates and isinstance(fitted, Marginal):
            slopes = fitted.slopes.mean(axis=2) / covariates.scale
            occasions = pd.RangeIndex(1, len(slopes) + 1, name="occasion")
            return pd.DataFrame(slopes.T, terms, occasions).iloc[:, min(self.design.alike, 1) :]
        (values, covariance), first = self._free, self._number.max() + 1
        se = np.sqrt(np.diag(covariance)[first:])
        return pd.DataFrame({"estimate": values[first:], "se": se}, index=terms)

    @cached_property
    def _coefficients(self) -> tuple[pd.Series, pd.DataFrame]:
        if np.isnan(self._free[0]).any():
            raise InputError(self._sparse(self._regimens))
        slopes = () if self.marginal else self._trial.covariates.terms
        return coefficients(self.design, self.link, *self._free, slopes)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients of the paper's Equation 1, on the link's scale, with standard errors.

        In a marginal fit they describe its means and have no covariate terms.
        """
        estimate, covariance = self._coefficients
        return pd.DataFrame({"estimate": estimate, "se": np.sqrt(np.diag(covariance).clip(0))})

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `coefficients`."""
        return self._coefficients[1].copy()

    @property
    def _binary(self) -> bool:
        return not self.exposure and set(np.unique(np.nan_to_num(self._trial.people.y))) <= {0, 1}

    def _compare(self, aim: Aim, alpha: float) -> Comparison:
        """The result for `aim`, with NaN for what is undefined."""
        design, of = self.design, self._groups(aim)
        aim.check_outcome(self._binary)
        resamples = self._resamples.of_aim(aim, of) if self._resamples else None
        pooled, summaries = self._fitted.of_aim(aim, of), self._fitted.summaries(aim, of)
        found = comparison(aim, design, pooled, alpha, resamples, summaries)
        if not resamples and np.isfinite(found.se) and (each := self._fitted.jackknife(aim, of)):
            found = with_monte_carlo_error(found, aim, design, pooled, each)
        if np.isfinite(found.se) and not self._trial.estimator.exposed:
            contrast = aim.headline(design, pooled.estimate[:, 0]) @ aim.contrasts(design)
            spread = self._fitted.moments[0].spread(of, contrast, aim.weights(design))
            difference = contrast @ np.nan_to_num(summaries)
            found = replace(found, standardised=float(difference / (spread or np.nan)))
        at_average = self._trial.estimator.at_average
        named = not self.bootstrap and (self.test == "t" or (self.test == "skew" and aim.tested))
        note = f"{f'This is the {TESTS[self.test]}.' * named} {self.note}".rstrip()
        note += f" {self._fallback(of)}".rstrip()
        if lacking := self._trial.people.unrandomised.sum():
            note += (
                f" The fit takes {lacking:,} of the people as never randomised again, because they "
                "have later outcomes but no `r` or no `a2`."
            )
        return replace(found, estimand=AT_AVERAGE if at_average else None, note=note.strip())

    def _checked(self, aim: Aim, alpha: float) -> Comparison:
        found, of = self._compare(aim, alpha), self._groups(aim)
        sparse = self._sparse(of, np.any(aim.coefficients(self.design), axis=(0, 2)))
        # People who were never randomised again cannot stand for a regimen by themselves.
        if np.isnan(found.se) or (sparse and self._trial.estimator.unrandomised):
            raise InputError(
                sparse
                or self._failure(of)
                or (np.isnan(found.estimate) and self._sparse(of))
                or (np.isnan(found.estimate) and _no_ratio(aim, found.aim))
                or f"The standard error for {found.aim} is zero or undefined: the outcomes that it "
                "rests on do not vary, or it has too few people for the covariates."
            )
        if aim.tested and np.isnan(found.p_value):
            raise InputError(f"Too few people in some cells to test {found.aim}.")
        if fallback := self._fallback(of):
            checks.warn(fallback)
        if self.bootstrap and found.failed and found.failed > self.failed:
            resampling.check_failures(found.failed, self.bootstrap)
        if self.bootstrap and np.isinf([found.low, found.high]).all():
            checks.warn(f"`bootstrap` is too small to bound an interval at `alpha` {alpha:g}.")
        unbounded = np.isinf([found.low, found.high]).sum()
        if self.test == "skew" and aim.tails and unbounded > 2 - aim.tails:
            checks.warn(
                f"The interval for {found.aim} is unbounded: a mean rests on so few large outcomes "
                "that these data set no upper limit on it."
            )
        if self._conditional and aim.null:
            checks.warn(
                "A `margin` is stated for the means of the whole population, but this fit compares "
                f"means {AT_AVERAGE}, whose difference is another with the {self.link} link. The "
                "test may declare non-inferiority far too often. Fit with marginal=True."
            )
        return found

    @overload
    def compare(
        self, aim: Aim | None = ..., *, by: str, alpha: float | None = ...
    ) -> Moderation: ...

    @overload
    def compare(
        self, aim: Aim, *, alpha: float | None = ..., correction: str | None = ...
    ) -> Comparison: ...

    @overload
    def compare(
        self,
        aim: Sequence[Aim] | None = ...,
        *,
        alpha: float | None = ...,
        correction: str | None = ...,
    ) -> Comparisons: ...

    def compare(
        self,
        aim: Aim | Sequence[Aim] | None = None,
        *,
        by: str | None = None,
        alpha: float | None = None,
        correction: str | None = "default",
    ) -> Comparison | Comparisons | Moderation:
        """The estimate, standard error, interval and p-value for one aim, or for a list of aims.
        For a list, `correction` may be "holm", "bonferroni" or "none"; by default it is the fit's.
        If the fit was given a plan, `aim` and `alpha` are by default the plan's. Otherwise `alpha`
        is 0.05. With `by`, the name of a moderator, it gives one aim's effect at each level of a
        category or along a number, and tests the interaction.

        A moderator is a column, or "y0" for the baseline outcome. For a second-stage aim it may
        also be "a1", "r", "y_decision" (the last outcome before the second randomisation), or a
        column that `read_trial` took as `intermediate`. Text, a pandas categorical and a number
        with two values are categories. The fit's covariates, exposure and clusters are allowed for,
        and any gaps are imputed anew with the moderator in the model. The working covariance is
        independence, and the test is "t" unless the fit was given test="wald".

        The result's `table` has a row for each level, or for some percentiles of a number. Its
        `interaction` has an `estimate`, `se`, `low`, `high` and `p_value`. For two levels that is
        the effect at the second minus that at the first, and for a number it is the change in the
        effect for each unit. For more levels the p-value tests them all, and the estimate is the
        gap between the highest effect and the lowest. For a ratio it is a ratio of ratios.
        """
        aims = aim_list(self.plan.aims if aim is None and self.plan else aim, self.design)
        given = Analysis.among({"alpha": alpha, "correction": correction})
        changes = {name: value for name, value in given.items() if value is not None}
        chosen = replace(self.analysis, **changes)
        alpha = chosen.alpha
        if by is not None:
            if len(aims) > 1 or ("correction" in changes and chosen.correction):
                raise InputError(
                    "`by` takes one aim at a time, with no `correction`. Give one aim, as in "
                    f"fit.compare(sn.FirstStage(), by={by!r})."
                ).about("by", by)
            aims[0].check_outcome(self._binary)
            return moderation(self._trial, aims[0], self._groups(aims[0]), by, alpha, self.seed)
        check_aims(self.test, self.design, aims)
        family = Multiplicity(aims, chosen.correction)
        if self.plan and chosen.correction:
            warn_of_uncounted(self.plan.analysis, self.plan.aims, aims)
        own = [
            self._checked(*each) for each in zip(aims, family.levels(alpha).tolist(), strict=True)
        ]
        return own[0] if isinstance(aim, Aim) else Comparisons.of(own, family, alpha)

    @property
    def contrasts(self) -> pd.DataFrame:
        """Every pair of regimens, on end of study and AUC.

        They are adjusted for their number only if the fit has a `correction` but no plan, whose
        aims it would be for. A pair whose outcomes do not vary has NaN for all but its estimate.
        """
        pairs = list(combinations(self.design.regimens, 2))
        summaries = list(SUMMARIES)[: self.design.occasions]
        return self._table([Compare(*pair, on) for on in summaries for pair in pairs])

    def _table(self, aims: Sequence[Aim]) -> pd.DataFrame:
        family = Multiplicity(aims, None if self.plan else self.analysis.correction)
        own = list(map(self._compare, aims, family.levels(ALPHA).tolist()))
        return Comparisons.of(own, family, ALPHA).table.drop(
            columns="standardised", errors="ignore"
        )
