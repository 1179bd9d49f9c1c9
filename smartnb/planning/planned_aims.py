"""From the estimates of simulated trials to their p-values, intervals and successes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from smartnb.estimation.imputation.rubin import combined
from smartnb.estimation.inference.evidence import Evidence, Level
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.estimation.ipwr import Solution
from smartnb.estimation.trials import Estimator, FittedTrials
from smartnb.model.aims import Aim, Difference, PickBest, wald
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
        self.groups, self.coefficients = aim.groups(plan.design), aim.coefficients(plan.design)
        self.truth = plan.truth(aim)
        self.headline = aim.headline(plan.design, self.truth)
        self.effect = plan.effect(aim)
        self.region = aim.region(plan.design, self.truth)

    def judge(
        self, evidence: Evidence, level: float
    ) -> tuple[np.ndarray, np.ndarray, Callable[[Level], np.ndarray]]:
        """Each trial's measures, (measures, trials), with the success of a test left open.

        `level` is the chance that the aim's interval is allowed to miss. Also returns where the
        test rejects at that level, and a function that says so for any other.
        """
        error = evidence.estimate - self.truth[:, None]
        missed, tested = self.region @ error, combined(self.region, evidence.steady)
        fitted = np.isfinite(wald(missed, tested))
        picked = np.zeros_like(fitted)
        rejects: Callable[[Level], np.ndarray]
        if isinstance(self.aim, Difference):
            test = evidence.difference(self.aim)
            low, high = test.limits(level)
            covered = (low <= self.truth) & (self.truth <= high)
            rejects, rejected = test.rejects, test.excludes_null(low, high)
        else:
            # A region holds the truth where a test of the truth does not reject.
            covered, p_value = evidence.joint_p(missed, tested) >= level, np.ones(len(fitted))
            if isinstance(self.aim, PickBest):
                picked = self.aim.succeeds(evidence.estimate, tested, self.truth, level)
            else:
                p_value = evidence.joint_p(evidence.estimate, tested)
            rejects, rejected = partial(np.less, p_value), p_value < level
        variance = np.einsum("k,klb,l->b", self.headline, evidence.covariance, self.headline)
        measures = [fitted, picked, covered, self.headline @ error, np.sqrt(variance.clip(0))]
        measures.append(fitted & (evidence.fell_back is not None and evidence.fell_back))
        if evidence.missing_information is not None:
            measures.append(evidence.missing_information)
        return np.where(fitted, measures, 0), rejected, rejects


def analyse(
    moments: Moments, planned_aims: Sequence[PlannedAim], estimator: Estimator
) -> list[Evidence]:
    """What trials that need no imputing say about each question."""
    estimator = replace(estimator, imputations=1)
    fits: dict[Groups, Solution] = {}
    found = []
    for planned in planned_aims:
        groups = planned.groups
        if groups not in fits:
            fits[groups] = estimator.solve(moments, groups)
        pooled = estimator.pooled(fits[groups], moments, groups, planned.coefficients)
        found.append(Evidence.of(pooled, planned.region))
    return found


def imputed_evidence(fitted: FittedTrials, planned_aims: Sequence[PlannedAim]) -> list[Evidence]:
    """What some imputed trials say about each question."""
    return [Evidence.of(fitted.contrasts(q.groups, q.coefficients), q.region) for q in planned_aims]


def family_of(planned_aims: Sequence[PlannedAim], settings: Settings) -> Multiplicity:
    """The correction of `settings`, applied to these questions."""
    return Multiplicity([planned.aim for planned in planned_aims], settings.correction)


def judge(
    planned_aims: Sequence[PlannedAim], evidence: Sequence[Evidence], settings: Settings
) -> np.ndarray:
    """The `MEASURES` of each trial, with all its aims tested together: (measures, aims, trials)."""
    family = family_of(planned_aims, settings)
    each = map(PlannedAim.judge, planned_aims, evidence, family.levels(settings.alpha))
    parts, first, tests = zip(*each, strict=True)
    measures = np.stack(parts, axis=1)
    measures[MEASURES.index("success")] += family.rejected(
        np.array(first), lambda level: np.array([test(level) for test in tests]), settings.alpha
    )
    return measures
