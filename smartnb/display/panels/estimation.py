"""The naive mean of a regimen against the weighted one, over many simulated trials."""

import numpy as np

from smartnb.common import checks
from smartnb.display.interactive import (
    Axis,
    Bars,
    Chart,
    Definition,
    Guideline,
    Line,
    Slider,
    Trials,
    View,
    remember,
    steps,
)
from smartnb.display.labels import minus
from smartnb.display.palette import INK, series
from smartnb.display.panels._shared import (
    assessed_arms,
    figure,
    rate_control,
    round_values,
    with_rate,
)
from smartnb.estimation.ipwr import Solution
from smartnb.model import groups
from smartnb.model.clustering import variance_of_mean
from smartnb.model.plan import Plan
from smartnb.simulation.trial import source_of

SIZES = {"people": 500, "clusters": 100}  # of each simulated trial
COLORS = {"Naive": series(2), "Weighted": series(0)}


def _histogram(estimates: np.ndarray, width: float, name: str) -> Line:
    bins = np.rint(estimates / width).astype(int)
    shares = np.r_[0, np.bincount(bins - bins.min()), 0] / len(bins)
    x = width * np.arange(bins.min() - 1, bins.max() + 2)
    return Line(x, shares, name, COLORS[name], low=0 * shares, high=shares)


def define(plan: Plan, seed: int) -> Definition:
    """The first regimen with a response, as its responders and non-responders are parted."""
    design = plan.design
    if "means" not in plan.inputs:
        raise checks.InputError("The `estimation` panel needs a family with a table named `means`.")
    arm = assessed_arms(plan, 1, "estimation")[0]
    row, regimen = next((k, r) for k, r in enumerate(design.regimens) if r[0] == arm.code)
    pair = [cell.position for cell in design.cells_of(regimen)]  # responders first
    ends, truth = plan.means.to_numpy()[pair, -1], float(plan.regimen_means.iloc[row, -1])
    distribution = plan.distribution(design.letters[pair[1]], design.occasions)
    least, most = distribution.support()
    reach = min(distribution.std(), truth - least, most - truth)
    units, n = design.units, SIZES[design.units]
    variance = distribution.var() * variance_of_mean(design.cluster_sizes, plan.icc or 0)
    width = np.sqrt(variance / (n * plan.shares[pair].sum())) / 2
    responding = rate_control(plan, "rate", arm, steps(0.2, 0.8, 0.1))
    start = {"gap": float(ends[1] - ends[0]), "rate": responding.start}
    rated = remember(lambda rate: with_rate(plan, arm, rate))

    def parted(gap: float | None, rate: float) -> Plan:
        """The plan with this gap and rate, in which the regimen's true mean is what it was."""
        if gap is None or {"gap": gap, "rate": rate} == start:
            return rated(rate)
        base = rated(rate)
        means = base.inputs["means"].copy()
        yes, no = means[pair, -1]
        shifts = (truth + rate * gap - no, truth - (1 - rate) * gap - yes)  # by response
        for cell in arm.cells:
            means[cell.position, -1] += shifts[bool(cell.r)]
        return base.replace(means=means)

    def view(rate: float, trials: int, gap: float | None = None) -> View:
        moved = parted(gap, rate)
        gap = float(np.diff(moved.means.to_numpy()[pair, -1])[0]) if gap is None else gap
        trials = checks.whole("trials", trials, 2, 100_000)
        bare = (
            moved.replace(covariate=None, missing=None) if plan.covariate or plan.missing else moved
        )
        moments = source_of(bare).moments([n], trials, checks.stream(seed))
        count = moments.count[pair]  # (2, trials)
        if not count.sum(axis=0).all():
            raise checks.InputError(f"Trials of {n} {units} can leave this regimen empty.")
        estimates = {
            "Naive": np.average(moments.mean[pair, -1], axis=0, weights=count),
            "Weighted": Solution(moments, groups.by_regimen(design), "independence").means[row, -1],
        }
        counted = moved.shares[pair[0]] / moved.shares[pair].sum()
        charts = [
            Chart(
                Axis("Estimate of the regimen's mean"),
                Axis("Share of trials", 0, format="{:.0%}"),
                [
                    *(_histogram(values, width, name) for name, values in estimates.items()),
                    Guideline(x=truth, label="Truth", color=INK),
                ],
            ),
            Chart(
                Axis(names=tuple(COLORS)),
                Axis("Responders' share of the weight", 0, 1, format="{:.0%}"),
                [
                    Bars([0], [counted], color=COLORS["Naive"], width=0.4),
                    Bars([1], [rate], color=COLORS["Weighted"], width=0.4),
                    Guideline(y=rate, label="Truth", color=INK),
                ],
            ),
        ]
        readout = {"True mean": figure(truth)} | {
            f"{name}, on average": figure(values.mean()) for name, values in estimates.items()
        }
        readout["Exact bias of the naive mean"] = figure((rate - counted) * gap)
        error = max(values.std(ddof=1) for values in estimates.values()) / np.sqrt(trials)
        note = (
            f"If all {units} followed this regimen, {rate:.0%} would be responders. Of those who "
            f"follow it in the trial, {counted:.0%} are. The averages are over complete trials of "
            f"{n} {units}, with Monte Carlo errors of at most {error:.2g}."
        )
        return View(moved, charts, readout, note)

    gaps = round_values(-0.95 * reach, 0.95 * reach, 11)
    controls = [
        Slider(
            "gap", "Non-responders' mean minus responders'", gaps, start["gap"], format="{:,.4g}"
        ),
        responding,
    ]
    if plan.within == "regimen":
        del controls[0]  # the gap follows from the spreads and correlations
    subtitle = f"{minus(design.regimen_name(regimen))}, at the end of the study"
    trials = Trials(move=500 if design.clustered else 2000, page=500)
    return Definition("Two estimates of a regimen's mean", controls, view, trials, subtitle)
