"""A plan, as the mean trajectory of each regimen, or as its design with the rules of response."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smartnb.common import checks
from smartnb.display.labels import condition
from smartnb.display.plots import _regimens, draw
from smartnb.display.plots.design import Diagram
from smartnb.model.plan import Plan
from smartnb.model.response import Rule


def _responding(plan: Plan) -> dict[int, str]:
    """Who responds in each arm, in a few words, by the arm's position."""
    return {
        arm.position: condition(rule)
        .removeprefix("an ")
        .replace(" of ", " ")
        .replace("the person's ", "")
        if isinstance(rule, Rule)
        else f"{100 * plan.response_rates[arm.code]:.3g}% assumed"
        for arm, rule in zip(plan.design.tree, plan.rules, strict=True)
        if rule
    }


@draw.register
def _(plan: Plan, *, ax: Axes | None = None, kind: str = "means") -> Axes | Figure:
    if checks.choice("kind", kind, ("means", "design")) == "design":
        return Diagram(plan.design, _responding(plan)).draw(ax)
    label = f"{plan.outcome_name} (mean)" if plan.outcome_name else "Mean outcome"
    return _regimens.Trajectories(plan.design, plan.regimen_means.to_numpy(), label).draw(ax)
