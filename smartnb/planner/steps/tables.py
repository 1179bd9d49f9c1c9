"""What the tables of means and of spreads share."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.tables import resolve
from smartnb.planner.sheet import FormPass, Item


def by_place(plan: Plan) -> dict[str, np.ndarray]:
    """A plan's tables by cell. Without their labels, they still fit when a treatment is renamed."""
    typed = plan.outcome.inputs.items()
    return {
        name: resolve(name, given, plan.design, gaps=True)
        for name, given in typed
        if not isinstance(given, ByRegimen)
    }


def check_fit(sheet: FormPass, key: str, opened: Plan, design: Design, within: str) -> None:
    """Refuse a table of the opened plan, if the design no longer has its cells and visits.

    A treatment may be renamed. If it has moved, the table would give its values to another.
    """
    before = opened.design
    if (opened.within, within) == ("cell", "regimen"):
        sheet.faults[key] = (
            "The opened plan's table is for responders and non-responders separately, and not for "
            "whole arms. Choose “Typed here” above, and give the numbers of whole arms."
        )
    shapes = [[(cell.arm, cell.r) for cell in each.cells] for each in (before, design)]
    places = {cell.name: cell.position for cell in before.cells}
    moved = any(places.get(cell.name, cell.position) != cell.position for cell in design.cells)
    if moved or shapes[0] != shapes[1] or before.occasions != design.occasions:
        sheet.faults[key] = (
            "The opened plan's table was made for other treatments or visits than the design "
            "now has, or for another order of them. Choose “Typed here” above, or change the "
            "design back."
        )


@contextmanager
def table(sheet: FormPass, key: str, design: Design, corner: str) -> Iterator[None]:
    """A table with a column for each occasion. Each row starts with `side`."""
    with sheet.group(key, "table") as table:
        table.span = (1, design.occasions)
        side(sheet, f"{key}.corner", corner)
        for at in range(design.occasions):
            sheet.add(Item("note", f"{key}.{at}", help=design.occasion_name(at), style="column"))
        yield


def side(sheet: FormPass, key: str, words: str) -> None:
    """The words at the start of a row."""
    sheet.add(Item("note", f"{key}.side", help=words, style="side"))
