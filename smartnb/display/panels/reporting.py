"""One trial's result as its imputed outcomes are shifted, with more or less dropout."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from smartnb.common.checks import InputError
from smartnb.common.text import number
from smartnb.display.interactive import (
    Axis,
    Chart,
    Definition,
    Guideline,
    Line,
    Points,
    Slider,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import capital, decimals, fixed, minus, with_limits
from smartnb.display.palette import INK, series
from smartnb.estimation.fit import fit
from smartnb.estimation.summary import Fit
from smartnb.model.aims import default_aims
from smartnb.model.missing import Dropout
from smartnb.model.plan import Plan
from smartnb.simulation.trial import simulate

PEOPLE, PER_CELL, IMPUTATIONS = 500, 40, 20
REACH = 1.5  # of the slider, in standard deviations of the last outcome


def define(plan: Plan, seed: int) -> Definition:
    """The shift and the share who drop out, against the first aim that has a two-sided test."""
    if plan.design.clustered:
        raise InputError(
            "The `reporting` panel shifts imputed outcomes, but a cluster trial is not imputed."
        )
    aim = next((aim for aim in plan.aims if aim.tails == 2), default_aims(plan.design)[0])
    people = max(PEOPLE, PER_CELL * len(plan.design.cells))
    odds = plan.missing.odds_ratio if isinstance(plan.missing, Dropout) else 1
    alone = plan.replace(aims=[aim], correction=None, alpha=None, missing=None)
    sd = float(
        simulate(alone, people, rng=seed)["y"][
            plan.design.occasions - 1 :: plan.design.occasions
        ].std()
    )
    shifts = np.round(
        MaxNLocator(12, steps=[1, 2, 5], symmetric=True).tick_values(0, REACH * sd), 10
    )

    @remember
    def fitted(share: float) -> Fit:
        leaving = alone.replace(missing=Dropout(share, odds_ratio=odds))
        return fit(simulate(leaving, people, rng=seed), leaving, imputations=IMPUTATIONS, rng=seed)

    tipping = remember(lambda share, at: fitted(share).tipping_point(aim, shifts=at))

    def view(shift: float, share: float) -> View:
        found = tipping(share, tuple(np.union1d(shifts, [shift])))
        table, start = found.table, found.unshifted
        row, digits = table[table["shift"] == shift].iloc[0], decimals(start.se, start.scale)
        marks: list[Mark] = [
            Guideline(y=start.null, label="No difference", color=INK),
            Line(
                table["shift"],
                table["estimate"],
                "",
                series(0),
                low=table["low"],
                high=table["high"],
            ),
            Points([shift], [row.estimate], color=series(1), low=[row.low], high=[row.high]),
        ]
        if shifts[0] <= found.shift <= shifts[-1]:
            marks.append(Guideline(x=found.shift, label="Tipping point"))
        readout = {
            capital(start.scale): with_limits(row, digits),
            "p-value": "<0.001" if row.p_value < 0.001 else fixed(row.p_value, 3),
            "Tipping point": "none"
            if np.isnan(found.shift)
            else number(found.shift).replace("-", "−"),
        }
        note = (
            f"One simulated trial of {people:,} people, imputed {IMPUTATIONS} times. The aim is "
            f"{start.aim}, with a 95% interval and no correction. The shift is for {found.group}."
        )
        chart = Chart(Axis("Shift"), Axis(capital(start.scale)), marks)
        return View(
            plan.replace(missing=Dropout(share, odds_ratio=odds)), [chart], readout, minus(note)
        )

    controls = [
        Slider("shift", "Added to the imputed outcomes", (shifts + 0.0).tolist(), 0),
        Slider(
            "share",
            "Share who drop out",
            [0.1, 0.25, 0.4],
            getattr(plan.missing, "share", 0.25),
            format="{:.0%}",
            live=steps(0.05, 0.5, 0.05),
        ),
    ]
    return Definition("How wrong would the imputations have to be?", controls, view)
