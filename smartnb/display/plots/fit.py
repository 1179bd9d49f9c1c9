"""A fitted trial, as its estimated regimen means with 95% intervals."""

from matplotlib.axes import Axes

from smartnb.display.plots import _regimens, draw
from smartnb.display.uncertainty import Z
from smartnb.estimation.fit import Fit


@draw.register
def _(fit: Fit, *, ax: Axes | None = None) -> Axes:
    table, shape = fit.means, (-1, fit.design.occasions)
    means, se = (table[name].to_numpy().reshape(shape) for name in ("estimate", "se"))
    return _regimens.trajectories(
        ax, fit.design, means, "Estimated mean, with 95% interval", Z * se
    )
