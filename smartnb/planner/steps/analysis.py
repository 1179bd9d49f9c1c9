"""The analysis: what it adjusts for, its options, and those of the search for N."""

from typing import Any

from smartnb.files.fields import PARTS
from smartnb.model.covariate import Covariate
from smartnb.model.plan import Plan
from smartnb.planner.entries import NUMBER, SHARE
from smartnb.planner.sheet import FormPass
from smartnb.planner.steps import ask, ask_rest
from smartnb.planning.settings import Settings
from smartnb.planning.size import check_target

TARGET = 0.8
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
        given: dict[str, Any] = {"baseline": way != "others", "correlation": 0}
        if way != "baseline":
            value = start.correlation if start and start.scored else None
            given["correlation"] = ask(sheet, "covariate.correlation", value, "predicts")
        more = "More about the covariates"
        given |= ask_rest(sheet, "covariate", Covariate, start, given, "covariate", more)
    if sheet.sound(group):
        with sheet.refusals("covariate" if way == "baseline" else "predicts"):
            return Covariate(**given)
    return None


def ask_analysis(sheet: FormPass, opened: Plan) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """A plan's `analysis`, and the other keywords of `sample_size`, or None if one has a fault.

    Both have only what differs from the defaults.
    """
    fields = PARTS["analysis"].fields
    with sheet.group("analysis", "fields") as group:
        about = "The chance of meeting each aim, if your assumptions hold."
        power = sheet.ask("power", "Target power", about, SHARE, TARGET, names="power")
        given = {name: _ask(sheet, name, opened) for name in fields if not fields[name].rare}
        with sheet.folded("analysis.more", "More about the analysis"):
            given |= {name: _ask(sheet, name, opened) for name in fields if fields[name].rare}
            seed = "Any whole number. The same answers with the same seed give the same N."
            for name, label, about, start in [
                ("trials", "Simulated trials", _help("trials"), Settings.trials),
                ("rng", "Seed", seed, 1),
            ]:
                given[name] = sheet.ask(f"option.{name}", label, about, NUMBER, start, names=name)
        sheet.note("analysis.faults")
    if sheet.sound(group):
        with sheet.refusals("analysis.faults"):
            changed = {
                k: v for k, v in given.items() if v not in (None, "default", getattr(Settings, k))
            }
            check_target(power, Settings(**changed))
            analysis = {name: changed.pop(name) for name in fields if name in changed}
            return analysis, ({} if power == TARGET else {"power": power}) | changed
    return {}, None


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
