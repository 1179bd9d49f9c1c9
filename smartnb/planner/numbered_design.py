"""Keys for the parts of a design, made of the numbers of its `RowList`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from smartnb.model.design import Branch, Cell, Design, DesignArm, Regimen

EVERYONE = "all"


@dataclass(frozen=True)
class NumberedDesign:
    """A design, with the numbers of its visits, arms and options: by default, their positions."""

    design: Design
    visits: Sequence[int] = ()
    arms: Sequence[int] = ()
    options: Mapping[int, Sequence[int]] = field(default_factory=dict)  # by a branch's position

    def occasion(self, occasion: int) -> str:
        """The key of a visit."""
        return str(self.visits[occasion] if self.visits else occasion)

    def arm(self, arm: DesignArm) -> str:
        """The key of an arm."""
        return str(self.arms[arm.position] if self.arms else arm.position)

    def branch(self, branch: Branch) -> str:
        """The key of an arm's responders, its non-responders, or all of its people."""
        return self.arm(self.design.tree[branch.arm]) + {1: "r", 0: "n", None: "e"}[branch.r]

    def cell(self, cell: Cell) -> str:
        """The key of a cell."""
        branch = self.design.all_branches[cell.branch]
        numbers = self.options.get(cell.branch) or range(len(branch.cells))
        return f"{self.branch(branch)}{numbers[branch.cells.index(cell)] if cell.second else ''}"

    def regimen(self, regimen: Regimen) -> str:
        """The key of a regimen: that of its arm, and those of its second treatments."""
        return self.sharers(regimen, self.design.occasions)[0][0]

    def sharers(self, regimen: Regimen, occasion: int) -> tuple[list[str], str]:
        """The keys and the name of all who have the same mean as `regimen` at `occasion`.

        The first key is their own. The others are those of the wider groups that they are part of.
        """
        design, cells = self.design, self.design.cells_of(regimen)
        arm = design.tree[cells[0].arm]
        if occasion < design.alike:
            return [EVERYONE], "everyone"
        if occasion < arm.decision:
            return [self.arm(arm), EVERYONE], arm.name
        seconds = [self.cell(cell) for cell in cells if cell.second]
        parts = (part for n in range(len(seconds), -1, -1) for part in combinations(seconds, n))
        keys = ["-".join([self.arm(arm), *part]) for part in parts]
        return [*keys, EVERYONE], design.regimen_name(regimen)

    def spelled(self, regimen: Regimen) -> tuple[Any, ...]:
        """A regimen as one would type it: by its names, or by its codes if it has none."""
        design, cells = self.design, self.design.cells_of(regimen)
        if design.coded and not (design.first_names or design.second_names):
            return regimen
        return (cells[0].first, *(cell.second for cell in cells if cell.randomised))

    def layout(self) -> dict[str, list[str]]:
        """The keys of its "visits" and of its "treatments", in their order."""
        visits = list(map(self.occasion, range(self.design.occasions)))
        return {"visits": visits, "treatments": list(map(self.cell, self.design.cells))}
