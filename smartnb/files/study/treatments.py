"""Treatments, from a file's codes and words: two become +1 and -1, and more keep their names."""

from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.estimation.labels import STAGES, in_words, means_nothing
from smartnb.estimation.people import refuse
from smartnb.files.study.codes import Column
from smartnb.files.study.value_labels import NO, YES
from smartnb.files.values import Code, quoted
from smartnb.model.design import Design

Sides = dict[int, list[Code]]  # the codes that are +1, and those that are -1


class Treatments(NamedTuple):
    """Each person's treatment, and the labels that became +1 and -1 unless names were kept."""

    values: np.ndarray
    coding: dict[int, Any]


def _several(counts: Mapping[Code, int]) -> bool:
    """Whether three or more codes are too common to be slips."""
    least = max(1, max(counts.values(), default=0) / 6)
    return sum(1 for count in counts.values() if count > least) > 2


def _warn_of_slips(column: Column, counts: Mapping[Code, int]) -> None:
    most = max(counts.values(), default=0)
    if rare := [c for c, count in counts.items() if count < most / 10 and not means_nothing(c)]:
        column.table.doubt(
            f"Few people have {column.words(rare, 'or')} for `{column.title}`. It is kept as a "
            "treatment of its own. Correct it if it is a slip."
        )


def _renames(chosen: Any) -> bool:
    return isinstance(chosen, Mapping) and any(isinstance(name, str) for name in chosen)


def _by_name(column: Column, chosen: Any, design: Design | None, several: bool) -> bool:
    """Whether to keep the names, rather than code them as +1 and -1."""
    if chosen is not None:
        return _renames(chosen)
    if design is None or not design.coded:
        return several or design is not None
    finders = [b.find for b in design.all_branches] if column.role == "a2" else [design.find_arm]
    return several or any(find(word) for find in finders for word in column.in_words)


def _names(column: Column, chosen: Any) -> Treatments:
    """Everyone's treatment by the name that `chosen` gives it, or else by its own label."""
    own = column.labels
    names = own | {c: name for name, codes in column.named(chosen or {}).items() for c in codes}
    shown = [
        quoted(names[code]) + f" (from {quoted(own[code])})" * (names[code] != own[code])
        for code in column.codes
    ]
    column.table.say(f"{STAGES.get(column.role, 'Treatment')}: {listing(shown) or 'none'}.")
    # NumPy gives the names one type, which is text if any of them is.
    values = pd.Series(np.array([names[code] for code in column.codes]))
    return Treatments(values.reindex(column.people).to_numpy(), {})


def _chosen_sides(column: Column, chosen: Any) -> Sides:
    """The codes that `coding` gives to +1, to -1 or to both."""
    given = chosen if isinstance(chosen, Mapping) else {+1: chosen}
    if not given or not set(given) <= {+1, -1}:
        raise InputError(
            f"`coding` for {column.role} is {chosen!r}, but must be the label of +1, or like "
            '{+1: "Phone", -1: "Visit"}, or give labels their names, like {"control": 0}.'
        )
    return column.named(given)


def _both_sides(sides: Sides, found: list[Code], groups: list[list[Code]]) -> Sides:
    """Give a sign that `sides` lacks to the commonest other code, or to each group's only one."""
    other = [code for code in found if code not in chain(*sides.values())]
    one_each = all(len(set(other) & set(group)) <= 1 for group in groups)
    return {sign: sides.get(sign, other if one_each else other[:1]) for sign in (+1, -1)}


def _usual_sides(column: Column, found: list[Code]) -> Sides:
    """The signs of the two commonest codes in `found`: by their sense, or else by their order."""
    # By the labels as written, whose order mostly survives a code page read wrongly.
    pair = sorted(
        found[:2], key=lambda c: (1, column.labels[c].lower()) if isinstance(c, str) else (0, c)
    )
    plus = [code for code in pair if code in (1, "+", "plus", *YES)]
    minus = [code for code in pair if code in (0, -1, "-", "minus", *NO)]
    if max(len(plus), len(minus)) <= 1 and len(plus + minus) == len(pair):
        return {+1: plus, -1: minus}
    pair.sort(key=lambda code: (code not in plus, code in minus))
    if len(found) <= 2:
        way = checks.advice("coding", {column.role: column.labels[pair[-1]]})
        checks.warn(
            f"`{column.title}` does not say which treatment is +1, so {column.words(pair[:1])} is "
            f"taken as +1{f' and {column.words(pair[1:])} as -1' * (len(pair) > 1)}. To choose, "
            f"give the one for +1, as in {way}.",
            [way],
        )
    return {+1: pair[:1], -1: pair[1:]}


def _refuse_third(column: Column, pair: list[Code], randomised: np.ndarray) -> None:
    column.refuse(
        randomised & (column.people >= 0) & ~column.has(*pair),
        f"a third treatment beside {column.words(pair)}. Correct it; or, if it means missing, list "
        "it in `missing`; or, if it is another name for +1 or -1, in `coding`. If the trial has "
        "more than two treatments here, give its design.",
    )


def _signs(column: Column, sides: Sides) -> Treatments:
    """Everyone's treatment as +1, -1 or NaN."""
    labels = {sign: [column.labels[c] for c in codes] for sign, codes in sides.items() if codes}
    coding = {s: " or ".join(map(str, own)) if own[1:] else own[0] for s, own in labels.items()}
    column.table.say(in_words(STAGES.get(column.role, "Treatment"), coding))
    signs = np.select([column.has(*sides[+1]), column.has(*sides[-1])], [1.0, -1.0], np.nan)
    return Treatments(signs, coding)


def settle_first(column: Column) -> None:
    """Find each person's first treatment, which everyone must have."""
    column.settle()
    refuse(
        column.data.ids,
        column.people < 0,
        f"has no first treatment `{column.title}`. Fill it in, or remove the person if they were "
        "never randomised.",
    )


def _treatments(
    column: Column, groups: list[np.ndarray], chosen: Any, design: Design | None, named: bool
) -> tuple[Treatments, list[Code] | None]:
    """The treatments of one stage, and the codes that became +1 and -1 unless names were kept.

    Each of `groups` marks people who were randomised together. With `named`, even two labels are
    kept as they are.
    """
    randomised = np.any(groups, axis=0)
    counts = column.counts(randomised)
    for code in counts:
        if isinstance(code, str) and len(column.spellings[code]) > 1:
            words = f"the spellings {listing(map(repr, column.spellings[code]))}"
            column.table.say(f"In `{column.title}`, {words} are taken as one treatment.")
    if _by_name(column, chosen, design, named):
        if design is None and chosen is None:
            _warn_of_slips(column, counts)
        return _names(column, chosen), None
    if chosen is None:
        sides = _usual_sides(column, list(counts))
    else:
        held = list(map(column.among, groups))
        sides = _both_sides(_chosen_sides(column, chosen), list(counts), held)
    pair = sides[+1] + sides[-1]
    _refuse_third(column, pair, randomised)
    return _signs(column, sides), pair


def first_treatment(
    column: Column, chosen: Any, design: Design | None = None, named: bool = False
) -> Treatments:
    """Each person's first treatment. With `named`, even two labels are kept as they are."""
    everyone = column.people >= 0
    counts = column.counts(everyone)
    several = _several(counts)
    if named and not several and design is None and chosen is None:
        _refuse_third(column, list(counts)[:2], everyone)
    found, pair = _treatments(column, [everyone], chosen, design, named or several)
    return found._replace(values=found.values.astype(int)) if pair else found


class Second:
    """The column of second treatments, among which a file has fillers for those who had none.

    The non-responders show what the treatments are, since nearly every design randomises some of
    them. `arm` is each person's place among the first treatments.
    """

    def __init__(self, column: Column, arm: np.ndarray, r: np.ndarray) -> None:
        self.column, self.r = column, r
        self.arms = [arm == place for place in np.unique(arm)]
        self.left = np.isnan(column.data.y[:, -1])
        self._clear_before_decision()
        column.settle()
        self.shows = r == 0 if column.among(r == 0) else r != 0
        self.fillers = self._fillers()
        randomised = self.shows.copy()
        for inside in (inside & (r == 1) for inside in self.arms):
            if sum(not means_nothing(code) for code in column.among(inside)) > 1:
                randomised |= inside & ~column.has(*filter(means_nothing, column.codes))
        #: Whether the file plainly has three or more second treatments.
        self.several = _several(column.counts(randomised & ~column.has(*self.fillers)))

    def _clear_before_decision(self) -> None:
        """In a long table, a person may have 0 until the decision and a treatment after it."""
        column = self.column
        empty = [at for at, code in enumerate(column.codes) if means_nothing(code)]
        if len(column.codes) - len(empty) >= 2 or -1 in column.codes:
            filler, person = np.isin(column.rows, empty), column.data.person
            treated = np.zeros(len(column.data.ids), dtype=bool)
            treated[person[~filler & (column.rows >= 0)]] = True
            column.rows = np.where(filler & treated[person], -1, column.rows)

    def _fillers(self) -> list[Code]:
        """Which of the non-responders' codes mean that there was no treatment.

        Beside two treatments, that is a code like "none" which is rare, or any filler that only
        people who could not be randomised have.
        """
        counts = self.column.counts(self.shows)
        if len(counts) <= 2:
            return [0] if set(counts) == {0, -1} else []  # but 0 and 1 are two treatments
        fillers = list(filter(self._excused, counts))
        rest = [code for code in counts if code not in fillers]
        # Among 0, 1 and a stray code, the stray one is the fault, and 0 is a treatment.
        few = [c for c in rest[2:] if means_nothing(c) and counts[c] <= counts[rest[0]] / 2]
        return [] if len(rest) < 2 else fillers + few

    def _excused(self, code: Code) -> bool:
        """Whether a filler is only had by non-responders who left, or by all of an arm's."""
        column, failed = self.column, self.r == 0
        if not means_nothing(code) and column.among(self.r == 1) != [code]:
            return False
        whole = [inside for inside in self.arms if column.among(failed & inside) == [code]]
        return bool(np.any([self.left, *whole], axis=0)[failed & column.has(code)].all())

    def is_tailored(self) -> bool:
        """Whether only part of an arm had a second treatment, so that something decided who did."""
        lacks = (self.column.people < 0) | self.column.has(*self.fillers)
        stayed = (lacks[inside & ~self.left] for inside in self.arms)
        return any(0.15 * len(each) < each.sum() < len(each) for each in stayed)

    def treatments(self, chosen: Any, design: Design | None, named: bool) -> Treatments:
        """Each person's second treatment or NaN. With `named`, even two keep their labels."""
        column = self.column
        sides = {} if chosen is None or _renames(chosen) else _chosen_sides(column, chosen)
        fillers = set(self.fillers).difference(*sides.values())
        randomised = self.shows & ~column.has(*fillers)
        groups = [randomised & inside for inside in self.arms]
        found, pair = _treatments(column, groups, chosen, design, named or self.several)
        return found if pair is None else self._without_fillers(found, pair, chosen)

    def _without_fillers(self, found: Treatments, pair: list[Code], chosen: Any) -> Treatments:
        """Signs for which `pair` were the codes, left empty for those who were not randomised."""
        column, r, signs = self.column, self.r, found.values
        responders = column.among(r == 1)
        other = [code for code in responders if code not in pair and not means_nothing(code)]
        if other and {1, -1} <= set(signs[r == 1]):
            _refuse_third(column, pair, (r == 1) & column.has(*other))
        elif any(len(set(other) & set(column.among((r == 1) & a))) > 1 for a in self.arms):
            example = {"a2": {+1: ["Add", "Maintain"], -1: ["Switch", "Taper"]}}
            way = checks.advice("coding", example)
            checks.warn(
                f"Responders have {column.words(other)} for `{column.title}`, which non-responders "
                "do not, so it is left empty for them. If they were randomised too, list every "
                f"label, as in {way}.",
                [way],
            )
        # Where 0 is a treatment, it is still a filler in a group that has nothing else. Randomised
        # responders would have both treatments.
        nothing = column.has(*filter(means_nothing, pair))
        if all(map(means_nothing, responders)) and not isinstance(chosen, Mapping):
            signs[(r == 1) & nothing] = np.nan
        signs[np.isnan(r) & nothing] = np.nan
        if (emptied := np.isnan(signs) & (column.people >= 0)).any():
            column.table.say(
                f"For {emptied.sum():,} people, {column.words(column.among(emptied), 'or')} in "
                f"`{column.title}` is read as no second treatment."
            )
        return found
