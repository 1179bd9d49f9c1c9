"""The analysis: what it adjusts for, and its options."""

from typing import Any

from smartnb.files.fields import PARTS
from smartnb.model.covariate import Covariate
from smartnb.model.plan import Plan
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask, ask_rest
from smartnb.planning.settings import Settings

ADJUSTMENTS = {
    "none": "Nothing",
    "baseline": "The baseline outcome",
    "others": "Baseline covariates, such as sex and site",
    "both": "The baseline outcome, and other covariates",
}


def ask_covariate(sheet: FormPass, opened: Plan) -> Covariate | None:
    """A plan's `covariate`. It is None if nothing is adjusted for, or if there is a fault."""
    start, first = opened.covariate, "none"
    if start:
        first = "others" if not start.baseline else "both" if start.scored else "baseline"
    with sheet.group("covariate.fields", "fields") as group:
        how = {"options": ADJUSTMENTS, "names": "covariate"}
        if (way := ask(sheet, "covariate.baseline", first, "covariate", **how)) in ("none", None):
            return None
        given: dict[str, Any] = {"baseline": way != "others", "correlation": 0, "names": ()}
        if way != "baseline":
            value = start.correlation if start and start.scored else None
            given["correlation"] = ask(sheet, "covariate.correlation", value, "predicts")
            names = start.names or None if start else None
            given["names"] = ask(sheet, "covariate.names", names, "covariate.names") or ()
        more = "More about the covariates"
        given |= ask_rest(sheet, "covariate", Covariate, start, given, "covariate", more)
    if sheet.sound(group):
        with sheet.refusals("covariate" if way == "baseline" else "predicts"):
            return Covariate(**given)
    return None


def ask_analysis(sheet: FormPass, opened: Plan) -> dict[str, Any]:
    """A plan's `analysis`, which has only what differs from the defaults, and has no fault."""
    fields = PARTS["analysis"].fields
    with sheet.group("analysis", "fields") as group:
        given = {name: _ask(sheet, name, opened) for name in fields if not fields[name].rare}
        with sheet.folded("analysis.more", "More about the analysis"):
            given |= {name: _ask(sheet, name, opened) for name in fields if fields[name].rare}
        sheet.note("analysis.faults")
    if sheet.sound(group):
        with sheet.refusals("analysis.faults"):
            usual = {name: (None, "default", getattr(Settings, name)) for name in given}
            changed = {name: each for name, each in given.items() if each not in usual[name]}
            Settings(**changed)
            return changed
    return {}


def _help(name: str) -> str:
    return Settings.declared()[name].metadata["about"].replace("`", "")


def _ask(sheet: FormPass, name: str, opened: Plan) -> Any:
    field = PARTS["analysis"].fields[name]
    how, start = dict[str, Any](about=field.about or _help(name)), getattr(Settings, name)
    if field.choices:
        # The default is a choice of its own, because it may follow the plan or another option.
        words, start = "none" if name == "correction" else "the default", "default"
        how["options"] = {start: words, **field.choices}
    start = (opened.analysis or {}).get(name, start)
    return ask(sheet, f"analysis.{name}", start, f"option.{name}", **how)
