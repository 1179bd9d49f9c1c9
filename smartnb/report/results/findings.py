"""All that is computed for the report of a trial's results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from smartnb.common.recording import recording
from smartnb.display.plots._flow import enrolment
from smartnb.estimation.inference.comparison import Comparison, Comparisons
from smartnb.estimation.sensitivity import OTHER_WORKING, Questions, on_each_scale, sensitivity
from smartnb.estimation.summary import ALL_PAIRS, Fit
from smartnb.estimation.tipping import Shifting, TippingPoint
from smartnb.model.aims import Aim, AllEqual, Compare, FirstStage, SecondStage

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class TrialFindings:
    """A fit with the questions that are put to it. `source` says where those came from."""

    fit: Fit
    questions: Questions
    source: str  # "plan", "given" or "design"
    baseline: pd.DataFrame
    enrolment: tuple[int, dict[str, int]] | None

    @classmethod
    def of(
        cls,
        fit: Fit,
        aims: Any,
        alpha: float | None,
        correction: str | None,
        characteristics: Any,
        screened: Any,
        excluded: Any,
    ) -> "TrialFindings":
        """From the options of `report`, which are all checked before anything slow is done."""
        source = "given" if aims is not None else "plan" if fit.plan else "design"
        asked = Questions.of(
            fit, list(usual_aims(fit)) if source == "design" else aims, alpha, correction
        )
        units = int(fit.flow["clusters" if fit.cluster else "people"].sum())
        before = enrolment(units, screened, excluded)
        return cls(fit, asked, source, fit.baseline(characteristics), before)

    @property
    def noun(self) -> str:
        """What the report calls each question."""
        return "comparison" if self.source == "design" else "aim"

    @cached_property
    def answers(self) -> Comparisons:
        """Each aim on its own scale."""
        return self.questions.answers(self.fit)

    @cached_property
    def scales(self) -> list[dict[str, Comparison]]:
        """Each aim on every scale that it has."""
        return on_each_scale(self.fit, self.questions)

    @cached_property
    def sensitivity(self) -> list[pd.DataFrame]:
        """For each aim, a row for each analysis."""
        table, count = sensitivity(self.fit, self.questions), len(self.questions.aims)
        return [table.iloc[rows] for rows in np.split(np.arange(len(table)), count)]

    def dissent(self, index: int) -> pd.DataFrame:
        """The analyses of an aim in which its test has another conclusion than in the main one."""
        table = self.sensitivity[index]
        rejects = table["p_value"] < self.questions.alpha
        return table[table["p_value"].notna() & (rejects != rejects.iloc[0])]

    @cached_property
    def shifting(self) -> Shifting | None:
        """The completed trials, if any outcome was imputed."""
        imputed = self.fit.imputations and self.fit.missing["missing"].any()
        return Shifting(self.fit, self.questions) if imputed else None

    @cached_property
    def tipping_points(self) -> dict[int, TippingPoint | None]:
        """Those of the aims that have two sides, or None where the first has nothing imputed.

        Of the comparisons that nobody asked for, only the significant ones are taken.
        """
        found: dict[int, TippingPoint | None] = {}
        for index, (aim, own) in enumerate(zip(self.questions.aims, self.answers, strict=True)):
            level = self.questions.alpha if self.source == "design" else np.inf
            if self.shifting and aim.tails and own.p_value < level:
                shifts = [0] if any(found.values()) else None  # only the first is drawn
                moves = self.shifting.moves(index)
                found[index] = self.shifting.tipping_point(index, shifts=shifts) if moves else None
        return found

    @cached_property
    def doubts(self) -> list[str]:
        """The warnings that the data were given when they were fitted."""
        with recording() as messages:
            self.fit._trial.again(self.fit._trial.table)
            self.fit._check_fitted()
        return messages

    @cached_property
    def cautions(self) -> list[str]:
        """What went wrong with the aims, and which of them hang on the working covariance."""
        found = [
            f"There is no result for {own.aim}. {own.note}" if np.isnan(own.se) else own.note
            for own in self.answers
        ]
        fragile = [
            own.aim
            for index, own in enumerate(self.answers)
            if np.isfinite(own.p_value) and OTHER_WORKING in set(self.dissent(index)["analysis"])
        ]
        if fragile:
            found.append(
                f"Another working covariance changes the conclusion for {'; '.join(fragile)}. Use "
                "the one that was chosen before the outcomes were seen, and report the others too."
            )
        return list(dict.fromkeys(filter(None, found)))


def _pairs(things: Sequence[T]) -> list[tuple[T, T]]:
    """Every pair of a few things, or each of many against the first."""
    if len(things) <= ALL_PAIRS:
        return list(combinations(things, 2))
    return [(other, things[0]) for other in things[1:]]


def usual_aims(fit: Fit) -> Iterator[Aim]:
    """What any SMART can compare at the end: first treatments, second ones, and regimens."""
    design, offered = fit.design, dict[frozenset[str], tuple[str, str]]()
    yield from (FirstStage(arms=pair) for pair in _pairs([arm.name for arm in design.tree]))
    for branch in design.all_branches:
        for pair in _pairs([cell.second for cell in branch.cells]):
            offered.setdefault(frozenset(pair), pair)
    yield from (SecondStage(options=pair) for pair in offered.values())
    if offered and (len(design.regimens) <= ALL_PAIRS or fit.test == "skew"):
        yield from (Compare(*pair) for pair in _pairs(design.regimens))
    elif offered:
        yield AllEqual()
