"""Power by simulation (the paper's Web Appendix C)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError, Seed
from smartnb.common.keywords import takes
from smartnb.common.text import Printable
from smartnb.model.aims import Aim, aim_list
from smartnb.model.analysis import warn_of_uncounted
from smartnb.model.plan import Plan
from smartnb.model.sizing import or_planned
from smartnb.planning import few_imputed
from smartnb.planning.engine import run
from smartnb.planning.planned_aims import MEASURES, PlannedAim
from smartnb.planning.settings import Settings
from smartnb.planning.tally import (
    Tally,
    assumed,
    basis,
    interpolated,
    joint_table,
    notes,
    warn_of,
    with_people,
    with_standardised,
)
from smartnb.simulation.subgroups import Subgroups
from smartnb.simulation.trial import source_of

Aims = Aim | Sequence[Aim] | None
MAX_KEPT = 5_000_000  # rows of single trials


@dataclass(frozen=True, repr=False, eq=False)
class Power(Printable):
    """The result of `power`.

    `table` has a row for each n and, within it, each aim. `effect` is the true effect, and
    `standardised` is the difference in standard deviations. `power` is
    the share of trials that met the aim, and `mc_se` is its Monte Carlo standard error. `failed` is
    the number of trials that could not be fitted. They count as not meeting the aim. If the working
    covariance could not be estimated in some trials, `fallback` counts them. They are fitted under
    independence, as `fit` would fit them.

    The other columns describe the trials that were fitted. `coverage` is the share whose confidence
    interval contains the true effect. `bias` is the mean error of the estimate, `empirical_se` is
    its standard deviation, and `mean_se` is the mean of the standard errors that the trials report.
    For a ratio these three are of its logarithm. With imputation, `missing_information` is the
    share of the estimate's variance that comes from the missing data.

    With a `correction`, `coverage` is that of Bonferroni's intervals, whichever correction it is.
    Each has the level in the column `confidence`, so that all hold their true effects at once with
    a chance of at least 1 - alpha.

    `joint` has a row for each n: the chance of meeting `all` the aims in the same trial, and of
    meeting `any`, with their Monte Carlo standard errors. With missing data, `donors` is how many
    trials were imputed to stand in for all of them, or 0 if every trial was imputed.
    """

    table: pd.DataFrame
    plan: Plan
    aims: tuple[Aim, ...]
    settings: Settings
    joint: pd.DataFrame
    estimates: pd.DataFrame | None = None
    donors: int = 0

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [f"Power from {basis(self.settings, self.donors)}."]
        blocks += [*assumed(self.plan), *interpolated(self.plan, self.aims)]
        for index in range(len(self.aims)):
            rows = self.table.iloc[index :: len(self.aims)]
            first, size = rows.iloc[0], self.plan.standardised_effect(self.aims[index])
            heading = f"{first['aim']}, true effect {first['effect']:.4g} (standardised {size:.2f})"
            told = ["aim", "effect", "standardised", "confidence"]
            blocks += [heading, rows.drop(columns=told, errors="ignore")]
        if len(self.aims) > 1:
            blocks += ["The chance of meeting all the aims, and of meeting any", self.joint]
        return [*blocks, *notes(self.aims, self.settings, self.donors, errors=True)]


@takes(Settings)
def power(
    plan: Plan | Subgroups,
    aim: Aims = None,
    n: int | Sequence[int] | None = None,
    *,
    working: str | None = None,
    test: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    trials: int | None = None,
    alpha: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    keep: bool = False,
) -> Power:
    """The chance that a trial of `n` people meets each aim, by simulating and fitting many.

    Warns where confidence intervals cover the true effect too seldom, or where fits fail.

    Parameters
    ----------
    plan
        A `Plan`, or its `Subgroups` to use the paper's complete generator.
    aim
        One aim or a list. By default the plan's own.
    n
        The number of people, or a list of numbers for a power curve. Each larger trial of a curve
        adds people to the smaller one. The curve is therefore smooth, but its points tend to be all
        a little too high or all a little too low. In a cluster trial `n` counts clusters, and the
        table also gives the expected number of `people`. By default it is that of the plan's
        `sizing`.
    imputations
        For a plan with `missing`: how many times a trial is imputed, as in `fit`. The default
        is 10. It has no effect on a plan without missing data, or on a cluster trial, which is
        fitted on the outcomes that are seen.
    keep
        Also keep each single trial, as the DataFrame `estimates` of the result. With missing data,
        every one of them is then imputed, which takes about ten times as long.

    Notes
    -----
    With missing data, a few hundred trials are imputed, and the changes that this makes to their
    estimates and standard errors are applied to many more complete trials. This goes on until power
    is as precise as `trials` imputed trials would make it. `mc_se` includes the error of both
    parts. This is an approximation. In our checks, with up to 40% missing, power was within about
    0.01 of that from imputing every trial, and coverage and the standard errors within about 4%.
    Every trial is imputed if fewer than 15 people would be seen in some cell (40 if an aim is
    `AllEqual`), or some trial cannot be fitted, or with `keep`.

    A request that would take more than about an hour on one core, or 2 GB of memory, is refused.
    """
    settings = Settings.of(plan, **Settings.among(locals()))
    result = simulate_power(plan, aim, or_planned("n", n, plan), settings, keep)
    result = replace(result, table=with_standardised(result.table, result.plan, result.aims))
    warn_of(result.table, settings, result.plan, result.aims)
    return result


def size_list(n: int | Sequence[int] | None, plan: Plan) -> list[int]:
    """One size or several, each enough to put a person in every cell."""
    given = list(islice(n, checks.MAX_SIZES + 1)) if checks.is_list(n) else [n]  # type: ignore[arg-type]
    if n is None or not 0 < len(given) <= checks.MAX_SIZES:
        raise InputError(
            f"`n` needs from 1 to {checks.MAX_SIZES} sample sizes, as in n=300 or n=[300, 400]."
        )
    design = plan.design
    try:
        return [checks.whole("n", size, len(design.cells), checks.MAX_PEOPLE) for size in given]
    except InputError as error:
        raise error.restated(
            f"{error} It counts all the {design.units} in the trial, and the design has "
            f"{len(design.cells)} cells to fill."
        ) from None


def planned_aims_of(plan: Plan, aim: Aims) -> list[PlannedAim]:
    """The given aims, or else the plan's own."""
    aims = aim_list(plan.aims if aim is None else aim, plan.design)
    warn_of_uncounted(plan.analysis, plan.aims, aims)
    return [PlannedAim(plan, one) for one in aims]


def simulate_power(
    plan: Plan | Subgroups,
    aim: Aims,
    n: int | Sequence[int] | None,
    settings: Settings,
    keep: bool = False,
) -> Power:
    """`power`, with its settings already made, and without its warnings."""
    source = source_of(plan)
    planned_aims, asked = planned_aims_of(source.plan, aim), size_list(n, source.plan)
    sizes, settings = sorted(set(asked)), settings.applied_to(source.plan)
    if keep and settings.trials * len(sizes) * len(planned_aims) > MAX_KEPT:
        raise InputError(
            f"`keep` holds at most {MAX_KEPT:,} rows. Use fewer trials, sizes or aims."
        )
    kept = list(run(source, planned_aims, sizes, settings)) if keep else []
    found = (
        Tally.of(kept, planned_aims, sizes, settings)
        if keep
        else few_imputed.tally(source, planned_aims, sizes, settings)
    )
    table, places = found.table(), [sizes.index(size) for size in asked]
    rows = [place * len(planned_aims) + k for place in places for k in range(len(planned_aims))]
    return Power(
        with_people(table.iloc[rows].reset_index(drop=True), [source.plan]),
        source.plan,
        tuple(planned.aim for planned in planned_aims),
        settings,
        joint_table(asked, found.power[:, places], found.errors[:, places]),
        _single_trials(table, planned_aims, np.concatenate(kept, axis=-1)) if keep else None,
        found.donors,
    )


def _single_trials(
    table: pd.DataFrame, planned_aims: Sequence[PlannedAim], measures: np.ndarray
) -> pd.DataFrame:
    trials = measures.shape[-1]
    for planned, errors in zip(planned_aims, measures[MEASURES.index("error")], strict=True):
        errors[:] = planned.aim.measure.shown(planned.contrast + errors)
    flat = measures.transpose(0, 2, 1, 3).reshape(len(measures), -1)
    fitted, success, covered, estimate, se, *_ = flat
    rows = table.loc[table.index.repeat(trials)].reset_index(drop=True)
    return rows[["n", "aim"]].assign(
        trial=np.tile(np.arange(1, trials + 1), len(table)),
        estimate=np.where(fitted, estimate, np.nan),
        se=np.where(fitted, se, np.nan),
        rejected=success > 0,
        covered=covered > 0,
    )
