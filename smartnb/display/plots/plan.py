"""A plan, as the mean trajectory of each regimen."""

from matplotlib.axes import Axes

from smartnb.display.plots import _regimens, draw
from smartnb.model.plan import Plan


@draw.register
def _(plan: Plan, *, ax: Axes | None = None) -> Axes:
    label = f"{plan.outcome_name} (mean)" if plan.outcome_name else "Mean outcome"
    return _regimens.trajectories(ax, plan.design, plan.regimen_means.to_numpy(), label)
