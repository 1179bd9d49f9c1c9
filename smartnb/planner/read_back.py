"""What the planner shows beside each step: the answers so far, as the package understands them."""

from collections.abc import Callable
from typing import Any

from smartnb.common.text import html_text
from smartnb.model import description
from smartnb.model.plan import Plan
from smartnb.model.words import correlation
from smartnb.planner import markup
from smartnb.planner.draft import STEPS, Reading
from smartnb.planner.whereabouts import Whereabouts

MOST_ROWS = 8  # of a table that is shown unfolded
MOST_NAMED = 12  # of the answers that one caution lists
NAMES_ONLY = ("title", "outcome_name", "strata", "covariate.names")  # which cannot change N
#: For each figure that can be drawn: all that it depends on, and how to draw it.
Drawings = dict[str, tuple[Any, Callable[[], str]]]


def _headed(blocks: description.Blocks, unfolded: int = 1) -> str:
    """Tables that each follow their heading. Only the first, if they are short, are unfolded."""
    parts: list[str] = []
    for heading, table in zip(blocks[::2], blocks[1::2], strict=True):
        title, inside = html_text(str(heading).removesuffix(":")), markup.blocks([table])
        short = len(parts) < unfolded and len(table) <= MOST_ROWS
        parts.append(f"<h3>{title}</h3>{inside}" if short else markup.folded(title, inside))
    return "".join(parts)


def _course(plan: Plan) -> str:
    said = markup.blocks([plan.response_description, correlation(plan), plan.missing_description])
    tables = _headed(description.by_response(plan)) + _headed(description.correlations(plan))
    return f"<h3>What follows</h3>{said}{tables}"


def _aims(plan: Plan) -> str:
    words = (
        "An effect is the true difference, or ratio, under your assumptions. The standardised "
        "effect is the difference divided by the standard deviation, to set beside other trials."
    )
    return f"<h3>The effects to detect</h3>{markup.blocks([description.effects(plan)[1], words])}"


def words(reading: Reading) -> dict[str, str | None]:
    """The sentences and tables beside each step, or None where its answers have a fault."""
    design, sketch, plan = reading.design, reading.sketch, reading.plan
    steps = dict(zip(STEPS, reading.sheet.page.children, strict=True))
    settled = sketch if reading.sheet.sound(steps["course"]) else None
    return {
        "design": markup.paragraph(design.description) if design else None,
        "outcome": _headed(description.spreads(sketch), 2) if sketch else None,
        "course": _course(settled) if settled else None,
        "aims": _aims(plan) if plan else None,
    }


def figures(reading: Reading) -> Drawings:
    """The figures beside the steps."""
    design, plan, found = reading.design, reading.sketch, dict[str, Any]()
    if design:
        shows = f"The diagram of the design. {design.description}"
        found["design"] = design, lambda: markup.figure(design, shows)
    if plan:
        means = (design, plan.regimen_means.to_numpy().round(9).tobytes(), plan.outcome_name)
        found["outcome"] = means, lambda: markup.figure(plan, "Each regimen's mean over time.")
    return found


def faults(reading: Reading) -> list[str]:
    """Each fault, with the step and the field where it is."""
    sheet = reading.sheet
    return [
        f"Step {number}{f', “{item.label}”' if item.label else ''}: {sheet.faults[item.key]}"
        for number, step in enumerate(sheet.page.children, start=1)
        for item in step.walk()
        if item.key in sheet.faults
    ]


def _borrowed(reading: Reading) -> str:
    """A sentence that names the assumptions which nobody has typed over, if there are any."""
    sheet = reading.sheet
    left = [
        f"{item.label}: {item.options.get(item.text, item.text)}"
        for item in sheet.page.walk()
        if item.key in sheet.untouched and item.key not in NAMES_ONLY and item.style != "name"
    ]
    words = "Some answers are still the example's invented values. Check that they suit your trial."
    return _with_list(words, left)


def whereabouts(answers: Whereabouts) -> list[str]:
    """Sentences that name the answers which have gone, and those that may be misplaced."""
    gone = "These answers are no longer used, because their fields have gone."
    stayed = (
        "A number stays with its visit or treatment when that gets another time or name. Check "
        "that you meant this:"
    )
    told = [_with_list(gone, answers.gone), _with_list(stayed, answers.relabelled)]
    return list(filter(None, told))


def _with_list(words: str, items: list[str]) -> str:
    more = [f"and {len(items) - MOST_NAMED} more"] * (len(items) > MOST_NAMED)
    return f"{words} {'; '.join(items[:MOST_NAMED] + more)}." if items else ""


def cautions(reading: Reading, example: bool) -> list[str]:
    """What to look at before using an N for these answers, which may have begun as an `example`."""
    doubts = reading.plan.doubts if reading.plan else []
    own = [_borrowed(reading) if example else ""]
    return list(filter(None, [*map(reading.sheet.reworded, doubts), *own]))


def to_check(reading: Reading) -> str:
    """What stands in the way of finding N, or else the whole plan to read."""
    if reading.plan is None:
        return markup.bullets("These answers are still needed:", faults(reading), "caution")
    return markup.folded(
        "Read the whole plan back", markup.blocks(description.describe(reading.plan))
    )
