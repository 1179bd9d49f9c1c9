"""The order of occasions, as the user lists them, or from their labels and other evidence.

Each piece of evidence is a matrix that is True where occasion i comes before occasion j. The first
of these steps that settles every pair gives the order. Evidence that disagrees is refused.

1. The labels' numbers and baseline, with any times, dates, codes or ordered categories.
2. How the table is laid out, which must fit what words such as "post" suggest.
3. The likeliest order, if the table has it alphabetically or only a final visit is left to place.
   This gets a warning, unless the words leave no doubt.

An alphabetical order counts only in the last step, because programs sort without being asked.
Where the first step settles the order, anything else in the table that contradicts it is a warning.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError, listing
from smartnb.common.spelling import folded, key, spelled
from smartnb.files.values import quoted
from smartnb.model.occasions import DAYS, Label, Stage, counted, parse, tokens_of

Orders = dict[str, list[int]]  # positions of the labels, earliest first, by what showed that


class Schedule(NamedTuple):
    """Which of a table's occasions are read, earliest first."""

    order: list[int]
    source: str  # what showed that order
    times: list[float] | None = None


def listed(given: Any) -> tuple[list[Any], list[float] | None]:
    """The labels in the option `occasions`, in order, and their times if it gives them."""
    if not (checks.is_list(given) or isinstance(given, Mapping)) or not len(given):
        raise InputError(
            f'`occasions` is {given!r}, but must list the labels in order, as in ["Baseline", '
            '"Post"], or give each its time, as in {"Baseline": 0, "Post": 12}.'
        )
    if not isinstance(given, Mapping):
        return list(given), None
    times = {label: checks.number("occasions", time) for label, time in given.items()}
    if len(set(times.values())) < len(times):
        raise checks.refusal("occasions", given, "each occasion needs a time of its own.")
    return sorted(times, key=times.__getitem__), sorted(times.values())


def matching(given: Any, names: Sequence[Sequence[Any]], where: str) -> Schedule:
    """The schedule in the option `occasions`, which is `given`.

    `names` has the ways in which each occasion can be called, such as its label and its code.
    Occasions that are only numbered one by one may be given labels that are all new.
    """
    wanted, times = listed(given)
    found = [_position(label, names) for label in wanted]
    if found == [None] * len(names) and (renamed := counted([ways[0] for ways in names])):
        return Schedule(renamed, "`occasions`", times)
    order: list[int] = []
    for label, at in zip(wanted, found, strict=True):
        if at is None:
            held = listing(quoted(ways[0]) for ways in names)
            raise InputError(
                f"`occasions` has {label!r}, but {where} has {held}. Choose from those."
            )
        if at in order:
            raise InputError(f"`occasions` has {label!r} twice. List each occasion once.")
        order.append(at)
    return Schedule(order, "`occasions`", times)


def _position(label: Any, names: Sequence[Sequence[Any]]) -> int | None:
    """The occasion that `label` calls, by the closest spelling that any has."""
    for form in (spelled, lambda name: tokens_of(folded(spelled(name))), key):
        for way in zip(*names, strict=True):
            if form(label) in (forms := list(map(form, way))):
                return forms.index(form(label))
    return None


def _surely_before(a: Label, b: Label) -> bool:
    """By numbers that count the same thing, or because a study starts with its baseline."""
    if a.numbers and a.words == b.words and len(a.numbers) == len(b.numbers):
        lower = a.numbers != b.numbers and all(map(float.__le__, a.numbers, b.numbers))
        return lower and a.stage <= b.stage  # "week 4 (follow-up)" may come after "week 12"
    early = [
        label.stage == Stage.SCREENING or min(label.numbers, default=0) < 0 for label in (a, b)
    ]
    if b.stage == Stage.BASELINE:
        return early[0]
    if a.stage < 0:
        return not early[1]
    return a.starts and b.stage > 0


def _usually_before(a: Label, b: Label) -> bool:
    """By what words and units suggest. "Post" may come before "month 3", or after it."""
    if a.span and b.span and set(a.words) ^ set(b.words) <= set(DAYS):
        return math.prod(a.span) < math.prod(b.span)
    if b.stage >= Stage.FINAL:  # the final visit of treatment may have follow-ups
        return a.stage < Stage.FOLLOW_UP
    return a.stage < b.stage and a.stage != Stage.UNSAID


def said_by(
    labels: Sequence[Any], before: Callable[[Label, Label], bool] = _surely_before
) -> np.ndarray:
    """The evidence of the labels themselves."""
    parsed = parse(labels)
    return np.array([[before(a, b) for b in parsed] for a in parsed], dtype=bool)


def by_rank(ranks: Any) -> np.ndarray:
    """The evidence of one number for each occasion."""
    return np.less.outer(ranks, ranks)


def _by_order(order: list[int]) -> np.ndarray:
    return by_rank(np.argsort(order))


def within_people(person: np.ndarray, place: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The evidence of `values` that put the occasions of nearly every person in the same order.

    Each argument has an entry for each row. `place` is the row's occasion, or -1.
    """
    count, known = place.max() + 1, (place >= 0) & ~np.isnan(values)
    order = np.flatnonzero(known)[np.lexsort((values[known], person[known]))]
    step = (np.diff(person[order]) == 0) & (np.diff(values[order]) > 0)
    pairs = place[order[:-1][step]] * count + place[order[1:][step]]
    steps = np.bincount(pairs, minlength=count * count).reshape(count, count)
    # A few rows may have been entered late. Those must not count as evidence of their own.
    usual = (steps > steps.T) & (steps >= 0.1 * steps.max())
    settled = _implied(usual)
    return usual & (steps[~settled | settled.T].sum() <= 0.05 * steps.sum())


def _implied(evidence: np.ndarray) -> np.ndarray:
    """The evidence with all that follows from it."""
    found = evidence.copy()
    for via in range(len(found)):
        found |= np.outer(found[:, via], found[via])
    return found


def _order(evidence: np.ndarray) -> list[int] | None:
    """The occasions in order, if the evidence settles every pair in one way."""
    found = _implied(evidence)
    settled = (found ^ found.T).sum() == len(found) * (len(found) - 1)
    return np.argsort(found.sum(axis=0)).tolist() if settled else None


def guess(labels: Sequence[Label]) -> list[int]:
    """The likeliest order, which is no evidence. Visits that start months later are follow-ups."""
    days = [math.prod(label.span) if label.span else 0 for label in labels]
    late = min(filter(None, days), default=0) > 2 * DAYS["month"]

    def rank(at: int) -> tuple[Any, ...]:
        label = labels[at]
        stage = Stage.FOLLOW_UP if late and days[at] and not label.stage else label.stage
        return stage, label.numbers[:-1], days[at], label.numbers  # cycle 1 day 15, cycle 2 day 1

    return sorted(range(len(labels)), key=rank)


@dataclass
class OrderClues:
    """What a table shows of the order of `labels`. Each source goes by its name in a sentence."""

    where: str
    labels: Sequence[Any]
    #: Measured times and dates, which must agree with the labels.
    measured: dict[str, np.ndarray] = field(default_factory=dict)
    #: Codes and ordered categories. Somebody chose their order, unless it is alphabetical.
    chosen: dict[str, np.ndarray] = field(default_factory=dict)
    #: The order of rows or columns, which counts only where the labels leave the order open.
    laid_out: dict[str, np.ndarray] = field(default_factory=dict)
    #: What cannot give the order, but gets a warning if it contradicts it.
    hints: dict[str, np.ndarray] = field(default_factory=dict)

    def lay_out(self, name: str, shown: np.ndarray, trusted: bool) -> None:
        """Add the order of the rows or columns. Unless the labels are `trusted`, it checks them."""
        self.laid_out[name] = shown
        if not trusted and _order(shown) and not (self._sorted(shown) or self._sorted(shown.T)):
            self.hints[name] = shown

    def confirm(self, order: list[int], source: str) -> None:
        """Warn if a hint contradicts `order`, which `source` gave."""
        # Some files have the latest visit first, and some have the baseline added at the end.
        usual = (order[::-1], order[1:] + order[:1])
        for name, shown in self.hints.items():
            excused = name in self.laid_out and _order(shown) in usual
            if (shown & _by_order(order).T).any() and not excused:
                return self._warn(order, f"follows {source}, but differs from that of {name}")

    def schedule(self) -> Schedule:
        """The positions of the labels in order of time, and what showed that order."""
        known, sources = said_by(self.labels), ["their labels"]
        by_labels = _order(known)
        chosen = {name: shown for name, shown in self.chosen.items() if not self._sorted(shown)}
        for name, shown in (self.measured | chosen).items():
            self._check(name, shown, listing(sources), known)
            known, sources = known | shown, [*sources, name]
        if order := _order(known):
            source = listing(sources[:1] if by_labels else sources[1:])
            self.confirm(order, source)
            return Schedule(order, source)
        return Schedule(*self._as_arranged(known))

    def _as_arranged(self, known: np.ndarray) -> tuple[list[int], str]:
        """The order that the table has, where what is `known` leaves it open."""
        usual = known | said_by(self.labels, _usually_before)
        deliberate: Orders = {}
        alphabetical: Orders = {}
        for name, shown in (self.laid_out | self.chosen).items():
            # Some files have the latest visit first.
            order = _order(known | shown) or _order(known | shown.T) or []
            if self._sorted(shown) or self._sorted(_by_order(order)):
                alphabetical[name] = order
            elif order:
                deliberate[name] = order
        if deliberate:
            name, order = next(iter(deliberate.items()))
            self._check(name, _by_order(order), "what the labels suggest", usual)
            for other in deliberate:
                self._check(other, _by_order(deliberate[other]), name, _by_order(order))
            return order, name
        return self._likeliest(known, usual, alphabetical)

    def _likeliest(
        self, known: np.ndarray, usual: np.ndarray, alphabetical: Orders
    ) -> tuple[list[int], str]:
        """The order that words suggest. Of labels that mean nothing to us, it is their codes'."""
        parsed = parse(self.labels)
        stages = np.array([label.stage for label in parsed])
        if order := _order(known | (usual & (stages == Stage.END_OF_STUDY))):
            return order, "their labels"
        if (order := _order(usual)) and order in alphabetical.values():
            return order, "their labels"
        if order := _order(known | (usual & (stages == Stage.FINAL))):
            self._warn(order, "takes the final visit as the last, but nothing else shows that")
            return order, "their labels"
        understood = all(label.numbers or label.stage for label in parsed)
        for name, order in alphabetical.items():
            if order and (order == guess(parsed) if understood else name in self.chosen):
                self._warn(order, f"follows {name}, but is also alphabetical, as after sorting")
                return order, name
        cause = "nothing else in the table does"
        if alphabetical:
            cause = f"the order of {listing(alphabetical)} is only alphabetical"
        raise self._refusal(f"is not plain: their labels do not settle it, and {cause}")

    def _check(self, name: str, shown: np.ndarray, other: str, known: np.ndarray) -> None:
        if _implied(shown | known).diagonal().any():
            raise self._refusal(f"differs between {name} and {other}")

    def _sorted(self, shown: np.ndarray) -> bool:
        """Whether a program may have made this order, by sorting in any of the usual ways."""
        texts = [spelled(self.labels[at]) for at in _order(shown) or []]
        plain = [unicodedata.normalize("NFKD", text.casefold()) for text in texts]
        padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), text) for text in plain]
        forms = (texts, plain, padded, list(map(key, texts)))
        return bool(texts) and any(form == sorted(form) for form in forms)

    def _option(self, order: Sequence[int]) -> checks.Snippet:
        return checks.advice("occasions", [spelled(self.labels[at]) for at in order])

    def _warn(self, order: list[int], doubt: str) -> None:
        start, way = f"The order of the occasions in {self.where}", self._option(order)
        checks.warn(f"{start} {doubt}. Check it. To confirm or change it, give {way}.", [way])

    def _refusal(self, problem: str) -> InputError:
        way = self._option(guess(parse(self.labels)))
        return InputError(
            f"The order of the occasions in {self.where} {problem}. List them, earliest first. "
            f"This is a guess, so check it: {way}."
        ).about("occasions", way_out=(way,))
