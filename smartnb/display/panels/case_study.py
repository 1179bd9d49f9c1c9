"""The sample size that meets every aim, as each assumption is changed."""

from typing import Any

from smartnb.display.interactive import (
    Axis,
    Chart,
    Choice,
    Definition,
    Line,
    Points,
    Rule,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import aim_names
from smartnb.display.palette import INK, series
from smartnb.display.panels import _shared
from smartnb.display.uncertainty import power_band
from smartnb.estimation.working import DEFAULT
from smartnb.model.plan import Plan
from smartnb.planning.size import sample_size

TARGET = 0.8
WORKING = {DEFAULT: "AR1 by regimen", "unstructured": "Unstructured"}
MORE_WORKING = {"independence": "Independence", "ar1": "AR1", "exchangeable": "Exchangeable"}


def _tau_control(plan: Plan) -> list[Slider]:
    if plan.design.occasions == 1:
        return []
    values = [tau for gap in (-0.2, 0.2) if 0 <= (tau := round(plan.tau + gap, 1)) < 1]
    live = steps(0, 0.9, 0.05)
    return [Slider("tau", "Correlation, tau", values, plan.tau, format="{:.2f}", live=live)]


def define(plan: Plan, seed: int) -> Definition:
    """Effect, tau, zeros, structure and working covariance, against N for each aim."""
    question, names = aim_names(plan.aims, plan.design)

    @remember
    def assumed(effect: float, tau: float | None, zeros: float | None, structure: Any) -> Plan:
        changes = _shared.zeros_change(plan, zeros) | _shared.structure_change(plan, structure)
        changes |= {"effect_scale": effect} if effect != 1 else {}
        # A plan given in rho would otherwise drift from the tau that the slider shows.
        changes |= {"tau": tau} if tau is not None and (changes or tau != plan.tau) else {}
        return _shared.changed(plan, **changes)

    @remember
    def view(
        effect: float,
        trials: int,
        tau: float | None = None,
        zeros: float | None = None,
        structure: str | None = None,
        working: str = DEFAULT,
    ) -> View:
        moved = assumed(effect, tau, zeros, structure)
        size = sample_size(
            moved, power=TARGET, trials=trials, working=working, rng=seed, progress=False
        )
        marks: list[Mark] = [Rule(y=TARGET), Rule(x=size.n, label=f"N = {size.n:,}", color=INK)]
        readout = {"N for every aim": f"{size.n:,}"} if len(names) > 1 else {}
        for k, (name, row) in enumerate(zip(names, size.table.itertuples(), strict=True)):
            points = size.points[size.points["aim"] == row.aim]
            low, high = power_band(points["fitted"], trials)
            marks.append(Line(points["n"], points["fitted"], name, series(k), low=low, high=high))
            marks.append(Points([row.n], [TARGET], color=series(k)))
            readout[f"{name}: N"] = f"{row.n:,} ({row.low:,} to {row.high:,})"
        chart = Chart(Axis("People, N", 0), Axis("Power", None, 1, format="{:.0%}"), marks)
        note = (
            "Brackets and bands are 95% Monte Carlo intervals. A change in N smaller than these "
            "may be noise: before you quote a size, find it again with more trials."
        )
        return View(moved, [chart], readout, note)

    controls = [
        _shared.effect_control([0.85, 1.0, 1.25], live=steps(0.5, 1.5, 0.05)),
        *_tau_control(plan),
        *_shared.zeros_control(plan, [-0.1, 0, 0.1], live=steps(0.1, 0.8, 0.05)),
        *_shared.structure_control(plan),
    ]
    if plan.design.occasions > 1:
        controls.append(
            Choice("working", "Working covariance", WORKING, DEFAULT, live=MORE_WORKING)
        )
    title = f"People needed for {TARGET:.0%} power" + (f": {question}" if question else "")
    return Definition(title, controls, view, Trials(move=1000, page=500))
