"""The table of spreads: a row for each way to give one, in which gaps are allowed."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from smartnb.common import checks
from smartnb.files.fields import PARTS, SPREAD_HELP
from smartnb.files.sections import shortest, timed, varies
from smartnb.model.design import Design, DesignArm
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.rows import by_letters
from smartnb.planner.entries import NUMBER, SHARE
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass, Item
from smartnb.planner.steps.tables import by_place, check_table, side, table

_TABLES = {name: f for name, f in PARTS["outcome"].fields.items() if f.holds == "table"}
SPREADS = {name: field.label for name, field in _TABLES.items() if not name.endswith("means")}
USUAL_SPREADS = [name for name in SPREADS if not _TABLES[name].rare]
NO_STAND_IN = (
    " That at baseline cannot stand in for it, because a trial enrols people who are alike. N "
    "could be less than half of what is needed."
)
ROWS = {"arm": "Give each arm its own spread", "all": "Give one spread for all arms"}


class Spread:
    """Asks for an outcome's spread, as the family's arguments by name."""

    def __init__(self, opened: Plan) -> None:
        self._opened, design, numbered = opened, opened.design, NumberedDesign(opened.design)
        self._tables = {name: rows for name, rows in by_place(opened).items() if name in SPREADS}
        arms = [[cell.position for cell in arm.cells] for arm in design.tree]
        self._by_cell = [
            name for name, rows in self._tables.items() if any(varies(rows[own]) for own in arms)
        ]
        by_arm = not self._by_cell and any(map(varies, self._tables.values()))
        self._rows_for = "arm" if by_arm else "all"
        self._spreads = {
            _key(name, numbered, arm if by_arm else None, occasion): float(value)
            for name, rows in self._tables.items()
            for arm in design.tree
            for occasion, value in enumerate(rows[arm.cells[0].position])
            if np.isfinite(value) and not self._by_cell
        }
        #: Whether the opened plan gives its spread in one of the rarer ways.
        self.rare = any(name not in USUAL_SPREADS for name in self._tables)

    def ask_rare(
        self, sheet: FormPass, numbered: NumberedDesign, family: type[Family]
    ) -> dict[str, Any]:
        """The spread, where it is given in the rarer ways."""
        names = [name for name in family.spreads if name not in USUAL_SPREADS]
        if not names or self._kept(sheet):
            return {}
        with table(sheet, "spread.rare", numbered.design, "Other spreads"):
            return self._table(sheet, numbered, names)

    def _kept(self, sheet: FormPass) -> bool:
        return bool(self._by_cell) and sheet.typed.get("spread.way", KEPT) == KEPT

    def _arms(self, sheet: FormPass, design: Design) -> Sequence[DesignArm | None]:
        """The arms that have rows of their own, or None for one row that stands for all."""
        return design.tree if sheet.typed.get("spread.rows", self._rows_for) == "arm" else [None]

    def ask(
        self, sheet: FormPass, numbered: NumberedDesign, family: type[Family], within: str
    ) -> dict[str, Any]:
        """The spread, where it is given in the usual ways or kept from the opened plan."""
        if not family.spreads:
            return {}
        if self._by_cell:
            ways = {KEPT: f"{AS_OPENED}, cell by cell", "time": "Typed here, by visit"}
            about = "The spread is how much people differ from each other."
            sheet.choose("spread.way", "The spread is", about, ways, KEPT, assumed=True)
        names = [name for name in SPREADS if name in family.spreads]
        if self._kept(sheet):
            what = checks.listing(SPREADS[name].lower() for name in self._by_cell)
            sheet.keep("spread", f"the {what} of each cell")
            sheet.note("spread", label="Spread", names=" ".join(SPREADS))
            spreads = {name: shortest(self._tables[name]) for name in names if name in self._tables}
            check_table(sheet, "spread", self._opened, numbered, within)
        else:
            sheet.add(Item("note", "spread.title", help="Spread of the outcome", style="label"))
            with table(sheet, "spread.table", numbered.design, ""):
                spreads = self._table(sheet, numbered, [n for n in names if n in USUAL_SPREADS])
            sheet.note("spread", SPREAD_HELP[within], label="Spread", names=" ".join(SPREADS))
            other = "all" if self._arms(sheet, numbered.design)[0] else "arm"
            sheet.add(Item("button", "spread.switch", ROWS[other], sets={"spread.rows": other}))
        sheet.words |= SPREADS
        return spreads

    def require(
        self, sheet: FormPass, numbered: NumberedDesign, family: type[Family], within: str
    ) -> None:
        """Ask for the spread that the model cannot do without, if no field has it."""
        design, texts = numbered.design, {item.key: item.text for item in sheet.page.walk()}
        first = min(design.alike, 1) if within == "regimen" else 0
        for arm in self._arms(sheet, design) if family.spreads and not self._kept(sheet) else ():
            places = product(family.spreads, range(first, design.occasions))
            if not any(texts.get(_key(name, numbered, arm, at), "").strip() for name, at in places):
                when = design.occasion_name(-1) if within == "regimen" else "the first visit"
                words = f"Please give the spread{f' for {arm.name}' if arm else ''} at {when}."
                sheet.faults.setdefault("spread", words + NO_STAND_IN * first)

    def _table(self, sheet: FormPass, numbered: NumberedDesign, names: list[str]) -> dict[str, Any]:
        design, spreads = numbered.design, {}
        for name in names:
            arms, values = self._arms(sheet, design), dict[str, Any]()
            rows = [self._row(sheet, numbered, name, arm, values) for arm in arms]
            if all(value is None for value in values.values()):
                continue
            if len(set(values.values())) == 1:
                spreads[name] = rows[0][0]
            elif len(arms) == 1:
                spreads[name] = timed(rows[0], design)
            else:
                # In brackets, a name cannot be taken for the letters of cells.
                labels = [(a.name,) if by_letters(a.name, design) else a.name for a in design.tree]
                spreads[name] = {k: timed(row, design) for k, row in zip(labels, rows, strict=True)}
        return spreads

    def _row(
        self,
        sheet: FormPass,
        numbered: NumberedDesign,
        name: str,
        arm: DesignArm | None,
        values: dict[str, Any],
    ) -> list[Any]:
        """One row. `values` has the answers so far, since arms share those at baseline."""
        design, title = numbered.design, SPREADS[name]
        own = f"{title} for {arm.name}" if arm else title
        side(sheet, f"spread.{name}.{numbered.arm(arm) if arm else 'all'}", own)
        keys = [_key(name, numbered, arm, at) for at in range(design.occasions)]
        for at, key in enumerate(keys):
            shared = _key(name, numbered, None, at)
            if key not in values:
                values[key] = sheet.ask(
                    key,
                    f"{title if key == shared else own} at {design.occasion_name(at)}",
                    "",
                    SHARE if name == "zeros" else NUMBER,
                    self._spreads.get(key, self._spreads.get(shared)),
                    needed=False,
                    assumed=True,
                    like=[shared] * (key != shared),
                    style="entry",
                    span=(len(design.tree) if arm and key == shared else 1, 1),
                )
        return [values[key] for key in keys]


def _key(name: str, numbered: NumberedDesign, arm: DesignArm | None, occasion: int) -> str:
    who = numbered.arm(arm) if arm and occasion >= numbered.design.alike else "all"
    return f"{name}.{who}.{numbered.occasion(occasion)}"
