"""Main effects: of the first treatment, and of the second among those randomised again."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import groups
from smartnb.model.aims.base import Summary
from smartnb.model.aims.differences import Difference, averaged, difference_of, treatments
from smartnb.model.design import STATUS, Branch, Cell, Code, Design, DesignArm, phrases
from smartnb.model.groups import Groups

ALL = "re-randomized"


def _two_sides(name: str, given: Any, example: str) -> tuple[tuple[Code, ...], ...]:
    """Two treatments, either of which may be a list."""
    if not checks.is_list(given) or len(given) != 2:
        raise InputError(f"`{name}` is {given!r}, but must have two sides, as in {example}.")
    return tuple(treatments(name, side, "names or codes of treatments") for side in given)


@checks.known_options
@dataclass(frozen=True)
class FirstStage(Difference):
    """The main effect of the first treatment: one arm minus another, as randomised afterwards.

    Parameters
    ----------
    on, scale, alternative, margin
        As for `Compare`.
    arms
        The two sides, such as `("app", "control")`. A list of arms stands for their plain average,
        as in `(["app", "coach"], "control")`. With two arms the default is the first minus the
        second.
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    arms: Any = None
    alternative: str = "two-sided"
    margin: float = 0
    scale: str = "difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.arms is not None:
            object.__setattr__(self, "arms", _two_sides("arms", self.arms, '("app", "control")'))

    def sides(self, design: Design) -> list[list[DesignArm]]:
        """The arms that are averaged on each side."""
        if self.arms:
            return [[design.arm(label) for label in side] for side in self.arms]
        if len(design.tree) != 2:
            names = [arm.name for arm in design.tree]
            way = checks.Snippet(f", as in arms={tuple(names[:2])}", "")
            raise InputError(
                f"FirstStage compares two arms, but this design has {checks.listing(names)}. "
                + (f"Say which to compare{way}." if len(names) > 2 else "Use `SecondStage`."),
                way_out=[way] * (len(names) > 2),
            )
        return [[arm] for arm in design.tree]

    def groups(self, design: Design) -> Groups:
        return groups.by_first_treatment(design)

    def contrasts(self, design: Design) -> np.ndarray:
        return difference_of(self.sides(design), design.tree, lambda arm: arm.name)

    def _question(self, design: Design) -> str:
        first, second = (averaged(arm.name for arm in side) for side in self.sides(design))
        return f"first treatment {first} vs {second}"

    def sides_in_words(self, design: Design) -> tuple[list[str], str]:
        arms = self.sides(design)
        names = [[phrases.first(design, arm) for arm in side] for side in arms]
        again = any(cell.randomised for side in arms for arm in side for cell in arm.cells)
        sides = [averaged(n, "starting with ", "the average of starting with ") for n in names]
        return sides, ", with second treatments as randomised" * again


@checks.known_options
@dataclass(frozen=True)
class SecondStage(Difference):
    """The main effect of the second treatment, among the people who could have had either side.

    Parameters
    ----------
    on, scale, alternative, margin
        As for `Compare`.
    options
        The two sides, such as `("coach", "email")`. Only the groups that are randomised between
        the sides take part. A side may be a list: a group that is offered several of its options
        counts with their plain average. Where every choice is between two options, the default is
        the first of each minus the second (+1 minus -1).
    among
        "re-randomized" for all such groups; or only "responders" or "non-responders"; or the name
        of one arm; or one group, such as "non-responders to app".
    """

    on: Summary = "end_of_study"
    _: KW_ONLY
    options: Any = None
    among: str = ALL
    alternative: str = "two-sided"
    margin: float = 0
    scale: str = "difference"
    counts_unrandomised = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.options is not None:
            sides = _two_sides("options", self.options, '("coach", "email")')
            object.__setattr__(self, "options", sides)

    def _branches(self, design: Design) -> list[Branch]:
        """The re-randomised branches that `among` admits."""
        again = [branch for branch in design.all_branches if branch.randomised]
        if not again:
            raise InputError("SecondStage needs a second randomisation, and this design has none.")
        named: dict[str, list[Branch]] = {ALL: again}
        for words in (lambda b: STATUS[b.r], lambda b: design.tree[b.arm].name, lambda b: b.name):
            for branch in again:
                named.setdefault(words(branch), [b for b in again if words(b) == words(branch)])
        named.pop(STATUS[None], None)
        return named[checks.choice("among", self.among, named)]

    def sides(self, design: Design) -> list[list[Cell]]:
        """The cells on each side."""
        branches = self._branches(design)
        offered = list(dict.fromkeys(cell.second for branch in branches for cell in branch.cells))
        options = self.options or _usual_sides(branches, offered)
        for label in (label for side in options for label in side):
            if not any(branch.find(label) for branch in branches):
                raise InputError(
                    f"`options` has {label!r}, which nobody among the {self.among} is randomised "
                    f"to.{checks.suggest(label, offered)} They have {checks.listing(offered)}."
                ).about("options", label)
        first: list[Cell] = []
        second: list[Cell] = []
        for branch in branches:
            one, other = ([c for c in branch.cells if c in map(branch.find, s)] for s in options)
            if both := [cell.second for cell in one if cell in other]:
                raise InputError(f"`options` has {both[0]} on both sides. Keep it on one.").about(
                    "options"
                )
            if one and other:
                first, second = first + one, second + other
        used = first + second
        for label in (label for side in options for label in side):
            if not any(branch.find(label) in used for branch in branches):
                raise InputError(
                    f"No group is randomised between {label!r} and the other side of `options`, "
                    "so that would compare different kinds of people. Compare options of the same "
                    "group, or regimens with `Compare`."
                ).about("options", label)
        return [first, second]

    def groups(self, design: Design) -> Groups:
        return groups.by_second_treatment(design, dict(enumerate(self.sides(design))))

    def contrasts(self, design: Design) -> np.ndarray:
        return np.array([[1.0, -1.0]])

    def _question(self, design: Design) -> str:
        first, second = (
            " or ".join(dict.fromkeys(cell.second for cell in side)) for side in self.sides(design)
        )
        among = "" if self.among == ALL else f" in {self.among}"
        return f"second treatment {first} vs {second}{among}"

    def sides_in_words(self, design: Design) -> tuple[list[str], str]:
        sides = []
        for cells in self.sides(design):
            options = list(dict.fromkeys(phrases.second(design, cell) for cell in cells))
            # Two options in one group are averaged; options in different groups are alternatives.
            shared = len({cell.branch for cell in cells}) < len(cells)
            sides.append(
                "the average of " * shared + checks.listing(options, "and" if shared else "or")
            )
        branches = dict.fromkeys(design.all_branches[cell.branch] for cell in cells)
        return sides, f", among {phrases.who(design, list(branches))}"


def _usual_sides(branches: list[Branch], offered: list[str]) -> list[list[Code]]:
    """Each branch's first option against its second. An option stays on the side it first had."""
    sides: list[list[Code]] = [[], []]
    for branch in branches:
        pair = [cell.a2 for cell in branch.cells]
        if pair[0] in sides[1] or pair[-1] in sides[0]:
            pair.reverse()
        if len(pair) > 2 or pair[0] in sides[1] or pair[1] in sides[0]:
            way = checks.Snippet(f", as in options={tuple(offered[:2])}", "")
            raise InputError(
                f"This design has the second treatments {checks.listing(offered)}. Say which "
                f"SecondStage is to compare{way}.",
                way_out=[way],
            )
        for side, option in zip(sides, pair, strict=True):
            side.append(option)
    return sides
