"""Power for three aims, as the design and its probabilities change."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from smartnb.display.interactive import (
    Axis,
    Chart,
    Choice,
    Definition,
    Points,
    Rule,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import capital
from smartnb.display.panels._shared import (
    TARGET,
    changed,
    likely_size,
    move_trials,
    power_lines,
    size_grid,
)
from smartnb.model.aims import AllEqual, FirstStage, default_aims
from smartnb.model.design import RERANDOMIZED
from smartnb.model.plan import Plan
from smartnb.planning.engine import Settings
from smartnb.planning.power import simulate_power
from smartnb.planning.tally import doubts

AIMS = ("Pair of regimens", "First stage", "All equal")


def _redesigned(plan: Plan, who: str, p_first: float, p_second: float) -> Plan:
    """The plan under another design. A new cell takes the values of the old one most like it."""
    old, changes = plan.design, dict[str, Any]()
    if p_first != old.p_first:
        changes["p_first"] = p_first
    if p_second != np.ravel(old.p_second)[0] or who != old.rerandomized:
        changes["p_second"] = p_second
    if who != old.rerandomized:
        changes |= {"rerandomized": who, "second_names": None}
        rows = []
        for cell in dataclasses.replace(old, **changes).cells:
            alike = [k for k, c in enumerate(old.cells) if (c.a1, c.r) == (cell.a1, cell.r)]
            rows.append(next((k for k in alike if old.cells[k].a2 == cell.a2), alike[0]))
        changes |= {name: table[rows] for name, table in plan.inputs.items()} | {"aims": ()}
    return changed(plan, **changes)


def define(plan: Plan, seed: int) -> Definition:
    """Who is re-randomised, both probabilities and N, against power at the end of the study."""
    design, likely = plan.design, likely_size(plan)
    sizes = size_grid(plan, likely)

    @remember
    def curves(
        who: str, p_first: float, p_second: float, settings: Settings, at: tuple[int, ...]
    ) -> tuple[Plan, pd.DataFrame]:
        moved = _redesigned(plan, who, p_first, p_second)
        aims = [default_aims(moved.design)[0], FirstStage(), AllEqual()]
        return moved, simulate_power(moved, aims, at, settings).table

    def view(rerandomized: str, p_first: float, p_second: float, n: int, trials: int) -> View:
        settings, at = Settings(trials=trials, seed=seed, progress=False), sorted({*sizes, n})
        moved, table = curves(rerandomized, p_first, p_second, settings, tuple(at))
        marks: list[Mark] = [Rule(y=TARGET), Rule(x=n, label=f"N = {n:,.0f}")]
        readout = {"Cells": str(len(moved.design.cells))}
        rows = table[table["n"] == n]
        for line, power in zip(power_lines(table, AIMS, trials), rows["power"], strict=True):
            marks += [line, Points([n], [power], color=line.color)]
            readout[f"{line.label}: power"] = f"{power:.1%}"
        chart = Chart(Axis("People, N", 0), Axis("Power", 0, 1, format="{:.0%}"), marks)
        note = (
            "The pair is the first regimen of each arm. A new cell takes the values of the old one "
            "most like it. Bands are 95% Monte Carlo intervals."
        )
        cautions = doubts(rows, settings)
        return View(moved, [chart], readout, note, cautions=cautions)

    def chance(name: str, label: str, start: float) -> Slider:
        live = steps(0.1, 0.9, 0.05)
        return Slider(name, label, [0.3, 0.5, 0.7], start, format="{:.0%}", live=live)

    options = {who: capital(who) for who in RERANDOMIZED}
    start = min(sizes, key=lambda n: abs(n - likely))
    controls: list[Slider | Choice] = [
        Choice("rerandomized", "Re-randomised", options, design.rerandomized),
        chance("p_first", "Chance of +1, first stage", design.p_first),
        chance("p_second", "Chance of +1, second stage", float(np.ravel(design.p_second)[0])),
        Slider("n", "People, N", sizes, start, format="{:,.0f}"),
    ]
    trials = Trials(move=move_trials(plan, 2 * likely), page=1000)
    return Definition(
        "Designs and aims", controls, view, trials, subtitle="At the end of the study"
    )
