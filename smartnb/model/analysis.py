"""How a trial is analysed: one value, which `fit` applies to a real trial and `power` to many.

The command builds its flags from this module, so it loads nothing slow, and knows a plan only by
its attributes.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.frozen import Labelled
from smartnb.common.keywords import Options, option, yes_or_no

WORKING = ("ar1-by-regimen", "independence", "unstructured", "ar1", "exchangeable")
#: The tests and the corrections, by the names that their options take, with their names in words.
TESTS = {
    "wald": "Wald test",
    "t": "leverage-corrected t test",
    "skew": "skew-aware test (smartnb's own, unpublished)",
}
CORRECTIONS = {"holm": "Holm", "bonferroni": "Bonferroni"}
MAX_IMPUTATIONS = 1000
ALPHA = 0.05
DEFAULT, POOLED = "ar1-by-regimen", "unstructured"  # the second is the skew-aware test's default
LINKS = ("identity", "log", "logit")
IMPUTATIONS = 10  # of each simulated trial or resample, unless another number is asked for
#: A real trial is imputed as often as makes `COMPLETED` outcomes in all, within these limits.
FEWEST, MOST, COMPLETED = 20, 500, 5_000_000


def enough_imputations(outcomes: int) -> int:
    """How often a real trial with this many outcomes is imputed, unless a number is asked for."""
    return min(max(COMPLETED // outcomes, FEWEST), MOST)


def imputes(plan: Any) -> bool:
    """Whether the plan's trials are imputed. A cluster trial is fitted on what was seen."""
    return plan.missing is not None and not plan.design.clustered


def _above_zero(name: str, value: Any) -> float:
    if (found := checks.number(name, value)) <= 0:
        raise checks.InputError(f"`{name}` is {found:g}, but must be above 0, as in {name}=28.")
    return found


def _correction(name: str, value: Any, options: Mapping[str, str]) -> str | None:
    """A file or a command has no None, so it says "none"."""
    chosen = checks.choice(name, value, [*options, "none"])
    return chosen if chosen in options else None


def _level(name: str, value: Any) -> float:
    if (alpha := checks.share(name, value)) > 0.5:
        raise InputError(
            f"`{name}` is {alpha:g}, but it is the type I error rate, such as 0.05, and may be at "
            "most 0.5."
        ).about(name, alpha)
    return alpha


@dataclass(frozen=True, kw_only=True)
class Analysis(Options):
    """The options of an analysis. One that is empty was not chosen, until `settled` fills it in."""

    working: str = option(
        "",
        """The working covariance: "ar1-by-regimen" (the paper's, and the default), "independence",
        or one that is pooled over regimens: "unstructured", "ar1" or "exchangeable". With
        test="skew" the default is "unstructured". In a trial where it cannot be estimated, as when
        a regimen has no events at some occasion, "independence" takes its place, with a
        warning.""",
        partial(checks.choice, options=WORKING),
    )
    test: str | None = option(
        None,
        """How intervals and p-values are made. "wald" is the paper's test, and the default where
        individuals are randomised. "t" scales the residuals for their leverage and uses Student's
        t; it is the default where clusters are randomised. "skew" gives an interval that allows for
        a skewed outcome, such as an overdispersed count. It is smartnb's own method, and has not
        been published.""",
        partial(checks.choice, options=TESTS),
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
        yes_or_no,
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
        partial(checks.whole, low=2, high=MAX_IMPUTATIONS),
    )
    correction: str | None = option(
        None,
        """How to adjust for testing several aims: "holm" or "bonferroni". Both keep the chance of
        any false rejection at most `alpha`. "none", or None, makes no adjustment, and so does the
        default unless a plan has one.""",
        partial(_correction, options=CORRECTIONS),
    )
    alpha: float = option(
        ALPHA, "The level of each test or, with a `correction`, of all the tests together.", _level
    )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """An argument that is None is not chosen, except that correction=None asks for none."""
        found = super().among(arguments)
        if (correction := found.get("correction", "default")) in (None, "default"):
            found["correction"] = None if correction else "none"
        return found

    @classmethod
    def of(cls, subject: Any, **given: Any) -> Self:
        """The options `given`, and any that are None as a plan has them, or several that agree."""
        given = {name: value for name, value in given.items() if value is not None}
        held = list(subject.values()) if isinstance(subject, Mapping) else subject
        each = held if isinstance(held, Sequence) or checks.is_list(held) else [held]
        plans = [getattr(one, "plan", one) for one in each]
        stored = [{**(p.analysis or {}), **(p.sizing or {})} for p in plans if hasattr(p, "aims")]
        for name in sorted(set().union(*stored) & cls.declared().keys() - given.keys()):
            values = {analysis.get(name, getattr(cls, name)) for analysis in stored}
            if len(values) > 1:
                raise InputError(
                    f"These plans differ in the `{name}` of their "
                    f"`{'analysis' if name in PLANNED else 'sizing'}`. Give `{name}` here, for all "
                    "of them, or take each plan by itself."
                )
            given[name] = values.pop()
        return cls(**given)

    def settled(self, clustered: bool) -> Self:
        """The options, with the default test and working covariance if none was chosen."""
        test = self.test or ("t" if clustered else "wald")
        return replace(self, test=test, working=self.working or usual_working(test))

    def applied_to(self, plan: Any) -> Self:
        """The `settled` options for the trials of `plan`, with all that follows from it."""
        return replace(
            self.settled(plan.design.clustered),
            imputations=(self.imputations or IMPUTATIONS) if imputes(plan) else None,
            marginal=plan.covariate is not None,
            ceiling=plan.support[-1] if self.test == "skew" else None,
        )

    @property
    def working_in_words(self) -> str:
        """The working covariance, with the reason if the test changed its default."""
        working = self.working or usual_working(self.test)
        moved = working == usual_working(self.test) != DEFAULT
        return f"working covariance {working}" + " (the default for this test)" * moved

    @property
    def test_description(self) -> str:
        """How intervals and p-values are made, in sentences for a protocol or a paper."""
        if self.test in (None, "wald"):
            return "Intervals and tests are Wald's, with no small-sample correction."
        if self.test == "t":
            return (
                "The sandwich is made from residuals that are scaled for their leverage, and "
                "intervals and tests use Student's t distribution."
            )
        return (
            "Intervals and tests allow for the skewness of the outcome"
            + (f", which has a ceiling of {self.ceiling:g}" if self.ceiling else "")
            + ". Each of the two means that are compared is given asymmetric limits, and these are "
            "joined by the method of variance estimates recovery. This method is the smartnb "
            "package's own. It has not been published, and rests on simulation."
        )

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


#: The options that a plan may hold as its `analysis`.
PLANNED = ("working", "test", "correction", "imputations", "alpha")


def usual_working(test: str | None) -> str:
    """The default working covariance, which follows the test."""
    return POOLED if test == "skew" else DEFAULT


def planned(given: Any, clustered: bool) -> Labelled | None:
    """A plan's `analysis` in its usual form, which is None if it chooses nothing."""
    if given is None:
        return None
    checks.instance("analysis", given, Mapping, '{"test": "t", "correction": "holm"}')
    for name in given:
        checks.choice("analysis", name, PLANNED)
    checked = Analysis.of(None, **given)
    values = {name: getattr(checked, name) for name in PLANNED if given.get(name) is not None}
    if clustered and "imputations" in values:
        raise InputError(
            "The `analysis` has `imputations`, but a cluster trial is fitted on the outcomes that "
            "were seen. Leave `imputations` out."
        ).about("imputations")
    return Labelled(pair for pair in values.items() if pair[1] is not None) or None


def warn_of_uncounted(
    analysis: Mapping[str, Any] | None, own: Collection[Any], given: Collection[Any]
) -> None:
    """Warn if a plan corrects for several aims, and fewer than its `own` are `given`."""
    if analysis and "correction" in analysis and len(given) < len(own):
        checks.warn(
            f"The plan adjusts for {len(own)} aims, but a correction counts only the aims that are "
            f"given, here {len(given)}. Leave the aim out to count them all. If the trial has no "
            "other aim, say so with plan.replace(aims=[...])."
        )


def in_words(analysis: Mapping[str, Any]) -> str:
    """The options as a sentence."""
    chosen = checks.listing(f"{name}={value!r}" for name, value in analysis.items())
    return f"Unless you ask otherwise, the trial is sized and analysed with {chosen}."
