"""A plan's printout, for an investigator to check: its `words`, and then its tables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smartnb.common import checks
from smartnb.model import analysis, words
from smartnb.model.assumptions import Assumptions
from smartnb.model.dependence.patterns import MOST_SHOWN
from smartnb.model.design import Cell, Design
from smartnb.model.sizing import sizing_in_words
from smartnb.model.within.population import each

Blocks = list[str | pd.DataFrame]
ALIKE = 0.01  # arms whose correlations differ by less share a table
LONG_LABEL = 50  # characters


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
        if len(names := " ".join(map(design.regimen_name, regimens))) <= LONG_LABEL:
            return names
        others = {regimen[0] for regimen in design.regimens if regimen not in regimens}
        whole = [arm.name for arm in design.tree if arm.code not in others]
        rest = [design.regimen_name(regimen) for regimen in regimens if regimen[0] in others]
        return "; ".join(
            [f"all that start with {checks.listing(whole, 'or')}"] * bool(whole) + rest
        )

    return _merged(values, design.regimens, label, "regimen", design)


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


def _inputs(plan: Assumptions) -> Blocks:
    """The family's tables that are not the same everywhere."""
    design, typed, blocks = plan.design, plan.outcome.tables(plan.design), Blocks()
    varied = {name: table for name, table in plan.inputs.items() if not words.constant(table)}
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


def spreads(plan: Assumptions) -> Blocks:
    """Each regimen's standard deviations and, unless they were told, its shares of zeros."""
    blocks: Blocks = ["Implied standard deviations:", _by_regimen(plan.regimen_sds, plan.design)]
    told = "zeros" in plan.inputs and words.constant(plan.inputs["zeros"])
    if plan.discrete and not told and plan.regimen_zeros.to_numpy().max() >= 0.0005:
        blocks += ["Implied shares of zeros:", _by_regimen(plan.regimen_zeros, plan.design)]
    return blocks


def effects(plan: Assumptions) -> Blocks:
    """The true effect of each aim, under a heading."""
    table = plan.effects.assign(standardised=[plan.standardised_effect(a) for a in plan.aims])
    same = "the differences" if any(aim.measure.needs for aim in plan.aims) else "the same"
    return [f"Implied effects, and {same} in standard deviations:", table]


def regimen_table(values: Any, design: Design) -> pd.DataFrame:
    """A table with a row for each regimen, under its name."""
    return by_time(values, list(map(design.regimen_name, design.regimens)), "regimen", design)


def tables(plan: Assumptions) -> Blocks:
    """What was assumed and what follows from it, each table under its heading."""
    means = ["Implied regimen means:", regimen_table(plan.regimen_means, plan.design)]
    implied = [*means, *spreads(plan), *by_response(plan), *effects(plan)]
    return [*_inputs(plan), *correlations(plan), *implied]


def describe(plan: Assumptions) -> Blocks:
    """The whole printout."""
    adjusted = plan.covariate and f"The analysis adjusts for {plan.covariate.description}."
    chosen = plan.analysis and analysis.in_words(plan.analysis)
    kept = plan.sizing and sizing_in_words(plan.sizing, plan.design)
    parts = [words.strata(plan), adjusted, plan.missing_description, chosen, kept]
    rest = " ".join(str(each) for each in parts if each)
    said = [plan.title, words.trial(plan), *words.assumptions(plan), rest]
    return [*filter(None, said), *tables(plan)]
