"""The options of a simulation: those of the analysis, and how many trials are drawn, and where."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.common.keywords import option
from smartnb.estimation.imputation.criterion import criteria_of
from smartnb.estimation.inference.choice import check_test
from smartnb.estimation.inference.skew import Support
from smartnb.estimation.options import Analysis
from smartnb.estimation.trials import Estimator
from smartnb.model.analysis import ALPHA, PLANNED
from smartnb.model.plan import Plan
from smartnb.planning.workers import worker_count

UNSET = -1


def _workers(_: str, value: Any) -> int:
    worker_count(value)
    return int(value)


def _shown(name: str, value: Any) -> bool:
    checks.instance(name, value, int | np.bool_, "True or False")
    return bool(value)


@dataclass(frozen=True, kw_only=True)
class Settings(Analysis):
    """How trials are simulated and analysed. All but `workers` and `progress` shape the result."""

    trials: int = option(
        5000,
        """How many trials to simulate. With 5,000, power has a standard error of at most 0.007,
        and four times as many halve it.""",
        partial(checks.whole, low=1, high=checks.MAX_TRIALS),
    )
    alpha: float = option(
        ALPHA,
        "The level of each test or, with a `correction`, of all the tests together.",
        PLANNED["alpha"],
    )
    rng: Seed = option(  # noqa: RUF009 - `option` makes a field
        None,
        "A seed or a NumPy Generator. One seed gives one result, whatever `workers` is.",
        compare=False,
        repr=False,
    )
    workers: int | None = option(
        None, "The number of threads. By default one for each core.", _workers, compare=False
    )
    progress: bool | None = option(
        None,
        """Whether to show a progress bar. By default one appears when work takes long, in a
        terminal or a notebook but not in a log or a pipe.""",
        _shown,
        compare=False,
    )
    #: The integer that repeats the result. Unless it is given, it follows from `rng`.
    seed: int = UNSET
    # A plan with a `Covariate` always has the marginal fit, so these two are not options here.
    marginal: bool = False
    link: str | None = None
    ceiling: float | None = None  # the plan says what it is

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed == UNSET:
            object.__setattr__(self, "seed", checks.seed_of(self.rng))

    def applied_to(self, plan: Plan) -> "Settings":
        """The settings that `plan` is run with: its test, and imputations if data are missing."""
        return replace(self, test=self.test_for(plan.design.clustered), **self.implied_by(plan))

    def estimator(self, plan: Plan) -> Estimator:
        """How the plan's trials are fitted and tested, which is how `fit` would take each."""
        applied, clustered = self.applied_to(plan), plan.design.clustered
        test, terms = self.test_for(clustered), plan.covariate.columns if plan.covariate else []
        check_test(test, plan.design, self.working, clustered)
        return Estimator(
            plan.design,
            self.working,
            imputations=applied.imputations or 1,
            marginal=applied.marginal,
            covariates=tuple(slice(at, at + 1) for at in range(len(terms))),
            baseline_apart=bool(plan.covariate and plan.covariate.baseline),
            exposed=clustered and plan.missing is not None,
            test=test,
            scale=Support.planned(plan) if test == "skew" else Support(),
            criteria=criteria_of(plan) if applied.imputations else (),
        )

    @property
    def description(self) -> str:
        """The settings in words."""
        imputed = f" with {self.imputations:,} imputations each" if self.imputations else ""
        analysis = replace(self, imputations=None).in_words
        return (
            f"{self.trials:,} simulated trials{imputed}, alpha {self.alpha:g}, {analysis}, "
            f"seed {self.seed}"
        )
