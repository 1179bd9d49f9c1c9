"""A trial's aims: their forest plot, and how one moves when imputed outcomes are shifted."""

import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from smartnb.common.checks import InputError
from smartnb.common.text import number
from smartnb.display import narrow
from smartnb.display.labels import capital, decimals, interval_name, minus, with_limits
from smartnb.display.palette import GREY, INK, PALE, series
from smartnb.display.plots import _canvas, draw
from smartnb.display.style import styled
from smartnb.estimation.inference.comparison import Comparison, Comparisons
from smartnb.estimation.tipping import TippingPoint
from smartnb.model.design.phrases import grouped

LINE, BETWEEN, FRAME = 0.16, 0.16, 0.85  # inches for a line of a label, between rows, and an axis
POINTS = 9


def _parts(result: Comparison) -> tuple[str, str]:
    """What is compared, with any direction or margin, and on which summary."""
    question, _, rest = minus(result.aim).rpartition(": ")
    summary, *more = rest.split(", ")
    return ", ".join([question, *(part for part in more if part != result.scale)]), summary


def _ratio_axis(ax: Axes, name: str, low: float, high: float) -> None:
    """A logarithmic axis with a few plain numbers on it."""
    getattr(ax, f"set_{name}scale")("log")
    axis = getattr(ax, f"{name}axis")
    ticks = np.array(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    if high > 3 * low:
        powers = np.arange(np.floor(np.log10(low)), np.log10(high))
        each = [1, 1.5, 2, 3, 5, 7] if high < 6 * low else [1, 2, 5] if high < 100 * low else [1]
        ticks = np.outer(10 ** powers[powers % np.ceil(len(powers) / 6) == 0], each).ravel()
    axis.set_ticks([tick for tick in ticks if low <= tick <= high])
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_locator(NullLocator())


def _span(values: Sequence[float], ratio: bool) -> tuple[float, float]:
    """Limits for an axis that holds the finite `values`, with room to spare."""
    found = np.log([v for v in values if v > 0]) if ratio else np.array(values)
    found = found[np.isfinite(found)]
    spare = 0.12 * (np.ptp(found) or 1)
    ends = np.array([found.min() - spare, found.max() + spare])
    low, high = np.exp(ends) if ratio else ends
    return low, high


def _panel(ax: Axes, rows: Sequence[Comparison], labels: list[str], beside: bool) -> None:
    """Aims that share a summary and a scale. Their figures are in the labels, or `beside` them."""
    first, ratio = rows[0], rows[0].scale != "difference"
    drawn = [row for row in rows if not np.isnan(row.low)]
    values = [v for row in drawn for v in (row.low, row.estimate, row.high, row.null)]
    left, right = _span([*values, float(ratio)], ratio)
    if ratio:
        _ratio_axis(ax, "x", left, right)
    heights = np.array([_row_height(label) for label in labels])
    places = heights.cumsum() - heights / 2
    ax.axvline(float(ratio), color=PALE, linewidth=1)
    for row, y in zip(rows, places, strict=True):
        if row not in drawn:
            continue
        ends = np.clip([row.low, row.high], left, right)
        ax.plot(ends, [y, y], color=INK, linewidth=1.4, solid_capstyle="butt")
        ax.plot(row.estimate, y, "s", color=series(0), markersize=6.5)
        for end, edge, mark in zip(ends, (left, right), "<>", strict=True):
            ax.plot(*[end, y] * bool(end == edge), marker=mark, color=INK, clip_on=False)
        if row.null != ratio:
            ax.plot([row.null] * 2, [y - 0.11, y + 0.11], color=series(2), linewidth=2)
    ax.set_yticks(places, labels, fontsize=POINTS, color=INK)
    ax.set(xlim=(left, right), ylim=(heights.sum(), 0))
    ax.tick_params(axis="x", labelsize=POINTS)
    ax.tick_params(axis="y", pad=8)
    ax.grid(visible=False)
    words = f"{capital(first.scale)}, {_parts(first)[1]}"
    ax.set_xlabel(
        words + "\n(a red bar is a margin)" * any(r.null != ratio for r in drawn), size=POINTS
    )
    if beside:
        other = ax.secondary_yaxis("right")
        other.set_yticks(places, _figures(rows), fontsize=POINTS, color=INK)
        other.tick_params(pad=8)
        other.spines["right"].set_visible(False)


def _figures(rows: Sequence[Comparison]) -> list[str]:
    """Each estimate with its limits, all to the same decimal places."""
    digits = max((decimals(r.se, r.scale) for r in rows if not np.isnan(r.low)), default=0)
    return ["no interval" if np.isnan(row.low) else with_limits(row, digits) for row in rows]


def _row_height(label: str) -> float:
    return LINE * (label.count("\n") + 1) + BETWEEN


def _forest(
    results: Sequence[Comparison], make: Callable[[float], Figure], wide: bool, ax: Axes | None
) -> Figure | Axes:
    def label(row: Comparison, figures: str) -> str:
        words = textwrap.fill(capital(_parts(row)[0]), 36 if wide else 26, max_lines=6)
        return words if wide else f"{words}\n{figures}"

    panels = list(grouped(results, lambda row: (row.scale, _parts(row)[1])).values())
    labels = [list(map(label, rows, _figures(rows))) for rows in panels]
    if ax is not None:
        if panels[1:]:
            raise InputError(
                "These aims differ in their summary or scale, so each kind needs its own axes. "
                "Leave `ax` out, or draw one kind at a time."
            )
        _panel(_canvas.axes(ax), panels[0], labels[0], True)
        return ax
    heights = [sum(map(_row_height, own)) for own in labels]
    figure = make(sum(heights) + FRAME * len(panels) - 0.15 * (len(panels) - 2))
    grid = figure.subplots(
        len(panels), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.08}
    ).ravel()
    for own, rows, words in zip(grid, panels, labels, strict=True):
        _panel(own, rows, words, wide)
    names = dict.fromkeys(interval_name(row) for row in results if not np.isnan(row.low))
    heading = f"Estimate ({' or '.join(names)})"
    figure.suptitle(heading, x=0.99, ha="right", size=POINTS, color=GREY)
    _canvas.settle(figure)
    return figure


@draw.register
def _(found: Comparisons | Comparison, *, ax: Axes | None = None) -> Axes | Figure:
    results = list(found) if isinstance(found, Comparisons) else [found]
    if all(np.isnan(result.low) for result in results):
        raise InputError(
            f"A forest plot shows intervals, and {results[0].aim} has none. To see the regimens' "
            "means, give `plot` the fit itself."
        )

    def for_phones() -> Figure:
        with styled():
            made = _forest(results, lambda high: Figure((narrow.WIDTHS[0], high)), False, None)
        assert isinstance(made, Figure)
        return made

    drawn = _forest(results, lambda height: _canvas.figure(7.0, height), True, ax)
    if isinstance(drawn, Figure):
        narrow.offer(drawn, for_phones)
    return drawn


@draw.register
def _(found: TippingPoint, *, ax: Axes | None = None) -> Axes:
    ax, table, start = _canvas.axes(ax), found.table.sort_values("shift"), found.unshifted
    cases, ratio, shifts = found.complete_cases, start.scale != "difference", table["shift"]
    values = [*table[["estimate", "low", "high"]].to_numpy().ravel(), start.null]
    low, high = _span([*values, cases.estimate], ratio)
    if ratio:
        _ratio_axis(ax, "y", low, high)
    band = table["low"].clip(low, high), table["high"].clip(low, high)
    ax.fill_between(shifts, *band, color=series(0), alpha=0.15, linewidth=0)
    named = f"Estimate, with\n{interval_name(start)}"
    lines = ax.plot(shifts, table["estimate"], color=series(0), label=named)
    ends, null = [shifts.min(), shifts.max()], "No difference" if start.null == ratio else "Margin"
    lines += ax.plot(ends, [start.null] * 2, color=INK, linewidth=1, label=null)
    if np.isfinite(cases.estimate):
        look = {"color": GREY, "linewidth": 1, "label": "Complete\ncases"}
        lines += ax.plot(ends, [cases.estimate] * 2, ":", **look)  # type: ignore[arg-type]
    if ends[0] <= found.shift <= ends[1]:
        ax.axvline(found.shift, color=GREY, linewidth=1, linestyle=(0, (3, 3)))
        words = f"Tipping point {number(found.shift).replace('-', '−')}"
        ax.text(found.shift, 1.02, words, transform=ax.get_xaxis_transform(), ha="center", size=9)
    ax.margins(x=0)
    ax.set(ylim=(low, high), ylabel=f"{capital(start.scale)}, {_parts(start)[1]}")
    ax.set_xlabel(textwrap.fill(f"Added to the imputed outcomes of {minus(found.group)}", 72))
    _canvas.label_ends(ax, lines)
    return ax
