"""The power curve, as the effect and the level of the test change."""

import pandas as pd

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
from smartnb.display.labels import aim_names, capital, size_label
from smartnb.display.palette import series
from smartnb.display.panels._shared import (
    TARGET,
    effect_control,
    figure,
    likely_size,
    move_trials,
    power_lines,
    size_control,
    size_grid,
    with_effect,
    with_option,
)
from smartnb.model.plan import Plan
from smartnb.planning.power import simulate_power
from smartnb.planning.settings import Settings
from smartnb.planning.tally import doubts


def define(plan: Plan, seed: int) -> Definition:
    """Effect, N and alpha, against the power for each of the plan's aims."""
    likely = likely_size(plan)
    sizes = size_grid(plan, likely)
    question, names = aim_names(plan.aims, plan.design)
    own = Settings.of(plan, seed=seed).alpha
    scaled = remember(lambda effect: with_effect(plan, effect))

    @remember
    def curves(
        effect: float, settings: Settings, sizes: tuple[int, ...]
    ) -> tuple[pd.DataFrame, list[Line]]:
        table = simulate_power(scaled(effect), None, sizes, settings).table
        return table, power_lines(table, names, settings.trials)

    def view(effect: float, n: int, alpha: float, trials: int) -> View:
        settings = Settings.of(plan, trials=trials, seed=seed, alpha=alpha, progress=False)
        table, lines = curves(effect, settings, tuple(sorted({*sizes, n})))
        rows = table[table["n"] == n]
        marks: list[Mark] = [Guideline(y=TARGET), Guideline(x=n, label=f"N = {n:,.0f}"), *lines]
        readout = {}
        for k, (name, row) in enumerate(zip(names, rows.itertuples(), strict=True)):
            marks.append(Points([n], [row.power], color=series(k)))
            readout[f"{name}: power"] = f"{row.power:.1%}"
            readout[f"{name}: true effect"] = figure(row.effect)
        chart = Chart(Axis(size_label(plan.design), 0), Axis("Power", 0, 1, format="{:.0%}"), marks)
        note = (
            "The bands are 95% Monte Carlo intervals. At this N, the standard error of the power "
            f"is at most {100 * rows['mc_se'].max():.1f} percentage points."
        )
        if not rows["effect"].any():
            note += " With no effect, a test of no difference should reject at the rate alpha."
        moved = with_option(scaled(effect), "alpha", alpha)
        return View(moved, [chart], readout, note, cautions=doubts(rows, settings, moved))

    controls = [
        effect_control(steps(0, 1.5, 0.25), live=steps(0, 2, 0.05)),
        size_control(plan, sizes, likely),
        Slider(
            "alpha",
            "Level of the test, alpha",
            [0.01, 0.05],
            own,
            live=[0.005, 0.01, 0.025, 0.05, 0.1, 0.2],
        ),
    ]
    trials = Trials(move=move_trials(plan, likely), page=800)
    return Definition("The power curve", controls, view, trials, subtitle=capital(question))
