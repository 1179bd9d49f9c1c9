"""The fifth step: what is to be found, and the plan's `sizing` for that."""

from typing import Any, NamedTuple

from smartnb.common import checks
from smartnb.model.design import Design
from smartnb.model.plan import Plan
from smartnb.model.sizing import POWER
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask
from smartnb.planning.settings import Settings
from smartnb.planning.size import check_target


class Goal(NamedTuple):
    """What may be found: the `function` that finds it, from these parts of a `sizing`."""

    choice: str
    button: str
    function: str
    given: tuple[str, ...]


GOALS = {
    "n": Goal("The size that gives a target power", "Find N", "sample_size", ("power",)),
    "power": Goal("The power of a size that is fixed", "Find power", "power", ("n",)),
    "effect": Goal(
        "The smallest effect that a fixed size can detect",
        "Find the detectable effect",
        "detectable",
        ("n", "power"),
    ),
}
#: Where the form starts, if the opened plan does not say.
USUAL: dict[str, Any] = {"power": POWER, "trials": Settings.trials, "rng": 1}


def goal_of(sizing: Any) -> str:
    """What a plan with this `sizing` asks for."""
    return "n" if "n" not in (sizing or ()) else "effect" if "power" in sizing else "power"


def ask_sizing(sheet: FormPass, opened: Plan, design: Design) -> tuple[str, dict[str, Any]]:
    """The goal, and every part of the sizing for it. One that has a fault is None."""
    starts, first = USUAL | dict(opened.sizing or {}), goal_of(opened.sizing)
    choices = {name: goal.choice for name, goal in GOALS.items()}
    about = "If your budget has fixed the size, choose its power or the effect that it can detect."
    goal = sheet.choose("goal", "What to find", about, choices, first) or first

    def answers(*names: str) -> dict[str, Any]:
        labels = {"n": {"label": f"Number of {design.units}"}}
        return {
            name: ask(
                sheet, f"sizing.{name}", starts.get(name), needed=True, **labels.get(name, {})
            )
            for name in names
        }

    with sheet.group("sizing", "pair"):
        sizing = answers(*GOALS[goal].given)
    with sheet.folded("sizing.more", "More about the simulation"):
        sizing |= answers("trials", "rng")
    sheet.note("sizing.faults")
    return goal, sizing


def stated(goal: str, sizing: dict[str, Any], opened: Plan) -> dict[str, Any]:
    """The least that a plan must hold of `sizing`, so that an opened one comes back as it was."""
    kept = {*(opened.sizing or ()), *(GOALS[goal].given if goal != "n" else ())}
    return {name: each for name, each in sizing.items() if name in kept or each != USUAL.get(name)}


def check_sizing(plan: Plan, sizing: dict[str, Any]) -> None:
    """Refuse a target that so few trials cannot find, and a trial that is too large."""
    check_target(sizing.get("power", POWER), Settings.of(plan))
    if "n" in sizing:
        checks.people(sizing["n"], float(plan.design.cluster_sizes.mean()))
