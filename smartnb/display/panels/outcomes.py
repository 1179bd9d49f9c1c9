"""What it costs to size a trial under a simpler family than the true one."""

import numpy as np

from smartnb.display.interactive import (
    Axis,
    Chart,
    Choice,
    Definition,
    Guideline,
    Points,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import size_label
from smartnb.display.palette import series
from smartnb.display.panels._shared import (
    TARGET,
    counted_aims,
    first_power,
    likely_size,
    move_trials,
    power_lines,
    regimens_of,
    size_grid,
    zeros_change,
    zeros_control,
)
from smartnb.model.outcomes import Normal, Poisson
from smartnb.model.plan import Plan
from smartnb.model.response import Rates
from smartnb.model.within.population import each
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.settings import Settings
from smartnb.planning.size import simulate_size
from smartnb.planning.tally import doubts

SHORT_CUTS = {
    "first-sd": "Normal, with the first occasion's SD",
    "true-sds": "Normal, with every true SD",
    "poisson": "Poisson",
}


def _simplified(plan: Plan, short_cut: str) -> Plan:
    """The plan with its own means, response rates and tau, under another family."""
    sds = np.sqrt(each(plan.population.stated, "variance"))
    means = plan.means if plan.within == "cell" else regimens_of(plan, plan.means.to_numpy())
    outcome = (
        Poisson(means=means)
        if short_cut == "poisson"
        else Normal(means=means, sds=sds[0, 0] if short_cut == "first-sd" else sds)
    )
    rates = plan.response_rates
    response = Rates(*rates.values()) if plan.design.coded else rates or None
    return plan.replace(outcome=outcome, response=response, tau=plan.tau)


def define(plan: Plan, seed: int) -> Definition:
    """A short cut and the true share of zeros, against the power that the trial really has."""
    aim, likely = plan.aims[0], likely_size(plan)
    sizes = size_grid(plan, likely)
    true_plan = remember(lambda zeros: varied(plan, **zeros_change(plan, zeros)))

    def view(short_cut: str, trials: int, zeros: float | None = None) -> View:
        truth = true_plan(zeros)
        settings = Settings.of(plan, trials=trials, seed=seed, progress=False)
        found = simulate_size(_simplified(truth, short_cut), counted_aims(plan), TARGET, settings)
        planned = next(found.table.itertuples())
        table = first_power(truth, sorted({*sizes, planned.n}), settings)
        row = table[table["n"] == planned.n]
        marks: list[Mark] = [
            Guideline(y=TARGET, label="promised"),
            Guideline(x=planned.n),
            *power_lines(table, ["real power"], trials),
            Points(row["n"], row["power"], color=series(0)),
        ]
        chart = Chart(Axis(size_label(plan.design), 0), Axis("Power", 0, 1, format="{:.0%}"), marks)
        readout = {
            "N from the simpler family": f"{planned.n:,} ({planned.low:,} to {planned.high:,})",
            "Its real power": f"{row['power'].iloc[0]:.1%} (± {196 * row['mc_se'].iloc[0]:.1f})",
        }
        note = (
            "The curve is the power under the plan's own family. The band and the numbers in "
            "brackets are 95% Monte Carlo intervals."
        )
        return View(truth, [chart], readout, note, cautions=doubts(row, settings, truth))

    controls: list[Choice | Slider] = [
        Choice("short_cut", "The trial is sized as if the outcome were", SHORT_CUTS, "first-sd"),
        *zeros_control(plan, steps(-0.1, 0.1, 0.05), live=steps(0.1, 0.8, 0.05)),
    ]
    trials = Trials(move=move_trials(plan, likely), page=600)
    return Definition(
        "Sizing under the wrong family", controls, view, trials, subtitle=aim.label(plan.design)
    )
