"""From the correlation of the latent scores, rho, to that of the outcomes, tau."""

import numpy as np

from smartnb.common.checks import InputError
from smartnb.display.interactive import (
    Axis,
    Chart,
    Choice,
    Definition,
    Line,
    Points,
    Slider,
    View,
    remember,
    steps,
)
from smartnb.display.palette import GREY, series
from smartnb.display.panels import _shared
from smartnb.model.plan import Plan

RHOS = steps(0, 0.95, 0.05)


def define(plan: Plan, seed: int) -> Definition:
    """Rho, the structure and the zeros, against tau and the correlation over time."""
    design = plan.design
    if design.occasions == 1:
        raise InputError(
            "The `copula` panel shows correlation between occasions, but this plan has only one. "
            "Give a plan with two or more."
        )
    lags = np.arange(1, design.occasions)

    @remember
    def curve(structure: str | None, zeros: float | None) -> tuple[Plan, list[float]]:
        changes = _shared.structure_change(plan, structure) | _shared.zeros_change(plan, zeros)
        base = plan.replace(rho=plan.rho, **changes) if changes else plan
        assert base.dependence is not None
        taus = []
        for rho in RHOS:
            try:
                dependence = base.dependence.replace(base.solved, rho=rho)
                taus.append(
                    dependence.solve(base.solved.margins, design.times, design.alike > 0).tau
                )
            except InputError:  # a pattern cannot be made as strong as every rho
                taus.append(np.nan)
        return base, taus

    def view(rho: float, structure: str | None = None, zeros: float | None = None) -> View:
        base, taus = curve(structure, zeros)
        moved = base if rho == base.rho else base.replace(rho=rho)
        matrices = moved.solved.correlations
        pairs = [np.diagonal(matrices, lag, 1, 2).ravel() for lag in lags]  # (cells x pairs,)
        most = np.array([np.fmax.reduce(values) for values in pairs])
        least = np.array([np.fmin.reduce(values) for values in pairs])
        latent = [np.diagonal(moved.latent, lag).max() for lag in lags]
        # One lag would make a line of no length.
        by_lag = Line if len(lags) > 1 else Points
        charts = [
            Chart(
                Axis("rho", 0, 1),
                Axis("tau against rho", 0, 1),
                [
                    Line([0, 1], [0, 1], "If equal", GREY, dashed=True),
                    Line(RHOS, taus, "tau", series(0)),
                    Points([rho], [moved.tau], color=series(0)),
                ],
            ),
            Chart(
                Axis("Occasions apart", whole=True),
                Axis("Correlation", 0 if np.nanmin([0, *least]) >= -1e-9 else None, 1),
                [
                    by_lag(lags, latent, "Latent scores", GREY),
                    by_lag(lags, most, "Outcomes", series(0), low=least, high=most),
                ],
            ),
        ]
        readout = {
            "rho, of the latent scores": f"{rho:.3f}",
            "tau, of the outcomes": f"{moved.tau:.3f}",
        }
        if len(lags) > 1:
            readout["Correlation of first and last occasion"] = f"{most[-1]:.3f}"
        note = (
            "The second chart shows the largest correlation in any "
            f"{'cell' if plan.within == 'cell' else 'arm'}, by how many occasions apart "
            "two outcomes are. The band reaches down to the smallest."
        )
        return View(moved, charts, readout, note)

    controls: list[Slider | Choice] = [
        Slider("rho", "Latent correlation, rho", RHOS, plan.rho, format="{:.2f}"),
        *_shared.zeros_control(plan, [-0.2, 0, 0.2, 0.4], live=steps(0.05, 0.9, 0.05)),
        *_shared.structure_control(plan),
    ]
    return Definition("From the latent correlation to that of the outcomes", controls, view)
