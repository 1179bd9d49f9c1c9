"""Fitting one trial."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import Seed
from smartnb.common.keywords import takes
from smartnb.estimation.inference.bootstrap import MAX_RESAMPLES, MIN_RESAMPLES
from smartnb.estimation.prepared import Column, prepare
from smartnb.estimation.summary import Fit
from smartnb.model.analysis import Analysis, enough_imputations
from smartnb.model.design import Design
from smartnb.model.plan import Plan


@takes(Analysis)
def fit(
    trial: pd.DataFrame,
    design: Design | Plan,
    *,
    covariates: str | Sequence[str] | None = None,
    working: str | None = None,
    test: str | None = None,
    ceiling: float | None = None,
    marginal: bool | None = None,
    link: str | None = None,
    imputations: int | None = None,
    correction: str | None = "default",
    exposure: Column = None,
    cluster: Column = None,
    bootstrap: int | None = None,
    rng: Seed = None,
) -> Fit:
    """Estimate regimen mean trajectories by weighting and replicating (the paper's Equation 1).

    Standard errors are the sandwich, clustered by person. By default it has no small-sample
    correction, as in the paper; `test` chooses one. Print the result for a summary, or use its
    `compare(aim)`, `means`, `contrasts` and `coefficients`. Missing values are imputed if the
    plan has `missing`, or if `imputations` is given, and are otherwise refused. A result then shows
    the Monte Carlo error that the imputations leave.

    It warns where the data do not look like the design: an implausible allocation, second
    treatments where the design has none or blanks where it has one, or a column that looks like a
    cluster or an exposure.

    Parameters
    ----------
    trial
        A row for each person and occasion, with the columns `id, occasion, a1, r, a2, y`.
        Occasions count from 1. `a1` and `a2` hold the design's names or codes, and `a2` is empty or
        0 without a second randomisation. `r` and `a2` may be left out if the design has no use for
        them. Someone who has later outcomes but was never randomised again counts in every regimen
        of their arm.
    design
        The trial's `Design`. Or its `Plan`, to run the analysis that was sized: the plan then gives
        the defaults of the options below and the adjustment for the baseline outcome, and the
        printout tests its aims. Outcomes are checked against its range, and responses against its
        rule, which the imputed outcomes then obey.
    covariates
        Columns measured before the first randomisation, at most 100 terms. Text and pandas
        categoricals are compared with their first level. "y0" or "baseline" is the baseline
        outcome, unless a column has that name. Use them with `marginal=True`, as a rule. With a
        plan that is the default, and they are added to the plan's own; `[]` means none at all.
    exposure
        The column that says how long each outcome was counted for. Means are then rates per unit
        of it, as in a Poisson model with an offset. By default it is the one that the table's
        `exposure_column` names, as `read_trial` leaves it. False means that there is none.
    cluster
        The column that names each person's cluster, if whole clusters were randomised. Treatments
        and response then belong to the cluster, the sandwich and the bootstrap are by cluster, and
        the default `test` is "t". Nothing can be imputed: where outcomes are missing, the fit warns
        and uses those that were seen. Its default, and False, are as for `exposure`. A design with
        a `cluster_size` needs this column, and by default takes the one named `cluster`.
    bootstrap
        A number of resamples of people, such as 2,000. Standard errors are then the bootstrap's,
        and intervals and p-values are studentised. Each resample is imputed anew.
    rng
        A seed or a NumPy Generator, for `imputations` and `bootstrap`.
    """
    analysis, seed = Analysis.of(design, **Analysis.among(locals())), checks.seed_of(rng)
    if bootstrap is not None:
        bootstrap = checks.whole("bootstrap", bootstrap, MIN_RESAMPLES, MAX_RESAMPLES)
        if analysis.test == "skew":
            raise checks.InputError(
                '`bootstrap` and test="skew" are two ways to make an interval. Choose one of them.'
            )
    checks.instance("trial", trial, pd.DataFrame, "sn.read_trial(path), a DataFrame")
    plan = design if isinstance(design, Plan) else None
    if plan:
        implied = analysis.applied_to(plan)
        copies = implied.imputations
        if copies and not (bootstrap or analysis.imputations):
            copies = enough_imputations(_outcomes(trial, plan.design))
        limit = analysis.ceiling or implied.ceiling
        analysis = replace(analysis, imputations=analysis.imputations or copies, ceiling=limit)
    return Fit(
        prepare(trial, design, analysis, covariates, exposure, cluster), bootstrap, seed, plan
    )


def _outcomes(trial: pd.DataFrame, design: Design) -> int:
    """How many outcomes the trial would have if none were missing. The table is not checked yet."""
    people = trial.loc[:, trial.columns == "id"].nunique().sum()
    return max(int(people), 1) * design.occasions
