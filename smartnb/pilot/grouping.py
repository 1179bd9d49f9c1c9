"""Which of a pilot's people stand for each cell of the trial that is being planned."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smartnb.common.checks import InputError
from smartnb.model.calibration import Margins
from smartnb.model.design import STATUS, Cell, Design
from smartnb.model.plan import Plan
from smartnb.model.response import Rule
from smartnb.model.within.passing import occasions_read
from smartnb.pilot.family_matching import Matcher
from smartnb.pilot.people import PilotPeople

MIN_PEOPLE = 10  # in each arm
MIN_SEEN = 5  # outcomes behind any one mean


class Group(NamedTuple):
    """The people of a pilot's arm with the response `r` under a rule. None is all of them."""

    arm: int | None = None
    rule: Rule | None = None
    looks: tuple[int, ...] = ()  # the occasions, from 1, at which `rule` is applied
    r: int | None = None

    @property
    def read(self) -> list[int]:
        """The occasions, from 0, whose outcomes decide response."""
        return occasions_read(self.rule, self.looks)

    @property
    def parts(self) -> list["Group"]:
        """The response groups, or the whole where there is no rule."""
        return [self._replace(r=r) for r in (1, 0)] if self.rule else [self]


class Stratum(NamedTuple):
    """The outcomes of a group at one occasion, counted from 0."""

    occasion: int
    group: Group


@dataclass(frozen=True, eq=False)
class Sample:
    """A pilot's people, with the family and the trial that they are fitted for.

    `sources` has the pilot's people behind each arm of `design`. Where the user has not yet stated
    the design, its decision or the response, a stand-in is here, and `lacks` says what to give.
    `within` is the model, which decides whether response groups are fitted, or only whole arms.
    """

    people: PilotPeople
    family: Matcher
    structure: str
    design: Design
    response: Any
    sources: tuple[Group, ...]
    lacks: Mapping[str, str]
    within: str

    @property
    def y(self) -> np.ndarray:
        """The outcomes, (people, occasions), with NaN where one is missing."""
        return self.people.y

    @property
    def times(self) -> tuple[float, ...]:
        """When the occasions fell."""
        return tuple(self.design.times)

    @cached_property
    def divisions(self) -> list[Group]:
        """The different `sources`."""
        return list(dict.fromkeys(self.sources))

    @cached_property
    def groups(self) -> list[Group]:
        """The groups within which dependence is measured."""
        return list(dict.fromkeys(map(self.group, self.design.cells)))

    def people_of(self, cell: Cell) -> Group:
        """The pilot's people who would have been in a cell."""
        source = self.sources[cell.arm]
        return source._replace(r=cell.r) if source.rule else source

    def group(self, cell: Cell) -> Group:
        """The one of `groups` that stands for a cell."""
        return self.people_of(cell) if self.within == "cell" else Group(self.sources[cell.arm].arm)

    def margins(self, plan: Plan) -> Margins:
        """The plan's distributions for each cell's `group`."""
        return plan.margins if self.within == "cell" else plan.population.stated

    def stratum(self, occasion: int, group: Group) -> Stratum:
        """The outcomes that stand for a group at an occasion: its own, or a wider group's."""
        if occasion < self.design.alike:
            return Stratum(occasion, Group())
        divided = group.r is not None and occasion >= group.looks[0] and self.within == "cell"
        return Stratum(occasion, group if divided else Group(group.arm))

    @cached_property
    def modelled(self) -> list[Stratum]:
        """The strata to which the family is fitted."""
        every = (self.stratum(j, group) for j in range(len(self.times)) for group in self.groups)
        return list(dict.fromkeys(every))

    @cached_property
    def strata(self) -> list[Stratum]:
        """Whole arms at every occasion, and then response groups after the decision."""
        groups = [*(Group(division.arm) for division in self.divisions), *self.groups]
        every = (self.stratum(j, group) for group in groups for j in range(len(self.times)))
        return list(dict.fromkeys(every))

    def members(self, group: Group) -> np.ndarray:
        """Who is in a group."""
        inside = (self.people.arm == group.arm) | (group.arm is None)
        if group.rule is None or group.r is None:
            return inside
        passed = np.all([group.rule.responds(self.y, look - 1) for look in group.looks], axis=0)
        return inside & ~np.isnan(self.y[:, group.read]).any(axis=1) & (passed == group.r)

    def values(self, stratum: Stratum) -> np.ndarray:
        """A stratum's observed outcomes."""
        y = self.y[self.members(stratum.group), stratum.occasion]
        return y[~np.isnan(y)]

    def who(self, group: Group) -> str:
        """A group of people in words."""
        words = STATUS[group.r]
        if group.arm is not None and len(self.people.arms) > 1:
            arm = self.people.arm_name(group.arm)
            words = arm if group.r is None else f"{words} to {arm}"
        rules = [other for other in self.divisions if other.arm == group.arm and other.rule]
        if group.rule and len(rules) > 1:
            words += f" (as in {self.design.tree[self.sources.index(group._replace(r=None))].name})"
        return words

    @property
    def timed(self) -> bool:
        """Whether the times say more than the numbers of the occasions do."""
        return bool(self.design.time_unit) or self.times != tuple(range(len(self.times)))

    def when(self, occasion: int) -> str:
        """An occasion, counted from 0, in words."""
        return self.design.occasion_name(occasion) if self.timed else f"occasion {occasion + 1}"

    def where(self, stratum: Stratum) -> str:
        """A stratum in words."""
        when, who = self.when(stratum.occasion), self.who(stratum.group)
        if stratum == Stratum(0, Group()):
            return f"baseline ({when})"
        return when if who == STATUS[None] else f"{when} among {who}"

    def check_enough(self) -> None:
        """Refuse groups that are too small, or too alike, to give a spread."""
        people = self.people
        pooling = ', pool the arms with pilot.drop(columns="a1")' if len(people.arms) > 1 else ""
        for arm in (Group(division.arm) for division in self.divisions):
            if (count := int(self.members(arm).sum())) < MIN_PEOPLE:
                inside = f" in {self.who(arm)}" if pooling else ""
                raise InputError(
                    f"The pilot has too few people{inside}: {count}, where at least {MIN_PEOPLE} "
                    f"are needed to estimate a spread. Use a larger study{pooling}, or elicit the "
                    "plan."
                )
        for stratum in self.strata:
            values, where, group = self.values(stratum), self.where(stratum), stratum.group
            way = "Leave that occasion out" if group.r is None else "Change the `response` rule"
            way += f"{'' if group.arm is None else pooling}, or elicit the plan."
            if len(values) < MIN_SEEN:
                raise InputError(
                    f"Too few people have an outcome at {where}: {len(values)}, where at least "
                    f"{MIN_SEEN} are needed. {way}"
                )
            if not np.ptp(values):
                raise InputError(
                    f"There is no variation at {where}: all {len(values):,} outcomes are "
                    f"{values[0]:g}, which gives no spread and no correlation. {way}"
                )
