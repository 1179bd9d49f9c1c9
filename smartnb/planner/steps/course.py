"""The rest of the third step: how a person's outcomes are correlated, and who drops out."""

from typing import Any

from smartnb.model.dependence import STRUCTURES, Fading
from smartnb.model.design import Design
from smartnb.model.missing import MECHANISMS
from smartnb.model.plan import Plan
from smartnb.planner.numbered_design import NumberedDesign
from smartnb.planner.sheet import KEPT, FormPass
from smartnb.planner.steps import ask, ask_rest, first_kind, kinds
from smartnb.planner.steps.tables import check_fit

SCALES = {"tau": "The outcomes (tau)", "rho": "The normal variables behind them (rho)"}


def ask_dependence(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> Any:
    """A plan's `dependence`, or None if it has a fault."""
    design, start = numbered.design, opened.dependence
    if design.occasions == 1:
        return start if opened.design.occasions == 1 else None
    first = first_kind("dependence", start) if start else "fading"
    # A pattern that was repaired or rescaled is more than the numbers that the form shows.
    if any(getattr(start, name, None) for name in ("repair", "largest_tau", "largest_rho")):
        first = KEPT
    with sheet.group("dependence.fields", "fields") as group:
        how = {"options": kinds("dependence.structure", first), "names": "Fading Unstructured"}
        name = ask(sheet, "dependence.structure", first, "dependence", **how)
        if name == KEPT and start:
            sheet.keep("dependence", f"the {start.label} pattern of correlations")
            sheet.note("dependence.faults", label="Correlation", names="tau rho")
            if type(start) is not Fading:  # which follows any visits
                way = "Choose another pattern above"
                check_fit(sheet, "dependence.faults", opened, numbered, way, "visits")
            return start if sheet.sound(group) else None
        if name == "fading":
            values = _fading(sheet, design, opened)
        else:
            latent = getattr(start, "rho", None) is not None and first != KEPT
            given = getattr(start, "rho" if latent else "tau", None) if first != KEPT else None
            value = ask(sheet, "dependence.tau", given, "strength", names="tau rho")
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
    starts = {part: getattr(opened.dependence, part, None) for part in used}
    with sheet.group("fading", "pair"):
        values = {
            part: ask(sheet, f"dependence.{part}", starts[part], f"fading.{part}")
            for part in used
            if used[part]
        }
    # `Fading` needs a number even where it has no use for it.
    untouched = design == opened.design and all(values[part] == starts[part] for part in values)
    stand_in = values.get("adjacent", values.get("baseline"))
    return {part: starts[part] if untouched else stand_in for part in list(used)[:2]} | values


def ask_missing(sheet: FormPass, numbered: NumberedDesign, opened: Plan) -> Any:
    """A plan's `missing`. It is None if nothing is missing, or if there is a fault."""
    start = opened.missing
    first = first_kind("missing", start) if start else "none"
    losses = {"none": "None"} | kinds("missing.mechanism", first)
    name = ask(sheet, "missing.mechanism", first, "missing", options=losses, names="missing")
    if name == KEPT and start:
        sheet.keep("missing", start.description)
        if getattr(start, "treatment", 0) or getattr(start, "interaction", 0):
            check_fit(sheet, "missing", opened, numbered, "Choose another kind", "treatments")
        return start
    if name not in MECHANISMS:
        return None
    kind, share = MECHANISMS[name], getattr(start, "share", None)
    given = {"share": ask(sheet, "missing.share", share, "lost")}
    given |= ask_rest(sheet, "missing", kind, start, given, "missing", "More about dropout")
    if None not in given.values():
        with sheet.refusals("lost"):
            return kind(**given)
    return None
