"""Keys for the parts of a design, which let answers survive when treatments are renamed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from smartnb.model.design import Branch, Cell, Design, DesignArm, Regimen


class OptionNumbers:
    """Gives each treatment in a list a number, which it keeps as the list is edited."""

    def __init__(self, names: Sequence[str]) -> None:
        self._known = {name: number for number, name in enumerate(names)}
        self._last = dict(self._known)

    def of(self, names: Sequence[str]) -> list[int]:
        """A name keeps its number. A new one is a renaming, if an old one has just gone."""
        now = {name: self._last[name] for name in names if name in self._last}
        for name in names:
            if name in self._known and self._known[name] not in now.values():
                now.setdefault(name, self._known[name])
        for name in (name for name in names if name not in now):
            freed = [number for number in self._last.values() if number not in now.values()]
            now[name] = freed[0] if freed else max([-1, *self._known.values()]) + 1
            self._known[name] = now[name]
        self._last = now
        return [now[name] for name in names]


@dataclass(frozen=True)
class NumberedDesign:
    """A design, with the numbers that the form has for its arms and options."""

    design: Design
    arms: Sequence[int] = ()  # by default, their positions
    options: Mapping[int, Sequence[int]] = field(default_factory=dict)  # by a branch's position

    def arm(self, arm: DesignArm) -> str:
        """The key of an arm."""
        return str(self.arms[arm.position] if self.arms else arm.position)

    def branch(self, branch: Branch) -> str:
        """The key of an arm's responders, or of its other people."""
        return self.arm(self.design.tree[branch.arm]) + ("r" if branch.r else "n")

    def _option(self, cell: Cell) -> int:
        place = self.design.all_branches[cell.branch].cells.index(cell)
        return self.options[cell.branch][place] if cell.branch in self.options else place

    def cell(self, cell: Cell) -> str:
        """The key of a cell."""
        return f"{self.branch(self.design.all_branches[cell.branch])}{self._option(cell)}"

    def regimen(self, regimen: Regimen) -> str:
        """The key of a regimen. That of the first options stays when a randomisation is added."""
        cells = self.design.cells_of(regimen)
        later = [self.cell(cell) for cell in cells if self._option(cell)]
        return "-".join([self.arm(self.design.tree[cells[0].arm]), *later])

    def occasion(self, occasion: int) -> str:
        """The key of an occasion: its time, so that no answer moves to another visit."""
        return repr(float(self.design.times[occasion]))

    def whole_arm(self, regimen: Regimen) -> str:
        """The key of all the regimens that start as `regimen` does."""
        return self.arm(self.design.tree[self.design.cells_of(regimen)[0].arm]) + "all"

    def sharers(self, regimen: Regimen, occasion: int) -> tuple[str, str]:
        """The key and the name of all who have the same mean as `regimen` at `occasion`."""
        arm = self.design.tree[self.design.cells_of(regimen)[0].arm]
        if occasion < self.design.alike:
            return "all", "everyone"
        if occasion < arm.decision:
            alone = len(arm.regimens()) == 1
            return self.regimen(regimen) if alone else self.whole_arm(regimen), arm.name
        return self.regimen(regimen), self.design.regimen_name(regimen)

    def spelled(self, regimen: Regimen) -> tuple[Any, ...]:
        """A regimen as one would type it: by its names, or by its codes if it has none."""
        design, cells = self.design, self.design.cells_of(regimen)
        if design.coded and not (design.first_names or design.second_names):
            return regimen
        return (cells[0].first, *(cell.second for cell in cells if cell.randomised))
