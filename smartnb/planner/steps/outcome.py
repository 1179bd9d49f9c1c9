"""The second step: what is measured, its mean under each regimen, and its spread."""

from typing import Any

from smartnb.files.fields import field_at
from smartnb.files.sections import shortest
from smartnb.model.outcomes import FAMILIES
from smartnb.model.plan import Plan
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import KEPT, FormPass
from smartnb.planner.steps import ask, first_kind, kinds
from smartnb.planner.steps.means import MeansQuestions
from smartnb.planner.steps.spread import Spread
from smartnb.planner.steps.tables import by_place, check_fit

MORE = "More about the outcome"


class OutcomeStep:
    """Asks for an outcome family with its tables."""

    def __init__(self, opened: Plan) -> None:
        self._opened, self._means, self._spread = opened, MeansQuestions(opened), Spread(opened)
        self._family = first_kind("outcome", opened.outcome)
        size = by_place(opened).get("size")
        self._size = None if size is None else shortest(size)

    def by_regimen(self, sheet: FormPass) -> bool:
        """Whether the means are given by regimen."""
        return sheet.typed.get("family", self._family) != KEPT and not self._means.kept(sheet)

    def ask(self, sheet: FormPass, numbered: NumberedDesign) -> dict[str, Any]:
        """The plan's `outcome`, which is None if it has a fault, and the arguments beside it."""
        opened, given = self._opened, dict[str, Any](outcome=None, ceiling=None)
        within = sheet.typed.get("within", opened.within)  # its field comes last, in the fold
        offered = kinds("outcome.family", self._family)
        with sheet.group("outcome", "fields") as group:
            name = opened.outcome_name
            given["outcome_name"] = ask(sheet, "outcome.name", name, "outcome_name", names="")
            kind = ask(sheet, "outcome.family", self._family, options=offered)
            family, inputs = FAMILIES.get(kind), {}
            if family is None:
                sheet.keep("family", f"the {opened.outcome.label} outcome, with all its tables")
                sheet.note("means")
                check_fit(sheet, "means", opened, numbered, "Choose another kind of outcome")
                kept = {"outcome": opened.outcome, "ceiling": opened.ceiling}
                return given | kept | {"within": _ask_within(sheet, opened)}
            if "size" in family.parameters():
                inputs["size"] = ask(sheet, "outcome.size", self._size)
            inputs["means"] = self._means.ask(sheet, numbered, within)
            inputs |= self._spread.ask(sheet, numbered, family, within)
            in_use = opened.ceiling is not None or self._spread.rare or opened.within == "cell"
            with sheet.folded("outcome.more", MORE, in_use):
                given["within"] = _ask_within(sheet, opened)
                inputs |= self._spread.ask_rare(sheet, numbered, family)
                given["ceiling"] = ask(sheet, "outcome.ceiling", opened.ceiling)
        self._spread.require(sheet, numbered, family, within)
        if sheet.sound(group):
            with sheet.refusals("means"):
                given["outcome"] = family(**inputs)
        return given


def _ask_within(sheet: FormPass, opened: Plan) -> str:
    advice = f"choose “{field_at('plan.within').choices['regimen']}” under “{MORE}”"
    sheet.phrases['give the plan within="regimen"'] = advice
    sheet.phrases['Give the plan within="regimen"'] = f"C{advice[1:]}"
    return ask(sheet, "plan.within", opened.within, names="")
