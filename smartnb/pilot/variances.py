"""The variance of each aim in the pilot, beside its variance in a plan."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from smartnb.estimation.ipwr import Solution
from smartnb.model.aims import Aim
from smartnb.model.dependence.one_number import OneNumber
from smartnb.model.moments import Moments
from smartnb.model.plan import Plan
from smartnb.pilot.estimates import PilotEstimates, moments
from smartnb.pilot.grouping import Sample

SHORTFALL = 0.1  # so much too little variance takes 80% power down to about 76%
HEADING = (
    "The table gives the variance of each aim's estimate, times N, with complete data and an "
    "independence working covariance. The sample size is proportional to it, so the pilot's value "
    "and the fitted one should be close."
)


def pilot_moments(sample: Sample, own: PilotEstimates, plan: Plan) -> Moments:
    """The moments that large trials of the plan's design would have with the pilot's people."""
    design, rates = plan.design, plan.response_rates
    for arm, source in zip(design.tree, sample.sources, strict=True):
        if source.rule:
            responders, others = (sample.members(part).sum() for part in source.parts)
            rates[arm.code] = responders / max(responders + others, 1)
    shares, groups = design.shares(rates), list(map(sample.people_of, design.cells))
    found = {group: moments(sample, own, group) for group in set(groups)}
    means, covariances = zip(*map(found.__getitem__, groups), strict=True)
    scatter = shares[:, None, None] * np.array(covariances)
    return Moments(shares[:, None], np.array(means)[..., None], scatter[..., None])


def variances(plan: Plan, aims: Sequence[Aim], columns: Mapping[str, Moments]) -> pd.DataFrame:
    """A row for each aim, with N times the variance of its effect under each set of moments."""
    design, rows = plan.design, []
    for aim in aims:
        effect = np.tensordot(aim.headline(design, plan.truth(aim)), plan.gradient(aim), 1)
        fits = (Solution(each, aim.groups(design), "independence") for each in columns.values())
        rows.append([aim.label(design), *(fit.estimate(effect[None])[1].item() for fit in fits)])
    return pd.DataFrame(rows, columns=["aim", *columns])


def shortfalls(fitted: Plan, aims: Sequence[Aim], columns: Mapping[str, Moments]) -> list[str]:
    """A caution for each aim whose `fitted` variance is well below the `pilot` one."""
    table = variances(fitted, aims, columns)
    way = (
        "Leave out `structure`" if isinstance(fitted.dependence, OneNumber) else "Check the family"
    )
    return [
        f"For {label}, the fitted model has {short:.0%} less variance than the pilot's own people, "
        f"so a sample size from it may be too small by as much. {way}, or recruit more."
        for label, short in zip(table["aim"], 1 - table["fitted"] / table["pilot"], strict=True)
        if short > SHORTFALL
    ]


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `variances` for a printout: three significant digits, or every whole one."""

    def entry(value: object) -> object:
        if not isinstance(value, float) or np.isnan(value):
            return value
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    return table.map(entry)
