"""One simulated trial, as the table that a real one would give."""

from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.model.plan import Plan
from smartnb.model.records import UNKNOWN, Records
from smartnb.simulation.clusters import Clusters
from smartnb.simulation.paths import Paths, Source, Walks
from smartnb.simulation.subgroups import Subgroups


def source_of(plan: Plan | Subgroups) -> Source:
    """The generator for `plan`: the observed path, unless the complete one was asked for."""
    checks.instance("plan", plan, Plan | Subgroups, 'sn.Plan(...) or sn.read_plan("engage")')
    if isinstance(plan, Subgroups):
        return plan
    if plan.design.clustered:
        return Clusters(plan)
    return Paths(plan) if plan.within == "cell" else Walks(plan)


def enrolled(
    source: Source, n: int, trials: int, rng: np.random.Generator, exact: bool = False
) -> tuple[np.ndarray, np.ndarray, Records]:
    """The `people` of some new trials, and what is recorded of them."""
    if isinstance(source, Walks):
        cell, values, settled = source.followed(n, trials, rng, exact)
    else:
        (cell, values), settled = source.people(n, trials, rng, exact), None
    return cell, values, recorded(source.plan, cell, values, rng, settled)


def recorded(
    plan: Plan,
    cell: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    settled: np.ndarray | None = None,
) -> Records:
    """What is recorded of people in these cells, (trials, people), with these values.

    With several looks, `settled` has the one that decided each person's response.
    """
    design = plan.design
    arm, branch = np.array([(c.arm, c.branch) for c in design.cells]).T[:, cell]
    y, x = np.split(values, [design.occasions], axis=-1)
    if x.size:  # within each trial, as `fit` does
        x = (x - x.mean(axis=-2, keepdims=True)) / np.maximum(x.std(axis=-2, keepdims=True), 1e-300)
    if plan.mechanism is not None:
        lost, left = plan.mechanism.losses(design, arm, y, rng, settled)
        y, left = np.where(lost, np.nan, y), left & (not design.clustered)
        # Someone who left is still known to be in their arm's only branch, or its only cell.
        split = np.array([(each.assessed, len(each.cells) > 1) for each in design.tree]).T[:, arm]
        branch, cell = np.where(left & split, UNKNOWN, [branch, cell])
    return Records(arm, branch, cell, y, x)


def _column(values: list[Any], positions: np.ndarray) -> np.ndarray:
    """Each person's code or name. It is empty for `UNKNOWN`, and where the design has none."""
    kind = object if any(isinstance(value, str) for value in values) else float
    column = np.array([np.nan if v is None else v for v in [*values, None]], dtype=kind)[positions]
    return column.astype(int) if kind is float and np.isfinite(column).all() else column


@checks.known_options
def simulate(plan: Plan | Subgroups, n: int, *, rng: Seed = None) -> pd.DataFrame:
    """Simulate one trial.

    Parameters
    ----------
    plan
        A `Plan`, or its `Subgroups` to draw every potential outcome first.
    n
        The number of people, or of clusters in a cluster trial.
    rng
        A seed or a NumPy Generator.

    Returns
    -------
    DataFrame
        A row for each person and occasion: `id, occasion, time, a1, r, a2, y`. In a design typed as
        `arms`, `a1` and `a2` hold names, and `r` and `a2` are empty where the design has none. In
        the shorthand designs they hold codes, and `a2` is 0 without a second randomisation. Where
        the plan has missing data, what is missing is NaN. A cluster trial also has the column
        `cluster`, and a plan with a `Covariate` has `covariate`, `y0` or both.
    """
    source, n = source_of(plan), checks.whole("n", n, 1, checks.MAX_PEOPLE)
    stream, design = checks.stream(checks.seed_of(rng)), source.plan.design
    checks.people(n, design.cluster_sizes.mean())
    others: dict[str, np.ndarray] = {}  # one value a person
    if isinstance(source, Clusters):
        cell, values, cluster = source.trial(n, stream)
        seen, others["cluster"] = recorded(source.plan, cell, values, stream), cluster + 1
    else:
        _, (values,), records = enrolled(source, n, 1, stream, exact=True)
        seen = records.take(0, slice(None))
    if source.plan.covariate:
        others |= zip(source.plan.covariate.columns, values[:, design.occasions :].T, strict=True)
    a1 = _column([arm.code for arm in design.tree], seen.arm)
    r = _column([branch.r for branch in design.all_branches], seen.branch)
    a2, y = _column([cell.a2 for cell in design.cells], seen.cell), seen.y
    people, occasions = y.shape
    whole = source.plan.discrete and source.plan.missing is None
    columns = {
        "id": np.repeat(np.arange(1, people + 1), occasions),
        "occasion": np.tile(np.arange(1, occasions + 1), people),
        "time": np.tile(design.times, people),
        "a1": np.repeat(a1, occasions),
        "r": np.repeat(r, occasions),
        "a2": np.repeat(a2, occasions),
        "y": y.ravel().astype(int if whole else float),
    }
    trial = pd.DataFrame(columns | {name: each.repeat(occasions) for name, each in others.items()})
    return trial
