"""The table of spreads: a row for each way to give one, in which gaps are allowed."""

from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.display.planner.entries import NUMBER, SHARE
from smartnb.display.planner.roster import Roster
from smartnb.display.planner.sheet import AS_OPENED, KEPT, Item, Sheet
from smartnb.display.planner.steps.tables import (
    PARTS,
    by_place,
    check_fit,
    shortest,
    side,
    table,
    timed,
    varies,
)
from smartnb.model.family import Family
from smartnb.model.plan import Plan

SPREADS = {
    "sds": "Standard deviation",
    "zeros": "Share of zeros",
    "variances": "Variance",
    "dispersions": "Dispersion",
}
USUAL_SPREADS = ("sds", "zeros")
ABOUT = {
    "regimen": (
        "How much the people of a whole arm differ. Give one value at baseline, and one at the "
        "last visit at least. Look that up at the last follow-up of a similar trial. If a paper "
        "gives only a standard error, multiply it by the square root of the arm's size."
    ),
    "cell": (
        "How much people differ: after the second randomisation, among the responders or among "
        "the non-responders. Give one value at the first visit, and one at the last. An empty "
        "visit keeps the dispersion of the one before."
    ),
}


class Spread:
    """Asks for an outcome's spread, as the family's arguments by name."""

    def __init__(self, opened: Plan) -> None:
        self._opened, roster = opened, Roster(opened.design)
        self._tables = {name: rows for name, rows in by_place(opened).items() if name in SPREADS}
        self._by_cell = [name for name, rows in self._tables.items() if varies(rows)]
        self._spreads = {
            f"{name}.{roster.occasion(occasion)}": float(value)
            for name, rows in self._tables.items()
            for occasion, value in enumerate(rows[0])
            if np.isfinite(value) and not self._by_cell
        }
        #: Whether the opened plan gives its spread in one of the rarer ways.
        self.rare = any(name not in USUAL_SPREADS for name in self._tables)

    def ask_rare(self, sheet: Sheet, roster: Roster, family: type[Family]) -> dict[str, Any]:
        """The spread, where it is given in the rarer ways."""
        names = [name for name in family.spreads if name not in USUAL_SPREADS]
        if not names or self._kept(sheet):
            return {}
        with table(sheet, "spread.rare", roster.design, "Other spreads"):
            return self._rows(sheet, roster, names)

    def _kept(self, sheet: Sheet) -> bool:
        return bool(self._by_cell) and sheet.typed.get("spread.way", KEPT) == KEPT

    def ask(
        self, sheet: Sheet, roster: Roster, family: type[Family], within: str
    ) -> dict[str, Any]:
        """The spread, where it is given in the usual ways or kept from the opened plan."""
        if not family.spreads:
            return {}
        part = PARTS[self._opened.within]
        if self._by_cell:
            ways = {KEPT: f"{AS_OPENED}, {part} by {part}", "time": "Typed here, for all regimens"}
            about = "The spread is how much people differ from each other."
            sheet.choose("spread.way", "The spread is", about, ways, KEPT, assumed=True)
        names = [name for name in SPREADS if name in family.spreads]
        about = ABOUT[within]
        if self._kept(sheet):
            what = checks.listing(SPREADS[name].lower() for name in self._by_cell)
            sheet.keep("spread", f"the {what} of each {part}")
            about, own = "", [name for name in names if name in self._tables]
            spreads = {name: shortest(self._tables[name]) for name in own}
            check_fit(sheet, "spread", self._opened, roster.design, within)
        else:
            sheet.add(Item("note", "spread.title", help="Spread of the outcome", style="label"))
            with table(sheet, "spread.table", roster.design, ""):
                spreads = self._rows(sheet, roster, [n for n in names if n in USUAL_SPREADS])
        sheet.note("spread", about, label="Spread", names=" ".join(SPREADS))
        sheet.words |= SPREADS
        return spreads

    def require(self, sheet: Sheet, roster: Roster, family: type[Family], within: str) -> None:
        """Ask for the spread that the model cannot do without, if no field has it."""
        design, texts = roster.design, {item.key: item.text for item in sheet.page.walk()}
        later = range(min(design.alike, 1), design.occasions)
        needed = later if within == "regimen" else range(design.occasions)
        keys = [f"{name}.{roster.occasion(at)}" for name in family.spreads for at in needed]
        if keys and not self._kept(sheet) and not any(texts.get(key, "").strip() for key in keys):
            words = "Please give the spread at the first visit."
            if within == "regimen":
                words = f"Please give the spread at {design.occasion_name(-1)}." + (
                    " That at baseline cannot stand in for it, because a trial enrols people who "
                    "are alike. N could be less than half of what is needed."
                ) * bool(design.alike)
            sheet.faults.setdefault("spread", words)

    def _rows(self, sheet: Sheet, roster: Roster, names: list[str]) -> dict[str, Any]:
        design, spreads = roster.design, {}
        for name in names:
            side(sheet, f"spread.{name}", SPREADS[name])
            row = [
                sheet.ask(
                    key,
                    f"{SPREADS[name]} at {design.occasion_name(at)}",
                    "",
                    SHARE if name == "zeros" else NUMBER,
                    self._spreads.get(key),
                    needed=False,
                    assumed=True,
                    style="entry",
                )
                for at in range(design.occasions)
                for key in [f"{name}.{roster.occasion(at)}"]
            ]
            if any(value is not None for value in row):
                spreads[name] = row[0] if len(set(row)) == 1 else timed(row, design)
        return spreads
