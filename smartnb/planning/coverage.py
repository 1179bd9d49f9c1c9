"""The warning that simulated intervals cover too seldom, with advice that suits the plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from scipy import special

from smartnb.estimation.inference.choice import skew_cautions, skew_objection
from smartnb.estimation.inference.skew import Support
from smartnb.model.aims import Aim
from smartnb.model.analysis import DEFAULT
from smartnb.model.moments import Moments
from smartnb.model.outcomes import Binary, Gamma, Normal
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings

SLACK = 0.3  # intervals may miss this much more often than they should before a warning
BIASED = 0.3  # a bias of this many standard errors takes a point from 95% coverage


@dataclass(frozen=True)
class Run:
    """The simulation that a row of a table came from, and the row's own aim."""

    plan: Plan
    settings: Settings
    aims: Sequence[Aim]
    aim: Aim


def with_runs(
    table: pd.DataFrame, settings: Settings, plan: Plan, aims: Sequence[Aim] = ()
) -> pd.DataFrame:
    """`table`, with each row's `Run` in the column `run`. The `aims` are by default the plan's."""
    settings, aims = settings.applied_to(plan), aims or plan.aims
    runs = {aim.label(plan.design): Run(plan, settings, aims, aim) for aim in aims}
    return table.assign(run=[runs[label] for label in table["aim"]])


def short_coverage(table: pd.DataFrame, settings: Settings) -> list[str]:
    """A warning for the worst row whose coverage is short, if there is one. See `with_runs`."""
    fitted = settings.trials - table["failed"]
    alpha = table["run"].map(lambda run: run.settings.alpha).astype(float)
    stated = table.reindex(columns=["confidence"])["confidence"].fillna(1 - alpha)
    # Short means by more than Monte Carlo error could explain, and by enough to matter.
    chance = special.bdtr((table["coverage"] * fitted).round(), fitted.astype(int), stated)
    narrow = (chance < 0.001) & (1 - table["coverage"] > (1 - stated) * (1 + SLACK))
    narrow &= table["run"].map(lambda run: run.aim.tested).astype(bool)
    if not narrow.any():
        return []
    short = table.assign(confidence=stated.to_numpy())[narrow.to_numpy()]
    worst = short.iloc[short["coverage"].argmin()]
    return [
        f"Coverage is {worst['coverage']:.3f}, short of {worst['confidence']:.4g}, at n = "
        f"{worst['n']} for {worst['aim']}{others(short)}. The intervals miss too often there, and "
        f"the test may be too liberal. {_advice(worst, worst['run'])}"
    ]


def others(rows: pd.DataFrame) -> str:
    """Words to say that one row stands for several."""
    return f" (the worst of {len(rows)} such rows)" if len(rows) > 1 else ""


def _advice(row: pd.Series, run: Run) -> str:
    plan, settings = run.plan, run.settings
    clustered, test = plan.design.clustered, settings.test
    if plan.missing and abs(row.get("bias", 0)) > BIASED * row.get("empirical_se", float("inf")):
        return (
            f"The estimate has a bias of {row['bias']:.3g}, which may come from the missing "
            "outcomes. A larger n helps, since imputation then has more people to learn from, and "
            "so do fewer missing outcomes."
        )
    if clustered:
        if test == "wald":
            return 'Use test="t", which allows for the small number of clusters.'
        return "More clusters help; more people in each cluster do little."
    if test == "skew":
        return "The skew-aware test does not allow fully for this outcome. A larger n helps."
    helps = ['test="t"'] * (test == "wald")
    if settings.working == DEFAULT and plan.design.occasions > 1:
        helps.append('a pooled working covariance, such as working="unstructured"')
    published = f"Try {' with '.join(helps)}." if helps else "A larger n helps."
    if _skewed(plan) and not skew_objection(plan.design, run.aims):
        return (
            f'The outcome is skewed. {published} If coverage is still short, try test="skew". '
            "That method is smartnb's own, and has not been published."
        )
    return published


def _skewed(plan: Plan) -> bool:
    return not isinstance(plan.outcome, Binary | Normal) and Support(*plan.support).positive


def cautions(table: pd.DataFrame) -> list[str]:
    """Why the test may not suit a plan at the smallest of its sizes, whatever its coverage is."""
    smallest: dict[int, tuple[Plan, int]] = {}
    for n, run in sorted(zip(table["n"], table["run"], strict=True), key=lambda row: row[0]):
        if run.settings.test == "skew":
            smallest.setdefault(id(run.plan), (run.plan, n))
    found = []
    for each, n in smallest.values():
        one, gamma = each.expected_moments(), isinstance(each.outcome, Gamma)
        moments = Moments(n * one.count, one.mean, n * one.scatter)
        found += skew_cautions(each.design, moments, Support(*each.support), gamma)
    # Plans of a sweep that have the same trouble, with other numbers, get one warning.
    return list({caution[:20]: caution for caution in found}.values())
