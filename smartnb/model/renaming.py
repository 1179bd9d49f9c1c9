"""Keeping a plan's numbers with their treatments when those are renamed or put in another order.

Equal plans may have been typed by name or by position, and a change must do the same to both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.common.checks import InputError
from smartnb.model.assumptions import Assumptions
from smartnb.model.design import Cell, Design
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.response import Rate, Rates, Response
from smartnb.model.rows import is_by_time

_CODES = {"+1", "-1", ""}


def carried_over(plan: Assumptions, design: Design) -> dict[str, Any]:
    """The plan's `outcome` and `response` for a design with its cells under other names or places.

    A name that stays keeps its numbers, wherever it moves. A new name takes those of its place.
    """
    old, names = plan.design, [(cell.first, cell.second) for cell in plan.design.cells]
    if len(design.cells) != len(names) or names == [(c.first, c.second) for c in design.cells]:
        return {}
    if old.coded and design.coded and _CODES.issuperset(np.ravel(names)):
        return {}
    if (before := _counterparts(old, design)) is None:
        return {}
    rows, family = [cell.position for cell in before], plan.outcome
    tables: dict[str, Any] = {
        name: table[rows]
        for name, table in family.tables(old).items()
        if not all(np.array_equal(row, table[0], equal_nan=True) for row in table)
        or _is_by_name(family.inputs[name], old)
    }
    if isinstance(means := family.inputs.get("means"), ByRegimen):
        places = {frozenset(old.cells_of(regimen)): at for at, regimen in enumerate(old.regimens)}
        cells = ([before[cell.position] for cell in design.cells_of(r)] for r in design.regimens)
        stated = means.stated(old)[[places[frozenset(each)] for each in cells]]
        tables["means"] = ByRegimen.of(stated, design, means.responders)
    found: dict[str, Any] = {"outcome": family.with_tables(tables)}
    rules = {arm.name: plan.rules[before[arm.cells[0].position].arm] for arm in design.tree}
    given = {name: r.share if isinstance(r, Rate) else r for name, r in rules.items() if r}
    if isinstance(plan.response, Rates):
        found["response"] = Rates(*given.values())  # type: ignore[arg-type]
    elif not (isinstance(plan.response, Response) or checks.is_number(plan.response)):
        found["response"] = given or None
    return found


def _is_by_name(table: Any, design: Design) -> bool:
    return hasattr(table, "keys") and not is_by_time(table, design)


def _counterparts(old: Design, new: Design) -> list[Cell] | None:
    """For each new cell, the old one that it stands for; None if the designs differ in shape."""
    arms = _matched([arm.name for arm in old.tree], [arm.name for arm in new.tree])
    if arms is None:
        return None
    pairs = [(old.tree[at], arm) for at, arm in zip(arms, new.tree, strict=True)]
    if any([c.r for c in was.cells] != [c.r for c in arm.cells] for was, arm in pairs):
        if arms != sorted(arms):
            raise InputError(
                f"The arms {checks.listing(arm.name for arm in new.tree)} have changed places, but "
                "are not randomised again in the same way, so their numbers cannot follow them. "
                "Make a new plan."
            )
        return None
    found = []
    for was, arm in pairs:
        for before, branch in zip(was.branches, arm.branches, strict=True):
            order = _matched(*([cell.second for cell in each.cells] for each in (before, branch)))
            found += [before.cells[at] for at in order or ()]
    return found


def _matched(old: Sequence[str], new: Sequence[str]) -> list[int] | None:
    """The place in `old` of each of the `new` names; None if there are not as many."""
    if len(old) != len(new):
        return None
    places = [old.index(name) if name in old else at for at, name in enumerate(new)]
    if len(set(places)) < len(places):
        raise InputError(
            f"The names {checks.listing(new)} both move and rename some of {checks.listing(old)}, "
            "so it is not clear which numbers belong to which. Rename in one change, and reorder "
            "in another."
        )
    return places
