"""The text for a protocol. Every clause is read from the plan or from its simulation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import smartnb
from smartnb.common.checks import listing
from smartnb.common.text import number, percent, rough_percent
from smartnb.estimation.inference.multiplicity import Multiplicity
from smartnb.model.aims.base import Terms
from smartnb.model.analysis import CORRECTIONS, enough_imputations, imputes
from smartnb.model.design import phrases
from smartnb.model.missing import MAR, Dropout
from smartnb.model.plan import Plan
from smartnb.model.response import Rule
from smartnb.model.words import assumptions, group, strata, trial
from smartnb.planning.coverage import short_coverage, with_runs
from smartnb.planning.fixed_size import FixedSize
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize
from smartnb.planning.tally import RARE

Result = SampleSize | FixedSize
USUAL_LEVEL = 0.05
CITED = "Yap et al. (2023)"
CITATION = (
    "Yap J, Dziak JJ, Maiti R, Lynch K, McKay JR, Chakraborty B, Nahum-Shani I (2023). Sample size "
    "estimation for comparing dynamic treatment regimens in a SMART: a Monte Carlo-based approach "
    "and case study with longitudinal overdispersed count outcomes. Statistical Methods in Medical "
    "Research. doi:10.1177/09622802231167435."
)
_INTERVALS = ("joint confidence regions", "one-sided confidence bounds", "confidence intervals")
WORKING = {
    "ar1-by-regimen": "an AR1 working covariance estimated for each regimen",
    "independence": "an independence working covariance",
    "unstructured": "a pooled, unstructured working covariance",
    "ar1": "a pooled AR1 working covariance",
    "exchangeable": "a pooled, exchangeable working covariance",
}


def rough(value: float) -> str:
    """Three significant digits of a simulated effect, or nothing if there is none."""
    return number(float(f"{value:.3g}")) if np.isfinite(value) else ""


def multiplicity_of(size: Result) -> Multiplicity:
    """Which of the aims have a test, and how they are corrected."""
    return Multiplicity(size.aims, size.settings.correction)


def goal(size: Result) -> str:
    """What N gives, in a few words. Selecting regimens has no test, and so no power."""
    tested, target = multiplicity_of(size).tested, percent(size.target)
    if tested.all():
        return f"{target} power"
    kinds = {aim.success for aim in size.aims}
    return f"a probability of {target} of {'success' if len(kinds) > 1 else kinds.pop()}"


def _achieved(size: Result, at: int, chance: str) -> str:
    """What a power means for one aim, to follow "N participants give"."""
    aim, alpha = size.aims[at], percent(size.settings.alpha)
    level = own = f"at the {alpha} level"
    if multiplicity_of(size).tests > 1:
        level = f"at a level corrected for a familywise error rate of {alpha}"
    effect = number(size.table["effect"].iloc[at])
    if aim.tails:
        effect += f" (a standardised difference of {size.plan.standardised_effect(aim):.2f})"
    terms = Terms(chance, effect, level, size.settings.test == "wald", own)
    return aim.claim(size.plan.design, terms)


def _fixed_words(size: FixedSize, at: int) -> str:
    """One aim's power and detectable effect, to follow "With N participants"."""
    aim, power, found = size.aims[at], size.table["power"].iloc[at], size.detectable.table.iloc[at]
    has = f"we have {_achieved(size, at, rough_percent(power))}"
    if size.detectable.refusal(at):
        return f"{has}. No effect was found at which that would be {percent(size.target)}."
    effect, target = rough(found["effect"]), percent(size.target)
    can = f"detect {'an' if aim.scale == 'odds ratio' else 'a'} {aim.scale} of {effect}"
    can += f" (standardised {found['standardised']:.2f}) with {target} power"
    if aim.null:
        can = f"show that with {target} power if the true {aim.scale} is {effect}"
    elif not aim.tails:
        can = f"reach {target} if the regimens are spread to a distance of {effect.lstrip('-')}"
    return f"{has}, and can {can}."


def shared_level(size: Result) -> str:
    """How the level is shared, or nothing where there is at most one test."""
    tests, settings = int(multiplicity_of(size).tested.sum()), size.settings
    level = percent(settings.alpha)
    if tests < 2:
        return ""
    if settings.correction:
        return (
            f"The {tests} tests are corrected for multiplicity by "
            f"{CORRECTIONS[settings.correction]}'s method, for a nominal familywise type I error "
            f"rate of {level}."
        )
    each = f"Each of the {tests} tests is at the {level} level"
    if settings.alpha >= USUAL_LEVEL:
        return f"{each}, with no further correction for multiplicity."
    # A level below the usual one may well be the user's own correction.
    return (
        f"{each}, so by Bonferroni's inequality the nominal familywise type I error rate is at "
        f"most {100 * min(tests * settings.alpha, 1):.3g}%."
    )


def together(size: Result) -> str:
    """The chances of meeting all the aims and any, or nothing where there is one aim."""
    if len(size.aims) == 1:
        return ""
    joint = size.joint.iloc[0]
    chances = [
        "over 99%" if share >= 0.995 else f"about {share:.0%}" for share in joint[["all", "any"]]
    ]
    every = "both aims" if len(size.aims) == 2 else f"all {len(size.aims)} aims"
    return (
        f"With {size.n:,} {phrases.units(size.plan.design)}, the chance of meeting {every} is "
        f"{chances[0]}, and the chance of meeting at least one is {chances[1]}."
    )


def counted(size: Result) -> str:
    """N with what it counts."""
    return f"{size.n:,} {phrases.units(size.plan.design)}"


def people(size: Result) -> str:
    """The participants of a cluster trial, whose number is exact only if the sizes are equal."""
    return f"{'about ' * (len(size.plan.design.cluster_sizes) > 1)}{size.people:,} participants"


def size_words(size: Result, shown: Sequence[int] = (), brief: bool = False) -> str:
    """The size, and what it gives for the aims at the places `shown`, or else for all."""
    design, units = size.plan.design, phrases.units(size.plan.design)
    shown, several = shown or range(len(size.aims)), len(size.aims) > 1
    rest = [] if brief else [shared_level(size), together(size)]
    if isinstance(size, FixedSize):
        start = f"With {counted(size)}{f' ({people(size)})' * design.clustered} "
        each = [f"For aim {at + 1} {_fixed_words(size, at)}" for at in shown[1:]]
        first = (
            f"There are {len(size.aims)} aims. " * several + start + _fixed_words(size, shown[0])
        )
        return " ".join(filter(None, [first, *each, *rest]))
    smallest = len(design.cells)  # no search goes below one person, or cluster, a cell
    needs = size.table["n"].tolist()
    aims = {
        at: "at least " * (needs[at] <= smallest) + _achieved(size, at, percent(size.target))
        for at in shown
    }
    low, high = size.interval
    enrol = f"We will randomise {counted(size)} (95% Monte Carlo interval {low:,} to {high:,})"
    enrol += f", with {people(size)} in all." if design.clustered else "."
    if not several:
        return f"{enrol} This gives {aims[0]}."
    each = [f"For aim {at + 1}, {needs[at]:,} {units} give {aim}." for at, aim in aims.items()]
    most = f"There are {len(size.aims)} aims, and this is the most that any of them needs."
    return " ".join(filter(None, [enrol, most, *each, *rest]))


def _analysis_words(size: Result) -> str:
    plan, settings, design = size.plan, size.settings, size.plan.design
    working = f", with {WORKING[settings.working]}" * (design.occasions > 1)
    words = [f"The analysis uses inverse-probability weighted estimating equations{working}."]
    if working and settings.working != "independence":
        words.append("If that covariance cannot be estimated, independence is used in its place.")
    if plan.covariate:
        words.append(
            "It estimates marginal means, which are those of the whole population, and "
            f"adjusts for {plan.covariate.description}."
        )
        if plan.covariate.names and not plan.covariate.correlation:
            words.append(f"No gain in precision is assumed from {listing(plan.covariate.names)}.")
        elif plan.covariate.scored:
            predicts = plan.within == "regimen" and (
                any(isinstance(rule, Rule) for rule in plan.rules)
                or getattr(plan.outcome.by_regimen, "responders", 1) != 1
            )
            does = (
                "predicts response through the outcome" if predicts else "does not predict response"
            )
            words.append(
                "That correlation is of the covariates taken together, within "
                f"{group(plan)}. They were simulated as one normal score"
                f"{f', which {does}' * any(plan.rules)}"
                f"{' and has the ICC of the outcome' * design.clustered}."
            )
    if len(design.cluster_sizes) > 1:
        words.append("The means are over participants, so a larger cluster counts for more.")
    if multiplicity_of(size).tested.any():
        unit = ", with the cluster as the independent unit" * design.clustered
        words.append(f"Standard errors come from the sandwich estimator{unit}.")
        words.append(settings.test_description)
    if any(aim.measure.needs for aim in size.aims):
        words.append(
            "A ratio is tested and given its interval on the log scale, by the delta method."
        )
    return " ".join([*words, _allowance(plan, settings, size.n)])


def _allowance(plan: Plan, settings: Settings, n: int) -> str:
    """What is assumed of missing data, and what the analysis does about them."""
    if not plan.missing:
        return "The calculation makes no allowance for missing data or dropout."
    words = f"The sample size allows for missing data ({plan.missing.described(plan.design)})."
    selective = isinstance(plan.missing, MAR) and (
        plan.missing.baseline or plan.missing.interaction
    )
    if isinstance(plan.missing, Dropout):
        selective = plan.missing.odds_ratio != 1
        unrelated = "" if selective else ", and unrelated to the outcomes"
        words += f" Dropout is taken to be steady over time{unrelated}."
    if imputes(plan):
        real = enough_imputations(n * plan.design.occasions)
        more = f" That is for each simulated trial. The real trial will be imputed {real} times."
        return (
            f"{words} Missing outcomes are handled by multiple imputation with "
            f"{settings.imputations} imputations, using predictive mean matching and Rubin's rules."
        ) + more * ("imputations" not in (plan.analysis or ()))
    words += (
        " Data are lost for individual participants, and not for whole clusters. Nothing is "
        "imputed: the outcomes that were seen are analysed, which assumes that the others are "
        "missing completely at random."
    )
    if selective:
        words += " The plan's missing data are not of that kind, so the estimates may be biased."
    return words


def _simulation_words(size: Result) -> str:
    settings, design = size.settings, size.plan.design
    found = "power" if multiplicity_of(size).tested.all() else "the probability of success"
    precision = "with the precision of" if size.donors else "from"
    varied = "effects" if isinstance(size, FixedSize) else "sizes"
    beyond = ["clusters"] * design.clustered
    beyond += ["assumptions that describe whole arms"] * (size.plan.within == "regimen")
    extended = f", extended to {listing(beyond, 'and to')}" if beyond else ""
    words = (
        f"Following the approach of {CITED}{extended}, "
        f"{found} was estimated {precision} "
        f"{settings.trials:,} simulated trials at each of several {varied} (smartnb "
        f"{smartnb.__version__}, seed {settings.seed})."
    )
    if size.donors:
        words += (
            f" To save time, {size.donors:,} simulated trials were imputed, and the changes to "
            "their results were applied to many complete ones."
        )
    elif imputes(size.plan):
        words += " Every simulated trial was imputed."
    return (
        f"{words} The simulation randomises each {phrases.units(design)[:-1]} independently, "
        "with no blocks or strata. Blocked or stratified randomisation makes the groups more "
        "alike, and usually gives about the same chance of success or a slightly higher one. The "
        "sample size takes no credit for this."
    )


def _coverage_words(size: Result, check: pd.DataFrame) -> str:
    """Coverage at the trial's own N, of the aims that have a test."""
    settings, family = size.settings, multiplicity_of(size)
    kinds: dict[str, list[float]] = {}
    short = []
    for k in np.flatnonzero(family.tested):
        aim, row = size.aims[k], check.iloc[k : k + 1]
        kind = _INTERVALS[aim.tails]
        kinds.setdefault(kind, []).append(100 * row["coverage"].item())
        if short_coverage(with_runs(row, settings, size.plan), settings):
            short.append(k + 1)
    if not kinds:
        return ""
    level = percent(1 - settings.alpha / family.tests)
    clauses = [
        f"{level} {kind} covered the truth in "
        f"{' to '.join(dict.fromkeys(f'{share:.1f}%' for share in (min(found), max(found))))} of "
        "simulated trials"
        for kind, found in kinds.items()
    ]
    words = f"With {counted(size)}, {'; '.join(clauses)}."
    if family.tests > 1:
        words += f" That level is Bonferroni's, which allows for the {family.tests} tests."
    if short:
        several = len(short) > 1
        which = f" for aim{'s' * several} {listing(short)}" if len(check) > 1 else ""
        words += (
            f" Coverage falls short of its nominal level{which}, so the test{'s' * several} may be "
            "liberal and the stated power optimistic."
        )
    return words


def _failure_words(size: Result, check: pd.DataFrame) -> str:
    failed = check["failed"].max() / size.settings.trials
    if failed <= RARE:
        return ""
    return (
        f"With {counted(size)}, {'up to ' * (len(check) > 1)}{failed:.1%} of the "
        "simulated trials could not be fitted, and were counted as not meeting the aim."
    )


def paragraphs(size: Result, check: pd.DataFrame) -> list[str]:
    """The sample-size section, given the table of power at the chosen N.

    Its paragraphs give the design, the size, the assumptions, the analysis and the simulation.
    """
    checked = [_simulation_words(size), _coverage_words(size, check), _failure_words(size, check)]
    return [
        " ".join(filter(None, [trial(size.plan), strata(size.plan)])),
        size_words(size),
        " ".join(assumptions(size.plan)),
        _analysis_words(size),
        " ".join(filter(None, checked)),
    ]
