"""What a plan implies that is possible, but hard to believe."""

import numpy as np

from smartnb.common import checks
from smartnb.model import left_out
from smartnb.model.assumptions import Assumptions
from smartnb.model.margins import Interval
from smartnb.model.response import Rule
from smartnb.model.within.population import each

PILED = 0.1  # the share of people at each end of a count's range that makes it U-shaped
ABOVE = 0.01  # the share of people above the ceiling that is worth a warning
RARE = 0.05  # of responders, or of non-responders
LARGE = 1.2  # a standardised effect
OFF = 0.02  # by which an implied response rate may miss the expected one, without a warning
STRAINED = 1.5  # the factor on the usual standard deviation, where a response rate decides it
BEYOND = 0.25  # standard deviations, by which such a mean may lie outside its arm's other means
SHRUNK = 0.6  # the last standard deviation over the first, where only the dispersion was kept


def misfits(plan: Assumptions) -> dict[str, str]:
    """What the plan's author probably did not mean, by its kind."""
    found = {"U-shaped": _u_shaped(plan), "ceiling": _above_ceiling(plan)}
    found |= {"rate": _other_rate(plan), "responders": _other_responders(plan)}
    found |= {"strained": strained(plan)}
    return {kind: doubt for kind, doubt in found.items() if doubt}


def _other_rate(plan: Assumptions) -> str:
    rates = [
        f"{plan.response_rates[arm.code]:.0%} respond to {arm.name}, and not {rule.rate:.0%}"
        for arm, rule in zip(plan.design.tree, plan.rules, strict=True)
        if isinstance(rule, Rule) and rule.rate
        if abs(plan.response_rates[arm.code] - rule.rate) > OFF
    ]
    if not rates:
        return ""
    return (
        f"The response rule's `rate` is not met: {'; and '.join(rates)}. The plan has no mean or "
        "spread at the decision left to work out, and goes by the rate that they imply. That "
        "matters most when second treatments are compared. To use your rate, leave out the mean "
        f"{'or the spread ' * bool(plan.outcome.spreads)}at the decision."
    )


def _other_responders(plan: Assumptions) -> str:
    design, ratio = plan.design, getattr(plan.outcome.by_regimen, "responders", 1)
    ruled = [arm for arm in design.tree if isinstance(plan.rules[arm.position], Rule)]
    if plan.within != "regimen" or ratio == 1 or not ruled:
        return ""
    last, implied = plan.means.to_numpy()[:, -1], []
    for arm in ruled:
        yes, no = (sum(c.p_second * last[c.position] for c in b.cells) for b in arm.branches)
        implied.append(f"{yes / (no or np.nan):.2f} for {arm.name}")
    return (
        f"`responders` is {ratio:g}, but is not used where response is a rule on the outcome. The "
        "spreads and correlations then decide how responders do, and at "
        f"{design.occasion_name(-1)} they give a ratio of {checks.listing(implied)}. If that is "
        "far from yours, check the correlations. Otherwise leave `responders` out."
    )


def _stated_share(plan: Assumptions, outcomes: Interval) -> np.ndarray:
    return np.array([[margin.share(outcomes) for margin in row] for row in plan.population.stated])


def _worst(plan: Assumptions, shares: np.ndarray) -> tuple[tuple[int, int], str]:
    """The entry with the largest of `shares`, and where it is in words."""
    cell, occasion = map(int, np.unravel_index(shares.argmax(), shares.shape))
    design, who = plan.design, ""
    if history := design.history(design.cells[cell], occasion):
        name = design.cells[cell].name if len(history) > 1 and plan.within == "cell" else None
        who = f" among {name or f'people on {design.cells[cell].first}'}"
    return (cell, occasion), f"at {design.occasion_name(occasion)}{who}"


def _u_shaped(plan: Assumptions) -> str:
    size = plan.inputs.get("size", np.zeros(1))
    if not plan.discrete or np.ptp(size) or size.max() < 4:
        return ""
    top = size.max()
    none, middle, all_ = (_stated_share(plan, Interval(y, y)) for y in (0, top // 2, top))
    ends = np.minimum(none, all_)
    piled = ends * (ends > np.maximum(PILED, 3 * middle))
    if not piled.any():
        return ""
    at, where = _worst(plan, piled)
    sd = np.sqrt(plan.population.stated[at[0]][at[1]].variance)
    spreads = checks.listing(
        f"`{name}`" for name in plan.outcome.spreads if name in plan.outcome.inputs
    )
    return (
        f"The count is U-shaped {where}: {none[at]:.0%} of people have 0 and {all_[at]:.0%} have "
        f"{top:g}, with few between. Its standard deviation is {sd:.3g}. Some "
        f"outcomes are like that, but it raises the sample size, so check {spreads}."
    )


def _above_ceiling(plan: Assumptions) -> str:
    if plan.ceiling is None:
        return ""
    above = _stated_share(plan, Interval(low=plan.ceiling, closed=False))
    if above.max() <= ABOVE:
        return ""
    at, where = _worst(plan, above)
    way = f"use `BetaBinomial(size={plan.ceiling:g}, ...)`" if plan.discrete else "lower the spread"
    return (
        f"{above[at]:.1%} of people would be above the ceiling of {plan.ceiling:g} {where}. Those "
        f"impossible values add to the variance, and so to the sample size. Check the spread, "
        f"or {way}."
    )


def surprises(plan: Assumptions) -> list[str]:
    """Response rates and effects that are seldom met, and effects that nobody stated."""
    found, design = [], plan.design
    for code, rate in plan.response_rates.items():
        if not RARE <= rate <= 1 - RARE:
            found.append(
                f"{rate:.1%} respond to {design.first_name(code)}, so some cells will have very "
                "few people."
            )
    for aim in plan.aims:
        if abs(size := plan.standardised_effect(aim)) > LARGE:
            found.append(
                f"The effect for {aim.label(design)} is {abs(size):.2g} standard deviations, which "
                "is more than trials usually find."
            )
    found += [
        _shrunk_spread(plan),
        *left_out.misread_as_cells(plan),
        *left_out.about_response(plan),
    ]
    found += [left_out.rests_on_unstated(plan, aim) for aim in plan.aims]
    found += [left_out.rests_on_interpolation(plan, aim) for aim in plan.aims]
    return list(filter(None, found))


def _shrunk_spread(plan: Assumptions) -> str:
    """A last standard deviation that nobody stated, and that is far below the first."""
    design, family, sds = plan.design, plan.outcome, plan.regimen_sds.to_numpy()
    if not family.spread_left_out(design)[:, -1].all():
        return ""
    if family.by_regimen and left_out.baseline_spread_alone(plan):
        return ""  # that has a warning of its own
    least = int(sds[:, -1].argmin())
    first, last = sds[least, [0, -1]]
    if last >= SHRUNK * first:
        return ""
    return (
        f"No spread was given at {design.occasion_name(-1)}, so the standard deviation falls with "
        f"the mean, from {first:.3g} to {last:.3g} under "
        f"{design.regimen_name(design.regimens[least])}. If people will differ more than that, the "
        f"sample size is too small. Give a spread at {design.occasion_name(-1)} too."
    )


def strained(plan: Assumptions) -> str:
    """A mean or a spread that a response rate decided, and that is unlike any which was stated."""
    design, found, margins = plan.design, [], plan.population.stated
    means, sds = each(margins, "mean"), np.sqrt(each(margins, "variance"))
    stated = sds[~plan.outcome.spread_left_out(design)]
    for position, (what, occasions) in plan.population.tuning.solved.items():
        arm, at = design.tree[position], occasions[0]
        row = arm.cells[0].position
        mean, sd, others = means[row, at], sds[row, at], np.delete(means[row], occasions)
        beyond = max(mean - others.max(), others.min() - mean) / sd if what == "mean" else 0
        if beyond > BEYOND or not stated.min() / STRAINED <= sd <= stated.max() * STRAINED:
            found.append(
                f"at {design.occasion_name(at)}, {arm.name} has a mean of {mean:.3g} with a "
                f"standard deviation of {sd:.3g}"
            )
    if not found:
        return ""
    return (
        f"The expected response rate needs values that are unlike those which you gave: "
        f"{'; and '.join(found)}. That changes the sample size for any aim that uses this "
        "occasion, such as the AUC. Check the rate and the rule, and give the spread there if you "
        "know it."
    )
