"""How a trial is analysed: one value, which `fit` applies to a real trial and `power` to many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from smartnb.common import checks
from smartnb.common.keywords import Options, option
from smartnb.estimation.inference.choice import POOLED, described
from smartnb.estimation.inference.skew import Support
from smartnb.estimation.links import LINKS
from smartnb.estimation.working import DEFAULT
from smartnb.model.analysis import CORRECTIONS, MAX_IMPUTATIONS, PLANNED, TESTS
from smartnb.model.plan import Plan

IMPUTATIONS = 10  # of each simulated trial or resample, unless another number is asked for
#: A real trial is imputed as often as makes `COMPLETED` outcomes in all, within these limits.
FEWEST, MOST, COMPLETED = 20, 500, 5_000_000


def enough_imputations(outcomes: int) -> int:
    """How often a real trial with this many outcomes is imputed, unless a number is asked for."""
    return min(max(COMPLETED // outcomes, FEWEST), MOST)


def imputes(plan: Plan) -> bool:
    """Whether the plan's trials are imputed. A cluster trial is fitted on what was seen."""
    return plan.missing is not None and not plan.design.clustered


def _yes_or_no(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise checks.InputError(f"`{name}` is {value!r}, but must be True or False.")
    return bool(value)


def _above_zero(name: str, value: Any) -> float:
    if (found := checks.number(name, value)) <= 0:
        raise checks.InputError(f"`{name}` is {found:g}, but must be above 0, as in {name}=28.")
    return found


class _Unchosen(str):
    """A working covariance that was left at its default, and so may follow the test."""

    __slots__ = ()


@dataclass(frozen=True, kw_only=True)
class Analysis(Options):
    """The options of an analysis. A function takes them as keywords with `keywords.takes`."""

    working: str = option(
        _Unchosen(DEFAULT),
        """The working covariance: "ar1-by-regimen" (the paper's), "independence", or one that is
        pooled over regimens: "unstructured", "ar1" or "exchangeable". With test="skew" the default
        is "unstructured". In a trial where it cannot be estimated, as when a regimen has no events
        at some occasion, "independence" takes its place, with a warning.""",
        PLANNED["working"],
    )
    test: str | None = option(
        None,
        """How intervals and p-values are made. "wald" is the paper's test, and the default where
        individuals are randomised. "t" scales the residuals for their leverage and uses Student's
        t; it is the default where clusters are randomised. "skew" gives an interval that allows for
        a skewed outcome, such as an overdispersed count. It is smartnb's own method, and has not
        been published.""",
        PLANNED["test"],
    )
    ceiling: float | None = option(
        None,
        """The most that the outcome can be, such as 28 for days out of 28. It is used by
        test="skew", because an outcome near its ceiling is skewed the other way.""",
        _above_zero,
    )
    marginal: bool | None = option(
        None,
        """Whether a fit with covariates estimates the means of the whole population, which are
        those that a plan states. This is the usual choice. If False, it estimates the means of
        people whose covariates are average (the paper's Equation 1). By default it is True if the
        fit is given a plan or the covariates hold the baseline outcome, and False otherwise.""",
        _yes_or_no,
    )
    link: str | None = option(
        None,
        """The scale of the coefficients: "log", "logit" or "identity". By default it is log for
        counts, logit for 0/1 outcomes and identity for others. It changes the means only in a fit
        at average covariates.""",
        partial(checks.choice, options=LINKS),
    )
    imputations: int | None = option(
        None,
        f"""How many times missing values are imputed, from 2 to {MAX_IMPUTATIONS:,}. They are drawn
        by predictive mean matching within cells, and the fits are combined by Rubin's rules. For a
        plan with `missing`, the default is {MOST} in `fit` (fewer if the trial has over
        {COMPLETED // MOST:,} outcomes), and {IMPUTATIONS} for each simulated trial or bootstrap
        resample.""",
        PLANNED["imputations"],
    )
    correction: str | None = option(
        None,
        """How to adjust for testing several aims: "holm" or "bonferroni". Both keep the chance of
        any false rejection at most `alpha`. The default is "none", for no adjustment.""",
        PLANNED["correction"],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.chose_working:
            usual = POOLED if self.test == "skew" else DEFAULT
            object.__setattr__(self, "working", _Unchosen(usual))

    @classmethod
    def of(cls, subject: Any, **given: Any) -> Self:
        """These options, and the rest as a plan has them, or several plans that agree."""
        held = list(subject.values()) if isinstance(subject, Mapping) else subject
        each = held if isinstance(held, Sequence) or checks.is_list(held) else [held]
        plans = [getattr(one, "plan", one) for one in each]
        stored = [plan.analysis or {} for plan in plans if isinstance(plan, Plan)]
        for name in sorted(set().union(*stored) & cls.declared().keys() - given.keys()):
            # The default working covariance is not one value, since it follows the test.
            default = None if name == "working" else getattr(cls, name)
            values = {analysis.get(name, default) for analysis in stored}
            if len(values) > 1:
                raise checks.InputError(
                    f"These plans differ in the `{name}` of their `analysis`. Give `{name}` here, "
                    "for all of them, or take each plan by itself."
                )
            given[name] = values.pop()
        return cls(**given)

    def implied_by(self, plan: Plan) -> dict[str, Any]:
        """The options that follow from what `plan` assumes."""
        return {
            "imputations": (self.imputations or IMPUTATIONS) if imputes(plan) else None,
            "marginal": plan.covariate is not None,
            "ceiling": Support.planned(plan).ceiling if self.test == "skew" else None,
        }

    def test_for(self, clustered: bool) -> str:
        """The test that was chosen, or else the default for a trial of clusters or of people."""
        return self.test or ("t" if clustered else "wald")

    @property
    def chose_working(self) -> bool:
        """Whether the working covariance was given, and not left at its default."""
        return not isinstance(self.working, _Unchosen)

    @property
    def working_in_words(self) -> str:
        """The working covariance, with the reason if the test changed its default."""
        moved = not self.chose_working and self.working != DEFAULT
        return f"working covariance {self.working}" + " (the default for this test)" * moved

    @property
    def test_description(self) -> str:
        """The test in a few sentences, as a protocol or a paper would describe it."""
        return described(self.test or "wald", self.ceiling)

    @property
    def in_words(self) -> str:
        """The options as a phrase, such as "working covariance ar1, 20 imputations"."""
        words = [
            self.test not in (None, "wald") and TESTS[str(self.test)],
            self.test == "skew" and self.ceiling and f"ceiling {self.ceiling:g}",
            self.working_in_words,
            self.marginal and "marginal means",
            self.link and f"{self.link} link",
            self.imputations and f"{self.imputations:,} imputations",
            self.correction and f"multiplicity adjusted by {CORRECTIONS[self.correction]}'s method",
        ]
        return ", ".join(str(word) for word in words if word)
