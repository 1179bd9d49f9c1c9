"""The diagram of a SMART, drawn from its tree."""

import textwrap
from collections.abc import Mapping
from statistics import mean

from matplotlib.axes import Axes

from smartnb.display import narrow
from smartnb.display.palette import GREY, PALE
from smartnb.display.plots import _canvas, draw
from smartnb.display.plots._outline import Outline
from smartnb.display.plots._tree import Tree, box, path, randomise, say, tall
from smartnb.display.style import arm_colors
from smartnb.model.design import Branch, Design, DesignArm

# All in inches at the default size, across and then down.
START, FIRST, FORK, GROUP, SECOND_START, SECOND, LETTER = 0.17, 1.32, 1.98, 2.65, 3.44, 4.72, 5.66
FIRST_WIDTH, SECOND_WIDTH, REGIMEN_WIDTH = 1.16, 1.44, 0.22
ROW, BETWEEN_ARMS, HEADING = 0.44, 0.14, -0.2


def _randomise(ax: Axes, x: float, y: float, to: float, ways: list[tuple[float, float]]) -> None:
    """The paths part to the right of the R if one of them would run into it."""
    randomise(ax, x, y, x + 0.19 * any(abs(height - y) < 0.35 for height, _ in ways), to, ways)


class Diagram(Tree):
    """The trial from left to right."""

    def __init__(self, design: Design, rules: Mapping[int, str] | None = None) -> None:
        super().__init__(design, rules)
        self.decisions = {arm.looks: arm for arm in design.tree if len(arm.cells) > 1}
        self.foot = -BETWEEN_ARMS
        for arm in design.tree:
            heights = [height for branch in arm.branches for height in self._heights(branch)]
            spare = max(tall(self._first(arm)) + 0.2 - sum(heights), 0) / len(heights)
            self.foot += BETWEEN_ARMS
            for cell, height in zip(arm.cells, heights, strict=True):
                self.rows[cell] = self.foot + (height + spare) / 2
                self.foot += height + spare

    def _heights(self, branch: Branch) -> list[float]:
        # The note hangs below the branch's middle, and must end above the next branch's name.
        least = (
            (2 * tall(note) + 0.08) / len(branch.cells) if (note := self._beneath(branch)) else 0
        )
        return [max(ROW, least, tall(self._second(cell)) + 0.2) for cell in branch.cells]

    def _first(self, arm: DesignArm) -> str:
        return self._named(arm.name, arm.code, 14)

    def _beneath(self, branch: Branch) -> str:
        """The heading has the time of the decision, unless the arms differ in that."""
        return self._note(branch, 19, timed=len(self.decisions) > 1)

    def _code_place(self, arm: DesignArm) -> tuple[float, str]:
        return self.foot, "top"

    def draw(self, ax: Axes | None) -> Axes:
        """On `ax`, or on a figure of the size that it needs."""
        design = self.design
        # Arms share the columns of their regimens, unless each column is named at its foot.
        columns = len(design.regimens) if design.coded else self._most_columns()
        width = LETTER + 0.5 + REGIMEN_WIDTH * max(columns, 3)
        top = HEADING - 0.25
        bottom = self.foot + 0.3 + (0.25 * len(design.regimens[0]) if design.coded else 0.15)
        own, ax = ax is None, _canvas.axes(ax, width, bottom - top + 0.1)
        if own:
            narrow.offer(ax.figure, Outline(design, self.rules).figure)
        ways = [
            (self._arm(ax, arm, color), arm.chance)
            for arm, color in zip(design.tree, arm_colors(design), strict=True)
        ]
        if len(ways) > 1:
            _randomise(ax, START, (ways[0][0] + ways[-1][0]) / 2, FIRST - FIRST_WIDTH / 2, ways)
        places = [LETTER + 0.4 + REGIMEN_WIDTH * k for k in range(columns)]
        for arm in design.tree:
            self._regimens(ax, arm, LETTER, places, width - 0.1)
            places = places[len(arm.regimens()) :] if design.coded else places

        when = self._when(*self.decisions.values()) if len(self.decisions) == 1 else ""
        group = "Response" if any(arm.assessed for arm in design.tree) else "Decision"
        headings = {
            FIRST: "First treatment",
            GROUP: textwrap.fill(f"{group} {when}", 22 if len(when) < 16 else 20)
            if self.decisions
            else "",
            SECOND: "Second treatment",
            LETTER - 0.04: "Cell",
            (LETTER + 0.25 + width) / 2: "Regimens",
        }
        for x, heading in headings.items():
            say(ax, x, HEADING, heading, color=GREY)
        say(ax, 0, self.foot + 0.2, ". ".join(self._key()), ha="left", color=GREY, fontsize=8.5)
        ax.set(xlim=(0, width), ylim=(bottom, top))
        ax.set_axis_off()
        return ax

    def _arm(self, ax: Axes, arm: DesignArm, color: str) -> float:
        """An arm from its first treatment to its cells. Returns the height at which it starts."""
        middles = [mean(self.rows[cell] for cell in branch.cells) for branch in arm.branches]
        ends = self.rows[arm.cells[0]], self.rows[arm.cells[-1]]
        long = tall(self._first(arm)) > 2 * ROW
        y, edge = mean(ends if long else middles), SECOND - SECOND_WIDTH / 2
        box(ax, FIRST, y, FIRST_WIDTH, self._first(arm), color)
        for branch, middle in zip(arm.branches, middles, strict=True):
            end = SECOND_START if branch.randomised else edge
            path(ax, [FIRST, FORK, FORK, end], [y, y, middle, middle])
            say(ax, GROUP, middle - 0.03, self._who(branch), va="bottom")
            say(ax, GROUP, middle + 0.04, self._beneath(branch), va="top", fontsize=8, color=GREY)
            if branch.randomised:
                ways = [(self.rows[cell], cell.p_second) for cell in branch.cells]
                _randomise(ax, SECOND_START, middle, edge, ways)
            for cell in branch.cells:
                shade = color if cell.second else PALE
                box(ax, SECOND, self.rows[cell], SECOND_WIDTH, self._second(cell), shade)
        return y


@draw.register
def _(design: Design, *, ax: Axes | None = None) -> Axes:
    return Diagram(design).draw(ax)
