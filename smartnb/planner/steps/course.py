"""The rest of the third step: how a person's outcomes are correlated, and who drops out."""

from typing import Any

from smartnb.model.dependence import STRUCTURES
from smartnb.model.design import Design
from smartnb.model.missing import MECHANISMS
from smartnb.model.plan import Plan
from smartnb.planner.entries import NUMBER, SHARE
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import AS_OPENED, KEPT, FormPass

PATTERNS = {
    "fading": "I can give it for near visits, distant visits and baseline",
    "ar1": "It fades with time (AR1)",
    "exchangeable": "It is the same for any two visits (exchangeable)",
}
_FADING = {
    "adjacent": ("Correlation of neighbouring visits", "For each follow-up visit and the next."),
    "distant": ("Correlation of distant visits", "For the first follow-up visit and the last."),
    "baseline": (
        "Correlation with baseline",
        "It is often low, if only people with a high baseline may enter the trial.",
    ),
}
SCALES = {"tau": "The outcomes (tau)", "rho": "The normal variables behind them (rho)"}
LOSSES = {
    "none": "None",
    "dropout": "People drop out for good, at a steady rate",
    "mcar": "People miss single visits, at random",
}


def ask_dependence(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> Any:
    """A plan's `dependence`, or None if it has a fault."""
    design, start = numbered.design, opened.dependence
    if design.occasions == 1:
        return start if opened.design.occasions == 1 else None
    patterns = {name: label for name, label in PATTERNS.items() if name in STRUCTURES}
    first = next((name for name in patterns if type(start) is STRUCTURES[name]), KEPT)
    # A pattern that was repaired or rescaled is more than the numbers that the form shows.
    if any(getattr(start, name, None) for name in ("repair", "largest_tau", "largest_rho")):
        first = KEPT
    patterns |= {KEPT: AS_OPENED} if start and first == KEPT else {}
    with sheet.group("dependence.fields", "fields") as group:
        about = "Someone who is high at one visit tends to be high at the next."
        label, first = "Correlation over time", first if start else "fading"
        classes = "Fading Unstructured"  # as refusals name them
        name = sheet.choose("dependence", label, about, patterns, first, names=classes)
        sheet.phrases["correlations of Fading"] = "correlations"
        if name == KEPT and start:
            sheet.keep("dependence", f"the {start.label} pattern of correlations")
            sheet.note("dependence.faults", label="Correlation", names="tau rho")
            return start
        if name == "fading":
            values = _fading(sheet, design, opened)
        else:
            latent = getattr(start, "rho", None) is not None and first != KEPT
            given = getattr(start, "rho" if latent else "tau", None) if first != KEPT else None
            about = "Between one person's outcomes at the two closest visits, from 0 to below 1."
            value = sheet.ask(
                "strength",
                "Correlation of two visits",
                about,
                NUMBER,
                given,
                names="tau rho",
                assumed=True,
                hint="such as 0.5",
            )
            with sheet.folded("dependence.more", "More about the correlation", latent):
                about = "Published studies report the correlation of the outcomes."
                scale = "rho" if latent else "tau"
                values = {sheet.choose("scale", "It is that of", about, SCALES, scale): value}
    if sheet.sound(group):
        with sheet.refusals("dependence"):
            return STRUCTURES[name](**values)
    return None


def _fading(sheet: FormPass, design: Design, opened: Plan) -> dict[str, Any]:
    """The arguments of `Fading`. Only those that this design's visits can use are asked for."""
    later = design.occasions - bool(design.alike)
    used = {"adjacent": later > 1, "distant": later > 2, "baseline": bool(design.alike)}
    starts = {part: getattr(opened.dependence, part, None) for part in _FADING}
    with sheet.group("fading", "pair"):
        values = {
            part: sheet.ask(
                f"fading.{part}", *words, NUMBER, starts[part], names=part, assumed=True
            )
            for part, words in _FADING.items()
            if used[part]
        }
    # `Fading` needs a number even where it has no use for it.
    untouched = design == opened.design and all(values[part] == starts[part] for part in values)
    stand_in = values.get("adjacent", values.get("baseline"))
    return {part: starts[part] if untouched else stand_in for part in list(used)[:2]} | values


def ask_icc(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> float | None:
    """A plan's `icc`. It is None where people are randomised, or if there is a fault."""
    if not numbered.design.clustered:
        return None
    label = "Intraclass correlation (ICC)"
    about = "The correlation between the outcomes of two people in the same cluster."
    return sheet.ask("icc", label, about, NUMBER, opened.icc, names="icc", assumed=True)


def ask_missing(sheet: FormPass, opened: Plan) -> Any:
    """A plan's `missing`. It is None if nothing is missing, or if there is a fault."""
    start = opened.missing
    first = next((name for name in LOSSES if type(start) is MECHANISMS.get(name)), KEPT)
    losses = LOSSES | ({KEPT: AS_OPENED} if start and first == KEPT else {})
    about = "Missing outcomes are imputed in the simulated analysis, which takes longer."
    name = sheet.choose(
        "missing", "Missing data", about, losses, first if start else "none", names="missing"
    )
    if name == KEPT and start:
        sheet.keep("missing", start.description)
        return start
    if name not in MECHANISMS:
        return None
    about = {
        "dropout": "The share of people who have left by the last visit, such as 20%.",
        "mcar": "The share of visits after baseline that are missed, such as 20%.",
    }[name]
    share = sheet.ask(
        "lost",
        "Share lost",
        about,
        SHARE,
        getattr(start, "share", None),
        names="share",
        assumed=True,
    )
    given = {"share": share}
    if name == "dropout":
        odds = getattr(start, "odds_ratio", 1)
        with sheet.folded("missing.more", "More about dropout", odds != 1):
            label = "Odds ratio of leaving"
            about = (
                "For each standard deviation of the last outcome seen. With 1.5, people with high "
                "outcomes leave more often. With 1, people leave at random."
            )
            given["odds_ratio"] = sheet.ask(
                "odds", label, about, NUMBER, odds, names="odds_ratio", assumed=odds != 1
            )
    if None not in given.values():
        with sheet.refusals("lost"):
            return MECHANISMS[name](**given)
    return None
