"""Q-learning: from a trial to a rule that tailors both treatments to the person."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.text import Printable
from smartnb.estimation.inference.bootstrap import MAX_RESAMPLES, MIN_RESAMPLES, check_failures
from smartnb.estimation.labels import column_of
from smartnb.estimation.prepared import Column, Prepared, prepare
from smartnb.estimation.tailoring import value
from smartnb.estimation.tailoring.completing import Completer
from smartnb.estimation.tailoring.intervals import Slopes, slopes_of
from smartnb.estimation.tailoring.regressions import (
    CompleteData,
    Learner,
    Regression,
    choices_of,
    regressions,
)
from smartnb.estimation.tailoring.variables import Variable, variable_of
from smartnb.estimation.tailoring.words import rule_in_words
from smartnb.model.aims import FirstStage
from smartnb.model.aims.base import Summary
from smartnb.model.analysis import ALPHA, Analysis, imputes
from smartnb.model.design import Design, Regimen
from smartnb.model.plan import Plan
from smartnb.model.records import Records

SIGNS = {"higher": 1, "lower": -1}
FEWEST = 5  # people at any level of a variable
PEOPLE_PER_TERM = 3
IMPUTATIONS = 100  # for a plan with `missing`; more add little to the error of the resamples
MAX_WORK = 10**8  # people in all the resamples
EXPLORATORY = (
    "This analysis is exploratory: the rule below is the best guess from these data, whether or "
    "not they show that tailoring helps, and another trial must test it."
)


@dataclass(frozen=True, repr=False, eq=False)
class LearnedRule(Printable):
    """The result of `q_learn`.

    `rule` is the rule in words. `coefficients` has a row for each term of the two regressions:
    `stage, term, estimate, low, high`. `value` has the mean outcome under the rule, that under the
    best embedded regimen, and their difference: `strategy, estimate, se, low, high`. All three are
    cross-fitted. `best` is the embedded regimen with the best mean in the whole trial.

    It also records the `seed`, the number of `imputations`, which is None if nothing was missing,
    and how many resamples `failed`.
    """

    rule: str
    coefficients: pd.DataFrame
    value: pd.DataFrame
    best: Regimen
    imputations: int | None
    failed: int
    seed: int
    _words: tuple[str, str, str]

    def _blocks(self) -> list[str | pd.DataFrame]:
        opening, of_value, of_coefficients = self._words
        return [opening, self.rule, self.value, of_value, self.coefficients, of_coefficients]


@checks.known_options
def q_learn(
    trial: pd.DataFrame,
    design: Design | Plan,
    *,
    first: str | Sequence[str] = (),
    second: str | Sequence[str] = (),
    better: str,
    on: Summary = "end_of_study",
    exposure: Column = None,
    cluster: Column = None,
    imputations: int | None = None,
    bootstrap: int = 1000,
    alpha: float = ALPHA,
    rng: Seed = None,
) -> LearnedRule:
    """Learn which first and second treatment suit each person, by Q-learning with linear models.

    Among those who were randomised again, the outcome is regressed on all the terms of the first
    stage, on `second`, and on the second treatment and its products with `second`. Each of them
    then takes their fitted outcome under their best option, and everyone else keeps their own. That
    is regressed on `first`, the first treatment and their products. The analysis is exploratory: it
    suggests a rule for another trial to test.

    Parameters
    ----------
    trial, design
        As for `fit`. A plan gives its design, its rule of response, and whether to impute.
    first
        The columns that may tailor the first treatment, all measured before it. "y0" is the
        baseline outcome. Text and pandas categoricals are compared with their first level.
    second
        Those that may tailor the second treatment. They may also be "a1", "r", and "y_decision",
        the last outcome before the second randomisation. A column that changes within a person is
        taken at that same occasion. Only people who can be randomised again need a value.
    better
        Whether a "higher" or a "lower" outcome is better.
    on
        The summary of each person's outcomes that is to be improved, as for `Compare`.
    exposure, cluster
        As for `fit`, except that each outcome is divided by its exposure, and that a trial which
        randomises clusters is refused.
    imputations
        How many times missing values are imputed, with these variables in the model. Without it
        they are refused, unless a plan has `missing`, when it is 100.
    bootstrap
        The number of resamples behind the intervals. Those of the first stage are adaptive, so
        that they hold even where the second treatments are equally good.
    alpha
        One minus the level of the intervals.
    rng
        A seed or a NumPy Generator.

    Notes
    -----
    Two treatments are coded +1 and -1, in the design's order, so the difference between them is
    twice the fitted `a1` or `a2` part. With more, each but the last has a term, such as `a1[app]`,
    which is its distance from their average. Groups whose options have different codes in the data
    get terms of their own. Where +1 is another treatment in another group, put "a1" or "r" in
    `second`. A term that the design makes redundant is left out.

    Examples
    --------
    >>> sn.q_learn(trial, design, first=["age"], second=["a1", "adherence"], better="lower", rng=1)
    """
    sign, seed = SIGNS[checks.choice("better", better, SIGNS)], checks.seed_of(rng)
    resamples = checks.whole("bootstrap", bootstrap, MIN_RESAMPLES, MAX_RESAMPLES)
    analysis = Analysis.of(None, imputations=imputations, alpha=alpha)
    ready = _prepared(trial, design, analysis, exposure, cluster)
    design, people, aim = ready.estimator.design, len(ready.people.ids), FirstStage(on)
    if not 2 / alpha - 1 - 1e-9 <= resamples <= MAX_WORK // people:
        span = f"{np.ceil(2 / alpha - 1):,.0f} to {MAX_WORK // people:,}"
        raise checks.refusal("bootstrap", resamples, f"this trial and `alpha` allow {span}.")
    weights = sign * aim.weights(design)
    learner, completer = _learner(ready, first, second)

    def samples(done: Records, who: np.ndarray | None = None) -> list[CompleteData]:
        terms = [completer.terms(variable, done, who) for variable in completer.variables]
        values = np.dstack([np.ones(done.arm.shape), *terms])
        y = (done.y if done.exposure is None else done.y / done.exposure) @ weights
        return list(map(CompleteData, values, done.arm, done.cell, y))

    imputing, resampling, splitting = (checks.stream(seed, key) for key in range(3))
    copies = [copy for done in completer.copies(imputing) for copy in samples(done)]
    every = CompleteData.joined(copies)
    if not np.ptp(every.y):
        raise InputError("The outcome is the same for everyone, so there is no rule to learn.")
    _check_terms("first", learner.first, every.values, every.arm, len(copies))
    _check_terms("second", learner.second, every.values, every.cell, len(copies))
    slopes = slopes_of(learner, copies, resamples, checks.seed_of(resampling))
    fault = "nobody on some treatment at some level of a variable"
    check_failures(slopes.failed, resamples, fault, "Merge levels, or use fewer variables.")
    low, high = np.sort(sign * np.array(slopes.limits(alpha)), axis=0)
    coefficients = pd.DataFrame(
        {
            "stage": np.repeat([1, 2], [len(slopes.early), len(slopes.late)]),
            "term": [*learner.first.names, *learner.second.names],
            "estimate": sign * np.append(slopes.early, slopes.late),
            "low": low,
            "high": high,
        }
    )

    def alone(sets: np.ndarray) -> list[CompleteData]:
        """Sets of people, each imputed alone. Whoever has no donor there keeps the first copy's."""
        own = samples(next(completer.copies(splitting, sets)), sets)
        return [one.mended(copies[0], who) for one, who in zip(own, sets, strict=True)]

    parts = value.parts_for(people, bool(completer.imputations))
    estimate, se = value.cross_fitted(learner, design, ready.people, parts, alone, splitting)
    estimate, reach = sign * estimate, -special.ndtri(alpha / 2) * se
    values = pd.DataFrame({"strategy": ["learned rule", "best embedded regimen", "difference"]})
    values = values.assign(estimate=estimate, se=se, low=estimate - reach, high=estimate + reach)
    best, mean = value.best_regimen(design, every)
    words = (
        f"Q-learning of {people:,} people, for {aim.summary_in_words(design)}"
        + f" per unit of {ready.exposure}" * bool(ready.exposure)
        + f", where {better} is better. {EXPLORATORY}",
        f"These means are cross-fitted. The trial was split into {parts} parts, {value.SPLITS} "
        "times over, and each part was judged by the rule, and the regimen, that the rest chose. "
        f"In the whole trial the best regimen is {design.regimen_name(best)}, whose own mean of "
        f"{sign * mean:.4g} may be flattered by that choice.",
        _coding(design, list(coefficients.term))
        + _method(ready, slopes, alpha, completer.imputations)
        + f" The seed was {seed}.",
    )
    rule = rule_in_words(design, learner, (slopes.early, slopes.late), completer.variables, every)
    return LearnedRule(
        rule, coefficients, values, best, completer.imputations, slopes.failed, seed, words
    )


def _prepared(
    trial: pd.DataFrame,
    subject: Design | Plan,
    analysis: Analysis,
    exposure: Column,
    cluster: Column,
) -> Prepared:
    """The trial, checked as for a fit without covariates."""
    checks.instance("trial", trial, pd.DataFrame, "sn.read_trial(path), a DataFrame")
    design = subject.design if isinstance(subject, Plan) else subject
    checks.instance("design", design, Design, "sn.Design(...), or a plan")
    if cluster is not False and (design.clustered or column_of(trial, "cluster", cluster)):
        raise InputError(
            "`q_learn` is for trials that randomise individuals, and this one randomises clusters, "
            "for which its intervals would be too narrow. Test a moderator with "
            "`fit.compare(aim, by=...)`, which allows for clusters."
        )
    if not design.branches:
        raise InputError(
            "`q_learn` needs a second randomisation, and this design has none. To see who benefits "
            "from the first treatment, use `fit.compare(aim, by=...)`."
        )
    if isinstance(subject, Plan):
        if imputes(subject) and not analysis.imputations:
            analysis = Analysis(imputations=IMPUTATIONS)
        subject = subject.replace(covariate=None) if subject.covariate else subject
    return prepare(trial, subject, analysis, None, exposure, cluster)


def _learner(
    trial: Prepared, first: str | Sequence[str], second: str | Sequence[str]
) -> tuple[Learner, Completer]:
    """The two regressions, and what gives the values that they need."""
    design = trial.estimator.design
    again = [branch for branch in design.all_branches if branch.randomised]
    found: dict[str, Variable] = {}
    stages = []
    for option, given, among in (("first", first, []), ("second", second, again)):
        names = [checks.text(option, n) for n in ([] if given is None else checks.as_list(given))]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"`{option}` has `{name}` twice. Name it once.").about(
                    option, name
                )
            if name not in found and not (among and name in ("a1", "r")):
                found[name] = variable_of(trial, option, name, among)
                _check_levels(trial, option, found[name])
        stages.append(names)
    variables = list(found.values())
    completer = Completer(trial, variables, [v for v in variables if v.name in stages[1]])
    return Learner(*regressions(design, stages[0], stages[1], variables)), completer


def _check_levels(trial: Prepared, option: str, variable: Variable) -> None:
    if variable.levels:
        counts = np.bincount(variable.level(variable.terms[variable.known(trial)]))
        if counts.min() < FEWEST:
            raise InputError(
                f"`{option}` has `{variable.name}`, which is "
                f"{variable.level_names[counts.argmin()]} for only {counts.min()} of the people at "
                f"that stage. Each level needs {FEWEST}: merge levels, or leave it out."
            ).about(option, variable.name)


def _check_terms(
    option: str, stage: Regression, values: np.ndarray, place: np.ndarray, copies: int
) -> None:
    """Refuse too many terms, or the first that follows from those before it."""
    x = stage.rows(values, place)
    people, who = int(x[:, 0].sum()) // copies, " who were randomised again" * (option == "second")
    if people < PEOPLE_PER_TERM * len(stage.names):
        raise InputError(
            f"The {option} stage has {len(stage.names)} terms for the {people:,} people{who}, but "
            f"needs {PEOPLE_PER_TERM} people for each. Use fewer variables, or merge levels."
        ).about(option)
    x = x / np.maximum(np.linalg.norm(x, axis=0), np.finfo(float).tiny)
    products = x.T @ x
    for k in range(1, len(products)):
        slopes = np.linalg.lstsq(products[:k, :k], products[:k, k])[0]
        if products[k, k] - slopes @ products[:k, k] < 1e-8:
            causes = [f"`{stage.names[j]}`" for j in np.flatnonzero(np.abs(slopes) > 1e-3) if j]
            fault = f"collinear with {checks.listing(causes)}" if causes else "all but constant"
            raise InputError(
                f"At the {option} stage, the term `{stage.names[k]}` is {fault} among the people"
                f"{who}, so its effect cannot be told apart. Leave out a variable, or merge levels "
                "so that each has people on every treatment."
            ).about(option)


def _coding(design: Design, terms: Sequence[str]) -> str:
    """What the terms of the treatments stand for, unless the data have those same codes."""
    offers = [branch.cells for branch in choices_of(design)[0]][: None if design.coded else 1]
    stages = {"a1": [[arm.name for arm in design.tree]]}
    stages["a2"] = [[cell.second for cell in cells] for cells in offers]
    said = ""
    for stage in (stage for stage in stages if stage in terms):
        plus, minus = (" or ".join(dict.fromkeys(s)) for s in zip(*stages[stage], strict=True))
        said += f"{stage} is +1 for {plus} and -1 for {minus}. " * (plus != "+1")
    if any(term.startswith(("a1[", "a2[")) for term in terms):
        said += "A treatment in brackets is compared with the average of the options it is among. "
    return said


def _method(trial: Prepared, slopes: Slopes, alpha: float, imputations: int | None) -> str:
    """How the intervals were made, and what was imputed."""
    failed = f", of which {slopes.failed:,} could not be fitted" * bool(slopes.failed)
    words = (
        f"low and high bound {100 * (1 - alpha):.6g}% intervals, from {len(slopes.most):,} "
        f"bootstrap resamples{failed}. Those of the first stage are adaptive confidence intervals. "
        "Nothing is adjusted for the number of terms."
    )
    if not imputations:
        return words
    return (
        f"{words} {trial.gaps or 'Some values of the tailoring variables are missing'}. The gaps "
        f"were imputed {imputations:,} times, with the tailoring variables in the model."
    )
