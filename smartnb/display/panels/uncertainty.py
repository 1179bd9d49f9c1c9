"""Assurance, as the range of effects that seem possible widens and narrows."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import interpolate

from smartnb.common import checks
from smartnb.common.checks import InputError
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
from smartnb.display.labels import minus, size_label
from smartnb.display.palette import GREY, series
from smartnb.display.panels._shared import (
    TARGET,
    fewest,
    first_power,
    likely_size,
    move_trials,
    round_values,
    size_control,
    size_grid,
)
from smartnb.model.analysis import imputes
from smartnb.model.plan import Plan
from smartnb.planning.assurance.effect_scaling import varied
from smartnb.planning.settings import Settings
from smartnb.planning.tally import doubts

STEP = 0.25  # power is simulated at multiples of this effect, and interpolated between them
EFFECTS = 400  # spread evenly over the range


def define(plan: Plan, seed: int) -> Definition:
    """The smallest and largest effect, and N, against the assurance for the plan's first aim."""
    likely, aim = likely_size(plan.replace(aims=plan.aims[:1])), plan.aims[0]
    values = round_values(0, min(2.2 * likely, checks.MAX_PEOPLE), 16)
    sizes = [int(n) for n in values if n >= fewest(plan) and n % 1 == 0]
    sizes = size_grid(plan, likely) if imputes(plan) else sizes

    @remember
    def simulated(effect: float, settings: Settings, sizes: tuple[int, ...]) -> pd.DataFrame:
        return first_power(varied(plan, [aim], effect_scale=effect), sizes, settings)

    def view(smallest: float, largest: float, n: int, trials: int) -> View:
        if not -2 <= smallest <= largest <= 4:
            raise InputError(
                f"The effect runs from {smallest:g} to {largest:g}, but `smallest` must not pass "
                "`largest`, and both must be from -2 to 4."
            )
        settings = Settings.of(plan, trials=trials, seed=seed, progress=False)
        at = tuple(sorted({*sizes, n}))
        first, last = np.floor(min(smallest, 1) / STEP), np.ceil(max(largest, 1) / STEP)
        knots = STEP * np.arange(min(first, last - 1), last + 1)
        grid = [simulated(float(effect), settings, at)["power"] for effect in knots]
        effects = smallest + (largest - smallest) * (np.arange(EFFECTS) + 0.5) / EFFECTS
        powers = interpolate.PchipInterpolator(knots, grid)(effects)  # (effects, sizes)
        mean, (low, high) = powers.mean(axis=0), np.quantile(powers, [0.025, 0.975], axis=0)
        own, k = simulated(1.0, settings, at), at.index(n)
        marks = [
            Line(at, own["power"], "Power as planned", GREY, dashed=True),
            Line(at, mean, "Assurance", series(0), low=low, high=high),
        ]
        curve = Chart(
            Axis(size_label(plan.design), 0),
            Axis("Chance of meeting the aim", 0, 1, format="{:.0%}"),
            [Guideline(y=TARGET), Guideline(x=n, label=f"N = {n:,.0f}"), *marks],
        )
        shown = np.linspace(0, EFFECTS - 1, 21).astype(int)
        spread = Chart(
            Axis("Effect, as a share of the plan's", format="{:.0%}"),
            Axis("Power at this N", 0, 1, format="{:.0%}"),
            [
                Guideline(y=float(mean[k]), label="Assurance", color=series(0)),
                Line(effects[shown], powers[shown, k], color=series(0)),
                Points([1], [own["power"][k]], color=GREY),
            ],
        )
        readout = {
            "Power as planned": f"{own['power'][k]:.0%}",
            "Assurance": f"{mean[k]:.0%}",
            "95% interval for power": f"{low[k]:.0%} to {high[k]:.0%}",
        }
        note = (
            "Every effect in the range is equally likely, and the band holds the power under 95% "
            f"of them. Monte Carlo standard errors are at most {50 / trials**0.5:.1f} percentage "
            "points."
        )
        cautions = doubts(own[k : k + 1], settings, plan)
        return View(plan, [curve, spread], readout, note, cautions=cautions)

    controls = [
        Slider(
            "smallest",
            "Smallest effect, as a share of the plan's",
            steps(0, 1, STEP),
            0.5,
            format="{:.0%}",
        ),
        Slider(
            "largest",
            "Largest effect, as a share of the plan's",
            steps(1, 1.5, STEP),
            1.5,
            format="{:.0%}",
        ),
        dataclasses.replace(size_control(plan, sizes, likely), values=sizes[::-2], live=sizes),
    ]
    title = f"Assurance for {minus(aim.label(plan.design))}"
    return Definition(title, controls, view, Trials(move=move_trials(plan, likely), page=600))
