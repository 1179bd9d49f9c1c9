"""The look of the book's figures, for those that `sn.plot` draws and those drawn by hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib import font_manager

from smartnb.common.checks import instance, known_options
from smartnb.display.narrow import add_narrow_renderings
from smartnb.display.palette import COOL, GREY, GRID, HUES, INK, PALE, SERIES, WARM, shades
from smartnb.model.design import Design, Regimen

LOOK: dict[Any, Any] = {
    "figure.figsize": (7.0, 3.8),
    "figure.facecolor": "white",
    "figure.constrained_layout.use": True,
    "figure.labelsize": 10.5,
    "figure.titlesize": 12,
    "font.size": 10.5,
    "text.color": INK,
    "axes.axisbelow": True,
    "axes.edgecolor": PALE,
    "axes.facecolor": "white",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "grid.color": GRID,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "lines.linewidth": 2.0,
    "lines.markersize": 5,
    "xtick.color": PALE,
    "xtick.labelcolor": GREY,
    "xtick.labelsize": 10,
    "ytick.color": PALE,
    "ytick.labelcolor": GREY,
    "ytick.labelsize": 10,
    "ytick.major.size": 0,
}
# A label such as "Cost in $ and US$" is the user's text, and no formula.
_LITERAL: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}
#: Fonts for what Matplotlib's own lacks, such as Chinese: of Windows, of macOS, and of Linux.
OTHER_FONTS = (
    *("Microsoft YaHei", "SimHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
    *("Arial Unicode MS", "PingFang SC", "Hiragino Sans GB", "Apple SD Gothic Neo"),
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)


def _fonts() -> dict[Any, Any]:
    """The user's own fonts, and then those of `OTHER_FONTS` that are installed."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    others = (name for name in OTHER_FONTS if name in installed)
    return {"font.family": list(dict.fromkeys([*mpl.rcParams["font.family"], *others]))}


def undrawable(words: str) -> str:
    """The characters in `words` that figures have no font for, and draw as boxes."""
    paths = (
        font_manager.findfont(font_manager.FontProperties(family=[n]))
        for n in _fonts()["font.family"]
    )
    fonts = list(map(font_manager.get_font, paths))
    marks = (mark for mark in dict.fromkeys(words) if not mark.isspace())
    return "".join(mark for mark in marks if not any(f.get_char_index(ord(mark)) for f in fonts))


@known_options
def style() -> None:
    """Give the Matplotlib figures that you draw from now on the book's look and size.

    The colour cycle is the one that `plot` gives to aims; for regimens, see `colors`. `plot` does
    not need this call, and `matplotlib.rcdefaults()` undoes it.
    """
    mpl.rcParams.update(LOOK | _fonts())
    add_narrow_renderings()


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the book's look, with all text literal, and then restore the user's settings."""
    # Not `rc_context`: it would also undo what Jupyter sets up when the first figure is made.
    look = LOOK | _LITERAL | _fonts()
    before = {key: mpl.rcParams[key] for key in look}
    mpl.rcParams.update(look)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def arm_colors(design: Design) -> list[str]:
    """The colour of each arm. A control, the one arm in which nothing more happens, is grey."""
    plain = [arm for arm in design.tree if len(arm.cells) == 1]
    control = plain if len(plain) == 1 else []
    hues = iter(HUES)
    return [GREY if arm in control else next(hues) for arm in design.tree]


@known_options
def colors(design: Design) -> dict[Regimen, str]:
    """The colour of each regimen, as in every figure and panel.

    Parameters
    ----------
    design
        Any design, such as `plan.design`.

    Returns
    -------
    dict
        From each of `design.regimens` to its colour. With two arms of up to four regimens, those of
        the first are cool and those of the second warm, from sets that are safe for colour-blind
        readers. In a larger design each arm has a hue, and its regimens go from dark to light.
        A control arm is grey.
    """
    instance("design", design, Design, "plan.design")
    counts, hues = [len(arm.regimens()) for arm in design.tree], arm_colors(design)
    sets = {GREY: (GREY,), COOL[0]: COOL, WARM[0]: WARM}
    small = set(hues) <= set(sets) and max(counts) <= len(COOL)
    by_arm = [sets[h][:n] if small else shades(h, n) for h, n in zip(hues, counts, strict=True)]
    return dict(zip(design.regimens, (color for own in by_arm for color in own), strict=True))
