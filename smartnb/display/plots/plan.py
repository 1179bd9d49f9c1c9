"""The mean trajectory of each regimen, as planned or as fitted, and the diagram of each."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smartnb.common import checks
from smartnb.display.plots import _regimens, draw
from smartnb.display.plots._flow import Flow
from smartnb.display.plots.design import Diagram
from smartnb.display.uncertainty import Z
from smartnb.estimation.fit import Fit
from smartnb.model.plan import Plan
from smartnb.model.response import Rule
from smartnb.model.words import condition

INTERVALS = {"wald": "Wald", "t": "t", "skew": "skew-aware"}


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


@draw.register
def _(
    fit: Fit,
    *,
    ax: Axes | None = None,
    kind: str = "means",
    screened: int | None = None,
    excluded: Mapping[str, int] | None = None,
) -> Axes | Figure:
    if checks.choice("kind", kind, ("means", "flow")) == "flow":
        if ax is not None:
            raise checks.InputError("The flow diagram sets its figure's size. Leave `ax` out.")
        return Flow(fit, screened, excluded).figure()
    if screened is not None or excluded is not None:
        raise checks.InputError('`screened` and `excluded` are for the plot of kind "flow".')
    table, shape, limits = fit.means, (-1, fit.design.occasions), fit.mean_limits
    means, se = (table[name].to_numpy().reshape(shape) for name in ("estimate", "se"))
    if np.isinf(limits).any():  # an unbounded interval cannot be drawn
        reach, words = [Z * se, Z * se], f"± {Z:.2f} standard errors"
    else:
        reach = [means - limits[0], limits[1] - means]
        words = f"with 95% {'bootstrap' if fit.bootstrap else INTERVALS[fit.test]} intervals"
    label, whiskers = f"Estimated {fit.estimand}, {words}", np.stack(reach, axis=1).clip(0)
    if fit.plan and fit.plan.outcome_name:
        label = f"{fit.plan.outcome_name}: {fit.estimand}, {words}"
    return _regimens.Trajectories(fit.design, means, label, whiskers).draw(ax)
