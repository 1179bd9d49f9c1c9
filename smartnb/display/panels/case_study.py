"""The sample size that meets every aim, as each assumption is changed."""

import contextlib
from dataclasses import replace
from typing import Any

from smartnb.common.checks import InputError
from smartnb.display.interactive import (
    Axis,
    Bars,
    Chart,
    Choice,
    Definition,
    Points,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import aim_names, capital
from smartnb.display.palette import series, tint
from smartnb.display.panels import _shared
from smartnb.model.analysis import DEFAULT
from smartnb.model.plan import Plan
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.settings import Settings
from smartnb.planning.size import SampleSize, simulate_size
from smartnb.planning.tally import doubts

WORKING = {DEFAULT: "AR1 by regimen", "unstructured": "Unstructured"}
MORE_WORKING = {"independence": "Independence", "ar1": "AR1", "exchangeable": "Exchangeable"}


def _tau_control(plan: Plan) -> list[Slider]:
    if plan.design.occasions == 1 or plan.tau < 0:
        return []
    values = [tau for gap in (-0.2, 0.4) if 0 <= (tau := round(plan.tau + gap, 1)) < 1]
    live = steps(0, 0.9, 0.05)
    return [Slider("tau", "Correlation, tau", values[-1:], plan.tau, format="{:.2f}", live=live)]


def define(plan: Plan, seed: int) -> Definition:
    """Effect, tau, zeros, structure and working covariance, against N for each aim."""
    question, names = aim_names(plan.aims, plan.design)
    own = Settings.of(plan, seed=seed).applied_to(plan)
    units = capital(plan.design.units)
    short = len(names) * max(map(len, names)) <= 40  # letters that fit under the bars on a phone

    @remember
    def assumed(effect: float, tau: float | None, zeros: float | None, structure: Any) -> Plan:
        changes = _shared.zeros_change(plan, zeros) | _shared.structure_change(plan, structure)
        changes |= {"effect_scale": effect} if effect != 1 else {}
        # A plan given in rho would otherwise drift from the tau that the slider shows.
        changes |= {"tau": tau} if tau is not None and (changes or tau != plan.tau) else {}
        return varied(plan, **changes)

    @remember
    def sized(moved: Plan, settings: Settings) -> SampleSize:
        return simulate_size(moved, None, _shared.TARGET, settings)

    def view(
        effect: float,
        trials: int,
        tau: float | None = None,
        zeros: float | None = None,
        structure: str | None = None,
        working: str = own.working,
    ) -> View:
        moved = assumed(effect, tau, zeros, structure)
        settings = Settings.of(plan, trials=trials, seed=seed, working=working, progress=False)
        moved = _shared.with_option(moved, "working", working)
        size, places = sized(moved, settings), range(len(names))
        table = size.table
        marks: list[Mark] = [
            Bars([k], [n], "" if short else f"{k + 1}: {names[k]}", tint(series(k)), width=0.5)
            for k, n in enumerate(table["n"])
        ]
        marks.append(
            Points(places, table["n"], "This setting", low=table["low"], high=table["high"])
        )
        # The plan itself may have no sample size where this setting has one.
        with contextlib.suppress(InputError):
            before = sized(plan, replace(settings, working=own.working)).table["n"]
            beside = [k - 0.14 for k in places]
            marks.append(Points(beside, before, "The plan as given", hollow=True))
        readout = {"N for every aim": f"{size.n:,}"} if len(names) > 1 else {}
        for name, row in zip(names, table.itertuples(), strict=True):
            readout[f"{name}: N"] = f"{row.n:,} ({row.low:,} to {row.high:,})"
        ticks = tuple(names) if short else tuple(f"Aim {k + 1}" for k in places)
        chart = Chart(Axis(names=ticks), Axis(f"{units} needed, N", 0, format="{:,.0f}"), marks)
        note = (
            "Brackets and whiskers are 95% Monte Carlo intervals. A change in N smaller than these "
            "may be due to chance. Before you quote a size, find it again with more trials."
        )
        return View(moved, [chart], readout, note, cautions=doubts(table, settings, moved))

    # The page finds a sample size at every combination, so its stops are few.
    controls: list[Slider | Choice] = [
        _shared.effect_control([0.8, 1.0], live=steps(0.5, 1.5, 0.05)),
        *_tau_control(plan),
        *_shared.zeros_control(plan, [0, 0.1], live=steps(0.1, 0.8, 0.05)),
        *_shared.structure_control(plan),
    ]
    if plan.design.occasions > 1:
        usual = {k: v for k, v in WORKING.items() if k != DEFAULT or own.test != "skew"}
        start = str(own.working)
        controls.append(Choice("working", "Working covariance", usual, start, live=MORE_WORKING))
    trials = Trials(move=_shared.move_trials(plan, _shared.likely_size(plan)), page=500)
    title = f"{units} needed for {_shared.TARGET:.0%} power"
    return Definition(title, controls, view, trials, subtitle=capital(question))
