"""What the tables of means and of spreads share."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.tables import resolve
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import FormPass, Item


def by_place(plan: Plan) -> dict[str, np.ndarray]:
    """A plan's tables by cell. Without their labels, they still fit when a treatment is renamed."""
    typed = plan.outcome.inputs.items()
    return {
        name: resolve(name, given, plan.design, gaps=True)
        for name, given in typed
        if not isinstance(given, ByRegimen)
    }


def check_fit(
    sheet: FormPass, key: str, opened: Plan, numbered: NumberedDesign, way: str, *parts: str
) -> None:
    """Refuse what is kept from the opened plan, if its "visits" or "treatments" have changed.

    It has its values by position, and would give them to others. A renaming does no harm.
    """
    before, now = NumberedDesign(opened.design).layout(), numbered.layout()
    if changed := [part for part in parts or now if before[part] != now[part]]:
        sheet.faults[key] = (
            f"What the opened plan has here was made for other {' and '.join(changed)} than the "
            f"design now has, or for another order of them. {way}, or change the design back."
        )


def check_table(
    sheet: FormPass, key: str, opened: Plan, numbered: NumberedDesign, within: str
) -> None:
    """Refuse a table of the opened plan that no longer fits the design, or the model."""
    if (opened.within, within) == ("cell", "regimen"):
        sheet.faults[key] = (
            "The opened plan's table is for responders and non-responders separately, and not for "
            "whole arms. Choose “Typed here” above, and give the numbers of whole arms."
        )
    check_fit(sheet, key, opened, numbered, "Choose “Typed here” above")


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
