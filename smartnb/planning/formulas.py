"""Closed-form sample sizes from the SMART literature, as a cross-check on the simulation.

All tests are two-sided. The published forms are for 1:1 randomisation; their design factors are
sums of weights over cells, which is how they are computed here, so they carry over to other
probabilities. They were checked against their authors' calculators, not against printed tables.

They cover designs with two arms and at most two options for any group, in shorthand or as `arms`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.common.text import Printable
from smartnb.model import groups
from smartnb.model.aims import Compare, SecondStage, aim_list, default_aims
from smartnb.model.clustering import variance_of_mean
from smartnb.model.design import Design
from smartnb.model.response import Rates

__all__ = [
    "binary",
    "clustered",
    "continuous",
    "first_stage",
    "negative_binomial",
    "pilot",
    "second_stage",
]
ResponseRates = float | Sequence[float] | Mapping[Any, float] | Rates


@dataclass(frozen=True, repr=False)
class FormulaSize(Printable):
    """The total size `n` that a formula gives, and the same `unrounded`."""

    unrounded: float
    formula: str
    cluster_size: float | None = None

    @property
    def n(self) -> int:
        """The number of people, or of clusters if there is a `cluster_size`, rounded up."""
        return math.ceil(self.unrounded)

    def _blocks(self) -> list[str | pd.DataFrame]:
        size = self.cluster_size
        what = f" clusters ({round(self.n * size):,} people)" if size else ""
        return [f"N = {self.n:,}{what}, by {self.formula}."]


@checks.known_options
def continuous(
    design: Design,
    *,
    delta: float,
    rates: ResponseRates,
    rho: float = 0,
    sharp: bool = False,
    aim: Compare | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """Seewald's size for two regimens with different first treatments, on a continuous outcome.

    N = 4 (z_alpha + z_power)² (1 - rho²) D / delta², where D is the design's inflation factor. It
    assumes three occasions, exchangeable correlation, and one variance in all cells.

    Parameters
    ----------
    design
        Only its randomisations matter.
    delta
        The end-of-study difference, in standard deviations.
    rates
        The response rate; or those of the two arms, as a pair or in a dict by code or name.
    rho
        The correlation between two occasions.
    sharp
        Use the less conservative form, which credits the middle occasion too. It is only for
        non-responders re-randomised 1:1, with one response rate.
    aim
        The two regimens, which matter only at unequal probabilities. By default each arm's first.
    power, alpha
        The target, and the level of the test.
    """
    factors, gain = _inflation(design, rates, aim), _gain(rho)
    if sharp:
        plus, *others = _rates(design, rates).values() or [np.nan]
        if others != [plus] or not np.allclose(factors, 2 * (2 - plus)):
            raise InputError(
                "`sharp` is only for non-responders re-randomised 1:1, with one response rate for "
                "both arms. Leave it out."
            )
        gain = (1 - rho) / (1 + rho) * (1 + 2 * rho + rho**2 / (2 - plus))
    size = _z_squared(power, alpha) * gain * factors.sum() / _effect(delta) ** 2
    return FormulaSize(size, f"Seewald's {'sharp ' * sharp}formula for a continuous outcome")


@checks.known_options
def binary(
    design: Design,
    *,
    first: float,
    second: float,
    rates: ResponseRates,
    by_arm: bool = True,
    aim: Compare | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """Kidwell's size for two regimens with different first treatments, on a final binary outcome.

    It tests the log odds ratio, with no earlier occasions.

    Parameters
    ----------
    first, second
        The two regimens' success probabilities.
    by_arm
        Pair each regimen's variance with its own inflation factor. False averages the factors.
    design, rates, aim, power, alpha
        As for `continuous`.
    """
    p = np.array([checks.share("first", first), checks.share("second", second)])
    if first == second:
        raise InputError(
            f"`first` and `second` are both {first:g}, and no size detects a zero effect. Give the "
            "two probabilities that you want to tell apart."
        )
    factors = _inflation(design, rates, aim)
    variance = ((factors if by_arm else factors.mean()) / (p * (1 - p))).sum()
    size = _z_squared(power, alpha) * variance / np.diff(special.logit(p))[0] ** 2
    return FormulaSize(float(size), f"Kidwell's {'by-arm ' * by_arm}formula for a binary outcome")


@checks.known_options
def negative_binomial(
    design: Design,
    *,
    first: float,
    second: float,
    dispersion: float,
    exposure: float = 1,
    approach: int = 2,
    rates: ResponseRates | None = None,
    aim: Compare | None = None,
    dropout: float = 0,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """Zhu and Lakkis's size for the ratio of two negative binomial rates, at one final occasion.

    N = (z_alpha √V0 + z_power √V1)² / log(first / second)². V1 is the sum, over the two groups, of
    (1 / mean + dispersion) over the group's share of the trial. As published, the groups are the
    two arms. With `rates` they are two regimens, and each has its inflation factor.

    Parameters
    ----------
    first, second
        The two rates, as events for each unit of `exposure`. The second is the comparator's.
    dispersion
        As for `NegativeBinomial`: the variance is mean + dispersion * mean².
    exposure
        How long a person is observed, on average.
    approach
        Which rates give V0, the variance under the null hypothesis: 1 for the comparator's, 2 for
        the true ones, as in smartnb's Wald test, or 3 for their average over the trial.
    design, rates, aim, dropout, power, alpha
        As for `continuous` and `first_stage`.
    """
    given = {"first": first, "second": second, "exposure": exposure}
    for name, value in given.items():
        if checks.number(name, value) <= 0:
            raise checks.refusal(name, value, "must be above 0.")
    if checks.number("dispersion", dispersion) < 0:
        raise checks.refusal("dispersion", dispersion, "must be 0 (Poisson) or more.")
    if rates is None and aim is not None:
        raise InputError("`aim` compares regimens, which needs the response `rates` too.")
    factors = np.array([1 / arm.chance for arm in _checked(design).tree])
    factors = factors if rates is None else _inflation(design, rates, aim)
    means = exposure * np.array([first, second])
    under_null = [means[1], means, np.average(means, weights=1 / factors)]
    null = under_null[checks.whole("approach", approach, 1, 3) - 1]
    v0, v1 = ((factors * (1 / each + dispersion)).sum() for each in (null, means))
    _z_squared(power, alpha)  # which checks them
    root = special.ndtri(1 - alpha / 2) * v0**0.5 + special.ndtri(power) * v1**0.5
    size = _main_effect(
        float(root**2), _effect(math.log(first / second), "The log ratio"), 0, dropout
    )
    return FormulaSize(size, "Zhu and Lakkis's formula for two negative binomial rates")


@checks.known_options
def clustered(
    design: Design,
    *,
    delta: float,
    rates: ResponseRates,
    icc: float,
    correlation: float = 0,
    aim: Compare | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """NeCamp's number of clusters for two regimens with different first treatments.

    N = 4 (z_alpha + z_power)² [1 + (m - 1) icc] D (1 - correlation²) / (m delta²), for one final
    continuous outcome and clusters of m people. Where their sizes differ, the m in the brackets is
    the size of the average person's cluster. The formula assumes the Wald test. With few clusters
    the t test is the right one, and it needs a few more clusters than this.

    Parameters
    ----------
    design
        A design with a `cluster_size`.
    icc
        The intraclass correlation, after adjusting for any covariate.
    correlation
        The correlation of the outcome with a baseline covariate that the analysis adjusts for.
    delta, rates, aim, power, alpha
        As for `continuous`. The rates are shares of clusters.
    """
    checks.instance("design", design, Design, "plan.design")
    if not design.clustered:
        raise InputError("`design` has no `cluster_size`. Give it one, or use `continuous`.")
    sizes, factors = design.cluster_sizes, _inflation(design.replace(cluster_size=None), rates, aim)
    variance = factors.sum() * variance_of_mean(sizes, _fraction("icc", icc))
    gain = 1 - _fraction("correlation", abs(checks.number("correlation", correlation))) ** 2
    size = _z_squared(power, alpha) * variance * gain / _effect(delta) ** 2
    return FormulaSize(float(size), "NeCamp's formula for clusters", float(sizes.mean()))


@checks.known_options
def first_stage(
    design: Design,
    *,
    delta: float,
    rho: float = 0,
    dropout: float = 0,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """The size for the main effect of the first treatment: that of a two-arm trial.

    Parameters
    ----------
    rho
        The correlation of the outcome with its baseline, or 0 without one.
    dropout
        The share of people lost, by which the size is inflated.
    design, delta, power, alpha
        As for `continuous`.
    """
    variance = sum(1 / arm.chance for arm in _checked(design).tree)
    size = _main_effect(variance, delta, rho, dropout) * _z_squared(power, alpha)
    return FormulaSize(size, "the formula for the first treatment's main effect")


@checks.known_options
def second_stage(
    design: Design,
    *,
    delta: float,
    rates: ResponseRates,
    among: str = "re-randomized",
    rho: float = 0,
    dropout: float = 0,
    power: float = 0.8,
    alpha: float = 0.05,
) -> FormulaSize:
    """The total size for the main effect of the second treatment, which only some are given.

    Parameters
    ----------
    among
        As for `SecondStage`.
    design, delta, rates, rho, dropout, power, alpha
        As for `continuous` and `first_stage`.
    """
    weights = np.array(SecondStage(among=among).groups(_checked(design)).weights)
    shares = design.shares(_rates(design, rates))
    variance = float(((weights**2 @ shares) / (weights @ shares) ** 2).sum())
    size = _main_effect(variance, delta, rho, dropout) * _z_squared(power, alpha)
    return FormulaSize(size, "the formula for the second treatment's main effect")


@checks.known_options
def pilot(
    design: Design, *, rates: ResponseRates, per_cell: int = 3, probability: float = 0.8
) -> FormulaSize:
    """Kim's size for a pilot SMART that is likely to have a few people in every cell.

    It assumes that each randomisation splits its people exactly in half, as blocking does.

    Parameters
    ----------
    per_cell
        The least number of people wanted in every cell.
    probability
        The chance of that must be above this.
    design, rates
        As for `continuous`.
    """
    if any(c.p_first != 0.5 or c.p_second not in (0.5, 1) for c in _checked(design).cells):
        raise InputError(
            "The pilot formula is for 1:1 randomisation, but this design has other probabilities. "
            "Give it a design in which both sides of every randomisation are equally likely."
        )
    per_cell = checks.whole("per_cell", per_cell, 1, checks.MAX_PEOPLE)
    arm, chance = np.arange(1, checks.MAX_PEOPLE // 2 + 1), np.ones(1)
    known = _rates(design, rates)
    for own in design.tree:
        responders, others = (per_cell * len(own.branches[k].cells) for k in (0, -1))
        if own.assessed:
            spread = stats.binom(arm, known[own.code])
            chance = chance * (spread.cdf(arm - others) - spread.cdf(responders - 1)).clip(0)
        else:
            chance = chance * (arm >= others)
    enough = arm[chance > checks.share("probability", probability)]
    if not len(enough):
        raise InputError(f"That needs more than {checks.MAX_PEOPLE:,} people. Lower `per_cell`.")
    return FormulaSize(2.0 * enough[0], "Kim's formula for a pilot")


def _checked(design: Design) -> Design:
    """`design`, if it is of a kind that the formulas were made for."""
    checks.instance("design", design, Design, "plan.design")
    arms, wide = design.tree, [branch for branch in design.all_branches if len(branch.cells) > 2]
    decisions = {branch.cells[0].decision for branch in design.all_branches if branch.randomised}
    if design.clustered:
        fault = "individuals, apart from `clustered`, but this design has a `cluster_size`"
    elif len(arms) != 2:
        names = checks.listing(arm.name for arm in arms)
        fault = f"two arms, but this design has {len(arms)}: {names}"
    elif wide:
        fault = f"at most two options, but {wide[0].name} have {len(wide[0].cells)}"
    elif design.several_looks:
        fault = "one time of decision, but this design has several looks"
    elif len(decisions) > 1:
        fault = f"one time of decision, but {arms[0].name} and {arms[1].name} each have their own"
    elif design.alike > 1:
        fault = f"arms that differ after the baseline, but `alike_until` is {design.alike}"
    else:
        return design
    raise InputError(f"The formulas are for {fault}. Use `sample_size`, which takes any design.")


def _rates(design: Design, given: ResponseRates) -> dict[Any, float]:
    """The rate of each arm that has a response, by the arm's code."""
    pair: Sequence[object] = [given, given]
    if isinstance(given, Rates):
        pair = [given.plus, given.minus]
    elif isinstance(given, Mapping):
        named = {design.arm(label).position: rate for label, rate in given.items()}
        pair = [named.get(arm.position) for arm in design.tree]
    elif isinstance(given, Sequence | np.ndarray) and len(given) == len(design.tree):
        pair = list(given)
    arms = [arm for arm in design.tree if arm.assessed]
    return {arm.code: checks.share("rates", pair[arm.position]) for arm in arms}


def _inflation(design: Design, rates: ResponseRates, aim: Compare | None) -> np.ndarray:
    """For each regimen, N times the variance of its mean, in units of the outcome's variance."""
    (pair,) = aim_list([aim or default_aims(_checked(design))[0]], _checked(design))
    by_regimen = pair.tails and pair.groups(design) == groups.by_regimen(design)
    compared = np.flatnonzero(pair.contrasts(design)[0]) if by_regimen else np.arange(0)
    regimens = [
        design.regimens[at] for at in compared[np.argsort(-pair.contrasts(design)[0, compared])]
    ]
    if len(regimens) != 2 or regimens[0][0] == regimens[1][0]:
        raise InputError("`aim` must `Compare` two regimens with different first treatments.")
    if pair.tails == 1 or pair.on != "end_of_study":
        checks.warn(
            "The formulas are for a two-sided test at the end of the study, so they use only the "
            "two regimens of `aim`. For the aim as it is stated, use `sample_size`."
        )
    factors = np.array(pair.groups(design).weights) ** 2 @ design.shares(_rates(design, rates))
    return factors[[design.regimens.index(regimen) for regimen in regimens]]


def _z_squared(power: float, alpha: float) -> float:
    if checks.share("power", power) <= checks.share("alpha", alpha):
        raise InputError(f"`power` is {power:g}, but must be above `alpha`, {alpha:g}.")
    return float(special.ndtri(1 - alpha / 2) + special.ndtri(power)) ** 2


def _effect(delta: float, what: str = "`delta`") -> float:
    if checks.number("delta", delta) == 0:
        raise InputError(
            f"{what} is 0, and no size detects a zero effect. Give the effect to detect."
        )
    return delta


def _fraction(name: str, value: float) -> float:
    return 0 if checks.number(name, value) == 0 else checks.share(name, value)


def _gain(rho: float) -> float:
    return 1 - _fraction("rho", rho) ** 2


def _main_effect(variance: float, delta: float, rho: float, dropout: float) -> float:
    return variance * _gain(rho) / _effect(delta) ** 2 / (1 - _fraction("dropout", dropout))
