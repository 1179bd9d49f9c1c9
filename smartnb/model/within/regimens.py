"""The whole-regimen model: means, spreads and correlations are those of whole arms and regimens.

A person has one vector of latent normal scores. Until they are randomised again, it goes through
their arm's reference margins, and response is read from the result. From then on it goes through
the margins of their option. How responders differ from the others is not stated, but follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from smartnb.common.checks import InputError, Snippet
from smartnb.common.numerics import even_normals
from smartnb.model.calibration import Margins, Pairwise
from smartnb.model.dependence import Latent
from smartnb.model.design import Design, DesignArm
from smartnb.model.margins import Discrete, Interval, Margin
from smartnb.model.response import Change, Rule, checked_rate
from smartnb.model.within.arm_tables import ArmTables, References
from smartnb.model.within.course import Course, Judge
from smartnb.model.within.expected_rates import Tuning, tuned
from smartnb.model.within.options import Occasion
from smartnb.model.within.passing import LEAST, Passing, occasions_read
from smartnb.model.within.population import TYPICAL, Parts, Population

NEGATIVE = 0.05  # with more baselines below zero, a share of the baseline has no sound meaning
MOST_EXPLAINED = 0.99  # the share of the score's variance that the outcomes may account for


@dataclass(frozen=True, eq=False)
class _ByArm(Latent):
    """A dependence that was solved for each arm. `matrix` is the average of theirs."""

    arms: tuple[Latent, ...] = ()

    @cached_property
    def correlations(self) -> np.ndarray:
        return np.concatenate([arm.correlations for arm in self.arms])


class WithinRegimens(Population):
    """Each arm has reference margins and latent correlations of its own."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        design, self._tables = parts.design, ArmTables(parts.outcome, parts.design)
        self._ratio = getattr(parts.outcome.inputs.get("means"), "responders", 1)
        self.tuning = tuned(parts.outcome, design, parts.rules, self._rate_under)
        self._references = References(self._tables, self.tuning)
        rows = [self._row(self._references, arm) for arm in design.tree]
        self.inputs, self.stated = self._references.inputs(), [rows[c.arm] for c in design.cells]
        arms = [self._latent(self._references, arm) for arm in design.tree]
        matrix = np.mean([arm.matrix for arm in arms], axis=0)
        repair = max(arm.repair for arm in arms)
        self.solved = _ByArm(rows, matrix, arms[0].stated_tau, repair, tuple(arms))
        self.rates, self._occasions = {}, list[list[Occasion]]()
        #: What the simulation follows, for each arm.
        self.courses = [self._course(*each) for each in zip(design.tree, arms, strict=True)]

    def _row(self, references: References, arm: DesignArm) -> list[Margin]:
        return [references.margin(arm, j) for j in range(self.parts.design.occasions)]

    def _latent(self, references: References, arm: DesignArm) -> Latent:
        """The arm's dependence. Arms that start alike must be alike in their correlations too."""
        design, row = self.parts.design, self._row(references, arm)
        if design.alike > 1 and self.parts.dependence and self.parts.dependence.one_strength:
            every = self.parts.solve([self._row(references, each) for each in design.tree])
            return replace(every, margins=[row])
        return self.parts.solve([row])

    def _passing(self, judge: Judge, solved: Latent) -> Passing:
        read, (row,) = occasions_read(judge.rule, judge.arm.looks), solved.margins
        return Passing(judge, [row[j] for j in read], solved.matrix[np.ix_(read, read)])

    def _plain_rate(self, references: References, arm: DesignArm) -> float | None:
        """The arm's response rate, if it follows from one margin."""
        rule = self.parts.rules[arm.position]
        if rule is None or len(occasions_read(rule, arm.looks)) > 1:
            return None
        return rule.responding(references.margin(arm, arm.looks[-1] - 1))

    def _rate_under(self, arm: DesignArm, tuning: Tuning) -> float:
        references = References(self._tables, tuning)
        if (rate := self._plain_rate(references, arm)) is not None:
            return rate
        judge = Judge(arm, self.parts.rules[arm.position])
        return float(self._passing(judge, self._latent(references, arm)).shares[-1])

    def _course(self, arm: DesignArm, solved: Latent) -> Course:
        design, rule, (row,) = self.parts.design, self.parts.rules[arm.position], solved.margins
        if isinstance(rule, Change):
            self._check_baseline(rule, row[0])
        rate = self._plain_rate(self._references, arm)
        judge = Judge(arm, rule, 1 if rate is None else rate)
        passing = self._passing(judge, solved)
        if rule:
            rate = float(passing.shares[-1]) if rate is None else rate
            self.rates[arm.code] = checked_rate(rate, rule, arm, design, LEAST)
        (latent,), (shared,) = self.parts.latents(solved)
        tied = shared if design.clustered else latent
        link = _link(judge, self._ratio, row, tied, design)
        along = (
            latent[:, occasions_read(rule, arm.looks)] if isinstance(rule, Rule) else link[:, None]
        )
        occasions = [
            Occasion(self._references, arm, j, passing.at(j, along[j], margin), rate or 1)
            for j, margin in enumerate(row)
        ]
        self._occasions.append(occasions)
        given = zip(*(occasion.given for occasion in occasions), strict=True)
        return Course(judge, [row, *given], latent, shared, link)

    def _check_baseline(self, rule: Change, baseline: Margin) -> None:
        start = f"`response` is {rule}, a change from baseline, but"
        if not self._tables.has_spread[0, 0]:
            way = Snippet(', as in sds={"baseline": 4.5, ...}', "")
            raise InputError(
                f"{start} no spread is given at baseline, and who responds depends on it. Give "
                f"one{way}.",
                way_out=[way],
            ).about("response", rule)
        if rule.share and (below := baseline.share(Interval(high=-1e-300))) > NEGATIVE:
            raise InputError(
                f"{start} {below:.0%} of baselines are negative, and a share of those has no "
                "meaning. Give the change in `points`."
            ).about("response", rule)

    @cached_property
    def margins(self) -> Margins:
        """Responders differ from the others at every occasion, baseline included."""
        arms = (zip(*(each.cells() for each in arm), strict=True) for arm in self._occasions)
        return tuple(row for arm in arms for row in arm)

    @cached_property
    def shown(self) -> Margins:
        rows = zip(self.parts.design.cells, self.stated, self.margins, strict=True)
        return [[*arm[: cell.decision], *own[cell.decision :]] for cell, arm, own in rows]

    @cached_property
    def _walked(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each arm, the places and the (occasions, people) outcomes of its typical people."""
        found, occasions = [], self.parts.design.occasions
        normals = even_normals(occasions + 2, TYPICAL)
        chance, score, own = special.ndtr(normals[0]), normals[1], normals[2:]
        for course in self.courses:
            link = course.link[:occasions]
            root = np.linalg.cholesky(course.latent[:occasions, :occasions] - np.outer(link, link))
            z = root @ own + np.outer(link, score)
            place, _, y = course.followed(z, score, course.offers(chance), exact=False)
            found.append((place, y))
        return found

    @cached_property
    def correlations(self) -> np.ndarray:
        """These come from evenly spread points, and are right to about 0.01."""
        found = []
        for arm, (place, y) in zip(self.parts.design.tree, self._walked, strict=True):
            for at in range(len(arm.cells)):
                own = y[:, place == at + 1]
                own = own - own.sum(axis=1, keepdims=True) / max(own.shape[1], 1)
                sizes = np.sqrt((own * own).sum(axis=1))
                own /= np.where(sizes > 0, sizes, np.nan)[:, None]
                found.append(own @ own.T)
        return np.array(found)

    def typical(self) -> tuple[np.ndarray, np.ndarray]:
        chances = np.repeat([arm.chance for arm in self.parts.design.tree], TYPICAL)
        return chances, np.hstack([y for _, y in self._walked]).T

    def key(self) -> tuple[Any, ...]:
        ratio = self._ratio if any(course.judge.scored for course in self.courses) else 1
        return (*super().key(), self._references.gains.tobytes(), ratio)


def _link(
    judge: Judge, ratio: float, margins: Sequence[Margin], latent: np.ndarray, design: Design
) -> np.ndarray:
    """The score's correlation with each value, so that responders have `ratio` times the mean.

    That holds at each occasion after the last look. The score has no other tie to a person's
    values, so it is correlated with earlier outcomes and covariates only through those occasions.
    For clusters the score is the cluster's, and `latent` is the part that its people share.
    """
    if not judge.scored or ratio == 1:
        return np.zeros(len(latent))
    late, rate = slice(judge.arm.looks[-1], len(margins)), judge.rate
    means, sds = np.array([(m.mean, np.sqrt(m.variance)) for m in margins[late]]).T
    start = f"`responders` is {ratio:g}, a ratio of two means"
    if (means <= 0).any():
        raise InputError(
            f"{start}, but the mean of {judge.arm.name} is not above 0 after the decision. Leave "
            "it out, or give `response` as a rule on the outcome."
        ).about("responders", ratio)
    # The correlation of an outcome with not responding, for each unit of this gap.
    gap, per_gap = (1 - ratio) / (1 - rate + rate * ratio), np.sqrt(rate * (1 - rate)) * means / sds
    failing, targets = Discrete(np.arange(2.0), np.array([rate, 1 - rate])), gap * per_gap
    pairs = dict(zip(margins[late], targets, strict=True))
    solved = {m: Pairwise([(failing, m)]).latent(np.array([t])) for m, t in pairs.items()}
    own, reached = np.array([solved[margin] for margin in margins[late]])[..., 0].T
    slopes = np.linalg.lstsq(latent[late, late], own, rcond=1e-12)[0]
    explained = slopes @ own if latent.any() else np.inf
    room = min((reached / targets).min(), np.sqrt(MOST_EXPLAINED / explained))
    if room < 1 - 1e-4:
        limit = (1 - room * gap * (1 - rate)) / (1 + room * gap * rate)
        why = "this spread and this `icc`" if design.clustered else "this spread and dependence"
        way = ", or raise the `icc`, which is what lets clusters differ" * design.clustered
        raise InputError(
            f"{start}, but with {why} the {design.units} who respond to {judge.arm.name} cannot "
            f"differ so much from the others. The limit is about {limit:.2f}. Choose a value from "
            f"there to 1{way}."
        ).about("responders", ratio)
    return latent[:, late] @ slopes
