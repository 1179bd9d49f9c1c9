"""How many more people missing data call for, against the usual rule of thumb."""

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
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import aim_names
from smartnb.display.palette import GREY, series
from smartnb.display.uncertainty import Z
from smartnb.model.missing import MCAR, Dropout
from smartnb.model.plan import Plan
from smartnb.planning.engine import run
from smartnb.planning.power import planned_aims_of
from smartnb.planning.settings import Settings
from smartnb.simulation.trial import source_of

PEOPLE, PER_CELL = 300, 40  # in each simulated trial; a design with many cells needs more
KINDS = {"dropout": "People drop out", "mcar": "Single visits are missed"}


def define(plan: Plan, seed: int) -> Definition:
    """The kind and amount of missing data, and tau, against the variance that they add."""
    if plan.design.clustered:
        raise InputError(
            "The `missing-data` panel shows what multiple imputation costs, but a cluster trial is "
            'not imputed. Give the plan its `missing` data, and use the "clusters" panel.'
        )
    _, names = aim_names(plan.aims, plan.design)
    people = max(PEOPLE, PER_CELL * len(plan.design.cells))
    odds = plan.missing.odds_ratio if isinstance(plan.missing, Dropout) else 1
    correlated = remember(lambda tau: plan if tau in (None, plan.tau) else plan.replace(tau=tau))

    def view(kind: str, share: float, trials: int, tau: float | None = None) -> View:
        missing = Dropout(share, odds_ratio=odds) if kind == "dropout" else MCAR(share)
        moved = correlated(tau).replace(missing=missing)
        settings = Settings.of(plan, trials=trials, seed=seed, progress=False)
        blocks = run(source_of(moved), planned_aims_of(moved, None), [people], settings)
        fitted, *_, lost = np.concatenate(list(blocks), axis=-1)[:, :, 0]  # (aims, trials)
        if fitted.sum(axis=1).min() < 2:
            raise InputError(f"Trials of {people:,} people with so much missing cannot be fitted.")
        shares = np.linspace(0, max(share, 0.5), 21)
        marks: list[Mark] = [
            Line(shares, shares / (1 - shares), "N / (1 − share)", GREY, dashed=True)
        ]
        readout = {"N / (1 − share): more people": f"{share / (1 - share):.0%}"}
        for k, name in enumerate(names):
            information = lost[k, fitted[k] > 0]
            # N must grow as the variance does, and Rubin's rules say by how much that is.
            # The shares are averaged first: one near 1 would swamp a mean of the trials' ratios.
            reach = Z * information.std(ddof=1) / np.sqrt(len(information))
            share_lost = np.clip(information.mean() + np.array([-reach, 0, reach]), 0, 0.99)
            low, mean, high = share_lost / (1 - share_lost)
            marks.append(Points([share], [mean], name, series(k), low=[low], high=[high]))
            readout[f"{name}: more people"] = f"{mean:.0%}"
        chart = Chart(
            Axis("Share missing at the last occasion", 0, format="{:.0%}"),
            Axis("More people needed", 0, format="{:.0%}"),
            marks,
        )
        note = (
            f"Each dot is the rise in variance in trials of {people:,} people with "
            f"{settings.applied_to(moved).imputations} imputations, with its 95% Monte Carlo "
            "interval. This is only a guide. To size your trial, use sample_size."
        )
        failed = int(trials - fitted.sum(axis=1).min())
        cautions = [f"{failed:,} of {trials:,} trials could not be fitted."] if failed else []
        return View(moved, [chart], readout, note, cautions=cautions)

    share = getattr(plan.missing, "share", 0.3)
    controls: list[Slider | Choice] = [
        Choice(
            "kind", "What goes missing", KINDS, "mcar" if type(plan.missing) is MCAR else "dropout"
        ),
        Slider(
            "share",
            "Share missing at the last occasion",
            [0.1, 0.3],
            share,
            format="{:.0%}",
            live=steps(0.05, 0.6, 0.05),
        ),
    ]
    if plan.design.occasions > 1:
        label, live = "Correlation, tau", steps(0, 0.8, 0.1)
        controls.append(Slider("tau", label, [0, 0.7], plan.tau, format="{:.2f}", live=live))
    return Definition("What missing data cost", controls, view, Trials(move=80, page=50, full=1000))
