"""A plan as the rows of its worksheet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.estimation.working import WORKING
from smartnb.files import plan_keys
from smartnb.files.sections import KINDS, RULES, Section
from smartnb.model import tables
from smartnb.model.analysis import CORRECTIONS, TESTS
from smartnb.model.design import RERANDOMIZED, Cell, Design
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.rows import BASELINE
from smartnb.model.within import MODELS

TIMES = "at"  # the key of a table's first row, which has its times
RATIOS = " ratios"  # ends the key of the row below some options
SHUT = object()  # stands in an entry of a table that another row describes
LOOKS = 3  # boxes for the times at which response is judged

HEADINGS = {
    "design": "The design",
    "arm": "An arm",
    "outcome": "The outcome",
    "response": "Who responds",
    "dependence": "How alike one person's outcomes are",
    "covariate": "Baseline covariates",
    "missing": "Missing data",
    "analysis": "The analysis",
    "aim": "An aim",
}
QUESTIONS = {
    "title": "What is the trial called?",
    "within": (
        "Are your numbers those of whole arms, as papers print them (regimen), or of responders "
        "and non-responders separately (cell)?"
    ),
    "time_unit": "In what unit is time counted?",
    "times": "When is the outcome measured?",
    "decision_time": (
        "When is the last visit before the second randomisation? If non-response can occur at "
        "several visits, list them all."
    ),
    "arm.decision_time": "If this arm has its own decision, or its own looks, when are they?",
    "decision": "How many visits come before the second randomisation?",
    "alike_until": "At how many visits have all arms had the same care?",
    "rerandomized": "Who is randomised again?",
    "first_names": "What are the two first treatments (+1, then -1)?",
    "second_names": "What are the two second treatments (+1, then -1)?",
    "p_first": "What share get the first treatment +1?",
    "p_second": "What share get the second treatment +1?",
    "cluster_size": "How many people are in a cluster?",
    "icc": "What is the intraclass correlation?",
    "arm.name": "What is its first treatment?",
    "ratio": "What is its part in the first randomisation?",
    "arm.responders": "What are the options for responders?",
    "non_responders": "What are the options for non-responders?",
    "everyone": "What are the options for everyone?",
    "name": "What is measured?",
    "family": "What kind of outcome is it?",
    "size": "Out of how many is it counted?",
    "ceiling": "What is its highest possible value, if it has one?",
    "means": "What mean do you expect?",
    "regimen_means": "What mean do you expect? Empty ones are interpolated.",
    "responders": "After the decision, what is the responders' mean over the non-responders'?",
    "regimen.responders": (
        "Only if response is a known rate: after the decision, what is the responders' mean over "
        "the non-responders'?"
    ),
    "sds": "What is the standard deviation?",
    "zeros": "What share of people have a zero?",
    "variances": "What is the variance?",
    "dispersions": "What is the dispersion?",
    "arm": "In which arm?",
    "rule": "Is response a rule on the outcome, or a known rate?",
    "value": "What is the cutoff, the change from baseline, or the known rate?",
    "rate": "Under a rule, what share do you expect to respond?",
    "structure": "What pattern do the correlations follow?",
    "tau": "What is the correlation of the closest visits?",
    "rho": "What is the latent correlation?",
    "adjacent": "What is the correlation of neighbouring visits?",
    "distant": "What is the correlation of the first and last of three or more follow-ups?",
    "dependence.baseline": "What is the correlation of baseline with later visits?",
    "correlation": "What is their correlation with the outcome?",
    "covariate.baseline": "Does the analysis adjust for the baseline outcome? (yes or no)",
    "mechanism": "How do outcomes go missing?",
    "share": "What share is lost? Leave it empty for none.",
    "odds_ratio": (
        "If dropout depends on the last outcome seen, what is its odds ratio for each standard "
        "deviation?"
    ),
    "working": "Which working covariance does the analysis use?",
    "test": "Which test does it use?",
    "correction": "How does it adjust for several aims?",
    "imputations": "How many times are missing values imputed?",
    "alpha": "What is the significance level?",
    "kind": "What kind of question is it?",
    "first": "Which regimen? (a treatment in each box)",
    "second": "Against which regimen?",
    "arms": "Which arms are compared?",
    "options": "Which second treatments are compared?",
    "among": "Among whom?",
    "on": "On what summary?",
    "alternative": "Is the test one-sided or two-sided?",
    "margin": "What is the non-inferiority margin?",
    "better": "Are higher or lower outcomes better?",
    "aim.within": "How close to the best is good enough?",
}
SPREAD_NOTES = {
    "regimen": (
        "Give the spread at baseline, and each arm's at the last follow-up. Look up the standard "
        "deviation of this outcome at the last follow-up of a similar trial, in a whole arm. If a "
        "paper gives only a standard error, multiply it by the square root of the arm's size. The "
        "baseline's cannot stand in for it, because a trial enrols people who are alike. A visit "
        "that is left empty takes the dispersion of the nearest follow-up that has one."
    ),
    "cell": (
        "After the decision, a spread is that among the responders, or among the non-responders "
        "given one option. A visit that is left empty keeps the dispersion of the visit before."
    ),
}
RULE_NOTE = (
    "The rules at_most, above and between are on the outcome itself. With falls_share and 50%, "
    "responders are at least 50% below their own baseline, and with falls_points and 5, at least 5 "
    "points below it. The rises rules go the other way. These four need numbers for whole arms. "
    "Choose rate if something other than the outcome defines response."
)
CHOICES = {kinds.key: list(kinds.named) for kinds in KINDS.values()} | {
    "covariate.baseline": ["yes", "no"],
    "rerandomized": list(RERANDOMIZED),
    "rule": list(RULES),
    "working": list(WORKING),
    "test": list(TESTS),
    "correction": list(CORRECTIONS),
    "on": ["end_of_study", "auc"],
    "alternative": ["two-sided", "greater", "less"],
    "better": ["higher", "lower"],
}


@dataclass(frozen=True)
class Row:
    """One row of the worksheet. None is an empty box.

    A heading has no `values`, and a note has no `key` either.
    """

    key: str
    words: str
    values: Sequence[Any] = ()
    choices: Sequence[str] = ()


def rows_of(plan: Plan) -> list[Row]:
    """The plan's answers, and empty boxes for the usual questions that it leaves open."""
    design, parts = plan.design, [(h.strip("[]"), keys) for h, keys in plan_keys.from_plan(plan)]
    aims = [("aim", plan_keys.kind_and_fields("aim", aim)) for aim in plan.aims]
    lost: list[tuple[str, Section]] = (
        [] if plan.missing else [("missing", {"mechanism": "dropout", "share": None})]
    )
    lost += [] if plan.covariate else [("covariate", {"correlation": None, "baseline": None})]
    rows = [Row("title", QUESTIONS["title"], [plan.title])]
    rows.append(Row("within", QUESTIONS["within"], [plan.within], list(MODELS)))
    for name, keys in [*(part for part in parts if part[0] != "aim"), *lost, *aims]:
        if name == "response":
            rows += _response(keys)
            continue
        rows.append(Row(f"[{name}]", HEADINGS.get(name, name.capitalize())))
        if name == "outcome":
            rows += _outcome(plan, keys)
        else:
            asked = _asked(name, keys, design).items()
            rows += [row for key, value in asked for row in _answers(name, key, value)]
    return rows


def _asked(name: str, keys: Section, design: Design) -> Section:
    """A section's keys, with empty boxes for those that it may well need."""
    if name == "design":
        return _timed(_with_usual(keys, design), design)
    if name == "arm" and keys.keys() & {"responders", "non_responders"} and "decision" not in keys:
        return keys | {"decision_time": _with_room(keys.get("decision_time"))}
    if name == "missing" and keys["mechanism"] == "dropout":
        return keys | {"odds_ratio": keys.get("odds_ratio")}
    if name == "covariate" and keys["baseline"]:
        # Beside a "no", a 0 would ask to adjust for a covariate that predicts nothing.
        return keys | {"correlation": keys["correlation"] or None}
    return keys


def _with_room(looks: Any) -> list[Any]:
    listed = list(looks) if checks.is_list(looks) else [looks]
    return listed + [None] * (LOOKS - len(listed))


def _with_usual(keys: Section, design: Design) -> Section:
    usual: Section = {"time_unit": None, "times": None, "decision": None}
    if design.coded:
        usual |= {"rerandomized": design.rerandomized, "first_names": [None] * 2}
        usual |= {
            "p_first": design.p_first,
            "second_names": [None] * 2,
            "p_second": design.p_second,
        }
    return usual | {key: value for key, value in keys.items() if value is not None}


def _timed(keys: Section, design: Design) -> Section:
    """`keys`, with the design's decision as a time, which is how people think of it."""
    if "times" not in keys or not design.decision:
        return keys
    time = {"decision": ("decision_time", _with_room(plan_keys.decision_time(design)))}
    return dict(time.get(key, (key, value)) for key, value in keys.items())


def _answers(section: str, key: str, value: Any) -> Iterator[Row]:
    words = QUESTIONS.get(f"{section}.{key}", QUESTIONS.get(key, key.replace("_", " ")))
    choices = CHOICES.get(f"{section}.{key}", CHOICES.get(key, ()))
    if isinstance(value, Mapping):
        yield Row(key, words, list(value))
        yield Row(key + RATIOS, "In what ratio?", list(value.values()))
    elif checks.is_list(value) and any(map(checks.is_list, value)):
        yield from (Row(key, "and" if at else words, list(row)) for at, row in enumerate(value))
    elif isinstance(value, bool):
        yield Row(key, words, ["yes" if value else "no"], choices)
    else:
        yield Row(key, words, list(value) if checks.is_list(value) else [value], choices)


def _response(keys: Section) -> Iterator[Row]:
    by_arm = all(isinstance(rule, dict) for rule in keys.values())
    for arm, rule in keys.items() if by_arm else [(None, keys)]:
        (kind, value), *expected = rule.items()
        yield Row("[response]", HEADINGS["response"])
        if by_arm:
            yield from _answers("response", "arm", arm)
        yield from _answers("response", "rule", kind)
        yield from _answers("response", "value", value)
        yield from _answers("response", "rate", dict(expected).get("rate"))
    yield Row("", RULE_NOTE)


def _outcome(plan: Plan, keys: Section) -> Iterator[Row]:
    design, typed = plan.design, plan.outcome.inputs
    for key in ("name", "family", *([] if "size" in typed and not plan.ceiling else ["ceiling"])):
        yield from _answers("outcome", key, keys[key])
    if design.clustered:
        yield from _answers("outcome", "icc", plan.icc)
    whole = plan.within == "regimen"
    for name in sorted(plan.outcome.parameters(), key=lambda name: name not in typed):
        if isinstance(given := typed.get(name), ByRegimen):
            yield from _by_regimen(given, design)
            ratio = None if whole and given.responders == 1 else given.responders
            yield from _answers(plan.within, "responders", ratio)
        elif name == "size" and checks.is_number(keys.get(name)):
            yield from _answers("outcome", name, keys[name])
        elif name in typed or (name in ("sds", "zeros") and name in plan.outcome.spreads):
            values = tables.resolve(name, given, design, gaps=True)
            other = "" if name in typed else "Or instead: "
            yield Row(TIMES, other + QUESTIONS.get(name, f"What is {name}?"), design.times)
            rows = _by_history(values, design, name == "means" or whole, whole)
            yield from (Row(name, *row) for row in rows)
    if plan.outcome.spreads:
        yield Row("", SPREAD_NOTES[plan.within])


def _by_regimen(given: ByRegimen, design: Design) -> Iterator[Row]:
    yield Row(TIMES, QUESTIONS["regimen_means"], design.times)
    stated, early = [_boxes(row) for row in given.stated(design)], min(design.alike, 1)
    if early:
        yield Row("regimen_means", BASELINE, [stated[0][0], *[SHUT] * len(stated[0][1:])])
    for regimen, row in zip(design.regimens, stated, strict=True):
        label = plan_keys.regimen_label(regimen, design)
        yield Row("regimen_means", label, [SHUT] * early + row[early:])


def _boxes(row: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in row.tolist()]


def _by_history(
    values: np.ndarray, design: Design, split: bool, whole: bool
) -> Iterator[tuple[str, list[Any]]]:
    """Each value once: for everyone, then for each arm up to its decision, then for each cell.

    Where the values are those of `whole` arms, an arm's row runs to the end.
    """

    def row(cells: Sequence[Cell], who: str, span: range) -> tuple[str, list[Any]]:
        letters = " to ".join(dict.fromkeys([cells[0].letter, cells[-1].letter]))
        boxes = _boxes(values[cells[0].position])
        return f"{letters}: {who}", [box if at in span else SHUT for at, box in enumerate(boxes)]

    alike = not split and all(np.array_equal(each, values[0], equal_nan=True) for each in values)
    shared = design.occasions if alike else design.alike
    if shared:
        yield row(design.cells, "everyone", range(shared))
    for arm in () if alike else design.tree:
        decision = design.occasions if whole else arm.decision if len(arm.cells) > 1 else shared
        if decision > shared:
            yield row(arm.cells, f"people on {arm.name}", range(shared, decision))
        for cell in () if whole else arm.cells:
            yield row([cell], cell.name, range(decision, design.occasions))
