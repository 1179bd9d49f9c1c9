"""The sandwich's interval beside the bootstrap's, in one simulated trial after another."""

import math

from smartnb.common import checks
from smartnb.display.interactive import Axis, Chart, Definition, Guideline, Points, Slider, View
from smartnb.display.labels import aim_names, size_label
from smartnb.display.palette import INK, series
from smartnb.display.panels._shared import figure
from smartnb.estimation.fit import fit
from smartnb.model.aims import default_aims
from smartnb.model.plan import Plan
from smartnb.simulation.trial import simulate

RESAMPLES = 1000
FEWEST = 8  # people, or clusters, expected in the smallest cell
METHODS = {"Sandwich": None, "Bootstrap": RESAMPLES}


def define(plan: Plan, seed: int) -> Definition:
    """The size of a complete trial, and which one is drawn, against its two intervals."""
    design, complete = plan.design, plan.replace(missing=None) if plan.missing else plan
    own = [aim for aim in plan.aims if aim.tails == 2]
    aims = own[:2] or default_aims(design)
    _, names = aim_names(aims, design)
    if plan.analysis:  # the two 95% intervals take the place of its test
        complete = complete.replace(test=None, correction=None, alpha=None)

    def view(n: int, draw: int) -> View:
        rng = checks.stream(seed, checks.whole("draw", draw, 1, checks.MAX_TRIALS))
        trial = simulate(complete, n, rng=rng)
        fits = [fit(trial, complete, bootstrap=b, rng=rng) for b in METHODS.values()]
        charts, readout = [], {}
        for aim, name in zip(aims, names, strict=True):
            found = [one.compare(aim) for one in fits]
            marks = [
                Points([k], [c.estimate], color=series(k), low=[c.low], high=[c.high])
                for k, c in enumerate(found)
            ]
            truth = Guideline(y=plan.effect(aim), label="Truth", color=INK)
            charts.append(Chart(Axis(names=tuple(METHODS)), Axis(name), [truth, *marks]))
            for method, c in zip(METHODS, found, strict=True):
                readout[f"{name}: {method.lower()}"] = f"{figure(c.low)} to {figure(c.high)}"
        note = (
            "These are 95% intervals from one simulated trial with complete data. The bootstrap "
            f"resamples its {design.units} {RESAMPLES:,} times. Its interval follows the skew of "
            "the data, so it need not be symmetric."
        )
        return View(plan, charts, readout, note)

    # The smallest trial should have enough in each cell for its resamples to be fitted.
    step = 10 if design.clustered else 100
    least = step * min(math.ceil(FEWEST / plan.shares.min() / step), 50)
    sizes = range(least, 8 * least + 1, least // 2)
    controls = [
        Slider("n", size_label(design), [least, 2 * least, 4 * least], least, live=sizes),
        Slider("draw", "Simulated trial", range(1, 6), 1, live=range(1, 51)),
    ]
    return Definition("Two intervals for one estimate", controls, view)
