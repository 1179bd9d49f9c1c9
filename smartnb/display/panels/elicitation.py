"""What a mean and a spread imply: the distribution, its dispersion and the response rate."""

import numpy as np
from scipy import stats

from smartnb.display.interactive import (
    Axis,
    Bars,
    Chart,
    Definition,
    Line,
    Points,
    Slider,
    View,
    steps,
)
from smartnb.display.labels import minus
from smartnb.display.palette import INK, PALE, series
from smartnb.display.panels._shared import figure, round_values, with_entries
from smartnb.model.design import Cell
from smartnb.model.plan import Plan
from smartnb.model.response import Cutoff, Rule

LABELS = {
    "means": "Mean",
    "zeros": "Share of zeros",
    "variances": "Variance",
    "dispersions": "Dispersion",
    "sds": "Standard deviation",
}
MOST_BARS = 60


def _slider(plan: Plan, name: str, cell: Cell, occasion: int) -> Slider:
    start, label = float(plan.inputs[name][cell.position, occasion]), LABELS.get(name, name)
    if name == "zeros":
        return Slider(
            name,
            label,
            steps(0.05, 0.6, 0.05),
            start,
            format="{:.0%}",
            live=steps(0.01, 0.95, 0.01),
        )
    distribution = plan.distribution(cell.letter, occasion + 1)
    least, most = distribution.support()
    if name != "means":
        values = round_values(0, 2.5 * abs(start) or 1, 15)[1:]
    elif np.isfinite(least):
        values = round_values(least, min(most, least + 2.2 * (start - least)), 15)
    else:
        values = round_values(start - 2 * distribution.std(), start + 2 * distribution.std(), 15)
    inside = [value for value in values if name != "means" or least < value < most]
    return Slider(name, label, inside, start, format="{:,.5g}")


def define(plan: Plan, seed: int) -> Definition:
    """The outcome of the first arm with a response, at its decision, or else at the end."""
    design = plan.design
    arm = next((arm for arm in design.tree if arm.assessed), design.tree[0])
    cell, in_arm = arm.cells[0], arm.assessed and arm.decision >= 2
    occasion = arm.decision - 1 if in_arm else design.occasions - 1
    names = sorted((name for name in plan.inputs if name != "size"), key=lambda n: n != "means")
    original = plan.distribution(cell.letter, occasion + 1)
    least, most = original.support()
    # The stretch of outcomes on show is set once, so that the bars keep their places.
    if plan.discrete:
        low = least if np.isfinite(least) else original.ppf(0.001)
        high = most if most <= MOST_BARS else max(original.ppf(0.94), 3 * original.mean(), 10)
        x = np.arange(low, min(high, most) + 1, max(1, (high - low) // 150))
    else:
        low, high = np.clip(original.mean() + original.std() * np.array([-4, 4]), least, most)
        x = np.linspace(low, high, 81)[1:-1]
    response = plan.rules[arm.position]
    rule = response.interval if isinstance(response, Cutoff) and len(arm.looks) == 1 else None
    responds = rule.holds(x) if rule else np.ones(len(x), bool)
    groups = [(responds, "Responders" if rule else "This outcome", series(1))]
    groups += [(~responds, "Non-responders", PALE)] if rule else []
    counted = plan.discrete and least == 0 and most > 1
    poisson_like = counted and plan.dispersions is not None
    whole = in_arm or plan.within == "regimen"
    where = f"after treatment {minus(arm.name)}" if whole else f"in cell {cell.letter}"

    def view(**entries: float) -> View:
        moved = with_entries(plan, cell, occasion, entries)
        distribution = moved.distribution(cell.letter, occasion + 1)
        mean, variance = distribution.mean(), distribution.var()
        y = distribution.pmf(x) if plan.discrete else distribution.pdf(x)
        marks: list[Bars | Line | Points] = []
        for kept, label, color in groups:
            if plan.discrete and len(x) <= MOST_BARS + 1:
                marks.append(Bars(x[kept], y[kept], label, color))
            else:
                marks.append(Bars(x[kept], y[kept], label, color, width=x[1] - x[0]))
        readout = {"Variance": figure(variance)}
        note = ""
        if moved.dispersions is not None:
            readout["Dispersion"] = f"{moved.dispersions.iloc[cell.position, occasion]:.2f}"
        if poisson_like:
            kind = Points if len(x) <= MOST_BARS + 1 else Line
            marks.append(kind(x, stats.poisson.pmf(x, mean), "Poisson, same mean", INK))
            note = (
                f"A Poisson count with this mean would have a variance of {figure(mean)}, and "
                f"{np.exp(-mean):.1%} zeros in place of {distribution.pmf(0):.1%}."
            )
        if isinstance(response, Rule):
            readout["Response rate"] = f"{moved.response_rates[arm.code]:.1%}"
        if x[-1] < most:
            readout[f"People above {x[-1]:,.4g}, where the chart ends"] = (
                f"{distribution.sf(x[-1]):.1%}"
            )
        across = Axis(plan.outcome_name or "Outcome", whole=plan.discrete)
        up = Axis("Density", 0)
        if plan.discrete:
            up = Axis("Share of people", 0, format="{:.0%}" if len(x) <= 150 else "{:.2%}")
        return View(moved, [Chart(across, up, marks)], readout, note)

    return Definition(
        "What the elicited values imply",
        [_slider(plan, name, cell, occasion) for name in names[:2]],
        view,
        subtitle=f"The outcome at {design.occasion_name(occasion)}, {where}",
    )
