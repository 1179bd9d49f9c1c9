"""One real trial made ready to fit: its table checked, and the analysis settled for its data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.estimation.bounds import check_bounds
from smartnb.estimation.covariates import Covariates, covariates_of, planned_covariates
from smartnb.estimation.data import PeopleInCells, exposure_of, people_of
from smartnb.estimation.imputation.criterion import criteria_of
from smartnb.estimation.imputation.donors import check_donors, first_gap, gaps_in
from smartnb.estimation.inference.choice import check_test, skew_cautions
from smartnb.estimation.inference.skew import Support
from smartnb.estimation.labels import column_of, was_read
from smartnb.estimation.links import LINKS, usual_link
from smartnb.estimation.plausibility import warn_of_contradictions, warn_of_mismatch
from smartnb.estimation.sentinels import warn_of_codes
from smartnb.estimation.trials import Estimator
from smartnb.estimation.unrandomised import extra_cell, extra_cells
from smartnb.model.analysis import Analysis
from smartnb.model.design import Design
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.model.records import UNKNOWN, Records

PILE = 0.02  # a share of outcomes at the largest value that suggests a ceiling
Column = str | Literal[False] | None


@dataclass(frozen=True)
class Prepared:
    """A trial's people and covariates, with the names of its exposure and cluster columns."""

    people: PeopleInCells
    covariates: Covariates
    exposure: str | None
    cluster: str | None
    records: Records
    estimator: Estimator
    table: pd.DataFrame  # as it was given
    asked: Analysis  # as it was given
    again: Callable[[pd.DataFrame], "Prepared"]  # prepares another table with the same options

    @cached_property
    def gaps(self) -> str:
        """What is missing, in words."""
        return gaps_in(self.people, self.covariates)


def prepare(
    trial: pd.DataFrame,
    subject: Design | Plan,
    analysis: Analysis,
    covariates: str | Sequence[str] | None,
    exposure: Column,
    cluster: Column,
) -> Prepared:
    """Check `trial` against the design or plan and the analysis, refusing or warning as need be."""
    options: dict[str, Any] = {"covariates": covariates, "exposure": exposure, "cluster": cluster}
    asked, again = analysis, partial(prepare, subject=subject, analysis=analysis, **options)
    plan, design = (subject, subject.design) if isinstance(subject, Plan) else (None, subject)
    checks.instance("design", design, Design, "sn.Design(...), or a plan")
    exposed, clustered = (
        column_of(trial, "exposure", exposure),
        column_of(trial, "cluster", cluster),
    )
    if design.clustered and cluster is None and not clustered:
        clustered = "cluster"
        if clustered not in trial:
            ways = checks.advice("cluster", "clinic"), checks.advice("cluster", False)
            raise InputError(
                "The design randomises clusters, but the data do not say who is in which. Name "
                f"that column, as in {ways[0]}. If individuals were randomised after all, "
                f"give {ways[1]}."
            ).about("cluster", way_out=ways)
    people = people_of(trial, design, clustered)
    if plan:
        check_bounds(people, plan, bool(exposed))
        adjusting = planned_covariates(trial, people, plan, covariates)
    else:
        adjusting = covariates_of(trial, people, design, covariates)
    # A rule is for one person's outcomes, counted for as long as the plan supposes.
    criteria = criteria_of(plan) if plan and not (exposed or clustered) else ()
    analysis = analysis.settled(bool(clustered))
    check_test(analysis, design, bool(clustered))
    if clustered:  # nothing is imputed, so a cluster that left early stays outside the cells
        people = replace(people, unrandomised=people.cell == UNKNOWN)
    # The effect among people with an average baseline can be far from that in the population.
    usual = adjusting.hold_baseline or bool(plan and adjusting.names)
    analysis = replace(analysis, marginal=usual if analysis.marginal is None else analysis.marginal)
    extra = extra_cell(design, people.arm, people.branch)
    records = Records(
        people.arm,
        people.branch,
        np.where(people.unrandomised, extra, people.cell),
        people.y,
        adjusting.x,
        exposure_of(trial, people, exposed) if exposed else None,
        people.cluster,
    ).map(lambda values: values[None])
    if clustered:
        _check_cluster_gaps(people, adjusting, analysis)
        records = records.as_seen() if np.isnan(people.y).any() else records
    link = analysis.link or ("log" if exposed else usual_link(people.y))
    copies = None if clustered else _imputations(people, adjusting, design, analysis.imputations)
    estimator = Estimator(
        design,
        replace(analysis, link=link, imputations=copies),
        adjusting.places,
        adjusting.hold_baseline,
        exposed=records.exposure is not None,
        unrandomised=bool(people.unrandomised.any()),
        support=_support(people, plan if analysis.test == "skew" else None, analysis.ceiling),
        criteria=criteria,
    )
    _check_link(people, estimator, bool(exposed))
    _check_support(people, estimator)
    if analysis.test == "skew":
        _warn_of_skew(people, estimator)
    if not was_read(trial):
        warn_of_codes("The outcome", people.y, people.ids)
    warn_of_mismatch(
        trial,
        people,
        design,
        adjusting.names,
        exposure=exposure is None and not exposed and not was_read(trial),
        cluster=cluster is None and not clustered,
    )
    warn_of_contradictions(people, design, criteria)
    return Prepared(
        people, adjusting, exposed, clustered, records, estimator, trial.copy(), asked, again
    )


def _support(people: PeopleInCells, plan: Plan | None, ceiling: float | None) -> Support:
    """What values the outcome can take: any that were seen, and any that a plan allows."""
    seen = Support.of(people.y, ceiling)
    planned = Support(*plan.support) if plan else seen
    return Support(seen.whole and planned.whole, seen.positive and planned.positive, ceiling)


def _imputations(
    people: PeopleInCells, covariates: Covariates, design: Design, asked: int | None
) -> int | None:
    """How many completed copies are fitted. Missing values are refused unless they are imputed."""
    gaps = gaps_in(people, covariates)
    if not gaps:
        return None
    if asked is None:
        raise InputError(
            f"{gaps}. {first_gap(people, covariates)} Nobody is dropped: to impute what is "
            "missing, give `imputations`, as in imputations=200."
        )
    check_donors(people, covariates, design)
    return asked


def _check_cluster_gaps(people: PeopleInCells, covariates: Covariates, analysis: Analysis) -> None:
    """A cluster trial is fitted from the outcomes that were seen. Say so, or say why it is not."""
    if analysis.imputations:
        raise InputError(
            "`imputations` cannot be used with `cluster`: the imputation treats people as "
            "independent, so intervals would be too narrow. Leave `imputations` out to fit the "
            "outcomes that were seen, or impute with a multilevel method elsewhere, and fit each "
            "completed trial here."
        )
    gaps = gaps_in(people, covariates)
    for name, missing in covariates.values.isna().items():
        people.refuse(
            missing.to_numpy(),
            f"has no value for the covariate `{name}`, and nothing is imputed with `cluster`. Fill "
            "it in, or leave that covariate out.",
        )
    if not gaps:
        return
    if covariates.names and not analysis.marginal:
        raise InputError(f"{gaps}. With `cluster` and `covariates`, that needs marginal=True.")
    checks.warn(
        f"{gaps}. Nothing is imputed with `cluster`, so each mean is that of the outcomes that "
        "were seen. It is biased if the missing outcomes would have been higher or lower."
    )


def _check_support(people: PeopleInCells, estimator: Estimator) -> None:
    ceiling = estimator.support.ceiling
    if estimator.analysis.test == "skew" and estimator.at_average:
        raise InputError(
            '`test` is "skew", which compares the means of the whole population. With '
            "`covariates`, add marginal=True."
        )
    if ceiling is None:
        return
    if estimator.exposed and estimator.analysis.test == "skew":
        raise InputError(
            "`ceiling` cannot be used with `exposure`, since each outcome then has a ceiling of "
            "its own. Leave one of them out."
        )
    outside = (people.y < 0) | (people.y > ceiling)
    people.refuse(
        np.any(outside, axis=1),
        f"has the outcome {people.y.flat[outside.argmax()]:g}, but `ceiling` says that outcomes "
        f"run from 0 to {ceiling:g}. Correct one of them.",
    )


def _warn_of_skew(people: PeopleInCells, estimator: Estimator) -> None:
    design, scale, seen = estimator.design, estimator.support, people.y[np.isfinite(people.y)]
    ended = np.where(np.isfinite(people.y[:, -1]), people.cell, UNKNOWN)
    if (ended != UNKNOWN).any():
        moments = Moments.from_people(ended[None], people.y[None], len(design.cells))
        for caution in skew_cautions(design, moments, scale):
            checks.warn(caution)
    top = seen.max()
    piled = (seen == top).sum() > max(PILE * len(seen), 4)
    if piled and scale.positive and not scale.ceiling and not (scale.whole and top <= 1):
        checks.warn(
            f"{(seen == top).mean():.0%} of the outcomes are {top:g}, the largest value, which "
            f"looks like a ceiling. If it is one, give ceiling={top:g}: without it, "
            'test="skew" takes the outcome to have a long upper tail, and can be too liberal.'
        )


def _check_link(people: PeopleInCells, estimator: Estimator, rates: bool) -> None:
    link = str(estimator.analysis.link)
    if rates:
        people.refuse(np.any(people.y < 0, axis=1), "has an outcome below 0, which has no rate.")
        if link == "logit" or (link != "log" and estimator.at_average):
            raise InputError(
                f'`link` is "{link}", but with `exposure` the means are rates, which covariates '
                'multiply. Use link="log", or leave `link` out.'
            )
    if estimator.at_average:
        outside = (people.y < LINKS[link].low) | (people.y > LINKS[link].high)
        people.refuse(
            np.any(outside, axis=1),
            f"has the outcome {people.y.flat[outside.argmax()]:g}, which the {link} `link` cannot "
            'fit. Use link="identity".',
        )


def completed_table(trial: Prepared, copies: Iterable[Records]) -> pd.DataFrame:
    """A row for each imputation, person and occasion."""
    design, people, done = trial.estimator.design, trial.people, Records.joined(list(copies))
    places = [(cell.a1, cell.r, cell.a2) for cell in design.cells]
    places += [(p.cells[0].a1, getattr(p, "r", None), None) for p in extra_cells(design)]
    used, which = np.unique(done.cell.ravel(), return_inverse=True)
    known = pd.DataFrame([places[at] for at in used], columns=["a1", "r", "a2"])
    covariates = trial.covariates.completed(done.x.reshape(done.cell.size, done.x.shape[2]))
    each = (*done.cell.shape, 1)
    columns = {
        "imputation": np.arange(1, len(done.y) + 1)[:, None, None],
        "id": people.ids[:, None],
        "occasion": np.arange(1, design.occasions + 1),
        **{name: known[name].to_numpy()[which].reshape(each) for name in known},
        "y": done.y if len(done.y) > 1 else people.y,
        "observed": np.isfinite(people.y),
    }
    others: dict[str, Any] = {trial.exposure: done.exposure} if trial.exposure else {}
    others |= {name: values.reshape(each) for name, values in covariates.items()}
    columns |= {f"{name}_" if name in columns else name: v for name, v in others.items()}
    shape = done.y.shape
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})
