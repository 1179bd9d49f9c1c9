"""Simulate and analyse thousands of trials, in blocks that do not depend on who runs them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from smartnb.estimation.ipwr import Solution
from smartnb.estimation.working import DEFAULT, WORKING
from smartnb.model import checks
from smartnb.model.aims import Aim, wald
from smartnb.model.groups import Groups
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.planning.workers import in_threads, progress_bar, worker_count
from smartnb.simulation.paths import Source

BLOCK_TRIALS = 500
BLOCK_DRAWS = 2**22  # outcomes drawn in one block
BLOCK_MOMENTS = 2**22  # numbers that one block keeps


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How trials are simulated and analysed. All but `workers` and `progress` shape the result."""

    trials: int
    seed: int
    alpha: float = 0.05
    working: str = DEFAULT
    imputations: int | None = None
    workers: int | None = field(default=None, compare=False)
    progress: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "trials", checks.whole("trials", self.trials, 1, checks.MAX_TRIALS)
        )
        if checks.share("alpha", self.alpha) > 0.5:
            raise checks.InputError(
                f"`alpha` is {self.alpha:g}, but it is the type I error rate, such as 0.05, and "
                "may be at most 0.5."
            )
        checks.choice("working", self.working, WORKING)
        if self.imputations is not None:
            count = checks.whole("imputations", self.imputations, 2, 1000)
            object.__setattr__(self, "imputations", count)
        worker_count(self.workers)

    @property
    def description(self) -> str:
        """The settings in words."""
        return (
            f"{self.trials:,} simulated trials, alpha {self.alpha:g}, working covariance "
            f"{self.working}, seed {self.seed}"
        )


class Question:
    """An aim of a plan, with all that is the same in every trial worked out once."""

    def __init__(self, plan: Plan, aim: Aim) -> None:
        self.aim, self.label = aim, aim.label(plan.design)
        self.groups, self.coefficients = aim.groups(plan.design), aim.coefficients(plan.design)
        self.truth, self.effect = plan.truth(aim), plan.effect(aim)
        self.headline = aim.headline(plan.design, self.truth)

    def judge(self, estimate: np.ndarray, covariance: np.ndarray, alpha: float) -> np.ndarray:
        """The `MEASURES` of each trial, (measures, trials). NaN comes in for a failed one."""
        error = estimate - self.truth[:, None]
        fitted = np.isfinite(wald(error, covariance))
        covariance = np.where(fitted, covariance, np.eye(len(error))[..., None])
        measures = (
            fitted,
            self.aim.succeeds(estimate, covariance, self.truth, alpha),
            self.aim.covers(error, covariance, alpha),
            self.headline @ error,
            np.sqrt(np.einsum("k,klb,l->b", self.headline, covariance, self.headline)),
        )
        return np.where(fitted, measures, 0)


#: What is kept of one trial. All are 0 for a trial that could not be fitted.
MEASURES = ("fitted", "success", "covered", "error", "se")
Estimates = list[tuple[np.ndarray, np.ndarray]]  # for each question, (k, trials), (k, k, trials)


def analyse(moments: Moments, questions: Sequence[Question], working: str) -> Estimates:
    """Each question's contrasts and their covariance in every trial, NaN where the fit fails."""
    solutions: dict[Groups, Solution] = {}
    found = []
    for question in questions:
        if question.groups not in solutions:
            solutions[question.groups] = Solution(moments, question.groups, working)
        solution = solutions[question.groups]
        estimate, covariance = solution.estimate(question.coefficients)
        usable = solution.usable(question.coefficients, covariance)
        found.append((np.where(usable, estimate, np.nan), covariance))
    return found


def run(
    source: Source, questions: Sequence[Question], sizes: Sequence[int], settings: Settings
) -> Iterator[np.ndarray]:
    """The measures of each block at increasing `sizes`: (measures, aims, sizes, trials)."""
    design = source.plan.design
    checks.draws(sizes[-1], settings.trials, design.occasions)
    kept = len(sizes) * len(design.cells) * design.occasions**2
    most = min(BLOCK_TRIALS, BLOCK_DRAWS // (sizes[-1] * design.occasions), BLOCK_MOMENTS // kept)
    starts = range(0, settings.trials, max(most, 1))

    def block(start: int) -> np.ndarray:
        trials = min(starts.step, settings.trials - start)
        moments = source.moments(sizes, trials, checks.stream(settings.seed, start))
        estimates = analyse(moments, questions, settings.working)
        judged = [q.judge(*e, settings.alpha) for q, e in zip(questions, estimates, strict=True)]
        return np.stack(judged, axis=1).reshape(len(MEASURES), len(questions), len(sizes), trials)

    with progress_bar(settings.trials, "trials", settings.progress) as bar:
        for measures in in_threads(block, starts, worker_count(settings.workers)):
            bar.update(measures.shape[-1])
            yield measures
