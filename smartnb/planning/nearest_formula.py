"""The published formula that comes nearest to an aim of a plan, with the plan's own numbers."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from smartnb.common.checks import InputError
from smartnb.model.aims import Aim
from smartnb.model.analysis import Analysis
from smartnb.model.groups import by_first_treatment, by_regimen
from smartnb.model.plan import Plan
from smartnb.planning import formulas
from smartnb.planning.formulas import FormulaSize


def nearest_formula(
    plan: Plan, aim: Aim, power: float, level: float, analysis: Analysis
) -> FormulaSize | None:
    """Its size, divided by the share of people who stay. None if no formula applies."""
    if (
        not aim.tails
        or aim.on != "end_of_study"
        or aim.null
        or (plan.missing and not hasattr(plan.missing, "share"))
    ):
        return None
    options = {"power": power, "alpha": level * 2 / aim.tails}
    with suppress(InputError):
        found = _formula(plan, aim, analysis, options)
        lost = 0 if plan.design.clustered else getattr(plan.missing, "share", 0)
        return found and replace(found, unrounded=found.unrounded / (1 - lost))
    return None


def _formula(
    plan: Plan, aim: Any, analysis: Analysis, options: dict[str, Any]
) -> FormulaSize | None:
    aim = replace(aim, alternative="two-sided")
    design, rates, occasion = plan.design, plan.response_rates, np.eye(plan.design.occasions)
    groups, (contrast,), moments = (
        aim.groups(design),
        aim.contrasts(design),
        plan.expected_moments(),
    )
    sides, delta = aim.both_sides(design), plan.standardised_effect(aim)
    means = sides @ groups.shares(plan.shares) @ plan.means.to_numpy()[:, -1]
    pair = dict(zip(("first", "second"), means.tolist(), strict=True))
    arms = groups == by_first_treatment(design)
    regimens: dict[str, Any] = {"rates": rates, "aim": aim} if groups == by_regimen(design) else {}
    covariates = abs(plan.covariate.correlation) if plan.covariate else 0
    if design.clustered:
        if not regimens:
            return None
        seen = design.cluster_sizes * (1 - getattr(plan.missing, "share", 0))
        design = design.replace(cluster_size=np.maximum(seen.round(), 1).astype(int).tolist())
        own: dict[str, Any] = {"delta": delta, "icc": plan.icc or 0, "correlation": covariates}
        return formulas.clustered(design, **own, **regimens, **options)
    if regimens and plan.binary:
        return formulas.binary(design, **pair, **regimens, **options)
    if aim.scale == "ratio" and plan.discrete and (arms or regimens):
        variances = np.array([moments.spread(groups, side, occasion[-1]) ** 2 for side in sides])
        if (dispersion := float(np.mean((variances - means) / means**2))) > -1e-6:
            own = {"dispersion": max(dispersion, 0)}
            return formulas.negative_binomial(design, **pair, **own, **regimens, **options)
    rho = 0.0
    if design.alike and (
        analysis.working != "independence" or getattr(plan.covariate, "baseline", 0)
    ):
        summaries = occasion[0], occasion[-1], occasion[-1] - occasion[0]
        first, last, change = (moments.spread(groups, contrast, each) for each in summaries)
        rho = max((first**2 + last**2 - change**2) / (2 * first * last), 0)
    if arms:
        return formulas.first_stage(design, delta=delta, rho=rho, **options)
    if not regimens:
        return formulas.second_stage(
            design, delta=delta, rates=rates, among=aim.among, rho=rho, **options
        )
    return formulas.continuous(design, delta=delta, rho=rho, **regimens, **options)
