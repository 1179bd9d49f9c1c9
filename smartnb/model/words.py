"""A plan's facts in sentences, each once, for its printout, the planner and the protocol."""

import numpy as np

from smartnb.common.checks import listing
from smartnb.common.text import number, span
from smartnb.model.assumptions import Assumptions
from smartnb.model.design import Design, phrases
from smartnb.model.design.phrases import MOST_LISTED
from smartnb.model.margins import Interval
from smartnb.model.outcomes import FAMILIES, Binary
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Change, Response, Rule
from smartnb.model.within.population import each

FEW_SPREADS = 3  # occasions whose spreads are each given
_SPREADS = {"sds": "standard deviation", "variances": "variance", "dispersions": "dispersion"}


def stated_means(plan: Assumptions) -> ByRegimen | None:
    """The plan's means, if they were given by regimen and have not been scaled since."""
    means = plan.outcome.inputs.get("means")
    return means if isinstance(means, ByRegimen) else None


def group(plan: Assumptions) -> str:
    """Whom the plan's spreads and correlations describe."""
    return "an arm" if plan.within == "regimen" else "a treatment sequence"


def _groups(plan: Assumptions) -> str:
    return f"{group(plan).partition(' ')[2]}s"


def _stated_sds(plan: Assumptions) -> np.ndarray:
    return np.sqrt(each(plan.population.stated, "variance"))


def _mean(plan: Assumptions) -> tuple[str, str]:
    binary = isinstance(plan.outcome, Binary)
    return ("probability", "probabilities") if binary else ("mean", "means")


def _at_times(row: np.ndarray, design: Design) -> str:
    known = np.flatnonzero(np.isfinite(row)).tolist()
    # A typed value keeps its digits, and one that was estimated is rounded.
    shown = [f"{v:,.8g}" if float(f"{v:.5g}") == round(v, 10) else number(v) for v in row[known]]
    return listing(f"{v} at {design.occasion_name(k)}" for v, k in zip(shown, known, strict=True))


def _by_regimen(plan: Assumptions, given: ByRegimen) -> list[str]:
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
        rated = any(what == "mean" for what, _ in plan.population.tuning.solved.values())
        unless = ", unless a response rate decides it" * rated
        words.append(
            f"Where none was stated ({times}), the {mean} is interpolated over time{unless}."
        )
    # Otherwise the correlations, and not this ratio, say how responders do.
    if any(rule and (plan.within == "cell" or not isinstance(rule, Rule)) for rule in plan.rules):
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


def _partial_spreads(plan: Assumptions) -> list[str]:
    """The spreads as they were stated, if each was given at only some occasions."""
    design, family = plan.design, plan.outcome
    tables = {name: t for name, t in family.tables(design).items() if name in family.spreads}
    if not any(np.isnan(table).any() for table in tables.values()):
        return []
    parts = []
    for name, table in tables.items():
        known = np.flatnonzero(np.isfinite(table).any(axis=0))
        for at in [known] if len(known) > FEW_SPREADS else known[:, None]:
            parts.append(f"{_spread(name, table[:, at])} at {phrases.schedule(design, at)}")
    words = [f"The outcome has {listing(parts)}."]
    left_out = family.spread_left_out(design)
    carried = left_out.copy()
    for position, (what, occasions) in plan.population.tuning.solved.items():
        rows = [cell.position for cell in design.tree[position].cells]
        carried[np.ix_(rows, occasions)] &= what != "spread"
    if carried.any():
        unless = ", unless a response rate decides it" * bool((carried != left_out).any())
        source = "the occasion before"
        if plan.within == "regimen":
            lacking = bool(left_out[:, min(design.alike, 1) :].all(axis=1).any())
            source = "the nearest follow-up that has one" + " (in another arm if need be)" * lacking
        words.append(
            f"At the other occasions it keeps the dispersion of {source}{unless}. That gives "
            f"standard deviations there of {span(_stated_sds(plan)[carried])} within "
            f"{_groups(plan)}."
        )
    return words


def constant(table: np.ndarray) -> bool:
    """Whether a table is the same everywhere, but for rounding."""
    return bool(np.ptp(table) <= 1e-9 * np.abs(table).max())


def outcome(plan: Assumptions) -> str:
    """The outcome's family, means and spreads."""
    design, inputs, given = plan.design, plan.inputs, stated_means(plan)
    known = type(plan.outcome) in FAMILIES.values()
    # A user's family may mean anything by its names. Its tables that vary are printed.
    own = [f"{k} {table[0, 0]:.4g}" for k, table in inputs.items() if not known and constant(table)]
    limit = f", with {listing(own)} throughout" if own else ""
    limit += f", with a ceiling of {span(inputs['size'])}" if known and "size" in inputs else ""
    words = [f"We assume that the outcome is {plan.outcome.label}{limit}."]
    words += ["Its spreads and correlations are those of whole arms."] * (plan.within == "regimen")
    means = each(plan.population.stated, "mean")
    ranges = [] if given else [f"{_mean(plan)[1]} of {span(means)}"]
    if not (partial := _partial_spreads(plan)):
        typed = [name for name in plan.outcome.spreads if name in inputs and name != "sds"]
        ranges += [_spread(name, inputs[name]) for name in typed]
        if "zeros" not in typed and set(inputs) - {"means"}:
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
    return " ".join(words)


def condition(rule: Response) -> str:
    """What makes a responder, without the time: "an outcome of at most 2"."""
    return rule.description.removesuffix(" at the decision")


def _low_baselines(plan: Assumptions) -> list[str]:
    """What a change from baseline means for people who start at or near zero, if any can."""
    baseline, found = plan.population.stated[0][0], []
    for rule in dict.fromkeys(plan.rules):
        if isinstance(rule, Change) and not baseline.share(Interval(high=-1e-300)):
            if rule.share:
                share = baseline.share(Interval(0, 0))
            else:
                share = baseline.share(Interval(high=np.nextafter(rule.points or 0, 0)))
            if share and rule.at_zero:
                found.append(f"{rule.at_zero.removesuffix('.')} ({share:.1%} of people).")
    return found


def response(plan: Assumptions, brief: bool = False) -> str:
    """How and when response is judged in each arm, or nothing if it plays no part."""
    rules = {at: condition(r) if isinstance(r, Rule) else "" for at, r in enumerate(plan.rules)}
    return " ".join(
        [phrases.response(plan.design, rules), *([] if brief else _low_baselines(plan))]
    )


def trial(plan: Assumptions, brief: bool = False) -> str:
    """The whole design, with the plan's definition of response and its name for the outcome."""
    return phrases.description(plan.design, response(plan, brief), plan.outcome_name)


def strata(plan: Assumptions) -> str:
    """What the first randomisation is stratified by, if anything."""
    return f"Randomisation is stratified by {listing(plan.strata)}." if plan.strata else ""


def _from_rates(plan: Assumptions) -> str:
    """What was worked out from the expected response rates, in a sentence, if anything was."""
    design, found = plan.design, dict[str, dict[str, list[str]]]()
    for position, (what, occasions) in plan.population.tuning.solved.items():
        arm = design.tree[position]
        margins = [plan.population.stated[arm.cells[0].position][j] for j in occasions]
        values = [m.mean if what == "mean" else m.variance**0.5 for m in margins]
        name = "mean" if what == "mean" else "standard deviation"
        arms = found.setdefault(f"the {name} at {phrases.schedule(design, occasions)}", {})
        arms.setdefault(listing(f"{value:.3g}" for value in values), []).append(arm.name)
    parts = [
        f"{what} ({'; '.join(f'{v} for {listing(names)}' for v, names in arms.items())})"
        for what, arms in found.items()
    ]
    return f"The expected response rate decides {', and '.join(parts)}." if parts else ""


def response_rates(plan: Assumptions) -> str:
    """Each arm's response rate, or nothing where no arm has a response."""
    design = plan.design
    rates = [
        f"{number(100 * rate)}% to {phrases.first(design, design.arm(code))}"
        for code, rate in plan.response_rates.items()
    ]
    if not rates:
        return ""
    pairs = zip(design.tree, plan.rules, strict=True)
    given = [arm for arm, rule in pairs if rule and not isinstance(rule, Rule)]
    noun = "response rates" if len(rates) > 1 else "a response rate"
    among, tuning = " among clusters" * design.clustered, plan.population.tuning
    start = "We expect" if given or tuning.solved else "These distributions imply"
    words = [f"{start} {noun}{among} of {listing(rates)}.", _from_rates(plan)]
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
    return " ".join(filter(None, words))


def correlation(plan: Assumptions) -> str:
    """How one person's outcomes are correlated, and those of one cluster."""
    words, repeated = [], plan.design.occasions > 1
    if plan.dependence and repeated:
        words.append(str(plan.dependence.describe(plan.solved, plan.within == "regimen")[0]))
    if plan.design.clustered:
        where = f"within {group(plan)}{' and at every occasion' * repeated}"
        words.append(f"The intraclass correlation (ICC) is {plan.icc:g}, {where}.")
    return " ".join(words)


def assumptions(plan: Assumptions) -> list[str]:
    """What is assumed of the outcome, of response and of the correlations."""
    return list(filter(None, [outcome(plan), response_rates(plan), correlation(plan)]))
