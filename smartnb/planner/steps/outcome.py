"""The second step: what is measured, its mean under each regimen, and its spread."""

from typing import Any

from smartnb.model.outcomes import FAMILIES
from smartnb.model.plan import Plan
from smartnb.planner.entries import NUMBER, WORDS
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass
from smartnb.planner.steps.means import MeansQuestions
from smartnb.planner.steps.spread import Spread
from smartnb.planner.steps.tables import by_place, shortest

KINDS = {
    "negative-binomial": "A count with no upper limit (negative binomial)",
    "beta-binomial": "A count with an upper limit, such as days out of 28 (beta-binomial)",
    "poisson": "A count whose variance equals its mean (Poisson)",
    "binary": "Yes or no (binary)",
    "normal": "A score or a measurement (normal)",
    "gamma": "A positive amount with a long tail, such as a cost (gamma)",
}
MODELS = {
    "regimen": "Whole arms, as papers print them",
    "cell": "Responders and non-responders separately",
}
MORE = "More about the outcome"


class OutcomeStep:
    """Asks for an outcome family with its tables."""

    def __init__(self, opened: Plan) -> None:
        self._opened, self._means, self._spread = opened, MeansQuestions(opened), Spread(opened)
        names = {kind: name for name, kind in FAMILIES.items()}
        self._family = names.get(type(opened.outcome), KEPT)
        size = by_place(opened).get("size")
        self._size = None if size is None else shortest(size)

    def by_regimen(self, sheet: FormPass) -> bool:
        """Whether the means are given by regimen."""
        return sheet.typed.get("family", self._family) != KEPT and not self._means.kept(sheet)

    def ask(self, sheet: FormPass, numbered: NumberedDesign) -> dict[str, Any]:
        """The plan's `outcome`, which is None if it has a fault, and the arguments beside it."""
        opened, given = self._opened, dict[str, Any](outcome=None, ceiling=None)
        within = sheet.typed.get("within", opened.within)  # its field comes last, in the fold
        sheet.words |= {kind.__name__: KINDS.get(name, name) for name, kind in FAMILIES.items()}
        with sheet.group("outcome", "fields") as group:
            about = "What is measured at each visit, in the words of your protocol."
            given["outcome_name"] = sheet.ask(
                "outcome_name",
                "Name of the outcome",
                about,
                WORDS,
                opened.outcome_name,
                needed=False,
                assumed=True,
                hint="such as Days of use in the past two weeks",
            )
            kinds = KINDS | {name: name for name in FAMILIES if name not in KINDS}
            kinds |= {KEPT: AS_OPENED} if self._family == KEPT else {}
            about = "This decides which distribution the outcomes are drawn from."
            kind = sheet.choose("family", "Kind of outcome", about, kinds, self._family)
            family, inputs = FAMILIES.get(kind), {}
            if family is None:
                sheet.keep("family", f"the {opened.outcome.label} outcome, with all its tables")
                sheet.note("means")
                kept = {"outcome": opened.outcome, "ceiling": opened.ceiling}
                return given | kept | {"within": _ask_within(sheet, opened)}
            if "size" in family.parameters():
                about = "The highest possible count, such as 28 for days out of 28."
                inputs["size"] = sheet.ask(
                    "size", "Upper limit", about, NUMBER, self._size, names="size", assumed=True
                )
            inputs["means"] = self._means.ask(sheet, numbered, within)
            inputs |= self._spread.ask(sheet, numbered, family, within)
            in_use = opened.ceiling is not None or self._spread.rare or opened.within == "cell"
            with sheet.folded("outcome.more", MORE, in_use):
                given["within"] = _ask_within(sheet, opened)
                inputs |= self._spread.ask_rare(sheet, numbered, family)
                about = "Optional. You are warned if many people would be above it."
                given["ceiling"] = sheet.ask(
                    "ceiling",
                    "Highest believable value",
                    about,
                    NUMBER,
                    opened.ceiling,
                    names="ceiling",
                    assumed=True,
                    needed=False,
                )
        self._spread.require(sheet, numbered, family, within)
        if sheet.sound(group):
            with sheet.refusals("means"):
                given["outcome"] = family(**inputs)
        return given


def _ask_within(sheet: FormPass, opened: Plan) -> str:
    label = "The spreads and correlations describe"
    about = (
        "The second is the paper's model. If you type the numbers of whole arms into it, N will "
        "be too small."
    )
    advice = f"choose “{MODELS['regimen']}” under “{MORE}”"
    sheet.phrases['give the plan within="regimen"'] = advice
    sheet.phrases['Give the plan within="regimen"'] = f"C{advice[1:]}"
    return sheet.choose("within", label, about, MODELS, opened.within)
