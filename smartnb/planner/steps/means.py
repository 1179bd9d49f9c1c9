"""The table of means: a row for each regimen, in which gaps are allowed."""

from itertools import chain
from typing import Any

import numpy as np

from smartnb.files.fields import field_at
from smartnb.files.plain import why_impossible
from smartnb.files.sections import shortest, timed
from smartnb.model import groups
from smartnb.model.family import Family
from smartnb.model.plan import Plan
from smartnb.model.regimen_means import ByRegimen
from smartnb.model.rows import BASELINE
from smartnb.planner.entries import ENTRIES
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass, Item
from smartnb.planner.steps.tables import by_place, check_table, side, table

MAX_ENTRIES = 800  # a browser is slow to draw more fields


class MeansQuestions:
    """Asks for an outcome's `means`."""

    def __init__(self, opened: Plan) -> None:
        self._opened, self._typed = opened, opened.outcome.inputs
        design, numbered = opened.design, NumberedDesign(opened.design)
        self._by_cell = by_place(opened).get("means")
        self._by_regimen = isinstance(self._typed.get("means"), ByRegimen)
        means = self._typed["means"].stated(design) if self._by_regimen else _implied(opened)
        self._means = {
            _key(numbered, regimen, occasion): float(value)
            for regimen, row in zip(design.regimens, means, strict=True)
            for occasion, value in enumerate(row)
            if np.isfinite(value)
        }

    def kept(self, sheet: FormPass) -> bool:
        """Whether the means are the opened plan's own table."""
        return self._by_cell is not None and sheet.typed.get("means.way", KEPT) == KEPT

    def ask(self, sheet: FormPass, numbered: NumberedDesign, within: str) -> Any:
        """A `ByRegimen`, or the opened plan's own table; or None if there is a fault."""
        design = numbered.design
        if self._by_cell is not None:
            part = "cell" if self._opened.within == "cell" else "arm"
            ways = {KEPT: f"{AS_OPENED}, {part} by {part}", "regimen": "Typed here, by regimen"}
            about = "A regimen is a first treatment together with what follows it."
            way = sheet.choose("means.way", "The means are", about, ways, KEPT, assumed=True)
            if way == KEPT:
                more = "A cell is one sequence of treatments. " * (part == "cell")
                more += "To change them, choose “Typed here, by regimen”."
                sheet.keep("means", f"the mean of each {part}", more)
                sheet.note("means", label="Means", names="means")
                check_table(sheet, "means", self._opened, numbered, within)
                return shortest(self._by_cell)
        if (count := len(design.regimens) * design.occasions) > MAX_ENTRIES:
            sheet.note("means", label="Means", names="means")
            same = numbered.layout() == NumberedDesign(self._opened.design).layout()
            if self._by_regimen and same and design == self._opened.design:
                sheet.keep("means", "the regimens' means, which are too many for a table here")
                return self._typed["means"]
            sheet.faults["means"] = (
                f"This design has {count:,} means, but the form's table holds {MAX_ENTRIES}. Use "
                "fewer visits or regimens, or write the means in a plan file and open that."
            )
            return None
        if stated := self._table_of_means(sheet, numbered):
            with sheet.refusals("means"):
                return ByRegimen(stated)
        sheet.faults.setdefault("means", "Please give the first and the last means.")
        return None

    def _table_of_means(self, sheet: FormPass, numbered: NumberedDesign) -> dict[Any, Any]:
        """A field for each mean. One that several regimens share is as tall as their rows."""
        design, values = numbered.design, dict[str, Any]()
        keys = [[_key(numbered, r, at) for at in range(design.occasions)] for r in design.regimens]
        about = (
            "A regimen is a first treatment together with what follows it. Its mean is that of all "
            "its people, responders included. Give the first mean, and the last for at least one "
            "regimen in each arm. Empty ones are worked out from the others, and shown in grey."
        )
        title = field_at("outcome.regimen_means").label
        sheet.add(Item("note", "means.title", help=title, style="label"))
        with table(sheet, "means.table", design, ""):
            for regimen, own in zip(design.regimens, keys, strict=True):
                side(sheet, f"means.{numbered.regimen(regimen)}", design.regimen_name(regimen))
                for at, key in enumerate(own):
                    if key not in values:
                        who, tall = numbered.sharers(regimen, at)[1], sum(key in k for k in keys)
                        # When the decision moves earlier, an arm's mean goes to all its regimens.
                        like = _keys(numbered, regimen, at)[1:]
                        starts = [k for k in (key, *like) if k in self._means]
                        values[key] = sheet.ask(
                            key,
                            f"Mean for {who} at {design.occasion_name(at)}",
                            "",
                            ENTRIES["amount"],
                            self._means[starts[0]] if starts else None,
                            like=[] if key in starts else like,
                            needed=False,
                            assumed=True,
                            style="entry",
                            span=(tall, 1),
                        )
        sheet.add(Item("note", "means.replaced", style="kept"))
        sheet.note("means", about, label="Means", names="means")
        return by_regimen(numbered, [[values[key] for key in own] for own in keys])


def by_regimen(numbered: NumberedDesign, means: Any) -> dict[Any, Any]:
    """The rows of a `ByRegimen`. A shared mean stands once, beside a last mean if it can.

    `means` has a row for each regimen, with None or NaN in its gaps.
    """
    design, stated = numbered.design, dict[Any, Any]()
    keys = [[_key(numbered, r, at) for at in range(design.occasions)] for r in design.regimens]
    pairs = zip(chain(*keys), np.ravel(np.array(means, dtype=float)).tolist(), strict=True)
    values = {key: None if np.isnan(mean) else mean for key, mean in pairs}
    left = dict(values)
    if design.alike and left[keys[0][0]] is not None and not design.find_arm(BASELINE):
        stated[BASELINE] = left.pop(keys[0][0])
    rows = zip(design.regimens, keys, strict=True)
    for regimen, own in sorted(rows, key=lambda row: values[row[1][-1]] is None):
        row = [left.pop(key, None) for key in own]
        if any(value is not None for value in row):
            only_last = all(value is None for value in row[:-1])
            stated[numbered.spelled(regimen)] = row[-1] if only_last else timed(row, design)
    return stated


def mark_impossible(sheet: FormPass, outcome: Family) -> None:
    """Move a refusal of the means to any field whose own mean the family cannot have."""
    for item in sheet.page.walk() if "means" in sheet.faults else ():
        text = item.text.strip() if item.key.startswith("mean.") else ""
        if reason := text and why_impossible(ENTRIES["amount"].read(text), outcome):
            sheet.faults.pop("means", None)
            sheet.faults[item.key] = sheet.reworded(f"It {reason}")


def show_worked_out(sheet: FormPass, numbered: NumberedDesign, plan: Plan, effects: bool) -> None:
    """Write the means that the plan worked out, faintly, in the fields that were left empty.

    A mean that an aim's effect has replaced is struck out, and said to be so.
    """
    items, replaced = {item.key: item for item in sheet.page.walk()}, {}
    for regimen, row in zip(plan.design.regimens, plan.regimen_means.to_numpy(), strict=True):
        for occasion, mean in enumerate(row):
            if item := items.get(_key(numbered, regimen, occasion)):
                item.hint = f"{mean:.0f}" if abs(mean) >= 100 else f"{mean:.3g}"
                typed = ENTRIES["amount"].read(item.text.strip()) if item.text.strip() else mean
                if effects and not np.isclose(typed, mean, rtol=1e-6):
                    replaced[item.key] = f"{item.label} is {item.hint}, and not {item.text}"
    if replaced:
        sheet.replaced |= set(replaced)
        items[
            "means.replaced"
        ].help = f"The effects in step 4 have set some means. {'; '.join(replaced.values())}."


def _keys(numbered: NumberedDesign, regimen: Any, occasion: int) -> list[str]:
    sharers = numbered.sharers(regimen, occasion)[0]
    return [f"mean.{who}.{numbered.occasion(occasion)}" for who in sharers]


def _key(numbered: NumberedDesign, regimen: Any, occasion: int) -> str:
    return _keys(numbered, regimen, occasion)[0]


def _implied(plan: Plan) -> np.ndarray:
    """The regimens' means, rounded for editing, without regimens that follow from the others."""
    means = np.array([[float(f"{m:.4g}") for m in row] for row in plan.regimen_means.to_numpy()])
    shares, free = groups.by_regimen(plan.design).shares(plan.shares), list[int]()
    for place, regimen in enumerate(plan.design.regimens):
        if np.linalg.matrix_rank(shares[[*free, place]], tol=1e-9) > len(free):
            free.append(place)
        else:
            means[place, plan.design.cells_of(regimen)[0].decision :] = np.nan
    return means
