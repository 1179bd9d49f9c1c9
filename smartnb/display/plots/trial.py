"""A trial's data: the people of each cell, and their mean."""

import textwrap
from collections.abc import Iterator
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.display.labels import minus
from smartnb.display.palette import GREY, HUES, INK, PALE
from smartnb.display.plots import _canvas, _regimens, draw
from smartnb.display.style import colors
from smartnb.estimation.data import PeopleInCells, people_of
from smartnb.estimation.people import People, gather
from smartnb.model.design import STATUS, Design
from smartnb.model.records import UNKNOWN

MOST_PEOPLE = 60  # drawn in each cell; more would be a blot
MOST_ACROSS = 5


class Facet(NamedTuple):
    """The people on one pair of axes."""

    inside: np.ndarray
    color: str
    title: str


def _title(first: str, r: int | None, second: str) -> str:
    return minus(", ".join(filter(None, [first, "" if r is None else STATUS[r], second])))


def _designed(people: PeopleInCells, design: Design) -> Iterator[list[Facet]]:
    """Each arm's cells. A cell takes its regimen's colour; one that several share is dark."""
    palette = colors(design)
    for arm in design.tree:
        facets = []
        for cell in arm.cells:
            own = [color for regimen, color in palette.items() if cell in design.cells_of(regimen)]
            title = f"{cell.letter}: {_title(cell.first, cell.r, cell.second)}"
            facets.append(Facet(people.cell == cell.position, INK if own[1:] else own[0], title))
        lost = (people.cell == UNKNOWN) & (people.arm == arm.position)
        yield facets + [Facet(lost, GREY, f"{minus(arm.name)}, cell unknown")] * bool(lost.any())


def _labels(name: str, values: np.ndarray) -> dict[str, Any]:
    """The treatments in a column by their names. The paper's codes keep its order, +1 first."""
    found = set(values[~pd.isna(values)])
    if len(found) > checks.MAX_ARMS:
        raise InputError(
            f"`{name}` has {len(found):,} different values, too many to draw as treatments. Check "
            "that column, or give `design=`."
        )
    if values.dtype == object:
        return {str(value): value for value in sorted(found, key=str)}
    signed = found <= {1, -1}
    return {
        format(value, "+g" if signed else "g"): value for value in sorted(found, reverse=signed)
    }


def _found(people: People) -> Iterator[list[Facet]]:
    """Each arm's cells, as the data show them. Only the paper's codes imply letters."""
    coded = set(people.a1) == {1, -1}
    letters = (f"{letter}: " for letter in ascii_uppercase * coded)
    for (first, a1), hue in zip(_labels("a1", people.a1).items(), HUES, strict=False):
        arm, facets = people.a1 == a1, []
        left = arm.copy()
        for r in (1, 0) if np.isfinite(people.r[arm]).any() else (None,):
            branch = arm & (r is None or people.r == r)
            options = _labels("a2", people.a2[branch])
            cells = {name: branch & (people.a2 == a2) for name, a2 in options.items()}
            for second, inside in (cells if len(cells) > 1 else {"": branch}).items():
                facets.append(Facet(inside, hue, next(letters, "") + _title(first, r, second)))
                left &= ~inside
        yield facets + [Facet(left, GREY, f"{minus(first)}, cell unknown")] * bool(left.any())


def _schedule(trial: pd.DataFrame, occasions: int) -> tuple[np.ndarray, str]:
    """The trial's own times if they are in order, or else its occasions' numbers."""
    if "time" in trial and pd.api.types.is_numeric_dtype(trial["time"]):
        times = trial["time"].groupby(pd.to_numeric(trial["occasion"])).median().dropna()
        if len(times) == occasions and (np.diff(times) > 0).all():
            return times.to_numpy(dtype=float), "Time"
    return np.arange(1, occasions + 1), "Occasion"


def _cell(ax: Axes, times: np.ndarray, y: pd.DataFrame, color: str, title: str) -> None:
    """One cell's people, (people, occasions), broken at their gaps, under their mean."""
    shown = y.to_numpy()[:MOST_PEOPLE]
    across = np.broadcast_to(times, shown.shape)
    if len(times) == 1:
        across = across + np.linspace(-0.2, 0.2, len(shown))[:, None]
    paths = list(np.stack([across, shown], axis=2))
    ax.add_collection(LineCollection(paths, colors=PALE, linewidths=0.6, alpha=0.55))
    # An outcome between two gaps has no line to show it.
    seen = np.pad(np.isfinite(shown), [(0, 0), (1, 1)])
    alone = seen[:, 1:-1] & ~seen[:, :-2] & ~seen[:, 2:]
    ax.scatter(across[alone], shown[alone], s=5, color=PALE, linewidths=0)
    marker = "o" if len(times) <= 12 else ""
    ax.plot(times, y.mean(), marker=marker, markersize=4, color=color, linewidth=2.4, label=title)
    ax.set_title(f"{title}\n{len(y):,} {'person' if len(y) == 1 else 'people'}", fontsize=9)


@draw.register
def _(trial: pd.DataFrame, *, design: Design | None = None) -> Figure:
    if design is None:
        people = gather(trial)
        arms, (times, unit) = list(_found(people)), _schedule(trial, people.y.shape[1])
    else:
        people = placed = people_of(trial, design)
        arms = list(_designed(placed, design))
        times, unit = np.array(design.times), _regimens.time_label(design)
    if np.isnan(people.y).all():
        raise InputError("The trial's column `y` is empty, so there is nothing to draw.")
    y, longest = pd.DataFrame(people.y), max(map(len, arms))

    # Each arm starts a row. One with too many cells for a row is divided evenly among several.
    across = -(-longest // -(-longest // MOST_ACROSS))
    rows = [
        (k, arm[at : at + across])
        for k, arm in enumerate(arms)
        for at in range(0, len(arm), across)
    ]
    letters, facets = 92 // across, [facet for arm in arms for facet in arm]
    lines = max(len(textwrap.wrap(facet.title, letters)) for facet in facets)
    figure = _canvas.figure(7.4, 0.9 + len(rows) * (1.65 + 0.15 * lines))
    grid = figure.subplots(
        len(rows), across, sharex=True, sharey=True, squeeze=False, gridspec_kw={"wspace": 0.07}
    )
    for axes, (k, row) in zip(grid, rows, strict=True):
        for ax, (inside, color, title) in zip(axes, row, strict=False):
            _cell(ax, times, y[inside], color, textwrap.fill(title, letters))
            ax.tick_params(labelbottom=True)
            if design is not None:
                _regimens.mark_decisions(ax, design, [design.tree[k]])
        for ax in axes[len(row) :]:
            ax.set_visible(False)
    whole = all(time % 1 == 0 for time in times)
    grid[0, 0].xaxis.set_major_locator(
        MaxNLocator(6 if across < 5 else 4, integer=whole, min_n_ticks=1)
    )

    words = "Thick lines are the means of the observed outcomes. Thin lines are people"
    crowded = max(facet.inside.sum() for facet in facets) > MOST_PEOPLE
    words += f", at most {MOST_PEOPLE} a cell." if crowded else "."
    # A long tail would press every mean against the floor.
    low, high = np.nanmin(y), np.nanquantile(y, 0.98)
    high = np.nanmax([high, *(y[facet.inside].mean().max() for facet in facets)])
    if low < high and np.nanmax(y) - low > 1.5 * (high - low):
        grid[0, 0].set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
        words += f" Outcomes reach {np.nanmax(y):,.4g}."
    figure.suptitle(textwrap.fill(words, 110), fontsize=9, color=GREY)
    figure.supxlabel(unit)
    figure.supylabel("Outcome")
    return figure
