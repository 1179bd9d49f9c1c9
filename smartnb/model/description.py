"""A plan in words and tables, for an investigator to check."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.model import analysis
from smartnb.model.assumptions import Assumptions
from smartnb.model.dependence.patterns import MOST_SHOWN
from smartnb.model.design import Cell, Design
from smartnb.model.margins import Interval
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Change, Rule
from smartnb.model.within.population import each

Blocks = list[str | pd.DataFrame]
ALIKE = 0.01  # arms whose correlations differ by less share a table
LONG_LABEL = 50  # characters
SPREADS = {"zeros": "shares of zeros", "sds": "standard deviations"}


def by_time(values: Any, rows: Sequence[str], title: str, design: Design) -> pd.DataFrame:
    """A table with a column for each occasion, under its time."""
    columns = [design.occasion_name(occasion) for occasion in range(design.occasions)]
    return pd.DataFrame(np.array(values), index=pd.Index(rows, name=title), columns=columns)


def _merged(
    values: Any, rows: Sequence[Any], label: Callable[[list[Any]], str], title: str, design: Design
) -> pd.DataFrame:
    """One row for all that have the same values, but for rounding."""
    same: dict[str, list[int]] = {}
    for place, row in enumerate(np.array(values)):
        same.setdefault(" ".join(f"{value:.9g}" for value in row), []).append(place)
    labels = [label([rows[place] for place in places]) for places in same.values()]
    return by_time(np.array(values)[[places[0] for places in same.values()]], labels, title, design)


def _letters(cells: Sequence[Cell]) -> str:
    """The cells' letters. A long run is given by its ends."""
    if len(cells) > 6 and cells[-1].position - cells[0].position == len(cells) - 1:
        return f"{cells[0].letter} to {cells[-1].letter}"
    return " ".join(cell.letter for cell in cells)


def by_cell(values: Any, design: Design) -> pd.DataFrame:
    """A cells x occasions table as it is printed, with its cells' treatments and its times."""

    def label(cells: list[Cell]) -> str:
        names, left = [], set(cells)
        wholes = [("everyone", design.cells), *((arm.name, arm.cells) for arm in design.tree)]
        wholes += [(branch.name, branch.cells) for branch in design.all_branches]
        for name, members in [*wholes, *((cell.name, (cell,)) for cell in cells)]:
            if left >= set(members):
                names.append(name)
                left -= set(members)
        return f"{_letters(cells)}: {'; '.join(names)}"

    return _merged(values, design.cells, label, "cells", design)


def _by_regimen(values: pd.DataFrame, design: Design) -> pd.DataFrame:
    def label(regimens: list[Any]) -> str:
        if len(regimens) == len(design.regimens):
            return "all"
        if len(words := " ".join(map(design.regimen_name, regimens))) <= LONG_LABEL:
            return words
        others = {regimen[0] for regimen in design.regimens if regimen not in regimens}
        whole = [arm.name for arm in design.tree if arm.code not in others]
        rest = [design.regimen_name(regimen) for regimen in regimens if regimen[0] in others]
        return "; ".join(
            [f"all that start with {checks.listing(whole, 'or')}"] * bool(whole) + rest
        )

    return _merged(values, design.regimens, label, "regimen", design)


def _constant(table: Any) -> bool:
    return bool(np.ptp(np.array(table)) <= 1e-9 * np.abs(np.array(table)).max())


def _stated_spreads(plan: Assumptions) -> list[str]:
    """Each kind of spread that was typed, with its times."""
    design, family = plan.design, plan.outcome
    typed = {name: table for name, table in family.tables(design).items() if name in family.spreads}
    times = {name: np.array(design.times)[np.isfinite(t).any(axis=0)] for name, t in typed.items()}
    return [
        f"{SPREADS.get(name, name)} at {design.time_unit or 'time'} "
        f"{checks.listing(f'{t:g}' for t in given)}"
        for name, given in times.items()
        if len(given)
    ]


def uses_responders(plan: Assumptions) -> bool:
    """Whether the ratio `responders`, and not the correlations, says how some responders do."""
    return any(
        rule and (plan.within == "cell" or not isinstance(rule, Rule)) for rule in plan.rules
    )


def carried_from(plan: Assumptions) -> str:
    """The occasion whose dispersion is kept where no spread was given."""
    if plan.within == "cell":
        return "the occasion before"
    lacking = plan.outcome.spread_left_out(plan.design)[:, min(plan.design.alike, 1) :].all(axis=1)
    return "the nearest follow-up that has one" + " (in another arm if need be)" * int(
        lacking.any()
    )


def from_rates(plan: Assumptions) -> str:
    """What was worked out from the expected response rates, in a sentence, if anything was."""
    design, found = plan.design, dict[str, dict[str, list[str]]]()
    for position, (what, occasions) in plan.population.tuning.solved.items():
        arm = design.tree[position]
        margins = [plan.population.stated[arm.cells[0].position][j] for j in occasions]
        values = [m.mean if what == "mean" else m.variance**0.5 for m in margins]
        name = "mean" if what == "mean" else "standard deviation"
        times = checks.listing(f"{design.times[occasion]:g}" for occasion in occasions)
        arms = found.setdefault(f"the {name} at {design.time_unit or 'time'} {times}", {})
        arms.setdefault(checks.listing(f"{value:.3g}" for value in values), []).append(arm.name)
    parts = [
        f"{what} ({'; '.join(f'{v} for {checks.listing(names)}' for v, names in arms.items())})"
        for what, arms in found.items()
    ]
    return f"The expected response rate decides {', and '.join(parts)}." if parts else ""


def _worked_out(plan: Assumptions) -> list[str]:
    """What was filled in, where the outcome was stated only in part."""
    design, family, tuning, words = plan.design, plan.outcome, plan.population.tuning, []
    if plan.within == "regimen":
        words.append("Its spreads and correlations are those of whole arms.")
    if isinstance(means := family.inputs.get("means"), ByRegimen) and tuning.means is not None:
        gaps = np.isnan(tuning.means[np.isfinite(tuning.means[:, -1])]).any(axis=0)
        times = [f"{time:g}" for time, gap in zip(design.times, gaps, strict=True) if gap]
        lines = f", and interpolated at {design.time_unit or 'time'} {checks.listing(times)}"
        words.append(f"Means were given by regimen{lines if times else ''}.")
        if uses_responders(plan):
            words.append(
                "After the decision, responders are assumed to do as well, on average, as the "
                "non-responders in their arm."
                if means.responders == 1
                else f"After the decision, responders have {means.responders:g} times the mean of "
                "the non-responders in their arm."
            )
        if cells := [design.cells[at].name for at in means.unstated(design)]:
            words.append(
                f"Nothing was stated for {', or for '.join(cells)}. These people are assumed to do "
                "as well, on average, as those in the same group who get the options that were "
                "stated."
            )
    if family.spread_left_out(design).any():
        words.append(
            f"The spread was given as {checks.listing(_stated_spreads(plan), 'and as')}. Where no "
            f"spread was given, the dispersion of {carried_from(plan)} is kept."
        )
    return [*words, from_rates(plan)]


def _by_arm(values: np.ndarray, design: Design) -> pd.DataFrame:
    """A cells x occasions table whose cells are alike in each arm, with a row for each arm."""
    rows = values[[arm.cells[0].position for arm in design.tree]]
    return _merged(rows, [arm.name for arm in design.tree], checks.listing, "arm", design)


def correlations(plan: Assumptions) -> Blocks:
    """The correlations between the occasions, under a heading, wherever they need a table."""
    design = plan.design
    if plan.dependence is None or design.occasions == 1:
        return []
    times = list(map(design.occasion_name, range(design.occasions)))
    if plan.within == "cell":
        _, *pattern = plan.dependence.describe(plan.solved)
        return [p if isinstance(p, str) else by_time(p, times, "", design) for p in pattern]
    matrices, blocks = plan.solved.correlations, Blocks()
    named = dict(zip((arm.name for arm in design.tree), matrices, strict=True))
    if np.ptp(matrices, axis=0).max() < ALIKE:
        named = {"an arm": matrices.mean(axis=0)}
    for name, matrix in named.items():
        table = by_time(matrix.round(2), times, "", design)
        if design.occasions > MOST_SHOWN:
            rows = [matrix[0], np.append(np.nan, matrix.diagonal(1))]
            table = by_time(np.round(rows, 2), [times[0], "the occasion before"], "", design)
        blocks += [f"Correlations between the occasions, among all the people of {name}:", table]
    return blocks


def by_response(plan: Assumptions) -> Blocks:
    """What the whole-regimen model implies for responders and non-responders, under headings."""
    if plan.within == "cell" or not any(plan.rules):
        return []
    return [
        "Implied means of responders and non-responders:",
        by_cell(each(plan.margins, "mean"), plan.design),
        "Implied standard deviations of responders and non-responders:",
        by_cell(np.sqrt(each(plan.margins, "variance")), plan.design),
    ]


def _inputs(plan: Assumptions, varied: dict[str, np.ndarray]) -> Blocks:
    """The family's tables that are not the same everywhere."""
    design, typed, blocks = plan.design, plan.outcome.tables(plan.design), Blocks()
    if plan.within == "regimen":
        others = {
            k: table for k, table in varied.items() if k not in ("means", *plan.outcome.spreads)
        }
        others["standard deviations"] = np.sqrt(each(plan.population.stated, "variance"))
        for name, table in others.items():
            blocks += [
                f"The {name} of each arm, before its options differ:",
                _by_arm(table, design),
            ]
        return blocks
    for name, table in varied.items():
        stated = name in typed and np.isfinite(typed[name]).all()
        blocks += [f"{'Assumed' if stated else 'Implied'} {name}, by cell:", by_cell(table, design)]
    if plan.dispersions is not None and "dispersions" not in plan.inputs:
        blocks += ["Implied dispersions:", by_cell(plan.dispersions, design)]
    return blocks


def describe(plan: Assumptions) -> Blocks:
    """What was assumed, and then what follows from it."""
    design, whole = plan.design, plan.within == "regimen"
    varied = {name: table for name, table in plan.inputs.items() if not _constant(table)}
    same = [
        f"{name} {table[0, 0]:.4g}"
        for name, table in plan.inputs.items()
        if name not in varied and not (whole and name == "means")
    ]
    outcome = [
        f"The outcome{f' ({plan.outcome_name})' if plan.outcome_name else ''} is "
        f"{plan.outcome.label}{f', with {checks.listing(same)} throughout' if same else ''}.",
        *_worked_out(plan),
    ]
    words = []
    if plan.dependence and design.occasions > 1:
        words.append(str(plan.dependence.describe(plan.solved)[0]))
    if design.clustered:
        words.append(f"The intraclass correlation (ICC) is {plan.icc:g}.")
    if plan.covariate:
        words.append(f"The analysis adjusts for {plan.covariate.description}.")
    paragraphs: list[Sequence[str | None]] = [
        [plan.title],
        [design.description, plan.response_description, *low_baselines(plan)],
        outcome,
        [*words, plan.missing_description],
        [analysis.in_words(plan.analysis) if plan.analysis else None],
    ]
    blocks: Blocks = [" ".join(filter(None, words)) for words in paragraphs if any(words)]
    names = [design.regimen_name(regimen) for regimen in design.regimens]
    blocks += [*_inputs(plan, varied), *correlations(plan)]
    blocks += ["Implied regimen means:", by_time(plan.regimen_means, names, "regimen", design)]
    blocks += ["Implied standard deviations:", _by_regimen(plan.regimen_sds, design)]
    told = "zeros" in plan.inputs and "zeros" not in varied
    if plan.discrete and not told and plan.regimen_zeros.to_numpy().max() >= 0.0005:
        blocks += ["Implied shares of zeros:", _by_regimen(plan.regimen_zeros, design)]
    effects = plan.effects.assign(standardised=[plan.standardised_effect(a) for a in plan.aims])
    blocks += [*by_response(plan), "Implied effects, and the same in standard deviations:"]
    return [*blocks, effects]


def low_baselines(plan: Assumptions) -> list[str]:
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
