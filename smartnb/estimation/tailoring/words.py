"""A learned rule in sentences."""

from collections.abc import Sequence
from itertools import combinations, pairwise, product

import numpy as np

from smartnb.common import checks
from smartnb.estimation.tailoring.regressions import CompleteData, Learner, Regression
from smartnb.estimation.tailoring.variables import Variable
from smartnb.model.design import Design, phrases

MOST_CASES = 12  # combinations of levels that are spelled out; more get a formula
Clauses = tuple[tuple[int, str], ...]  # options, each with its condition, which may be empty


def rule_in_words(
    design: Design,
    learner: Learner,
    slopes: tuple[np.ndarray, np.ndarray],
    variables: Sequence[Variable],
    data: CompleteData,
) -> str:
    """The first treatment, and then the second for each group. `data` gives the ranges."""
    sentences = []
    if len(design.tree) > 1:
        names = [phrases.first(design, arm) for arm in design.tree]
        scores = _scores(learner.first, slopes[0], range(len(names)), data)
        sentences.append(f"Start with {_choice(names, scores, variables, data.values)}.")
    rules, again = {}, data.values[learner.second.codes[data.cell, 0] > 0]
    for branch in (branch for branch in design.all_branches if branch.randomised):
        names = [phrases.second(design, cell) for cell in branch.cells]
        scores = _scores(learner.second, slopes[1], [c.position for c in branch.cells], data)
        rules[branch] = _choice(names, scores, variables, again)
    for rule, branches in phrases.grouped(rules, rules.__getitem__).items():
        sentences.append(f"For {phrases.who(design, branches)}, go on to {rule}.")
    return " ".join(sentences)


def _scores(
    stage: Regression, slopes: np.ndarray, places: Sequence[int], data: CompleteData
) -> np.ndarray:
    """Each option's gain over the last, as slopes on a person's values: (options, values)."""
    gains = (stage.codes[list(places)] - stage.codes[places[-1]]) * slopes
    return gains @ np.eye(data.values.shape[1])[stage.value]


def _choice(
    names: Sequence[str], scores: np.ndarray, variables: Sequence[Variable], values: np.ndarray
) -> str:
    """Which option has the highest score, for each kind of person."""
    ends = np.cumsum([1, *(len(variable.term_names) for variable in variables)])
    places = {v: slice(*at) for v, at in zip(variables, pairwise(ends), strict=True)}
    used = [variable for variable in variables if scores[:, places[variable]].any()]
    kinds, numbers = [v for v in used if v.levels], [v for v in used if not v.levels]
    if len(numbers) > 1 or np.prod([len(v.levels) for v in kinds]) > MOST_CASES:
        return _formula(names, scores, variables)
    cases: dict[tuple[int, ...], Clauses] = {}
    for levels in product(*(range(len(v.levels)) for v in kinds)):
        own = [scores[:, places[v]] @ v.level_terms[k] for v, k in zip(kinds, levels, strict=True)]
        start = scores[:, 0] + sum(own)
        cases[levels] = ((int(start.argmax()), ""),)
        for number in numbers:
            at = places[number].start
            cases[levels] = _along(number.name, start, scores[:, at], values[:, at])
    # A category that never changes the choice is not mentioned.
    matter = [
        k
        for k in range(len(kinds))
        if any(cases[c] != cases[*c[:k], 0, *c[k + 1 :]] for c in cases)
    ]
    conditions: dict[int, dict[str, None]] = {}
    for levels, clauses in cases.items():
        who = [f"{kinds[k].name} is {kinds[k].level_names[levels[k]]}" for k in matter]
        for option, condition in clauses:
            conditions.setdefault(option, {})[" and ".join(filter(None, [*who, condition]))] = None
    *stated, rest = sorted(conditions, key=lambda option: (len(conditions[option]), option))
    said = [f"{names[option]} if {', or if '.join(conditions[option])}" for option in stated]
    return "; ".join([*said, "otherwise " * bool(said) + names[rest]])


def _along(name: str, start: np.ndarray, slope: np.ndarray, values: np.ndarray) -> Clauses:
    """The highest of some lines, in each stretch of the range of `values`."""
    low, high = values.min(), values.max()
    pairs = [(a, b) for a, b in combinations(range(len(start)), 2) if slope[a] != slope[b]]
    crossings = [(start[b] - start[a]) / (slope[a] - slope[b]) for a, b in pairs]
    edges = np.array([low, *sorted(x for x in crossings if low < x < high), high])
    best = (start + slope * ((edges[1:] + edges[:-1]) / 2)[:, None]).argmax(axis=1)
    changes = np.flatnonzero(np.diff(best)) + 1
    digits = max(3 - int(np.log10(high - low) // 1), 0)
    cuts = ["", *(f"{cut:.{digits}f}" for cut in edges[changes]), ""]
    clauses = []
    for option, (above, below) in zip(best[[0, *changes]].tolist(), pairwise(cuts), strict=True):
        stretch = f"above {above}" if not below else f"between {above} and {below}"
        stretch = stretch if above else f"below {below}"
        clauses.append((option, f"{name} is {stretch}" * bool(above or below)))
    return tuple(clauses)


def _formula(names: Sequence[str], scores: np.ndarray, variables: Sequence[Variable]) -> str:
    """The scores themselves, where several variables leave no simple threshold."""
    terms = [""]
    for v in variables:
        terms += [f" if {v.name} is {x}" for x in v.levels[1:]] if v.category else [f" × {v.name}"]

    def written(score: np.ndarray) -> str:
        parts = []
        for slope, term in zip(score, terms, strict=True):
            part = np.format_float_positional(abs(slope), 4, fractional=False, trim="-") + term
            part = f"({part})" if term.startswith(" if") else part
            parts += [f"{'-' if slope < 0 else '+'} {part}"] * bool(slope)
        text = " ".join(parts) or "+ 0"
        return "-" * text.startswith("-") + text[2:]

    if len(names) == 2:
        return f"{names[0]} if {written(scores[0])} is above 0; otherwise {names[1]}"
    each = (f"{written(score)} for {name}" for name, score in zip(names, scores, strict=True))
    return f"whichever has the highest score, which is {checks.listing(each)}"
