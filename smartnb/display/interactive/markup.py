"""A view as HTML and SVG, for both skins.

Positions are percentages, so a chart fits any width while its text keeps its size. The markup
comes in pieces, because most are the same from one setting to the next and a page stores each once.
"""

import functools
import html
import re
from collections.abc import Iterator, Sequence
from importlib import resources

import numpy as np

from smartnb.display.interactive.chart import Bars, Chart, Guideline, Line, Mark, Points, View
from smartnb.display.interactive.scales import Frame, ScaledAxis
from smartnb.display.palette import legible, spread

HEIGHT = 220  # of the plotting area, in pixels
LABEL_HEIGHT, LETTER_WIDTH, LABEL_LETTERS = 15, 7.2, 20
# Paths cannot take percentages: they go in a square of 1,000 that stretches over the chart.
STRETCH = "<svg viewBox='0 0 1000 1000' preserveAspectRatio='none'>"


def asset(name: str) -> str:
    """The panels' style sheet or script."""
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def words(text: str) -> str:
    """Text that stays text in HTML, inside a Markdown fence, and under Quarto's shortcodes."""
    plain = html.escape(" ".join(text.split()))
    return re.sub(r"[`{$\\]", lambda found: f"&#{ord(found[0])};", plain)


def _sentence(text: str) -> str:
    """A message of the package, with its `names` set as code."""
    return re.sub(r"&#96;(.+?)&#96;", r"<code>\1</code>", words(text))


def _percent(share: float) -> str:
    return f"'{round(100 * share, 1) + 0.0:g}%'"


def _trace(x: np.ndarray, y: np.ndarray) -> str:
    """A path through shares of the two axes, broken where a value is missing."""
    pieces, pen = [], "M"
    for across, up in zip(x.tolist(), y.tolist(), strict=True):
        if np.isfinite(across + up):
            pieces.append(f"{pen}{1000 * across:.0f},{1000 * (1 - up):.0f}")
        pen = " " if np.isfinite(across + up) else "M"
    return "".join(pieces)


def _line(mark: Line, x: ScaledAxis, y: ScaledAxis) -> str:
    across, band = x.share(mark.x), ""
    if mark.low is not None and mark.high is not None:
        there, back = y.share(mark.low), y.share(mark.high)
        known = np.isfinite(there + back)
        outline = np.r_[across[known], across[known][::-1]], np.r_[there[known], back[known][::-1]]
        band = f"<path class='band' d='{_trace(*outline)}'/>"
    kind = "line dashed" if mark.dashed else "line"
    return f"{STRETCH}{band}<path class='{kind}' d='{_trace(across, y.share(mark.y))}'/></svg>"


def _bars(mark: Bars, x: ScaledAxis, y: ScaledAxis) -> str:
    half = mark.width / 2 / (x.high - x.low)
    sides = np.broadcast_arrays(
        x.share(mark.x) - half,
        x.share(mark.x) + half,
        1 - y.share(0 if mark.low is None else mark.low),
        1 - y.share(mark.y),
    )
    boxes = "".join(
        f"M{left:.0f},{foot:.0f}V{top:.0f}H{right:.0f}V{foot:.0f}"
        for left, right, foot, top in np.rint(1000 * np.transpose(sides))
        if abs(top - foot) > 0
    )
    return f"{STRETCH}<path class='bars' d='{boxes}'/></svg>"


def _points(mark: Points, x: ScaledAxis, y: ScaledAxis) -> str:
    across, whiskers = x.share(mark.x), ""
    if mark.low is not None and mark.high is not None:
        ends = np.transpose([y.share(mark.low), y.share(mark.high), across * np.nan]).ravel()
        whiskers = f"{STRETCH}<path class='line' d='{_trace(across.repeat(3), ends)}'/></svg>"
    return whiskers + "".join(
        f"<circle cx={_percent(right)} cy={_percent(1 - up)} r='4'/>"
        for right, up in zip(across, y.share(mark.y), strict=True)
        if 0 <= right <= 1 and -1e-9 <= up <= 1 + 1e-9
    )


def _upright(share: float, kind: str, y1: str = "0", y2: str = "100%") -> str:
    return f"<line class='{kind}' x1={_percent(share)} x2={_percent(share)} y1='{y1}' y2='{y2}'/>"


def _level(share: float, kind: str) -> str:
    return f"<line class='{kind}' x2='100%' y1={_percent(1 - share)} y2={_percent(1 - share)}/>"


def _rule(mark: Guideline, x: ScaledAxis, y: ScaledAxis) -> str:
    share = float((x.share(mark.x) if mark.x is not None else y.share(mark.y or 0))[0])
    if not 0 <= share <= 1:
        return ""
    if mark.x is None:
        line = _level(share, "rule")
        place = f"x='4' y={_percent(1 - share)} dy='{14 if share > 0.92 else -5}'"
    else:
        line = _upright(share, "rule")
        anchor = "start" if share < 0.15 else "end" if share > 0.85 else "middle"
        place = f"x={_percent(share)} y='-5' text-anchor='{anchor}'"
    return line + (f"<text class='said' {place}>{words(mark.label)}</text>" if mark.label else "")


@functools.lru_cache(maxsize=256)
def _mark(mark: Mark, frame: Frame) -> str:
    if isinstance(mark, Guideline):
        return f"<g color='{words(mark.color)}'>{_rule(mark, *frame)}</g>"
    if isinstance(mark, Points):
        kind = " class='hollow'" if mark.hollow else ""
        return f"<g color='{words(mark.color)}'{kind}>{_points(mark, *frame)}</g>"
    body = _line(mark, *frame) if isinstance(mark, Line) else _bars(mark, *frame)
    return f"<g color='{words(mark.color)}'>{body}</g>"


@functools.lru_cache(maxsize=16)
def _axes(x: ScaledAxis, y: ScaledAxis) -> str:
    pieces = []
    for value, text in y.ticks:
        share = y.share(value)[0]
        pieces.append(_level(share, "grid"))
        pieces.append(f"<text class='y' x='-7' y={_percent(1 - share)} dy='4'>{words(text)}</text>")
    for value, text in x.ticks:
        share = x.share(value)[0]
        pieces.append(_upright(share, "axis", "100%", "102%"))
        pieces.append(f"<text class='x' x={_percent(share)} y='100%' dy='18'>{words(text)}</text>")
    title = f"<text class='name' x='50%' y='100%' dy='37'>{words(x.label)}</text>"
    return f"<g class='axes'>{''.join(pieces)}{_level(0, 'axis')}{title}</g>"


def _named(chart: Chart, x: ScaledAxis) -> tuple[Line, ...]:
    """The lines to label at the right edge. One that is short or wordy leaves all to the legend."""
    lines = tuple(mark for mark in chart.marks if isinstance(mark, Line) and mark.label)
    fit = all(len(line.label) <= LABEL_LETTERS and x.share(line.x)[-1] > 0.9 for line in lines)
    return lines if fit else ()


@functools.lru_cache(maxsize=256)
def _labels(lines: tuple[Line, ...], y: ScaledAxis) -> str:
    heights = [y.share(line.y) for line in lines]
    ends = [HEIGHT * (1 - np.r_[0, up[np.isfinite(up)]][-1]) for up in heights]
    places = spread(ends, LABEL_HEIGHT, -8, HEIGHT + 8) if lines else np.empty(0)
    return "".join(
        f"<text class='end' x='100%' dx='8' y='{place + 4:.0f}' fill='{legible(line.color)}'>"
        f"{words(line.label)}</text>"
        for line, place in zip(lines, places, strict=True)
    )


def _legend(chart: Chart) -> str:
    keys = {}
    for mark in chart.marks:
        if mark.label and not isinstance(mark, Guideline):
            looks = [look for look in ("dashed", "hollow") if getattr(mark, look, False)]
            kind = " ".join([type(mark).__name__.lower(), *looks])
            key = f"<i class='{kind}' style='color:{words(mark.color)}'></i>"
            keys[mark.label] = f"<span>{key}{words(mark.label)}</span>"
    return f"<div class='sn-legend'>{''.join(keys.values())}</div>"


def _chart(chart: Chart, frame: Frame) -> Iterator[str]:
    x, y = frame
    left = 12 + LETTER_WIDTH * max((len(text) for _, text in y.ticks), default=0)
    named = _named(chart, x)
    right = 12 + LETTER_WIDTH * max((len(line.label) for line in named), default=0)
    about = f"Chart of {y.label}" + (f" against {x.label}" if x.label else "")
    yield (
        f"<div class='sn-chart'><div class='sn-heading'>{words(y.label)}</div>{_legend(chart)}"
        f"<div class='sn-plot' style='--left:{left:.0f}px;--right:{right:.0f}px'>"
        f"<svg role='img' aria-label='{words(about)}' width='100%' height='{HEIGHT}'>{_axes(x, y)}"
    )
    for mark in chart.marks:
        yield _mark(mark, frame)
    yield f"{_labels(named, y)}</svg></div></div>"


def charts(view: View | str, frames: Sequence[Frame]) -> list[str]:
    """The pieces of a view's charts. An impossible setting has none."""
    if isinstance(view, str):
        return []
    return [piece for pair in zip(view.charts, frames, strict=False) for piece in _chart(*pair)]


def readout(view: View | str) -> list[str]:
    """The pieces of a view's figures and sentences, or of the sentence that refuses a setting."""
    if isinstance(view, str):
        return [f"<p class='sn-refusal'>{_sentence(view)}</p>"]
    pieces = []
    for place, (label, value) in enumerate(view.readout.items()):
        pieces += [f"{'</dd></div>' if place else '<dl>'}<div><dt>{words(label)}</dt><dd>"]
        pieces += [re.sub(r" (\(.*\))$", r" <small>\1</small>", words(value))]
    pieces += ["</dd></div></dl>"] if pieces else []
    pieces += [f"<p>{words(view.note)}</p>"] if view.note else []
    return pieces + [f"<p class='sn-caution'>{_sentence(text)}</p>" for text in view.cautions]
