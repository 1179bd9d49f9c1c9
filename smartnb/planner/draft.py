"""A plan in the making: the plan that was opened, what has been typed since, and what they give."""

import copy
import secrets
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import smartnb as sn
from smartnb.common.checks import InputError
from smartnb.common.storage import bundled
from smartnb.estimation.trials import Estimator
from smartnb.files.plans import parse_plan, plan_text
from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.model.sizing import checked_sizing
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask, ask_rest, course, response
from smartnb.planner.steps.aims import ask_aims
from smartnb.planner.steps.analysis import ask_analysis, ask_covariate
from smartnb.planner.steps.design import DesignStep
from smartnb.planner.steps.effects import with_effects, with_stand_ins
from smartnb.planner.steps.means import mark_impossible, show_worked_out
from smartnb.planner.steps.outcome import OutcomeStep
from smartnb.planner.steps.sizing import USUAL, ask_sizing, check_sizing, stated
from smartnb.planner.whereabouts import Seen, Whereabouts
from smartnb.planning.settings import Settings

STARTER = "starter"
#: Of a draft that a browser keeps. It changes whenever a key of `typed` gets another meaning.
FORMAT = 1
STEPS = {
    "design": "The design",
    "outcome": "The outcome",
    "course": "Response, correlation and dropout",
    "aims": "The aims and the analysis",
    "size": "The sample size",
}
_SAVED = {"id": str, "chosen": bool, "name": str, "blank": bool, "example": bool}


@cache
def example(name: str) -> Plan:
    """One of the package's examples, even if a file in this folder has its name."""
    return sn.read_plan(bundled() / "data" / f"{name}.toml")


@cache
def simple_example() -> Plan:
    """The usual design with few values, all of them invented. Its title is left to the user."""
    return example(STARTER).replace(title=None)


@dataclass(frozen=True)
class Reading:
    """What the answers come to. Each part is None while a field that it needs has a fault."""

    sheet: FormPass
    design: Design | None
    #: The plan so far, with stand-ins for the later answers that are not there yet.
    sketch: Plan | None
    plan: Plan | None
    #: What is to be found, as a key of `GOALS`, and all the parts of a `sizing` for that.
    goal: str
    sizing: dict[str, Any]

    @property
    def ready(self) -> bool:
        """Whether every answer is there."""
        return self.plan is not None

    @cached_property
    def saved(self) -> Plan | None:
        """The plan with all of its sizing, so that it alone gives what the form finds."""
        if plan := copy.copy(self.plan):  # `replace` would work out the same population again
            vars(plan)["sizing"] = checked_sizing(self.sizing, plan.design)
        return plan

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that the plan needs beside it, to give what the form finds."""
        return {} if self.plan and "rng" in (self.plan.sizing or ()) else {"rng": USUAL["rng"]}


class Draft:
    """The answers of one form. `typed` holds the text of each field that was changed, by key.

    It began as the `opened` plan, which has a `name`, and may be an `example` with invented values.
    """

    def __init__(
        self, opened: Plan, blank: bool = False, name: str = "", example: bool = False
    ) -> None:
        self.opened, self.blank, self.name, self.example = opened, blank, name, example
        self.typed, self.whereabouts = dict[str, str](), Whereabouts()
        #: What tells it from other drafts, and whether the visitor chose where it started.
        self.id, self.chosen = secrets.token_hex(8), False
        # Until a design is typed, the later steps show this one.
        design = (
            opened.design.replace(first_names=None, second_names=None) if blank else opened.design
        )
        self._design, self._outcome = DesignStep(design), OutcomeStep(opened)
        self._moved: tuple[Any, Any] = None, None  # the last plan that was given its typed effects

    @cached_property
    def _opened_text(self) -> str:
        return plan_text(self.opened)

    def saved(self) -> dict[str, Any]:
        """The draft as values that JSON can hold, however few of its answers are there."""
        own = {name: getattr(self, name) for name in _SAVED}
        answers = {"typed": dict(self.typed), "seen": dict(self.whereabouts.seen)}
        return {"format": FORMAT, "opened": self._opened_text} | own | answers

    @classmethod
    def restored(cls, saved: Any) -> "Draft":
        """The draft that was `saved`."""
        try:
            if saved["format"] != FORMAT:
                raise ValueError("they come from another release of smartnb")
            with warnings.catch_warnings(action="ignore"):
                draft = cls(parse_plan(str(saved["opened"])), bool(saved["blank"]))
            vars(draft).update({name: kind(saved[name]) for name, kind in _SAVED.items()})
            draft.typed = {key: str(text) for key, text in saved["typed"].items()}
            draft.whereabouts = Whereabouts({k: Seen(*each) for k, each in saved["seen"].items()})
            draft.read()
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"The answers that this browser kept could not be read ({error}). Open the plan "
                "that you downloaded, or start from an example."
            ) from None
        return draft

    def read(self) -> Reading:
        """Go through the questions, and make the plan."""
        sheet, opened = FormPass(self.typed, self.blank), self.opened
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the form shows the plan's doubts itself
            with _step(sheet, "design"):
                title = ask(sheet, "plan.title", opened.title)
                given: dict[str, Any] = {"title": title, "design": self._design.ask(sheet)}
                given["strata"] = ask(sheet, "plan.strata", opened.strata or None) or ()
            numbered = self._design.numbered
            sheet.design = numbered.design
            with _step(sheet, "outcome"):
                given |= self._outcome.ask(sheet, numbered)
            with _step(sheet, "course"):
                given["response"], by_rate = response.ask_response(sheet, numbered, opened)
                ratio = None
                if self._outcome.by_regimen(sheet) and any(
                    a.assessed for a in numbered.design.tree
                ):
                    ratio = response.ask_responders(sheet, opened, given["within"], by_rate)
                given["dependence"] = course.ask_dependence(sheet, numbered, opened)
                clustered = numbered.design.clustered
                given["icc"] = ask(sheet, "outcome.icc", opened.icc) if clustered else None
                given["missing"] = course.ask_missing(sheet, numbered, opened)
            # Beside a stand-in for one of those answers, a sound ratio could be refused.
            settled = given["within"] == "cell" or sheet.sound(sheet.page.children[-1])
            if ratio is not None and given["outcome"] and settled:
                given["outcome"] = response.with_responders(sheet, given["outcome"], ratio)
            with _step(sheet, "aims"):
                given["aims"], wanted = ask_aims(sheet, numbered, opened)
                given["covariate"] = ask_covariate(sheet, opened)
                given["analysis"] = ask_analysis(sheet, opened)
                asked, more = [*given, "sizing"], "More about the plan"
                given |= ask_rest(sheet, "plan", Plan, opened, asked, "plan", more)
            with _step(sheet, "size"):
                goal, sizing = ask_sizing(sheet, opened, numbered.design)
            if None not in sizing.values():
                with sheet.refusals("sizing.faults"):
                    given["sizing"] = checked_sizing(stated(goal, sizing, opened), numbered.design)
            sketch = None
            if given["design"] and given["outcome"]:
                sketch = self._sketch(sheet, given, wanted)
            if sketch and not sheet.faults:
                with sheet.refusals("analysis.faults"):
                    Estimator.planned(sketch, Settings.of(sketch))
                with sheet.refusals("sizing.faults"):
                    check_sizing(sketch, sizing)
        sheet.unfold_faults()
        if sketch:
            show_worked_out(sheet, numbered, sketch, bool(wanted))
        if given["design"]:  # or else the later steps are for some earlier design
            self.whereabouts.follow(sheet, self.example)
        plan = None if sheet.faults else sketch
        return Reading(sheet, given["design"], sketch, plan, goal, sizing)

    def _sketch(self, sheet: FormPass, given: dict[str, Any], wanted: Any) -> Plan | None:
        numbered, plan = self._design.numbered, None
        with sheet.refusals("means"):
            outcome = with_stand_ins(given["outcome"], numbered, wanted)
            plan = Plan(**given | _stand_ins(given) | {"outcome": outcome})
        if plan is None:
            mark_impossible(sheet, given["outcome"])
        elif wanted:
            with sheet.refusals("means"):
                if self._moved[0] != (plan, wanted):
                    self._moved = (plan, wanted), with_effects(plan, numbered, wanted)
                return self._moved[1]
            return None
        return plan


def _step(sheet: FormPass, name: str) -> AbstractContextManager[Any]:
    return sheet.group(f"questions.{name}", "fields questions")


def _stand_ins(given: dict[str, Any]) -> dict[str, Any]:
    design, stand_ins = given["design"], dict[str, Any](aims=given["aims"] or ())
    if given["response"] is None and any(arm.assessed for arm in design.tree):
        stand_ins["response"] = 0.5
    if given["dependence"] is None and design.occasions > 1:
        stand_ins["dependence"] = sn.AR1(rho=0)
    if given["icc"] is None and design.clustered:
        stand_ins["icc"] = 0
    return stand_ins
