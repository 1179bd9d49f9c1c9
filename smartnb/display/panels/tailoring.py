"""The power to find a moderator, beside the power for the effect that it moderates."""

import numpy as np
from scipy import special

from smartnb.common import checks
from smartnb.display.interactive import (
    Axis,
    Chart,
    Definition,
    Guideline,
    Line,
    Points,
    Slider,
    View,
    steps,
)
from smartnb.display.interactive.chart import Mark
from smartnb.display.labels import capital, size_label
from smartnb.display.palette import series
from smartnb.display.panels._shared import TARGET, likely_size
from smartnb.model.aims import default_aims
from smartnb.model.analysis import Analysis
from smartnb.model.plan import Plan
from smartnb.planning.large_sample import LargeSample
from smartnb.planning.planned_aims import PlannedAim

MULTIPLES = (1, 2, 4, 8)  # of the size that the aim itself needs


def define(plan: Plan, seed: int) -> Definition:
    """N, a subgroup's share and the size of the interaction, against the two tests' power."""
    design, analysis = plan.design, Analysis.of(plan)
    aim = next((aim for aim in plan.aims if aim.tails == 2), default_aims(design)[0])
    planned, z = PlannedAim(plan, aim), -special.ndtri(analysis.alpha / 2)
    # The moderators' fit has no working covariance to lend it precision.
    plain = Analysis(working="independence")
    variance = LargeSample(plan, planned, analysis.alpha, plain).covariance.item()
    effect, shown = planned.contrast, aim.measure.shown
    needed = variance * ((z + special.ndtri(TARGET)) / effect) ** 2 if effect else np.inf
    least = int(float(f"{needed if 10 < needed < checks.MAX_PEOPLE else likely_size(plan):.2g}"))

    def view(n: int, share: float, interaction: float) -> View:
        n, share = checks.whole("n", n, 1, 10**9), checks.share("share", share)
        # Each test's squared z for one person, over that of the overall effect.
        worth = {"Overall effect": 1, "Interaction": interaction**2 * share * (1 - share)}
        sizes, readout = np.linspace(0, max(n, MULTIPLES[-1] * least), 81), {}
        curves: list[Mark] = [Guideline(y=TARGET)]
        for k, (name, each) in enumerate(worth.items()):
            centre = np.sqrt(np.append(sizes, n) * each * effect**2 / variance)
            *curve, power = special.ndtr(centre - z) + special.ndtr(-centre - z)
            curves += [Line(sizes, curve, name, series(k)), Points([n], [power], color=series(k))]
            readout[f"{name}: power"] = f"{power:.0%}"
        if effect and interaction:
            times = 1 / worth["Interaction"]
            readout[f"N for {TARGET:.0%} power for the interaction"] = (
                f"{needed * times:,.0f} ({times:.3g} times the overall effect's)"
            )
        effects = effect * (1 + interaction * np.array([0, -(1 - share), share]))
        reach = z * np.sqrt(variance / n / np.array([1, share, 1 - share]))
        low, high = shown(effects - reach), shown(effects + reach)
        points = Points(range(3), shown(effects), color=series(0), low=low, high=high)
        charts = [
            Chart(Axis(size_label(design), 0), Axis("Power", 0, 1, format="{:.0%}"), curves),
            Chart(
                Axis(names=("All", "Subgroup", "Others")),
                Axis("True effect, with a typical interval"),
                [Guideline(y=shown(0.0)), points],
            ),
        ]
        note = (
            "These are large-sample figures for complete data, with the same variance in the "
            "subgroup as in the others. At 1×, the subgroup's effect differs from the others' by "
            "as much as the overall effect."
        )
        return View(plan, charts, readout, note)

    sizes, live = [k * least for k in MULTIPLES], steps(least, MULTIPLES[-1] * least, least // 2)
    controls = [
        Slider("n", size_label(design), sizes, least, live=live),
        Slider(
            "share",
            "Share in the subgroup",
            [0.1, 0.25, 0.5],
            0.5,
            format="{:.0%}",
            live=steps(0.05, 0.5, 0.05),
        ),
        Slider(
            "interaction",
            "Size of the interaction",
            [0.5, 1, 2],
            1,
            format="{:g}×",
            live=steps(0.25, 3, 0.25),
        ),
    ]
    title = "The power to find a moderator"
    return Definition(title, controls, view, subtitle=capital(aim.label(design)))
