"""The tree that a list of arms makes: each arm, its branches, and their cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from string import ascii_uppercase
from typing import Any

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.design import names
from smartnb.model.design.arm import Arm

Code = Any  # what a data table holds for a treatment: +1 or -1, or its name
Regimen = tuple[Code, ...]

SIGNS = (+1, -1)
STATUS: dict[int | None, str] = {1: "responders", 0: "non-responders", None: "everyone"}


@dataclass(frozen=True)
class Cell:
    """One treatment sequence.

    `a1`, `r` and `a2` are as in a trial's data, and `first` and `second` are the treatments' names.
    Without a second treatment `a2` is 0 where treatments are coded, and otherwise None. `position`,
    `arm` and `branch` are places in the design's `cells`, `tree` and `all_branches`.
    """

    letter: str
    a1: Code
    r: int | None
    a2: Code
    p_first: float
    p_second: float
    first: str
    second: str
    decision: int
    position: int
    arm: int
    branch: int

    @property
    def weight(self) -> float:
        """One over the probability of this cell's assignments."""
        return 1 / (self.p_first * self.p_second)

    @property
    def randomised(self) -> bool:
        """Whether people come to this cell by a second randomisation."""
        return self.p_second < 1

    @property
    def name(self) -> str:
        """The cell in words: "non-responders to App given Coach"."""
        return _people(self.first, self.r) + (f" given {self.second}" if self.second else "")

    @property
    def alias(self) -> str:
        """The cell's name in the files of the paper's authors, such as plus.nr.minus."""
        if self.a1 not in SIGNS:
            return self.letter
        word = {+1: ["plus"], -1: ["minus"], 0: []}
        return ".".join([*word[self.a1], "r" if self.r else "nr", *word[self.a2]])


@dataclass(frozen=True)
class Branch:
    """The people who meet one decision: an arm's responders, its non-responders, or all of it."""

    position: int
    arm: int
    r: int | None
    cells: tuple[Cell, ...]

    @property
    def randomised(self) -> bool:
        """Whether these people are randomised again."""
        return len(self.cells) > 1

    @property
    def name(self) -> str:
        """The branch in words: "non-responders to App"."""
        return _people(self.cells[0].first, self.r)

    def find(self, label: Any) -> Cell | None:
        """The cell of the second treatment with this code or name, if the branch offers it."""
        at = names.find(label, [c.a2 for c in self.cells], [c.second for c in self.cells])
        return None if at is None or not self.cells[at].second else self.cells[at]


@dataclass(frozen=True)
class DesignArm:
    """An arm in its design. `chance` is that of the first randomisation.

    `looks` are the occasions, counted from 1, after which response is judged. A non-responder is
    randomised again at the first look that fails, and a responder after the last look.
    """

    position: int
    name: str
    code: Code
    chance: float
    looks: tuple[int, ...]
    branches: tuple[Branch, ...]

    @property
    def decision(self) -> int:
        """The first look: the last occasion at which nobody has had a second treatment."""
        return self.looks[0]

    @property
    def assessed(self) -> bool:
        """Whether the arm is divided into responders and non-responders."""
        return len(self.branches) > 1

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The arm's cells."""
        return tuple(cell for branch in self.branches for cell in branch.cells)

    def regimens(self) -> list[tuple[Cell, ...]]:
        """Each way to choose one cell in every branch."""
        return list(product(*(branch.cells for branch in self.branches)))


def _people(first: str, r: int | None) -> str:
    return f"people on {first}" if r is None else f"{STATUS[r]} to {first}"


def _letter(position: int) -> str:
    """A to Z, and then AA, AB and on, as a spreadsheet has it."""
    more, last = divmod(position, len(ascii_uppercase))
    return (_letter(more - 1) if more else "") + ascii_uppercase[last]


def grow(
    arms: Sequence[Arm], looks: Sequence[tuple[int, ...]], coded: bool
) -> tuple[DesignArm, ...]:
    """The tree of `arms`. If `coded`, the two treatments of each choice are +1 and -1."""
    _check_size(arms)
    total, grown = sum(arm.ratio for arm in arms), []
    cell_count = branch_count = 0
    for place, (arm, own) in enumerate(zip(arms, looks, strict=True)):
        a1, p_first, branches = SIGNS[place] if coded else arm.name, arm.ratio / total, []
        for r, options in arm.options().items():
            cells = []
            for option, (second, p_second) in enumerate(options.items()):
                a2 = (SIGNS[option] if second else 0) if coded else second or None
                data = (a1, r, a2, p_first, p_second, arm.name, second, own[0])
                cells.append(Cell(_letter(cell_count), *data, cell_count, place, branch_count))
                cell_count += 1
            branches.append(Branch(branch_count, place, r, tuple(cells)))
            branch_count += 1
        if len(own) > 1 and arm.everyone:
            raise InputError(
                f"The arm {arm.name!r} randomises `everyone` again, whatever their response, so it "
                "cannot have several looks. Give that `Arm` one `decision_time` of its own."
            ).about("everyone")
        judged = own if len(branches) > 1 else own[:1]
        grown.append(DesignArm(place, arm.name, a1, p_first, judged, tuple(branches)))
    return tuple(grown)


def _check_size(arms: Sequence[Arm]) -> None:
    regimens = sum(prod(map(len, arm.options().values())) for arm in arms)
    if len(arms) > checks.MAX_ARMS or regimens > checks.MAX_REGIMENS:
        raise InputError(
            f"`arms` has {len(arms):,} arms with {regimens:,} regimens, but the limit is "
            f"{checks.MAX_ARMS} arms and {checks.MAX_REGIMENS} regimens. Merge options that no "
            "aim tells apart."
        )
    if regimens < 2:
        raise InputError(
            "`arms` makes only one regimen, so there is nothing to compare. Add an arm, or give "
            "some group two options."
        )
