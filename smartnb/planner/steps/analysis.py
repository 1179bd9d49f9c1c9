"""The analysis: what it adjusts for, and its options as the package declares them."""

from dataclasses import Field
from typing import Any

from smartnb.model.analysis import PLANNED
from smartnb.model.covariate import Covariate
from smartnb.model.plan import Plan
from smartnb.planner.entries import AMOUNT, NUMBER, SHARE
from smartnb.planner.sheet import FormPass
from smartnb.planning.settings import Settings
from smartnb.planning.size import check_target

#: The form's words for an option. Any other is shown under its name, in the folded part.
LABELS = {
    "alpha": "Significance level",
    "correction": "Adjustment for several aims",
    "test": "Test",
    "working": "Working covariance",
    "trials": "Simulated trials",
    "rng": "Seed",
}
_USUAL = ("alpha", "correction")
_NOT_ASKED = ("workers", "progress")  # they change no result
# Where the declared help speaks of Python.
_ABOUT = {
    "alpha": "The chance of finding an effect where there is none. It is usually 0.05.",
    "correction": "Both methods keep the chance of any false finding at the significance level.",
    "rng": "Any whole number. The same answers with the same seed give the same N.",
}
_DEFAULTS = {"correction": "none"}
_STARTS: dict[str, Any] = {"rng": 1}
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
    about = "Adjusting for things that predict the outcome lowers N."
    label = "The analysis adjusts for"
    with sheet.group("covariate.fields", "fields"):
        way = sheet.choose("covariate", label, about, ADJUSTMENTS, first, names="covariate")
        if way not in ("others", "both"):
            return Covariate(baseline=True) if way == "baseline" else None
        about = (
            "How well they predict the outcome together, leaving the baseline outcome aside. If "
            "you do not know, a low value is the safe choice."
        )
        label = "Correlation of the covariates with the outcome"
        value = start.correlation if start and start.scored else None
        value = sheet.ask(
            "predicts", label, about, NUMBER, value, names="correlation", assumed=True
        )
    if value is not None:
        with sheet.refusals("predicts"):
            return Covariate(value, baseline=way == "both")
    return None


def ask_analysis(sheet: FormPass, opened: Plan) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """A plan's `analysis`, and the other keywords of `sample_size`, or None if one has a fault.

    Both have only what differs from the defaults.
    """
    starts = _STARTS | dict(opened.analysis or {})
    declared = {name: f for name, f in Settings.declared().items() if name not in _NOT_ASKED}
    with sheet.group("analysis", "fields") as group:
        about = "The chance of meeting each aim, if your assumptions hold."
        power = sheet.ask("power", "Target power", about, SHARE, TARGET, names="power")
        given = {name: _ask(sheet, name, declared[name], starts) for name in _USUAL}
        with sheet.folded("analysis.more", "More about the analysis"):
            rare = [name for name in declared if name not in given]
            given |= {name: _ask(sheet, name, declared[name], starts) for name in rare}
        sheet.note("analysis.faults")
    if sheet.sound(group):
        with sheet.refusals("analysis.faults"):
            changed = {name: value for name, value in given.items() if value is not None}
            check_target(power, Settings(**changed))
            analysis = {name: changed.pop(name) for name in PLANNED if name in changed}
            return analysis, ({} if power == TARGET else {"power": power}) | changed
    return {}, None


def _ask(sheet: FormPass, name: str, option: Field[Any], starts: dict[str, Any]) -> Any:
    """An option's value, or None if it is left to the package."""
    key, label = f"option.{name}", LABELS.get(name, name.capitalize())
    about, default = _ABOUT.get(name, option.metadata["about"].replace("`", "")), option.default
    choices = list(getattr(option.metadata["check"], "keywords", {}).get("options", ()))
    choices = [False, True] if isinstance(default, bool) else choices
    if not choices:
        start = starts.get(name, default)
        needed = _STARTS.get(name, default) is not None
        entry = AMOUNT if name == "alpha" else NUMBER  # people say "the 5% level"
        value = sheet.ask(key, label, about, entry, start, names=name, needed=needed)
        return None if value == default else value
    # The default is a choice of its own, because it may follow the plan or another option.
    values = {str(value): value for value in choices}
    options = {"default": _DEFAULTS.get(name, "the default")} | {text: text for text in values}
    start = str(starts.get(name, "default"))
    return values.get(sheet.choose(key, label, about, options, start, names=name))
