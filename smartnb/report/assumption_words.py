"""A plan's assumptions in a protocol's words: as they were stated, and what was filled in."""

import numpy as np

from smartnb.common.checks import listing
from smartnb.display.labels import capital
from smartnb.model.dependence import ONE_NUMBER, Fading
from smartnb.model.description import carried_from, from_rates, uses_responders
from smartnb.model.design import Design, phrases
from smartnb.model.margins import Interval
from smartnb.model.outcomes import Binary
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rule
from smartnb.model.within.population import each
from smartnb.report.rounding import number, span

MOST_LISTED = 12  # numbers that a sentence gives one by one; of more, it gives the range
_SPREADS = {"sds": "standard deviation", "variances": "variance", "dispersions": "dispersion"}


def stated_means(plan: Plan) -> ByRegimen | None:
    """The plan's means, if they were given by regimen."""
    means = plan.outcome.inputs.get("means")
    return means if isinstance(means, ByRegimen) else None


def group(plan: Plan) -> str:
    """Whom the plan's spreads and correlations describe."""
    return "an arm" if plan.within == "regimen" else "a treatment sequence"


def _groups(plan: Plan) -> str:
    return f"{group(plan).partition(' ')[2]}s"


def _stated_sds(plan: Plan) -> np.ndarray:
    return np.sqrt(each(plan.population.stated, "variance"))


def _mean(plan: Plan) -> tuple[str, str]:
    binary = isinstance(plan.outcome, Binary)
    return ("probability", "probabilities") if binary else ("mean", "means")


def _at_times(row: np.ndarray, design: Design) -> str:
    known = np.flatnonzero(np.isfinite(row)).tolist()
    return listing(f"{row[k]:,.8g} at {design.occasion_name(k)}" for k in known)


def _by_regimen(plan: Plan, given: ByRegimen) -> list[str]:
    """The means that were stated, and how the others follow from them."""
    design, (mean, means) = plan.design, _mean(plan)
    stated, early = given.stated(design), np.arange(design.occasions) < design.alike
    whole = np.isfinite(stated[:, -1])
    rows = {
        r: np.where(early, np.nan, stated[k]) for k, r in enumerate(design.regimens) if whole[k]
    }
    clauses = [f"{_at_times(stated[0, early], design)} in all arms"] if design.alike else []
    count = int(np.isfinite(stated[0, early]).sum())
    for arm in design.tree:
        own = {phrases.regimen(design, r): row for r, row in rows.items() if r[0] == arm.code}
        one = next(iter(own.values()))
        alike = all(np.array_equal(one, row, equal_nan=True) for row in own.values())
        if alike and len(own) == len(arm.regimens()) > 1:
            own = {f"every regimen that starts with {phrases.first(design, arm)}": one}
        clauses += [f"{_at_times(row, design)} under {name}" for name, row in own.items()]
        count += int(np.isfinite(list(own.values())).sum())
    words = [f"Its {mean} is {'; '.join(clauses)}."]
    if count > MOST_LISTED:
        words = [f"Its {means} were stated by regimen, and run from {span(stated[whole])}."]
    tuned = plan.population.tuning.means
    gaps = np.isnan((stated if tuned is None else tuned)[whole]).any(axis=0)
    if gaps.any():
        times = phrases.schedule(design, np.flatnonzero(gaps))
        words.append(f"Where none was stated ({times}), the {mean} is interpolated over time.")
    if uses_responders(plan):
        ratio = "the same as" if given.responders == 1 else f"{given.responders:g} times"
        words.append(
            f"After response is assessed, the responders' {mean} is {ratio} that of the "
            "non-responders in their arm."
        )
    if cells := [design.cells[at] for at in given.unstated(design)]:
        who = [
            f"{phrases.second(design, cell)} after {phrases.first(design, design.tree[cell.arm])}"
            + ("" if cell.r is None else f" ({phrases.status(design, cell.r)})")
            for cell in cells
        ]
        which = listing(who, "or") if len(who) <= 4 else f"{len(who)} of the treatment sequences"
        words.append(
            f"Nothing was stated for {which}. {'Each' if who[1:] else 'It'} is assumed to do as "
            "well as the stated options for the same group do on average."
        )
    return words


def _spread(name: str, values: np.ndarray) -> str:
    if name == "zeros":
        shares = span(100 * values).replace(" to ", "% to ")
        return f"{'from ' * (' to ' in shares)}{shares}% zeros"
    return f"a {_SPREADS.get(name, name)} of {span(values)}"


def _partial_spreads(plan: Plan) -> list[str]:
    """The spreads as they were stated, if each was given at only some occasions."""
    design, family = plan.design, plan.outcome
    tables = {name: t for name, t in family.tables(design).items() if name in family.spreads}
    if not any(np.isnan(table).any() for table in tables.values()):
        return []
    parts = [
        f"{_spread(name, table[:, known])} at {phrases.schedule(design, known)}"
        for name, table in tables.items()
        if len(known := np.flatnonzero(np.isfinite(table).any(axis=0)))
    ]
    words = [f"The outcome has {listing(parts)}."]
    if family.spread_left_out(design).any():
        words.append(
            f"At the other occasions it keeps the dispersion of {carried_from(plan)}, which gives "
            f"standard deviations of {span(_stated_sds(plan))} within {_groups(plan)}."
        )
    return words


def _outcome(plan: Plan) -> list[str]:
    design, inputs, given = plan.design, plan.inputs, stated_means(plan)
    limit = f", with a ceiling of {span(inputs['size'])}" if "size" in inputs else ""
    words = [f"We assume that the outcome is {plan.outcome.label}{limit}."]
    means = each(plan.population.stated, "mean")
    ranges = [] if given else [f"{_mean(plan)[1]} of {span(means)}"]
    if not (partial := _partial_spreads(plan)):
        if "zeros" in inputs:
            ranges.append(_spread("zeros", inputs["zeros"]))
        elif set(inputs) - {"means"}:
            ranges.append(f"standard deviations of {span(_stated_sds(plan))}")
    words += _by_regimen(plan, given) if given else []
    if ranges:
        across = f"{_groups(plan)}{' and occasions' * (design.occasions > 1)}"
        words.append(f"Across {across}, the outcome has {listing(ranges)}.")
    words += partial
    if plan.ceiling is not None:
        above = plan.share_of(Interval(low=plan.ceiling, closed=False)).max()
        if above >= 0.0005:
            words.append(
                f"The real outcome cannot exceed {plan.ceiling:g}, but up to {above:.1%} of the "
                "simulated outcomes of a treatment sequence do."
            )
    return words


def _response(plan: Plan) -> list[str]:
    """Each arm's response rate, or nothing where no arm has a response."""
    design = plan.design
    rates = [
        f"{number(100 * rate)}% to {phrases.first(design, design.arm(code))}"
        for code, rate in plan.response_rates.items()
    ]
    if not rates:
        return []
    pairs = zip(design.tree, plan.rules, strict=True)
    given = [arm for arm, rule in pairs if rule and not isinstance(rule, Rule)]
    noun = "response rates" if len(rates) > 1 else "a response rate"
    among, tuning = " among clusters" * design.clustered, plan.population.tuning
    start = "We expect" if given or tuning.solved else "These distributions imply"
    words = [f"{start} {noun}{among} of {listing(rates)}.", from_rates(plan)]
    if any(arm.decision for arm in given):
        which = "Response" if len(given) == len(rates) else "Response by another measure"
        tied = plan.within == "regimen" and getattr(stated_means(plan), "responders", 1) != 1
        only = ", except through their correlation with the later ones" * tied
        words.append(f"{which} is taken to be unrelated to earlier outcomes{only}.")
    if any(len(arm.looks) > 1 for arm in given):
        words.append("The chance of not responding is taken to be the same at each assessment.")
    if plan.within == "regimen" and len(given) < len(rates):
        words.append(
            "Each simulated participant is followed forward in time, and their response is read "
            "from their own outcomes, so the differences between responders and non-responders "
            "follow from the spreads and correlations."
        )
    return list(filter(None, words))


def _correlations(plan: Plan) -> str:
    """Tau, which with the structure says it all; or, for a pattern, its parts or its range."""
    correlations, first = plan.solved.correlations, min(plan.design.alike, 1)
    pairs = correlations[:, *np.triu_indices(plan.design.occasions, 1)]
    if type(plan.dependence) in ONE_NUMBER.values() or np.isnan(pairs).all():
        return f"the largest correlation between two of a participant's outcomes is {plan.tau:.2f}"
    if not isinstance(plan.dependence, Fading):
        low, high = np.nanmin(pairs), np.nanmax(pairs)
        return f"correlations between a participant's outcomes run from {low:.2f} to {high:.2f}"
    low, high = np.fmin.reduce(correlations), np.fmax.reduce(correlations)
    strongest = np.where(-low > high, low, high).round(2)
    later = strongest[first:, first:]
    parts = {
        "between neighbouring follow-ups": np.diagonal(later, 1),
        "between the first follow-up and the last": later[0, 2:][-1:],
        "between baseline and a follow-up": strongest[:first, 1:],
    }
    found = [f"{span(v)} {between}" for between, v in parts.items() if np.isfinite(v).any()]
    verb = "is" if plan.within == "regimen" else "reaches"
    return f"the correlation of a participant's outcomes {verb} {listing(found)}"


def _clusters(plan: Plan) -> list[str]:
    sizes = plan.design.cluster_sizes
    words = f"Each cluster has {sizes[0]:,} participant{'s' * int(sizes[0] > 1)}."
    if len(sizes) > 1:
        choices = f"is {listing((f'{size:,}' for size in sizes), 'or')}"
        if len(sizes) > MOST_LISTED:
            choices = f"is one of {len(sizes):,} listed sizes from {span(sizes)}"
        words = (
            f"A cluster's size {choices}, with equal probability (mean {number(sizes.mean())}, "
            f"coefficient of variation {sizes.std() / sizes.mean():.2f}), and is unrelated to its "
            "outcomes."
        )
    return [
        words,
        f"The intraclass correlation (ICC) is {plan.icc:g}, within {group(plan)}"
        f"{' and at every occasion' * (plan.design.occasions > 1)}.",
    ]


def description(plan: Plan) -> str:
    """The outcome, response, the correlation over time and any clusters."""
    words = [*_outcome(plan), *_response(plan)]
    if plan.dependence and plan.design.occasions > 1:
        words.append(
            f"Within {group(plan)}, {_correlations(plan)} ({plan.dependence.label} "
            "structure, simulated by a Gaussian copula)."
        )
    return " ".join(map(capital, [*words, *(_clusters(plan) if plan.design.clustered else [])]))
