"""Axes that hold still: one range and one set of ticks for every setting of a panel."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from smartnb.display.interactive.chart import Axis, Bars, Chart, Guideline, Mark, View


@dataclass(frozen=True)
class ScaledAxis:
    """An axis with its ends settled."""

    label: str
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]

    def share(self, values: ArrayLike) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1."""
        return (np.atleast_1d(np.asarray(values, float)) - self.low) / (self.high - self.low)


Frame = tuple[ScaledAxis, ScaledAxis]


def _reach(mark: Mark, side: str) -> list[ArrayLike | None]:
    if isinstance(mark, Guideline):
        return [getattr(mark, side)]
    if side == "y":
        return [mark.y, mark.low, mark.high, 0 if isinstance(mark, Bars) else None]
    half = mark.width / 2 if isinstance(mark, Bars) else 0
    return [np.subtract(mark.x, half), np.add(mark.x, half)]


def _scale(axis: Axis, marks: list[Mark], side: str) -> ScaledAxis:
    if axis.names:
        return ScaledAxis(axis.label, -0.5, len(axis.names) - 0.5, tuple(enumerate(axis.names)))
    parts = [np.ravel(part) for mark in marks for part in _reach(mark, side) if part is not None]
    values = np.concatenate([[], *parts])
    values = values[np.isfinite(values)]
    least, most = (values.min(), values.max()) if values.size else (0.0, 1.0)
    low = least if axis.low is None else axis.low
    high = most if axis.high is None else axis.high
    if high <= low:
        low, high = (low, low + 1) if axis.low is not None else (high - 0.5, high + 0.5)
    ticks = np.array(
        MaxNLocator(7 if side == "y" else 6, steps=[1, 2, 5, 10], integer=axis.whole).tick_values(
            low, high
        )
    )
    if side == "y":
        room = 0.08 * (high - low)
        low = max(ticks[0], low - room) if axis.low is None else low
        high = min(ticks[-1], high + room) if axis.high is None else high
    dust = 1e-9 * (high - low)
    inside = [round(tick, 12) + 0.0 for tick in ticks if low - dust <= tick <= high + dust]
    # Close ticks far from zero need more digits than the axis's own format gives.
    apart = len(set(map(axis.format.format, inside))) == len(inside)
    style = axis.format if apart else "{:,.12g}"
    texts = tuple((tick, style.format(tick).replace("-", "−")) for tick in inside)
    return ScaledAxis(axis.label, float(low), float(high), texts)


def frames(views: Iterable[View | str]) -> list[Frame]:
    """For each chart, the scales that hold its marks in all of `views`."""
    places: dict[int, list[Chart]] = {}
    for view in views:
        for place, chart in enumerate(view.charts if isinstance(view, View) else ()):
            places.setdefault(place, []).append(chart)
    found = []
    for charts in places.values():
        marks = list({id(mark): mark for chart in charts for mark in chart.marks}.values())
        found.append((_scale(charts[-1].x, marks, "x"), _scale(charts[-1].y, marks, "y")))
    return found
