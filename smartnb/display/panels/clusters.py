"""More clusters against more people in each, for a cluster-randomised trial."""

import numpy as np
import pandas as pd

from smartnb.common.checks import MAX_CLUSTER
from smartnb.display.interactive import (
    Axis,
    Chart,
    Definition,
    Guideline,
    Line,
    Points,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import capital
from smartnb.display.palette import series
from smartnb.display.panels._shared import (
    TARGET,
    fewest,
    first_power,
    likely_size,
    move_trials,
    round_values,
)
from smartnb.display.uncertainty import power_band
from smartnb.model.clustering import variance_of_mean
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings
from smartnb.planning.tally import doubts

PEOPLE, ICC = 10, 0.05  # where the panel starts for a plan that randomises individuals


def define(plan: Plan, seed: int) -> Definition:
    """The number of clusters, their size and the ICC, against the power for the first aim."""
    if not plan.design.clustered:
        plan = plan.replace(test=None, imputations=None) if plan.analysis else plan  # for people
        plan = plan.replace(cluster_size=PEOPLE, icc=ICC, response=plan.response_rates or None)
    aim, own = plan.aims[0], plan.design.cluster_sizes
    usual = round(own.mean())
    larger = [k * usual for k in (2, 4) if k * own.max() <= MAX_CLUSTER]
    lines = sorted({max(usual // 2, 1), usual, *larger})
    likely = likely_size(plan.replace(aims=[aim]))
    counts = [int(n) for n in round_values(0, 1.6 * likely, 16) if n >= fewest(plan) and n % 1 == 0]

    @remember
    def moved(people: int, icc: float) -> Plan:
        # Clusters of unequal size keep their proportions.
        sizes = np.maximum(np.round(own * people / usual), 1)
        return plan.replace(cluster_size=sizes, icc=icc)

    @remember
    def curve(people: int, icc: float, sizes: tuple[int, ...], settings: Settings) -> pd.DataFrame:
        return first_power(moved(people, icc), sizes, settings)

    def view(n: int, people: int, icc: float, trials: int) -> View:
        settings = Settings.of(plan, trials=trials, seed=seed, progress=False)
        sizes = sorted({*counts, n})
        marks: list[Mark] = [Guideline(y=TARGET)]
        for k, each in enumerate(sorted({*lines, people})):
            table = curve(each, icc, tuple(sizes), settings)
            low, high = power_band(table["power"].to_numpy(), trials)
            marks.append(
                Line(
                    sizes,
                    table["power"].to_numpy(),
                    f"{each} people",
                    series(k),
                    low=low,
                    high=high,
                )
            )
            if each == people:
                row = table[table["n"] == n]
                marks.append(Points([n], row["power"].tolist(), color=series(k)))
        design = moved(people, icc).design
        worth = n / variance_of_mean(design.cluster_sizes, icc)
        readout = {
            "Power": f"{row['power'].item():.1%}",
            "People in all": f"{n * design.cluster_sizes.mean():,.0f}",
            "Individuals who would give the same precision": f"{worth:,.0f}",
        }
        chart = Chart(Axis("Clusters", 0), Axis("Power", 0, 1, format="{:.0%}"), marks)
        note = "Each line is one size of cluster. The bands are 95% Monte Carlo intervals."
        cautions = doubts(row, settings, moved(people, icc))
        return View(moved(people, icc), [chart], readout, note, cautions=cautions)

    controls = [
        Slider("n", "Clusters", counts, min(counts, key=lambda n: abs(n - likely))),
        Slider("people", "People in a cluster", lines, usual),
        Slider("icc", "ICC", [0.01, 0.2], plan.icc or 0, live=steps(0, 0.3, 0.01)),
    ]
    title, subtitle = "More clusters, or larger ones", capital(aim.label(plan.design))
    trials = Trials(move=min(move_trials(plan, 4 * likely), 300), page=400)
    return Definition(title, controls, view, trials, subtitle=subtitle)
