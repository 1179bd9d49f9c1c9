"""A plan in the making: the plan that was opened, what has been typed since, and what they give."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import smartnb as sn
from smartnb.common.storage import bundled
from smartnb.estimation.trials import Estimator
from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.planner.sheet import FormPass, Item
from smartnb.planner.steps import ask, ask_rest, course, response
from smartnb.planner.steps.aims import ask_aims
from smartnb.planner.steps.analysis import ask_analysis, ask_covariate
from smartnb.planner.steps.design import DesignStep
from smartnb.planner.steps.means import mark_impossible, show_worked_out
from smartnb.planner.steps.outcome import OutcomeStep
from smartnb.planning.settings import Settings

STARTER = "starter"
STEPS = {
    "design": "The design",
    "outcome": "The outcome",
    "course": "Response, correlation and dropout",
    "aims": "The aims and the analysis",
}


def example(name: str) -> Plan:
    """One of the package's examples, even if a file in this folder has its name."""
    return sn.read_plan(bundled() / "data" / f"{name}.toml")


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
    options: dict[str, Any] | None  # the keywords of `sample_size`
    #: The entries of tables that had a value, and whose fields have since left the form.
    gone: list[Item]

    @property
    def ready(self) -> bool:
        """Whether a sample size can be looked for."""
        return self.plan is not None and self.options is not None


class Draft:
    """The answers of one form. `typed` holds the text of each field that was changed, by key."""

    def __init__(self, opened: Plan, blank: bool = False) -> None:
        self.opened, self.typed, self._blank = opened, dict[str, str](), blank
        # Until a design is typed, the later steps show this one.
        design = (
            opened.design.replace(first_names=None, second_names=None) if blank else opened.design
        )
        self._design, self._outcome = DesignStep(design), OutcomeStep(opened)
        self._entries: dict[str, Item] = {}

    def read(self) -> Reading:
        """Go through the questions, and make the plan."""
        sheet, opened = FormPass(self.typed, self._blank), self.opened
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the form shows the plan's doubts itself
            with _step(sheet, "design"):
                title = ask(sheet, "plan.title", opened.title)
                given: dict[str, Any] = {"title": title, "design": self._design.ask(sheet)}
            numbered = self._design.numbered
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
                given["missing"] = course.ask_missing(sheet, opened)
            # Beside a stand-in for one of those answers, a sound ratio could be refused.
            settled = given["within"] == "cell" or sheet.sound(sheet.page.children[-1])
            if ratio is not None and given["outcome"] and settled:
                given["outcome"] = response.with_responders(sheet, given["outcome"], ratio)
            with _step(sheet, "aims"):
                given["aims"] = ask_aims(sheet, numbered, opened)
                given["covariate"] = ask_covariate(sheet, opened)
                asked, more = [*given, "analysis"], "More about the plan"
                given |= ask_rest(sheet, "plan", Plan, opened, asked, "plan", more)
                complete = not sheet.faults
                given["analysis"], options = ask_analysis(sheet, opened)
            sketch = _sketch(sheet, given) if given["design"] and given["outcome"] else None
            if sketch and options is not None:
                options = _if_usable(sheet, sketch, options)
        sheet.unfold_faults()
        if sketch:
            show_worked_out(sheet, numbered, sketch)
        plan = sketch if complete else None
        return Reading(sheet, given["design"], sketch, plan, options, self._gone(sheet))

    def _gone(self, sheet: FormPass) -> list[Item]:
        shown = {item.key: item for item in sheet.page.walk() if item.style == "entry"}
        self._entries |= shown
        # A value lives on in a field that took its place, or in the one that it was taken from.
        there = {(key, item.text) for item in shown.values() for key in (item.key, item.like)}
        return [
            old
            for key, old in self._entries.items()
            if old.text.strip() and not there & {(key, old.text), (old.like, old.text)}
        ]


@contextmanager
def _step(sheet: FormPass, name: str) -> Iterator[None]:
    """A heading, the questions, and beside them a view of what they imply."""
    with sheet.group(f"step.{name}", "step"):
        sheet.add(Item("view", f"heading.{name}", style="heading"))
        with sheet.group(f"questions.{name}", "fields questions"):
            yield
        sheet.add(Item("view", f"view.{name}", style="view"))


def _if_usable(sheet: FormPass, plan: Plan, options: dict[str, Any]) -> dict[str, Any] | None:
    """The options, unless they ask for an analysis that this plan cannot have."""
    with sheet.refusals("analysis.faults"):
        Estimator.planned(plan, Settings.of(plan))
        return options
    return None


def _sketch(sheet: FormPass, given: dict[str, Any]) -> Plan | None:
    design, stand_ins = given["design"], dict[str, Any](aims=given["aims"] or ())
    if given["response"] is None and any(arm.assessed for arm in design.tree):
        stand_ins["response"] = 0.5
    if given["dependence"] is None and design.occasions > 1:
        stand_ins["dependence"] = sn.AR1(rho=0)
    if given["icc"] is None and design.clustered:
        stand_ins["icc"] = 0
    with sheet.refusals("means"):
        return Plan(**given | stand_ins)
    mark_impossible(sheet, given["outcome"])
    return None
