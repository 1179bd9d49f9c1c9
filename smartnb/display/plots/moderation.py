"""An aim's effect at each level of a moderator, or along it."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from smartnb.display.labels import capital
from smartnb.display.palette import GREY, INK, series
from smartnb.display.plots import _canvas, draw
from smartnb.estimation.tailoring.moderators import Moderation


@draw.register
def _(result: Moderation, *, ax: Axes | None = None) -> Axes:
    table, test, color = result.table, result.interaction, series(0)
    ax, category = _canvas.axes(ax, height=3.4), "people" in table
    x = np.arange(len(table)) if category else table["level"]
    if test.scale != "difference":
        ax.set_yscale("log")
    ax.axhline(test.null, color=INK, linewidth=1)
    ax.plot(x, table["estimate"], "o" if category else "o-", color=color)
    # The open end of a one-sided interval runs to the edge of the axes.
    ends = table[["low", "high"]].to_numpy()
    closed = np.isfinite(ends) & ((ends > 0) | (test.scale == "difference"))
    ax.update_datalim([(x[0], end) for end in ends[closed]])
    ax.autoscale_view()
    ax.vlines(x, *np.where(closed, ends, ax.set_ylim(ax.get_ylim())).T, color=color)
    if category:
        rows = zip(table["level"], table["people"], strict=True)
        ax.set_xticks(x, [f"{textwrap.fill(str(level), 12)}\nn = {n:,}" for level, n in rows])
        ax.set_xlim(-0.6, len(x) - 0.4)
        ax.grid(visible=False, axis="x")
    if test.scale != "difference":
        narrow = np.divide(*ax.get_ylim()) > 0.1  # so that it may hold no other power of ten than 1
        ax.yaxis.set_major_formatter(plain := StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(plain if narrow else NullFormatter())
    ax.set(
        xlabel=result.by, ylabel=f"{capital(test.scale)}, with {100 * (1 - test.alpha):g}% interval"
    )
    p_value = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.3f}"
    ax.set_title(
        f"{textwrap.fill(capital(result.aim), 80)}\nInteraction: p {p_value}", size=9.5, color=GREY
    )
    return ax
