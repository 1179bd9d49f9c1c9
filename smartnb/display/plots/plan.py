"""A plan, as the mean trajectory of each regimen."""

from matplotlib.axes import Axes

from smartnb.display.plots import _regimens, draw
from smartnb.model.plan import Plan


@draw.register
def _(plan: Plan, *, ax: Axes | None = None) -> Axes:
    name = plan.outcome_name or "Outcome"
    return _regimens.trajectories(ax, plan.design, plan.regimen_means.to_numpy(), f"{name}: mean")
