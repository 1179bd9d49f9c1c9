"""The warning that simulated intervals cover too seldom, with advice that suits the plan."""

import re

import pandas as pd
from scipy import special

from smartnb.estimation.inference.choice import skew_cautions
from smartnb.estimation.inference.skew import Support
from smartnb.estimation.working import DEFAULT
from smartnb.model.moments import Moments
from smartnb.model.outcomes import Binary, Gamma, Normal
from smartnb.model.plan import Plan
from smartnb.planning.settings import Settings

SLACK = 0.3  # intervals may miss this much more often than they should before a warning
BIASED = 0.3  # a bias of this many standard errors takes a point from 95% coverage
#: The labels of an aim that has no test, and of those that the skew-aware test cannot take.
PICKING = "pick the (?:highest|lowest) regimen"
NOT_FOR_SKEW = re.compile(r"all regimens equal|: weights (\S+ )+-\d")


def short_coverage(table: pd.DataFrame, settings: Settings, plan: Plan | None) -> list[str]:
    """A warning for the worst row whose coverage is short, if there is one.

    Where the rows are of several plans, the column `asked` may hold each one's plan and settings.
    """
    fitted = settings.trials - table["failed"]
    alpha = table["asked"].map(lambda run: run[1].alpha) if "asked" in table else settings.alpha
    stated = table.reindex(columns=["confidence"])["confidence"].fillna(1 - alpha)
    # Short means by more than Monte Carlo error could explain, and by enough to matter.
    chance = special.bdtr((table["coverage"] * fitted).round(), fitted.astype(int), stated)
    narrow = (chance < 0.001) & (1 - table["coverage"] > (1 - stated) * (1 + SLACK))
    narrow &= ~table["aim"].str.match(PICKING)
    if not narrow.any():
        return []
    short = table.assign(confidence=stated.to_numpy())[narrow.to_numpy()]
    worst = short.iloc[short["coverage"].argmin()]
    plan, settings = worst.get("asked", (plan, settings))
    return [
        f"Coverage is {worst['coverage']:.3f}, short of {worst['confidence']:.4g}, at n = "
        f"{worst['n']} for {worst['aim']}{others(short)}. The intervals miss too often there, and "
        f"the test may be too liberal. {_advice(worst, settings, plan)}"
    ]


def others(rows: pd.DataFrame) -> str:
    """Words to say that one row stands for several."""
    return f" (the worst of {len(rows)} such rows)" if len(rows) > 1 else ""


def _advice(row: pd.Series, settings: Settings, plan: Plan | None) -> str:
    if plan is None:
        return "Another `test` or a pooled `working` covariance may help, as may a larger n."
    clustered = plan.design.clustered
    test = settings.test_for(clustered)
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
    if _skewed(plan) and not NOT_FOR_SKEW.search(row["aim"]):
        pooled = ", with `working` left out" * (
            settings.working == DEFAULT and settings.chose_working
        )
        return (
            f'The outcome is skewed, so try test="skew"{pooled}. That method is smartnb\'s own, '
            "and has not been published."
        )
    helps = ['test="t"'] * (test == "wald")
    if settings.working == DEFAULT and plan.design.occasions > 1:
        helps.append('a pooled working covariance, such as working="unstructured"')
    return f"Try {' with '.join(helps)}." if helps else "A larger n helps."


def _skewed(plan: Plan) -> bool:
    return not isinstance(plan.outcome, Binary | Normal) and Support.planned(plan).positive


def cautions(table: pd.DataFrame, settings: Settings, plan: Plan | None) -> list[str]:
    """Why the test may not suit a plan at the smallest of its sizes, whatever its coverage is."""
    asked = table.get("asked", [(plan, settings)] * len(table))
    smallest: dict[int, tuple[Plan, int]] = {}
    for n, (each, own) in sorted(zip(table["n"], asked, strict=True), key=lambda row: row[0]):
        if each is not None and own.test == "skew":
            smallest.setdefault(id(each), (each, n))
    found = []
    for each, n in smallest.values():
        one, gamma = each.expected_moments(), isinstance(each.outcome, Gamma)
        moments = Moments(n * one.count, one.mean, n * one.scatter)
        found += skew_cautions(each.design, moments, Support.planned(each), gamma)
    # Plans of a sweep that have the same trouble, with other numbers, get one warning.
    return list({caution[:20]: caution for caution in found}.values())
