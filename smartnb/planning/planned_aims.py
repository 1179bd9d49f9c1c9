"""From the estimates of simulated trials to their p-values, intervals and successes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smartnb.common import checks
from smartnb.estimation.imputation.rubin import Pooled
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.estimation.ipwr import Solution
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.aims import Aim
from smartnb.model.aims.evidence import Evidence, combined, wald
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings

#: What is kept of one trial, followed by its share of missing information if it was imputed. All
#: are 0 for a trial that could not be fitted.
MEASURES = ("fitted", "success", "covered", "error", "se", "fallback")


class PlannedAim:
    """An aim of a plan, with all that is the same in every trial worked out once."""

    def __init__(self, plan: Plan, aim: Aim) -> None:
        self.aim, self.label = aim, aim.label(plan.design)
        self.design, self.groups = plan.design, aim.groups(plan.design)
        self.truth, self.terms = plan.truth(aim), aim.terms(plan.design)
        #: How the contrasts move with the means, near the truth.
        self.coefficients = plan.gradient(aim)
        self.headline = aim.headline(plan.design, self.truth)
        #: The effect as it is reported, and on the scale on which it is estimated.
        self.effect, self.contrast = plan.effect(aim), float(self.headline @ self.truth)
        self.region = aim.region(plan.design, self.truth)
        if reason := aim.empty(self.truth):
            checks.warn(
                f"For {self.label}, {reason}, so nothing need be left out, and every trial counts "
                "as a success. Give a smaller `gap`."
            )

    def evidence(self, pooled: Pooled) -> Evidence:
        """What estimates of the `terms` say about the aim."""
        return pooled.linked(self.aim, self.design).evidence(self.region)

    def measures(self, evidence: Evidence, level: float) -> np.ndarray:
        """Each trial's `MEASURES`, (measures, trials), with the aim tested alone at `level`."""
        error, aim = evidence.estimate - self.truth[:, None], self.aim
        fitted = np.isfinite(wald(self.region @ error, combined(self.region, evidence.steady)))
        variance = np.einsum("k,klb,l->b", self.headline, evidence.covariance, self.headline)
        measures = [
            fitted,
            aim.meets(evidence, self.truth, level),
            aim.holds(evidence, self.truth, self.region, level),
            self.headline @ error,
            np.sqrt(variance.clip(0)),
            fitted & (evidence.fell_back is not None and evidence.fell_back),
        ]
        if evidence.missing_information is not None:
            measures.append(evidence.missing_information)
        return np.where(fitted, measures, 0)


def analyse(
    moments: Moments, planned_aims: Sequence[PlannedAim], estimator: Estimator
) -> list[Evidence]:
    """What trials that need no imputing say about each question."""
    estimator = replace(estimator, analysis=replace(estimator.analysis, imputations=None))
    fits: dict[Groups, Solution] = {}
    found = []
    for planned in planned_aims:
        groups = planned.groups
        if groups not in fits:
            fits[groups] = estimator.solve(moments, groups)
        found.append(
            planned.evidence(estimator.pooled(fits[groups], moments, groups, planned.terms))
        )
    return found


def imputed_evidence(fitted: FittedTrials, planned_aims: Sequence[PlannedAim]) -> list[Evidence]:
    """What some imputed trials say about each question."""
    return [q.evidence(fitted.contrasts(q.groups, q.terms)) for q in planned_aims]


def family_of(planned_aims: Sequence[PlannedAim], settings: Settings) -> Multiplicity:
    """The correction of `settings`, applied to these questions."""
    return Multiplicity([planned.aim for planned in planned_aims], settings.correction)


def judge(
    planned_aims: Sequence[PlannedAim], evidence: Sequence[Evidence], settings: Settings
) -> np.ndarray:
    """The `MEASURES` of each trial, with all its aims tested together: (measures, aims, trials)."""
    family = family_of(planned_aims, settings)
    each = map(PlannedAim.measures, planned_aims, evidence, family.levels(settings.alpha))
    measures = np.stack(list(each), axis=1)
    met, tests = measures[MEASURES.index("success")], np.flatnonzero(family.tested).tolist()

    def rejects(level: np.ndarray) -> np.ndarray:
        pairs = ((planned_aims[k], evidence[k]) for k in tests)
        return np.array([own.aim.meets(seen, own.truth, level) for own, seen in pairs])

    met[tests] = family.rejected(met[tests] > 0, rejects, settings.alpha)
    return measures
