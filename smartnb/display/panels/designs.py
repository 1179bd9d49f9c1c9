"""Power for three aims, as the design and its probabilities change."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from smartnb.common.checks import share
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
from smartnb.display.labels import capital, size_label
from smartnb.display.panels._shared import (
    TARGET,
    likely_size,
    move_trials,
    power_lines,
    regimens_of,
    size_control,
    size_grid,
    with_option,
)
from smartnb.model.aims import Aim, AllEqual, FirstStage, default_aims
from smartnb.model.design import RERANDOMIZED, Design
from smartnb.model.design.arm import GROUPS
from smartnb.model.plan import Plan
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.tally import doubts


def _aims(design: Design) -> dict[str, Aim]:
    aims = {"Pair of regimens": default_aims(design)[0]}
    if len(design.tree) > 1:
        aims["First stage"] = FirstStage(arms=[arm.code for arm in design.tree[:2]])
    return aims | {"All equal": AllEqual()}


def _own_chances(design: Design) -> dict[str, float]:
    """The chance of the first arm and of the first option, wherever there is a choice."""
    again = [branch for branch in design.all_branches if branch.randomised]
    first = {"p_first": design.tree[0].chance} if len(design.tree) > 1 else {}
    return first | ({"p_second": again[0].cells[0].p_second} if again else {})


def _tilted(ratios: Sequence[float], chance: float) -> list[float]:
    """Chances with the first at `chance`, and the others still in their ratios."""
    return [chance, *((1 - chance) * ratio / sum(ratios[1:]) for ratio in ratios[1:])]


def _reweighted(plan: Plan, chances: dict[str, float]) -> Plan:
    """The plan of a design typed as arms, with other chances for its first arm and options."""
    arms = list(plan.design.arms or ())
    if "p_first" in chances:
        ratios = _tilted([arm.ratio for arm in arms], share("p_first", chances["p_first"]))
        arms = [dataclasses.replace(a, ratio=r) for a, r in zip(arms, ratios, strict=True)]
    if "p_second" in chances:
        chance = share("p_second", chances["p_second"])
        for k, arm in enumerate(arms):
            for group, r in GROUPS.items():
                if len(own := arm.options().get(r, {})) > 1:
                    options = dict(zip(own, _tilted(list(own.values()), chance), strict=True))
                    arms[k] = dataclasses.replace(arms[k], **{group: options})  # type: ignore[arg-type]
    return plan.replace(arms=arms) if chances else plan


def _redesigned(plan: Plan, who: str | None, setting: dict[str, float]) -> Plan:
    """The plan under another design. A new cell takes the values of the old one most like it."""
    old, own = plan.design, _own_chances(plan.design)
    changes: dict[str, Any] = {name: p for name, p in setting.items() if p != own[name]}
    if not old.coded:
        return _reweighted(plan, changes)
    if who != old.rerandomized:
        changes |= {"rerandomized": who, "p_second": setting["p_second"], "second_names": None}
        rows, new = [], old.replace(**changes)
        for cell in new.cells:
            alike = old.all_branches[cell.branch]
            rows.append((alike.find(cell.a2) or alike.cells[0]).position)
        changes |= {name: table[rows] for name, table in plan.inputs.items()} | {"aims": ()}
        if plan.within == "regimen":
            changes["means"] = regimens_of(plan, plan.means.to_numpy()[rows], new)
    return varied(plan, **changes)


def define(plan: Plan, seed: int) -> Definition:
    """Who is re-randomised, both probabilities and N, against power at the end of the study."""
    design, own = plan.design, Settings.of(plan, seed=seed)
    likely = likely_size(plan.replace(aims=default_aims(design)[:1]))
    sizes = size_grid(plan, likely)
    note = "The bands are 95% Monte Carlo intervals. "
    if design.coded:
        note += "The pair of regimens is the first of each arm. If a design has a cell that your "
        note += "plan lacks, that cell takes the values of the most similar one."
    else:
        labels = [aim.label(design).rpartition(":")[0] for aim in _aims(design).values()][:-1]
        note += f"The comparisons are {', and '.join(labels)}."
    # The three aims are alternatives to each other, and the skew-aware test cannot test the last.
    test = "t" if own.test == "skew" else own.test
    note += " Each aim is tested by itself, with no correction." * bool(own.correction)
    note += " The test is the t test." * (test != own.test)

    @remember
    def curves(
        who: str | None, settings: Settings, at: tuple[int, ...], **chances: float
    ) -> tuple[Plan, pd.DataFrame]:
        moved = _redesigned(plan, who, chances)
        alone, aims = with_option(moved, "correction", None), list(_aims(moved.design).values())
        return moved, simulate_power(alone, aims, at, settings).table

    def view(n: int, trials: int, rerandomized: str | None = None, **chances: float) -> View:
        settings = dataclasses.replace(
            own, trials=trials, test=test, correction=None, progress=False
        )
        moved, table = curves(rerandomized, settings, tuple(sorted({*sizes, n})), **chances)
        marks: list[Mark] = [Guideline(y=TARGET), Guideline(x=n, label=f"N = {n:,.0f}")]
        readout = {"Cells": str(len(moved.design.cells))}
        rows, lines = table[table["n"] == n], power_lines(table, list(_aims(design)), trials)
        for line, power in zip(lines, rows["power"], strict=True):
            marks += [line, Points([n], [power], color=line.color)]
            readout[f"{line.label}: power"] = f"{power:.1%}"
        chart = Chart(Axis(size_label(plan.design), 0), Axis("Power", 0, 1, format="{:.0%}"), marks)
        return View(
            moved,
            [chart],
            readout,
            note,
            cautions=doubts(rows, settings, moved, list(_aims(moved.design).values())),
        )

    controls: list[Slider | Choice] = []
    if design.coded:
        options = {who: capital(who) for who in RERANDOMIZED}
        controls.append(
            Choice("rerandomized", "Who is randomised again", options, design.rerandomized)
        )
    words = {
        "p_first": f"Chance of starting with {design.tree[0].name}",
        "p_second": "Chance of each group's first option",
    }
    for name, p in _own_chances(design).items():
        live = steps(0.1, 0.9, 0.05)
        controls.append(Slider(name, words[name], [0.5, 0.7], p, format="{:.0%}", live=live))
    controls.append(
        dataclasses.replace(size_control(plan, sizes, likely), values=sizes[::-2], live=sizes)
    )
    trials = Trials(move=move_trials(plan, 2 * likely), page=400)
    return Definition(
        "Designs and aims", controls, view, trials, subtitle="At the end of the study"
    )
