"""The words and marks that the wide and the narrow diagram of a SMART share. All in inches."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from statistics import mean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from smartnb.common.text import signed
from smartnb.display.labels import capital, minus
from smartnb.display.palette import GREY, GRID, INK, PALE, legible, tint
from smartnb.display.style import colors
from smartnb.model.design import STATUS, Branch, Cell, Code, Design, DesignArm
from smartnb.model.design.phrases import chance

LINE = 0.15
MOST_LOOKS = 4  # that are each named
MOST_COLUMNS = 9  # regimens of one arm that are each drawn; more are only counted


def say(ax: Axes, x: float, y: float, words: str, **look: Any) -> None:
    ax.text(x, y, words, **{"ha": "center", "va": "center", "fontsize": 9, "zorder": 4, **look})


def tall(words: str) -> float:
    return LINE * (words.count("\n") + 1)


def box_height(words: str) -> float:
    return max(tall(words) + 0.12, 0.34)


def box(ax: Axes, x: float, y: float, width: float, words: str, color: str) -> None:
    height = box_height(words)
    look: dict[str, Any] = {"facecolor": tint(color, 0.1), "edgecolor": color, "zorder": 3}
    corner, rounded = (x - width / 2, y - height / 2), "round,pad=0,rounding_size=0.06"
    ax.add_patch(FancyBboxPatch(corner, width, height, rounded, **look))
    say(ax, x, y, words, color=GREY if color == PALE else INK)


def path(ax: Axes, across: list[float], down: list[float]) -> None:
    ax.plot(across, down, color=PALE, linewidth=1.2, zorder=1, solid_capstyle="butt")


def randomise(
    ax: Axes, x: float, y: float, bend: float, to: float, ways: list[tuple[float, float]]
) -> None:
    """A circled R, and a path with its probability to each (height, probability) of `ways`."""
    for height, probability in ways:
        path(ax, [x, bend, bend, to], [y, y, height, height])
        look = {"va": "bottom", "fontsize": 8, "color": GREY}
        say(ax, (bend + to) / 2, height - 0.02, chance(probability), **look)
    circle = {"boxstyle": "circle,pad=0.3", "facecolor": INK, "edgecolor": "none"}
    say(ax, x, y, "R", color="white", fontweight="bold", bbox=circle)


class Tree(ABC):
    """A row for each cell. `rules` has a few words on who responds, by the arm's position."""

    def __init__(self, design: Design, rules: Mapping[int, str] | None = None) -> None:
        self.design, self.rules = design, rules or {}
        self.rows: dict[Cell, float] = {}  # the middle of each

    def _named(self, name: str, code: Code, letters: int) -> str:
        """A treatment's name over a few lines, with the code that regimens know it by, if any."""
        if self.design.coded and name != f"{code:+d}":
            name = f"{name} ({code:+d})"
        return textwrap.fill(minus(name), letters)

    def _second(self, cell: Cell, letters: int = 18) -> str:
        return self._named(cell.second, cell.a2, letters) if cell.second else "Not re-randomised"

    def _who(self, branch: Branch) -> str:
        divided = len(self.design.tree[branch.arm].cells) > 1
        return capital(STATUS[branch.r]) if divided else "Not assessed"

    def _when(self, arm: DesignArm) -> str:
        if len(arm.looks) > MOST_LOOKS:
            return f"at {len(arm.looks)} looks, to {self.design.occasion_name(arm.looks[-1] - 1)}"
        return f"at {self.design.look_names(arm)}" if arm.looks[-1] > 1 else ""

    def _note(self, branch: Branch, letters: int, timed: bool) -> str:
        """Under an arm's first branch: its rule, and its time if `timed`."""
        arm = self.design.tree[branch.arm]
        if branch.r == 0 and len(arm.looks) > 1:
            return textwrap.fill("from the first look that fails", letters)
        if branch != arm.branches[0] or len(arm.cells) == 1:
            return ""
        when = self._when(arm) or "after baseline" * arm.decision or "at the start"
        parts = [self.rules.get(arm.position), timed and when]
        return "\n".join(textwrap.fill(part, letters) for part in parts if part)

    def _key(self) -> list[str]:
        key = (
            f"R: {'clusters are ' * self.design.clustered}randomised, with the probabilities shown"
        )
        return (
            [key]
            if self.design.coded
            else [key, "A regimen is a dot, or two dots joined by a line."]
        )

    def _regimens(
        self, ax: Axes, arm: DesignArm, letter: float, places: Sequence[float], end: float
    ) -> None:
        """An arm's cell letters at `letter`, and its regimens at `places`, on rules up to `end`."""
        heights, palette = [self.rows[cell] for cell in arm.cells], colors(self.design)
        for cell, height in zip(arm.cells, heights, strict=True):
            say(ax, letter, height, cell.letter, fontsize=11, fontweight="bold")
        if (count := len(arm.regimens())) > MOST_COLUMNS:
            words = f"{count}, with\none cell of\neach group"
            say(ax, letter + 0.25, mean(heights), words, ha="left", color=GREY, fontsize=8.5)
            return
        ax.hlines(heights, letter + 0.17, end, color=GRID, lw=0.8, zorder=0)
        own = [regimen for regimen in self.design.regimens if regimen[0] == arm.code]
        for x, regimen in zip(places, own, strict=False):
            color = palette[regimen]
            dots = [self.rows[cell] for cell in self.design.cells_of(regimen)]
            ax.plot([x] * len(dots), dots, "o-", color=color, linewidth=1.5, markersize=7)
            if self.design.coded:
                height, side = self._code_place(arm)
                look = {"rotation": 90, "va": side, "color": legible(color), "fontsize": 8.5}
                say(ax, x, height, minus(signed(regimen)), **look)

    @abstractmethod
    def _code_place(self, arm: DesignArm) -> tuple[float, str]:
        """The height of the codes that name an arm's regimens, and which end of them is there."""

    def _most_columns(self) -> int:
        counts = [len(arm.regimens()) for arm in self.design.tree]
        return max(count if count <= MOST_COLUMNS else 4 for count in counts)
