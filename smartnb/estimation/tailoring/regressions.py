"""The regression of each stage of Q-learning: its terms, and least squares for many weightings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smartnb.estimation.matrices import inverse
from smartnb.estimation.tailoring.variables import Variable
from smartnb.estimation.unrandomised import extra_cells
from smartnb.model.design import Branch, Design, phrases
from smartnb.model.records import UNKNOWN

RIDGE = 1e-9  # relative to each term's own size


class Term(NamedTuple):
    """A code for each cell, times one of a person's values, of which the first is always 1."""

    name: str
    codes: np.ndarray | float = 1.0
    value: int = 0

    def times(self, other: "Term") -> "Term":
        """Their product. At most one of the two has a value."""
        name = ":".join(part for part in (self.name, other.name) if part != "1") or "1"
        return Term(name, self.codes * other.codes, self.value + other.value)


@dataclass(frozen=True)
class Regression:
    """One stage's model. A person's place is their arm at the first stage, and then their cell."""

    names: tuple[str, ...]
    codes: np.ndarray  # (places, terms); all 0 for a place that is not randomised at this stage
    value: np.ndarray  # (terms,): which of a person's values each term multiplies
    options: np.ndarray  # (options, places): where else one might have been put, with repeats

    @classmethod
    def of(
        cls, terms: Iterable[Term], options: Sequence[Sequence[int]], used: np.ndarray
    ) -> "Regression":
        """The model with those of the `terms` that the design itself does not make redundant."""
        kept: list[Term] = []
        for term in terms:
            term = term._replace(codes=term.codes * used)
            alike = [other.codes for other in (*kept, term) if other.value == term.value]
            kept += [term] * int(np.linalg.matrix_rank(np.array(alike)) == len(alike))
        names, codes, values = zip(*kept, strict=True)
        most = max(map(len, options))
        table = [np.resize(own, most) for own in options]
        return cls(names, np.transpose(codes), np.array(values), np.transpose(table))

    def rows(self, values: np.ndarray, place: np.ndarray) -> np.ndarray:
        """The terms, (..., people, terms), of people with these `values`, (people, values)."""
        return self.codes[place] * values[:, self.value]

    def fitted(self, values: np.ndarray, place: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Each person's outcome under each of their options, (options, fits, people)."""
        return slopes @ self.rows(values, self.options[:, place]).mT

    def best(self, values: np.ndarray, place: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The place with the highest fitted outcome for each person: (fits, people)."""
        return self.options[self.fitted(values, place, slopes).argmax(axis=0), place]


def regressions(
    design: Design,
    first: Sequence[str],
    second: Sequence[str],
    variables: Sequence[Variable],
) -> tuple[Regression, Regression]:
    """The two stages' models, for people who have a 1 and then the terms of the `variables`."""
    own: dict[str, list[Term]] = {}
    for value, (of, name) in enumerate(((v.name, n) for v in variables for n in v.term_names), 1):
        own.setdefault(of, []).append(Term(name, 1.0, value))
    baseline = [Term("1"), *(term for name in first for term in own[name])]

    def a1(arm: np.ndarray, among: Iterable[int]) -> list[Term]:
        """The first treatment's terms, for a choice `among` some of the arms."""
        names = {at: design.tree[at].name for at in among}
        return _coded("a1", names, arm, named=len(design.tree) > 2)

    def first_stage(arms: list[Term]) -> list[Term]:
        return [a.times(term) for a in [Term("1"), *arms] for term in baseline]

    arms = list(range(len(design.tree)))
    terms = first_stage(a1(np.array(arms), arms))
    early = Regression.of(terms, [arms] * len(arms), np.ones(len(arms)))

    cells, spare, choices = design.cells, len(extra_cells(design)), choices_of(design)

    def by_cell(codes: Iterable[float]) -> np.ndarray:
        return np.array([*codes, *[0] * spare])

    def tailoring(branches: Iterable[Branch]) -> dict[str, list[Term]]:
        arms = a1(by_cell(c.arm for c in cells), sorted({branch.arm for branch in branches}))
        return own | {"a1": arms, "r": [Term("r", by_cell(c.r or 0 for c in cells))]}

    every = tailoring(branch for branches in choices for branch in branches)
    terms = [*first_stage(every["a1"]), *(term for name in second for term in every[name])]
    offered = [cell.second for branches in choices for cell in branches[0].cells]
    for branches in choices:
        inside = by_cell(design.all_branches[c.branch] in branches for c in cells)
        terms.append(Term(f"among[{' and '.join(branch.name for branch in branches)}]", inside))
        names = {cell.a2: cell.second for cell in branches[0].cells}
        if len(set(offered)) < len(offered):
            names = {a2: f"{name} of {'/'.join(names.values())}" for a2, name in names.items()}
        given = np.array([*(cell.a2 for cell in cells), *[None] * spare], dtype=object)
        others = [Term("1"), *(term for name in second for term in tailoring(branches)[name])]
        for a2 in _coded("a2", names, given, named=len(choices) > 1 or len(names) > 2):
            terms += [a2.times(Term("1", inside)).times(other) for other in others]
    options = [[other.position for other in design.all_branches[c.branch].cells] for c in cells]
    options += [[len(cells) + k] for k in range(spare)]
    return early, Regression.of(terms, options, by_cell(cell.randomised for cell in cells))


def choices_of(design: Design) -> list[list[Branch]]:
    """The branches that are randomised again, in groups that are offered the same options."""
    again = (branch for branch in design.all_branches if branch.randomised)
    return list(phrases.grouped(again, lambda b: frozenset(c.a2 for c in b.cells)).values())


def _coded(stage: str, names: Mapping[Any, str], given: np.ndarray, named: bool) -> list[Term]:
    """A term for each option but the last, which is +1 for that option and -1 for the last."""
    *others, last = names
    return [
        Term(f"{stage}[{names[own]}]" if named else stage, 1.0 * (given == own) - (given == last))
        for own in others
    ]


def projection(x: np.ndarray, weights: np.ndarray, ridge: float = 0) -> np.ndarray:
    """What turns outcomes into slopes, (fits, terms, people), for each row of `weights`.

    Without a `ridge`, a fit whose terms are collinear is NaN.
    """
    weighted = weights[:, None] * x.T
    products = weighted @ x
    if ridge:
        return np.linalg.inv(products + ridge * np.diag((x * x).sum(axis=0) + ridge)) @ weighted
    return inverse(products.transpose(1, 2, 0)).transpose(2, 0, 1) @ weighted


@dataclass(frozen=True)
class CompleteData:
    """Some people with nothing missing. A higher outcome is better."""

    values: np.ndarray  # (people, values)
    arm: np.ndarray
    cell: np.ndarray
    y: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["CompleteData"]) -> "CompleteData":
        """The people of `parts`, one after another."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def mended(self, whole: "CompleteData", people: np.ndarray) -> "CompleteData":
        """These `people` of the `whole`, with its data for any of them who still have a gap."""
        gaps = np.isnan(self.values.sum(axis=1) + self.y) | (self.cell == UNKNOWN)
        pairs = zip(vars(self).values(), vars(whole).values(), strict=True)
        return CompleteData(*(np.where(gaps, other[people].T, own.T).T for own, other in pairs))


@dataclass(frozen=True)
class Learner:
    """The two regressions, fitted backwards."""

    first: Regression
    second: Regression

    def late(self, data: CompleteData, weights: np.ndarray, ridge: float = 0) -> np.ndarray:
        """The second stage's slopes, (fits, terms), for each row of `weights`."""
        return projection(self.second.rows(data.values, data.cell), weights, ridge) @ data.y

    def pseudo_outcome(self, data: CompleteData, late: np.ndarray) -> np.ndarray:
        """The fitted outcome under the best second treatment, or else the real one."""
        best = self.second.fitted(data.values, data.cell, late).max(axis=0)
        return np.where(self.second.codes[data.cell, 0], best, data.y)

    def early(
        self, data: CompleteData, weights: np.ndarray, late: np.ndarray, ridge: float = 0
    ) -> np.ndarray:
        """The first stage's slopes, (fits, terms), given the second's."""
        pull = projection(self.first.rows(data.values, data.arm), weights, ridge)
        return (pull @ self.pseudo_outcome(data, late)[..., None])[..., 0]
