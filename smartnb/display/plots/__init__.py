"""Figures. Each module here registers how one kind of thing is drawn, with `@draw.register`."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from smartnb.common.checks import InputError, listing, suggest
from smartnb.display.style import styled
from smartnb.model.design import Design


@functools.singledispatch
def draw(thing: Any, **options: Any) -> Any:
    """Draw `thing`. A registered function returns its axes, or its figure if it has several."""
    kind = f"the class {thing.__name__}" if isinstance(thing, type) else f"a {type(thing).__name__}"
    raise InputError(
        f"`plot` was given {kind}, but draws a design, a plan, a trial (a DataFrame with a row for "
        "each person and occasion) or a result, such as that of `fit`, `power` or `sample_size`."
    )


@functools.cache
def _register_all() -> None:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")


class PlotOptions(TypedDict, total=False):
    """What some kinds of plot can be told."""

    design: Design
    target: float | None
    occasions: Sequence[int]
    where: Mapping[str, Any]
    lines: str
    sizes: bool
    screened: int
    excluded: Mapping[str, int]


@overload
def plot(
    thing: object, kind: str = ..., *, ax: None = None, **options: Unpack[PlotOptions]
) -> Figure: ...
@overload
def plot(thing: object, kind: str = ..., *, ax: Axes, **options: Unpack[PlotOptions]) -> Axes: ...
def plot(
    thing: object, kind: str | None = None, *, ax: Axes | None = None, **options: Any
) -> Figure | Axes:
    """Draw a design, a plan, a trial or a result.

    Parameters
    ----------
    thing
        A `Design` gives the diagram of the SMART, and a `Plan` its regimen means. A trial, as a
        long DataFrame, gives each cell's people and their mean. The result of `fit` gives the
        estimated regimen means with the 95% intervals of its own test. Where one is unbounded, the
        whiskers are 1.96 standard errors, and the axis says so. The result of `fit.compare` gives a
        forest plot, and that of `fit.tipping_point` the estimate at each shift. The result of
        `power` or `sample_size` gives the power curve with its Monte Carlo error. The results of
        `sweep`, `fit_pilot`, `assurance` and `tornado` can be drawn too.
    kind
        Another figure of the same thing. For a plan, "design" is its diagram with each arm's rule
        of response. For a fit, "flow" is the CONSORT diagram of its participants. For a pilot's
        fit, "pairs" is the correlation of each pair of occasions, and "lags" draws that against
        their gap.
    ax
        The axes to draw on, for a figure that has only one. By default, a new figure, in which
        many regimens get a pair of axes for each arm.
    **options
        For a fit's flow, ``screened=`` and ``excluded=``, as in `report`.
        For a trial, ``design=``, which gives the cells their letters and the treatments their
        names. For the result of `power` or `assurance`, ``target=``, a power to mark with a line.
        For a pilot's fit, ``occasions=`` chooses the distributions to draw.

    Returns
    -------
    matplotlib.figure.Figure or matplotlib.axes.Axes
        The new figure, whose axes are in its ``axes``; or `ax`, if you gave it.
    """
    _register_all()
    function = draw.dispatch(type(thing))
    if ax is not None:
        options["ax"] = ax
    if kind is not None:
        options["kind"] = kind
    known = list(inspect.signature(function).parameters)[1:]
    for name in options:
        if name not in known and function is not draw.dispatch(object):
            valid = listing(f"`{option}`" for option in known) or "none"
            raise InputError(
                f"The plot of a {type(thing).__name__} has no option `{name}`. "
                f"It has {valid}.{suggest(name, known)}"
            )
    theirs = {text.get_text() for text in ax.findobj(Text)} if isinstance(ax, Axes) else set()
    with styled():
        drawn = function(thing, **options)
        # The titles and ticks of a user's own axes were made before, and would still read maths.
        for text in drawn.findobj(Text):
            if "$" in text.get_text() and text.get_text() not in theirs:
                text.set_parse_math("\\mathdefault" in text.get_text())  # a logarithmic axis's
    return drawn if ax is not None or isinstance(drawn, Figure) else drawn.figure
