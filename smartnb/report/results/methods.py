"""The methods section of a paper. Every clause is read from the fit."""

import re

import numpy as np

import smartnb
from smartnb.common.checks import listing
from smartnb.common.text import number, percent
from smartnb.estimation.covariates import BASELINE
from smartnb.estimation.participants import LOST
from smartnb.estimation.sensitivity import COMPLETE_CASES, other_workings
from smartnb.estimation.summary import Fit
from smartnb.model import words
from smartnb.model.analysis import CORRECTIONS
from smartnb.model.design import phrases
from smartnb.model.response import Rule
from smartnb.report.protocol import CITED, WORKING
from smartnb.report.results.findings import TrialFindings

_PAST = {"is": "was", "are": "were", "has": "had", "have": "had", "do": "did", "go": "went"}
_PAST |= {"start with": "started with"}
_TESTS = {
    "wald": "Intervals and tests were Wald's, with no small-sample correction.",
    "t": "Residuals were scaled for their leverage, and intervals and tests used Student's t "
    "distribution.",
    "skew": "Intervals and tests allowed for the skewness of the outcome{ceiling}: each mean was "
    "given asymmetric limits, which were joined by the method of variance estimates recovery. This "
    "method is the smartnb package's own, and has not been published.",
}


def participants(count: int) -> str:
    """A number of people, in a paper's word for them."""
    return f"{count:,} participant{'s' * int(count != 1)}"


def _past(sentences: str) -> str:
    """A protocol's sentences in the past tense. Treatments' names, in quotes, are left alone."""
    verbs = rf"“.*?”|\b({'|'.join(_PAST)})\b"
    return re.sub(verbs, lambda found: _PAST[found[1]] if found[1] else found[0], sentences)


def _design(fit: Fit) -> str:
    """The design, with the clusters as they were, and without what a plan only assumed."""
    cluster, sizes = fit._trial.people.cluster, ""
    design = fit.design.replace(cluster_size=None if cluster is None else 1)
    if cluster is not None:
        count = np.bincount(cluster)
        sizes = f"Each cluster had {participants(count[0])}."
        if np.ptp(count):
            sizes = (
                f"Clusters had from {count.min():,} to {participants(count.max())} "
                f"(mean {number(count.mean())})."
            )
    rules = enumerate(fit.plan.rules if fit.plan and cluster is None else ())
    stated = {at: words.condition(rule) for at, rule in rules if isinstance(rule, Rule)}
    text = _past(phrases.description(design, phrases.response(design, stated), sizes=sizes))
    name = fit.plan and fit.plan.outcome_name
    before, _, after = text.rpartition("The outcome ")
    if fit.plan and fit.plan.strata:
        before += f"{words.strata(fit.plan).replace(' is ', ' was ', 1)} "
    return f"{before}The outcome{f' (“{name}”)' if name else ''} {after}"


def _estimation(fit: Fit) -> list[str]:
    design, found = fit.design, []
    unit = "cluster's" if fit.cluster else "participant's"
    found.append(
        f"Each regimen's mean outcome{' at each occasion' * (design.occasions > 1)} was estimated "
        f"by inverse-probability weighted estimating equations, following {CITED}. The weight was "
        f"one over the design's probability of the {unit} assignments."
    )
    if design.branches:
        found.append(
            "Participants counted in every regimen that their assignments were consistent with."
        )
    if other_workings(fit):
        found.append(
            "Regimens shared a mean for as long as their treatments were the same. The fit used "
            f"{WORKING[fit.working]}."
        )
        if fit._fallback(fit._regimens):
            where = " In some imputations that" if fit.imputations else " That"
            found[-1] += f"{where} could not be estimated, and independence took its place."
    if fit.exposure:
        found.append(f"The means are rates: events per unit of “{fit.exposure}”.")
    if fit.covariates:
        plain = {name for name in BASELINE if name not in fit._trial.table}
        names = listing("the baseline outcome" if n in plain else f"“{n}”" for n in fit.covariates)
        when = "follow-up" if fit._trial.covariates.hold_baseline else "occasion"
        found.append(
            f"The means were adjusted for {names}, with linear slopes for each {when}, and "
            "averaged over all participants. They are therefore marginal means."
            if fit.marginal
            else f"The means were adjusted for {names} on the {fit.link} scale, and are those of a "
            "participant whose covariates are average."
        )
    if followed := int(fit._trial.people.unrandomised.sum()):
        found.append(
            f"Those who {'were followed up but ' * (not fit.cluster)}never reached the choice of a "
            f"second treatment ({participants(followed)}) counted in every regimen of their arm, "
            "with the weight of the first randomisation alone, and in no comparison of second "
            "treatments."
        )
    return found


def _inference(results: TrialFindings) -> list[str]:
    fit, asked = results.fit, results.questions
    unit = "cluster" if fit.cluster else "participant"
    if fit.bootstrap:
        failed = f", of which {fit.failed:,} could not be fitted" * bool(fit.failed)
        found = [
            f"Intervals and tests came from a studentised bootstrap, with {fit.bootstrap:,} "
            f"resamples of {unit}s{failed}.{' Each was imputed anew.' * bool(fit.imputations)}"
        ]
    else:
        top = fit.analysis.ceiling
        found = [
            f"Standard errors came from the sandwich estimator, with the {unit} as the independent "
            "unit.",
            _TESTS[fit.test].format(ceiling=f", which has a ceiling of {top:g}" if top else ""),
        ]
    if any(aim.on == "auc" for aim in asked.aims):
        found.append("The area under the curve (AUC) was found by the trapezoidal rule.")
    if any(scale != "difference" for each in results.scales for scale in each):
        found.append("Intervals for ratios were made on the log scale, by the delta method.")
    tests, level = int(asked.family.tested.sum()), percent(asked.alpha)
    sides = {aim.tails for aim in asked.aims if aim.tested}
    how = "two-sided" if sides == {2} else "one-sided" if sides == {1} else ""
    if asked.family.tests > 1:
        found.append(
            f"The p-values of the {tests} {how} tests were adjusted by "
            f"{CORRECTIONS[str(asked.correction)]}'s method, for a familywise error rate of "
            f"{level}."
        )
        found += [
            "Their confidence intervals (CIs) are Bonferroni's, and hold together with a chance "
            f"of at least {percent(1 - asked.alpha)}."
        ] * any(sides)
    elif tests > 1:
        found.append(
            f"Each of the {tests} {how} tests was at the {level} level, with no adjustment for "
            "multiplicity."
        )
    elif tests:
        found.append(f"The {how} test was at the {level} level.")
    return [" ".join(sentence.split()) for sentence in found]


def _missing(fit: Fit) -> list[str]:
    trial, flow = fit._trial, fit.flow
    if not trial.gaps:
        return [f"No outcome{' or covariate' * bool(fit.covariates)} was missing."]
    if not fit.imputations:
        return [
            "Nothing was imputed. Each mean is that of the outcomes that were seen, which assumes "
            "that the others were missing completely at random."
        ]
    gappy = {"outcomes": np.isnan(trial.people.y), "covariates": np.isnan(trial.covariates.x)}
    known = listing(["treatments", "outcomes", *["covariates"] * bool(fit.covariates)])
    what = listing(name for name, gaps in gappy.items() if gaps.any())
    found = [
        f"Missing {what} were taken to be missing at random, and were imputed {fit.imputations:,} "
        "times within each arm, by chained equations with predictive mean matching on the "
        f"participant's {known}.",
        "The fits were combined by Rubin's rules.",
    ]
    if lost := int(flow["people"][flow["status"] == LOST].sum()):
        found.insert(
            1,
            f"For those who left before their second treatment was decided ({participants(lost)}), "
            "each imputation also supplied any response and second treatment that were lacking.",
        )
    return found


def _sensitivity(results: TrialFindings) -> list[str]:
    found, ways = [], []
    if others := other_workings(results.fit):
        ways.append(f"under {len(others)} other working covariances")
    if COMPLETE_CASES in set(results.sensitivity[0]["analysis"]):
        ways.append("among the participants with complete data")
    if ways:
        found.append(f"As a check of sensitivity, the analysis was repeated {listing(ways)}.")
    if results.shifting and any(results.tipping_points.values()):
        found += [
            "Departures from missing at random were examined by a tipping-point analysis.",
            results.shifting.method(
                "the first of the two groups compared, at the visits after their treatments parted"
            ),
        ]
    return found


def paragraphs(results: TrialFindings) -> list[str]:
    """The design, the analysis, and what was done about missing data and about doubts."""
    fit = results.fit
    seed = f", with the seed {fit.seed}" * bool(fit.imputations or fit.bootstrap)
    software = f"The analysis used the Python package smartnb {smartnb.__version__}{seed}."
    return [
        _design(fit),
        " ".join([*_estimation(fit), *_inference(results)]),
        " ".join([*_missing(fit), *_sensitivity(results), software]),
    ]
