"""From a family's tables as they were typed to a value for every cell at every occasion."""

from collections.abc import Sequence

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model import tables
from smartnb.model.design import Cell, Design
from smartnb.model.family import Family
from smartnb.model.margins import Margin
from smartnb.model.regimen_means import CellMeans
from smartnb.model.response import Rate, Response, response_rate
from smartnb.model.within.expected_rates import Tuning

Arrays = dict[str, np.ndarray]  # each (cells, occasions)

ONE_SPREAD = checks.Snippet("Put None for the other.", "Leave the other empty.")


def complete(
    family: Family,
    design: Design,
    rules: Sequence[Response | None],
    tuning: Tuning,
    until: int | None = None,
) -> Arrays:
    """Each input as an array. A spread that has gaps, or comes in two forms, takes one form.

    With `until`, only that many occasions are worked out.
    """
    values, means = family.tables(design), None
    if tuning.means is not None:
        means = CellMeans(tuning.means, family.inputs["means"].responders, design)
        values = {"means": np.empty((len(design.cells), design.occasions)), **values}
    spreads = {name: values[name] for name in family.spreads if name in values}
    patchy = len(spreads) > 1 or any(np.isnan(table).any() for table in spreads.values())
    if patchy:
        _check_spreads(spreads, design)
        values = {name: table for name, table in values.items() if name not in spreads}
    if means or patchy:
        _fill(family, design, rules, values, means, spreads if patchy else {}, tuning, until)
    for table in values.values():
        table.flags.writeable = False
    return values


def _check_spreads(spreads: Arrays, design: Design) -> None:
    """An occasion has one spread for each cell, or none at all; and the first has one."""
    given = np.isfinite(list(spreads.values())).sum(axis=0)
    names, first = checks.listing(f"`{name}`" for name in spreads), next(iter(spreads))
    for cell, occasion in np.argwhere(given > 1):
        fault = f", but only one of them may be given there. {ONE_SPREAD}"
        error = tables.refusal(
            design.cells[cell], occasion, design, f"{names} are given for", fault
        )
        raise InputError(str(error), way_out=[ONE_SPREAD]).about(first, place=error.place)
    for cell, occasion in np.argwhere(given < given.any(axis=0)):
        fault = " is empty, but other cells have a value then. Give one for all, or for none."
        raise tables.refusal(design.cells[cell], occasion, design, f"{names} for", fault).about(
            first
        )
    if not given[0, 0]:
        way = checks.Snippet(', as in sds={"baseline": 4.5}', "")
        raise InputError(
            f"{names} has nothing at {design.occasion_name(0)}. An occasion without a spread keeps "
            f"the dispersion of the one before it, so give a spread at the first occasion too{way}.",
            way_out=[way],
        ).about(first)


def _fill(
    family: Family,
    design: Design,
    rules: Sequence[Response | None],
    values: Arrays,
    means: CellMeans | None,
    spreads: Arrays,
    tuning: Tuning,
    until: int | None,
) -> None:
    """Work out `means` and carry `spreads` forward, into `values`, one occasion after another."""
    others, shape = list(values), (len(design.cells), design.occasions)
    rates = {arm: rule.share for arm, rule in enumerate(rules) if isinstance(rule, Rate)}
    last: dict[Cell, tuple[dict[str, float], float]] = {}  # a stated spread, and its variance
    made: dict[tuple[tuple[str, float], ...], Margin] = {}

    def margin(entry: dict[str, float], cell: Cell, occasion: int) -> Margin:
        if (key := tuple(entry.items())) not in made:
            blame = means.blame(design.tree[cell.arm], occasion) if means else ""
            made[key] = family.margin(entry, cell, occasion, design, blame)
        return made[key]

    end = until or design.occasions
    for occasion in range(end):
        if means:
            values["means"][:, occasion] = means.at(occasion, rates)
        for cell in design.cells:
            at = (cell.position, occasion)
            entry = {name: float(values[name][at]) for name in others}
            if own := {name: float(t[at]) for name, t in spreads.items() if np.isfinite(t[at])}:
                last[cell] = entry | own, margin(entry | own, cell, occasion).variance
            carried = family.carried(*last[cell], entry) if spreads else {}
            for name, value in tuning.widened(carried, cell.arm, occasion).items():
                entry[name] = values.setdefault(name, np.full(shape, np.nan))[at] = value
            rule = rules[cell.arm]
            if means and occasion >= cell.decision:
                margin(entry, cell, occasion)  # a refusal here can name the regimens
            elif rule and occasion == cell.decision - 1 < end - 1 and cell.arm not in rates:
                arm = design.tree[cell.arm]
                rates[cell.arm] = response_rate(rule, margin(entry, cell, occasion), arm, design)
