"""Regimen means over time, whether planned or estimated."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from smartnb.display.labels import capital, minus
from smartnb.display.palette import GREY, GRID, PALE, legible
from smartnb.display.plots import _canvas
from smartnb.display.style import arm_colors, colors
from smartnb.model.design import Design, DesignArm

MOST_TOGETHER = 8  # regimens on one pair of axes; more get a pair for each arm


def time_label(design: Design) -> str:
    """What the design's times count."""
    return capital(design.time_unit or "time")


def mark_decisions(
    ax: Axes, design: Design, arms: Sequence[DesignArm], *, named: bool = False
) -> None:
    """A line at the last occasion before each decision of these arms, other than at baseline."""
    deciding = [arm for arm in arms if len(arm.cells) > 1 and arm.looks[-1] > 1]
    times = sorted({design.times[look - 1] for arm in deciding for look in arm.looks if look > 1})
    for time in times:
        ax.axvline(time, color=PALE, linewidth=1, linestyle=(0, (3, 3)), zorder=1)
    if named and times:
        assessed = all(arm.assessed for arm in deciding)
        words = "Response is assessed" if assessed else "Second stage begins"
        ax.annotate(
            words + ", by arm" * (len({arm.looks for arm in deciding}) > 1),
            ((times[0] + times[-1]) / 2, 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            color=GREY,
            fontsize=9,
        )


class Trajectories:
    """A line for each row of `means`, (regimens, occasions).

    `reach`, (regimens, 2, occasions), gives the lengths of any whiskers, down and then up.
    """

    def __init__(
        self, design: Design, means: np.ndarray, label: str, reach: np.ndarray | None = None
    ) -> None:
        self.design, self.means, self.label, self.reach = design, means, label, reach
        self.colors = list(colors(design).values())
        self.cells = [design.cells_of(regimen) for regimen in design.regimens]

    def draw(self, ax: Axes | None) -> Axes | Figure:
        """On `ax`, or on a new figure with as many axes as keep the lines apart."""
        design, count = self.design, len(self.means)
        letters = 28 if design.occasions > 1 else 44
        names = [textwrap.fill(minus(design.regimen_name(r)), letters) for r in design.regimens]
        crowded = count > MOST_TOGETHER or (_canvas.label_room(names) > 2.5 and not design.coded)
        several = crowded and 1 < len(design.tree) < count
        if several and ax is None and design.occasions > 1:
            return self._by_arm()
        given, ax = ax, _canvas.axes(ax, height=max(3.8, _canvas.label_room(names) + 0.9))
        if design.occasions == 1:
            return self._dots(ax, names)
        lines = self._lines(ax, dict(enumerate(names)))
        self._ticks(ax)
        # Start at zero where that is near, as with counts; a score around 100 would be flattened.
        low, high = ax.get_ylim()
        if 0 < low < 0.6 * high and ax.get_yscale() == "linear":
            ax.set_ylim(0, high * 1.03)
        ax.set(xlabel=time_label(design), ylabel=textwrap.fill(self.label, 36))
        mark_decisions(ax, design, design.tree, named=True)
        if self.reach is None:
            _canvas.braid(ax, lines)
        if given and several and _canvas.label_room(names) > ax.bbox.height / ax.figure.dpi:
            # The user's axes have no room for every name, so each arm's first line has the arm's.
            firsts = [self._rows(arm)[0] for arm in design.tree]
            arms = [textwrap.fill(minus(arm.name), 28) for arm in design.tree]
            _canvas.label_ends(ax, [lines[k] for k in firsts], arms)
        else:
            _canvas.label_ends(ax, lines)
        return ax

    def _rows(self, arm: DesignArm) -> list[int]:
        return [k for k, cells in enumerate(self.cells) if cells[0].arm == arm.position]

    def _by_arm(self) -> Figure:
        design = self.design
        choices = [", ".join(c.second for c in cells if c.randomised) for cells in self.cells]
        across = 2 if len(design.tree) > 3 and max(map(len, choices)) <= 22 else 1
        names = [textwrap.fill(minus(words), 36) for words in choices]
        titles = [textwrap.fill(minus(arm.name), 70 // across) for arm in design.tree]
        room = max(_canvas.label_room([names[k] for k in self._rows(a)]) for a in design.tree)
        each = max(room, 1.5) + _canvas.label_room([max(titles, key=len)]) + 0.2
        down = -(-len(design.tree) // across)
        figure = _canvas.figure(7.0, down * each + 0.9)
        grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
        drawn = []
        for ax, arm, title, hue in zip(grid, design.tree, titles, arm_colors(design), strict=False):
            ax.plot(design.times, self.means.T, color=GRID, linewidth=1, zorder=1)
            drawn.append(self._lines(ax, {k: names[k] for k in self._rows(arm)}))
            mark_decisions(ax, design, [arm])
            ax.set_title(title, color=legible(hue), fontweight="bold", fontsize=10)
            ax.grid(visible=False)
            ax.tick_params(labelbottom=True)
        for ax in grid[len(design.tree) :]:
            ax.set_visible(False)
        self._ticks(grid[0])
        both = any(sum(cell.randomised for cell in cells) > 1 for cells in self.cells)
        words = "Lines are named by their second treatments" + ", the responders' first" * both
        words += ". Pale lines are the other arms."
        marked = any(len(arm.cells) > 1 < arm.looks[-1] for arm in design.tree)
        mark = "lines mark the looks" if design.several_looks else "line marks the decision"
        words += f" The dashed {mark}." * marked
        figure.suptitle(textwrap.fill(words, 90), x=0.01, ha="left", size=9, color=GREY)
        figure.supxlabel(time_label(design))
        figure.supylabel(textwrap.fill(self.label, 60))
        _canvas.settle(figure)
        for ax, lines in zip(grid, drawn, strict=False):
            if self.reach is None:
                _canvas.braid(ax, lines)
            if len(lines) > 1:
                _canvas.label_ends(ax, lines)
        return figure

    def _dots(self, ax: Axes, names: list[str]) -> Axes:
        for k, color in enumerate(self.colors):
            whisker = None if self.reach is None else self.reach[k]
            ax.errorbar(self.means[k], [k], xerr=whisker, fmt="o", color=color, label=names[k])
        ax.set_yticks(range(len(names)), names)
        ax.set(xlabel=self.label, ylim=(len(names) - 0.5, -0.5))
        return ax

    def _lines(self, ax: Axes, names: dict[int, str]) -> list[Line2D]:
        """The lines of some regimens, by row."""
        times, reach, lines = np.array(self.design.times), self.reach, []
        # Whiskers stand side by side, so that none covers another.
        room = min(0.5 * np.diff(times).min(), 0.01 * len(names) * np.ptp(times))
        offsets = np.linspace(-0.5, 0.5, len(names)) * room * (reach is not None and len(names) > 1)
        for (k, name), offset in zip(names.items(), offsets, strict=True):
            x, y, color = times + offset, self.means[k], self.colors[k]
            width = 2.4 if reach is None and len(self.means) <= MOST_TOGETHER else 1.8
            lines += ax.plot(x, y, color=color, linewidth=width, label=name)
            if reach is not None:
                ax.errorbar(x, y, reach[k], fmt="o", color=color, elinewidth=1.1, markersize=4)
        return lines

    def _ticks(self, ax: Axes) -> None:
        times = self.design.times
        # Early visits are often close together, and their labels would run into each other.
        if len(times) <= 12 and np.diff(times).min() > 0.04 * np.ptp(times):
            ax.set_xticks(times, [f"{time:g}" for time in times])
