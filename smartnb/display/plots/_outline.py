"""The diagram of a SMART for a phone: an indented outline that reads from top to bottom."""

import textwrap
from statistics import mean

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smartnb.display.narrow import WIDTHS
from smartnb.display.palette import GREY, PALE
from smartnb.display.plots._tree import Tree, box, box_height, path, randomise, say, tall
from smartnb.display.style import arm_colors, styled
from smartnb.model.design import DesignArm

# In inches: where each level of the outline starts, and then widths.
START, FIRST, FORK, GROUP, SECOND = 0.13, 0.54, 0.64, 0.87, 1.3
LEAST_BOX, REGIMEN_WIDTH, LETTER_WIDTH = 1.3, 0.16, 0.076


class Outline(Tree):
    """Each arm, then its groups, then their second treatments. Arms share the regimens' columns."""

    def figure(self) -> Figure:
        """A figure that pyplot does not hold, and so never shows."""
        with styled():
            figure = Figure()
            figure.set_layout_engine("none")
            figure.set_size_inches(*self._draw(figure.add_axes((0, 0, 1, 1))))
        return figure

    def _draw(self, ax: Axes) -> tuple[float, float]:
        """Returns the width and the height that it takes."""
        design, columns = self.design, self._most_columns()
        room = max(REGIMEN_WIDTH * columns, 0.6)
        width = max(WIDTHS[0] - 0.1, SECOND + LEAST_BOX + 0.36 + room)
        letter = width - room - 0.2
        pitch = min(room / columns, 0.22)
        places = [width - (room - pitch * (2 * k + 1 - columns)) / 2 for k in range(columns)]
        ways, y = [], 0.2
        for arm, color in zip(design.tree, arm_colors(design), strict=True):
            middle, y = self._arm(ax, arm, color, y + 0.16, letter - 0.16)
            ways.append((middle, arm.chance))
            self._regimens(ax, arm, letter, places, width)
        if len(ways) > 1:
            randomise(ax, START, 0.14, START, FIRST, ways)
        say(ax, FIRST, 0.14, "Treatments", ha="left", color=GREY)
        say(ax, letter + 0.06, 0.14, "Cell", ha="right", color=GREY)
        say(ax, width - room / 2, 0.14, "Regimens", color=GREY)
        key = "\n".join(textwrap.fill(line, 58) for line in self._key())
        say(ax, 0.02, y + 0.12, key, ha="left", va="top", color=GREY, fontsize=8.5)
        width, height = width + 0.04, y + 0.16 + tall(key)
        ax.set(xlim=(0, width), ylim=(height, 0))
        ax.set_axis_off()
        return width, height

    def _arm(
        self, ax: Axes, arm: DesignArm, color: str, y: float, edge: float
    ) -> tuple[float, float]:
        """An arm from `y` down, and up to `edge`. Returns the middle of its box, and its foot."""
        name = self._named(arm.name, arm.code, int((edge - FIRST) / LETTER_WIDTH))
        start, letters = y + box_height(name) / 2, int((edge - SECOND) / LETTER_WIDTH)
        box(ax, (FIRST + edge) / 2, start, edge - FIRST, name, color)
        y += box_height(name) + 0.04
        for branch in arm.branches:
            top, note = y + 0.15, self._note(branch, letters + 8, timed=True)
            say(ax, FORK + 0.12, top, self._who(branch), ha="left")
            say(ax, FORK + 0.12, top + 0.1, note, ha="left", va="top", fontsize=8, color=GREY)
            y = top + 0.14 + (tall(note) - 0.02 if note else 0)
            for cell in branch.cells:
                words, shade = self._second(cell, letters), color if cell.second else PALE
                self.rows[cell] = y + box_height(words) / 2
                box(ax, (SECOND + edge) / 2, self.rows[cell], edge - SECOND, words, shade)
                y += box_height(words) + 0.06
            ways = [(self.rows[cell], cell.p_second) for cell in branch.cells]
            entry = mean(height for height, _ in ways[:2])
            end = GROUP if branch.randomised else SECOND
            path(ax, [FORK, FORK, end], [start, entry, entry])
            if branch.randomised:
                randomise(ax, GROUP, entry, GROUP, SECOND, ways)
        return start, y

    def _code_place(self, arm: DesignArm) -> tuple[float, str]:
        return self.rows[arm.cells[0]] - 0.12, "bottom"
